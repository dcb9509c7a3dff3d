"""Where a vessel may be, given where it has not been found."""

import math

import numpy as np

from bolo_ros.model.arrays import Array, Value

_POINTS = 600
_REACH_SIGMAS = 8.0
#: A cue can be wrong: this share of the belief is spread this many times wider than stated.
_DOUBT_SHARE, _DOUBT_SCALE = 0.05, 3.0

_RANKS = np.arange(_POINTS)
_RADII = _REACH_SIGMAS * _RANKS / _POINTS
_PATTERN = _RADII * np.exp(1j * math.pi * (3 - math.sqrt(5)) * _RANKS)  # a sunflower's seeds
_WEIGHTS = (_RADII + _RADII[1] / 4) * (
    (1 - _DOUBT_SHARE) * np.exp(-(_RADII**2) / 2)
    + _DOUBT_SHARE / _DOUBT_SCALE**2 * np.exp(-((_RADII / _DOUBT_SCALE) ** 2) / 2)
)


class Whereabouts:
    """Weighted points, x + iy, around a position that is known to `sigma_m` per axis."""

    def __init__(self, centre: complex, sigma_m: float) -> None:
        self.sigma_m, self.points = sigma_m, centre + sigma_m * _PATTERN
        self._weights = _WEIGHTS / _WEIGHTS.sum()

    @property
    def remaining(self) -> float:
        """The share of the first belief that has not been ruled out."""
        return float(self._weights.sum())

    def discount(self, likelihood: Array) -> None:
        """Weigh each point by the chance of having found nothing, were the vessel there."""
        self._weights = self._weights * likelihood

    def likeliest(self, count: int, radius_m: float) -> tuple[Value, Array]:
        """Return the centres of the discs that hold most of the belief, and their shares of it."""
        weights, centres, shares = self._weights + 1e-300, [], []
        for _ in range(count):
            options = self.points[np.argsort(-weights, kind="stable")[:120]]
            depths = np.maximum(1 - (np.abs(options[:, None] - self.points) / radius_m) ** 2, 0)
            best = depths[np.argmax(depths @ weights)]
            shares.append(weights[best > 0].sum())
            centres.append(np.average(self.points, weights=best * weights))
            weights = np.where(best > 0, 1e-300, weights)
        return np.array(centres), np.array(shares) / sum(shares)
