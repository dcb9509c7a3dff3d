"""A camera's pose as odometry and a gimbal give it, and the pose between two samples."""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.frames import camera_axes, matrix_of, wrap

#: A rate is a difference over this time, which ends at the instant that it is for.
INSTANT_S = 1e-4


class Pose(NamedTuple):
    """One pose, or many if the fields have leading axes. The quaternion is x, y, z, w."""

    position_m: Array
    quaternion: Array
    pan_rad: Real
    tilt_rad: Real

    def map_R_camera(self) -> Array:
        """Return map_R_body Rz(pan) Ry(tilt), of shape (..., 3, 3)."""
        body_R_camera = matrix_of(camera_axes(0.0, 0.0, self.pan_rad, self.tilt_rad))
        return rotation_of(self.quaternion) @ body_R_camera


def rotation_of(quaternion: Array) -> Array:
    """Return the rotation matrices of quaternions (..., 4), which need not have unit length."""
    x, y, z, w = (quaternion[..., i] for i in range(4))
    two = 2 / (x * x + y * y + z * z + w * w)
    forward = 1 - two * (y * y + z * z), two * (x * y + z * w), two * (x * z - y * w)
    left = two * (x * y - z * w), 1 - two * (x * x + z * z), two * (y * z + x * w)
    up = two * (x * z + y * w), two * (y * z - x * w), 1 - two * (x * x + y * y)
    return matrix_of((forward, left, up))


def quaternion_of(vector_rad: Array) -> Array:
    """Return the quaternions of rotation vectors (..., 3)."""
    half = np.linalg.norm(vector_rad, axis=-1, keepdims=True) / 2
    return np.concatenate([vector_rad * np.sinc(half / np.pi) / 2, np.cos(half)], -1)


def exponential(vector_rad: Array) -> Array:
    """Return the rotation matrices Exp(v) of rotation vectors (..., 3)."""
    return rotation_of(quaternion_of(vector_rad))


def turned(quaternion: Array, turn_rad: Array) -> Array:
    """Return the quaternions of Exp(turn) R: attitudes turned about the map's axes."""
    a, b, c, d = quaternion_of(turn_rad).T
    x, y, z, w = quaternion.T
    vector = (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
    )
    return np.array([*vector, d * w - a * x - b * y - c * z]).T


def yaw_and_roll(quaternion: Array) -> tuple[Array, Array]:
    """Return the first and last angle of Rz(yaw) Ry(pitch) Rx(roll)."""
    x, y, z, w = quaternion.T
    yaw = np.arctan2(2 * (x * y + z * w), w * w + x * x - y * y - z * z)
    return yaw, np.arctan2(2 * (y * z + x * w), w * w - x * x - y * y + z * z)


def camera_rates(
    early_m: Array, early_R: Array, late_m: Array, late_R: Array, span_s: Real
) -> tuple[Array, Array]:
    """Return the mean velocity and angular velocity, in the map, between two poses."""
    turn = late_R @ np.swapaxes(early_R, -1, -2)
    sines = (turn[..., [2, 0, 1], [1, 2, 0]] - turn[..., [1, 2, 0], [2, 0, 1]]) / 2
    cosine = (np.trace(turn, axis1=-2, axis2=-1) - 1) / 2
    angle = np.arctan2(np.linalg.norm(sines, axis=-1), cosine)
    per_s = 1 / np.asarray(span_s)[..., None]
    return (late_m - early_m) * per_s, sines / np.sinc(angle / np.pi)[..., None] * per_s


def pose_of(state: State[Real]) -> Pose:
    """Return the pose of a UAV whose attitude is Rz(yaw) Rx(roll)."""
    cos_yaw, sin_yaw = np.cos(state.yaw_rad / 2), np.sin(state.yaw_rad / 2)
    cos_roll, sin_roll = np.cos(state.roll_rad / 2), np.sin(state.roll_rad / 2)
    parts = cos_yaw * sin_roll, sin_yaw * sin_roll, sin_yaw * cos_roll, cos_yaw * cos_roll
    position = np.stack(np.broadcast_arrays(state.x_m, state.y_m, state.z_m), axis=-1)
    return Pose(position, np.stack(parts, axis=-1), state.pan_rad, state.tilt_rad)


def between_angles(before: Real, after: Real, fraction: Real) -> Real:
    """Return the angle a fraction of the shorter way from one angle to another."""
    return before + fraction * wrap(after - before)


def interpolate(before: Pose, after: Pose, fraction: Real) -> Pose:
    """Return the pose a fraction of the way between two with unit quaternions.

    Position, pan and tilt are linear, and attitude is the slerp of Shoemake (1985).
    """
    share = np.asarray(fraction, float)[..., None]
    cos = np.sum(before.quaternion * after.quaternion, axis=-1, keepdims=True)
    half_turns = np.arccos(np.minimum(np.abs(cos), 1.0)) / np.pi
    first, second = (s * np.sinc(s * half_turns) / np.sinc(half_turns) for s in (1 - share, share))
    return Pose(
        before.position_m + share * (after.position_m - before.position_m),
        first * before.quaternion + np.where(cos < 0, -second, second) * after.quaternion,
        between_angles(before.pan_rad, after.pan_rad, fraction),
        between_angles(before.tilt_rad, after.tilt_rad, fraction),
    )
