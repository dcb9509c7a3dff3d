"""Bernstein polynomials on [0, 1], and splines of them. Coefficients run along the last axis."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb

import numpy as np

from bolo_ros.model.arrays import Array, Indices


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


@cache
def lobatto_nodes(count: int) -> Array:
    """Return the Gauss-Lobatto nodes on [0, 1], which include both ends."""
    return np.r_[0, np.polynomial.Legendre.basis(count - 1, (0, 1)).deriv().roots(), 1]


@dataclass(frozen=True, eq=False)
class Spline:
    """Bernstein polynomials between knots, joined with degree - 1 continuous derivatives.

    Such a curve has one control point more for each further piece (a clamped B-spline). It stays
    within the range of its control points, and its slope within that of the lines between them, as
    a single polynomial does (43).
    """

    knots: Array
    degree: int

    @cached_property
    def abscissae(self) -> Array:
        """Where the control points lie (Greville's abscissae)."""
        return np.convolve(self._padded[1:-1], np.ones(self.degree), "valid") / self.degree

    def weights(self, at: Array) -> tuple[Indices, Array]:
        """Return the control points (at, degree + 1) that make each value, and their weights.

        This is the recursion of Cox and de Boor. A knot belongs to the piece before it.
        """
        piece = np.searchsorted(self.knots[1:-1], at - 1e-6)[:, None]
        weights = np.ones((len(at), 1))
        for order in range(1, self.degree + 1):
            later = piece + (self.degree + 1 + np.arange(order))
            low, high = self._padded[later - order], self._padded[later]
            moved, kept = weights * (at[:, None] - low) / (high - low), weights
            weights = np.zeros((len(at), order + 1))
            weights[:, :-1] = kept - moved
            weights[:, 1:] += moved
        return piece + np.arange(self.degree + 1), weights

    def slope_weights(self, at: Array) -> tuple[Indices, Array]:
        """Return the same for the slope, which is a spline of one degree less."""
        line, weights = Spline(self.knots, self.degree - 1).weights(at)
        weights = weights / np.diff(self.abscissae)[line]
        return line[:, :1] + np.arange(self.degree + 1), -np.diff(weights, prepend=0, append=0)

    @cached_property
    def _padded(self) -> Array:
        return np.concatenate(
            [[self.knots[0]] * self.degree, self.knots, [self.knots[-1]] * self.degree]
        )
