"""Where Gauss-Newton starts.

An object that keeps its course starts where most of its bearings agree. One that manoeuvres has no
such place, so it starts on the running median of the points at which its rays meet the sea.
"""

import numpy as np

from bolo_ros.estimation.smoother.consensus import agrees, allowances, find_starts
from bolo_ros.estimation.smoother.solution import Point
from bolo_ros.estimation.smoother.window import Geometry, Window
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.pose_errors import CameraPose
from bolo_ros.model.vessel_motion import LOG_INTENSITY, MANOEUVRE, ObjectHeight

#: The running median is of so many rays, and so passes over three wrong ones in a row.
_MEDIAN_OF = 7
#: A ray's point on the sea is of use if it dips by this many sigmas: its range is then good to 25%.
_LEAST_DIP = 4.0
_LEVEL = CameraPose(0.0)


def first_point(window: Window) -> Point:
    """Return the last solution, with each object moved to where the window's bearings put it."""
    model, layout, chain = window.model, window.model.layout, window.chain
    constants = window.past.mean[:, : layout.constant].copy()
    varying = window.past.mean[chain.problem, layout.constant :]
    since_s = chain.t_s - chain.t_s[chain.firsts[chain.problem]]
    if model.manoeuvres:
        varying = np.einsum("nab,nb->na", layout.steps(since_s).transition, varying)
    if model.heights:
        _triangulate_heights(window, constants, varying)
    values = window.at_rows(constants, varying)
    geometry, displacements_m = window.geometry(values), window.displacements_m(values)[:2]
    followed, row_moves_m = np.zeros(window.tracks, bool), np.zeros_like(displacements_m)
    if model.manoeuvres:
        followed, row_moves_m = _follow(window, geometry, constants, varying)
    temperature, cue_m2 = allowances(window, geometry, followed)
    moves_m, refuted = find_starts(window, geometry, displacements_m, temperature, cue_m2, followed)
    moves = moves_m / np.tile(model.sigmas[0], len(window.contents))
    constants[:, layout.term_places[0]] += moves.T.reshape(len(constants), -1)
    trust = agrees(window, geometry, row_moves_m + moves_m[:, window.track], temperature)
    # What the past has learnt of the intensities fades, back to the mean of their kind.
    fading, _ = LOG_INTENSITY.transition(since_s[:, None])
    logs = fading * window.past.log_intensity.reshape(chain.problems, -1)[chain.problem]
    return Point(constants, varying, logs, refuted, 1.0 * trust, temperature)


def _follow(
    window: Window, geometry: Geometry, constants: Array, varying: Array
) -> tuple[Mask, Array]:
    """Put the manoeuvring objects on their rays. Return which they are, and each row's move."""
    from scipy.ndimage import median_filter

    model, layout, chain = window.model, window.model.layout, window.chain
    rays, offset_m = window.rays(geometry), geometry.offset_m
    turns = (
        e.sigma * np.array(t.turn_rad[:2]) for e in model.noise.errors for t in e.twists(_LEVEL)
    )
    tilt_rad = np.sqrt(model.noise.elevation_sigma_rad**2 + sum(turn @ turn for turn in turns) / 2)
    dips = window.has_elevation & (np.sign(offset_m[2]) * rays[2] > _LEAST_DIP * tilt_rad)
    dips &= model.intensities_m2ps3[window.object] > 0
    followed = 2 * window.total(dips) > window.total(np.ones_like(dips))
    to_rays_m = rays[:2] * offset_m[2] / np.where(dips, rays[2], 1.0) - offset_m[:2]
    from_cue_m = window.displacements_m(window.at_rows(constants, varying))[:2]
    moves_m, term = np.zeros_like(to_rays_m), layout.terms.index(MANOEUVRE)
    bounds = np.searchsorted(window.track[window.by_track], np.arange(window.tracks + 1))
    for track in np.flatnonzero(followed).tolist():
        rows = window.by_track[bounds[track] : bounds[track + 1]]
        good, (problem, vessel) = rows[dips[rows]], divmod(track, layout.vessels)
        points_m = median_filter((from_cue_m + to_rays_m)[:, good], (1, _MEDIAN_OF), mode="mirror")
        nodes = slice(chain.bounds[problem], chain.bounds[problem + 1])
        columns, sigmas = layout.columns(np.array([vessel]), None)[:, 0], model.sigmas
        position = columns[layout.term_of == term][::2] - layout.constant
        for axis, way_m in enumerate(points_m - from_cue_m[:, good]):
            moves_m[axis, rows] = np.interp(window.t_s[rows], window.t_s[good], way_m)
            # What it is off by at first goes to the cue's error, unless a past has fixed that.
            first_m = way_m[0] * (window.past.majority[track] == 0)
            constants[problem, columns[axis]] += first_m / sigmas[0, track % model.objects]
            at_nodes_m = np.interp(chain.t_s[nodes], window.t_s[good], way_m - first_m)
            varying[nodes, position[axis]] += at_nodes_m / sigmas[term, track % model.objects]
    return followed, moves_m


def _triangulate_heights(window: Window, constants: Array, varying: Array) -> None:
    """Give each object of uncertain height that of the point nearest to its rays and its cue."""
    model, layout = window.model, window.model.layout
    term = next(i for i, each in enumerate(layout.terms) if isinstance(each, ObjectHeight))
    geometry = window.geometry(window.at_rows(constants, varying))
    rays, offset_m = window.rays(geometry), geometry.offset_m
    # A ray says that the offset has no part across it, to within the range times the noise.
    across = np.eye(3)[..., None] - rays[:, None] * rays
    across *= window.gains[1] ** 2 / ((offset_m**2).sum(axis=0) + 1e-6)
    sigmas_m = np.tile(model.sigmas[[0, 0, term]], len(window.contents)).T + 1e-9
    matrix = window.total(across).transpose(2, 0, 1) + np.eye(3) / sigmas_m[:, None] ** 2
    pull = -window.total(np.einsum("abn,bn->an", across, offset_m)).T
    rises_m = np.linalg.solve(matrix, pull[..., None])[:, 2, 0] * (window.past.majority == 0)
    constants[:, layout.term_places[term]] += (rises_m / sigmas_m[:, 2]).reshape(len(constants), -1)
