"""Naming the limit that makes a mission impossible."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from bolo_ros.model.errors import InfeasibleError
from bolo_ros.planning.check import TOLERANCE
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.search import Beam, search
from bolo_ros.scenario.mission import Area
from bolo_ros.scenario.scenario import Scenario

_EVERYWHERE = Area(x_m=(-1e7, 1e7), y_m=(-1e7, 1e7))


def refuse_the_impossible(scenario: Scenario) -> None:
    """Raise InfeasibleError for what can be ruled out without a search."""
    for fault in _faults(scenario):
        raise InfeasibleError(f"no feasible plan: {fault}")


def _faults(scenario: Scenario) -> Iterator[str]:
    usv, area, mission = scenario.usv, scenario.area, scenario.mission
    wind = math.hypot(*scenario.wind.velocity_mps)
    for uav in scenario.uavs:
        speed = scenario.airframe_of(uav).speed_mps
        if (room := area.clearance(*uav.position_m)) < -TOLERANCE:
            yield f"{uav.name} starts {-room:.1f} m outside the area"
        for zone in scenario.keep_outs:
            if (room := zone.clearance(*uav.position_m)) < -TOLERANCE:
                yield f"{uav.name} starts {-room:.1f} m inside the no-fly zone of {zone.name}"
        least_s = (math.dist(uav.position_m, usv.position_m) - usv.comm_range_m) / (speed + wind)
        if least_s > mission.max_time_s:
            yield (
                f"too little time to return: {uav.name} needs at least {least_s:.1f} s to get "
                f"within comm range, and mission.max_time_s is {mission.max_time_s:g}"
            )
    for a, b in itertools.combinations(scenario.uavs, 2):
        if math.dist(a.position_m, b.position_m) < scenario.horizontal_separation_m(a, b) - 1e-6:
            yield f"{a.name} and {b.name} start closer than mission.min_separation_m"
    inside = (
        min(max(at, low), high)
        for at, (low, high) in zip(usv.position_m, (area.x_m, area.y_m), strict=True)
    )
    if math.dist(tuple(inside), usv.position_m) > usv.comm_range_m:
        yield "no point of the area is within the USV's comm range (usv.comm_range_m)"
    for zone in scenario.keep_outs:
        if zone.clearance(*usv.position_m) < -usv.comm_range_m:
            yield f"all of the USV's comm range lies inside the no-fly zone of {zone.name}"


def comes_back(leg: Leg) -> bool:
    """Tell whether a quick search finds a real flight, and not just a hop that stays in range."""
    in_range = math.dist(leg.start[1:3], leg.home_m) <= leg.home_range_m
    half_turn_s = math.pi * leg.airframe.turn_radius_m / leg.airframe.speed_mps
    found = search(replace(leg, aims=(), time_weight=0.0), Beam(300, (0,)))
    return any(sketch.end_s > in_range * half_turn_s for sketch in found)


def diagnose(leg: Leg) -> InfeasibleError:
    """Return the error for a leg with no flight: it names the limit without which there is one."""
    diameter = 2 * leg.airframe.turn_radius_m
    width = min(high - low for low, high in (leg.area.x_m, leg.area.y_m))
    detour = math.dist(leg.start[1:3], leg.home_m) + 5 * diameter
    detour += math.pi * max((zone.radius_m for zone in leg.keep_outs), default=0.0)
    ample_s = 2 * detour / leg.airframe.speed_mps
    leg, given_s = replace(leg, end_by_s=min(leg.end_by_s, ample_s)), leg.end_by_s
    longer = replace(leg, end_by_s=ample_s)
    area = f"{leg.uav} cannot turn and return inside the area"
    if width < diameter:
        area += f", which is {width:.0f} m wide: narrower than its turn of {diameter:.0f} m"
    time = f"too little time for {leg.uav} to return: mission.max_time_s is {given_s:g}"
    zones = sorted(leg.keep_outs, key=lambda zone: zone.clearance(*leg.start[1:3]))
    suspects = [
        (f"{leg.uav} cannot keep mission.min_separation_m", leg.traffic, replace(leg, traffic=())),
        (time, given_s < ample_s, longer),
        *(
            (
                f"{leg.uav} cannot avoid the no-fly zone of {zone.name}",
                True,
                replace(longer, keep_outs=tuple(other for other in zones if other is not zone)),
            )
            for zone in zones[:3]
        ),
        (area, True, replace(longer, area=_EVERYWHERE)),
        (
            f"the wind is too strong for {leg.uav}",
            any(leg.wind_mps),
            replace(longer, wind_mps=(0, 0)),
        ),
        (f"{leg.uav} cannot avoid the no-fly zones", zones, replace(longer, keep_outs=())),
    ]
    if not leg.traffic and comes_back(leg):
        suspects = []
    faults = (fault for fault, applies, eased in suspects if applies and comes_back(eased))
    unknown = (
        f"{leg.uav} cannot get within comm range inside the area, the no-fly zones and the time"
    )
    return InfeasibleError(f"no feasible plan: {next(faults, unknown)}")
