"""Planning for one UAV, with everything else held fixed."""

from dataclasses import replace

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.constraints.actuators import start_angles
from bolo_ros.planning.controls import Controls, within_limits
from bolo_ros.planning.criteria.cost import Cost, bound_of
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.beam_search import Beam, beam_search
from bolo_ros.planning.solvers.refine import FROM_AFAR, Schedule, Solution, certify, refine

#: Refining seldom leaves less than these shares of a guess's cost of time, and of its bound.
_TIME_LEFT, _BOUND_LEFT = 0.97, 0.55


def best_solution(
    problem: Problem,
    beam: Beam,
    tries: int,
    schedule: Schedule = FROM_AFAR,
    rival: Solution | None = None,
) -> Solution | None:
    """Search, and return the best of the `tries` most promising guesses once they are refined.

    Guesses that are like the `rival`, or too dear to beat it, are passed over.
    """
    cost = Cost(problem)
    costs = {guess: cost.of(guess.information, guess.end_s) for guess in beam_search(problem, beam)}
    tried, found = [rival.controls] if rival else [], list[Solution]()
    for guess in sorted(costs, key=costs.__getitem__):
        if len(found) == tries or len(tried) > tries + 1:
            break
        of_time = cost.of_time(guess.end_s)
        if rival and _TIME_LEFT * of_time + _BOUND_LEFT * (costs[guess] - of_time) > rival.cost:
            break
        if not any(alike(guess.controls, other, problem.step_s) for other in tried):
            tried.append(guess.controls)
            found += filter(None, [refine(problem, guess.controls, schedule)])
    return min(found, key=lambda solution: solution.cost, default=None)


def any_solution(
    problem: Problem, guess: Controls | None, seed: tuple[int, ...]
) -> Solution | None:
    """Return a valid flight: near this guess if possible, else from ever wider searches."""
    if guess and (found := refine(problem, guess)):
        return found
    hoped = hoped_information(problem)
    if guess:
        soon_s = min(problem.end_by_s, problem.free_until_s + 4 * problem.step_s)
        if found := best_solution(
            replace(problem, end_by_s=soon_s), Beam(400, seed, hoped, soon_s), 1
        ):
            return found
    for beam in (Beam(300, (*seed, 0), hoped), Beam(2000, (*seed, 1), hoped, depth=3 * Beam.depth)):
        if found := best_solution(problem, beam, 1):
            return found
    return hop(problem)


def hop(problem: Problem) -> Solution | None:
    """Return the shortest of flights, which is valid if the UAV starts within range of home."""
    knots_s = np.array([problem.start.t_s, min(problem.start.t_s + 0.1, problem.end_by_s)])
    angles = np.repeat(start_angles(problem)[:, None], 2, axis=1)
    return certify(problem, within_limits(problem, knots_s, angles))


def hoped_information(problem: Problem, information: Array | None = None) -> Array | None:
    """Return by block the information per axis of a flight like one that ends with `information`.

    Without one, guess four seconds of frames from well above each vessel, if poses are exact.
    """
    bound, camera = bound_of(problem), problem.camera
    if information is not None:
        xx, _, yy = bound.blocks(information, problem.start.t_s)
        return (xx + yy) / 2
    if bound.couples:
        return None
    gain = 4 * camera.rate_hz / (camera.sigma_rad * 2.5 * problem.start.z_m) ** 2 / 2
    return np.full(bound.groups, gain)


def alike(a: Controls, b: Controls, step_s: float) -> bool:
    """Tell whether two flights last about as long and bank the same way, so will refine to one."""
    start_s, end_s = a.knots_s[0], min(a.end_s, b.end_s)
    if abs(a.end_s - b.end_s) > max(2.5 * step_s, 0.05 * (end_s - start_s)):
        return False
    times_s = np.arange(start_s, end_s, step_s)
    rolls = [np.interp(times_s, each.knots_s, each.angles_rad[0]) for each in (a, b)]
    steepest = max(np.abs(rolls).max(), 1e-9)
    return bool(np.abs(np.cumsum(rolls[0] - rolls[1])).max() < 3 * steepest)
