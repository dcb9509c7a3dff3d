"""Least squares on normal matrices, many at once.

A measurement is a row [H, G, y], whitened so that H x + G u = y + N(0, 1). Here x is an object's
offset from its cue, and u the unknown mount bias in standard deviations. A normal matrix is the
6x6 sum of such rows' outer products. The batch is always the last axis.
"""

import numpy as np

from bolo_ros.model.arrays import Array, Value

SIZE = 6
BIAS, VALUE = slice(2, 5), 5


def normals_of(rows: Array) -> Array:
    """Return the normal matrices (size, size, batch) of rows (count, size, batch)."""
    return np.einsum("ia...,ib...->ab...", rows, rows)


def condense(
    normals: Array, firsts: Value, wander_m2: Array, anchors: Value = None
) -> tuple[Array, Array | None]:
    """Return one normal matrix per run of measurements, on the position at the run's anchor.

    A run begins at each index in `firsts`, and its anchor is its last measurement unless given.
    `wander_m2` is the variance of the object's step from each measurement to the next, 0 throughout
    a run if it lies still. The other positions are x + e, with e a random walk away from 0 at the
    anchor, and a Schur complement on the walk's banded information matrix removes e. Also returned,
    unless all lie still, is Z (2, 6, batch), from which e = Z [-x, -u, 1].
    """
    free = wander_m2 > 0
    linked = free.copy()
    linked[firsts - 1] = free[firsts - 1 if anchors is None else anchors] = False
    if not free.any():
        return np.add.reduceat(normals, firsts, axis=-1), None
    from scipy.linalg import solveh_banded

    stiffness = np.divide(1.0, wander_m2, out=np.zeros_like(wander_m2), where=linked)
    held = stiffness + np.roll(stiffness, 1)
    band = np.zeros((3, len(free), 2))
    band[0, :, 0] = np.where(free, normals[0, 0] + held, 1.0) * (1 + 1e-14)
    band[0, :, 1] = np.where(free, normals[1, 1] + held, 1.0) * (1 + 1e-14)
    band[1, :, 0] = normals[0, 1] * free
    band[2] = -(stiffness * free * np.roll(free, -1))[:, None]
    coupling = normals[:2] * free
    columns = coupling.transpose(1, 2, 0).reshape(SIZE, -1).T
    solved = solveh_banded(band.reshape(3, -1), columns, lower=True, check_finite=False)
    walk = np.ascontiguousarray(solved.T.reshape(SIZE, -1, 2).transpose(2, 0, 1))
    reduced = normals - np.einsum("ian,ibn->abn", coupling, walk)
    return np.add.reduceat(reduced, firsts, axis=-1), walk


def factor(normals: Array) -> tuple[Array, Array]:
    """Split normal matrices into two rows [R, G, y], R upper triangular, and the rest on [u, y].

    These are the first two steps of Cholesky's method. A direction that nothing measures, as
    along a lone azimuth, gets a row of zeros.
    """
    first = normals[0] * _inverse_root(normals[0, 0], 0.0)
    remainder = normals[1] - first[1] * first
    second = remainder * _inverse_root(remainder[1], 1e-13 * normals[1, 1])
    second[0] = 0.0
    rows = np.stack([first, second])
    return rows, normals[2:, 2:] - normals_of(rows[:, 2:])


def _inverse_root(pivot: Array, least: Value) -> Array:
    return (pivot > np.maximum(least, 1e-100)) / np.sqrt(np.maximum(pivot, 1e-100))


def back_substitute(rows: Array, values: Array) -> Array:
    """Return R^-1 values, for values of shape (2, ..., batch)."""
    second = values[1] / rows[1, 1]
    return np.stack([(values[0] - rows[0, 1] * second) / rows[0, 0], second])


def with_prior(normals: Array, variance_m2: Array) -> Array:
    """Return normal matrices with a cue added, no weaker than rounding lets them resolve."""
    information = np.maximum(1 / variance_m2, 1e-12 * (normals[0, 0] + normals[1, 1]))
    total = normals.copy()
    total[0, 0] += information
    total[1, 1] += information
    return total


def widened(variance_m2: Array, offsets_m: Array) -> Array:
    """Return a cue's variance, raised where need be to put these offsets within five sigmas.

    A cue that is plainly wrong then barely pulls on the estimate.
    """
    return np.maximum(variance_m2, (offsets_m**2).sum(axis=0) / 25)


def bias_posterior(rests: Array) -> tuple[Array, Array]:
    """Return the mean (3, batch) of u and a root L (3, 3, batch) of its covariance L L'.

    `rests` (4, 4, batch) is all that one UAV's bearings tell of u alone; the prior is N(0, I).
    """
    information = rests[:3, :3].T + np.eye(3) * (1 + 1e-12 * np.trace(rests[:3, :3]))[:, None, None]
    root = np.linalg.inv(np.linalg.cholesky(information)).T
    return np.einsum("abn,cbn,cn->an", root, root, rests[:3, 3]), root
