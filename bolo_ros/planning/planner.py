"""Planning a mission at the cue."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Literal, TypeAlias, get_args

from bolo_ros.model.errors import InfeasibleError, InputError
from bolo_ros.parallel import Workers, worth_starting
from bolo_ros.planning.baselines.collocation import collocate
from bolo_ros.planning.baselines.racetrack import racetracks
from bolo_ros.planning.feasibility import OutOfReach, comes_back, diagnose, refuse_the_impossible
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.result import Plan, judge
from bolo_ros.planning.robust import solve_at_launch
from bolo_ros.planning.solvers.qp import one_thread
from bolo_ros.scenario.scenario import Scenario

__all__ = ["METHODS", "Method", "Plan", "Progress", "plan"]

Method: TypeAlias = Literal["bernstein", "collocation", "racetrack"]
METHODS = get_args(Method)

#: Is given the fraction done and the least cost so far (infinite until there is a valid plan).
Progress: TypeAlias = Callable[[float, float], bool | None]


def plan(
    scenario: Scenario,
    method: str = "bernstein",
    progress: Progress | None = None,
    workers: int | Workers | None = None,
) -> Plan:
    """Return the best plan that a method finds. It does not depend on the number of `workers`.

    `progress` is called in the caller's thread. It may return True to settle for the best valid
    plan as soon as there is one, or raise to abandon the search.

    The default method returns a plan that is proven to keep every limit, or raises InfeasibleError
    naming the limit at fault. The baselines return their plan even when it breaks one.
    """
    if method not in METHODS:
        raise InputError(f"method: {method!r} is not one of {', '.join(METHODS)}")
    deadline = time.monotonic() + (scenario.planner.time_limit_s or math.inf)
    asked_to_stop, done = False, 0.0

    def keep_going(fraction: float = 0.0, cost: float = math.inf) -> bool:
        nonlocal asked_to_stop, done
        done = max(done, fraction)  # the search begins again when the margins change
        asked_to_stop |= bool(progress and progress(done, cost))
        return not asked_to_stop and time.monotonic() < deadline

    with one_thread():
        if method == "racetrack":
            return judge(scenario, method, racetracks(scenario))
        if method == "collocation":
            return collocate(scenario, keep_going)
        return _optimize(scenario, keep_going, workers)


def _optimize(
    scenario: Scenario, keep_going: Callable[[float, float], bool], workers: int | Workers | None
) -> Plan:
    """Plan by the default method.

    robust.py sets the margins, fleet/search.py searches, for a lone UAV too, solvers/refine.py
    solves the program of nlp.py from each guess, and result.py scores the outcome.
    """
    refuse_the_impossible(scenario)

    with (
        nullcontext(workers)
        if isinstance(workers, Workers)
        else Workers(workers or worth_starting()) as pool
    ):
        found, share = solve_at_launch(scenario, workers=pool, keep_going=keep_going)
    fleet = Fleet.of(scenario)
    if not found.trajectories:
        raise diagnose(found.stuck or fleet.problems[0])
    result = judge(scenario, "bernstein", {each.uav: each for each in found.trajectories})
    result.notes["margin_share"] = share
    half_turn_s = math.pi * min(problem.turn_time_s for problem in fleet.problems)
    is_hop = result.time_s < half_turn_s < scenario.mission.max_time_s
    is_hop = is_hop or not any(result.sightings.values())
    if is_hop and not any(map(comes_back, fleet.problems)):
        raise diagnose(fleet.problems[0])
    if result.shortfalls_m:
        raise OutOfReach(scenario, result)
    if result.broken:
        raise InfeasibleError(
            f"no feasible plan: the best one found breaks {'; '.join(result.broken)}"
        )
    return result
