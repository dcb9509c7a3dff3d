"""Solving the problem again in flight, and telling when that is called for."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.homing import path_home
from bolo_ros.guidance.path_search import continue_safely
from bolo_ros.guidance.route import STEP_S, YAW_RATE, Route, step_after
from bolo_ros.guidance.situation import Situation
from bolo_ros.model.airframe import State, yaw_rate
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.margins import SLACK_M, Margins, depth_m, tightened
from bolo_ros.planning.problem import Frames, Problem
from bolo_ros.planning.robust import solve_with_margins
from bolo_ros.planning.uncertainty import reaction_s
from bolo_ros.planning.view import courses_of, off_axis, positions_m

#: The efforts of `solve` that refine the present survey, and that also try other shapes.
LOCAL, BROAD = 0.0, 0.05
#: A survey stands while it keeps this share of its margins for this many reaction times ahead.
_KEPT_SHARE, _AHEAD = 0.75, 2.0
#: Feedback makes up for turns that are this much faster than the aircraft's fastest.
_TURN_EXCESS = 1.1


class Basis(NamedTuple):
    """What a survey was solved for."""

    courses: Array
    margins: Margins
    #: Its cost from launch to its end, as `cost_of` gives it.
    cost: float


class Replan(NamedTuple):
    """A new survey, the path that takes over at or shortly before its end, and its basis."""

    survey: Trajectory
    continuation: Trajectory
    basis: Basis


@dataclass(frozen=True, eq=False)
class Request:
    """All that a replan needs, so that it can run beside the control loop."""

    situation: Situation
    route: Route
    #: The latest survey, which is the warm start.
    survey: Trajectory
    start: State[float]
    effort: float


def breaks_limits(situation: Situation, route: Route, end_s: float, basis: Basis) -> bool:
    """Tell whether the survey soon cuts its margins, or turns faster than the aircraft can."""
    problem, now_s = situation.problem, situation.state.t_s
    limits, until_s = tightened(problem, basis.margins, _KEPT_SHARE), _AHEAD * reaction_s(problem)
    ahead = route.between(now_s, min(now_s + until_s, end_s))
    offset_m = situation.error_from(route)[0]
    ahead = ahead._replace(x_m=ahead.x_m + offset_m[0], y_m=ahead.y_m + offset_m[1])
    steepest = np.tan(situation.plan.problem.airframe.max_roll_rad)
    fastest_radps = abs(yaw_rate(steepest, problem.airframe.speed_mps, problem.airframe.turn_gain))
    rates_radps = route.steps(step_after(now_s), len(ahead.t_s))[YAW_RATE]
    if np.abs(rates_radps).max() > _TURN_EXCESS * fastest_radps:
        return True
    # The UAV may know more by now than its margins were made for.
    return depth_m(limits, ahead) > SLACK_M and depth_m(situation.limits(), ahead) > SLACK_M


def cost_of(problem: Problem, route: Route, end_s: float, estimate: Estimate | None) -> float:
    """Return the cost (32) of the frames so far and of the rest of a survey.

    Its time runs on until the route is within range of the USV, or else for a whole lap.
    """
    end_s = max(end_s, problem.start.t_s)
    flown, on = _frames(problem, route, end_s, estimate), route.between(end_s, route.end_s)
    in_range_s = on.t_s[problem.home.clearance(on.x_m, on.y_m, on.t_s) <= SLACK_M]
    home_s = in_range_s.min(initial=end_s + math.tau * problem.turn_time_s)
    cost = Cost(replace(problem, start=problem.start._replace(t_s=end_s), flown=flown))
    return cost.of(cost.bound.information, end_s) + problem.time_weight * max(home_s, end_s)


def solve_again(request: Request) -> Replan | None:
    """Return a new survey from the request's start, or None if none keeps the limits."""
    situation, start, route = request.situation, request.start, request.route
    problem, caution = _problem(request), situation.caution
    fleet = Fleet([problem], np.zeros((1, 1)))
    warm_starts = [request.survey] if request.survey.end_s > start.t_s + STEP_S else []
    outcome, (margins,), _ = solve_with_margins(fleet, [caution], request.effort, warm_starts)
    if not outcome.trajectories:
        return None
    (survey,) = outcome.trajectories
    route, limits = route.then(survey), tightened(problem, margins)
    path = continue_safely(
        problem,
        route,
        start.t_s + STEP_S,
        lambda state: path_home(situation, limits, state),
        lambda path: depth_m(problem, path),
    )
    route = route.then(path.trajectory)
    if problem.fence and depth_m(problem, route.between(start.t_s, route.end_s)) > SLACK_M:
        return None  # it could not get back into the timetable without leaving its cell
    cost = cost_of(situation.problem, route, survey.end_s, situation.estimate)
    return Replan(survey, path.trajectory, Basis(situation.courses, margins, cost))


def _problem(request: Request) -> Problem:
    """Return the UAV's problem from the start of a replan."""
    situation, plan = request.situation, request.situation.plan
    problem, start = situation.problem, request.start
    flown = _frames(problem, request.route, start.t_s, situation.estimate)
    problem = replace(problem, start=start, flown=flown)
    if not plan.cell:
        return problem
    # Among neighbours it stays in its cell, and is back in the timetable when its plan ends.
    end_s, reach_m = plan.survey.end_s, problem.airframe.turn_radius_m / 3
    x_m, y_m = (plan.route.state_at(end_s)[1:3] + situation.shift_m).tolist()
    home = KeepOut("timetable", (x_m, y_m), reach_m)
    return replace(problem, fence=situation.fence(), home=home, end_by_s=end_s)


def _frames(
    problem: Problem, route: Route, until_s: float, estimate: Estimate | None
) -> Frames | None:
    """Return the frames up to a time that hold a vessel, as the route has them.

    The estimate tells only how many past frames did. Those are taken to be the ones that pointed
    most nearly at it, so that a frame which showed nothing is not counted on.
    """
    camera = problem.camera
    times_s = frame_times(camera.rate_hz, 0.0, until_s)
    frames, points_m = route.at(times_s), positions_m(courses_of(problem), times_s)
    outwards = off_axis(camera, frames, points_m)
    seen = outwards <= 1
    # Of the frames to come, the detector finds its share, evenly spread.
    seen &= np.diff(np.ceil(seen.cumsum(axis=0) * camera.detection_share), axis=0, prepend=0) > 0
    if estimate:
        past = int(np.searchsorted(times_s, estimate.t_s + 0.5 / camera.rate_hz))
        ranks = outwards[:past].argsort(axis=0).argsort(axis=0)
        seen[:past] = ranks < estimate.sightings[: len(problem.tracks)]
    if not (useful := seen.any(axis=1)).any():
        return None
    frames, early = frames.at(useful)._replace(t_s=times_s[useful]), times_s[useful] - STEP_S
    return Frames(frames, seen[useful], np.subtract(frames[5:], route.at(early)[5:]) / STEP_S)
