"""The NLP's unknowns in one vector: the control points of tilt, pan and roll, then the end time."""

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.constraints.actuators import actuator_limits
from bolo_ros.planning.controls import Controls, within_limits
from bolo_ros.planning.mesh import Mesh
from bolo_ros.planning.problem import Problem

#: A rate limit with less than this to spare gets a row of its own in a quadratic program.
_NEAR_RAD = 0.3


class Unknowns:
    """The control points whose knots lie in a window of time. The others stay as guessed."""

    def __init__(
        self, problem: Problem, guess: Controls, mesh: Mesh, window_s: tuple[float, float]
    ) -> None:
        self._problem, self._knots_s = problem, mesh.knots_s
        self._guessed = within_limits(problem, mesh.knots_s, guess.at(mesh.knots_s)).angles_rad
        low, high, rates = actuator_limits(problem)
        knots = {0: mesh.knots_s}
        if problem.camera.gimbal:
            knots = {2: _gimbal_knots(problem, mesh), 1: _gimbal_knots(problem, mesh), **knots}
        free = {
            angle: np.flatnonzero((own > max(own[0], window_s[0])) & (own <= window_s[1]))
            for angle, own in knots.items()
        }
        size = sum(map(len, free.values())) + 1
        self.initial, self.shares = np.full(size, min(guess.end_s, mesh.latest_s)), np.ones(size)
        """The guess, and the share of the flight that each control point governs."""
        self.bounds = np.empty((2, size))
        self.bounds[:, -1] = min(problem.start.t_s + 0.1, mesh.latest_s), mesh.latest_s
        self.basis = np.zeros((3, len(mesh.nodes_s), size))
        """The derivatives of roll, pan and tilt at the nodes."""
        self._splines, rate_rows, rate_limits, first = [], [], [], 0
        for angle, own in knots.items():
            values, moved = np.interp(own, mesh.knots_s, self._guessed[angle]), free[angle]
            place, first = slice(first, first + len(moved)), first + len(moved)
            self._splines.append((angle, own, values, moved, place))
            self.initial[place] = values[moved]
            self.shares[place] = np.gradient(own)[moved] / (own[-1] - own[0])
            most = mesh.steepest_rad[moved] if angle == 0 else high[angle]
            least = -most if angle == 0 else low[angle]
            self.bounds[:, place] = (
                np.minimum(least, values[moved]),
                np.maximum(most, values[moved]),
            )
            position = np.interp(mesh.nodes_s, own, np.arange(len(own)))
            self.basis[angle, :, place] = np.maximum(1 - np.abs(position[:, None] - moved), 0)

            differences = np.zeros((len(own) - 1, size))
            differences[:, place] = np.diff(1.0 * (np.arange(len(own))[:, None] == moved), axis=0)
            reach, fixed = rates[angle] * np.diff(own), np.diff(values) - differences @ self.initial
            binding = differences.any(axis=1) & (reach < high[angle] - low[angle])
            rate_rows.append(differences[binding])
            rate_limits.append(np.array([-reach - fixed, reach - fixed])[:, binding])
        self.steering = slice(place.start, None)
        """The unknowns that move the path: those of roll, and the end."""
        self._rate_rows, self._rate_limits = np.vstack(rate_rows), np.hstack(rate_limits)

    def controls(self, z: Array) -> Controls:
        """Return the controls on the whole mesh, which goes on past the end."""
        angles = self._guessed.copy()
        for angle, own, values, moved, place in self._splines:
            values = values.copy()
            values[moved] = z[place]
            angles[angle] = np.interp(self._knots_s, own, values)
        return Controls(self._knots_s, angles)

    def flight(self, z: Array) -> Controls:
        """Return the controls up to the end, cleared of rounding beyond their limits."""
        angles = self.controls(z).angles_rad
        return within_limits(self._problem, self._knots_s, angles).until(float(z[-1]))

    def limits_on_a_step(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the rows of the rate limits that are near, their limits, and a step's bounds.

        The other rate limits are kept by giving each of their two control points half the margin.
        """
        margins = self._rate_limits - self._rate_rows @ z
        least = np.minimum(-margins[0], margins[1])
        near = least < _NEAR_RAD
        crowding = (np.abs(self._rate_rows[~near]) / least[~near, None]).max(axis=0, initial=1e-9)
        bounds = np.clip(self.bounds - z, -0.5 / crowding, 0.5 / crowding)
        return self._rate_rows[near], margins[:, near], bounds


def _gimbal_knots(problem: Problem, mesh: Mesh) -> Array:
    """Return the mesh's knots, thinned to one a step, or to one in two steps for a slow gimbal."""
    slow = problem.camera.slew_rate_radps * problem.step_s < min(problem.half_view_rad) / 2
    kept = np.diff(np.floor(mesh.knots_s / ((1 + slow) * problem.step_s) + 1e-6), prepend=-1) > 0
    kept[-1] = True
    return mesh.knots_s[kept]
