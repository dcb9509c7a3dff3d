"""The `area` and the `no_fly_zones` of a scenario."""

from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from bolo_ros.model.airspace import Boundary, Corners, KeepOut
from bolo_ros.scenario.places import DEGREES, Latitude, Longitude, Placed, one_of
from bolo_ros.scenario.section import Interval, KeyProblem, Name, Point, Positive, Section

#: The planner keeps clear of about as many triangles, so its time grows with them.
MOST_CORNERS = 500


def simple_polygon(corners_m: Corners) -> Corners:
    """Return the corners without repeats, or raise ValueError if they make no simple polygon."""
    import shapely

    following = (*corners_m[1:], *corners_m[:1])
    corners_m = tuple(a for a, b in zip(corners_m, following, strict=True) if a != b)
    if not 3 <= len(corners_m) <= MOST_CORNERS:
        raise ValueError(f"needs 3 to {MOST_CORNERS} different corners, not {len(corners_m)}")
    if not shapely.Polygon(corners_m).is_valid:
        raise ValueError("its edges cross or touch; list the corners in order around it")
    return corners_m


#: A boundary keeps what shapely has worked out for it.
_boundary = lru_cache(8)(Boundary)
Polygon = Annotated[tuple[Point, ...], AfterValidator(simple_polygon)]


def _either_polygon_or(section: "Area | NoFlyZone", *keys: str) -> None:
    for key in keys:
        if section.polygon_m and getattr(section, key) is not None:
            raise KeyProblem((key,), "give either this or a polygon")
        if not section.polygon_m and getattr(section, key) is None:
            raise KeyProblem((key,), "is missing")


class Area(Section):
    """The rectangle or the polygon that every UAV stays in."""

    model_config = one_of(("x_m", "y_m"), DEGREES, ("polygon_m",), ("polygon_file",))

    x_m: Interval | None = None
    """West and east edges."""
    y_m: Interval | None = None
    """South and north edges."""
    latitude_deg: tuple[Latitude, Latitude] | None = Field(default=None, exclude=True)
    """South and north edges, in place of `y_m`. They need the scenario's `origin`."""
    longitude_deg: tuple[Longitude, Longitude] | None = Field(default=None, exclude=True)
    """West and east edges, in place of `x_m`."""
    polygon_m: Polygon | None = None
    """Corners [x, y] in order, in place of the edges. It need not be convex."""
    polygon_file: str | None = Field(default=None, exclude=True)
    """A GeoJSON or QGroundControl file with the polygon. Its holes and exclusions become zones."""

    @model_validator(mode="after")
    def _one_shape(self) -> "Area":
        _either_polygon_or(self, "x_m", "y_m")
        return self

    @property
    def boundary(self) -> Boundary:
        """Its edge."""
        if self.x_m and self.y_m:
            return Boundary.rectangle(self.x_m, self.y_m)
        return _boundary(self.polygon_m)


class NoFlyZone(Placed):
    """A fixed circle or polygon that belongs to no target."""

    model_config = one_of(
        ("position_m", "radius_m"), (*DEGREES, "radius_m"), ("polygon_m",), ("polygon_file",)
    )

    name: Name
    """Names the zone in messages."""
    position_m: Point | None = None
    """A circle's centre."""
    radius_m: Positive | None = None
    """Its horizontal radius."""
    polygon_m: Polygon | None = None
    """Corners [x, y] in order, in place of the circle. It need not be convex."""
    polygon_file: str | None = Field(default=None, exclude=True)
    """A GeoJSON file whose polygons, or a QGroundControl file whose exclusions, are the zones."""

    @model_validator(mode="after")
    def _one_shape(self) -> "NoFlyZone":
        _either_polygon_or(self, "position_m", "radius_m")
        return self

    @property
    def keep_out(self) -> KeepOut:
        """Its shape. A polygon's centre is the mean of its corners."""
        if self.position_m and self.radius_m:
            return KeepOut(self.name, self.position_m, self.radius_m)
        corners_m = self.polygon_m or ()
        x_m, y_m = (sum(axis) / len(axis) for axis in zip(*corners_m, strict=True))
        offsets_m = tuple((x - x_m, y - y_m) for x, y in corners_m)
        return KeepOut(self.name, (x_m, y_m), 0.0, corners_m=offsets_m)
