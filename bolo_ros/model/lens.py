"""From pixels to bearings, through the calibration in a sensor_msgs/CameraInfo."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from bolo_ros.model.arrays import Array, Complex, Real
from bolo_ros.model.camera import bearing
from bolo_ros.model.errors import InputError

#: The camera's forward, left and up axes in its optical frame: x right, y down, z forward.
_CAMERA_AXES = (0.0, 0.0, 1.0), (-1.0, 0.0, 0.0), (0.0, -1.0, 0.0)
#: The most coefficients that each distortion model has.
_MODELS = {"": 0, "plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
_ITERATIONS, _NUDGE, _TOLERANCE = 30, 1e-7, 1e-10


class Lens:
    """A calibrated camera. Pixels count from the centre of the image's top left pixel.

    `info` has the fields of sensor_msgs/CameraInfo. Pixels of a raw image go through its K and D,
    and those of a `rectified` one through its P and R.
    """

    def __init__(self, info: Any, rectified: bool = False) -> None:
        name = "p" if rectified else "k"
        matrix = np.reshape(getattr(info, name), (3, -1))[:, :3].astype(float)
        if not (np.isfinite(matrix).all() and min(matrix[0, 0], matrix[1, 1]) > 0):
            raise InputError(f"camera_info: {name} has no focal length; calibrate the camera")
        self._focal, self._skew, self._centre = matrix.diagonal()[:2], matrix[0, 1], matrix[:2, 2]
        turned = rectified and np.any(info.r)
        self._image_R_optical = np.reshape(info.r, (3, 3)) if turned else np.eye(3)
        self._binning = np.maximum([info.binning_x, info.binning_y], 1)
        self._corner = np.array([info.roi.x_offset, info.roi.y_offset])
        self._size = np.array([info.roi.width or info.width, info.roi.height or info.height])
        model = "" if rectified else info.distortion_model
        coefficients = np.trim_zeros(np.array([] if rectified else info.d, float), "b")
        if model not in _MODELS:
            known = ", ".join(filter(None, _MODELS))
            raise InputError(f"camera_info: distortion_model {model!r} is not one of {known}")
        if len(coefficients) > _MODELS[model] or not np.isfinite(coefficients).all():
            raise InputError(f"camera_info: d does not fit the distortion_model {model!r}")
        self._fisheye = model == "equidistant"
        self._coefficients = np.pad(coefficients, (0, 8 - len(coefficients)))

    def bearings(self, pixels: ArrayLike, zoom: Real = 1.0) -> tuple[Array, Array]:
        """Return the azimuth and elevation of pixels (n, 2). `zoom` multiplies the focal length.

        They are NaN for a pixel outside the image, or one that no ray reaches.
        """
        unbinned = (np.reshape(pixels, (-1, 2)) + 0.5) * self._binning - 0.5
        inside = (unbinned >= -0.5) & ((unbinned <= self._size) | (self._size == 0))
        u, v = (np.where(inside, unbinned, np.nan) + self._corner - self._centre).T / zoom
        down = v / self._focal[1]
        with np.errstate(all="ignore"):
            point = self._undistort((u - self._skew * down) / self._focal[0] + 1j * down)
        forward = np.ones(len(point))
        if self._fisheye:  # The point's distance from the centre is its angle from the axis.
            point, forward = point * np.sinc(abs(point) / np.pi), np.cos(abs(point))
        x, y, z = self._image_R_optical.T @ np.array([point.real, point.imag, forward])
        return bearing(_CAMERA_AXES, (x, y, z))

    def _distort(self, point: Complex) -> Complex:
        """Return where the lens moves x + iy, by Brown and Conrady or by Kannala and Brandt."""
        squared = abs(point) ** 2
        if self._fisheye:
            return point * polyval(squared, [1, *self._coefficients[:4]])
        k1, k2, p1, p2, k3, k4, k5, k6 = self._coefficients
        radial = polyval(squared, [1, k1, k2, k3]) / polyval(squared, [1, k4, k5, k6])
        return radial * point + 2 * squared * complex(p2, p1) + point**2 * complex(p2, -p1)

    def _undistort(self, seen: Complex) -> Complex:
        """Invert the distortion by Newton's method, on the side of its fold that holds the axis."""
        point = seen / np.maximum(2 * abs(seen), 1)
        for _ in range(_ITERATIONS):
            image = self._distort(point)
            error = seen - image
            if not (abs(error) > _TOLERANCE).any():
                break
            by_x, by_y = ((self._distort(point + _NUDGE * way) - image) / _NUDGE for way in (1, 1j))
            area = _cross(by_x, by_y)
            step = (_cross(error, by_y) + 1j * _cross(by_x, error)) / area
            point = np.where(area > 0, point + step / np.maximum(4 * abs(step), 1), np.nan)
        return np.where(abs(error) <= _TOLERANCE, point, np.nan)


def _cross(a: Complex, b: Complex) -> Array:
    return (a.conjugate() * b).imag
