"""What each UAV does after its plan.

Before launch, every plan is continued with a pass over the USV's cue. UAVs at nearly one height
take turns at such passes, and their continued routes are a timetable that all of them know.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.guidance.caution import cautious_limits, cautious_surveys
from bolo_ros.guidance.cell import neighbours
from bolo_ros.guidance.limits import Limits, inset, tracking_margin_m, usable_airframe
from bolo_ros.guidance.route import STEP_S, Route, step_before
from bolo_ros.guidance.way import Flyer, PassOver, Way, find_way
from bolo_ros.model.airframe import State
from bolo_ros.model.trajectory import Trajectory, joined
from bolo_ros.scenario.scenario import Scenario, Uav

#: How long after the plans the turns go on. After that the cells stand still.
_TURNS_S = 150.0
_WIDTH = 80
#: How far before a plan's end its continuation may start, in turn times.
_CUTS = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)
#: A depth beyond a limit that is rounding, not a fault.
SLACK_M = 0.3


def flyer_of(scenario: Scenario, uav: Uav) -> Flyer:
    """Return what a search for a way needs to know of a UAV."""
    return Flyer(uav.name, usable_airframe(scenario, uav), scenario.wind.velocity_mps)


def continue_safely(
    flyer: Flyer,
    route: Route,
    not_before_s: float,
    search: Callable[[State], Way],
    depth_m: Callable[[Route, float], float],
) -> tuple[Way, float]:
    """Return a way on from a route's end, and how far it goes beyond a limit.

    A plan may end with no room to turn, so the way starts earlier if it has to. `depth_m` judges
    a continued route from a given time on.
    """
    tried = []
    starts = (max(route.end_s - cut * flyer.turn_time_s, not_before_s) for cut in _CUTS)
    for step in dict.fromkeys(map(step_before, starts)):
        way = search(route.at(step * STEP_S))
        tried.append((way, depth_m(route.then(way.trajectory), step * STEP_S)))
        if tried[-1][1] <= SLACK_M:
            break
    return min(tried, key=lambda pair: pair[1])


def plan_returns(scenario: Scenario, plan: Mapping[str, Trajectory]) -> dict[str, Trajectory]:
    """Return each UAV's continuation, which takes over at or shortly before its plan's end.

    That of a UAV which replans among neighbours takes over at launch, with a cautious survey.
    """
    surveys = cautious_surveys(scenario, plan) if scenario.guidance.replan else plan
    routes = {name: Route(trajectory) for name, trajectory in surveys.items()}
    last_s = min(max(r.end_s for r in routes.values()) + _TURNS_S, scenario.mission.deadline_s)
    due_s = {name: route.end_s for name, route in routes.items()}
    while due_s:
        uav = scenario.uav(min(due_s, key=lambda name: due_s[name]))
        way = _next_pass(scenario, uav, routes, due_s.pop(uav.name))
        routes[uav.name] = routes[uav.name].then(way.trajectory)
        knots_s = way.trajectory.knots_s
        passed_s = knots_s[np.searchsorted(knots_s[:-1], way.arrival_s)]
        if neighbours(scenario, uav) and passed_s < last_s:
            due_s[uav.name] = float(passed_s)
    return {
        name: joined([leg for leg in route.legs if leg is not plan[name]])
        for name, route in routes.items()
    }


def _next_pass(scenario: Scenario, uav: Uav, routes: Mapping[str, Route], start_s: float) -> Way:
    """Return a UAV's next pass over the cue, clear of what the others have booked."""
    flyer, route = flyer_of(scenario, uav), routes[uav.name]
    margin_m, apart_m = tracking_margin_m(scenario, uav), neighbours(scenario, uav)
    bare = Limits(scenario.area, scenario.keep_outs)
    limits = replace(bare, area=inset(scenario.area, margin_m))
    if apart_m and scenario.guidance.replan:
        limits = cautious_limits(scenario, uav)
    # A UAV that replans comes back to its route only roughly, and needs room to do so.
    room_m = 2 * margin_m + 0.2 * flyer.radius_m if scenario.guidance.replan else 2 * SLACK_M
    traffic = [(routes[name], distance_m + room_m) for name, distance_m in apart_m.items()]
    errand = PassOver(
        flyer, complex(*scenario.usv.position_m), 0.3 * scenario.usv.comm_range_m, traffic
    )
    after_s = 6 * flyer.turn_time_s if traffic else 2.0

    def search(start: State, not_before_s: float = 0.0) -> Way:
        timed = replace(errand, not_before_s=not_before_s)
        return find_way(flyer, start, limits, timed, after_s, _WIDTH)

    def depth_m(continued: Route, from_s: float) -> float:
        depths = [bare.depth_m(continued.between(from_s, continued.end_s))]
        for other, distance_m in traffic:
            own = continued.between(from_s, other.end_s)
            gaps_m = np.abs(own.position - other.at(own.t_s).position)
            depths.append(np.max(distance_m - gaps_m, where=own.t_s <= other.end_s, initial=0))
        return float(max(depths))

    if len(route.legs) > 1:
        return search(route.at(start_s), start_s + 2 * flyer.turn_time_s)
    return continue_safely(flyer, route, STEP_S, search, depth_m)[0]
