"""The UAV stays outside every no-fly zone (11). A target's zone moves with it."""

import numpy as np

from bolo_ros.model.arrays import Array, Real
from bolo_ros.planning.constraints.path import PathConstraint
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage


def outside_circle(*inputs: Real) -> Real:
    """Return the least distance between a chord and a moving circle, at equal times."""
    t0, x0, y0, t1, x1, y1, when_s, centre_x, centre_y, east_mps, north_mps, radius_m = inputs
    x = x0 - (centre_x + east_mps * (t0 - when_s))
    y = y0 - (centre_y + north_mps * (t0 - when_s))
    east, north = x1 - x0 - east_mps * (t1 - t0), y1 - y0 - north_mps * (t1 - t0)
    along = np.fmin(np.fmax(-(x * east + y * north) / (east * east + north * north + 1e-12), 0), 1)
    return np.sqrt((x + along * east) ** 2 + (y + along * north + 1e-9) ** 2) - radius_m


class OutsideZones(PathConstraint):
    """A row for each zone."""

    margin = Stage(outside_circle, inputs=12, variables=range(6))

    def parameters(self, problem: Problem, times_s: Array) -> list[Array]:
        """Return a time, the centre and its velocity then, and the radius."""
        rows = np.zeros((len(problem.keep_outs), 6, len(times_s) - 1))
        for row, zone in zip(rows, problem.keep_outs, strict=True):
            row[1:5].T[:] = *np.subtract(zone.centre_m, problem.origin_m), *zone.velocity_mps
            row[5] = np.maximum(zone.at(times_s[:-1])[2], zone.at(times_s[1:])[2])
        return list(rows)
