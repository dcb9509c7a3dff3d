"""What a filter is given, and what it gives back."""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Value


class Bearings(NamedTuple):
    """A batch of bearings, each with the pose at its stamp.

    `objects` index the priors. An elevation of NaN means azimuth only.
    """

    t_s: Array
    objects: Value
    camera_m: Array
    map_R_camera: Array
    azimuth_rad: Array
    elevation_rad: Array

    def at(self, index: Value) -> "Bearings":
        """Index every field."""
        return Bearings(*(field[index] for field in self))

    def table(self) -> Array:
        """Return the bearings as the rows of one matrix, with the columns named below."""
        table = np.empty((len(self.t_s), COLUMNS))
        table[:, STAMP], table[:, OBJECT] = self.t_s, self.objects
        table[:, CAMERA], table[:, ROTATION] = self.camera_m, np.reshape(self.map_R_camera, (-1, 9))
        table[:, AZIMUTH], table[:, ELEVATION] = self.azimuth_rad, self.elevation_rad
        return table


STAMP, OBJECT, CAMERA, ROTATION, AZIMUTH, ELEVATION = 0, 1, slice(2, 5), slice(5, 14), 14, 15
COLUMNS = 16


class Estimate(NamedTuple):
    """Where one UAV sees each object, in its own navigation's frame, and from how many bearings."""

    names: tuple[str, ...]
    means_m: Array
    covariances_m2: Array
    sightings: Value
