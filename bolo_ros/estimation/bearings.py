"""What a filter is given."""

from typing import Any, NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Mask


class Bearings(NamedTuple):
    """A batch of bearings, each with the pose at its stamp.

    `objects` index the priors. An elevation of NaN means azimuth only. The camera's velocity and
    angular velocity are in the map, and only a stamp's delay needs them.
    """

    t_s: Array
    objects: Indices
    camera_m: Array
    map_R_camera: Array
    azimuth_rad: Array
    elevation_rad: Array
    velocity_mps: Array | None = None
    angular_velocity_radps: Array | None = None

    def at(self, index: Indices | Mask | slice) -> "Bearings":
        """Index every field."""
        fields: list[Any] = [None if field is None else field[index] for field in self]
        return Bearings(*fields)

    def table(self) -> Array:
        """Return the bearings as the rows of one matrix, with the columns named below."""
        table = np.zeros((len(self.t_s), COLUMNS))
        table[:, STAMP], table[:, OBJECT] = self.t_s, self.objects
        table[:, CAMERA], table[:, ROTATION] = self.camera_m, np.reshape(self.map_R_camera, (-1, 9))
        table[:, AZIMUTH], table[:, ELEVATION] = self.azimuth_rad, self.elevation_rad
        for columns, rate in zip((VELOCITY, ANGULAR_VELOCITY), self[-2:], strict=True):
            if rate is not None:
                table[:, columns] = rate
        return table

    @classmethod
    def of_table(cls, table: Array) -> "Bearings":
        """Return the bearings in such a matrix."""
        stamps = table[:, STAMP], table[:, OBJECT].astype(np.intp)
        pose = table[:, CAMERA], table[:, ROTATION].reshape(-1, 3, 3)
        angles = table[:, AZIMUTH], table[:, ELEVATION]
        return cls(*stamps, *pose, *angles, table[:, VELOCITY], table[:, ANGULAR_VELOCITY])


STAMP, OBJECT, CAMERA, ROTATION, AZIMUTH, ELEVATION = 0, 1, slice(2, 5), slice(5, 14), 14, 15
VELOCITY, ANGULAR_VELOCITY, COLUMNS = slice(16, 19), slice(19, 22), 22
