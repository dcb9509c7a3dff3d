"""The map that every report draws: the area, the zones, the vessels and the paths over them."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.model.arrays import Array, Value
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


def arrowhead(point: complex, yaw_rad: float, size_m: float) -> Value:
    """Return the outline that stands for a UAV."""
    return point + size_m * np.exp(1j * yaw_rad) * np.array([1, -1 + 0.8j, -0.5, -1 - 0.8j, 1])


def sea_map(
    scenario: Scenario,
    title: str,
    marks: Sequence[Mark],
    size: tuple[int, int] = (800, 480),
    vessels: tuple[str, Array] | None = None,
) -> Chart:
    """Return a map with these marks on it.

    `vessels` puts the vessels elsewhere than at their cues, and says what those places are.
    """
    cues_m = np.array([vessel.position_m for vessel in scenario.vessels.values()])
    places_m = vessels[1] if vessels else cues_m
    (west, east), (south, north) = scenario.area.x_m, scenario.area.y_m
    edge = xy([(west, south), (east, south), (east, north), (west, north), (west, south)])
    under: list[Mark] = [Line(edge, GREY, "area", width=2.5, opacity=0.6, framed=False)]
    over: list[Mark] = []
    for target, place_m in zip(scenario.targets, places_m, strict=False):
        if target.no_fly_radius_m:
            outline = circle(place_m, target.no_fly_radius_m)
            under.append(Line(outline, RED, "no-fly zone", width=0.8, fill=0.09))
    for zone in scenario.fixed_keep_outs:
        outline = circle(zone.centre_m, zone.radius_m)
        under.append(Line(outline, GREY, "fixed zone", width=0.8, fill=0.2, framed=False))
        over.append(Label(complex(*zone.centre_m), zone.name, GREY))
    reach = circle(places_m[-1], scenario.usv.comm_range_m)
    under.append(Line(reach, BLUE, "radio range", width=0.8, fill=0.09, framed=False))
    over.append(Dots(xy(cues_m), GREY if vessels else INK, "cue", "diamond", 9))
    if vessels:
        over.append(Dots(xy(places_m), INK, vessels[0], "plus", 9))
    for name, place in zip(scenario.vessels, xy(places_m), strict=True):
        over.append(Label(place, name, vessel_colour(name)))
    axes = Axis("east, m"), Axis("north, m")
    return Chart(title, *axes, [*under, *marks, *over], size, equal=True)
