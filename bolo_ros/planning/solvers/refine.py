"""From an initial guess to a locally best flight that is proven to keep its limits."""

import math
from dataclasses import dataclass

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import verify
from bolo_ros.planning.controls import Controls
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.criteria.sightings import Sightings
from bolo_ros.planning.dynamics import fly
from bolo_ros.planning.mesh import Mesh, mesh_for
from bolo_ros.planning.nlp import Iterate, Nlp
from bolo_ros.planning.problem import Frames, Problem
from bolo_ros.planning.solvers.condensing import sensitivities, worth_of
from bolo_ros.planning.solvers.qp import solve_quadratic
from bolo_ros.planning.solvers.sqp import Sqp, is_feasible

#: A flight that turns too much for a mesh of this many unknowns is solved in windows.
_WINDOW_UNKNOWNS = 220
#: A distant vessel stays near one edge for long, where a wider sigmoid would count it as seen.
_DISTANT_BLUR_RAD = 0.045
#: A flight's frames are thinned to this many for its cost.
_MOST_FRAMES = 400


@dataclass(frozen=True, eq=False)
class Solution:
    """Controls that keep every limit of the problem that they were made for."""

    controls: Controls
    trajectory: Trajectory
    information: Array
    """What it ends with, its share of the prior included."""
    cost: float

    @property
    def end_s(self) -> float:
        """The mission time at which it ends."""
        return self.controls.end_s


@dataclass(frozen=True)
class Schedule:
    """How thoroughly to refine."""

    blurs_rad: tuple[float, ...]
    """The widths through which the field of view sharpens, before its edges become hard."""
    iterations: int
    """The most that each of those stages takes."""
    pieces: int
    """Of the mesh."""
    half_steps: int = 0
    """A flight that lasts no longer has a knot every half step."""


#: Wide sigmoids pull in frames from afar; narrow ones only adjust those that a flight has.
FROM_AFAR, FROM_NEAR = Schedule((0.13, 0.035), 5, 100, 72), Schedule((0.03, 0.008), 6, 120, 120)
#: Enough to compare one guess with another.
ROUGHLY = Schedule((0.12, 0.03), 3, 80)


def refine(
    problem: Problem, guess: Controls, schedule: Schedule = FROM_AFAR, path: State | None = None
) -> Solution | None:
    """Return the locally best flight near a guess, or None if both break a limit.

    `path`, from the problem's origin, is what the guess is meant to fly, if it may not.
    """
    mesh = mesh_for(problem, guess, schedule.pieces, path, schedule.half_steps)
    if path is None:
        path = fly(problem, guess, np.union1d(guess.knots_s[1:].round(9), mesh.nodes_s))
    windows = _windows(problem, mesh)
    nlp = Nlp(problem, guess, mesh, windows[0])
    z = _fitted(nlp, path)
    for window in windows[1:]:
        nlp = Nlp(problem, nlp.unknowns.flight(z), mesh, window)
        z = _fitted(nlp, path)
    for window in windows:
        if len(windows) > 1:
            nlp = Nlp(problem, nlp.unknowns.flight(z), mesh, window)
            z = nlp.unknowns.initial
        z = _solved(nlp, z, schedule)
    return certify(problem, nlp.unknowns.flight(z)) or certify(problem, guess)


def certify(problem: Problem, controls: Controls) -> Solution | None:
    """Return the controls as a solution with its cost, or None if they break a limit."""
    trajectory = controls.trajectory(problem)
    if verify.broken(verify.margins(problem, trajectory)):
        return None
    cost = Cost(problem)
    information = cost.bound.after(frames_of(problem, trajectory), controls.end_s).information
    return Solution(controls, trajectory, information, cost.of(information, controls.end_s))


def frames_of(problem: Problem, trajectory: Trajectory) -> Frames:
    """Return a trajectory's frames, thinned if they are many."""
    times_s = frame_times(problem.camera.rate_hz, trajectory.start_s, trajectory.end_s)
    stride = max(1, math.ceil(len(times_s) / _MOST_FRAMES))
    times_s = times_s[stride // 2 :: stride]
    rates_radps = trajectory.rates_at(times_s) if problem.errors else None
    return Frames(trajectory.sample(times_s), None, rates_radps, stride)


def _windows(problem: Problem, mesh: Mesh) -> list[tuple[float, float]]:
    """Return spans of time that overlap by a quarter, and cover the mesh."""
    length = _WINDOW_UNKNOWNS // (2 if problem.camera.gimbal else 1) * 3 // 4
    count = len(mesh.knots_s) - 1
    firsts = range(0, max(count - length // 2, 1), 3 * length // 4)
    closes = [mesh.knots_s[min(first + length, count)] for first in firsts[:-1]]
    return list(zip(mesh.knots_s[firsts].tolist(), [*closes, np.inf], strict=True))


def _fitted(nlp: Nlp, path: State) -> Array:
    """Return unknowns that fly nearly this path, by Gauss-Newton on heading and position.

    Sampling a guess on another mesh changes its heading, and far along that misses by a long way.
    """
    unknowns, problem = nlp.unknowns, nlp.problem
    z, radius_m = unknowns.initial, problem.airframe.turn_radius_m
    times_s = np.minimum(nlp.mesh.nodes_s, z[-1])
    yaw = np.interp(times_s, path.t_s, path.yaw_rad)
    position = np.interp(times_s, path.t_s, path.position)
    yaw -= 2 * np.pi * round((yaw[0] - problem.start.yaw_rad) / (2 * np.pi))
    counts, roll = nlp.mesh.nodes_s <= nlp.window_s[1], slice(unknowns.steering.start, -1)
    for _ in range(2):
        controls, flown = nlp.fly(z)
        missed = counts * (position - flown.position) / (2 * radius_m)
        if np.abs(missed).max() < 0.05 or roll.start == len(z) - 1:
            break
        by = sensitivities(nlp, controls, flown)
        moves = by.position[:, roll] / (2 * radius_m)
        design = np.concatenate(
            [each[counts] for each in (by.yaw_rad[:, roll], moves.real, moves.imag)]
        )
        misses = np.concatenate(
            [each[counts] for each in (yaw - flown.yaw_rad, missed.real, missed.imag)]
        )
        rows, limits, bounds = unknowns.limits_on_a_step(z)
        hessian = design.T @ design + 0.1 * np.eye(design.shape[1])
        solution = solve_quadratic(
            hessian, -misses @ design, rows[:, roll], limits, bounds[:, roll]
        )
        if solution is None:
            break
        z = z.copy()
        z[roll] += solution[0]
    return z


def _solved(nlp: Nlp, z: Array, schedule: Schedule) -> Array:
    """Sharpen the field of view in stages, then hold on to the sightings that it has gained."""
    sqp, problem = Sqp(nlp, z), nlp.problem
    narrowness, blur_rad = min(1.0, min(problem.half_view_rad) / 0.25), 0.0
    if nlp.mesh.piece_s > 1.5 * problem.step_s:
        narrowness = min(narrowness, _DISTANT_BLUR_RAD / schedule.blurs_rad[0])
    for blur_rad in np.multiply(schedule.blurs_rad, narrowness).tolist():
        near = _sightings(nlp, sqp.z, 0.25 + 4 * blur_rad, np.inf, blur_rad)
        sqp.descend(near, schedule.iterations, 3e-4)
    held = _sightings(nlp, sqp.z, 0.5 * blur_rad, 0.2 * bool(blur_rad) / problem.camera.rate_hz)
    iterate = sqp.descend(held, schedule.iterations, 1e-4)
    for attempt in range(4):
        iterate = sqp.restore(iterate, held)
        if is_feasible(iterate) or not len(held.frame):
            break
        held = _without_hardest(sqp, held, iterate, everything=attempt == 2)
        iterate = sqp.descend(held, 2, 1e-4)
    return iterate.z


def _sightings(
    nlp: Nlp, z: Array, outside_rad: float, late_s: float, blur_rad: float = 0.0
) -> Sightings:
    """Return the sightings that are at most this far out of frame, and this late."""
    bound, mesh = nlp.cost.bound, nlp.mesh
    chosen = np.repeat((mesh.frames_s <= z[-1] + late_s + 1e-6)[:, None], len(bound.track), axis=1)
    every = Sightings(bound, mesh, chosen)
    edges_rad, _ = every.measure(nlp.frames(*nlp.fly(z), every))
    chosen[every.frame, every.point] = edges_rad.min(axis=1) >= -outside_rad
    return Sightings(bound, mesh, chosen, blur_rad)


def _without_hardest(sqp: Sqp, held: Sightings, iterate: Iterate, everything: bool) -> Sightings:
    """Give up the sighting that resists most for what it is worth, or all that are at an edge."""
    resistance = sqp.edge_multipliers.reshape(len(held.frame), -1).sum(axis=1)
    kept = np.ones(len(held.frame), bool)
    if everything or not resistance.any():
        kept = (iterate.edges_rad.min(axis=1) > 0.02) & (held.frame < held.frame.max())
    else:
        kept[np.argmax(resistance / (np.abs(worth_of(sqp.nlp, iterate, held)) + 1e-12))] = False
    chosen = held.chosen.copy()
    chosen[held.frame, held.point] = kept
    return Sightings(held.bound, sqp.nlp.mesh, chosen)
