"""The UAV stays on its own side of the moving walls between it and its neighbours."""

import math

import numpy as np

from bolo_ros.model.arrays import Array, Real
from bolo_ros.planning.constraints.path import PathConstraint
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage

_MOST_INSTANTS = 8


def inside_wall(*inputs: Real) -> Real:
    """Return how far inside a wall a chord, or its extension, is at an instant."""
    t0, x0, y0, t1, x1, y1, when_s, normal_x, normal_y, offset_m = inputs
    along = (when_s - t0) / (t1 - t0 + 1e-4)
    return offset_m - normal_x * (x0 + along * (x1 - x0)) - normal_y * (y0 + along * (y1 - y0))


class InsideFence(PathConstraint):
    """A row for each wall at each of a few instants along a chord, as the walls turn freely."""

    margin = Stage(inside_wall, inputs=10, variables=range(6))

    def parameters(self, problem: Problem, times_s: Array) -> list[Array]:
        """Return the instant, and the wall's outward normal and offset then."""
        if problem.fence is None:
            return []
        spans_s, (east_m, north_m), rows = np.diff(times_s), problem.origin_m, []
        count = min(math.ceil(2 * spans_s.max() / problem.step_s - 0.1) or 1, _MOST_INSTANTS)
        for share in np.arange(1, count + 1) / count:
            when_s = times_s[:-1] + share * spans_s
            for x, y, offset_m in zip(*problem.fence.walls(when_s), strict=True):
                rows.append(np.array([when_s, x, y, offset_m - x * east_m - y * north_m]))
        return rows

    def at_start_m(self, problem: Problem) -> Array:
        """Return the nearest wall's margin for every row."""
        assert problem.fence is not None
        return np.full(self.rows, problem.fence.clearance(*problem.start[:3]))
