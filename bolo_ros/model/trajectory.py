"""A flight as piecewise Bernstein polynomials, flyable by construction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bolo_ros.model import bernstein
from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_LONGEST_QUADRATURE_S = 1.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One UAV's commands and the start pose that they are flown from.

    Row i of `tan_roll`, `pan_rad` and `tilt_rad` holds the Bernstein coefficients between knots i
    and i + 1; each of the three has its own degree. Heading is their exact integral, and position
    a Gauss-Legendre quadrature of the heading.
    """

    uav: str
    knots_s: Array
    tan_roll: Array
    pan_rad: Array
    tilt_rad: Array
    start_m: tuple[float, float, float]
    start_yaw_rad: float
    speed_mps: float
    wind_mps: tuple[float, float] = (0.0, 0.0)
    turn_gain: float = 1.0

    @property
    def start_s(self) -> float:
        """The mission time of the first knot."""
        return float(self.knots_s[0])

    @property
    def end_s(self) -> float:
        """The mission time of the last knot."""
        return float(self.knots_s[-1])

    def sample(self, times_s: Real | Sequence[float]) -> State:
        """Return the state at each time. Times outside the knots give the nearer end."""
        t = np.clip(np.asarray(times_s, float), self.start_s, self.end_s)
        grid, positions = self._waypoints
        before = np.searchsorted(grid, t, side="right") - 1
        x, y = positions[:, before] + self._displacement(grid[before], t)
        tan_roll, pan, tilt, yaw = (
            self._evaluate(series, t) for series in (*self._series, self._yaw)
        )
        return State(t, x, y, np.full_like(t, self.start_m[2]), yaw, np.arctan(tan_roll), pan, tilt)

    def rates_at(self, times_s: Array) -> Array:
        """Return the rates (3, times) of roll, pan and tilt just before each time."""
        series, span_s = self._series, 1e-5
        angles = np.array(
            [self._evaluate(s, np.array([times_s - span_s, times_s])) for s in series]
        )
        angles[0] = np.arctan(angles[0])
        return (angles[:, 1] - angles[:, 0]) / span_s

    def since(self, t_s: float) -> "Trajectory":
        """Return the rest of the flight after a time."""
        if t_s <= self.start_s:
            return self
        _, x_m, y_m, z_m, yaw_rad, *_ = map(float, self.sample(t_s))
        rest = self._on(np.append(t_s, self.knots_s[self.knots_s > t_s + 1e-3]), self._degrees)
        return replace(rest, start_m=(x_m, y_m, z_m), start_yaw_rad=yaw_rad)

    def goes_on_from(
        self, state: State[float], air: tuple[float, tuple[float, float], float]
    ) -> bool:
        """Tell whether it starts in a state, and has this airspeed, wind and turn gain."""
        same_air = (self.speed_mps, tuple(self.wind_mps), self.turn_gain) == air
        return same_air and np.allclose(self.sample(self.start_s), state, 0, 1e-6)

    def stretched(self, factor: float) -> "Trajectory":
        """Return a flight of the same shape through the air, this many times as long."""
        knots_s = self.start_s + factor * (self.knots_s - self.start_s)
        return replace(self, knots_s=knots_s, tan_roll=self.tan_roll / factor)

    def sample_evenly(self, rate_hz: float) -> State:
        """Return evenly spaced states from start to end, at this rate or slightly above."""
        count = int(np.ceil((self.end_s - self.start_s) * rate_hz - 1e-9))
        return self.sample(np.linspace(self.start_s, self.end_s, max(count, 1) + 1))

    @property
    def _series(self) -> tuple[Array, Array, Array]:
        return self.tan_roll, self.pan_rad, self.tilt_rad

    @property
    def _degrees(self) -> list[int]:
        return [series.shape[1] - 1 for series in self._series]

    def _on(self, knots_s: Array, degrees: Sequence[int]) -> "Trajectory":
        """Cut and raise the degree at once: a polynomial is fixed by enough of its values."""

        def refitted(series: Array, degree: int) -> Array:
            at = (np.arange(degree + 1) + 0.5) / (degree + 1)
            values = self._evaluate(series, knots_s[:-1, None] + np.outer(np.diff(knots_s), at))
            return np.linalg.solve(bernstein.basis(degree, at), values.T).T

        tan_roll, pan, tilt = map(refitted, self._series, degrees)
        return replace(self, knots_s=knots_s, tan_roll=tan_roll, pan_rad=pan, tilt_rad=tilt)

    def _evaluate(self, coefficients: Array, t: Array) -> Array:
        piece = np.searchsorted(self.knots_s[1:-1], t, side="right")
        start, end = self.knots_s[piece], self.knots_s[piece + 1]
        return bernstein.evaluate(coefficients[piece], (t - start) / (end - start))

    def _displacement(self, start_s: Array, end_s: Array) -> Array:
        half = (end_s - start_s) / 2
        yaw = self._evaluate(self._yaw, start_s[..., None] + half[..., None] * (_NODES + 1))
        return half * (np.array(ground_velocity(yaw, self.speed_mps, self.wind_mps)) @ _WEIGHTS)

    @cached_property
    def _yaw(self) -> Array:
        rate = yaw_rate(self.tan_roll, self.speed_mps, self.turn_gain)
        turned = bernstein.antiderivative(rate) * np.diff(self.knots_s)[:, None]
        at_knots = self.start_yaw_rad + np.cumsum(turned[:, -1]) - turned[:, -1]
        return at_knots[:, None] + turned

    @cached_property
    def _waypoints(self) -> tuple[Array, Array]:
        grid = np.union1d(self.knots_s, np.arange(self.start_s, self.end_s, _LONGEST_QUADRATURE_S))
        steps = np.c_[np.array(self.start_m[:2]), self._displacement(grid[:-1], grid[1:])]
        return grid, np.cumsum(steps, axis=1)


def joined(parts: Sequence[Trajectory]) -> Trajectory:
    """Return as one trajectory parts that each take over, at their start, from the one before.

    It has the first part's turn gain. A part with another keeps its path, at another roll.
    """
    gain = parts[0].turn_gain
    parts = [replace(p, tan_roll=p.tan_roll * (p.turn_gain / gain), turn_gain=gain) for p in parts]
    ends_s = [*(part.start_s for part in parts[1:]), parts[-1].end_s]
    degrees = np.max([part._degrees for part in parts], axis=0)
    cuts = [
        part._on(np.append(part.knots_s[part.knots_s < end_s - 1e-6], end_s), degrees)
        for part, end_s in zip(parts, ends_s, strict=True)
    ]
    tan_roll, pan, tilt = map(np.concatenate, zip(*(cut._series for cut in cuts), strict=True))
    knots_s = np.concatenate([*(cut.knots_s[:-1] for cut in cuts), ends_s[-1:]])
    return replace(parts[0], knots_s=knots_s, tan_roll=tan_roll, pan_rad=pan, tilt_rad=tilt)
