"""The UAV stays outside every no-fly zone (11). A target's zone moves with it."""

from functools import reduce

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


def outside_triangle(*inputs: Real) -> Real:
    """Return the widest gap between a chord and a counter-clockwise triangle, less a margin.

    Two convex shapes are apart exactly if a side of one separates them (the separating axis
    theorem). The gap is never more than their distance, and is negative where they cross.
    """
    _, x0, y0, _, x1, y1, ax, ay, bx, by, cx, cy, margin_m = inputs
    chord, triangle = [(x0, y0), (x1, y1)], [(ax, ay), (bx, by), (cx, cy)]

    def gap(points: list[tuple[Real, Real]], x_m: Real, y_m: Real, east: Real, north: Real) -> Real:
        """Return how far all the points lie beyond (x, y), in the direction (east, north)."""
        beyond = reduce(np.fmin, [(x - x_m) * east + (y - y_m) * north for x, y in points])
        return beyond / np.sqrt(east * east + north * north)

    east, north = x1 - x0 + 1e-6, y1 - y0
    gaps = [gap(triangle, x0, y0, -north, east), gap(triangle, x0, y0, north, -east)]
    gaps += [gap(triangle, x1, y1, east, north), gap(triangle, x0, y0, -east, -north)]
    for (x, y), (next_x, next_y) in zip(triangle, [*triangle[1:], triangle[0]], strict=True):
        gaps.append(gap(chord, x, y, next_y - y, x - next_x))
    return reduce(np.fmax, gaps) - margin_m


class OutsideCircles(PathConstraint):
    """A row for each round zone."""

    margin = Stage(outside_circle, inputs=12, variables=range(6))

    def parameters(self, problem: Problem, times_s: Array) -> list[Array]:
        """Return a time, the centre and its velocity then, and the radius."""
        circles = [zone for zone in problem.keep_outs if not zone.corners_m]
        rows = np.zeros((len(circles), 6, len(times_s) - 1))
        for row, zone in zip(rows, circles, strict=True):
            row[1:5].T[:] = *np.subtract(zone.centre_m, problem.origin_m), *zone.velocity_mps
            row[5] = zone.radius_m + zone.margin.most(times_s)
        return list(rows)


class OutsidePolygons(PathConstraint):
    """A row for each triangle of a polygonal zone, or of a pocket of the area. None moves."""

    margin = Stage(outside_triangle, inputs=13, variables=range(6))

    def parameters(self, problem: Problem, times_s: Array) -> list[Array]:
        """Return the corners, and the margin to keep from them."""
        shapes = [(problem.area.pockets_m, problem.area.margin.most(times_s))]
        for zone in problem.keep_outs:
            if zone.corners_m:
                shapes.append(
                    (zone.triangles_m + zone.centre_m, zone.radius_m + zone.margin.most(times_s))
                )
        return [
            np.array(np.broadcast_arrays(*np.ravel(triangle - problem.origin_m), margins_m))
            for triangles, margins_m in shapes
            for triangle in triangles
        ]
