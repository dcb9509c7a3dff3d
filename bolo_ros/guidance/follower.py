"""Path following: the route's rate of turn, corrected by feedback on course and cross-track error.

It works on a batch of flights at once, in the odometry's frame, which never jumps.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.guidance.identification import (
    FlightModel,
    RollLag,
    RollOvershoot,
    SteadyWind,
    TurnGain,
)
from bolo_ros.guidance.route import EAST_MPS, NORTH_MPS, STEP_S, YAW_RATE, X, Y
from bolo_ros.model.airframe import State, lag_response, propagate, roll_change, yaw_rate
from bolo_ros.model.arrays import Array, Complex, Mask, Real
from bolo_ros.model.frames import wrap
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.scenario import Scenario, Uav

#: How far ahead of its route, or behind, a UAV is still matched to the nearest point.
MOST_SLIP_S = 1.5
#: The time in which the velocity's estimate follows the measured positions.
_VELOCITY_TIME_S = 0.5
#: The longest window over which a route's turns are smoothed, and its samples.
_SMOOTHING_S, _WINDOW = 1.0, np.linspace(-0.5, 0.5, 7)[:, None]
#: The longest time constant with which a command closes on the roll limit.
_EASING_S = 0.25
#: The steepest approach to the route.
_APPROACH_RAD = 1.0
#: After a longer gap in the odometry, nothing is learnt from the step.
_LONGEST_GAP_S = 0.55
#: A tracking error is remembered for this many turn times.
_ERROR_MEMORY_TURNS = 10.0


class Command(NamedTuple):
    """The angles to reach by the next step."""

    roll_rad: Real
    pan_rad: Real
    tilt_rad: Real


class Reference(NamedTuple):
    """A stretch of each flight's route."""

    #: A route's table, of shape (rows, steps, flights), and the step of its first column.
    table: Array
    first_step: int

    def at(self, t_s: Real, rows: list[int]) -> Array:
        """Return these rows at one time, or at times with the flights on their last axis."""
        _, steps, flights = self.table.shape
        column = np.minimum(np.maximum(t_s / STEP_S - self.first_step, 0), steps - 1.000001)
        before = np.floor(column).astype(int)
        flat, index = self.table.ravel(), before * flights + np.arange(flights)
        starts = steps * flights * np.array(rows)
        early, late = (flat.take(np.add.outer(starts, index + i)) for i in (0, flights))
        return early + (column - before) * (late - early)


class Follower:
    """Call `observe` with each step's state, and then `roll` if a command is wanted.

    It steers by the course over the sea and not by the yaw, so wind, sideslip and a wrong compass
    need no model, and a Dutch roll is not fed back.
    """

    def __init__(self, scenario: Scenario, uav: Uav, count: int) -> None:
        self._airframe = airframe = scenario.airframe_of(uav)
        self._gain, self._lag = TurnGain(airframe, count), RollLag(airframe, count)
        self._wind = SteadyWind(airframe, scenario.wind, count)
        self._overshoot = RollOvershoot(airframe, count)
        self._last: State | None = None
        self._command_rad: Array | None = None
        #: The velocity over the sea (2, flights).
        self.velocity_mps: Array = np.zeros((2, count))
        self._recent_error_m = np.zeros(count)
        #: The furthest that each flight has been from its route.
        self.largest_error_m = np.zeros(count)
        #: Whether each has lately moved at over half its airspeed through the air.
        self.flying: Mask = np.zeros(count, bool)
        self._refresh()

    def observe(self, state: State) -> None:
        """Learn from the step that led to this state, and update the velocity."""
        last, command_rad = self._last, self._command_rad
        self._last, self._command_rad = state, None
        self._before_rad = state.roll_rad if command_rad is None else command_rad
        self._overshoot.update(state, command_rad)
        gap_s = 0.0 if last is None else float(state.t_s[0] - last.t_s[0])
        through_air = self._airframe.speed_mps * _towards(state.yaw_rad)
        if last is None or not 0 < gap_s < _LONGEST_GAP_S:
            self.velocity_mps = through_air + self._wind.estimate()
            self._lag.restart()
            return
        measured = np.subtract(state[1:3], last[1:3]) / gap_s
        # Faster than twice the airspeed is a jump of the odometry.
        airspeeds = np.hypot(*(measured - self._wind_mps)) / self._airframe.speed_mps
        self.flying = (airspeeds > 0.5) & (airspeeds < 2)
        self._gain.update(last, state, gap_s, self.flying)
        self._wind.update(last, state, gap_s, self.flying)
        if command_rad is None:
            self._lag.restart()
        else:
            self._lag.update(last, state, gap_s, command_rad)
        self._refresh()
        # A complementary filter: the bank predicts the velocity, and the positions correct it.
        tan_roll = (np.tan(last.roll_rad) + np.tan(state.roll_rad)) / 2
        turn = gap_s * yaw_rate(tan_roll, self._airframe.speed_mps, self._turn_gain)
        before, halfway = (
            self._airframe.speed_mps * _towards(state.yaw_rad - back) for back in (turn, turn / 2)
        )
        midway = self.velocity_mps + halfway - before
        share = lag_response(_VELOCITY_TIME_S, gap_s) * self.flying
        self.velocity_mps = midway + share * (measured - midway) + through_air - halfway

    def roll(self, state: State, reference: Reference, slip_s: float = MOST_SLIP_S) -> Array:
        """Return the roll to command. With a `slip_s` of 0 it aims for where it should be now."""
        airframe, t_s = self._airframe, float(state.t_s[0])
        (ahead_m, left_m), route_mps = self._error(state, reference, t_s)
        nearest_s: Real = t_s
        if slip_s:
            nearest_s = t_s + np.clip(ahead_m / np.hypot(*route_mps), -slip_s, slip_s)
            (ahead_m, left_m), route_mps = self._error(state, reference, nearest_s)
        self._note(np.hypot(ahead_m, left_m))
        # The course error decays in `time_s`, and the cross-track error three times more slowly.
        rolling_s = 0.8 * airframe.max_roll_rad / airframe.max_roll_rate_radps
        time_s = max(0.6, rolling_s) + 1.25 * (self._lag_s + self._lag_sigma_s)
        speed_mps = np.hypot(*self.velocity_mps)
        approach = np.clip(left_m / (3 * time_s * speed_mps), -_APPROACH_RAD, _APPROACH_RAD)
        course, wanted = (np.arctan2(*each[::-1]) for each in (self.velocity_mps, route_mps))
        course_error = wrap(course - wanted + approach)
        feedback = -course_error / time_s * speed_mps / airframe.speed_mps
        # At another speed over the sea, the same bend takes another rate of turn.
        pace = np.clip(speed_mps / np.hypot(*route_mps), 0.7, 1.4) ** 2
        rate = pace * self._feedforward(reference, nearest_s) + feedback
        roll = np.arctan(rate / yaw_rate(1.0, airframe.speed_mps, self._turn_gain))
        # An autopilot's roll loop, which shows itself by its lag, overshoots its command, and
        # the more so after a step. So the command eases up to a limit that leaves room for that.
        limit_rad = airframe.max_roll_rad - (self._lag_s > 0) * self._overshoot.largest_rad
        before_rad = np.clip(self._before_rad, -limit_rad, limit_rad)
        easing = lag_response(np.minimum(self._lag_s, _EASING_S), STEP_S)
        low, high = (before_rad + easing * (end - before_rad) for end in (-limit_rad, limit_rad))
        roll = np.clip(roll, low, high)
        self._command_rad = roll
        return roll

    def predict(self, state: State) -> State:
        """Return the state one step on, under the latest command."""
        command_rad = state.roll_rad if self._command_rad is None else self._command_rad
        learnt = self._turn_gain, self._lag_s, self._wind_mps[0] + 1j * self._wind_mps[1]
        return fly_step(self._airframe, state, command_rad, *learnt)

    def model(self, index: int) -> FlightModel:
        """Return what one flight has learnt, rounded so that noise is no news."""
        east_mps, north_mps = self._wind_mps[:, index].round(1).tolist()
        sizes = self._turn_gain, self._gain_sigma, self._lag_s, self._lag_sigma_s
        gain, gain_sigma, lag_s, lag_sigma_s = (round(float(each[index]), 2) for each in sizes)
        error_m = round(float(self._recent_error_m[index]), 1)
        return FlightModel(gain, gain_sigma, lag_s, lag_sigma_s, (east_mps, north_mps), error_m)

    def save(self) -> dict[str, Any]:
        """Return what has been learnt, as plain data."""
        return {name: values.tolist() for name, values in self._learnt().items()}

    def restore(self, saved: dict[str, Any]) -> None:
        """Take back what `save` returned."""
        for name, values in self._learnt().items():
            values[:] = saved[name]
        self._refresh()

    def _learnt(self) -> dict[str, Array]:
        sums = {"gain": self._gain.sums, "lag": self._lag.sums, "wind": self._wind.sums}
        return {**sums, "recent_m": self._recent_error_m, "largest_m": self.largest_error_m}

    def _refresh(self) -> None:
        self._turn_gain, self._gain_sigma = self._gain.estimate()
        self._lag_s, self._lag_sigma_s = self._lag.estimate()
        self._wind_mps = self._wind.estimate()

    def _error(self, state: State, reference: Reference, t_s: Real) -> tuple[Array, Array]:
        """Return how far ahead of a point of the route it is and how far left, and its velocity."""
        x_m, y_m, *velocity = reference.at(t_s, [X, Y, EAST_MPS, NORTH_MPS])
        velocity_mps, east_m, north_m = np.array(velocity) + 1e-9, state.x_m - x_m, state.y_m - y_m
        cos, sin = velocity_mps / np.hypot(*velocity_mps)
        return np.array([east_m * cos + north_m * sin, north_m * cos - east_m * sin]), velocity_mps

    def _feedforward(self, reference: Reference, t_s: Real) -> Array:
        """Return the route's yaw rate, early by the lag: half as a preview, and half as a lead.

        A plan may rock the wings for each frame. An aircraft that lags cannot do that on time, so
        it is given the mean over a window.
        """
        if not self._lag_s.any():
            return reference.at(t_s + STEP_S, [YAW_RATE])[0]
        lag_s = STEP_S * (1 / lag_response(self._lag_s, STEP_S) - 1)
        window_s = np.minimum(6 * self._lag_s, _SMOOTHING_S)
        (rates,) = reference.at(t_s + STEP_S + lag_s / 2 + _WINDOW * window_s, [YAW_RATE])
        mean = (rates[:-1] + rates[1:]).mean(axis=0) / 2
        return mean + lag_s / 2 * (rates[-1] - rates[0]) / (window_s + 1e-9)

    def _note(self, error_m: Array) -> None:
        airframe = self._airframe
        memory_s = _ERROR_MEMORY_TURNS * airframe.turn_radius_m / airframe.speed_mps
        fading = math.exp(-STEP_S / memory_s)
        np.maximum(fading * self._recent_error_m, error_m, out=self._recent_error_m)
        np.maximum(self.largest_error_m, error_m, out=self.largest_error_m)


def _towards(angle_rad: Array) -> Array:
    return np.array([np.cos(angle_rad), np.sin(angle_rad)])


def fly_step(
    airframe: Airframe,
    state: State,
    command_rad: Real,
    turn_gain: Real,
    lag_s: Real,
    wind_mps: complex | Complex,
) -> State:
    """Return the state one step on, for an aircraft with this gain and lag. The gimbal stays."""
    wanted_rad = np.clip(command_rad, -airframe.max_roll_rad, airframe.max_roll_rad)
    change_rad = roll_change(
        wanted_rad - state.roll_rad, lag_s, airframe.max_roll_rate_radps, STEP_S
    )
    rolls_rad = np.array([state.roll_rad, state.roll_rad + change_rad])
    speed_mps = airframe.speed_mps
    rates = yaw_rate(np.tan(rolls_rad), speed_mps, turn_gain).T
    points, yaws = propagate(state.position, state.yaw_rad, rates, STEP_S, speed_mps, wind_mps)
    moved = points[..., 0].real, points[..., 0].imag, state.z_m, yaws[..., 0], rolls_rad[1]
    return State(state.t_s + STEP_S, *moved, state.pan_rad, state.tilt_rad)
