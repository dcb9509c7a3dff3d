"""The times at which the NLP has its knots, its constraints and its frames.

A short flight has even knots. A long one has about as many, close together near the vessels, the
turns and both ends, and far apart in transit. So the NLP's size does not grow with the range.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.constraints.path import sag_m
from bolo_ros.planning.controls import even_knots
from bolo_ros.planning.problem import Problem

#: No piece is longer than this share of the time in which the flight changes there.
_COARSEST = 0.5
#: A long piece may turn by this much, which keeps it near its chords.
_MOST_TURN_RAD = 1.2
#: A mesh goes on past its guess by this share, or by three steps, so that the end can move.
_OVERHANG = 0.05


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes are the knots, the midpoints between them, and the frames. A chord joins two."""

    knots_s: Array
    steepest_rad: Array  # (pieces,): the limit on roll
    nodes_s: Array
    sags_m: Array  # (chords,): how far the path can be from each
    frames_s: Array
    frame_counts: Array  # (frames,): how many of the camera's frames each stands for
    frame_nodes: Indices
    latest_s: float
    """The latest end that the mesh allows."""

    @property
    def piece_s(self) -> float:
        """The mean time between knots."""
        return float(self.knots_s[-1] - self.knots_s[0]) / (len(self.knots_s) - 1)


def mesh_for(problem: Problem, guess: Trajectory, pieces: int, half_steps: int = 0) -> Mesh:
    """Return a mesh of about this many pieces at most, for flights near a guess.

    Knots are at least a step apart, unless the flight lasts no more than `half_steps`.
    """
    start_s, step_s, airframe = problem.start.t_s, problem.step_s, problem.airframe
    duration_s = max(guess.end_s - start_s, 0.0)
    latest_s = min(problem.end_by_s, start_s + duration_s + max(3 * step_s, _OVERHANG * duration_s))
    phase_s = knot_phase_s(problem)
    knots_s = even_knots(start_s - phase_s, latest_s - phase_s, step_s) + phase_s
    knots_s[0] = start_s
    if duration_s <= half_steps * step_s / 2:
        knots_s = even_knots(start_s, knots_s[-1], step_s / 2)
    elif duration_s > pieces * step_s:
        knots_s = _graded(knots_s, _time_scales_s(problem, guess, knots_s), pieces)

    spans_s, turn_s = np.diff(knots_s), max(problem.turn_time_s, step_s)
    tangents = np.tan(airframe.max_roll_rad) * np.minimum(_MOST_TURN_RAD * turn_s / spans_s, 1)
    halves_s = np.interp(np.arange(2 * len(knots_s) - 1) / 2, range(len(knots_s)), knots_s)
    frames_s, counts = _frames_near(problem, halves_s, latest_s)
    nodes_s = np.r_[start_s, np.unique(np.r_[halves_s[1:], frames_s].round(9))]
    piece = np.searchsorted(knots_s[1:-1], nodes_s[:-1] + 1e-8)
    sags_m = np.asarray(sag_m(tangents, spans_s / 2, airframe.turn_gain))
    sags_m = np.maximum(sags_m[piece], sags_m[np.append(piece[1:], piece[-1])])
    frame_nodes = np.searchsorted(nodes_s, frames_s - 1e-8)
    steepest_rad = np.minimum(np.arctan(tangents), airframe.max_roll_rad)
    return Mesh(knots_s, steepest_rad, nodes_s, sags_m, frames_s, counts, frame_nodes, latest_s)


def knot_phase_s(problem: Problem) -> float:
    """Return the time of one knot, so that control points lie on whole steps, as frames often do.

    The control points of a spline of even degree lie between its knots.
    """
    return problem.step_s / 2 * (problem.control_degree % 2 == 0)


def _frames_near(problem: Problem, times_s: Array, latest_s: float) -> tuple[Array, Array]:
    """Return the frames nearest these times, and how many frames are nearest to each of those."""
    rate_hz = problem.camera.rate_hz
    first, last = int(problem.start.t_s * rate_hz + 1e-6) + 1, int(latest_s * rate_hz + 1e-6)
    if last < first:
        return np.zeros(0), np.zeros(0)
    frames = np.unique(np.clip(np.rint(times_s[1:] * rate_hz), first, last))
    return frames / rate_hz, np.diff(np.r_[first - 0.5, (frames[:-1] + frames[1:]) / 2, last + 0.5])


def _time_scales_s(problem: Problem, guess: Trajectory, times_s: Array) -> Array:
    """Return in how short a time the flight, or the view from it, can change at each time."""
    turn_s, speed_mps = problem.turn_time_s, problem.airframe.speed_mps
    _, x_m, y_m, z_m, yaw_rad, *_ = guess.sample(times_s)
    from_ends_s = np.minimum(times_s - times_s[0], np.abs(times_s - guess.end_s))
    scales = [2 / (np.abs(np.gradient(yaw_rad, times_s)) + 1e-9), from_ends_s + 2 * turn_s]
    for track in problem.tracks:
        east_m, north_m = track.prior.position_at(times_s)
        scales.append(np.hypot(np.hypot(east_m - x_m, north_m - y_m), z_m) / speed_mps)
    for zone in problem.keep_outs:
        scales.append(np.abs(zone.clearance(x_m, y_m, times_s)) / speed_mps + 3 * turn_s)
    least_s = np.min(scales, axis=0)
    # A scale may grow by no more than a second each second.
    after = np.minimum.accumulate(least_s - times_s) + times_s
    return np.minimum(after, np.minimum.accumulate((least_s + times_s)[::-1])[::-1] - times_s)


def _graded(grid_s: Array, scales_s: Array, pieces: int) -> Array:
    """Return times of the grid whose spacing is in proportion to the scales."""
    per_step = np.diff(grid_s) / np.minimum(scales_s[:-1], scales_s[1:])
    share = _COARSEST
    for _ in range(4):
        share = min(share * np.minimum(per_step / share, 1).sum() / pieces, _COARSEST)
    counted = np.r_[0, np.minimum(per_step / share, 1).cumsum()]
    even = np.linspace(0, counted[-1], max(round(counted[-1]), 1) + 1)
    return grid_s[np.unique(np.rint(np.interp(even, counted, range(len(grid_s)))).astype(int))]
