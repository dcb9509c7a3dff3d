"""Where to start solving: at the point that most bearings agree on, wherever the first one points.

This is RANSAC (Fischler and Bolles, 1981) with a fixed sequence of samples in place of random ones.
"""

import numpy as np

from bolo_ros.estimation.normals import back_substitute, factor, normals_of, with_prior
from bolo_ros.estimation.window import Window
from bolo_ros.model.arrays import Array, Mask, Value
from bolo_ros.model.camera import bearing
from bolo_ros.model.frames import Axes, mix

#: How many candidates each round tries, on the tracks that have no majority yet.
_ROUNDS = (4, 12, 32)
#: A bearing within this chi-square of a rough position agrees with it.
_AGREES = 25.0
_MAJORITY = 0.7
#: A cue can be wrong: it costs no more than this, so two bearings that agree overrule it.
_WRONG_CUE_COST = 15.0
#: Steps of the additive sequence whose pairs cover the unit square most evenly.
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])


def find_starts(window: Window) -> tuple[Array, Mask]:
    """Return each track's best rough offset from its cue, and whether that refutes its past."""
    offsets_m, past = window.past.offsets_m.copy(), window.past
    counts = window.tails - window.heads
    unsettled, tried = counts > past.support, 0
    for size in _ROUNDS:
        filters = np.bincount(window.owner, unsettled) > 0
        if not filters.any():
            break
        part, tracks = window.select(filters), filters[window.owner]
        axes = part.axes(part.past.bias[:, :: part.objects])
        drawn = _candidates(part, axes, np.arange(tried, tried + size))
        candidates = np.concatenate([offsets_m[:, None, tracks], drawn], axis=1)
        costs, agreeing = _judge(part, axes, candidates)
        best, each = costs.argmin(axis=0) * unsettled[tracks], np.arange(len(part.heads))
        offsets_m[:, tracks] = candidates[:, best, each]
        unsettled[tracks] &= agreeing[best, each] < _MAJORITY * counts[tracks]
        tried += size
    return offsets_m, _strain(window, offsets_m) > _AGREES


def _candidates(window: Window, axes: Axes, draws: Value) -> Array:
    """Return (2, draws, tracks) points, each on one or two bearings' rays and near the cue.

    An object lies in two planes through the camera, one for each angle: a linear condition.
    """
    forward, left, up = axes
    cos, sin = np.cos(window.azimuth_rad), np.sin(window.azimuth_rad)
    level = mix(cos, forward, sin, left)
    tipped = mix(-np.sin(window.elevation_rad), level, np.cos(window.elevation_rad), up)
    planes = np.array([mix(-sin, forward, cos, left), tipped])
    range_m2 = (window.to_cue_m**2).sum(axis=0) + window.cue_variance_m2(window.start_s)[
        window.track
    ]
    planes[:, 2] = -(planes * window.to_cue_m).sum(axis=1)
    planes *= (window.gains / np.sqrt(range_m2))[:, None]

    counts = window.tails - window.heads
    shares = (0.5 + _STRIDES[:, None] * draws) % 1
    first, second = window.heads + np.ceil(shares[..., None] * counts).astype(np.intp)
    # The first draws take bearings in turn, so that a short track has every one tried.
    first = np.where(draws[:, None] < counts * (counts <= 4), window.tails - draws[:, None], first)
    paired = ~window.has_elevation[first] | (draws[:, None] % 2 == 1) & (counts > 4)
    rows = [planes[..., first.ravel()], planes[..., second.ravel()] * paired.ravel()]
    variance_m2 = np.tile(window.cue_variance_m2(window.past.t_s), len(draws))
    roots, _ = factor(with_prior(normals_of(np.concatenate(rows)), variance_m2))
    return back_substitute(roots, roots[:, 2]).reshape(2, len(draws), -1)


def _judge(window: Window, axes: Axes, candidates: Array) -> tuple[Array, Array]:
    """Return each candidate's heavy-tailed cost, and how many bearings agree with it."""
    errors = window.errors(bearing(axes, window.sight_lines(candidates[..., window.track])))
    squares = errors[0] ** 2 + errors[1] ** 2
    cue = (candidates**2).sum(axis=0) / (2 * window.cue_variance_m2(window.t_s[window.tails]))
    past = window.past.support * _cost(_strain(window, candidates))
    costs = window.total(_cost(squares)) + past + np.minimum(cue, _WRONG_CUE_COST + 1e-3 * cue)
    return costs, window.total((squares < _AGREES) & window.is_bearing)


def _cost(squares: Array) -> Array:
    return 1.5 * np.log1p(squares / 4)


def _strain(window: Window, offsets_m: Array) -> Array:
    """Return the mean chi-square that the folded bearings would have at these offsets."""
    past = window.past
    x_m, y_m = offsets_m[0] - past.offsets_m[0], offsets_m[1] - past.offsets_m[1]
    normals = past.normals
    square = normals[0, 0] * x_m**2 + 2 * normals[0, 1] * x_m * y_m + normals[1, 1] * y_m**2
    weight = np.maximum(past.sightings, 1.0) * window.total(window.novelty)
    return np.abs(square) * (window.tails - window.heads + 1) / weight * (window.wander_m2ps == 0)
