"""The UAV stays inside the area (14), (15)."""

import numpy as np

from bolo_ros.model.arrays import Array, Real
from bolo_ros.planning.constraints.path import PathConstraint
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage


def inside_edge(*inputs: Real) -> Real:
    """Return how far inside a straight edge a chord ends. Its start ended the chord before."""
    *_, x_m, y_m, normal_x, normal_y, offset_m = inputs
    return offset_m - normal_x * x_m - normal_y * y_m


class InsideArea(PathConstraint):
    """A row for each edge."""

    margin = Stage(inside_edge, inputs=9, variables=range(6))

    def parameters(self, problem: Problem, times_s: Array) -> list[Array]:
        """Return each edge's outward normal and its offset."""
        (west, east), (south, north), (x, y) = problem.area.x_m, problem.area.y_m, problem.origin_m
        edges = (-1, 0, x - west), (1, 0, east - x), (0, -1, y - south), (0, 1, north - y)
        return list(np.repeat(np.array(edges)[..., None], len(times_s) - 1, axis=-1))
