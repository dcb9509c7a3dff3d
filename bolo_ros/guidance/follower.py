"""Path following: the planned roll, corrected by feedback. It works on one UAV or on a batch."""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State, ground_velocity, roll_response, yaw_rate
from bolo_ros.model.arrays import Value
from bolo_ros.model.frames import wrap
from bolo_ros.scenario.airframe import Airframe

_DRIFT_MEMORY_S = 0.7
_STEEPEST_CRAB_RAD = 1.0


class Command(NamedTuple):
    """The angles to reach by the next step."""

    roll_rad: Value
    pan_rad: Value
    tilt_rad: Value


class Follower:
    """Turns the cross-track error into a heading, and the heading error into a roll.

    Whatever moves the UAV other than airspeed and the known wind (gusts, sideslip, a wrong
    forecast) is measured from successive positions and crabbed against.
    """

    def __init__(self, airframe: Airframe, wind_mps: tuple[float, float]) -> None:
        self._airframe, self._wind_mps = airframe, wind_mps
        roll_in_s = airframe.max_roll_rad / airframe.max_roll_rate_radps
        self._heading_time_s = max(0.6, 0.8 * roll_in_s) + airframe.roll_lag_s
        self._last: State | None = None
        self._drift_mps: Value = 0j

    def command(self, state: State, now: State, ahead: State) -> Command:
        """Return the command, given the route's state now and one step ahead."""
        airframe, speed = self._airframe, self._airframe.speed_mps
        self._measure_drift(state)
        error = state.position - now.position
        closing = error / (3 * self._heading_time_s) + self._drift_mps
        crab = -(closing * np.exp(-1j * now.yaw_rad)).imag / speed
        crab = np.clip(crab, -_STEEPEST_CRAB_RAD, _STEEPEST_CRAB_RAD)
        turn = wrap(now.yaw_rad + crab - state.yaw_rad) / self._heading_time_s
        roll = np.arctan(np.tan(ahead.roll_rad) + turn / yaw_rate(1.0, speed))
        lead = (1 / roll_response(airframe.roll_lag_s, STEP_S) - 1) * (
            ahead.roll_rad - now.roll_rad
        )
        roll = np.clip(roll + lead, -airframe.max_roll_rad, airframe.max_roll_rad)
        return Command(roll, ahead.pan_rad, ahead.tilt_rad)

    def _measure_drift(self, state: State) -> None:
        last, self._last = self._last, state
        elapsed_s = 0.0 if last is None else float(np.max(state.t_s - last.t_s))
        if last is None or elapsed_s <= 0:
            return
        yaw = last.yaw_rad + wrap(state.yaw_rad - last.yaw_rad) / 2
        east, north = ground_velocity(yaw, self._airframe.speed_mps, self._wind_mps)
        moved = (state.position - last.position) / elapsed_s
        share = -math.expm1(-elapsed_s / _DRIFT_MEMORY_S)
        self._drift_mps = self._drift_mps + share * (moved - (east + 1j * north) - self._drift_mps)
