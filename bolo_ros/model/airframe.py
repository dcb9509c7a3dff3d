"""Bank-to-turn flight at constant airspeed and height."""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Value, Vector
from bolo_ros.model.frames import Axes, camera_axes

GRAVITY_MPS2 = 9.80665


class State(NamedTuple):
    """A UAV and its camera at one instant, or at many if the fields are arrays."""

    t_s: Value
    x_m: Value
    y_m: Value
    z_m: Value
    yaw_rad: Value
    roll_rad: Value
    pan_rad: Value
    tilt_rad: Value

    @property
    def position(self) -> Value:
        """The horizontal position as x + iy."""
        return self.x_m + 1j * self.y_m

    def axes(self) -> Axes:
        """Return the columns of map_R_camera."""
        return camera_axes(self.yaw_rad, self.roll_rad, self.pan_rad, self.tilt_rad)

    def offset_to(self, x_m: Value, y_m: Value) -> Vector:
        """Return the vector from the camera to a point at sea level."""
        return x_m - self.x_m, y_m - self.y_m, -self.z_m

    def at(self, index: Value) -> "State":
        """Index every field."""
        return State(*(field[index] for field in self))


def yaw_rate(tan_roll: Value, speed_mps: Value, turn_gain: Value = 1.0) -> Value:
    """Return -gain (g / V) tan(roll): positive roll is right wing down, and turns clockwise.

    The paper's coordinated turn (1) has a gain of 1. An aircraft that slips has less.
    """
    return -GRAVITY_MPS2 * turn_gain / speed_mps * tan_roll


def roll_response(lag_s: float, step_s: float) -> float:
    """Return the share of a roll error that a first-order lag closes in one step."""
    return float(-np.expm1(-step_s / lag_s)) if lag_s > 0 else 1.0


def ground_velocity(yaw: Value, speed_mps: Value, wind_mps: Value) -> tuple[Value, Value]:
    """Return the velocity over the sea: airspeed along the heading, plus the wind (x, y)."""
    return speed_mps * np.cos(yaw) + wind_mps[0], speed_mps * np.sin(yaw) + wind_mps[1]


def turn_radius(speed_mps: Value, roll_rad: Value) -> Value:
    """Return the radius of a steady turn in still air."""
    return speed_mps**2 / (GRAVITY_MPS2 * np.tan(roll_rad))


def distance_to_reach(east_m: Value, north_m: Value, yaw: Value, radius_m: Value) -> Value:
    """Return the length of the shortest turn-then-straight path to a point at this offset.

    A point inside one turning circle is reached by going round the other way.
    """
    ahead = east_m * np.cos(yaw) + north_m * np.sin(yaw)
    beside = np.abs(north_m * np.cos(yaw) - east_m * np.sin(yaw))
    inside = ahead**2 + (beside - radius_m) ** 2 < radius_m**2
    from_centre = np.where(inside, -beside, beside) - radius_m
    straight = np.sqrt(np.maximum(ahead**2 + from_centre**2 - radius_m**2, 0.0))
    turn = np.arctan2(from_centre, ahead) + np.arctan2(radius_m, straight)
    return radius_m * ((turn + 1e-9) % (2 * np.pi)) + straight
