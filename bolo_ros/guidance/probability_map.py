"""Where a vessel may be, given where it has not been found: Bayes' rule on weighted points."""

import math

import numpy as np

from bolo_ros.model.arrays import Array

_POINTS, _REACH_SIGMAS = 1200, 8.0
#: A cue can be wrong: this share of the probability is spread this many times wider than stated.
_TAIL_SHARE, _TAIL_SCALE = 0.05, 3.0

_RADII = _REACH_SIGMAS * np.arange(_POINTS) / _POINTS
_ANGLES = math.pi * (3 - math.sqrt(5)) * np.arange(_POINTS)  # those of a sunflower's seeds
_PATTERN = _RADII * np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_WEIGHTS = (_RADII + _RADII[1] / 4) * (
    (1 - _TAIL_SHARE) * np.exp(-(_RADII**2) / 2)
    + _TAIL_SHARE / _TAIL_SCALE**2 * np.exp(-((_RADII / _TAIL_SCALE) ** 2) / 2)
)


class ProbabilityMap:
    """Offsets (2, points) from a vessel's estimated course. They spread as `sigma_m` is raised."""

    def __init__(self, sigma_m: float) -> None:
        self.sigma_m = sigma_m
        #: Each point's probability at first, times the chance of having found nothing there.
        self.weights = _WEIGHTS / _WEIGHTS.sum()

    @property
    def offsets_m(self) -> Array:
        """The points."""
        return self.sigma_m * _PATTERN

    def likeliest(self, count: int, radius_m: float) -> tuple[Array, Array]:
        """Return the centres (count, 2) and the shares of the discs that hold most probability."""
        points_m, weights, centres, shares = self.offsets_m, self.weights + 1e-300, [], []
        for _ in range(count):
            options_m = points_m[:, np.argsort(-weights, kind="stable")[:300:3], None]
            depths = 1 - np.square(options_m - points_m[:, None]).sum(axis=0) / radius_m**2
            best = np.maximum(depths[np.argmax(np.maximum(depths, 0) @ weights)], 0)
            shares.append(weights[best > 0].sum())
            centres.append(np.average(points_m, axis=1, weights=best * weights))
            weights = np.where(best > 0, 1e-300, weights)
        return np.array(centres), np.array(shares) / sum(shares)
