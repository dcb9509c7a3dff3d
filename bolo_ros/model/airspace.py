"""Where a UAV may not be."""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.arrays import Array, Real


@dataclass(frozen=True)
class KeepOut:
    """A horizontal circle to stay outside of. Its centre and radius hold at mission time 0."""

    name: str
    centre_m: tuple[float, float]
    radius_m: float
    velocity_mps: tuple[float, float] = (0.0, 0.0)
    growth_mps: float = 0.0

    def at(self, t_s: Real) -> tuple[Real, Real, Real]:
        """Return the centre's x and y, and the radius, at a mission time."""
        (x_m, y_m), (east_mps, north_mps) = self.centre_m, self.velocity_mps
        return x_m + east_mps * t_s, y_m + north_mps * t_s, self.radius_m + self.growth_mps * t_s

    def clearance(self, x_m: Real, y_m: Real, t_s: Real = 0.0) -> Array:
        """Return the distance outside the circle, negative inside."""
        centre_x, centre_y, radius_m = self.at(t_s)
        return np.subtract(np.hypot(x_m - centre_x, y_m - centre_y), radius_m)


@dataclass(frozen=True, eq=False)
class Fence:
    """Moving half-planes, one for each neighbour: normal(t) . position <= offset(t).

    Normals have length 1 at the given times and are interpolated linearly between them, as the
    offsets are.
    """

    times_s: Array  # (samples,)
    normals: Array  # (neighbours, 2, samples)
    offsets_m: Array  # (neighbours, samples)

    def walls(self, t_s: Real) -> tuple[Array, Array, Array]:
        """Return the normals' x and y and the offsets, each of shape (neighbours, *t_s.shape)."""
        x, y, offsets = (
            np.array([np.interp(t_s, self.times_s, row) for row in rows])
            for rows in (self.normals[:, 0], self.normals[:, 1], self.offsets_m)
        )
        return x, y, offsets

    def clearance(self, t_s: Real, x_m: Real, y_m: Real) -> Array:
        """Return the distance inside the nearest half-plane, negative outside."""
        walls = zip(*self.walls(t_s), strict=True)
        return np.min([offset - x * x_m - y * y_m for x, y, offset in walls], axis=0)
