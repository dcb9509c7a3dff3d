"""One UAV's unknowns z: the control points (39), (40) of roll, pan and tilt, then its end.

Bounds on the control points and on their differences bound the angles (2) and their rates (7), (8)
at all times (43).
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.bernstein import Spline
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.constraints.actuators import actuator_limits, start_angles
from bolo_ros.planning.controls import trajectory_of, until
from bolo_ros.planning.mesh import Mesh, knot_phase_s
from bolo_ros.planning.problem import Problem

#: A solver's first values are rounded to this, in radians and seconds. The last bits of a sine
#: differ between processors, and one solve after another would amplify them into another plan.
_GRID = 1e-3
_SHORTEST_S = 0.1

Window = tuple[float, float]


class Affine(NamedTuple):
    """Values that are `matrix` @ z + `offset`."""

    matrix: Array
    offset: Array

    def __call__(self, z: Array) -> Array:
        """Return the values."""
        return self.matrix @ z + self.offset


class _Angle(NamedTuple):
    """One angle's spline, its control points, and their limits."""

    spline: Spline
    points: Array
    bounds: Array  # (2, points)
    reach: Array  # (points - 1,): the most that neighbours may differ by

    @classmethod
    def near(cls, problem: Problem, axis: int, mesh: Mesh, guess: State) -> "_Angle":
        """Return roll (0), pan (1) or tilt (2), as near to a guess as its limits allow."""
        low, high, rate = (limits[axis] for limits in actuator_limits(problem))
        spline = _spline(problem, axis, mesh, low < high)
        times_s = spline.abscissae
        bounds = np.outer([low, high], np.ones_like(times_s))
        if axis == 0:  # a control point keeps to the limit of every piece that it shapes
            padded = np.pad(mesh.steepest_rad, spline.degree, "edge")
            supports = np.lib.stride_tricks.sliding_window_view(padded, spline.degree + 1)
            bounds = np.outer([-1, 1], supports.min(axis=1))
        bounds[:, 0] = start_angles(problem)[axis]
        points = wanted = np.interp(times_s, guess.t_s, guess[5 + axis])
        index, weights = spline.weights(times_s)
        for _ in range(6 * (spline.degree - 1)):  # each pass brings the curve nearer the guess
            points = points + wanted - (points[index] * weights).sum(axis=1)
        return cls(spline, points, bounds, rate * np.diff(times_s)).limited()

    def limited(self) -> "_Angle":
        """Return it within its limits. After a start beyond them, they hold as soon as they can."""
        kept = np.clip(self.points, *self.bounds).tolist()
        for k, reach in enumerate(self.reach.tolist()):
            kept[k + 1] = min(max(kept[k + 1], kept[k] - reach), kept[k] + reach)
        bounds = np.array([np.minimum(self.bounds[0], kept), np.maximum(self.bounds[1], kept)])
        return self._replace(points=np.array(kept), bounds=bounds)

    def at(self, times_s: Array) -> Array:
        """Return the angle at these times."""
        index, weights = self.spline.weights(times_s)
        return np.sum(self.points[index] * weights, axis=1)


class Unknowns:
    """Their first values and their limits. Only the control points in a window of time are free."""

    def __init__(
        self, problem: Problem, mesh: Mesh, angles: list[_Angle], end_s: float, window_s: Window
    ) -> None:
        self.problem, self.mesh, self.window_s, self._angles = problem, mesh, window_s, angles
        self._free = [
            np.flatnonzero((times_s > window_s[0]) & (times_s <= window_s[1]) & (low < high))
            for times_s, (low, high) in ((a.spline.abscissae, a.bounds) for a in angles)
        ]
        self._firsts = np.cumsum([0, *map(len, self._free)])
        self.roll = slice(0, self._firsts[1])
        """The control points that move the path."""
        pairs = list(zip(angles, self._free, strict=True))
        ends_s = np.array([min(problem.start.t_s + _SHORTEST_S, mesh.latest_s), mesh.latest_s])
        self.initial = np.hstack([*(a.points[free] for a, free in pairs), np.clip(end_s, *ends_s)])
        self.bounds = np.hstack([*(a.bounds[:, free] for a, free in pairs), ends_s[:, None]])
        self.spans_s = np.hstack([np.gradient(a.spline.abscissae)[free] for a, free in pairs])
        """For about how long each control point shapes the flight."""

        rows, limits = [], []
        for axis, (angle, free) in enumerate(pairs):
            line = np.union1d(free - 1, free[free < len(angle.reach)])
            line = line[angle.reach[line] < np.ptp(angle.bounds)]
            matrix, offset = self._affine(axis, np.c_[line, line + 1], np.array([-1.0, 1.0]))
            rows.append(matrix)
            limits.append(np.outer([-1, 1], angle.reach[line]) - offset)
        self.rate_rows, self.rate_limits = np.vstack(rows), np.hstack(limits)
        """The rates are kept if `rate_rows` @ z lies between the two `rate_limits`."""

    @classmethod
    def near(cls, problem: Problem, mesh: Mesh, guess: State, window_s: Window) -> "Unknowns":
        """Return the unknowns whose first values are a guess's angles and end."""
        angles = [_Angle.near(problem, axis, mesh, guess) for axis in range(3)]
        return cls(problem, mesh, angles, float(guess.t_s[-1]), window_s)

    def moved(self, z: Array, window_s: Window) -> "Unknowns":
        """Return the unknowns of another window, whose first values fly as these do."""
        return Unknowns(self.problem, self.mesh, self._angles_of(z), z[-1], window_s)

    def rounded(self, z: Array) -> Array:
        """Return values within the limits that are the same on every processor."""
        z = np.clip(np.rint(z / _GRID) * _GRID, *self.bounds)
        pairs = zip(self._angles_of(z), self._free, strict=True)
        return np.hstack([*(angle.points[free] for angle, free in pairs), z[-1]])

    def angle_at(self, axis: int, times_s: Array) -> Affine:
        """Return roll (0), pan (1) or tilt (2) at these times."""
        return self._affine(axis, *self._angles[axis].spline.weights(times_s))

    def rate_at(self, axis: int, times_s: Array) -> Affine:
        """Return its rate just before these times."""
        return self._affine(axis, *self._angles[axis].spline.slope_weights(times_s))

    def trajectory(self, z: Array) -> Trajectory:
        """Return the flight of these unknowns."""
        angles = self._angles_of(z)
        return trajectory_of(
            self.problem,
            until(self.mesh.knots_s, z[-1]),
            lambda times_s: np.array([angle.at(times_s) for angle in angles]),
            self.problem.control_degree,
        )

    def _angles_of(self, z: Array) -> list[_Angle]:
        angles = [angle._replace(points=angle.points.copy()) for angle in self._angles]
        for angle, free, first in zip(angles, self._free, self._firsts, strict=False):
            angle.points[free] = z[first : first + len(free)]
        return [angle.limited() for angle in angles]

    def _affine(self, axis: int, index: Indices, weights: Array) -> Affine:
        """Return weighted sums of an angle's control points."""
        fixed, free, size = self._angles[axis].points.copy(), self._free[axis], len(self.initial)
        column = np.full(len(fixed), size)
        column[free], fixed[free] = self._firsts[axis] + np.arange(len(free)), 0.0
        matrix = np.zeros((len(index), size + 1))
        matrix[np.arange(len(index))[:, None], column[index]] = weights
        return Affine(matrix[:, :size], (fixed[index] * weights).sum(axis=1))


def _spline(problem: Problem, axis: int, mesh: Mesh, moves: bool) -> Spline:
    """A gimbal has at most one knot a step, since more would slow the solver and gain nothing."""
    if not moves:
        return Spline(mesh.knots_s[[0, -1]], 1)
    steps = (mesh.knots_s - knot_phase_s(problem)) / problem.step_s
    kept = np.diff(np.floor(steps + 1e-6), prepend=-np.inf) > 0
    kept[-1] = True
    return Spline(mesh.knots_s[kept] if axis else mesh.knots_s, problem.control_degree)
