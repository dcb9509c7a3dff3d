"""Results in latitude and longitude: two more columns of estimates.csv, and GeoJSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.estimation.health.consistency import ELLIPSE_95
from bolo_ros.logs.fused import ESTIMATES
from bolo_ros.logs.tables import DEGREE_COLUMNS, ESTIMATE_COLUMNS, estimate_row, write_table
from bolo_ros.model.arrays import Array
from bolo_ros.model.geodesy import Origin

GEOJSON = "estimates.geojson"
_SIDES = 72
#: A ten-thousandth of a metre.
_DECIMALS = 9


def add_geodetic(folder: Path, objects: Mapping[str, dict[str, Any]], origin: Origin) -> None:
    """Add latitude and longitude to the objects of a summary and to estimates.csv; write GeoJSON.

    The covariance in estimates.csv becomes that along east and north at the object itself.
    """
    rows, features = [], []
    for name, own in objects.items():
        mean_m = np.r_[own["position_m"], own["height_m"]]
        covariance_m2, place = np.asarray(own["covariance_m2"]), origin.to_geodetic(mean_m)
        latitude, longitude, altitude = place.tolist()
        own |= {"latitude_deg": latitude, "longitude_deg": longitude, "altitude_m": altitude}
        local_m2 = origin.east_north(place, covariance_m2)
        rows.append((*estimate_row(name, mean_m[:2], local_m2), latitude, longitude))
        properties = {"object": name, **_ellipse_figures(local_m2)}
        properties |= {key: own[key] for key in ("sightings", "trusted", "doubts") if key in own}
        outline = origin.to_geodetic(mean_m + _outline_m(covariance_m2))[:, 1::-1]
        point = {"type": "Point", "coordinates": place[1::-1].round(_DECIMALS)}
        for geometry in (point, _polygon(outline, longitude)):
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    write_table(folder / ESTIMATES, (*ESTIMATE_COLUMNS, *DEGREE_COLUMNS), rows)
    collection = {"type": "FeatureCollection", "features": features}
    text = json.dumps(collection, default=lambda value: value.tolist())
    (folder / GEOJSON).write_text(text + "\n", encoding="utf-8")


def _polygon(outline: Array, longitude: float) -> dict[str, Any]:
    """Return a ring about a longitude as GeoJSON, cut at the antimeridian as RFC 7946 asks."""
    ring = np.c_[longitude + (outline[:, 0] - longitude + 180) % 360 - 180, outline[:, 1]]
    if np.abs(ring[:, 0]).max() <= 180:
        return {"type": "Polygon", "coordinates": ring[None].round(_DECIMALS)}
    from shapely import MultiPolygon, Polygon, box, get_parts
    from shapely.geometry import mapping
    from shapely.geometry.polygon import orient

    copies = (Polygon((ring + np.array([turn, 0])).round(_DECIMALS)) for turn in (-360, 0, 360))
    parts = get_parts([copy.buffer(0) & box(-180, -90, 180, 90) for copy in copies])
    return dict(mapping(MultiPolygon([orient(part) for part in parts if part.area])))


def _semi_axes_m(covariance_m2: Array) -> tuple[Array, Array]:
    """Return the 95% ellipse's shorter and longer semi-axis, and their directions as columns."""
    variances_m2, directions = np.linalg.eigh(covariance_m2)
    return np.sqrt(ELLIPSE_95 * np.maximum(variances_m2, 0)), directions


def _ellipse_figures(covariance_m2: Array) -> dict[str, float]:
    (minor_m, major_m), directions = _semi_axes_m(covariance_m2)
    bearing_deg = np.degrees(np.arctan2(*directions[:, 1])) % 180
    return {"semi_major_m": major_m, "semi_minor_m": minor_m, "major_axis_bearing_deg": bearing_deg}


def _outline_m(covariance_m2: Array) -> Array:
    """Return the closed ring (n, 3) of the 95% ellipse, counter-clockwise as RFC 7946 asks."""
    (minor_m, major_m), directions = _semi_axes_m(covariance_m2)
    turns = 2 * np.pi * (np.arange(_SIDES + 1) % _SIDES) / _SIDES
    ring = complex(*directions[:, 1]) * (major_m * np.cos(turns) + 1j * minor_m * np.sin(turns))
    return np.column_stack([ring.real, ring.imag, np.zeros(len(ring))])
