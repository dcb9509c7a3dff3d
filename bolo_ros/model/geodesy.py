"""Latitude and longitude on WGS 84, and the map: the plane that touches the earth at an origin.

The map is Cartesian, so rays stay straight in it. The sea falls below z = 0 by 8 cm at 1 km from
the origin and by 8 m at 10 km.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bolo_ros.model.arrays import Array


class Origin(NamedTuple):
    """Where on the earth the map's (0, 0, 0) lies. Its x is east there, and its y true north."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float = 0.0

    def to_map(self, geodetic: ArrayLike) -> Array:
        """Return x, y and z for rows (..., 3) of latitude, longitude and altitude."""
        latitude, longitude, altitude = np.moveaxis(np.asarray(geodetic, float), -1, 0)
        return np.stack(_transformer(self).transform(longitude, latitude, altitude), axis=-1)

    def to_geodetic(self, points_m: ArrayLike) -> Array:
        """Return latitude, longitude and altitude for rows (..., 3) of x, y and z."""
        x, y, z = np.moveaxis(np.asarray(points_m, float), -1, 0)
        longitude, latitude, altitude = _transformer(self).transform(x, y, z, direction="INVERSE")
        return np.stack([latitude, longitude, altitude], axis=-1)

    def map_R_local(self, geodetic: ArrayLike) -> Array:
        """Return the rotations (..., 3, 3) from east, north and up at these places to the map."""
        return _earth_R_local(np.array(self)).T @ _earth_R_local(np.asarray(geodetic, float))

    def east_north(self, geodetic: ArrayLike, covariances_m2: Array) -> Array:
        """Return the map's horizontal covariances (..., 2, 2) along east and north at places."""
        turn = self.map_R_local(geodetic)[..., :2, :2]
        return np.swapaxes(turn, -1, -2) @ covariances_m2 @ turn


@lru_cache(maxsize=16)
def _transformer(origin: Origin) -> Any:
    from pyproj import Transformer  # Slow to import, and most runs have no origin.

    latitude, longitude, altitude = map(float, origin)
    return Transformer.from_pipeline(
        "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad "
        "+step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={latitude!r} +lon_0={longitude!r} +h_0={altitude!r}"
    )


def _earth_R_local(geodetic: Array) -> Array:
    latitude, longitude = np.radians(geodetic[..., 0]), np.radians(geodetic[..., 1])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    level = np.cos(latitude)
    up = np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-1)
