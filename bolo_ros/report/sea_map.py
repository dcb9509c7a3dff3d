"""The map that every report draws: the area, the zones, the vessels and the paths over them."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bolo_ros.model.arrays import Array, Complex
from bolo_ros.report.chart import (
    BLUE,
    GREY,
    INK,
    RED,
    Axis,
    Chart,
    Dots,
    Label,
    Line,
    Mark,
    series_colour,
    xy,
)
from bolo_ros.report.outlines import circle
from bolo_ros.scenario.scenario import USV, Scenario

_MOST_NAMED_UAVS = 8


def vessel_colour(name: str) -> str:
    """Return blue for the USV and red for a target."""
    return BLUE if name == USV else RED


def uav_styles(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """Return each UAV's colour and its label in a legend, which a large fleet does without."""
    named = len(scenario.uavs) <= _MOST_NAMED_UAVS
    return {u.name: (series_colour(i), u.name * named) for i, u in enumerate(scenario.uavs)}


def arrowhead(point: complex, yaw_rad: float, size_m: float) -> Complex:
    """Return the outline that stands for a UAV."""
    return point + size_m * np.exp(1j * yaw_rad) * np.array([1, -1 + 0.8j, -0.5, -1 - 0.8j, 1])


def closed(corners_m: ArrayLike) -> Complex:
    """Return a polygon's corners as an outline."""
    corners = xy(corners_m)
    return np.append(corners, corners[0])


def sea_map(
    scenario: Scenario,
    title: str,
    marks: Sequence[Mark],
    size: tuple[int, int] = (800, 480),
    vessels: tuple[str, Array] | None = None,
    moves: Mapping[float, Array] | None = None,
) -> Chart:
    """Return a map with these marks on it.

    `vessels` puts the vessels elsewhere than at their cues, and says what those places are.
    `moves` gives their places by time: their tracks are drawn, and they follow a page's slider
    with their zones and the radio's range.
    """
    cues_m = np.array([vessel.position_m for vessel in scenario.vessels.values()])
    places_m, moves = vessels[1] if vessels else cues_m, moves or {}
    edge = closed(scenario.boundary.corners_m)
    under: list[Mark] = [Line(edge, GREY, "area", width=2.5, opacity=0.6, framed=False)]
    over: list[Mark] = []

    def shifts(vessel: int) -> dict[float, complex]:
        return {t_s: complex(*(then_m - places_m)[vessel]) for t_s, then_m in moves.items()}

    for index, target in enumerate(scenario.targets):
        if target.no_fly_radius_m:
            outline = circle(places_m[index], target.no_fly_radius_m)
            zone = Line(outline, RED, "no-fly zone", width=0.8, fill=0.09, shifts=shifts(index))
            under.append(zone)
    for fixed in scenario.fixed_keep_outs:
        outline = closed(fixed.outline_m())
        under.append(Line(outline, GREY, "fixed zone", width=0.8, fill=0.2, framed=False))
        over.append(Label(complex(*fixed.centre_m), fixed.name, GREY))
    reach = circle(places_m[-1], scenario.usv.comm_range_m)
    under.append(Line(reach, BLUE, "radio range", 0.8, fill=0.09, framed=False, shifts=shifts(-1)))
    over.append(Dots(xy(cues_m), GREY if vessels else INK, "cue", "diamond", 9))
    for index, (name, place) in enumerate(zip(scenario.vessels, xy(places_m), strict=True)):
        if moves:
            track = xy([then_m[index] for then_m in moves.values()])
            under.append(Line(track, INK, "vessel's track", width=1.0, opacity=0.5))
        if vessels:
            over.append(Dots([place], INK, vessels[0], "plus", 9, shifts=shifts(index)))
        over.append(Label(place, name, vessel_colour(name), shifts=shifts(index)))
    axes = Axis("east, m"), Axis("north, m")
    return Chart(title, *axes, [*under, *marks, *over], size, equal=True)
