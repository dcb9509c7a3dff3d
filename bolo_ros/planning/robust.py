"""Solving with margins that depend on the flight: the one problem, at launch and in flight.

The margins are held fixed while the NLP is solved, and are then worked out anew along its solution,
until that keeps them. This is zero-order robust optimization (Zanelli, Frey, Messerer and Diehl,
2021).
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.feasibility import comes_back
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.fleet.search import Outcome, solve
from bolo_ros.planning.margins import (
    SLACK_M,
    Caution,
    Margins,
    depth_m,
    eased,
    flyable,
    margins_ahead,
    margins_along,
    tightened,
    widest,
)
from bolo_ros.planning.problem import Problem, problem_of
from bolo_ros.planning.solvers.beam_search import round_trip_s
from bolo_ros.planning.uncertainty import Uncertainty, dead_reckoning_sigma_m
from bolo_ros.scenario.scenario import Scenario, Uav

#: A solution stands if it keeps this share of the margins along it, or after this many rounds.
_KEPT_SHARE, _ROUNDS = 0.9, 5


class Flights(NamedTuple):
    """A flight for each UAV, and the margins that it was solved for."""

    outcome: Outcome
    margins: list[Margins]
    lack_m: float
    """How far the flights go into the margins along them."""


def launch_problem(scenario: Scenario, uav: Uav) -> tuple[Problem, Caution]:
    """Return a UAV's problem at time 0, and what its margins are made from."""
    problem, stray_m = flyable(scenario, problem_of(scenario, uav))
    alone = not neighbours(scenario, uav)
    known = Uncertainty.at_launch(problem)
    return problem, Caution(scenario.guidance.margin_sigmas, stray_m, known, alone)


def neighbours(scenario: Scenario, uav: Uav) -> dict[str, float]:
    """Return the UAVs that height alone does not separate from this one, with the distance."""
    others = (other for other in scenario.uavs if other.name != uav.name)
    apart_m = {other.name: scenario.horizontal_separation_m(uav, other) for other in others}
    return {name: distance_m for name, distance_m in apart_m.items() if distance_m > 0}


def solve_at_launch(scenario: Scenario, **options: Any) -> tuple[Outcome, float]:
    """Return the fleet's flights, and the share of their margins that they keep: 1, 0.5 or 0."""
    bare, settings = Fleet.of(scenario), scenario.planner
    if not (scenario.guidance.margin_sigmas or scenario.guidance.tracking_margin_m):
        return solve(bare, settings.effort, settings.seed, **options), 1.0
    problems, whole = zip(*(launch_problem(scenario, u) for u in scenario.uavs), strict=True)
    half = [own._replace(sigmas=own.sigmas / 2, stray_m=own.stray_m / 2) for own in whole]
    half_turn_s = np.pi * min(problem.turn_time_s for problem in problems)
    for share, cautions in ((1.0, whole), (0.5, half)):
        fleet = Fleet(problems, _apart_m(bare.apart_m, problems, cautions))
        found = solve_with_margins(fleet, cautions, settings.effort, (), settings.seed, options)
        # Margins that leave no room to turn round give a hop that sees nothing.
        turns = any(flight.end_s > half_turn_s for flight in found.outcome.trajectories)
        if found.lack_m <= SLACK_M and (turns or not comes_back(bare.problems[0])):
            return found.outcome, share
    return found.outcome if turns else solve(bare, settings.effort, settings.seed, **options), 0.0


def solve_with_margins(
    fleet: Fleet,
    cautions: Sequence[Caution],
    effort: float,
    warm_starts: Sequence[Trajectory] = (),
    seed: int = 0,
    options: dict[str, Any] | None = None,
) -> Flights:
    """Return flights that keep the margins along them. The other arguments are those of `solve`."""
    problems, tried = fleet.problems, []
    guides = () if effort else warm_starts  # a search may leave the warm start far behind
    margins = [needed_margins(*own) for own in zip_longest(problems, cautions, guides)]
    for attempt in range(_ROUNDS):
        within = Fleet(list(map(tightened, problems, margins)), fleet.apart_m)
        outcome = solve(within, effort, seed, warm_starts, **(options or {}))
        if not outcome.trajectories:
            break
        warm_starts = outcome.trajectories
        needed = list(map(needed_margins, problems, cautions, warm_starts))
        lack_m = max(map(_lack_m, problems, needed, warm_starts))
        tried.append(Flights(outcome, margins, lack_m))
        if lack_m <= SLACK_M:
            break
        # Margins that only widen cannot go round in circles.
        margins = list(map(widest, margins, needed)) if attempt else needed
        if lack_m < problems[0].airframe.turn_radius_m:  # else another shape of flight may be best
            effort = 0.0
    return min(tried, key=lambda each: each.lack_m, default=Flights(outcome, margins, np.inf))


def needed_margins(problem: Problem, caution: Caution, flight: Trajectory | None) -> Margins:
    """Return the margins for a flight. Without one, a UAV that learns is taken to know all."""
    if flight:
        return eased(problem, margins_along(problem, caution, flight), flight)
    caution = caution._replace(sigmas=0.0) if caution.learns else caution
    return eased(problem, margins_ahead(problem, caution, round_trip_s(problem)))


def _lack_m(problem: Problem, margins: Margins, flight: Trajectory) -> float:
    limits, path = tightened(problem, margins, _KEPT_SHARE), flight.sample_evenly(5)
    beyond_m = limits.home.clearance(path.x_m[-1], path.y_m[-1], flight.end_s)
    return max(depth_m(limits, path), float(beyond_m))


def room_apart_m(problem: Problem, caution: Caution, t_s: float) -> float:
    """Return what one UAV adds to the separation at a time: its margin, and room to replan in.

    It is at most a turn's radius, beyond which neighbours could not all pass over the USV.
    """
    radius_m = problem.airframe.turn_radius_m
    drift_m = caution.sigmas * float(dead_reckoning_sigma_m(problem, t_s))
    return caution.stray_m + min(drift_m + radius_m / 4 * bool(caution.sigmas), radius_m)


def _apart_m(bare_m: Array, problems: Sequence[Problem], cautions: Sequence[Caution]) -> Array:
    """Return the separations with that room, as far as two UAVs that start close have it."""
    rooms_m = [room_apart_m(p, c, round_trip_s(p)) for p, c in zip(problems, cautions, strict=True)]
    starts_m = np.array([problem.origin_m for problem in problems])
    spare_m = np.linalg.norm(starts_m - starts_m[:, None], axis=-1) - bare_m
    # Part of what they start with is left for their first turns.
    return (bare_m > 0) * (bare_m + np.minimum(np.add.outer(rooms_m, rooms_m), 0.7 * spare_m))
