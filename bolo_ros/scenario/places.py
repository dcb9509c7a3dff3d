"""A scenario's geodetic origin, and positions that are given in latitude and longitude."""

import math
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from bolo_ros.model.geodesy import Origin
from bolo_ros.scenario.section import KeyProblem, Section

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
DEGREES = ("latitude_deg", "longitude_deg")
#: A mission takes the sea as flat. A place further off than this is a slip of the pen.
_FURTHEST_M = 200e3

Location = tuple[str | int, ...]


class GeodeticOrigin(Section):
    """Where on the earth the map's (0, 0) lies, on WGS 84."""

    latitude_deg: Latitude
    """Positive north."""
    longitude_deg: Longitude
    """Positive east."""
    altitude_m: Annotated[float, Field(ge=-1e4, le=1e5)] = 0.0
    """The altitude of the sea, z = 0, in the datum of your logs and receivers."""

    @property
    def frame(self) -> Origin:
        """What converts between the map and latitude and longitude."""
        return Origin(self.latitude_deg, self.longitude_deg, self.altitude_m)


def one_of(*choices: tuple[str, ...]) -> ConfigDict:
    """Make the JSON Schema ask for all the keys of any one of these choices."""

    def amend(schema: dict[str, Any]) -> None:
        schema["required"] = [key for key in schema.get("required", ()) if key not in choices[0]]
        schema["anyOf"] = [{"required": list(keys)} for keys in choices]

    return ConfigDict(json_schema_extra=amend)


class Placed(Section):
    """A section with a `position_m`, which the scenario works out if it is given in degrees."""

    model_config = one_of(("position_m",), DEGREES)

    latitude_deg: Latitude | None = Field(default=None, exclude=True)
    """With `longitude_deg`, in place of `position_m`. It needs the scenario's `origin`."""
    longitude_deg: Longitude | None = Field(default=None, exclude=True)
    """Positive east."""


class _Edges(Section):
    latitude_deg: tuple[Latitude, Latitude]
    longitude_deg: tuple[Longitude, Longitude]


def in_metres(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys with latitudes and longitudes replaced by places in the map."""
    keys = dict(keys)
    for name in ("area", "usv"):
        if name in keys:
            keys[name] = _section_in_metres(keys[name], keys.get("origin"), (name,))
    for name in ("targets", "bystanders", "uavs", "no_fly_zones"):
        if isinstance(keys.get(name), list | tuple):
            keys[name] = [
                _section_in_metres(section, keys.get("origin"), (name, index))
                for index, section in enumerate(keys[name])
            ]
    return keys


def _section_in_metres(section: Any, origin: Any, location: Location) -> Any:
    if not isinstance(section, dict) or all(section.get(key) is None for key in DEGREES):
        return section
    is_area = location == ("area",)
    for key in DEGREES:
        if section.get(key) is None:
            raise KeyProblem((*location, key), "is missing")
    for key in ("x_m", "y_m") if is_area else ("position_m",):
        if key in section:
            raise KeyProblem((*location, key), "give either this or latitude and longitude")
    frame = frame_of(origin, (*location, DEGREES[0]))
    given = _checked(_Edges if is_area else Placed, {k: section[k] for k in DEGREES}, location)
    others = {key: value for key, value in section.items() if key not in DEGREES}
    if not is_area:
        return {
            **others,
            "position_m": place_in(frame, given.latitude_deg, given.longitude_deg, location),
        }
    # Meridians and parallels are not quite the map's axes: the rectangle lies within its corners.
    (south_west, south_east), (north_west, north_east) = (
        [place_in(frame, latitude, longitude, location) for longitude in given.longitude_deg]
        for latitude in given.latitude_deg
    )
    x_m = max(south_west[0], north_west[0]), min(south_east[0], north_east[0])
    y_m = max(south_west[1], south_east[1]), min(north_west[1], north_east[1])
    for key, (low, high), first in zip(DEGREES, (y_m, x_m), ("south", "west"), strict=True):
        if low > high:
            raise KeyProblem((*location, key), f"the {first} edge must come first")
    return {**others, "x_m": x_m, "y_m": y_m}


def frame_of(origin: Any, needed_by: Location) -> Origin:
    """Return the frame of a scenario's `origin`, which the key at a location needs."""
    if origin is None:
        cause = "needs the scenario's origin: {latitude_deg: ..., longitude_deg: ...}"
        raise KeyProblem(needed_by, cause)
    frame: Origin = _checked(GeodeticOrigin, origin, ("origin",)).frame
    return frame


def _checked(kind: Any, values: Any, location: Location) -> Any:
    try:
        return TypeAdapter(kind).validate_python(values)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = "is missing" if fault["type"] == "missing" else fault["msg"]
        raise KeyProblem(
            (*location, *fault["loc"]), cause.replace("Input should", "must")
        ) from None


def place_in(
    frame: Origin, latitude_deg: float, longitude_deg: float, location: Location
) -> tuple[float, float]:
    """Return a place in the map, and refuse one that is too far off to be meant."""
    x_m, y_m, z_m = frame.to_map([latitude_deg, longitude_deg, frame.altitude_m]).tolist()
    if (distance_m := math.hypot(x_m, y_m, z_m)) > _FURTHEST_M:
        raise KeyProblem(
            (*location, DEGREES[0]),
            f"lies {distance_m / 1e3:,.0f} km from the origin; "
            "are latitude and longitude swapped, or is a minus sign missing?",
        )
    return x_m, y_m
