"""The UAV stays inside the area (14), (15): here, inside its convex hull.

What lies between the hull and an area that is not convex is kept out of as a zone is.
"""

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
        """Return each edge's outward normal, and its offset less the margin of both chords."""
        area, most_m = problem.area, problem.area.margin.most(times_s)
        most_m[:-1] = np.maximum(most_m[:-1], most_m[1:])
        rows = np.repeat(area.walls[..., None], len(most_m), axis=-1)
        rows[:, 2] -= (area.walls[:, :2] @ problem.origin_m)[:, None] + most_m
        return list(rows)
