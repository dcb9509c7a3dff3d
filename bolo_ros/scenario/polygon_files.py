"""The area and the zones from GeoJSON (RFC 7946), or from the fence of a QGroundControl plan."""

import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import open_text
from bolo_ros.scenario.airspace import simple_polygon
from bolo_ros.scenario.places import Latitude, Location, Longitude, frame_of, place_in
from bolo_ros.scenario.section import KeyProblem, Positive

_MOST_CHARACTERS = 20_000_000
_DEGREES = TypeAdapter(tuple[Latitude, Longitude])
_NEITHER = "is neither GeoJSON nor a QGroundControl plan"

#: The keys of a zone, without its name: `polygon_m`, or `position_m` and `radius_m`.
Shape = dict[str, Any]
#: Takes latitude and longitude to the map.
Place = Callable[[float, float], tuple[float, float]]


class _Shapes(NamedTuple):
    outer: list[Shape]
    """GeoJSON's polygons, or a fence's inclusions."""
    inner: list[Shape]
    """Their holes, or its exclusions."""
    is_fence: bool


def with_polygon_files_read(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys with each `polygon_file` replaced by the shapes that it holds."""
    area, given, zones = keys.get("area"), keys.get("no_fly_zones", ()), []
    if not isinstance(given, list | tuple) or not any(map(_has_file, (area, *given))):
        return keys
    added = []
    for index, zone in enumerate(given):
        if _has_file(zone):
            outer, inner, is_fence = _read(zone, keys, ("no_fly_zones", index))
            if not (shapes := inner if is_fence else outer):
                cause = f"{zone['polygon_file']} holds no {'exclusion' if is_fence else 'polygon'}"
                raise KeyProblem(("no_fly_zones", index, "polygon_file"), cause)
            zone = {"name": zone.get("name"), **shapes[0]}
            added += [{"name": f"{zone['name']}_{n}", **s} for n, s in enumerate(shapes[1:], 2)]
        zones.append(zone)
    if isinstance(area, dict) and _has_file(area):
        outer, inner, _ = _read(area, keys, ("area",))
        if len(outer) != 1:
            cause = f"{area['polygon_file']} must hold one area to fly in, and holds {len(outer)}"
            raise KeyProblem(("area", "polygon_file"), cause)
        area = outer[0] if "polygon_m" in outer[0] else _inscribed(**outer[0])
        added += [{"name": f"exclusion_{n}", **shape} for n, shape in enumerate(inner, 1)]
    return {**keys, "area": area, "no_fly_zones": zones + added}


def _has_file(section: Any) -> bool:
    return isinstance(section, dict) and section.get("polygon_file") is not None


def _read(section: dict[str, Any], keys: dict[str, Any], location: Location) -> _Shapes:
    for key in section.keys() - {"name", "polygon_file"}:
        if section[key] is not None:
            raise KeyProblem((*location, key), "give either this or polygon_file")
    path, location = section["polygon_file"], (*location, "polygon_file")
    frame = frame_of(keys.get("origin"), location)

    def place(*degrees: float) -> tuple[float, float]:
        try:
            return place_in(frame, *_DEGREES.validate_python(degrees), location)
        except KeyProblem as error:
            raise ValueError(f"a point {error.cause}") from None
        except ValueError:
            raise ValueError(f"{degrees} is no latitude and longitude") from None

    try:
        with open_text(path) as file:
            document = json.loads(file.read(_MOST_CHARACTERS))
        if "geoFence" in document:
            return _of_fence(document["geoFence"], place)
        polygons = list(_rings(document))
        shapes = [[_polygon([p[1::-1] for p in ring], place) for ring in each] for each in polygons]
        return _Shapes([s[0] for s in shapes], [hole for s in shapes for hole in s[1:]], False)
    except InputError as error:
        raise KeyProblem(location, str(error)) from None
    except json.JSONDecodeError as error:
        raise KeyProblem(
            location, f"{path}, line {error.lineno}: is not JSON: {error.msg}"
        ) from None
    except (LookupError, TypeError, AttributeError, RecursionError):
        raise KeyProblem(location, f"{path}: {_NEITHER}") from None
    except ValueError as error:
        raise KeyProblem(location, f"{path}: {error}") from None


def _rings(item: dict[str, Any]) -> Iterator[list[Any]]:
    """Yield each polygon's rings, the outer one first. Points and lines enclose nothing."""
    if item["type"] == "Polygon":
        yield item["coordinates"]
    elif item["type"] == "MultiPolygon":
        yield from item["coordinates"]
    for part in (*item.get("features", ()), *item.get("geometries", ()), item.get("geometry")):
        if part:
            yield from _rings(part)


def _of_fence(fence: dict[str, Any], place: Place) -> _Shapes:
    """Version 1 has a single polygon, to stay inside of."""
    shapes = _Shapes([_polygon(fence["polygon"], place)] if fence.get("polygon") else [], [], True)
    for item in (*fence.get("polygons", ()), *fence.get("circles", ())):
        if circle := item.get("circle"):
            shape = {"position_m": place(*circle["center"]), "radius_m": _radius(circle["radius"])}
        else:
            shape = _polygon(item["polygon"], place)
        if not isinstance(item["inclusion"], bool):
            raise ValueError("inclusion must be true or false")
        (shapes.outer if item["inclusion"] else shapes.inner).append(shape)
    return shapes


def _radius(value: Any) -> float:
    try:
        return TypeAdapter(Positive).validate_python(value)
    except ValueError:
        raise ValueError(f"a circle's radius must be above 0, not {value!r}") from None


def _polygon(degrees: list[Any], place: Place) -> Shape:
    corners_m = tuple(place(*corner[:2]) for corner in degrees)
    try:
        return {"polygon_m": simple_polygon(corners_m)}
    except ValueError as error:
        raise ValueError(f"a polygon: {error}") from None


def _inscribed(position_m: tuple[float, float], radius_m: float) -> Shape:
    """An outline reaches 0.13% beyond its circle."""
    return {"polygon_m": KeepOut("", position_m, 0.998 * radius_m).outline_m().tolist()}
