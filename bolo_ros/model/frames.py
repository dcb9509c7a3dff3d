"""Rotations between the map, body and camera frames (REP 103: x forward, y left, z up)."""

from typing import TypeAlias, overload

import numpy as np

from bolo_ros.model.arrays import Array, Real, Vector

#: The columns of a rotation matrix: a frame's forward, left and up axes, written in the map.
Axes: TypeAlias = tuple[Vector, Vector, Vector]


@overload
def wrap(angle: Array) -> Array: ...
@overload
def wrap(angle: float) -> float: ...
def wrap(angle: Real) -> Real:
    """Return the same angle in [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def dot(a: Vector, b: Vector) -> Real:
    """Return the scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    """Return the vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def mix(scale_a: Real, a: Vector, scale_b: Real, b: Vector) -> Vector:
    """Return the linear combination of two vectors."""
    return (
        scale_a * a[0] + scale_b * b[0],
        scale_a * a[1] + scale_b * b[1],
        scale_a * a[2] + scale_b * b[2],
    )


def _turn(a: Vector, b: Vector, angle: Real) -> tuple[Vector, Vector]:
    """Turn two axes in their plane, from the first towards the second."""
    cos, sin = np.cos(angle), np.sin(angle)
    return mix(cos, a, sin, b), mix(-sin, a, cos, b)


def camera_axes(yaw: Real, roll: Real, pan: Real, tilt: Real) -> Axes:
    """Return the columns of map_R_camera = Rz(yaw) Rx(roll) Rz(pan) Ry(tilt)."""
    cos, sin = np.cos(yaw), np.sin(yaw)
    left, up = _turn((-sin, cos, 0.0), (0.0, 0.0, 1.0), roll)
    forward, left = _turn((cos, sin, 0.0), left, pan)
    up, forward = _turn(up, forward, tilt)
    return forward, left, up


def rotated(axes: Axes, turn_rad: Vector) -> Axes:
    """Return the axes turned by a rotation vector in the map, by Rodrigues' formula."""
    angle = np.sqrt(dot(turn_rad, turn_rad)) + 1e-100
    about = turn_rad[0] / angle, turn_rad[1] / angle, turn_rad[2] / angle
    sin, cos = np.sin(angle), np.cos(angle)
    forward, left = (
        mix(1.0, mix(cos, axis, sin, cross(about, axis)), dot(about, axis) * (1 - cos), about)
        for axis in axes[:2]
    )
    return forward, left, cross(forward, left)


def vector_of(lines: Array) -> Vector:
    """Return x, y and z of vectors of shape (3, ...)."""
    return lines[0], lines[1], lines[2]


def components(vectors: Array) -> Vector:
    """Return x, y and z of vectors of shape (..., 3)."""
    return vectors[..., 0], vectors[..., 1], vectors[..., 2]


def axes_of(matrix: Array) -> Axes:
    """Return the columns of rotation matrices of shape (..., 3, 3)."""
    forward, left, up = (
        (matrix[..., 0, i], matrix[..., 1, i], matrix[..., 2, i]) for i in range(3)
    )
    return forward, left, up


def matrix_of(axes: Axes) -> Array:
    """Return the rotation matrices, of shape (..., 3, 3), that have these columns."""
    entries = np.broadcast_arrays(*(axis[row] for row in range(3) for axis in axes))
    return np.stack(entries, axis=-1).reshape(*entries[0].shape, 3, 3)


def into(axes: Axes, vector: Vector) -> Vector:
    """Write a map vector in the frame that has these axes."""
    return dot(axes[0], vector), dot(axes[1], vector), dot(axes[2], vector)
