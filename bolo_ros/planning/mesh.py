"""The times at which the NLP has its control points, its constraints and its frames.

A short flight has even knots. A long one has about as many, close together near the vessels, the
turns and both ends, and far apart in transit. So the NLP's size does not grow with the range.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.planning.constraints.path import sag_m
from bolo_ros.planning.controls import Controls, even_knots
from bolo_ros.planning.dynamics import fly
from bolo_ros.planning.problem import Problem

#: No piece is longer than this share of the time in which the flight changes there.
_COARSEST = 0.5
#: A long piece may turn by this much, which keeps it near its chords.
_MOST_TURN_RAD = 0.7


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes are the knots, the midpoints between them, and the frames."""

    knots_s: Array
    steepest_rad: Array  # (knots,): the limit on roll
    nodes_s: Array
    sags_m: Array  # (nodes - 1,): how far the path can be from each chord
    frames_s: Array
    frame_counts: Array  # (frames,): how many of the camera's frames each stands for
    frame_nodes: Indices
    latest_s: float
    """The latest end that the mesh allows."""

    @property
    def piece_s(self) -> float:
        """The mean time between knots."""
        return float(self.knots_s[-1] - self.knots_s[0]) / (len(self.knots_s) - 1)


def mesh_for(
    problem: Problem, guess: Controls, pieces: int, path: State | None = None, half_steps: int = 0
) -> Mesh:
    """Return a mesh of about this many pieces at most, for flights near a guess or its `path`.

    Knots are at least a step apart, unless the flight lasts no more than `half_steps`.
    """
    start_s, step_s, airframe = problem.start.t_s, problem.step_s, problem.airframe
    duration_s = guess.end_s - start_s
    latest_s = min(problem.end_by_s, guess.end_s + max(3 * step_s, 0.05 * duration_s))
    knots_s = even_knots(start_s, latest_s, step_s)
    if duration_s <= half_steps * step_s / 2:
        knots_s = even_knots(start_s, knots_s[-1], step_s / 2)
    elif duration_s > pieces * step_s:
        path = path or fly(problem, guess, np.union1d(guess.knots_s, knots_s))
        knots_s = _graded(knots_s, _time_scales_s(problem, path, guess.end_s, knots_s), pieces)

    spans_s, limit = np.diff(knots_s), np.tan(airframe.max_roll_rad)
    longer_s = np.maximum(np.append(spans_s, 0), np.append(0, spans_s))
    gentle = limit * np.maximum(_MOST_TURN_RAD * problem.turn_time_s, 1.1 * step_s) / longer_s
    tangents = np.minimum(limit, np.maximum(gentle, 1.5 * np.abs(np.tan(guess.at(knots_s)[0]))))
    halves_s = np.interp(np.arange(2 * len(knots_s) - 1) / 2, range(len(knots_s)), knots_s)
    frames_s, counts = _frames_near(problem, halves_s, latest_s)
    nodes_s = np.r_[start_s, np.unique(np.r_[halves_s[1:], frames_s].round(9))]
    piece = np.searchsorted(knots_s[1:-1], nodes_s[:-1] + 1e-8)
    sags_m = np.asarray(
        sag_m(np.maximum(tangents[:-1], tangents[1:]), spans_s / 2, airframe.turn_gain)
    )
    sags_m = np.maximum(sags_m[piece], sags_m[np.append(piece[1:], piece[-1])])
    frame_nodes = np.searchsorted(nodes_s, frames_s - 1e-8)
    steepest_rad = np.minimum(np.arctan(tangents), airframe.max_roll_rad)
    return Mesh(knots_s, steepest_rad, nodes_s, sags_m, frames_s, counts, frame_nodes, latest_s)


def _frames_near(problem: Problem, times_s: Array, latest_s: float) -> tuple[Array, Array]:
    """Return the frames nearest these times, and how many frames are nearest to each of those."""
    rate_hz = problem.camera.rate_hz
    first, last = int(problem.start.t_s * rate_hz + 1e-6) + 1, int(latest_s * rate_hz + 1e-6)
    if last < first:
        return np.zeros(0), np.zeros(0)
    frames = np.unique(np.clip(np.rint(times_s[1:] * rate_hz), first, last))
    return frames / rate_hz, np.diff(np.r_[first - 0.5, (frames[:-1] + frames[1:]) / 2, last + 0.5])


def _time_scales_s(problem: Problem, path: State, end_s: float, times_s: Array) -> Array:
    """Return in how short a time the flight, or the view from it, can change at each time."""
    turn_s, speed_mps = problem.turn_time_s, problem.airframe.speed_mps
    x_m, y_m = (
        np.interp(times_s, path.t_s, a) + o
        for a, o in zip(path[1:3], problem.origin_m, strict=True)
    )
    turning = np.abs(np.gradient(np.interp(times_s, path.t_s, path.yaw_rad), times_s))
    from_ends_s = np.minimum(times_s - times_s[0], np.abs(times_s - end_s))
    scales = [2 / (turning + 1e-9), from_ends_s + 2 * turn_s]
    for track in problem.tracks:
        east_m, north_m = track.prior.position_at(times_s)
        scales.append(
            np.hypot(np.hypot(east_m - x_m, north_m - y_m), problem.start.z_m) / speed_mps
        )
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
    even = np.linspace(0, counted[-1], int(np.ceil(counted[-1])) + 1)
    return grid_s[np.unique(np.rint(np.interp(even, counted, range(len(grid_s)))).astype(int))]
