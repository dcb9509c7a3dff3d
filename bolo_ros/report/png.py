"""Drawing a chart with linear axes into a picture file, with Matplotlib."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from bolo_ros.report.chart import GRID, Chart, Dots, Label, Line

_PIXELS_PER_INCH = 100
_MARKERS = {"dot": "o", "plus": "+", "diamond": "D"}


def save_chart(chart: Chart, path: Path) -> None:
    """Write a picture in the format that the path's suffix names."""
    # A dollar sign in a name must not start mathtext, and a letter that the font lacks is no fault.
    with (
        style.context("default"),
        rc_context({"text.parse_math": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        width, height = np.array(chart.size) / _PIXELS_PER_INCH
        picture = Figure(figsize=(width, height))
        axes, (across, up) = picture.add_axes((0, 0, 1, 1)), chart.spans()
        drawn = {mark: _draw(axes, mark, order) for order, mark in enumerate(chart.marks, 2)}
        axes.set(xlim=across, ylim=up, xlabel=chart.x.label, ylabel=chart.y.label, axisbelow=True)
        axes.set_title(chart.title, loc="left")
        axes.grid(color=GRID)
        keys = chart.legend()
        legend = axes.legend(
            [drawn[key] for key in keys],
            ["key"] * len(keys),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
        # Set afterwards, because a legend passes over labels that start with an underscore.
        for text, key in zip(legend.get_texts(), keys, strict=True):
            text.set_text(key.label)
        picture.savefig(path, dpi=1.3 * _PIXELS_PER_INCH, bbox_inches="tight")


def _draw(axes: Axes, mark: Line | Dots | Label, order: int) -> Artist:
    if isinstance(mark, Label):
        return axes.annotate(
            mark.text,
            (mark.point.real, mark.point.imag),
            xytext=(0, 8),
            textcoords="offset points",
            ha="center",
            color=mark.colour,
            path_effects=[withStroke(linewidth=3, foreground="white")],
            zorder=order,
        )
    x, y, colour = np.real(mark.points), np.imag(mark.points), to_rgba(mark.colour, mark.opacity)
    if isinstance(mark, Dots):
        face = colour if mark.shape == "dot" else "none"
        marker, size = _MARKERS[mark.shape], 0.72 * mark.size
        return axes.plot(x, y, marker, color=colour, mfc=face, markersize=size, zorder=order)[0]
    dashes, face = "--" if mark.dashed else "-", to_rgba(mark.colour, mark.fill)
    if mark.fill:
        return axes.fill(x, y, fc=face, ec=colour, lw=mark.width, ls=dashes, zorder=order)[0]
    return axes.plot(x, y, dashes, color=colour, linewidth=mark.width, zorder=order)[0]
