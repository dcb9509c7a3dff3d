"""Whether errors are as large as their covariances say."""

import math

import numpy as np

from bolo_ros.model.arrays import Array

#: The squared Mahalanobis radius of a 95% ellipse: chi-square with two degrees of freedom.
ELLIPSE_95 = -2 * math.log(0.05)


def nees(errors_m: Array, covariances_m2: Array) -> Array:
    """Return each normalized estimation error squared, e' P^-1 e, whose mean should be 2."""
    return np.sum(errors_m * np.linalg.solve(covariances_m2, errors_m[..., None])[..., 0], axis=-1)


def chi_square(scores: Array, information: Array) -> tuple[Array, Array]:
    """Return s' N^+ s and the rank of N, which leaves out the directions that nothing shows."""
    scale = 1 / np.sqrt(np.abs(np.einsum("...ii->...i", information)) + 1e-100)
    sizes, axes = np.linalg.eigh(information * scale[..., None] * scale[..., None, :])
    shown, along = sizes > 1e-5, np.einsum("...ab,...a->...b", axes, scores * scale)
    return np.sum(along**2 / np.where(shown, sizes, np.inf), axis=-1), shown.sum(axis=-1)
