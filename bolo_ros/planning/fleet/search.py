"""The one call that solves a planning problem, at launch and in flight."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.parallel import Workers
from bolo_ros.planning.controls import Controls
from bolo_ros.planning.criteria.cost import bound_of
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.fleet.optimizer import Optimizer
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.replan import Effort, replan
from bolo_ros.planning.solvers.beam_search import Guess
from bolo_ros.planning.solvers.qp import one_thread
from bolo_ros.planning.solvers.refine import frames_of
from bolo_ros.scenario.planner_settings import PlannerSettings


class Outcome(NamedTuple):
    """What a search found."""

    trajectories: list[Trajectory]
    """One for each UAV, proven to keep its limits. Empty if there is no plan."""
    cost: float
    stuck: Problem | None = None
    """If there is no plan, the problem for which no flight was found."""


class _Enough(Exception):
    """Ends the search with the best plan so far."""


def solve(
    fleet: Fleet,
    effort: float,
    seed: int = 0,
    warm_starts: Sequence[Trajectory] = (),
    workers: Workers | None = None,
    keep_going: Callable[[float, float], bool] = lambda *_: True,
) -> Outcome:
    """Return the best flights that are found with this effort.

    `keep_going` is given the share done and the least cost so far.
    """
    if effort < 0.1:
        return _in_turn(fleet, Effort.QUICK if effort else Effort.LOCAL, warm_starts)

    def tell(fraction: float) -> None:
        if not keep_going(fraction, optimizer.least_cost) and optimizer.winner:
            raise _Enough

    settings = PlannerSettings(effort=effort, seed=seed)
    optimizer = Optimizer(fleet, settings, workers or Workers(1), tell)
    with one_thread(), suppress(_Enough):
        optimizer.run()
    found = [each.trajectory for each in optimizer.winner]
    return Outcome(found, optimizer.least_cost, None if found else optimizer.stuck)


def _in_turn(fleet: Fleet, effort: Effort, warm_starts: Sequence[Trajectory]) -> Outcome:
    def guess(problem: Problem, flown: Trajectory) -> Guess:
        information = bound_of(problem).after(frames_of(problem, flown), flown.end_s).information
        return Guess(Controls(np.array([0.0, flown.end_s]), np.zeros((3, 2))), information)

    flights = [guess(*pair) for pair in zip(fleet.problems, warm_starts, strict=False)]
    claimed: list[Trajectory | None] = [None] * len(fleet.problems)
    for uav, problem in enumerate(fleet.problems):
        if len(claimed) > 1:
            problem = replace(fleet.among(uav, flights), traffic=fleet.traffic(uav, claimed))
        found = claimed[uav] = replan(problem, warm_starts[uav] if warm_starts else None, effort)
        if not found:
            return Outcome([], math.inf, problem)
        flights[uav : uav + 1] = [guess(problem, found)]
    return Outcome(list(filter(None, claimed)), fleet.cost_of(flights))
