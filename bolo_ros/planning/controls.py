"""From roll, pan and tilt as functions of time to the trajectory that they fly."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from bolo_ros.model import bernstein
from bolo_ros.model.airframe import travel, yaw_rate
from bolo_ros.model.arrays import Array, Real, Vector
from bolo_ros.model.frames import camera_axes, into, wrap
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.constraints.actuators import actuator_limits
from bolo_ros.planning.problem import Problem

#: tan(roll) is written with this much higher a degree than roll, which keeps roll within 1e-4 rad.
_TANGENT_DEGREES = 4


def trajectory_of(
    problem: Problem, knots_s: Array, angles_at: Callable[[Array], Array], degree: int
) -> Trajectory:
    """Return the flight whose angles (3, times) are polynomials of this degree between the knots.

    A trajectory holds tan(roll), whose integral is the exact heading. Pieces are halved until they
    are short beside their distance from the tangent's pole.
    """

    def at_nodes(degree: int) -> Array:
        nodes = bernstein.lobatto_nodes(degree + 1)
        times_s = knots_s[:-1, None] + np.outer(np.diff(knots_s), nodes)
        return angles_at(times_s.ravel()).reshape(3, *times_s.shape)

    while True:
        roll, pan, tilt = at_nodes(degree) @ _interpolation(degree)
        steepest = np.abs(roll).max(axis=1, keepdims=True)
        long = degree * np.abs(np.diff(roll)).max(axis=1) > (np.pi / 2 - steepest[:, 0]) / 2
        if not long.any():
            break
        knots_s = np.union1d(knots_s, (knots_s[:-1] + knots_s[1:])[long] / 2)
    higher = degree + _TANGENT_DEGREES
    rolls = roll @ bernstein.basis(degree, bernstein.lobatto_nodes(higher + 1)).T
    tan_roll = np.clip(np.tan(rolls) @ _interpolation(higher), -np.tan(steepest), np.tan(steepest))
    start = problem.start
    pose = (float(start.x_m), float(start.y_m), float(start.z_m)), float(start.yaw_rad)
    speed_mps, wind_mps, gain = problem.air
    return Trajectory(problem.uav, knots_s, tan_roll, pan, tilt, *pose, speed_mps, wind_mps, gain)


def ramps(problem: Problem, knots_s: Array, angles_rad: Array, end_s: float) -> Trajectory:
    """Return the flight whose angles (3, knots) run straight between the knots, and then hold."""

    def angles_at(times_s: Array) -> Array:
        return np.array([np.interp(times_s, knots_s, row) for row in angles_rad])

    return trajectory_of(problem, until(knots_s, end_s), angles_at, 1)


def ramped(problem: Problem, pose: Array, roll_rad: Array, span_s: float) -> Array:
    """Return poses (x, y, yaw, roll, pan, tilt) after roll has run straight to new values."""
    speed_mps, gain = problem.airframe.speed_mps, problem.airframe.turn_gain
    rolls = pose[3], (pose[3] + roll_rad) / 2, roll_rad
    rates_radps = [yaw_rate(np.tan(roll), speed_mps, gain) for roll in rolls]
    length_m, aside, turn = travel(rates_radps, span_s, speed_mps)
    course, later = pose[2] + aside, pose.copy()
    later[0] += length_m * np.cos(course) + problem.wind_mps[0] * span_s
    later[1] += length_m * np.sin(course) + problem.wind_mps[1] * span_s
    later[2] += turn
    later[3] = roll_rad
    return later


def slew(problem: Problem, attitude: Array, sight: Vector, span_s: float) -> tuple[Array, Array]:
    """Return pan and tilt after turning for a span towards a direction in the map.

    `attitude` holds yaw and roll at the end of the span, and pan and tilt at its start.
    """
    yaw, roll, pan, tilt = attitude
    low, high, rates = actuator_limits(problem)
    x, y, z = into(camera_axes(yaw, roll, 0.0, 0.0), sight)
    middle, reach = (low[1] + high[1]) / 2, rates[1] * span_s
    wanted = np.clip(middle + wrap(np.arctan2(y, x) - middle), low[1], high[1])
    pan = np.clip(wanted, pan - reach, pan + reach)
    wanted = np.clip(np.arctan2(-z, x * np.cos(pan) + y * np.sin(pan)), low[2], high[2])
    return pan, np.clip(wanted, tilt - reach, tilt + reach)


def even_knots(start_s: float, end_s: float, spacing_s: float) -> Array:
    """Return the start, then the multiples of the spacing up to the first at or after the end."""
    first = math.floor(start_s / spacing_s + 1.051)  # so that the first piece is no sliver
    last = max(math.ceil(end_s / spacing_s - 1e-9), first)
    return np.r_[start_s, np.arange(first, last + 1) * spacing_s]


def until(knots_s: Array, end_s: Real) -> Array:
    """Return the knots cut short, or drawn out, to this end."""
    return np.r_[knots_s[0], knots_s[1:][knots_s[1:] < end_s - 1e-4], end_s]


@cache
def _interpolation(degree: int) -> Array:
    """Return the matrix from values at the Gauss-Lobatto nodes to Bernstein coefficients."""
    return np.linalg.inv(bernstein.basis(degree, bernstein.lobatto_nodes(degree + 1))).T
