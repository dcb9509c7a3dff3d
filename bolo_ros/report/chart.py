"""A chart as plain data, which svg.py draws in a page and png.py in a picture.

Points are x + iy, and NaN breaks a line. A mark with `changes` takes each of those values from
its time on, as the page's slider moves; elsewhere it is drawn with its own. One with
`shifts` is moved by each of those in the same way.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bolo_ros.model.arrays import Array, Complex, Real

Points: TypeAlias = ArrayLike

INK, GREY, GRID = "#1c2430", "#8a94a3", "#e3e8ee"
RED, BLUE, PURPLE = "#c8372d", "#1f66c1", "#8e44ad"
#: Mostly from the palette of Okabe and Ito (2008), which colour-blind readers can tell apart.
_SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#6a51a3", "#7a8b00")


def series_colour(index: int) -> str:
    """Return the colour of one of several UAVs or methods."""
    return _SERIES[index % len(_SERIES)]


@dataclass(frozen=True, eq=False)
class Line:
    """A line through points, with what it encloses shaded if `fill` is an opacity above 0."""

    points: Points
    colour: str
    label: str = ""
    width: float = 1.6
    dashed: bool = False
    fill: float = 0.0
    opacity: float = 1.0
    #: Whether the axes stretch to hold it.
    framed: bool = True
    #: For a line that grows with the slider, the index of its last point from each time on.
    reached: Mapping[float, int] = field(default_factory=dict)
    changes: Mapping[float, Points] = field(default_factory=dict)
    shifts: Mapping[float, complex] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Dots:
    """A symbol at each point. `size` is in pixels."""

    points: Points
    colour: str
    label: str = ""
    shape: Literal["dot", "plus", "diamond"] = "dot"
    size: float = 7.0
    opacity: float = 1.0
    shifts: Mapping[float, complex] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Label:
    """Text just above a point."""

    point: complex
    text: str
    colour: str = INK
    changes: Mapping[float, str] = field(default_factory=dict)
    shifts: Mapping[float, complex] = field(default_factory=dict)


Mark: TypeAlias = Line | Dots | Label


@dataclass(frozen=True)
class Axis:
    """An axis. A limit that is None follows the marks."""

    label: str
    low: float | None = None
    high: float | None = None
    log: bool = False
    ticks: Sequence[float] | None = None

    def scale(self, values: Real) -> Array:
        """Return values in the units that are evenly spaced along the axis."""
        return np.log10(np.maximum(values, 1e-12)) if self.log else np.asarray(values, float)

    def span(self, values: Array) -> tuple[float, float]:
        """Return the scaled limits that hold these values with a little room."""
        scaled = self.scale(values[np.isfinite(values)])
        low, high = (scaled.min(), scaled.max()) if len(scaled) else (0.0, 1.0)
        low = low if self.low is None else self.scale(self.low)
        high = high if self.high is None else self.scale(self.high)
        high = high if high > low + 1e-9 else low + 1.0
        room = 0.06 * (high - low)
        return float(low - room * (self.low is None)), float(high + room * (self.high is None))


@dataclass(frozen=True, eq=False)
class Chart:
    """Marks on two axes, drawn in order. `size` is that of the area inside the axes, in pixels."""

    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    size: tuple[int, int] = (310, 230)
    #: Whether both axes have the same scale, as a map's do.
    equal: bool = False

    def spans(self) -> Array:
        """Return the scaled limits, x then y."""
        framed = [
            np.ravel(mark.points)
            for mark in self.marks
            if isinstance(mark, Dots) or (isinstance(mark, Line) and mark.framed)
        ]
        points = np.concatenate([[], *framed]).astype(complex)
        spans = np.array([self.x.span(points.real), self.y.span(points.imag)])
        if self.equal:
            per_pixel = np.max(np.diff(spans)[:, 0] / self.size)
            spans = spans.mean(axis=1, keepdims=True) + np.outer(self.size, [-0.5, 0.5]) * per_pixel
        return spans

    def legend(self) -> list[Line | Dots]:
        """Return the first mark that bears each label."""
        first: dict[str, Line | Dots] = {}
        for mark in self.marks:
            if not isinstance(mark, Label) and mark.label:
                first.setdefault(mark.label, mark)
        return list(first.values())


def xy(points: ArrayLike) -> Complex:
    """Return points (..., 2) as x + iy."""
    return np.asarray(points, float) @ np.array([1, 1j])


def joined(lines: Iterable[Points]) -> Complex:
    """Return several lines as one, with breaks between them."""
    return np.concatenate([[], *(np.append(line, complex(np.nan, np.nan)) for line in lines)])


def steps(x: ArrayLike, y: ArrayLike) -> Complex:
    """Return a line that holds each y from its x until the next. There is one more x than y."""
    return np.repeat(x, 2)[1:-1] + 1j * np.repeat(y, 2)


def histogram(values: Array, edges: Array, colour: str, label: str) -> Line:
    """Return the share of values in each bin, in per cent. The outer bins take all beyond them."""
    counts = np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0]
    outline = np.r_[edges[0], steps(edges, 100 * counts / len(values)), edges[-1]]
    return Line(outline, colour, label, width=1.2, fill=0.25)


def upright(x: float, colour: str, label: str, dashed: bool = True) -> Line:
    """Return a vertical line right across a chart."""
    return Line(x + np.array([0, 1e9j]), colour, label, dashed=dashed, framed=False)
