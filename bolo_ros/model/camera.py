"""What a camera measures, and what a measurement tells about a position.

`offset` is always the object's position minus the camera's, in the map.
"""

import numpy as np

from bolo_ros.model.arrays import Array, Mask, Real, Vector
from bolo_ros.model.frames import Axes, into, mix

#: Keeps norms and their derivatives finite on the camera's z axis, where azimuth has no meaning.
_TINY_M2 = 1e-12


def bearing(axes: Axes, offset: Vector) -> tuple[Array, Array]:
    """Return azimuth = atan2(y, x) and elevation = atan2(z, hypot(x, y)) in the camera frame."""
    x, y, z = into(axes, offset)
    return np.arctan2(y, x), np.arctan2(z, np.sqrt(x * x + y * y + _TINY_M2))


def directions(azimuth: Array, elevation: Array) -> Array:
    """Return the unit vectors (3, ...) in the camera frame that have these bearings."""
    level = np.cos(elevation)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def bearing_gradients(axes: Axes, offset: Vector) -> tuple[Vector, Vector]:
    """Return the gradients of azimuth and of elevation with respect to the object's position."""
    forward, left, up = axes
    x, y, z = into(axes, offset)
    level_squared = x * x + y * y + _TINY_M2
    level, range_squared = np.sqrt(level_squared), level_squared + z * z
    azimuth = mix(-y / level_squared, forward, x / level_squared, left)
    outward = mix(x, forward, y, left)
    elevation = mix(-z / (level * range_squared), outward, level / range_squared, up)
    return azimuth, elevation


def information(axes: Axes, offset: Vector, sigma_rad: Real) -> Vector:
    """Return the xx, xy and yy entries of one frame's Fisher information, H'H / sigma^2."""
    (ax, ay, _), (ex, ey, _) = bearing_gradients(axes, offset)
    gain = 1 / sigma_rad**2
    return gain * (ax * ax + ex * ex), gain * (ax * ay + ex * ey), gain * (ay * ay + ey * ey)


def in_frame(azimuth: Real, elevation: Real, half_fov_rad: tuple[Real, Real]) -> Mask:
    """Tell whether a bearing lies within the hard edges of the frame."""
    return (np.abs(azimuth) <= half_fov_rad[0]) & (np.abs(elevation) <= half_fov_rad[1])


def frame_times(rate_hz: float, after_s: float, until_s: float) -> Array:
    """Return the exposure times k / rate that lie in (after, until]."""
    first, last = (int(t * rate_hz + 1e-6) for t in (after_s, until_s))
    return np.arange(first + 1, last + 1) / rate_hz
