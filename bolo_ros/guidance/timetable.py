"""What each UAV does after its survey, as agreed before launch.

Every survey is continued with a pass over the USV's cue. UAVs at nearly one height take turns at
such passes, and their continued routes are a timetable that all of them know.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.guidance.path_search import AIM_SHARE, PassOver, Path, continue_safely, find_path
from bolo_ros.guidance.route import STEP_S, Route
from bolo_ros.model.airframe import State
from bolo_ros.model.trajectory import Trajectory, joined
from bolo_ros.planning.margins import Caution, depth_m, tightened
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.robust import launch_problem, needed_margins, neighbours, room_apart_m
from bolo_ros.scenario.scenario import Scenario

#: The timetable lasts as long as this many circles of a UAV and of each of its neighbours.
_CIRCLES = 3
#: The search is wide, as it runs once and must thread between the others' passes.
_WIDTH = 80


def plan_returns(scenario: Scenario, plan: Mapping[str, Trajectory]) -> dict[str, Trajectory]:
    """Return each UAV's continuation, which takes over at or shortly before its plan's end."""
    launch = {uav.name: launch_problem(scenario, uav) for uav in scenario.uavs}
    limits = {
        name: tightened(p, needed_margins(p, c, plan[name])) for name, (p, c) in launch.items()
    }
    apart_m = {uav.name: neighbours(scenario, uav) for uav in scenario.uavs}
    routes = {name: Route(survey) for name, survey in plan.items()}
    due_s = {name: route.end_s for name, route in routes.items()}
    round_s = max((1 + len(apart_m[n])) * math.tau * limits[n].turn_time_s for n in plan)
    last_s = min(max(due_s.values()) + _CIRCLES * round_s, scenario.mission.deadline_s)
    while due_s:
        name = min(due_s, key=due_s.__getitem__)
        start_s = due_s.pop(name)
        traffic = [
            (routes[other], bare_m, sum(_room_m(*launch[n], start_s) for n in (name, other)))
            for other, bare_m in apart_m[name].items()
        ]
        path = _next_pass(launch[name], limits[name], routes[name], start_s, traffic)
        routes[name] = routes[name].then(path.trajectory)
        knots_s = path.trajectory.knots_s
        passed_s = knots_s[np.searchsorted(knots_s[:-1], path.arrival_s)]
        if traffic and passed_s < last_s:
            due_s[name] = float(passed_s)
    return {
        name: joined([each for each in route.trajectories if each is not plan[name]])
        for name, route in routes.items()
    }


def _room_m(problem: Problem, caution: Caution, t_s: float) -> float:
    """Return what a UAV adds to the separation so that its cell holds the USV, wherever that is.

    With more than a turn's radius, each UAV would wait too long between its passes.
    """
    usv_m = caution.sigmas * math.sqrt(problem.tracks[-1].prior.covariance_m2(t_s, t_s))
    wished_m = math.hypot(room_apart_m(problem, caution, t_s), usv_m)
    return min(wished_m, problem.airframe.turn_radius_m)


def _next_pass(
    launch: tuple[Problem, Caution],
    limits: Problem,
    route: Route,
    start_s: float,
    traffic: list[tuple[Route, float, float]],
) -> Path:
    """Return a UAV's next pass over the cue, clear of what the others have booked.

    `traffic` holds each neighbour's route, the separation from it, and the room that is wished for.
    """
    bare, caution = launch
    home = replace(bare.home, radius_m=AIM_SHARE * bare.home.radius_m)
    wished = [(other, apart_m + room_m) for other, apart_m, room_m in traffic]
    after_s = 6 * bare.turn_time_s if traffic else 2.0

    def search(start: State[float], not_before_s: float = 0.0) -> Path:
        goal = PassOver(limits, home, wished, not_before_s)
        return find_path(limits, start, goal, _WIDTH, after_s)

    def fault_m(path: State) -> float:
        depths_m = [depth_m(bare, path)]
        for other, apart_m, _ in traffic:
            gaps_m = np.hypot(*np.subtract(path[1:3], other.at(path.t_s)[1:3]))
            short_m = apart_m + caution.stray_m - gaps_m
            depths_m.append(np.max(short_m, where=path.t_s <= other.end_s, initial=0))
        return float(max(depths_m))

    if len(route.trajectories) > 1:
        return search(route.state_at(start_s), start_s + 2 * bare.turn_time_s)
    return continue_safely(bare, route, STEP_S, search, fault_m)
