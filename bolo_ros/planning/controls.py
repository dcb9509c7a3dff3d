"""Roll, pan and tilt as Bernstein splines of degree 1.

Their control points are their values at the knots, so bounds on the control points and on their
differences bound the angles and their rates at all times (43), with nothing given away.
"""

import math
from dataclasses import dataclass

import numpy as np

from bolo_ros.model import bernstein
from bolo_ros.model.arrays import Array, Vector
from bolo_ros.model.frames import camera_axes, into, wrap
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.constraints.actuators import actuator_limits, start_angles
from bolo_ros.planning.problem import Problem


def lobatto_nodes(count: int) -> Array:
    """Return the Gauss-Lobatto nodes on [0, 1]."""
    return np.r_[0, np.polynomial.Legendre.basis(count - 1, (0, 1)).deriv().roots(), 1]


_QUINTIC_NODES = lobatto_nodes(6)
_AT_NODES = bernstein.basis(1, _QUINTIC_NODES).T
_INTERPOLATE = np.linalg.inv(bernstein.basis(5, _QUINTIC_NODES)).T


@dataclass(frozen=True, eq=False)
class Controls:
    """Angles that change linearly between knots. The last knot ends the flight."""

    knots_s: Array
    angles_rad: Array  # (3, knots): roll, pan and tilt

    @property
    def end_s(self) -> float:
        """The mission time of the last knot."""
        return float(self.knots_s[-1])

    def at(self, times_s: Array) -> Array:
        """Return roll, pan and tilt at each time. After the end they hold."""
        return np.array([np.interp(times_s, self.knots_s, row) for row in self.angles_rad])

    def rates_at(self, times_s: Array) -> Array:
        """Return the angles' rates just before each time."""
        rates = np.diff(self.angles_rad) / np.diff(self.knots_s)
        return rates[:, np.searchsorted(self.knots_s[1:-1], times_s - 1e-6)]

    def until(self, end_s: float) -> "Controls":
        """Return the controls cut short, or drawn out, to this end."""
        knots = np.r_[self.knots_s[0], self.knots_s[1:][self.knots_s[1:] < end_s - 1e-4], end_s]
        return Controls(knots, self.at(knots))

    def then(self, later: "Controls") -> "Controls":
        """Return these controls followed by others, which start where these end."""
        angles = np.hstack([self.angles_rad[:, :-1], later.angles_rad])
        return Controls(np.r_[self.knots_s[:-1], later.knots_s], angles)

    def stretched(self, end_s: float) -> "Controls":
        """Return a flight of the same shape, grown or shrunk to this end. It may break limits."""
        start = self.knots_s[0]
        scale = (end_s - start) / (self.end_s - start)
        roll = np.arctan(np.tan(self.angles_rad[0]) / scale)
        angles = np.array([roll, *self.angles_rad[1:]])
        return Controls(start + (self.knots_s - start) * scale, angles)

    def trajectory(self, problem: Problem) -> Trajectory:
        """Return the same flight with tan(roll) as quintics through Gauss-Lobatto nodes.

        Pieces are halved until they are short beside their distance from the tangent's pole.
        """
        knots, angles = self.knots_s, self.angles_rad
        while True:
            to_pole = np.pi / 2 - np.maximum(np.abs(angles[0, :-1]), np.abs(angles[0, 1:]))
            long = np.abs(np.diff(angles[0])) > 0.5 * to_pole
            if not long.any():
                break
            knots = np.union1d(knots, (knots[:-1] + knots[1:])[long] / 2)
            angles = self.at(knots)
        roll, pan, tilt = np.stack([angles[:, :-1], angles[:, 1:]], axis=-1)
        tan_roll = np.tan(roll @ _AT_NODES) @ _INTERPOLATE
        tan_roll[:, [0, -1]] = np.tan(roll)
        start, airframe = problem.start, problem.airframe
        pose = (float(start.x_m), float(start.y_m), float(start.z_m)), float(start.yaw_rad)
        speed_mps, wind_mps, gain = airframe.speed_mps, problem.wind_mps, airframe.turn_gain
        return Trajectory(problem.uav, knots, tan_roll, pan, tilt, *pose, speed_mps, wind_mps, gain)


def within_limits(problem: Problem, knots_s: Array, wanted_rad: Array) -> Controls:
    """Return the controls that follow these angles from the start as closely as they may."""
    low, high, rates = actuator_limits(problem)
    angles = np.clip(wanted_rad, low[:, None], high[:, None])
    angles[:, 0], reaches = start_angles(problem), np.outer(rates, np.diff(knots_s))
    for index in np.flatnonzero((np.abs(np.diff(angles)) > reaches).any(axis=1)):
        row = angles[index].tolist()
        for k, reach in enumerate(reaches[index].tolist()):
            row[k + 1] = min(max(row[k + 1], row[k] - reach), row[k] + reach)
        angles[index] = row
    return Controls(knots_s, angles)


def slew(problem: Problem, attitude: Array, sight: Vector, span_s: float) -> tuple[Array, Array]:
    """Return pan and tilt after turning for a span towards a direction in the map.

    `attitude` holds yaw and roll at the end of the span, and pan and tilt at its start.
    """
    (yaw, roll, pan, tilt), zero = attitude, np.zeros((), attitude.dtype)
    low, high, rates = (limit.tolist() for limit in actuator_limits(problem))
    x, y, z = into(camera_axes(yaw, roll, zero, zero), sight)
    middle, reach = (low[1] + high[1]) / 2, rates[1] * span_s
    wanted = np.clip(middle + wrap(np.arctan2(y, x) - middle), low[1], high[1])
    pan = np.clip(wanted, pan - reach, pan + reach)
    wanted = np.clip(np.arctan2(-z, x * np.cos(pan) + y * np.sin(pan)), low[2], high[2])
    return pan, np.clip(wanted, tilt - reach, tilt + reach)


def even_knots(start_s: float, end_s: float, spacing_s: float) -> Array:
    """Return the start, then the multiples of the spacing up to the first at or after the end."""
    first = math.floor(start_s / spacing_s + 1.05)
    last = max(math.ceil(end_s / spacing_s - 1e-9), first)
    return np.r_[start_s, np.arange(first, last + 1) * spacing_s]
