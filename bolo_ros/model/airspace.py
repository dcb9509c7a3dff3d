"""Where a UAV may fly: inside a boundary, outside the zones, and on its side of any fence.

Shapely is imported only for polygons that need it, which keeps it out of a command's start.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bolo_ros.model.arrays import Array, Real

if TYPE_CHECKING:
    import shapely

Corners = tuple[tuple[float, float], ...]

#: An outline has this many corners to a quarter circle, and so lies within 0.13% of the radius.
_CORNERS_PER_QUARTER = 16


@dataclass(frozen=True)
class Margin:
    """A distance that is linear between mission times, and constant before and after them."""

    times_s: tuple[float, ...] = (0.0,)
    metres: tuple[float, ...] = (0.0,)

    def at(self, t_s: Real) -> Real:
        """Return the distance at a time."""
        if len(self.metres) == 1:
            return self.metres[0]
        return np.interp(t_s, self.times_s, self.metres)

    def most(self, times_s: Array) -> Array:
        """Return the greatest distance between each of these ascending times and the next."""
        at_times = np.interp(times_s, self.times_s, self.metres)
        most = np.maximum(at_times[:-1], at_times[1:])
        span = np.searchsorted(times_s, self.times_s) - 1
        within = (span >= 0) & (span < len(most))
        np.maximum.at(most, span[within], np.array(self.metres)[within])
        return most


@dataclass(frozen=True)
class KeepOut:
    """All points within `radius_m` and the margin of a centre, or of a polygon about that centre.

    The centre holds at mission time 0, and `corners_m` count from it.
    """

    name: str
    centre_m: tuple[float, float]
    radius_m: float
    velocity_mps: tuple[float, float] = (0.0, 0.0)
    corners_m: Corners = ()
    margin: Margin = Margin()

    def at(self, t_s: Real) -> tuple[Real, Real, Real]:
        """Return the centre's x and y, and the radius with its margin, at a mission time."""
        (x_m, y_m), (east_mps, north_mps) = self.centre_m, self.velocity_mps
        radius_m = self.radius_m + self.margin.at(t_s)
        return x_m + east_mps * t_s, y_m + north_mps * t_s, radius_m

    def clearance(self, x_m: Real, y_m: Real, t_s: Real = 0.0) -> Array:
        """Return the distance outside the zone, negative inside."""
        centre_x, centre_y, radius_m = self.at(t_s)
        if self.corners_m:
            return _signed_distance(self.polygon, x_m - centre_x, y_m - centre_y) - radius_m
        return np.subtract(np.hypot(x_m - centre_x, y_m - centre_y), radius_m)

    @property
    def reach_m(self) -> float:
        """The radius of the circle about its centre that holds it, without the margin."""
        return self.radius_m + max((math.hypot(*corner) for corner in self.corners_m), default=0.0)

    def outline_m(self, t_s: float = 0.0) -> Array:
        """Return the corners (corners, 2) of a polygon that just encloses the zone."""
        import shapely

        x_m, y_m, radius_m = map(float, self.at(t_s))
        core = self.polygon if self.corners_m else shapely.Point(0, 0)
        reach_m = radius_m / np.cos(np.pi / 4 / _CORNERS_PER_QUARTER)
        outline = core.buffer(reach_m, quad_segs=_CORNERS_PER_QUARTER).exterior
        return np.add(shapely.get_coordinates(outline)[:-1], (x_m, y_m))

    @cached_property
    def polygon(self) -> "shapely.Polygon":
        """The polygon of `corners_m`."""
        return _polygon(self.corners_m)

    @cached_property
    def triangles_m(self) -> Array:
        """The same, cut into triangles (triangles, 3, 2). A circle has none."""
        return _triangles(self.polygon) if self.corners_m else np.zeros((0, 3, 2))


@dataclass(frozen=True)
class Boundary:
    """A polygon to stay inside of, by the margin. It need not be convex."""

    corners_m: Corners
    margin: Margin = Margin()

    @classmethod
    def rectangle(cls, x_m: tuple[float, float], y_m: tuple[float, float]) -> "Boundary":
        """Return the one with these west and east, and south and north edges."""
        (west, east), (south, north) = x_m, y_m
        return cls(((west, south), (east, south), (east, north), (west, north)))

    def shifted(self, east_m: float, north_m: float) -> "Boundary":
        """Return the boundary, moved."""
        return replace(self, corners_m=tuple((x + east_m, y + north_m) for x, y in self.corners_m))

    def clearance(self, x_m: Real, y_m: Real, t_s: Real = 0.0) -> Array:
        """Return the distance inside the nearest edge, less the margin. It is negative outside."""
        if len(self.pockets_m):
            return -_signed_distance(self.polygon, x_m, y_m) - self.margin.at(t_s)
        inside_m = [offset - x * x_m - y * y_m for x, y, offset in self.walls.tolist()]
        return np.subtract(np.minimum.reduce(inside_m), self.margin.at(t_s))

    @cached_property
    def extent_m(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The west and east, and the south and north edges of the rectangle around it."""
        x_m, y_m = zip(*self.corners_m, strict=True)
        return (min(x_m), max(x_m)), (min(y_m), max(y_m))

    @cached_property
    def width_m(self) -> float:
        """The diameter of the largest circle that fits inside, without the margin."""
        if self._is_rectangle:
            return min(high - low for low, high in self.extent_m)
        import shapely

        return 2 * float(shapely.maximum_inscribed_circle(self.polygon).length)

    @cached_property
    def polygon(self) -> "shapely.Polygon":
        """The polygon of `corners_m`."""
        return _polygon(self.corners_m)

    @cached_property
    def walls(self) -> Array:
        """Each edge (edges, 3) of its convex hull: the outward normal, and the offset along it."""
        if self._is_rectangle:
            (west, east), (south, north) = self.extent_m
            return np.array([(-1.0, 0, -west), (1, 0, east), (0, -1, -south), (0, 1, north)])
        import shapely

        corners = shapely.get_coordinates(shapely.orient_polygons(self.polygon.convex_hull))
        east_m, north_m = np.diff(corners, axis=0).T
        normals = np.c_[north_m, -east_m] / np.hypot(east_m, north_m)[:, None]
        return np.column_stack([normals, (normals * corners[:-1]).sum(axis=1)])

    @cached_property
    def pockets_m(self) -> Array:
        """What lies inside the convex hull and outside the polygon, as triangles (count, 3, 2)."""
        if self._is_rectangle:
            return np.zeros((0, 3, 2))
        return _triangles(self.polygon.convex_hull - self.polygon)

    @property
    def _is_rectangle(self) -> bool:
        return self.corners_m == Boundary.rectangle(*self.extent_m).corners_m


@dataclass(frozen=True, eq=False)
class Fence:
    """Moving half-planes, one for each neighbour: normal(t) . position <= offset(t).

    Normals have length 1 at the given times and are interpolated linearly between them, as the
    offsets are.
    """

    times_s: Array  # (samples,)
    normals: Array  # (neighbours, 2, samples)
    offsets_m: Array  # (neighbours, samples)

    def walls(self, t_s: Real) -> tuple[Array, Array, Array]:
        """Return the normals' x and y and the offsets, each of shape (neighbours, *t_s.shape)."""
        x, y, offsets = (
            np.array([np.interp(t_s, self.times_s, row) for row in rows])
            for rows in (self.normals[:, 0], self.normals[:, 1], self.offsets_m)
        )
        return x, y, offsets

    def clearance(self, t_s: Real, x_m: Real, y_m: Real) -> Array:
        """Return the distance inside the nearest half-plane, negative outside."""
        walls = zip(*self.walls(t_s), strict=True)
        return np.min([offset - x * x_m - y * y_m for x, y, offset in walls], axis=0)


def _polygon(corners_m: Corners) -> "shapely.Polygon":
    import shapely

    return shapely.Polygon(corners_m)


def _signed_distance(polygon: "shapely.Polygon", x_m: Real, y_m: Real) -> Array:
    """Return the distance outside a polygon, negative inside."""
    import shapely

    x_m, y_m = np.broadcast_arrays(x_m, y_m)
    distance_m = shapely.distance(polygon.exterior, shapely.points(np.stack([x_m, y_m], -1)))
    return np.where(shapely.contains_xy(polygon, x_m, y_m), -distance_m, distance_m)


def _triangles(region: "shapely.Geometry") -> Array:
    """Return counter-clockwise triangles (triangles, 3, 2) that make up a region."""
    import shapely

    parts = shapely.get_parts(shapely.constrained_delaunay_triangles(region))
    return np.reshape(shapely.get_coordinates(shapely.orient_polygons(parts)), (-1, 4, 2))[:, :3]
