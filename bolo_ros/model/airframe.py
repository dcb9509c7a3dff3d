"""Bank-to-turn flight at constant airspeed and height."""

from collections.abc import Sequence
from functools import cache, reduce
from operator import add, mul
from typing import Any, Generic, cast

import numpy as np
from typing_extensions import NamedTuple, TypeVar

from bolo_ros.model.arrays import Array, Complex, Real, Vector
from bolo_ros.model.bernstein import lobatto_nodes
from bolo_ros.model.frames import Axes, camera_axes

GRAVITY_MPS2 = 9.80665

_Field = TypeVar("_Field", bound=Real, default=Array, covariant=True)
_Like = TypeVar("_Like", bound=Real)


class State(NamedTuple, Generic[_Field]):
    """A UAV and its camera at many instants or in many flights, or as `State[float]` at one."""

    t_s: _Field
    x_m: _Field
    y_m: _Field
    z_m: _Field
    yaw_rad: _Field
    roll_rad: _Field
    pan_rad: _Field
    tilt_rad: _Field

    # mypy holds callers to the type of `self`, but objects to declaring it in a tuple.
    @property
    def position(self: "State") -> Complex:  # type: ignore[misc]
        """The horizontal positions as x + iy."""
        return cast(Complex, self.x_m + 1j * self.y_m)

    @property
    def point(self: "State[float]") -> complex:  # type: ignore[misc]
        """The horizontal position at one instant, as x + iy."""
        return complex(self.x_m, self.y_m)

    def axes(self) -> Axes:
        """Return the columns of map_R_camera."""
        return camera_axes(self.yaw_rad, self.roll_rad, self.pan_rad, self.tilt_rad)

    def offset_to(self, x_m: Real, y_m: Real) -> Vector:
        """Return the vector from the camera to a point at sea level."""
        return x_m - self.x_m, y_m - self.y_m, -self.z_m

    def at(self: "State", index: Any) -> "State":  # type: ignore[misc]
        """Index every field."""
        return State(*(field[index] for field in self))


def yaw_rate(tan_roll: _Like, speed_mps: Real, turn_gain: Real = 1.0) -> _Like:
    """Return -gain (g / V) tan(roll): positive roll is right wing down, and turns clockwise.

    The paper's coordinated turn (1) has a gain of 1. An aircraft that slips has less.
    """
    return cast(_Like, -GRAVITY_MPS2 * turn_gain / speed_mps * tan_roll)


def lag_response(lag_s: Real, step_s: float) -> Real:
    """Return the share of an error that a first-order lag closes in one step."""
    return -np.expm1(-step_s / np.maximum(lag_s, 1e-9))


def roll_change(error_rad: Real, lag_s: Real, rate_radps: float, step_s: float) -> Array:
    """Return how far a roll that lags, and has a greatest rate, moves towards its command."""
    change_rad, reach_rad = lag_response(lag_s, step_s) * error_rad, rate_radps * step_s
    return np.minimum(np.maximum(change_rad, -reach_rad), reach_rad)


def ground_velocity(yaw: Real, speed_mps: Real, wind_mps: tuple[Real, Real]) -> tuple[Array, Array]:
    """Return the velocity over the sea: airspeed along the heading, plus the wind (x, y)."""
    return speed_mps * np.cos(yaw) + wind_mps[0], speed_mps * np.sin(yaw) + wind_mps[1]


def turn_radius(speed_mps: float, roll_rad: float) -> float:
    """Return the radius of a steady turn in still air."""
    return speed_mps**2 / (GRAVITY_MPS2 * np.tan(roll_rad))


def distance_to_reach(east_m: Real, north_m: Real, yaw: Real, radius_m: float) -> Array:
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


def travel(
    yaw_rates_radps: Sequence[Real], span_s: Real, speed_mps: Real
) -> tuple[Real, Real, Real]:
    """Integrate the kinematics (1) over a span, on numbers or on CasADi symbols.

    The yaw rate is the polynomial through these values at the span's Gauss-Lobatto nodes. Returns
    the length of the chord through the air, the angle from the first heading to it, and the turn.
    """
    turn, mean = (
        span_s * reduce(add, map(mul, weights, yaw_rates_radps))
        for weights in _integrating_weights(len(yaw_rates_radps))
    )
    # The chord lies along the mean heading, and the heading's variance shortens it. For an arc
    # this is the series of sin(turn / 2) / (turn / 2).
    variance = turn * turn / 12 + (mean - turn / 2) ** 2 / 5
    return speed_mps * span_s * (1 + variance * (0.075 * variance - 0.5)), mean, turn


def propagate(
    position: complex | Complex,
    yaw_rad: Real,
    yaw_rates_radps: Array,
    step_s: float,
    speed_mps: float,
    wind_mps: complex | Complex,
) -> tuple[Complex, Array]:
    """Return x + iy and the yaw at the end of each of many steps.

    The yaw rate runs straight between the values on its last axis, which are one step apart. The
    other arrays have its leading axes.
    """
    rates_radps = yaw_rates_radps[..., :-1], yaw_rates_radps[..., 1:]
    lengths_m, asides, turns = travel(rates_radps, step_s, speed_mps)
    yaws = np.asarray(yaw_rad)[..., None] + np.cumsum(turns, axis=-1)
    moves = lengths_m * np.exp(1j * (yaws - turns + asides))
    moves += step_s * np.asarray(wind_mps)[..., None]
    return np.asarray(position)[..., None] + moves.cumsum(axis=-1), yaws


@cache
def _integrating_weights(count: int) -> list[list[float]]:
    """Return the weights of a polynomial's values in its integral, and in the integral's mean."""
    powers = np.arange(count)
    integrals = np.array([1 / (powers + 1), 1 / (powers + 1) / (powers + 2)])
    return list((integrals @ np.linalg.inv(lobatto_nodes(count)[:, None] ** powers)).tolist())
