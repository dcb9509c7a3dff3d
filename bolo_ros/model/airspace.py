"""Where a UAV may not be."""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.arrays import Array, Value


@dataclass(frozen=True)
class KeepOut:
    """A horizontal circle to stay outside of."""

    name: str
    centre_m: tuple[float, float]
    radius_m: float

    def clearance(self, x_m: Value, y_m: Value) -> Value:
        """Return the distance outside the circle, negative inside."""
        return np.hypot(x_m - self.centre_m[0], y_m - self.centre_m[1]) - self.radius_m


@dataclass(frozen=True, eq=False)
class Fence:
    """Moving half-planes, one for each neighbour: normal(t) . position <= offset(t).

    Normals have length 1 at the given times and are interpolated linearly between them, as the
    offsets are.
    """

    times_s: Array  # (samples,)
    normals: Array  # (neighbours, 2, samples)
    offsets_m: Array  # (neighbours, samples)

    def walls(self, t_s: Value) -> tuple[Array, Array, Array]:
        """Return the normals' x and y and the offsets, each of shape (neighbours, *t_s.shape)."""
        x, y, offsets = (
            np.array([np.interp(t_s, self.times_s, row) for row in rows])
            for rows in (self.normals[:, 0], self.normals[:, 1], self.offsets_m)
        )
        return x, y, offsets

    def clearance(self, t_s: Value, x_m: Value, y_m: Value) -> Value:
        """Return the distance inside the nearest half-plane, negative outside."""
        walls = zip(*self.walls(t_s), strict=True)
        return np.min([offset - x * x_m - y * y_m for x, y, offset in walls], axis=0)
