"""The posterior Cramér-Rao bound on a vessel's position, with a hard-edged field of view."""

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Mask, Value, Vector
from bolo_ros.model.camera import bearing, in_frame, information
from bolo_ros.model.frames import Axes
from bolo_ros.scenario.camera import Camera


def sightings(camera: Camera, frames: State, x_m: Value, y_m: Value) -> tuple[Mask, Array]:
    """Return which frames hold a point at sea level, and each one's 2x2 information on it."""
    axes, offset = frames.axes(), frames.offset_to(x_m, y_m)
    seen = in_frame(*bearing(axes, offset), camera.half_fov_rad)
    return seen, gain_matrices(axes, offset, camera.sigma_rad, seen)


def gain_matrices(axes: Axes, offset: Vector, sigma_rad: float, seen: Mask) -> Array:
    """Return each frame's information as a 2x2 matrix, which is 0 where nothing was seen."""
    xx, xy, yy = (seen * entry for entry in information(axes, offset, sigma_rad))
    return np.stack([xx, xy, xy, yy], axis=-1).reshape(*np.shape(xx), 2, 2)


def posterior_bound(
    prior: Array, times_s: Array, gains: Array, process_noise_m2ps: float = 0.0, end_s: Value = 0.0
) -> Array:
    """Return the least covariance that any estimator can have at `end_s`.

    `prior` is the covariance at time 0, and `gains` (frames, ..., 2, 2) the information of the
    frames at `times_s`, in any order. For a vessel that wanders this is the recursion of
    Tichavský, Muravchik and Nehorai (1998), P <- ((P + q dt I)^-1 + gain)^-1; for one that lies
    still it is a sum. Frames after `end_s` must carry no information.
    """
    if process_noise_m2ps == 0:
        return np.linalg.inv(np.linalg.inv(prior) + gains.sum(axis=0))
    growth = process_noise_m2ps * np.eye(2)
    end = np.asarray(end_s, float)[..., None, None]
    covariance, now = prior, np.zeros_like(end)
    for frame in np.argsort(times_s, kind="stable"):
        then, now = now, np.minimum(times_s[frame], end)
        covariance = np.linalg.inv(np.linalg.inv(covariance + growth * (now - then)) + gains[frame])
    return covariance + growth * (end - now)
