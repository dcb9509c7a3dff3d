"""The default filter's update: robust Gauss-Newton over the window, which is an iterated EKF."""

from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.consensus import find_starts
from bolo_ros.estimation.noise import inlier_probability
from bolo_ros.estimation.normals import (
    BIAS,
    VALUE,
    back_substitute,
    bias_posterior,
    condense,
    factor,
    normals_of,
    widened,
    with_prior,
)
from bolo_ros.estimation.window import Window
from bolo_ros.model.arrays import Array, Mask

#: The first steps use a Cauchy loss, whose width shrinks by these factors in variance.
_GRADUATION = (1.0, 0.1)
_FIRST_WIDTH = 100.0
_MOST_STEPS = 25
#: A solution has settled once a step moves no trusted bearing by more than this many sigmas.
_SETTLED = 0.03


class Solution(NamedTuple):
    """The linearization on which a window has settled. The last axis is the row."""

    normals: Array
    """Each row's weighted normal matrix; a head's is its track's past, without the cue."""
    sightings: Array
    """How many trusted bearings each row stands for."""
    offsets_m: Array
    """(2, rows): where each row is linearized."""


class Posterior(NamedTuple):
    """What a window's normal matrices and the cue give."""

    offsets_m: Array
    """(2, rows): the object's offset from its cue at each row's time."""
    bias: Array
    """(3, filters)."""
    roots: Array
    """(2, 6, tracks): the rows [R, G, y] on the position at the track's last row."""
    bias_root: Array
    """(3, 3, filters): a root of the bias's covariance."""

    def covariances_m2(self, window: Window) -> Array:
        """Return each track's covariance (tracks, 2, 2) at its last row."""
        gain = np.einsum("ian,abn->ibn", self.roots[:, BIAS], self.bias_root[..., window.owner])
        unit = np.broadcast_to(np.eye(2)[..., None], (2, 2, len(window.owner)))
        spread = back_substitute(self.roots, np.concatenate([unit, gain], axis=1))
        return np.einsum("ian,jan->nij", spread, spread)


def posterior(window: Window, solution: Solution) -> Posterior:
    """Solve the linearized problem: remove each walk, then each position, and then the bias."""
    normals = solution.normals
    cue_m2 = widened(window.cue_variance_m2(window.past.t_s), solution.offsets_m[:, window.heads])
    if window.wander_m2ps.any():
        normals = normals.copy()
        normals[..., window.heads] = with_prior(normals[..., window.heads], cue_m2)
        # The cue now stands at the walk's start. This is only a floor above the rounding.
        cue_m2 = 1e12 / window.total(normals[0, 0] + normals[1, 1])
    condensed, walk = condense(normals, window.heads, window.step_m2)
    roots, rests = factor(with_prior(condensed, cue_m2))
    bias, bias_root = bias_posterior(rests.reshape(4, 4, -1, window.objects).sum(axis=-1))
    values = roots[:, VALUE] - np.einsum("ian,an->in", roots[:, BIAS], bias[:, window.owner])
    offsets_m = back_substitute(roots, values)[:, window.track]
    if walk is not None:
        unknowns = np.concatenate([offsets_m, bias[:, window.filter]])
        offsets_m += walk[:, VALUE] - np.einsum("ian,an->in", walk[:, :VALUE], unknowns)
    return Posterior(offsets_m, bias, roots, bias_root)


def solve(window: Window) -> Solution:
    """Return the linearization at the most probable positions and bias.

    A bearing's weight is the probability that it is an inlier, as in expectation-maximization on
    a mixture of Gaussian noise and evenly spread outliers. Each filter stops by itself, so its
    result does not depend on the others in the window.
    """
    starts_m, refuted = find_starts(window)
    offsets_m, bias = starts_m[:, window.track], window.past.bias[:, :: window.objects]
    for width in _GRADUATION:
        _, offsets_m, bias, _ = _step(window, refuted, offsets_m, bias, width)
    whole, offsets_m, bias, moving = _step(window, refuted, offsets_m, bias)
    rows = np.arange(len(window.t_s))
    for _ in range(_MOST_STEPS):
        if not moving.any():
            break
        kept = moving[window.filter]
        rows, offsets_m, bias = rows[kept], offsets_m[:, kept], bias[:, moving]
        refuted, window = refuted[moving[window.owner]], window.select(moving)
        part, offsets_m, bias, moving = _step(window, refuted, offsets_m, bias)
        for field, values in zip(whole, part, strict=True):
            field[..., rows] = values
    return whole


def _step(
    window: Window, refuted: Mask, offsets_m: Array, bias: Array, width: float = 0.0
) -> tuple[Solution, Array, Array, Mask]:
    """Return the linearization at a point, the next point, and which filters still move."""
    rows, errors = window.linearize(offsets_m, bias)
    squares = errors[0] ** 2 + errors[1] ** 2
    if width:
        trust = 1 / (1 + squares / (width * _start_variance(window, rows)))
    else:
        trust = inlier_probability(squares, window.outlier_cost)
    trust *= window.is_bearing
    normals = normals_of(rows * np.sqrt(trust * window.novelty))
    sightings = (trust > 0.5).astype(float)
    normals[..., window.heads] = window.past.normals * ~refuted
    sightings[window.heads] = window.past.sightings * ~refuted

    solution = Solution(normals, sightings, offsets_m)
    best = posterior(window, solution)
    move_m, turn = best.offsets_m - offsets_m, best.bias - bias
    shift = rows[:, 0] * move_m[0] + rows[:, 1] * move_m[1]
    shift += np.einsum("ian,an->in", rows[:, BIAS], turn[:, window.filter])
    largest = np.maximum.reduceat(trust * (shift**2).sum(axis=0), window.heads[:: window.objects])
    # Angles are far from linear over a step that is as long as the way to the camera.
    x_m, y_m, z_m = window.sight_lines(offsets_m)
    reach = trust * (move_m**2).sum(axis=0) / (x_m**2 + y_m**2 + z_m**2 + 1e-12)
    damping = 1 / np.sqrt(np.maximum(4 * np.maximum.reduceat(reach, window.heads), 1.0))
    offsets_m = offsets_m + damping[window.track] * move_m
    return solution, offsets_m, best.bias, largest > _SETTLED**2


def _start_variance(window: Window, rows: Array) -> Array:
    """Return the chi-square that an inlier can have at a start, which knows no walk and no bias."""
    span_s = window.t_s[window.tails] - window.past.t_s
    wander = (window.wander_m2ps * span_s)[window.track] * (rows[:, :2] ** 2).sum(axis=(0, 1))
    return _FIRST_WIDTH + 4 * (wander + (rows[:, BIAS] ** 2).sum(axis=(0, 1)))
