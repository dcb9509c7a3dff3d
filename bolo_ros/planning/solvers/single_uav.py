"""Planning for one UAV, with everything else held fixed."""

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.constraints.actuators import start_angles
from bolo_ros.planning.controls import ramps
from bolo_ros.planning.criteria.bound import bound_of
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.beam_search import Beam, beam_search
from bolo_ros.planning.solvers.refine import FINE, Schedule, ValidFlight, certify, refine

#: Refining seldom leaves less than these shares of a guess's cost of time, and of its bound.
#: They are empirical, and only save the refining of hopeless guesses.
_TIME_LEFT, _BOUND_LEFT = 0.97, 0.55


def search_and_refine(
    problem: Problem, beam: Beam, schedule: Schedule = FINE, to_beat: float = np.inf
) -> ValidFlight | None:
    """Search, and return the best guess refined or, while that fails, the best shorter one.

    A guess that is too dear to get below the cost `to_beat` is not refined.
    """
    cost = Cost(problem)
    costs = {guess: cost.of(guess.information, guess.end_s) for guess in beam_search(problem, beam)}
    until_s = np.inf
    for guess in sorted(costs, key=costs.__getitem__):
        if guess.end_s > until_s:
            continue
        until_s = guess.end_s - (guess.end_s - problem.start.t_s) / 4
        of_time = cost.of_time(guess.end_s)
        if _TIME_LEFT * of_time + _BOUND_LEFT * (costs[guess] - of_time) > to_beat:
            break
        flown = guess.trajectory
        if found := refine(problem, flown, schedule) or certify(problem, flown):
            return found
    return None


def any_valid(
    problem: Problem, guess: Trajectory | None, random: np.random.Generator
) -> ValidFlight | None:
    """Return a valid flight: near a guess if possible, else from ever wider searches, or a hop."""
    to_go, horizon_s = information_to_go(problem), problem.free_until_s or None
    seed = int(random.integers(2**62))
    return (
        (refine(problem, guess) if guess else None)
        or search_and_refine(problem, Beam(300, seed, to_go, horizon_s))
        or search_and_refine(problem, Beam(2000, seed, to_go, depth=3 * Beam.depth))
        or hop(problem)
    )


def hop(problem: Problem) -> ValidFlight | None:
    """Return the shortest of flights, which is valid if the UAV starts within range of home."""
    start_s, angles = problem.start.t_s, start_angles(problem)[:, None]
    end_s = min(start_s + 0.1, problem.end_by_s)
    return certify(problem, ramps(problem, np.array([start_s]), angles, end_s))


def information_to_go(problem: Problem, information: Array | None = None) -> Array | float:
    """Return how much information, per block and axis, a whole flight is expected to gather.

    It is as much as a known flight's `information`. Before there is one, it is that of a pass by
    the vessel, four seconds long at 2.5 heights away, or 0 where pose errors make that meaningless.
    """
    bound, camera = bound_of(problem), problem.camera
    if information is not None:
        return 2 / bound.gains(information, problem.start.t_s)[1]
    if bound.couples:
        return 0.0
    frames = 4 * camera.rate_hz * camera.detection_share
    return frames / (camera.sigma_rad * 2.5 * problem.start.z_m) ** 2 / 2
