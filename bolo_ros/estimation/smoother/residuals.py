"""A solution's residuals: one by one for a plot, and summed as evidence for the verdict."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.fusion.report import cholesky_rows
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.smoother.consensus import count_rivals
from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.frames import components
from bolo_ros.model.measurement import derivatives
from bolo_ros.model.pose_errors import Compass, Delay, Height, Mount
from bolo_ros.model.state_layout import StateLayout
from bolo_ros.model.vessel_motion import ConstantVelocity, CueError

#: The constants that could leave a pattern in one object's residuals. To that one object, the
#: heading and velocity errors look like its own position and velocity.
_SUSPECTS = StateLayout(
    (CueError(), ConstantVelocity()), 1, [[kind(1.0) for kind in (Compass, Mount, Height, Delay)]]
)


class Residuals(NamedTuple):
    """Each bearing in a filter's window, from its corrected pose."""

    t_s: Array
    objects: Indices
    camera_m: Array
    #: The unit vector in the map along which it was measured; level for an azimuth alone.
    rays: Array
    #: Measured less fitted azimuth and elevation (2, bearings), NaN where there is no elevation.
    errors_rad: Array
    used: Mask


def residuals_of(solution: Solution) -> Residuals:
    """Return the residuals of every row."""
    window, geometry = solution.window, solution.geometry
    object_m = window.model.cues_m[window.object]
    object_m[:, :2] += window.model.cued_mps[window.object] * window.since_s[:, None]
    object_m += window.displacements_m(window.at_rows(*solution.point[:2])).T
    return Residuals(
        window.t_s,
        window.object,
        object_m - geometry.offset_m.T,
        window.rays(geometry).T,
        solution.residuals / np.where(window.gains > 0, window.gains, np.nan),
        solution.used,
    )


def evidence_of(solution: Solution, rows: Mask | None = None) -> Array:
    """Return each track's evidence (tracks, fields) from its past and from these rows."""
    window, residuals = solution.window, solution.residuals
    rows = np.ones(len(window.t_s), bool) if rows is None else rows
    used = solution.used & rows
    weights, squares = used * window.novelty, (residuals**2).sum(axis=0)
    leverage = solution.weights * (solution.spread[0, 0] + solution.spread[1, 1])
    freedom = np.maximum(1 + window.has_elevation - leverage, 0.0)
    read, count, *sums = window.total(np.array([rows, used, weights * squares, weights * freedom]))
    rivals = count_rivals(window, solution.geometry, rows & ~used)
    order = window.by_track[used[window.by_track]]
    pattern, motion = _scores(solution, order)
    now = [read, count, rivals, *sums, *pattern, *_serial(solution, order), *motion]
    past, refuted = window.past.evidence.copy(), solution.point.refuted
    # The bearings of a refuted past were read, and they agree on another place.
    earlier = Evidence(*past[refuted].T)
    past[refuted] = 0.0
    past[refuted, 0], past[refuted, 2] = earlier.read, np.maximum(earlier.used, earlier.rivals)
    # A misfit beyond what a report may hold is still a misfit.
    return np.clip(past + np.array(now).T, -1e15, 1e15)


def _scores(solution: Solution, rows: Indices) -> tuple[Array, Array]:
    """Return Rao's score test for all the suspects, and the terms of that for a velocity alone.

    The first is the residuals' projection onto the suspects' effects. The second is left in parts,
    since a velocity is the same to every UAV, and so fusion can add them up.
    """
    window, (pose, offset_m) = solution.window, solution.geometry
    pattern, motion = np.zeros((2, window.tracks)), np.zeros((5, window.tracks))
    if not len(rows):
        return pattern, motion
    middle_s = window.total(window.t_s) / np.maximum(
        np.bincount(window.track, None, window.tracks), 1
    )
    levers_m = _SUSPECTS.levers_m(np.ones((2, 1)), window.t_s - middle_s[window.track])
    effects = _SUSPECTS.jacobian(
        derivatives(pose, components(offset_m.T), _SUSPECTS.errors[0]), levers_m
    )
    lines = np.concatenate([effects * window.gains[:, None], solution.residuals[:, None]], axis=1)
    lines = (lines * np.sqrt(window.novelty)).transpose(2, 0, 1)[rows].reshape(2 * len(rows), -1)
    tracks, normals = _grams(window, rows, lines)
    scale = 1 / np.sqrt(np.einsum("nii->ni", normals)[:, :-1] + 1e-100)
    matrix = normals[:, :-1, :-1] * scale[:, None] * scale[..., None]
    inverse = np.linalg.inv(matrix + 1e-9 * np.eye(_SUSPECTS.size))
    scores = normals[:, :-1, -1] * scale
    pattern[0, tracks] = np.einsum("na,nab,nb->n", scores, inverse, scores)
    pattern[1, tracks] = _SUSPECTS.size - 1e-9 * np.einsum("nii->n", inverse)

    # Eliminate the position, whose columns come before the velocity's.
    of_position = cholesky_rows(normals[:, :2, [0, 1, 2, 3, -1]])[..., 2:]
    left = normals[:, 2:4, [2, 3, -1]] - of_position[..., :2].transpose(0, 2, 1) @ of_position
    motion[:, tracks] = left[:, [0, 1, 0, 0, 1], [2, 2, 0, 1, 1]].T
    return pattern, motion


def _grams(window: Window, rows: Indices, lines: Array) -> tuple[Indices, Array]:
    """Return the rows' tracks, and each one's sum of the outer products of its two lines a row."""
    tracks, firsts = np.unique(window.track[rows], return_index=True)
    bounds = (2 * np.append(firsts, len(rows))).tolist()
    parts = (lines[first:last] for first, last in pairwise(bounds))
    return tracks, np.array([part.T @ part for part in parts])


def _serial(solution: Solution, rows: Indices) -> tuple[Array, Array]:
    """Return the sums behind the correlation of successive residuals, if they should have none."""
    window, noise = solution.window, solution.window.model.noise
    white = not noise.correlation_time_s and noise.variance_factor == 1
    follows = (np.diff(window.track[rows]) == 0) & white
    early, late = (solution.residuals[:, each[follows]] for each in (rows[:-1], rows[1:]))
    track = window.track[rows[1:][follows]]
    serial, squares = (
        np.bincount(track, each.sum(axis=0), window.tracks).astype(float)
        for each in (early * late, (early**2 + late**2) / 2)
    )
    return serial, squares
