"""From an initial guess to a locally best flight that is proven to keep its limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import verify
from bolo_ros.planning.criteria.bound import bound_of
from bolo_ros.planning.criteria.sightings import CountedSightings
from bolo_ros.planning.mesh import Mesh, mesh_for
from bolo_ros.planning.nlp import Nlp
from bolo_ros.planning.problem import Frames, Problem
from bolo_ros.planning.solvers.qp import solve_quadratic
from bolo_ros.planning.solvers.sqp import Sqp, limits_on_a_step
from bolo_ros.planning.transcription import Transcription
from bolo_ros.planning.unknowns import Unknowns, Window

#: A quadratic program's work is cubic in its size, so a flight that turns too much for a mesh of
#: this many pieces, or half as many with a gimbal, is solved in windows.
_WINDOW_PIECES = 165
#: A lens whose half angle is less than this gets narrower sigmoids, in proportion.
_WIDE_LENS_RAD = 0.25
#: A flight's frames are thinned to this many for its cost.
_MOST_FRAMES = 400


@dataclass(frozen=True, eq=False)
class ValidFlight:
    """A trajectory that keeps every limit of the problem that it was made for."""

    trajectory: Trajectory
    information: Array
    """What it ends with, its share of the prior included."""

    @property
    def end_s(self) -> float:
        """The mission time at which it ends."""
        return self.trajectory.end_s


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


#: The schedules are empirical: from the same guesses, other widths moved the mean cost by under 1%.
#: Wide sigmoids pull in frames from afar. A coarse mesh is enough to compare guesses.
COARSE, FINE = Schedule((0.13, 0.035), 8, 100), Schedule((0.13, 0.035), 8, 100, 72)
#: Enough for a first plan.
ROUGH = Schedule((0.13, 0.035), 4, 100)
#: Narrow sigmoids only adjust the frames that a flight has.
SHARP = Schedule((0.03, 0.008), 6, 200, 130)
#: For a flight that was good until its vessels or its limits moved.
WARM = Schedule((0.1, 0.035, 0.012), 4, 80, 50)


def refine(problem: Problem, guess: Trajectory, schedule: Schedule = FINE) -> ValidFlight | None:
    """Return the locally best flight near a guess, or None if that breaks a limit.

    The guess may itself break limits, and need not pass through the problem's start.
    """
    mesh = mesh_for(problem, guess, schedule.pieces, schedule.half_steps)
    path, windows = sampled(problem, guess, mesh), _windows(problem, mesh)
    uav = Transcription(Unknowns.near(problem, mesh, path, windows[0]))
    z = _fitted(uav, path)
    for window in windows[1:]:
        z = _fitted(uav := Transcription(uav.unknowns.moved(z, window)), path)
    for window in windows:
        if len(windows) > 1:
            uav = Transcription(uav.unknowns.moved(z, window))
            z = uav.unknowns.initial
        (z,) = _solved([uav], [z], None, schedule)
    # A solve that cannot get round an obstacle may instead end the flight before it.
    gave_up = z[-1] - problem.start.t_s < problem.step_s < (guess.end_s - problem.start.t_s) / 10
    return None if gave_up else certify(problem, uav.unknowns.trajectory(z))


def refine_jointly(
    problems: Sequence[Problem], guesses: Sequence[Trajectory], apart_m: Array, schedule: Schedule
) -> list[ValidFlight | None]:
    """Return the same for a fleet as one NLP. Each flight is proven alone, without separation."""
    uavs, starts = [], []
    for problem, guess in zip(problems, guesses, strict=True):
        mesh = mesh_for(problem, guess, schedule.pieces, schedule.half_steps)
        path = sampled(problem, guess, mesh)
        uavs.append(Transcription(Unknowns.near(problem, mesh, path, (0.0, np.inf))))
        starts.append(_fitted(uavs[-1], path))
    solved = zip(uavs, _solved(uavs, starts, apart_m, schedule), strict=True)
    return [certify(uav.problem, uav.unknowns.trajectory(z)) for uav, z in solved]


def certify(problem: Problem, trajectory: Trajectory) -> ValidFlight | None:
    """Return a trajectory with its information, or None if it breaks a limit."""
    if verify.broken(verify.margins(problem, trajectory)):
        return None
    return ValidFlight(trajectory, information_of(problem, trajectory))


def information_of(problem: Problem, trajectory: Trajectory) -> Array:
    """Return what a UAV knows at the end of a trajectory."""
    return bound_of(problem).after(frames_of(problem, trajectory), trajectory.end_s).information


def frames_of(problem: Problem, trajectory: Trajectory, until_s: float = np.inf) -> Frames:
    """Return a trajectory's frames after the problem's start, thinned if they are many."""
    after_s = max(trajectory.start_s, problem.start.t_s)
    times_s = frame_times(problem.camera.rate_hz, after_s, min(trajectory.end_s, until_s))
    stride = max(1, math.ceil(len(times_s) / _MOST_FRAMES))
    times_s = times_s[stride // 2 :: stride]
    rates_radps = trajectory.rates_at(times_s) if problem.errors else None
    return Frames(trajectory.sample(times_s), None, rates_radps, stride)


def sampled(problem: Problem, guess: Trajectory, mesh: Mesh) -> State:
    """Return a guess at the nodes up to its end, with the roll that turns this airframe alike."""
    path = guess.sample(mesh.nodes_s[: np.searchsorted(mesh.nodes_s, guess.end_s - 1e-6) + 1])
    gain = guess.turn_gain / problem.airframe.turn_gain
    return path._replace(roll_rad=np.arctan(gain * np.tan(path.roll_rad)))


def sightings_near(
    uav: Transcription, z: Array, within_rad: float, blur_rad: float
) -> CountedSightings:
    """Return the sightings that are at most this far out of view."""
    late_s = np.inf if blur_rad else 1e-6 + 0.2 * (within_rad > 0) / uav.problem.camera.rate_hz
    chosen = np.repeat((uav.mesh.frames_s <= z[-1] + late_s)[:, None], len(uav.bound.track), axis=1)
    every = CountedSightings(uav, chosen)
    edges_rad = every.views(uav.frames(uav.fly(z)), z[-1]).edges_rad
    chosen[every.frame, every.point] = edges_rad.min(axis=1) >= -within_rad
    return CountedSightings(uav, chosen, blur_rad)


def _windows(problem: Problem, mesh: Mesh) -> list[Window]:
    """Return spans of time that overlap by a quarter, and cover the mesh."""
    length, count = _WINDOW_PIECES // (2 if problem.camera.gimbal else 1), len(mesh.knots_s) - 1
    firsts = range(0, max(count - length // 2, 1), 3 * length // 4)
    closes = [mesh.knots_s[min(first + length, count)] for first in firsts[:-1]]
    return list(zip(mesh.knots_s[firsts].tolist(), [*closes, np.inf], strict=True))


def _fitted(uav: Transcription, path: State) -> Array:
    """Return unknowns that fly nearly this path, by Gauss-Newton on position and heading.

    Sampling a guess on another mesh changes its heading, and far along that misses by a long way.
    """
    unknowns, problem = uav.unknowns, uav.problem
    z, roll = unknowns.initial.copy(), unknowns.roll
    count = np.searchsorted(path.t_s[:-1], unknowns.window_s[1])
    wanted = np.array([path.x_m, path.y_m, path.yaw_rad])[:, :count]
    whole_turns = round((path.yaw_rad[0] - problem.start.yaw_rad) / (2 * np.pi))
    wanted -= np.c_[[*problem.origin_m, 2 * np.pi * whole_turns]]
    scales = np.c_[[2 * problem.airframe.turn_radius_m] * 2 + [1.0]]
    for _ in range(4):
        flown = uav.fly(z)
        missed = (wanted - flown.poses[:, :count]) / scales
        if (furthest := np.abs(missed[:2]).max(initial=0.0)) < 0.05 or not roll.stop:
            break
        # Position is far from linear in the roll while it misses by much, and heading is not.
        weights = np.c_[[1 / max(furthest, 1.0) ** 2] * 2 + [1.0]]
        design = uav.sensitivities(flown)[:, :count] * (weights / scales)[..., None]
        design, missed = design.reshape(missed.size, -1), weights * missed
        rows, limits, bounds = limits_on_a_step(unknowns, z)
        hessian, gradient = design.T @ design + 0.1 * np.eye(roll.stop), -missed.ravel() @ design
        if solution := solve_quadratic(hessian, gradient, rows[:, roll], limits, bounds[:, roll]):
            z[roll] += solution[0]
    return unknowns.rounded(z)


def _solved(
    uavs: list[Transcription], starts: list[Array], apart_m: Array | None, schedule: Schedule
) -> list[Array]:
    """Sharpen the field of view in stages, then hold on to the sightings that it has gained."""

    def solve(sightings: list[CountedSightings], earlier: Sqp | None) -> Sqp:
        nlp, is_hard = Nlp(uavs, sightings, apart_m), sightings[0].are_hard
        sqp = Sqp(nlp, nlp.start(earlier.unknowns if earlier else starts))
        sqp.damping = earlier.damping if earlier else sqp.damping
        sqp.descend(schedule.iterations, 1e-4 if is_hard else 3e-4)
        if is_hard:
            sqp.restore()
        return sqp

    def near(at: list[Array], within_rad: Array, blurs_rad: Array) -> list[CountedSightings]:
        return list(map(sightings_near, uavs, at, within_rad.tolist(), blurs_rad.tolist()))

    lenses = [min(1.0, min(uav.problem.view[:2]) / _WIDE_LENS_RAD) for uav in uavs]
    soft, hard = None, np.zeros(len(uavs))
    for blurs_rad in np.outer(schedule.blurs_rad, lenses):
        sightings = near(soft.unknowns if soft else starts, 0.25 + 4 * blurs_rad, blurs_rad)
        soft = solve(sightings, soft)
    assert soft
    sqp = solve(near(soft.unknowns, blurs_rad / 2, hard), soft)
    if not sqp.is_feasible:  # count only on the sightings that needed no pulling in
        sqp = solve(near(soft.unknowns, hard - 0.002, hard), soft)
    return sqp.unknowns
