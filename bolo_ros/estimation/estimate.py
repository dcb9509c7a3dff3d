"""What one UAV's filter gives back."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Real


class NavigationError(NamedTuple):
    """The believed pose less the true one, as far as the bearings show it.

    Subtract it to correct the pose. The covariances are horizontal.
    """

    shift_m: Array = np.zeros(3)
    shift_covariance_m2: Array = np.zeros((2, 2))
    velocity_mps: Array = np.zeros(2)
    velocity_covariance_m2ps2: Array = np.zeros((2, 2))
    turn_rad: Array = np.zeros(3)


class Estimate(NamedTuple):
    """Where one UAV sees each object at a time, and from how many bearings.

    Its frame is the map but for the UAV's heading error, which no bearing can show.
    """

    names: tuple[str, ...]
    means_m: Array
    covariances_m2: Array
    sightings: Indices
    t_s: float
    velocities_mps: Array
    velocity_covariances_m2ps2: Array
    #: The covariance (objects, 4, 4) of x, y, vx and vy, each less the UAV's corrected one.
    from_uav: Array
    navigation: NavigationError
    #: Each pose error's mean and standard deviation, in SI units, by its name.
    errors: Mapping[str, tuple[Array, Array]]
    #: The stamp of each object's latest bearing that counts, or NaN.
    last_seen_s: Array
    #: The intensity of the white acceleration with which each object is predicted.
    intensities_m2ps3: Array

    @classmethod
    def of_still(
        cls, names: tuple[str, ...], means_m: Array, covariances_m2: Array, sightings: Indices
    ) -> "Estimate":
        """Return the estimate of objects that lie still, by a UAV whose pose is exact."""
        from_uav = np.zeros((len(names), 4, 4))
        from_uav[:, :2, :2] = covariances_m2
        still = np.zeros((len(names), 2)), np.zeros((len(names), 2, 2))
        exact, never = (from_uav, NavigationError()), np.full(len(names), np.nan)
        seen = names, means_m, covariances_m2, sightings
        return cls(*seen, 0.0, *still, *exact, {}, never, np.zeros(len(names)))

    def from_uav_ahead_m2(self, ahead_s: Real) -> Array:
        """Return that of the positions later on (..., objects, 2, 2), given no more bearings."""
        span_s, joint = np.asarray(ahead_s)[..., None, None, None], self.from_uav
        cross = joint[:, :2, 2:] + joint[:, 2:, :2]
        straight = joint[:, :2, :2] + span_s * (cross + span_s * joint[:, 2:, 2:])
        manoeuvres = self.intensities_m2ps3[:, None, None] * np.maximum(span_s, 0.0) ** 3 / 3
        return np.asarray(straight + manoeuvres * np.eye(2))
