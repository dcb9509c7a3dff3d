"""The air bends a ray down towards the earth, so a distant object is seen too high.

The ray is an arc of curvature k / R, with R the earth's radius. Over a distance d it leaves the
camera k d / 2R above the straight line: 0.14 mrad at 14 km.
"""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.intake.corrections import Corrections, RawBearings
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.camera import bearing, directions
from bolo_ros.model.frames import axes_of, components
from bolo_ros.model.vessel_motion import Prior

#: Gauss's coefficient k, which surveyors take for a ray that keeps well above the ground.
_COEFFICIENT, _EARTH_RADIUS_M = 0.13, 6.371e6
#: The horizon from 800 m up.
FURTHEST_SEEN_M = 100e3
#: An object is no further than this many sigmas from its cue.
_SIGMAS = 3


def straightened(
    raw: RawBearings, own: Corrections, priors: Sequence[Prior], sea_m: float
) -> RawBearings:
    """Return the bearings with the angles of the straight lines to their objects.

    The distance is that at which a ray comes down to its object's height, as far as the cue allows.
    """
    camera_m, map_R_camera = own.camera(raw.pose)
    rays = rays_in_map(map_R_camera, *raw.angles.T)
    cues = [(*prior.position_m, prior.height_m, _SIGMAS * prior.sigma_m) for prior in priors]
    uncued = (0, 0, sea_m, FURTHEST_SEEN_M)
    cue = np.array([*cues, uncued])[np.maximum(raw.objects, -1)]
    cued_m = np.linalg.norm(cue[:, :3] - camera_m, axis=1)
    range_m = np.minimum(range_to_height_m(camera_m, rays, cue[:, 2]), cued_m + cue[:, 3])
    # Lowering a unit vector's z turns it by cos(elevation) times as much, as the air does.
    rays[:, 2] -= _COEFFICIENT * np.minimum(range_m, FURTHEST_SEEN_M) / (2 * _EARTH_RADIUS_M)
    return raw._replace(angles=np.column_stack(bearing(axes_of(map_R_camera), components(rays))))


def rays_in_map(map_R_camera: Array, azimuth: Array, elevation: Array) -> Array:
    """Return the unit vectors (n, 3) of bearings."""
    return np.einsum("nij,jn->ni", map_R_camera, directions(azimuth, elevation))


def range_to_height_m(camera_m: Array, rays: Array, height_m: Real) -> Array:
    """Return how far each ray goes to a height, or infinity if it never gets there."""
    with np.errstate(divide="ignore", invalid="ignore"):
        range_m = (height_m - camera_m[:, 2]) / rays[:, 2]
    return np.where(range_m > 0, range_m, np.inf)
