"""Where a problem's vessels are, and which frames hold them. Points are arrays (2, ...) of x, y."""

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.camera import bearing
from bolo_ros.planning.problem import Problem
from bolo_ros.scenario.camera import Camera


def courses_of(problem: Problem) -> Array:
    """Return each vessel's position at time 0, and its velocity, as (2, 2, vessels)."""
    priors = [track.prior for track in problem.tracks]
    return np.array([(each.position_m, each.velocity_mps) for each in priors]).transpose(1, 2, 0)


def positions_m(courses: Array, times_s: Array) -> Array:
    """Return the positions (2, times, vessels) along those courses."""
    at_0_m, velocity_mps = courses[:, :, None]
    return at_0_m + velocity_mps * times_s[:, None]


def offsets_m(frames: State, points_m: Array) -> Array:
    """Return the vectors (3, frames, points) from the camera to points at sea level."""
    return np.array(np.broadcast_arrays(*frames.at(np.s_[:, None]).offset_to(*points_m)))


def off_axis(camera: Camera, frames: State, points_m: Array, margin_rad: float = 0.0) -> Array:
    """Return how far out in each frame (frames, points) each point lies.

    It is 1 at the frame's edge (22), less the margin, and at the limit of the detector's range.
    """
    x_m, y_m, z_m = offsets_m(frames, points_m)
    azimuth, elevation = bearing(frames.at(np.s_[:, None]).axes(), (x_m, y_m, z_m))
    wide, high = (half - margin_rad for half in camera.half_fov_rad)
    outwards = np.maximum(np.abs(azimuth) / wide, np.abs(elevation) / high)
    return np.maximum(outwards, np.sqrt(x_m**2 + y_m**2 + z_m**2) / camera.reach_m)


def in_view(camera: Camera, frames: State, points_m: Array, margin_rad: float = 0.0) -> Mask:
    """Tell which of those points each frame holds."""
    return off_axis(camera, frames, points_m, margin_rad) <= 1
