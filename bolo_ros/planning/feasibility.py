"""Naming the limit that makes a mission impossible."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from bolo_ros.model.airspace import Boundary
from bolo_ros.model.errors import InfeasibleError
from bolo_ros.planning.error_budget import CAMERA_NOISE
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.result import Plan
from bolo_ros.planning.solvers.beam_search import Beam, beam_search, round_trip_s
from bolo_ros.planning.verify import TOLERANCE
from bolo_ros.scenario.scenario import Scenario

_EVERYWHERE = Boundary.rectangle((-1e7, 1e7), (-1e7, 1e7))


class OutOfReach(InfeasibleError):
    """No flight was found that meets the required accuracy. `best` comes nearest."""

    def __init__(self, scenario: Scenario, best: Plan) -> None:
        mission, self.best = scenario.mission, best
        lines = [
            f"no feasible plan: mission.required_accuracy_m is {mission.required_accuracy_m:g}"
        ]
        for name, bound_m in best.shortfalls_m.items():
            budget = best.error_budget[name]
            source, share = next(iter(budget.shares.items()))
            cause = f"{source} limits it, with {share:.0%} of the variance"
            if not best.sightings[name]:
                cause = "no frame holds it"
            elif source == CAMERA_NOISE:
                cause += f", given mission.max_time_s of {mission.max_time_s:g}"
            lines.append(f"the best that was found for {name} is {bound_m:.3g} m: {cause}")
        super().__init__("; ".join(lines))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InfeasibleError, (str(self),)


def refuse_the_impossible(scenario: Scenario) -> None:
    """Raise InfeasibleError for what can be ruled out without a search."""
    for fault in _faults(scenario):
        raise InfeasibleError(f"no feasible plan: {fault}")


def _faults(scenario: Scenario) -> Iterator[str]:
    usv, area, mission = scenario.usv, scenario.boundary, scenario.mission
    drift = math.dist(scenario.wind.velocity_mps, usv.velocity_mps)
    for uav in scenario.uavs:
        speed = scenario.airframe_of(uav).speed_mps
        if drift >= speed:
            yield f"{uav.name} cannot return at its airspeed of {speed:g} m/s: {_against(scenario)}"
        if (margin := area.clearance(*uav.position_m)) < -TOLERANCE:
            yield f"{uav.name} starts {-margin:.1f} m outside the area"
        for zone in scenario.keep_outs:
            if (margin := zone.clearance(*uav.position_m)) < -TOLERANCE:
                yield f"{uav.name} starts {-margin:.1f} m inside the no-fly zone of {zone.name}"
        least_s = (math.dist(uav.position_m, usv.position_m) - usv.comm_range_m) / (speed + drift)
        if least_s > mission.max_time_s:
            yield (
                f"too little time to return: {uav.name} needs at least {least_s:.1f} s to get "
                f"within comm range, and mission.max_time_s is {mission.max_time_s:g}"
            )
    for a, b in itertools.combinations(scenario.uavs, 2):
        if math.dist(a.position_m, b.position_m) < scenario.horizontal_separation_m(a, b) - 1e-6:
            yield f"{a.name} and {b.name} start closer than mission.min_separation_m"
    if any(usv.velocity_mps):
        return
    if area.clearance(*usv.position_m) < -usv.comm_range_m:
        yield "no point of the area is within the USV's comm range (usv.comm_range_m)"
    for zone in scenario.keep_outs:
        if not any(zone.velocity_mps) and zone.clearance(*usv.position_m) < -usv.comm_range_m:
            yield f"all of the USV's comm range lies inside the no-fly zone of {zone.name}"


def _against(scenario: Scenario) -> str:
    wind, usv = scenario.wind.velocity_mps, scenario.usv.velocity_mps
    if not any(wind):
        return f"the USV makes {math.hypot(*usv):.3g} m/s (usv.velocity_mps)"
    return f"the wind over the USV is {math.dist(wind, usv):.3g} m/s (wind.velocity_mps)"


def comes_back(problem: Problem) -> bool:
    """Tell whether a quick search finds a real flight, and not just a hop that stays in range."""
    in_range = problem.beyond_range_m <= 0
    half_turn_s = math.pi * problem.turn_time_s
    tracks = (replace(problem.tracks[-1], weight=0.0),)
    blind = replace(
        problem.with_exact_poses(), tracks=tracks, time_weight=0.0, required_m=None, flown=None
    )
    found = beam_search(blind, Beam(300, 0, horizon_s=round_trip_s(blind), depth=3 * Beam.depth))
    return any(guess.end_s > in_range * half_turn_s for guess in found)


def diagnose(problem: Problem) -> InfeasibleError:
    """Return the error for a problem with no flight. It names a limit whose lifting gives one."""
    diameter = 2 * problem.airframe.turn_radius_m
    width = problem.area.width_m
    detour = math.dist(problem.start[1:3], problem.home.centre_m) + 5 * diameter
    detour += math.pi * max((zone.reach_m for zone in problem.keep_outs), default=0.0)
    ample_s = 2 * detour / problem.airframe.speed_mps
    problem, given_s = replace(problem, end_by_s=min(problem.end_by_s, ample_s)), problem.end_by_s
    longer = replace(problem, end_by_s=ample_s)
    area = f"{problem.uav} cannot turn and return inside the area"
    if width < diameter:
        area += f", which is {width:.0f} m wide: narrower than its turn of {diameter:.0f} m"
    time = f"too little time for {problem.uav} to return: mission.max_time_s is {given_s:g}"
    zones = sorted(problem.keep_outs, key=lambda zone: zone.clearance(*problem.start[1:3]))
    suspects = [
        (
            f"{problem.uav} cannot keep mission.min_separation_m",
            problem.traffic,
            replace(problem, traffic=()),
        ),
        (
            f"the wind is too strong for {problem.uav} (wind.velocity_mps)",
            any(problem.wind_mps),
            replace(problem, wind_mps=(0, 0)),
        ),
        (time, given_s < ample_s, longer),
        *(
            (
                f"{problem.uav} cannot avoid the no-fly zone of {zone.name}",
                True,
                replace(longer, keep_outs=tuple(other for other in zones if other is not zone)),
            )
            for zone in zones[:3]
        ),
        (area, True, replace(longer, area=_EVERYWHERE)),
        (
            f"{problem.uav} cannot catch up with the USV (usv.velocity_mps) inside the area",
            any(problem.home.velocity_mps),
            replace(longer, home=replace(problem.home, velocity_mps=(0, 0))),
        ),
        (f"{problem.uav} cannot avoid the no-fly zones", zones, replace(longer, keep_outs=())),
    ]
    if not problem.traffic and comes_back(problem):
        suspects = []
    faults = (fault for fault, applies, eased in suspects if applies and comes_back(eased))
    unknown = (
        f"{problem.uav} cannot get within comm range inside the area, the no-fly zones and the time"
    )
    return InfeasibleError(f"no feasible plan: {next(faults, unknown)}")
