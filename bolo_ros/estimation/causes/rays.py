"""Where rays roughly meet, and how well: the start of a full fit, and a quick guess at its cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.camera import bearing
from bolo_ros.model.frames import axes_of, components, wrap
from bolo_ros.model.vessel_motion import Prior

#: Misses below this are all as good, as pose errors and motion are left out here.
_FLOOR_RAD = 0.01


class Meeting(NamedTuple):
    """By object: its index, where its rays meet, and a heavy-tailed cost of their misses."""

    objects: Indices
    places_m: Array
    costs: Array


def rays_of(bearings: Bearings) -> Array:
    """Return the direction (rows, 3) of each ray in the map, level for an azimuth alone."""
    azimuth, elevation = bearings.azimuth_rad, np.nan_to_num(bearings.elevation_rad)
    in_camera = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    return np.asarray(np.einsum("nab,bn->na", bearings.map_R_camera, in_camera))


def _misses_rad(bearings: Bearings, targets_m: Array) -> Array:
    """Return by what angle each ray misses its own point (rows, 3)."""
    offset_m = components(targets_m - bearings.camera_m)
    azimuth, elevation = bearing(axes_of(bearings.map_R_camera), offset_m)
    across, up = wrap(bearings.azimuth_rad - azimuth), bearings.elevation_rad - elevation
    return np.asarray(np.hypot(across, np.nan_to_num(up)))


def meet(priors: Sequence[Prior], bearings: Bearings) -> Meeting:
    """Return where the rays of each object that was seen meet.

    That is the median of their points on the sea, or the cue if they pass closer to that.
    """
    objects, group = np.unique(bearings.objects, return_inverse=True)
    cues = np.array([(*p.position_m, p.height_m, p.sigma_m) for p in (priors[i] for i in objects)])
    points_m = _points_m(bearings, cues[group, 2], group)
    medians_m = np.column_stack([_medians(axis, group) for axis in points_m.T])
    medians_m = np.where(np.isfinite(medians_m), medians_m, cues[:, :2])

    def costs(places_m: Array) -> Array:
        misses = _misses_rad(bearings, np.column_stack([places_m, cues[:, 2]])[group])
        off_cue = ((places_m - cues[:, :2]) ** 2).sum(axis=1) / cues[:, 3] ** 2
        return np.asarray(
            np.bincount(group, np.log1p((misses / _FLOOR_RAD) ** 2)) + np.log1p(off_cue)
        )

    own, cued = costs(medians_m), costs(cues[:, :2])
    places_m = np.where((own < cued)[:, None], medians_m, cues[:, :2])
    return Meeting(objects, places_m, np.minimum(own, cued))


def miss_cost(priors: Sequence[Prior], bearings: Bearings) -> float:
    """Return a heavy-tailed cost of how widely one UAV's rays miss the places where they meet."""
    return float(meet(priors, bearings).costs.sum())


def _points_m(bearings: Bearings, heights_m: Array, group: Indices) -> Array:
    """Return where each ray reaches its object's height, or NaN.

    An azimuth alone gives a line there, which is crossed with another of its group.
    """
    _, _, camera_m, rotation, azimuth, elevation = bearings[:6]
    cos, sin, below_m = np.cos(azimuth), np.sin(azimuth), heights_m - camera_m[:, 2]
    rays = rays_of(bearings) * np.where(np.isnan(elevation), np.nan, 1.0)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = below_m / rays[:, 2]
        points_m = camera_m[:, :2] + np.where(lengths > 0, lengths, np.nan)[:, None] * rays[:, :2]
        if (flat := np.isnan(elevation)).any():
            x, y, z = np.einsum("nab,bn->an", rotation[..., :2], np.array([-sin, cos]))
            level_m = x * camera_m[:, 0] + y * camera_m[:, 1] - z * below_m
            other = _partners(group)
            crossed = (
                level_m * y[other] - level_m[other] * y,
                x * level_m[other] - x[other] * level_m,
            )
            points_m[flat] = (np.array(crossed) / (x * y[other] - x[other] * y)).T[flat]
    return np.where(np.isfinite(points_m), points_m, np.nan)


def _partners(group: Indices) -> Indices:
    """Return for each row the one that comes half of its group later."""
    order, counts = np.argsort(group, kind="stable"), np.bincount(group)
    first, count = (np.cumsum(counts) - counts)[group], counts[group]
    return np.asarray(order[first + (np.argsort(order) - first + count // 2) % count])


def _medians(values: Array, group: Indices) -> Array:
    """Return each group's upper median of the values that are not NaN."""
    counts, finite = np.bincount(group), np.bincount(group, ~np.isnan(values)).astype(np.intp)
    return np.asarray(values[np.lexsort((values, group))][np.cumsum(counts) - counts + finite // 2])
