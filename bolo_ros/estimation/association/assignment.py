"""Which detection of a frame belongs to which tracklet: global nearest neighbour (GNN).

A pose error moves all of a frame's detections together. So the assignment is made twice, the second
time with each prediction conditioned on the other pairs of the first. That drops a pair that is
compatible on its own but not jointly (Neira and Tardós, 2001).
"""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Mask

#: The chi-square of two angles that chance exceeds once in 10,000 frames.
_GATE = 18.4


class Pairs(NamedTuple):
    """Rows and columns that are assigned to each other, and the score of each pair."""

    rows: Indices
    columns: Indices
    scores: Array


def best_pairs(scores: Array) -> Pairs:
    """Return the assignment with the highest total. A pair must score above 0."""
    rows, columns = np.nonzero(scores > 0)
    if not len(rows) == len(set(rows.tolist())) == len(set(columns.tolist())):
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(np.maximum(scores, 0.0), maximize=True)
        kept = scores[rows, columns] > 0
        rows, columns = rows[kept], columns[kept]
    return Pairs(rows, columns, scores[rows, columns])


def assign(innovations: Array, covariance: Array, log_odds: Array, confirmed: Mask) -> Pairs:
    """Pair tracklets (rows) with detections (columns).

    `innovations` is (tracklets, detections, 2), and `covariance` is that of all the tracklets'
    angles together. A pair scores the log of its Gaussian density, plus its `log_odds`.
    Only the `confirmed` tracklets tell of the error that all share.
    """
    each = np.arange(len(innovations))
    blocks = covariance.reshape(len(each), 2, len(each), 2)
    pairs = _confirmed_first(_log_density(innovations, blocks[each, :, each]) + log_odds, confirmed)
    rows, columns = (each[confirmed[pairs.rows]] for each in pairs[:2])
    if not len(rows):
        return pairs
    shifts, covariances = _given_other_pairs(blocks, rows, innovations[rows, columns])
    return _confirmed_first(
        _log_density(innovations - shifts[:, None], covariances) + log_odds, confirmed
    )


def _confirmed_first(scores: Array, confirmed: Mask) -> Pairs:
    """Return the best pairs, in which a tentative tracklet takes nothing from a confirmed one."""
    first = (scores > 0) & confirmed[:, None]
    rows, columns, _ = best_pairs(scores + first * scores.max(initial=0.0))
    return Pairs(rows, columns, scores[rows, columns])


def _log_density(innovations: Array, covariances: Array) -> Array:
    """Return the log of each innovation's Gaussian density, or -inf outside the gate."""
    squares = ((innovations @ np.linalg.inv(covariances)) * innovations).sum(axis=-1)
    scale = math.log(2 * math.pi) + np.linalg.slogdet(covariances)[1][:, None] / 2
    return np.where(squares < _GATE, -squares / 2 - scale, -np.inf)


def _given_other_pairs(blocks: Array, paired: Indices, innovations: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of each tracklet's innovation, given those of the others."""
    each, own, size = np.arange(len(blocks)), np.arange(len(paired)), 2 * len(paired)
    cross = blocks[:, :, paired].reshape(-1, 2, size)
    precision = np.linalg.inv(cross[paired].reshape(size, size))
    weighted = precision @ innovations.ravel()
    shifts = cross @ weighted
    covariances = blocks[each, :, each] - cross @ precision @ cross.transpose(0, 2, 1)
    # A paired tracklet must leave its own pair out, which the precision's diagonal blocks do.
    covariances[paired] = np.linalg.inv(precision.reshape(len(own), 2, len(own), 2)[own, :, own])
    shifts[paired] = innovations - (covariances[paired] @ weighted.reshape(-1, 2, 1))[..., 0]
    return shifts, covariances
