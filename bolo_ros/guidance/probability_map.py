"""Where a vessel may be, given where it has not been found: Bayes' rule on weighted points."""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array

#: The least chance that a look which should find a vessel does not, as poses are not exact.
MISSED = 0.1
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


class Places(NamedTuple):
    """Where some vessels may be. Each array runs over the places along its last axis."""

    points_m: Array
    chances: Array
    #: Of the zone that would lie round each, or 0.
    radii_m: Array
    #: 1 for the places of a vessel that is being searched for, and otherwise 0.
    sought: Array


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

    def likeliest(self, radius_m: float) -> Array:
        """Return the centre of the disc that holds most of the probability."""
        points_m, weights = self.offsets_m, self.weights + 1e-300
        options_m = points_m[:, np.argsort(-weights, kind="stable")[:300:3], None]
        squares = np.square(options_m - points_m[:, None]).sum(axis=0)
        depths = np.maximum(1 - squares / radius_m**2, 0)
        return np.average(points_m, axis=1, weights=depths[np.argmax(depths @ weights)] * weights)
