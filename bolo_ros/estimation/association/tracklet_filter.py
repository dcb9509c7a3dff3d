"""One extended Kalman filter for all that is being tracked, and for the camera's pose errors.

It predicts where the next detections will be. The estimates that users get come from the
local filter.
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.noise import Noise
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.camera import bearing, directions
from bolo_ros.model.frames import matrix_of, vector_of, wrap
from bolo_ros.model.measurement import corrected, derivatives
from bolo_ros.model.pose_errors import CameraPose, Drift, Velocity
from bolo_ros.model.process import WhiteAcceleration

#: The white acceleration that a gate allows for: a speed that changes by 1 m/s in a second, as
#: when a dinghy tacks. It is ten times the long-run mean of a vessel under way.
_INTENSITY_M2PS3 = 1.0
#: The sigma per axis of the velocity of a vessel that is seen for the first time: ten knots.
NEW_VELOCITY_MPS = 5.0
#: A new place's sigma, in ranges. A tighter one near the horizon would seem to measure the pitch.
_UNKNOWN_RANGES = 30.0
#: A ray that dips by fewer sigmas of its noise than this may never meet the sea.
_LEAST_DIP_SIGMAS = 2.0


class Frame(NamedTuple):
    """One picture: the camera's believed pose, and each detection's label and two angles."""

    t_s: float
    camera_m: Array
    pose: CameraPose
    labels: Indices
    angles_rad: Array


class Expected(NamedTuple):
    """The angles (n, 2) that each tracklet should have, and their Jacobian (n, 2, state)."""

    angles_rad: Array
    jacobian: Array

    def innovations_rad(self, measured_rad: Array) -> Array:
        """Return each detection's angles less each tracklet's (tracklets, detections, 2)."""
        return wrap(measured_rad - self.angles_rad[:, None])


class TrackletFilter:
    """The state is the pose errors in units of their sigmas, then each tracklet's x, y, vx and vy.

    Tracklets are in the frame in which the UAV believes that it flies. The errors of dead reckoning
    move that frame, so they are part of each tracklet's own motion, and not of the state.
    """

    def __init__(self, noise: Noise, height_m: float, wander_m2ps: float) -> None:
        self._errors = [e for e in noise.errors if not isinstance(e, Velocity | Drift)]
        drift_m2ps = sum(error.sigma**2 for error in noise.errors if isinstance(error, Drift))
        self.height_m, self.wander_m2ps = height_m, wander_m2ps + drift_m2ps
        self._sigmas_rad = np.array([noise.azimuth_sigma_rad, noise.elevation_sigma_rad])
        #: The error that each of the state's first entries is a component of.
        self._components = [error for error in self._errors for _ in range(error.size)]
        self.mean = np.zeros(len(self._components))
        self.covariance = np.diag([error.start_variance for error in self._components])

    @property
    def _places(self) -> Indices:
        """Where each tracklet's four numbers lie in the state."""
        return np.arange(len(self._components), len(self.mean)).reshape(-1, 4)

    def state_of(self, tracklet: int) -> tuple[Array, Array]:
        """Return one tracklet's mean and covariance."""
        own = self._places[tracklet]
        return self.mean[own], self.covariance[np.ix_(own, own)]

    def predict(self, gap_s: float) -> None:
        """Advance the state: x = F x, and P = F P F' + Q."""
        places, mean, covariance = self._places, self.mean, self.covariance
        for index, error in enumerate(self._components):
            if error.varies:
                decay, added = error.transition(abs(gap_s))
                mean[index] *= decay
                covariance[index] *= decay
                covariance[:, index] *= decay
                covariance[index, index] += added
        position, velocity = places[:, :2].ravel(), places[:, 2:].ravel()
        mean[position] += gap_s * mean[velocity]
        covariance[position] += gap_s * covariance[velocity]
        covariance[:, position] += gap_s * covariance[:, velocity]
        per_axis = _INTENSITY_M2PS3 * WhiteAcceleration().step(abs(gap_s))[1]
        per_axis[0, 0] += self.wander_m2ps * abs(gap_s)
        for axis in (places[:, 0::2], places[:, 1::2]):
            covariance[axis[:, :, None], axis[:, None, :]] += per_axis

    def expect(self, frame: Frame) -> Expected:
        """Return how each tracklet should appear in a frame."""
        places, errors = self._places, len(self._components)
        (x_m, y_m), camera_m = self.mean[places[:, :2]].T, frame.camera_m
        offset_m = x_m - camera_m[0], y_m - camera_m[1], self.height_m - camera_m[2] + 0 * x_m
        true = corrected(frame.pose, offset_m, self._errors, self._error_values())
        by_unknown = np.array(derivatives(true, true.offset_m, self._errors)).transpose(2, 0, 1)
        jacobian = np.zeros((len(places), 2, len(self.mean)))
        jacobian[..., :errors] = by_unknown[..., 3:]
        for axis in (0, 1):
            jacobian[np.arange(len(places)), :, places[:, axis]] = by_unknown[..., axis]
        return Expected(np.column_stack(bearing(true.axes, true.offset_m)), jacobian)

    def innovation_covariance(self, jacobian: Array) -> Array:
        """Return S = H P H' + R for the angles of these tracklets, jointly."""
        rows = jacobian.reshape(-1, len(self.mean))
        noise = np.diag(np.tile(self._sigmas_rad**2, len(jacobian)))
        return np.asarray(rows @ self.covariance @ rows.T + noise)

    def update(
        self, expected: Expected, tracklets: Indices, measured_rad: Array, sure: bool
    ) -> None:
        """Take one detection of each of these tracklets: x += K v, and P -= K S K'.

        Detections that are not `sure` move only their own tracklets (Schmidt, 1966), so that a
        false one cannot shift the whole scene.
        """
        jacobian = expected.jacobian[tracklets]
        innovations = wrap(measured_rad - expected.angles_rad[tracklets]).ravel()
        whiten = np.linalg.inv(np.linalg.cholesky(self.innovation_covariance(jacobian)))
        gain = whiten @ jacobian.reshape(-1, len(self.mean)) @ self.covariance
        own = np.arange(len(self.mean)) if sure else self._places[tracklets].ravel()
        self.mean[own] += gain[:, own].T @ (whiten @ innovations)
        self.covariance[own] -= gain[:, own].T @ gain
        self.covariance[:, own] = self.covariance[own].T

    def points_on_sea_m(self, frame: Frame, detections: Indices) -> Array:
        """Return where these detections' rays meet the sea, or NaN."""
        in_camera = directions(*frame.angles_rad[detections].T)
        believed = matrix_of(frame.pose.axes) @ in_camera
        true = corrected(frame.pose, vector_of(believed), self._errors, self._error_values())
        rays = (matrix_of(true.axes) @ in_camera.T[..., None])[..., 0].T
        camera_m = frame.camera_m[:, None] - (np.array(true.offset_m) - believed)
        below_m = self.height_m - camera_m[2]
        meets = rays[2] * np.sign(below_m) > _LEAST_DIP_SIGMAS * self._sigmas_rad[1]
        return np.asarray(camera_m + rays * below_m / np.where(meets, rays[2], np.nan))[:2].T

    def add(self, points_m: Array, camera_m: Array) -> None:
        """Add tracklets at these points. Their places are unknown until their first update."""
        ranges_m2 = ((points_m - camera_m[:2]) ** 2).sum(axis=1) + (
            self.height_m - camera_m[2]
        ) ** 2
        states, variances = np.zeros((2, len(points_m), 4))
        states[:, :2], variances[:, :2] = points_m, _UNKNOWN_RANGES**2 * ranges_m2[:, None]
        variances[:, 2:] = NEW_VELOCITY_MPS**2
        held = len(self.mean)
        grown = np.diag(np.append(np.zeros(held), variances))
        grown[:held, :held] = self.covariance
        self.mean, self.covariance = np.append(self.mean, states), grown

    def keep(self, tracklets: Mask) -> None:
        """Marginalize the other tracklets."""
        kept = np.append(np.arange(len(self._components)), self._places[tracklets])
        self.mean, self.covariance = self.mean[kept], self.covariance[kept][:, kept]

    def _error_values(self) -> list[Array]:
        values, first = list[Array](), 0
        for error in self._errors:
            values.append(error.sigma * self.mean[first : first + error.size])
            first += error.size
        return values
