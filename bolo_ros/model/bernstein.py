"""Bernstein polynomials on [0, 1]. Coefficients run along the last axis."""

from math import comb

import numpy as np

from bolo_ros.model.arrays import Array


def basis(degree: int, at: Array) -> Array:
    """Return the basis (34), C(n, j) s^j (1 - s)^(n - j), with j along a new last axis."""
    j = np.arange(degree + 1)
    s = np.asarray(at, float)[..., None]
    binomials = np.array([comb(degree, k) for k in range(degree + 1)], float)
    return binomials * s**j * (1 - s) ** (degree - j)


def evaluate(coefficients: Array, at: Array) -> Array:
    """Return the value of each polynomial at its own point."""
    degree, rest = coefficients.shape[-1] - 1, 1 - at
    value, power = coefficients[..., 0] * np.ones_like(at), np.ones_like(at)
    for j in range(1, degree + 1):  # Horner's rule
        power = power * at
        value = value * rest + comb(degree, j) * power * coefficients[..., j]
    return value


def derivative(coefficients: Array) -> Array:
    """Return the coefficients of the derivative, one degree lower."""
    return (coefficients.shape[-1] - 1) * np.diff(coefficients, axis=-1)


def antiderivative(coefficients: Array) -> Array:
    """Return the coefficients of the integral from 0, one degree higher."""
    sums = np.cumsum(coefficients, axis=-1) / coefficients.shape[-1]
    return np.concatenate([np.zeros_like(sums[..., :1]), sums], axis=-1)
