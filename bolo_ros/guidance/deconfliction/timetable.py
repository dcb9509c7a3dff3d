"""What each UAV does after its survey.

Before launch, every survey is continued with a pass over the USV's cue. UAVs at nearly one height
take turns at such passes, and their continued routes are a timetable that all of them know.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.guidance.belief import Belief
from bolo_ros.guidance.deconfliction.conservative import (
    conservative_limits,
    conservative_surveys,
    drift_apart_m,
)
from bolo_ros.guidance.deconfliction.voronoi import neighbours
from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.homing import AIM_SHARE
from bolo_ros.guidance.limits import SLACK_M, Limits, inset
from bolo_ros.guidance.path_search import PassOver, Path, continue_safely, find_path
from bolo_ros.guidance.route import STEP_S, Route
from bolo_ros.model.airframe import State
from bolo_ros.model.trajectory import Trajectory, joined
from bolo_ros.scenario.scenario import Scenario, Uav

#: The timetable lasts as long as this many circles of a UAV and of each of its neighbours.
_CIRCLES = 3
_WIDTH = 80


def plan_returns(scenario: Scenario, plan: Mapping[str, Trajectory]) -> dict[str, Trajectory]:
    """Return each UAV's continuation, which takes over at or shortly before its plan's end.

    That of a UAV which replans among neighbours takes over at launch, with a conservative survey.
    """
    surveys = conservative_surveys(scenario, plan) if scenario.guidance.replan else plan
    routes = {name: Route(trajectory) for name, trajectory in surveys.items()}
    due_s = {name: route.end_s for name, route in routes.items()}
    last_s = min(max(due_s.values()) + _turns_s(scenario), scenario.mission.deadline_s)
    while due_s:
        uav = scenario.uav(min(due_s, key=lambda name: due_s[name]))
        path = _next_pass(scenario, uav, routes, due_s.pop(uav.name))
        routes[uav.name] = routes[uav.name].then(path.trajectory)
        knots_s = path.trajectory.knots_s
        passed_s = knots_s[np.searchsorted(knots_s[:-1], path.arrival_s)]
        if neighbours(scenario, uav) and passed_s < last_s:
            due_s[uav.name] = float(passed_s)
    return {
        name: joined([each for each in route.trajectories if each is not plan[name]])
        for name, route in routes.items()
    }


def _turns_s(scenario: Scenario) -> float:
    """Return how long after the surveys the turns go on."""
    return _CIRCLES * max(
        (1 + len(neighbours(scenario, uav))) * math.tau * Envelope.of(scenario, uav).turn_time_s
        for uav in scenario.uavs
    )


def _next_pass(scenario: Scenario, uav: Uav, routes: Mapping[str, Route], start_s: float) -> Path:
    """Return a UAV's next pass over the cue, clear of what the others have booked."""
    envelope, route, replans = (
        Envelope.of(scenario, uav),
        routes[uav.name],
        scenario.guidance.replan,
    )
    bare, apart_m = Limits(scenario.area, scenario.keep_outs), neighbours(scenario, uav)
    limits = replace(bare, area=inset(scenario.area, envelope.margin_m))
    if apart_m and replans:
        limits = conservative_limits(scenario, uav)
    # A UAV that replans comes back to its route only roughly, and needs room to do so.
    room_m = 2 * envelope.margin_m + 0.2 * envelope.radius_m if replans else 2 * SLACK_M
    traffic = [
        (routes[name], distance_m + room_m + drift_apart_m(scenario, uav, name, start_s))
        for name, distance_m in apart_m.items()
    ]
    home = Belief.cued(scenario).circle(-1, "usv", AIM_SHARE * scenario.usv.comm_range_m)
    after_s = 6 * envelope.turn_time_s if traffic else 2.0

    def search(start: State[float], not_before_s: float = 0.0) -> Path:
        goal = PassOver(envelope, home, traffic, not_before_s)
        horizon_s = max(scenario.mission.deadline_s - start.t_s, 0.0) + after_s
        return find_path(envelope, start, limits, goal, _WIDTH, after_s, horizon_s)

    def depth_m(continued: Route, from_s: float) -> float:
        depths = [bare.depth_m(continued.between(from_s, continued.end_s))]
        for name, distance_m in apart_m.items():
            own, other = continued.between(from_s, routes[name].end_s), routes[name]
            short_m = distance_m + room_m - np.abs(own.position - other.at(own.t_s).position)
            depths.append(np.max(short_m, where=own.t_s <= other.end_s, initial=0))
        return float(max(depths))

    if len(route.trajectories) > 1:
        return search(route.state_at(start_s), start_s + 2 * envelope.turn_time_s)
    return continue_safely(envelope, route, STEP_S, search, depth_m)[0]
