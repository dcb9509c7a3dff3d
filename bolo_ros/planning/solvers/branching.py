"""How a beam search grows its tree: the commands of one step, and where they lead.

A pose is an array (6, flights) of x, y, yaw, roll, pan and tilt, with
positions from the problem's origin. In a step, roll ramps to its command. A long step holds it.
"""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import yaw_rate
from bolo_ros.model.arrays import Array, Indices, Real
from bolo_ros.model.frames import wrap
from bolo_ros.planning.constraints.actuators import actuator_limits
from bolo_ros.planning.controls import ramped, slew
from bolo_ros.planning.problem import Problem

#: The most that a long step turns by.
_MOST_TURN_RAD = 2.6


class Level(NamedTuple):
    """One step of all the flights."""

    start_s: float
    ramp_s: float
    end_s: float
    #: The ends of the chords along which it is checked and exposed.
    checks_s: list[float]

    @property
    def span_s(self) -> float:
        """How long it lasts."""
        return self.end_s - self.start_s

    @property
    def is_long(self) -> bool:
        """Whether roll is held after its ramp."""
        return self.span_s > self.ramp_s + 1e-6


def levels_for(problem: Problem, start_s: float, horizon_s: float, count: int) -> list[Level]:
    """Return steps that lengthen so that about `count` reach the horizon, and few more the end."""
    unit_s, airframe = problem.step_s, problem.airframe
    needed = (horizon_s - start_s) / unit_s
    slope = 0.0
    if needed > count:  # the sum of max(1, slope k) over the steps is as needed
        slope = (needed + math.sqrt(needed**2 - count**2)) / count**2
    ramp_s = unit_s * math.ceil(airframe.max_roll_rad / airframe.max_roll_rate_radps / unit_s)
    steps: list[Level] = []
    tick = math.floor(start_s / unit_s + 0.05)
    while start_s < problem.end_by_s - 1e-6:
        tick += round(max(1, slope * len(steps), (start_s - horizon_s) / unit_s / 3))
        end_s = float(min(tick * unit_s, problem.end_by_s))
        span_s = end_s - start_s
        checks_s = [start_s + span_s / 2, end_s] if span_s > 2.5 * unit_s else [end_s]
        steps.append(
            Level(start_s, span_s if span_s < ramp_s + unit_s / 2 else ramp_s, end_s, checks_s)
        )
        start_s = end_s
    return steps


class Branching:
    """Commands and kinematics for many flights at once."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self._problem, self._random = problem, random
        self._speed_mps, self._gain = problem.airframe.speed_mps, problem.airframe.turn_gain
        self._per_tangent = float(yaw_rate(1.0, self._speed_mps, self._gain))
        _, high, rates = actuator_limits(problem)
        self._steepest, self._roll_rate = float(high[0]), float(rates[0])

    def commands(self, pose: Array, level: Level, vessels_m: Array) -> tuple[Indices, Array]:
        """Return parents and their next rolls: hard left, hard right, level, and some at random.

        A long step would rarely hit on a heading by chance, so it also steers home and to a vessel.
        """
        count, reach = pose.shape[1], self._roll_rate * level.ramp_s
        least, most = pose[3] - reach, pose[3] + reach
        low, high, flat = (
            np.minimum(np.maximum(least, wanted), most)
            for wanted in (-self._steepest, self._steepest, 0.0)
        )
        shares = self._random.random((2, count))
        if not level.is_long:
            rolls = [low, high, flat, *(low + shares * (high - low))]
        else:
            hard = np.full(count, _MOST_TURN_RAD)
            aside = 2 * shares[0] - 1
            turns = [
                hard,
                -hard,
                hard * aside * np.abs(aside),
                self.turn_home(pose, level.start_s, level.span_s),
            ]
            if vessels_m.size:
                east, north = (
                    vessels_m[:, self._random.integers(len(vessels_m.T), size=count)] - pose[:2]
                )
                pan = sum(self._problem.camera.pan_range_rad) / 2
                within = min(self._problem.view[0], 1.0) * (2 * shares[1] - 1)
                turns.append(wrap(np.arctan2(north, east) - pose[2] - pan + within))
            rolls = [
                flat,
                *np.clip(
                    self.roll_for(np.array(turns), pose[3], level.ramp_s, level.span_s), low, high
                ),
            ]
        return np.tile(np.arange(count), len(rolls)), np.concatenate(rolls)

    def roll_for(self, turn_rad: Array, roll_rad: Real, ramp_s: float, span_s: float) -> Array:
        """Return the roll to ramp to and hold, for about this turn."""
        begun = np.tan(roll_rad) * (ramp_s / 2)
        return np.arctan((turn_rad / self._per_tangent - begun) / (span_s - ramp_s / 2))

    def turn_home(self, pose: Array, t_s: float, span_s: float) -> Array:
        """Return the turn of an arc after which the UAV heads for home, or has reached it."""
        east, north, _ = self._to_home(pose, t_s)
        nearness = np.minimum(self._speed_mps * span_s / (2 * np.hypot(east, north) + 1e-3), 0.5)
        return wrap(np.arctan2(north, east) - pose[2]) / (1 - nearness)

    def at(self, before: Array, after_ramp: Array, level: Level, t_s: float) -> Array:
        """Return the poses at a time, given those at the step's start and at its ramp's end."""
        held_s = t_s - level.start_s - level.ramp_s
        if abs(held_s) < 1e-6:
            return after_ramp
        if held_s > 0:
            return ramped(self._problem, after_ramp, after_ramp[3], held_s)
        share = 1 + held_s / level.ramp_s
        roll_rad = before[3] + share * (after_ramp[3] - before[3])
        return ramped(self._problem, before, roll_rad, share * level.ramp_s)

    def time_to_go(self, pose: Array, t_s: float) -> tuple[Array, Array]:
        """Estimate the time home: the distance, plus radius x (angle - sin) to turn by an angle."""
        east, north, range_m = self._to_home(pose, t_s)
        distance = np.sqrt(east * east + north * north) + 1e-6
        cos, sin = np.cos(pose[2]), np.sin(pose[2])
        beside = np.abs(north * cos - east * sin)
        angle = np.arctan2(beside, east * cos + north * sin)
        outside, radius = np.maximum(distance - range_m, 0), self._problem.airframe.turn_radius_m
        turning = radius * (angle - beside / distance) * np.minimum(outside / (0.2 * radius), 1)
        drift = np.subtract(self._problem.wind_mps, self._problem.home.velocity_mps).tolist()
        tailwind = (drift[0] * east + drift[1] * north) / distance if any(drift) else 0.0
        return (outside + turning) / np.maximum(self._speed_mps + tailwind, 0.1), angle

    def point_gimbal(self, pose: Array, watched: Indices, vessels_m: Array, span_s: float) -> None:
        """Slew towards a vessel, or between two. Now and then a flight takes up other vessels."""
        count, height = pose.shape[1], float(self._problem.start.z_m)
        luck = self._random.random(count)
        drawn = self._random.integers(vessels_m.shape[1], size=(2, count))
        watched[0] = np.where(luck < 0.4, drawn[0], watched[0])
        watched[1] = np.where(luck < 0.25, drawn[0], np.where(luck < 0.4, drawn[1], watched[1]))
        east, north = vessels_m[0][watched] - pose[0], vessels_m[1][watched] - pose[1]
        scale = 1 / np.sqrt(east * east + north * north + height**2)
        sight = (east * scale).sum(axis=0), (north * scale).sum(axis=0), -height * scale.sum(axis=0)
        pose[4:] = slew(self._problem, pose[2:], sight, span_s)

    def ramped(self, before: Array, roll_rad: Array, level: Level) -> Array:
        """Return the poses after the ramp to these rolls. The gimbal stays as it was."""
        return ramped(self._problem, before, roll_rad, level.ramp_s)

    def _to_home(self, pose: Array, t_s: float) -> tuple[Array, Array, float]:
        (x_m, y_m, range_m), origin_m = self._problem.home.at(t_s), self._problem.origin_m
        return (
            float(x_m - origin_m[0]) - pose[0],
            float(y_m - origin_m[1]) - pose[1],
            float(range_m),
        )
