"""Changing a whole fleet's flights, one UAV after another (block Gauss-Seidel).

Each UAV counts on the latest flights of the others, and gives way to those before it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.fleet.coupling import Fleet, end_of
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.beam_search import Beam
from bolo_ros.planning.solvers.loops import without_loops
from bolo_ros.planning.solvers.refine import ROUGHLY, Schedule, Solution, refine
from bolo_ros.planning.solvers.single_uav import best_solution, hoped_information


def stretched(
    fleet: Fleet,
    flights: Sequence[Solution],
    scale: float,
    schedule: Schedule,
    unloop: bool = False,
) -> list[Solution | None]:
    """Refine the flights, first made `scale` times as long, and perhaps without their loops."""
    start_s = fleet.problems[0].start.t_s

    def solve(uav: int, problem: Problem) -> Solution | None:
        controls, end_s = flights[uav].controls, start_s + scale * (flights[uav].end_s - start_s)
        if unloop and (straighter := without_loops(problem, controls, end_s)):
            return refine(problem, straighter[0], schedule, straighter[1])
        return refine(problem, controls.stretched(end_s), schedule)

    return _in_turn(fleet, flights, range(len(flights)), scale, solve)


def regrouped(
    fleet: Fleet, flights: Sequence[Solution], scale: float, width: int, seed: tuple[int, ...]
) -> list[Solution | None]:
    """Search afresh for flights `scale` times as long, with the targets divided up anew.

    A best response alone would keep each UAV to the targets that the others leave it. So the first
    UAV takes on those around one target, as if the others saw to the rest.
    """
    random, count = np.random.default_rng(seed), len(flights)
    order, total = random.permutation(count).tolist(), fleet.information(flights).sum(axis=0)
    left = _left_to_others(fleet.problems[order[0]], random) * (1 - 1 / count)

    def solve(uav: int, problem: Problem) -> Solution | None:
        if uav == order[0]:
            problem = replace(problem, others=fleet.cost.bound.scaled(total, left))
        end_s = problem.free_until_s
        problem = replace(problem, end_by_s=min(problem.end_by_s, end_s + problem.step_s))
        hoped = hoped_information(problem, total / count)
        return best_solution(problem, Beam(width, (*seed, uav), hoped, end_s), 1, ROUGHLY)

    return _in_turn(fleet, flights, order, scale, solve)


def _left_to_others(problem: Problem, random: np.random.Generator) -> Array:
    """Return by vessel a share that is small near one target, likelier one that lies ahead."""
    places = np.array([complex(*track.prior.position_m) for track in problem.tracks[:-1]])
    off_nose = np.angle((places - problem.start.point) * np.exp(-1j * problem.start.yaw_rad))
    odds = np.exp(2 * np.cos(off_nose)) * [track.weight > 0 for track in problem.tracks[:-1]]
    apart_m = np.abs(places - places[random.choice(len(places), p=odds / odds.sum())])
    return np.append(1 - 0.97 * np.exp(-((apart_m / (0.6 * apart_m.max() + 1e-9)) ** 2)), 1.0)


def _in_turn(
    fleet: Fleet,
    flights: Sequence[Solution],
    order: Iterable[int],
    scale: float,
    solve: Callable[[int, Problem], Solution | None],
) -> list[Solution | None]:
    start_s, latest = fleet.problems[0].start.t_s, list(flights)
    end_s = start_s + scale * (end_of(flights) - start_s)
    claimed: list[Trajectory | None] = [fleet.take_off(uav) for uav in range(len(flights))]
    found: list[Solution | None] = [None] * len(flights)
    for uav in order:
        problem = replace(fleet.among(uav, latest, end_s), traffic=fleet.traffic(uav, claimed))
        if solution := solve(uav, problem):
            found[uav] = latest[uav] = solution
            claimed[uav], end_s = solution.trajectory, max(end_s, solution.end_s)
    return found
