"""Replanning one UAV in flight, with work that does not grow with the range."""

from dataclasses import replace
from enum import Enum

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.parallel import Workers
from bolo_ros.planning import verify
from bolo_ros.planning.controls import even_knots, within_limits
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.fleet.optimizer import Optimizer
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.beam_search import Beam, round_trip_s
from bolo_ros.planning.solvers.qp import one_thread
from bolo_ros.planning.solvers.refine import Schedule, Solution, refine
from bolo_ros.planning.solvers.single_uav import best_solution, hop, hoped_information
from bolo_ros.scenario.planner_settings import PlannerSettings

#: A long step costs about twice as much as a short one, so a far horizon gets fewer.
_WIDTH, _DEPTH, _FAR_DEPTH = 300, 30, 17
_QUICK = Schedule((0.1, 0.04, 0.015), 5, 72)


class Effort(Enum):
    """How far a replan looks beyond its warm start."""

    LOCAL = "it searches only if the warm start gives nothing valid"
    QUICK = "it adds one narrow search"
    THOROUGH = "it searches as a first plan does, which takes seconds"


def replan(
    problem: Problem, warm_start: Trajectory | None, effort: Effort = Effort.QUICK
) -> Trajectory | None:
    """Return a trajectory that is proven to keep the problem's limits, or None.

    The rest of `warm_start`, which need not pass through the start, is improved locally. A problem
    that starts outside its limits has no trajectory.
    """
    if problem.end_by_s < problem.start.t_s + 0.01 or not _starts_clear(problem):
        return None
    lost = any(len(track.offsets_m) > 1 for track in problem.tracks)
    if lost and problem.others is None and effort is not Effort.THOROUGH:
        # Finding a lost vessel outweighs any pose error, and hypotheses multiply the work.
        problem = problem.with_exact_poses()
    with one_thread():
        found = [_refined(problem, warm_start)]
        if effort is Effort.THOROUGH:
            with Workers(1) as alone:
                optimizer = Optimizer(Fleet([problem], np.zeros((1, 1))), PlannerSettings(), alone)
                optimizer.run()
            found += optimizer.winner
        elif effort is Effort.QUICK or not found[0]:
            found.append(_searched(problem, found[0]))
        best = min(filter(None, found), key=lambda each: each.cost, default=None) or hop(problem)
    return best.trajectory if best else None


def _starts_clear(problem: Problem) -> bool:
    t, x, y = problem.start[:3]
    margins = [zone.clearance(x, y, t) for zone in problem.keep_outs]
    margins.append(problem.boundary.clearance(x, y, t))
    if problem.fence is not None and len(problem.fence.offsets_m):
        margins.append(problem.fence.clearance(t, x, y))
    return bool(np.min(margins) >= -verify.TOLERANCE)


def _refined(problem: Problem, warm_start: Trajectory | None) -> Solution | None:
    if not warm_start or warm_start.end_s <= problem.start.t_s + 0.1:
        return None
    end_s = min(warm_start.end_s, problem.end_by_s)
    knots_s = even_knots(problem.start.t_s, end_s, problem.step_s / 2)
    _, x_m, y_m, z_m, yaw, roll, pan, tilt = warm_start.sample(knots_s)
    roll = np.arctan(np.tan(roll) * (warm_start.turn_gain / problem.airframe.turn_gain))
    guess = within_limits(problem, knots_s, np.array([roll, pan, tilt])).until(end_s)
    east_m, north_m = problem.origin_m
    path = State(knots_s, x_m - east_m, y_m - north_m, z_m, yaw, roll, pan, tilt)
    return refine(problem, guess, _QUICK, path)


def _searched(problem: Problem, rival: Solution | None) -> Solution | None:
    """Search up to the time that could still beat the rival."""
    start_s, horizon_s = problem.start.t_s, problem.end_by_s
    if problem.time_weight > 0:
        horizon_s = round_trip_s(problem)
    if rival and problem.time_weight > 0:
        worth_s = max(start_s + rival.cost / problem.time_weight, rival.end_s)
        problem = replace(problem, end_by_s=min(problem.end_by_s, worth_s))
        horizon_s = max(rival.end_s + 4 * problem.step_s, (start_s + worth_s) / 2)
    depth = _DEPTH if horizon_s - start_s < 2 * _DEPTH * problem.step_s else _FAR_DEPTH
    hoped = hoped_information(problem)
    if hoped is None and rival:
        hoped = hoped_information(problem, rival.information / 2)
    return best_solution(
        problem, Beam(_WIDTH, (0,), hoped, horizon_s, depth=depth), 1, _QUICK, rival
    )
