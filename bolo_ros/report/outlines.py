"""The outlines that reports and RViz both draw. Points are x + iy, and each outline is closed."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.health.consistency import ELLIPSE_95
from bolo_ros.model.arrays import Array, Complex

#: A view that reaches the horizon is cut off at this many times the camera's height.
_REACH_HEIGHTS = 8.0
_POINTS_PER_EDGE = 8


def circle(centre_m: Array | Sequence[float], radius_m: float, sides: int = 72) -> Complex:
    """Return a circle about a point (x, y)."""
    turns = np.arange(sides + 1) / sides
    return np.asarray(complex(*centre_m) + radius_m * np.exp(2j * np.pi * turns), complex)


def semi_axes(covariance_m2: Array) -> tuple[Complex, Complex]:
    """Return the longer and the shorter semi-axis of the 95% ellipses of (..., 2, 2)."""
    variances, directions = np.linalg.eigh(covariance_m2)
    axes = np.sqrt(ELLIPSE_95 * np.maximum(variances, 0)) * (np.array([1, 1j]) @ directions)
    return axes[..., 1], axes[..., 0]


def ellipse(mean_m: Array, covariance_m2: Array, sides: int = 40) -> Complex:
    """Return the 95% ellipses (..., sides + 1) of means (..., 2) and covariances (..., 2, 2)."""
    unit, (longer, shorter) = circle((0, 0), 1.0, sides), semi_axes(covariance_m2)
    centre = np.asarray(mean_m) @ np.array([1, 1j])
    return centre[..., None] + longer[..., None] * unit.real + shorter[..., None] * unit.imag


def footprint(position_m: Array, map_R_camera: Array, half_fov_rad: tuple[float, float]) -> Complex:
    """Return where the frame's edge meets the sea, for positions (..., 3) and (..., 3, 3).

    The frame is a rectangle in azimuth and elevation, so its upper and lower edges are curved.
    """
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])
    edge = np.interp(np.linspace(0, 4, 4 * _POINTS_PER_EDGE + 1), np.arange(5), corners)
    azimuth, elevation = edge.real * half_fov_rad[0], edge.imag * half_fov_rad[1]
    level = np.cos(elevation)
    rays = map_R_camera @ [level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
    outward, down = rays[..., 0, :] + 1j * rays[..., 1, :], -rays[..., 2, :]
    x_m, y_m, z_m = (np.asarray(position_m)[..., i, None] for i in range(3))
    return x_m + 1j * y_m + z_m * outward / np.maximum(down, abs(outward) / _REACH_HEIGHTS + 1e-12)
