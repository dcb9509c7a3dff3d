"""Drawing a chart as inline SVG.

Pages do without Matplotlib. It takes over three times as long to draw a mission's charts, even as
still pictures, and the slider needs elements whose attributes it can set.
"""

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from bolo_ros.model.arrays import Array, Complex, Real
from bolo_ros.report.chart import GREY, GRID, Axis, Chart, Dots, Label, Line, Mark, Points
from bolo_ros.report.page import Html, grid, tag

_Projection: TypeAlias = Callable[[Points], Complex]

_LEFT, _TOP, _RIGHT, _BOTTOM = 56, 8, 14, 42
_WIDE = 450
#: Browsers draw slowly, or not at all, what lies this many pixels outside the picture.
_FAR = 2e4
#: A line of more points than this keeps one every few pixels.
_MANY_POINTS, _STRIDE = 200, 4.0


def small_multiples(charts: Sequence[Chart]) -> Html:
    """Return like charts side by side, with one legend for them all."""
    figures = grid(figure(chart, with_legend=False) for chart in charts)
    return tag("div", figures, _legend(charts[0]))


def figure(chart: Chart, with_legend: bool = True) -> Html:
    """Return a chart with its title and legend. Axes without labels are left out."""
    (width, height), (across, up) = chart.size, chart.spans()

    def column(x: Real) -> Array:
        return np.clip((chart.x.scale(x) - across[0]) / np.ptp(across) * width, -_FAR, _FAR)

    def row(y: Real) -> Array:
        return np.clip((up[1] - chart.y.scale(y)) / np.ptp(up) * height, -_FAR, _FAR)

    def project(points: Points) -> Complex:
        return column(np.real(np.ravel(points))) + 1j * row(np.imag(np.ravel(points)))

    box, axes = (-1, -1, width + 2, height + 2), []
    if chart.x.label:
        box = -_LEFT, -_TOP, _LEFT + width + _RIGHT, _TOP + height + _BOTTOM
        columns = {float(column(x)): x for x in _ticks(chart.x, across, width / 60)}
        rows = {float(row(y)): y for y in _ticks(chart.y, up, height / (60 if chart.equal else 36))}
        axes = _axes(chart, columns, rows)
    picture = tag(
        "svg",
        tag("rect", width=width, height=height, fill="#f4f9fc" if chart.equal else "#fff"),
        *axes,
        tag("svg", *(_shifted(mark, project) for mark in chart.marks), width=width, height=height),
        tag("rect", width=width, height=height, fill="none", stroke=GREY, stroke_width=0.7),
        viewBox=" ".join(map(str, box)),
        role="img",
        aria_label=chart.title,
    )
    caption, legend = tag("figcaption", chart.title), _legend(chart) if with_legend else ""
    return tag("figure", caption, picture, legend, class_="wide" if width > _WIDE else None)


def _ticks(axis: Axis, span: Array, most: float) -> list[float]:
    """Return round values between scaled limits: as many as possible, up to about `most`."""
    if axis.ticks is not None:
        return list(axis.ticks)
    low, high = span
    if axis.log and high - low > 0.7:
        leads = (1, 2, 5) if 3 * (high - low) <= most + 1 else (1,)
        powers = range(math.floor(low), math.ceil(high), math.ceil((high - low) / (most + 1)))
        values = (lead * 10.0**power for power in powers for lead in leads)
        return [value for value in values if low <= math.log10(value) <= high]
    low, high = (10**low, 10**high) if axis.log else (low, high)
    least = (high - low) / (most + 1)
    step = next(s for k in (1, 2, 5, 10) if (s := k * 10 ** math.floor(math.log10(least))) >= least)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [step * i for i in range(first, last + 1)]


def _axes(chart: Chart, columns: Mapping[float, float], rows: Mapping[float, float]) -> list[Html]:
    width, height = chart.size
    lines = [*(f"M{x:.1f} 0v{height}" for x in columns), *(f"M0 {y:.1f}h{width}" for y in rows)]

    def text(words: str, x: float, y: float, **more: str) -> Html:
        return tag("text", words.replace("-", "−"), x=f"{x:.1f}", y=f"{y:.1f}", **more)

    words = (
        *(text(f"{value:.8g}", x, height + 16) for x, value in columns.items()),
        *(text(f"{value:.8g}", -6, y + 4, text_anchor="end") for y, value in rows.items()),
        tag("text", chart.x.label, x=width / 2, y=height + 35),
        tag("text", chart.y.label, x=-height / 2, y=13 - _LEFT, transform="rotate(-90)"),
    )
    rules = tag("path", d="".join(lines), stroke=GRID)
    return [rules, tag("g", *words, class_="axis", text_anchor="middle")]


def _legend(chart: Chart) -> Html:
    return tag("div", *map(_key, chart.legend()), class_="legend")


def _key(mark: Line | Dots) -> Html:
    """Return an entry of the legend."""
    if isinstance(mark, Dots):
        sample = _symbols(mark, np.array([11 + 6j]))
    else:
        sample = "M2 1h18v10H2z" if mark.fill else "M1 6h20"
    swatch = tag("svg", tag("path", d=sample, **_paint(mark)), width=22, height=12)
    return tag("span", swatch, mark.label)


def _shifted(mark: Mark, project: _Projection) -> Html:
    """Return a mark, in a group that the slider moves if it has shifts."""
    if not mark.shifts:
        return _mark(mark, project)
    anchor = mark.point if isinstance(mark, Label) else np.ravel(mark.points)[0]
    pixels = project(anchor + np.array(list(mark.shifts.values()))) - project(anchor)
    moved = (f"translate({by.real:.1f} {by.imag:.1f})" for by in pixels)
    changes = _changes("transform", dict(zip(mark.shifts, moved, strict=True)))
    return tag("g", _mark(mark, project), **changes)


def _mark(mark: Mark, project: _Projection) -> Html:
    if isinstance(mark, Label):
        (at,) = project(mark.point)
        place = {"x": f"{at.real:.1f}", "y": f"{at.imag - 10:.1f}", "text_anchor": "middle"}
        changes = _changes("text", mark.changes)
        return tag("text", mark.text, **place, fill=mark.colour, class_="label", **changes)

    pixels, tooltip = project(mark.points), [tag("title", mark.label)] if mark.label else []
    if isinstance(mark, Dots):
        return tag("path", *tooltip, d=_symbols(mark, pixels), **_paint(mark))
    changes = _changes("d", {t_s: _polyline(project(own)) for t_s, own in mark.changes.items()})
    if mark.reached:
        # The line grows as one dash that gets longer.
        lengths = _lengths(pixels)
        dashes = {t_s: f"{lengths[index]:.1f} 1e6" for t_s, index in mark.reached.items()}
        changes = _changes("stroke-dasharray", dashes)
    return tag("path", *tooltip, d=_polyline(pixels), **_paint(mark), **changes)


def _paint(mark: Line | Dots) -> dict[str, object]:
    common = {"stroke": mark.colour, "stroke_opacity": mark.opacity if mark.opacity < 1 else None}
    if isinstance(mark, Dots):
        width = mark.size if mark.shape == "dot" else 1.8
        return {**common, "stroke_width": width, "fill": "none"}
    return {
        **common,
        "stroke_width": mark.width,
        "stroke_dasharray": "5 5" if mark.dashed else None,
        "fill": mark.colour if mark.fill else "none",
        "fill_opacity": mark.fill or None,
    }


def _changes(attribute: str, values: Mapping[float, str]) -> dict[str, str]:
    """Return what player.js reads: an attribute, and the times from which it has each value."""
    runs = itertools.groupby(sorted(values.items()), key=lambda change: change[1])
    keys = [(round(next(run)[0], 3), value) for value, run in runs]
    data = json.dumps(keys, separators=(",", ":"))
    return {"data_sets": attribute, "data_changes": data} if keys else {}


def _symbols(dots: Dots, pixels: Complex) -> str:
    half, size = f"{dots.size / 2:g}", f"{dots.size:g}"
    symbol = {
        "dot": "h0",
        "plus": f"m-{half} 0h{size}m-{half}-{half}v{size}",
        "diamond": f"m-{half} 0l{half}-{half} {half} {half}-{half} {half}z",
    }[dots.shape]
    return "".join(
        f"M{p.real:.1f} {p.imag:.1f}{symbol}" for p in pixels[np.isfinite(pixels)].tolist()
    )


def _lengths(pixels: Complex) -> Array:
    """Return the distance along a line to each of its points."""
    return np.cumsum(np.nan_to_num(np.abs(np.diff(pixels, prepend=pixels[:1]))))


def _polyline(pixels: Complex) -> str:
    parts = []
    for piece in np.split(pixels, np.flatnonzero(~np.isfinite(pixels))):
        points = piece[np.isfinite(piece)]
        if len(points) > _MANY_POINTS:
            # Both ends of a step are kept where it crosses a stride and is long, as at a corner.
            lengths = _lengths(points)
            crosses, long = np.diff(lengths // _STRIDE) > 0, np.diff(lengths) > _STRIDE
            points = points[np.r_[True, crosses[:-1] | long[1:], True]]
        if len(points):
            parts.append("M" + " ".join(f"{p.real:.1f} {p.imag:.1f}" for p in points.tolist()))
    return "".join(parts)
