"""The planner's unknowns: roll, pan and tilt as Bernstein splines of degree 1.

Their coefficients are their values at the knots, so bounds on the coefficients and on their
differences bound the angles and their rates at all times, with nothing given away.
"""

import math
from dataclasses import dataclass

import numpy as np

from bolo_ros.model import bernstein
from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Value, Vector
from bolo_ros.model.frames import camera_axes, into, wrap
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.leg import Leg

#: The share of a rate limit that is used. The rest covers writing tan(roll) as a polynomial.
RATE_SHARE = 0.995

_STEPS_S = (0.2, 0.4, 1.0, 2.0, 4.0, 10.0)
_LOBATTO = np.r_[0, np.polynomial.Legendre.basis(5, (0, 1)).deriv().roots(), 1]
_INTERPOLATE = np.linalg.inv(bernstein.basis(5, _LOBATTO)).T


@dataclass(frozen=True, eq=False)
class Route:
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

    def until(self, end_s: float) -> "Route":
        """Return the route cut short, or drawn out, to this end."""
        knots = np.r_[self.knots_s[0], self.knots_s[1:][self.knots_s[1:] < end_s - 1e-4], end_s]
        return Route(knots, self.at(knots))

    def stretched(self, end_s: float) -> "Route":
        """Return a route of the same shape, grown or shrunk to this end. It may break limits."""
        start = self.knots_s[0]
        scale = (end_s - start) / (self.end_s - start)
        roll = np.arctan(np.tan(self.angles_rad[0]) / scale)
        return Route(start + (self.knots_s - start) * scale, np.array([roll, *self.angles_rad[1:]]))

    def states(self, leg: Leg, times_s: Array) -> State:
        """Fly the route. The times ascend from the start, and include every knot among them."""
        roll, pan, tilt = self.at(times_s)
        spans = np.diff(times_s)
        halfway, turned = turns(leg, roll[:-1], roll[1:], spans)
        yaw = leg.start.yaw_rad + np.concatenate([[0.0], np.cumsum(turned)])
        east, north = displacement(leg, yaw[:-1], halfway, turned, spans)
        x = leg.start.x_m + np.concatenate([[0.0], np.cumsum(east)])
        y = leg.start.y_m + np.concatenate([[0.0], np.cumsum(north)])
        return State(times_s, x, y, np.full_like(x, leg.start.z_m), yaw, roll, pan, tilt)

    def trajectory(self, leg: Leg) -> Trajectory:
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
        tan_roll = np.tan(roll @ bernstein.basis(1, _LOBATTO).T) @ _INTERPOLATE
        tan_roll[:, [0, -1]] = np.tan(roll)
        start, speed = leg.start, leg.airframe.speed_mps
        position = float(start.x_m), float(start.y_m), float(start.z_m)
        yaw = float(start.yaw_rad)
        air = speed, leg.wind_mps, leg.airframe.turn_gain
        return Trajectory(leg.uav, knots, tan_roll, pan, tilt, position, yaw, *air)


def turns(leg: Leg, roll: Value, next_roll: Value, span_s: Value) -> tuple[Value, Value]:
    """Return the change of heading half way and all the way along a ramp of roll (Boole's rule)."""
    change = next_roll - roll
    rolls = np.array([roll + change * share for share in (0.0, 0.25, 0.5, 0.75, 1.0)])
    a, b, c, d, e = np.sin(rolls) / np.cos(rolls)  # NumPy vectorizes these two, and not tan
    scale = yaw_rate(span_s, leg.airframe.speed_mps, leg.airframe.turn_gain)
    return scale / 12 * (a + 4 * b + c), scale / 90 * (7 * (a + e) + 32 * (b + d) + 12 * c)


def displacement(
    leg: Leg, yaw: Value, halfway: Value, turned: Value, span_s: Value
) -> tuple[Value, Value]:
    """Return how far east and north a UAV gets while it makes these turns (Simpson's rule)."""
    first, middle, last = (
        ground_velocity(heading, leg.airframe.speed_mps, leg.wind_mps)
        for heading in (yaw, yaw + halfway, yaw + turned)
    )
    east, north = ((first[i] + 4 * middle[i] + last[i]) * (span_s / 6) for i in range(2))
    return east, north


def travel(leg: Leg) -> tuple[Array, Array, Array]:
    """Return the least value, the greatest value and the usable rate of roll, pan and tilt."""
    camera, bank = leg.camera, leg.airframe.max_roll_rad
    low, high = np.array([(-bank, bank), camera.pan_range_rad, camera.tilt_range_rad]).T
    rates = np.array([leg.airframe.max_roll_rate_radps, *[camera.slew_rate_radps] * 2])
    return low, high, RATE_SHARE * rates


def start_angles(leg: Leg) -> Array:
    """Return roll, pan and tilt at the start, with the camera's within its travel."""
    low, high, _ = travel(leg)
    camera = np.clip([leg.start.pan_rad, leg.start.tilt_rad], low[1:], high[1:])
    return np.r_[leg.start.roll_rad, camera]


def follow(leg: Leg, knots_s: Array, wanted_rad: Array) -> Route:
    """Return the route that follows these angles from the start as closely as the limits allow."""
    low, high, rates = travel(leg)
    rows = np.clip(wanted_rad, low[:, None], high[:, None]).tolist()
    for row, first, rate in zip(rows, start_angles(leg).tolist(), rates, strict=True):
        row[0] = first
        for k, reach in enumerate((rate * np.diff(knots_s)).tolist()):
            row[k + 1] = min(max(row[k + 1], row[k] - reach), row[k] + reach)
    return Route(knots_s, np.array(rows))


def slew(leg: Leg, attitude: Array, sight: Vector, span_s: float) -> tuple[Array, Array]:
    """Return pan and tilt after turning for a span towards a direction in the map.

    `attitude` holds yaw and roll at the end of the span, and pan and tilt at its start.
    """
    (yaw, roll, pan, tilt), zero = attitude, attitude.dtype.type(0)
    low, high, rates = (limit.tolist() for limit in travel(leg))
    x, y, z = into(camera_axes(yaw, roll, zero, zero), sight)
    middle, reach = (low[1] + high[1]) / 2, rates[1] * span_s
    wanted = np.clip(middle + wrap(np.arctan2(y, x) - middle), low[1], high[1])
    pan = np.clip(wanted, pan - reach, pan + reach)
    wanted = np.clip(np.arctan2(-z, x * np.cos(pan) + y * np.sin(pan)), low[2], high[2])
    return pan, np.clip(wanted, tilt - reach, tilt + reach)


def step_s(leg: Leg) -> float:
    """Return the round time nearest a second in which the airframe turns by 0.15 to 1.1 rad."""
    per_rad = leg.airframe.turn_radius_m / leg.airframe.speed_mps
    return min(
        _STEPS_S,
        key=lambda step: (max(step / per_rad / 1.1, 0.15 * per_rad / step, 1), abs(step - 1)),
    )


def even_knots(start_s: float, end_s: float, spacing_s: float) -> Array:
    """Return the start, then the multiples of the spacing up to the first at or after the end."""
    first = math.floor(start_s / spacing_s + 1.05)
    last = max(math.ceil(end_s / spacing_s - 1e-9), first)
    return np.r_[start_s, np.arange(first, last + 1) * spacing_s]
