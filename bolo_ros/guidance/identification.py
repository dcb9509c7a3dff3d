"""Learns in flight how the aircraft answers its commands, and the wind that it meets.

Everything here works on a batch of flights at once, along the last axis. A live UAV is a batch
of one.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State, lag_response, roll_change, yaw_rate
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.frames import wrap
from bolo_ros.planning.margins import OVERSHOOT_SHARE
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.disturbances import Wind

#: How much of the time in which there was something to learn is remembered.
_MEMORY_S = 60.0
#: How far the stated gain may be off, as a share of it, and the stated lag.
_GAIN_PRIOR_SHARE, _LAG_PRIOR_S = 0.175, 0.3
#: Yaw rates are smoothed over this time, which hides the Dutch roll.
_SMOOTHING_S = 0.5
#: The least noise density of a yaw rate, and the least noise of a step's change of roll.
_YAW_NOISE_RAD2PS, _ROLL_NOISE_RAD = 1e-4, 1e-3
#: How many successive residuals of the roll count as one.
_CORRELATED_STEPS = 5
#: The lags that are tried, as multiples of a second or of the stated lag, whichever is longer.
_LAGS = np.array([*np.arange(13) * 0.05, 0.7, 0.8, 1.0, 1.3, 1.6, 2.0])
#: The dead times that are tried, each with these lags.
_DEAD_STEPS, _LAGS_AFTER_DEAD_S = (1, 2, 3, 4), (0.05, 0.1, 0.2, 0.3)
#: An autopilot's roll has settled this long after a command.
_SETTLING_S = 3.0
#: How far the stated wind may be off, and what sideslip adds to the gusts.
_WIND_PRIOR_MPS, _SLIP_MPS = 1.0, 1.0


class FlightModel(NamedTuple):
    """What one UAV has learnt so far."""

    turn_gain: float
    turn_gain_sigma: float
    roll_lag_s: float
    roll_lag_sigma_s: float
    #: The wind in the odometry's frame.
    wind_mps: tuple[float, float]
    #: The largest recent distance from the route.
    tracking_error_m: float


class TurnGain:
    """Recursive least squares of the measured yaw rate on that of a coordinated turn (1)."""

    def __init__(self, airframe: Airframe, count: int) -> None:
        self._airframe = airframe
        self._least_rate = 0.1 * abs(yaw_rate(math.tan(airframe.max_roll_rad), airframe.speed_mps))
        self._rates = np.zeros((2, count))
        #: Integrals over time of 1, model^2, model x measured and measured^2.
        self.sums = np.zeros((4, count))

    def update(self, before: State, now: State, gap_s: float, flying: Mask) -> None:
        """Take in one step."""
        tan_roll = (np.tan(before.roll_rad) + np.tan(now.roll_rad)) / 2
        rates = yaw_rate(tan_roll, self._airframe.speed_mps), wrap(now.yaw_rad - before.yaw_rad)
        latest = np.array([rates[0], rates[1] / gap_s]) * flying
        self._rates += lag_response(_SMOOTHING_S, gap_s) * (latest - self._rates)
        model, measured = self._rates
        terms = np.array([np.ones_like(model), model**2, model * measured, measured**2])
        self.sums += gap_s * (np.abs(model) > self._least_rate) * (terms - self.sums / _MEMORY_S)

    def estimate(self) -> tuple[Array, Array]:
        """Return the gain and its standard deviation, which grows with the residuals."""
        time_s, xx, xy, yy = self.sums
        residual = np.maximum(yy - xy**2 / (xx + 1e-12), 0) / (time_s + 1e-12)
        noise = _YAW_NOISE_RAD2PS + 2 * _SMOOTHING_S * residual
        stated = self._airframe.turn_gain
        prior = 1 / (_GAIN_PRIOR_SHARE * stated) ** 2
        information = prior + xx / noise
        gain = (prior * stated + xy / noise) / information
        return np.clip(gain, 0.3 * stated, 2 * stated), information**-0.5


class RollLag:
    """Multiple-model estimation: the commands drive one rate-limited lag for each candidate.

    The models never see the measured roll, so its noise does not bias the choice. Some begin with
    a dead time, as an autopilot's loop and its link do, and that counts towards the lag.
    """

    def __init__(self, airframe: Airframe, count: int) -> None:
        stated_s, self._rate_radps = airframe.roll_lag_s, airframe.max_roll_rate_radps
        plain = [(0, lag_s) for lag_s in np.union1d(_LAGS * max(stated_s, 1.0), [stated_s])]
        dead_steps, lags_s = np.transpose([*plain, *product(_DEAD_STEPS, _LAGS_AFTER_DEAD_S)])
        self._dead_steps, self._lags_s = dead_steps.astype(int), lags_s[:, None]
        self._totals_s = self._lags_s + STEP_S * dead_steps[:, None]
        self._prior = ((self._totals_s - stated_s) / max(_LAG_PRIOR_S, stated_s / 2)) ** 2
        #: Each model's roll, and the latest commands, newest first.
        self._history: tuple[Array, Array] | None = None
        #: The number of steps, and then each candidate's sum of squared residuals.
        self.sums = np.zeros((1 + len(lags_s), count))

    def restart(self) -> None:
        """Start the models afresh at the next step, as the commands were not known for a time."""
        self._history = None

    def update(self, before: State, now: State, gap_s: float, command_rad: Array) -> None:
        """Take in one step, which was flown under this command."""
        rolls, commands = self._history or (
            before.roll_rad,
            np.tile(before.roll_rad, (max(_DEAD_STEPS) + 1, 1)),
        )
        commands = np.vstack([command_rad, commands[:-1]])
        errors_rad = commands[self._dead_steps] - rolls
        changes = roll_change(errors_rad, self._lags_s, self._rate_radps, gap_s)
        self._history = rolls + changes, commands
        rolling = np.ptp(changes, axis=0) > _ROLL_NOISE_RAD
        self.sums *= 1 - rolling * gap_s / _MEMORY_S
        self.sums[0] += rolling
        self.sums[1:] += rolling * (now.roll_rad - before.roll_rad - changes) ** 2

    def estimate(self) -> tuple[Array, Array]:
        """Return the likeliest lag, and the posterior's RMS distance from it."""
        steps, squares = self.sums[0], self.sums[1:]
        noise = _ROLL_NOISE_RAD**2 + _CORRELATED_STEPS * squares.min(axis=0) / np.maximum(steps, 1)
        misfits = self._prior + squares / noise
        # The floor avoids underflow, which is slow.
        weights = np.exp(np.maximum(misfits.min(axis=0) - misfits, -80.0) / 2)
        best_s = self._totals_s[misfits.argmin(axis=0), 0]
        spread = (weights * (self._totals_s - best_s) ** 2).sum(axis=0) / weights.sum(axis=0)
        return best_s, np.sqrt(spread)


class RollOvershoot:
    """The most by which a steep roll has passed every command of the last few seconds."""

    def __init__(self, airframe: Airframe, count: int) -> None:
        self._limit_rad = airframe.max_roll_rad
        self._commands_rad = np.zeros((round(_SETTLING_S / STEP_S), count))
        self._next = 0
        self.largest_rad = np.full(count, OVERSHOOT_SHARE * self._limit_rad)

    def update(self, now: State, command_rad: Array | None) -> None:
        """Take in one step. Without a command, any roll may have been asked for."""
        self._next = (self._next + 1) % len(self._commands_rad)
        self._commands_rad[self._next] = np.inf if command_rad is None else np.abs(command_rad)
        asked_rad = np.maximum(self._commands_rad.max(axis=0), self._limit_rad / 2)
        beyond_rad = np.minimum(np.abs(now.roll_rad) - asked_rad, self._limit_rad / 4)
        np.maximum(self.largest_rad, beyond_rad, out=self.largest_rad)


class SteadyWind:
    """The mean of the velocity over the sea less that through the air, drawn to the stated wind."""

    def __init__(self, airframe: Airframe, wind: Wind, count: int) -> None:
        self._speed_mps, self._stated_mps = airframe.speed_mps, np.c_[[*wind.velocity_mps]]
        density = 2 * wind.gust_time_s * (wind.gust_sigma_mps**2 + _SLIP_MPS**2)
        self._prior_s = density / _WIND_PRIOR_MPS**2
        #: Integrals over time of 1, and of the surplus wind east and north.
        self.sums = np.zeros((3, count))

    def update(self, before: State, now: State, gap_s: float, flying: Mask) -> None:
        """Take in one step."""
        yaw = before.yaw_rad + wrap(now.yaw_rad - before.yaw_rad) / 2
        through_air = self._speed_mps * np.array([np.cos(yaw), np.sin(yaw)])
        surplus = np.subtract(now[1:3], before[1:3]) / gap_s - through_air - self._stated_mps
        terms = np.vstack([np.ones_like(yaw), surplus])
        self.sums += gap_s * flying * (terms - self.sums / _MEMORY_S)

    def estimate(self) -> Array:
        """Return the wind (2, flights)."""
        return self._stated_mps + self.sums[1:] / (self.sums[0] + self._prior_s)
