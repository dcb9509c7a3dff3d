"""Where a vessel may be, given where it has not been found: Bayes' rule on weighted points."""

import math

import numpy as np

from bolo_ros.model.arrays import Array, Complex

_POINTS = 600
_REACH_SIGMAS = 8.0
#: A cue can be wrong: this share of the probability is spread this many times wider than stated.
_TAIL_SHARE, _TAIL_SCALE = 0.05, 3.0

_RANKS = np.arange(_POINTS)
_RADII = _REACH_SIGMAS * _RANKS / _POINTS
_PATTERN = _RADII * np.exp(1j * math.pi * (3 - math.sqrt(5)) * _RANKS)  # a sunflower's seeds
_WEIGHTS = (_RADII + _RADII[1] / 4) * (
    (1 - _TAIL_SHARE) * np.exp(-(_RADII**2) / 2)
    + _TAIL_SHARE / _TAIL_SCALE**2 * np.exp(-((_RADII / _TAIL_SCALE) ** 2) / 2)
)


class ProbabilityMap:
    """Offsets, x + iy, from a vessel's estimated course. They spread as `sigma_m` is raised."""

    def __init__(self, sigma_m: float) -> None:
        self.sigma_m = sigma_m
        self._weights = _WEIGHTS / _WEIGHTS.sum()

    @property
    def offsets_m(self) -> Complex:
        """The points."""
        return self.sigma_m * _PATTERN

    @property
    def remaining(self) -> float:
        """The share of the prior that has not been ruled out."""
        return float(self._weights.sum())

    def update(self, likelihood: Array) -> None:
        """Weigh each point by the chance of having found nothing, were the vessel there."""
        self._weights = self._weights * likelihood

    def likeliest(self, count: int, radius_m: float) -> tuple[Complex, Array]:
        """Return the centres of the discs that hold most of the probability, and their shares."""
        points, weights, centres, shares = self.offsets_m, self._weights + 1e-300, [], []
        for _ in range(count):
            options = points[np.argsort(-weights, kind="stable")[:120]]
            depths = np.maximum(1 - (np.abs(options[:, None] - points) / radius_m) ** 2, 0)
            best = depths[np.argmax(depths @ weights)]
            shares.append(weights[best > 0].sum())
            centres.append(np.average(points, weights=best * weights))
            weights = np.where(best > 0, 1e-300, weights)
        return np.array(centres), np.array(shares) / sum(shares)
