"""An autopilot's frames (north-east-down, forward-right-down), and ROS's (ENU, FLU)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bolo_ros.model.arrays import Array


class NedState(NamedTuple):
    """A vehicle's motion as MAVLink gives it."""

    position_m: Array
    velocity_mps: Array
    #: Roll, pitch (nose up) and heading (clockwise from north).
    angles_rad: Array
    #: About the forward, right and down axes.
    rates_radps: Array


class BodyMotion(NamedTuple):
    """A vehicle's motion as nav_msgs/Odometry gives it: the twist is in the body frame."""

    stamp_ns: int
    position_m: Array
    #: x, y, z, w; turns body vectors into the map.
    quaternion: Array
    velocity_mps: Array
    rates_radps: Array


def swap_axes(vector: Array) -> Array:
    """Turn a NED vector into ENU, or back."""
    return np.array([vector[1], vector[0], -vector[2]])


def swap_heading(angle_rad: float) -> float:
    """Turn a heading from north into a yaw from east, or back."""
    return math.pi / 2 - angle_rad


def angles_of(w: float, x: float, y: float, z: float) -> Array:
    """Return the roll, pitch and heading of MAVLink's quaternion, or NaN if it is no rotation."""
    if not 0.5 < (squared := w * w + x * x + y * y + z * z) < 2:
        return np.full(3, math.nan)
    roll = math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    pitch = math.asin(min(max(2 * (w * y - x * z) / squared, -1.0), 1.0))
    return np.array([roll, pitch, math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)])


def motion_of(stamp_ns: int, state: NedState) -> BodyMotion:
    """Return the same motion in ROS's frames. Roll keeps its sign, and pitch changes it."""
    roll, pitch, heading = state.angles_rad
    map_R_body = Rotation.from_euler("ZYX", [swap_heading(heading), -pitch, roll])
    velocity_mps = swap_axes(state.velocity_mps) @ map_R_body.as_matrix()
    rates_radps = state.rates_radps * (1, -1, -1)
    position_m = swap_axes(state.position_m)
    return BodyMotion(stamp_ns, position_m, map_R_body.as_quat(), velocity_mps, rates_radps)
