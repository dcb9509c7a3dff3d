"""The flight ends within range of where the USV then is (13)."""

import numpy as np

from bolo_ros.model.arrays import Array, Real
from bolo_ros.planning.constraints.path import SPARE_M
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage


def within_range(*inputs: Real) -> Real:
    """Return how far inside the range a position is at a time."""
    t_s, x_m, y_m, home_x, home_y, east_mps, north_mps, range_m, growth_mps = inputs
    east, north = home_x + east_mps * t_s - x_m, home_y + north_mps * t_s - y_m + 1e-9
    return range_m + growth_mps * t_s - np.sqrt(east * east + north * north)


class EndsInRange:
    """A limit on the flight's end, whose position counts from the problem's origin."""

    stage = Stage(within_range, inputs=9, variables=range(3))

    def __init__(self, problem: Problem) -> None:
        self._home = home = problem.home
        self._course = *np.subtract(home.centre_m, problem.origin_m).tolist(), *home.velocity_mps

    def margin(self, end: Array, sag_m: float) -> float:
        """Return the margin in metres of a time, x and y that may lie `sag_m` from the path."""
        t_s, x_m, y_m = end.tolist()
        range_m = float(self._home.at(t_s)[2])
        range_m -= min(SPARE_M + sag_m, abs(range_m) / 2)
        return float(within_range(t_s, x_m, y_m, *self._course, range_m, 0.0))

    def gradient(self, t_s: float, x_m: float, y_m: float) -> Array:
        """Return its derivatives by the time, x and y."""
        growth_mps = (self._home.at(t_s + 1e-3)[2] - self._home.at(t_s)[2]) / 1e-3
        inputs = np.array([[t_s, x_m, y_m, *self._course, 0.0, growth_mps]])
        return self.stage.jacobian(inputs)[0, :, 0]
