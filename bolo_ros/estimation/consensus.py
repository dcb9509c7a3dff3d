"""Where to start solving: at the point that most bearings agree on, wherever the first one points.

This is RANSAC (Fischler and Bolles, 1981) with a fixed sequence of samples in place of random ones.
"""

import numpy as np

from bolo_ros.estimation.normals import back_substitute, factor, normals_of, widened, with_prior
from bolo_ros.estimation.window import Window
from bolo_ros.model.arrays import Array, Mask, Value
from bolo_ros.model.camera import bearing
from bolo_ros.model.frames import Axes, mix

#: How many candidates each round tries, on the tracks that have no majority yet.
_ROUNDS = (4, 12, 32)
#: A bearing within this chi-square of a rough position agrees with it.
_AGREES = 25.0
_MAJORITY = 0.7
#: The most that each can cost: one bearing cannot overrule a cue, but two that agree can.
_WRONG_BEARING_COST, _WRONG_CUE_COST = 12.0, 15.0
#: A detector that mistakes one object for another does so for many frames, and those agree too.
#: Between such crowds, a bearing's vote halves at this chi-square from the cue, down to a floor.
_CROWD, _HALF_VOTE, _LEAST_VOTE = 5, 12.0, 0.1
#: Steps of the additive sequence whose pairs cover the unit square most evenly.
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])


def find_starts(window: Window) -> tuple[Array, Mask]:
    """Return each track's best rough offset from its cue, and whether that refutes its past."""
    offsets_m, counts = window.past.offsets_m.copy(), window.tails - window.heads
    unsettled, tried = counts > window.past.support * _vote(_cue_square(window, offsets_m)), 0
    for size in _ROUNDS:
        filters = np.bincount(window.owner, unsettled) > 0
        if not filters.any():
            break
        part, tracks = window.select(filters), filters[window.owner]
        axes = part.axes(part.past.bias[:, :: part.objects])
        drawn = _candidates(part, axes, np.arange(tried, tried + size))
        candidates = np.concatenate([offsets_m[:, None, tracks], drawn], axis=1)
        best, votes = _elect(part, axes, candidates)
        offsets_m[:, tracks] = candidates[:, best * unsettled[tracks], np.arange(len(best))]
        tried += size
        unsettled[tracks] &= votes < _MAJORITY * counts[tracks]
        unsettled &= (counts > _ROUNDS[0]) | ~window.has_elevation[window.tails]
    return offsets_m, _strain(window, offsets_m) > _AGREES


def _candidates(window: Window, axes: Axes, draws: Value) -> Array:
    """Return (2, draws, tracks) points, each on one or two bearings' rays and near the cue.

    An object lies in two planes through the camera, one for each angle: a linear condition.
    """
    forward, left, up = axes
    cos, sin = np.cos(window.azimuth_rad), np.sin(window.azimuth_rad)
    level = mix(cos, forward, sin, left)
    tipped = mix(-np.sin(window.elevation_rad), level, np.cos(window.elevation_rad), up)
    planes = np.array([mix(-sin, forward, cos, left), tipped]) * window.gains[:, None]
    planes[:, 2] = -(planes * window.to_cue_m).sum(axis=1)

    counts, draws = window.tails - window.heads, draws[:, None]
    shares = (0.5 + _STRIDES[:, None, None] * draws) % 1
    rows = window.heads + np.ceil(shares * counts).astype(np.intp)
    # The first round tries every bearing of a short track in turn.
    short = counts <= _ROUNDS[0]
    rows[0] = np.where(short & (draws < counts), window.tails - draws, rows[0])
    paired = ~window.has_elevation[rows[0]] | (draws % 2 == 1) & ~short
    picked = np.take(planes, rows, axis=-1)
    picked[:, :, 1] *= paired
    variance_m2 = window.cue_variance_m2(window.past.t_s)
    offsets_m = np.zeros((2, *paired.shape))
    # An error in angle moves a plane in proportion to the range, which the first pass finds.
    for _ in range(2):
        x_m, y_m, z_m = window.sight_lines(offsets_m, rows)
        weighted = picked / np.sqrt(x_m**2 + y_m**2 + z_m**2 + 1e-6)
        normals = normals_of(weighted).sum(axis=2)
        roots, _ = factor(with_prior(normals, widened(variance_m2, offsets_m)))
        offsets_m = back_substitute(roots, roots[:, 2])
    return offsets_m


def _elect(window: Window, axes: Axes, candidates: Array) -> tuple[Value, Array]:
    """Return each track's candidate of least heavy-tailed cost, and its bearings' votes."""
    lines = window.sight_lines(np.take(candidates, window.track, axis=-1))
    errors = window.errors(bearing(axes, lines))
    squares = errors[0] ** 2 + errors[1] ** 2
    cue, strain = _cue_square(window, candidates), _strain(window, candidates)
    costs = window.total(_cost(squares)) + window.past.support * _cost(strain)
    costs += np.minimum(cue / 2, _WRONG_CUE_COST + 1e-3 * np.log1p(cue))

    vote, each = _vote(cue), np.arange(len(window.heads))
    present = window.total((squares < _AGREES) & window.is_bearing)
    # A past that fits the cue keeps all its votes; one that does not has them worn away.
    past = np.where(vote > 0.5, window.past.sightings, window.past.support)
    agreeing = present + past * (strain < _AGREES)
    votes = agreeing * vote
    leader = votes.argmax(axis=0), each
    outvoted = (votes < _MAJORITY * votes[leader]) & (vote < _MAJORITY * vote[leader])
    best = np.where(outvoted & (agreeing[leader] >= _CROWD), np.inf, costs).argmin(axis=0)
    return best, (present * vote)[best, each]


def _cost(squares: Array) -> Array:
    return np.minimum(1.5 * np.log1p(squares / 4), _WRONG_BEARING_COST)


def _cue_square(window: Window, offsets_m: Array) -> Array:
    return (offsets_m**2).sum(axis=0) / window.cue_variance_m2(window.t_s[window.tails])


def _vote(cue_square: Array) -> Array:
    return np.maximum(1 / (1 + (cue_square / _HALF_VOTE) ** 2), _LEAST_VOTE)


def _strain(window: Window, offsets_m: Array) -> Array:
    """Return the mean chi-square that a still object's folded bearings have at these offsets."""
    past = window.past
    x_m, y_m = offsets_m[0] - past.offsets_m[0], offsets_m[1] - past.offsets_m[1]
    normals = past.normals
    square = normals[0, 0] * x_m**2 + 2 * normals[0, 1] * x_m * y_m + normals[1, 1] * y_m**2
    weight = np.maximum(past.sightings, 1.0) * window.total(window.novelty)
    return np.abs(square) * (window.tails - window.heads + 1) / weight * (window.wander_m2ps == 0)
