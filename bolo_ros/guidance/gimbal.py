"""Points a gimbal at the current estimate of whatever the route meant it to look at."""

import numpy as np

from bolo_ros.guidance.route import STEP_S, Route
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.frames import camera_axes, dot, into, wrap
from bolo_ros.planning.view import in_view, offsets_m, positions_m
from bolo_ros.scenario.camera import Camera

#: Planned angles that point this near the aim are kept, since pan is arbitrary at the nadir.
_NEAR_ENOUGH_RAD = 0.005


def aim_points(
    camera: Camera, route: Route, steps: range, assumed: Array, courses: Array, tracked: Mask
) -> Array:
    """Return the point (3, steps) to look at in each step, or NaN to keep the planned angles.

    A step serves the next frame. Where the route, which was made for the `assumed` courses, has
    one `tracked` vessel in that frame, the aim is its estimate. Where it has several, the planned
    direction turns as much as the directions to them have turned, on average.
    """
    frames_s = np.ceil(np.array(steps) * STEP_S * camera.rate_hz - 1e-6) / camera.rate_hz
    frames, then = route.at(frames_s), positions_m(assumed, frames_s)
    held = in_view(camera, frames, then) & tracked
    counts = np.where(held.any(axis=1), held.sum(axis=1), np.nan)
    old, new = (offsets_m(frames, points) for points in (then, positions_m(courses, frames_s)))
    old_ranges_m, ranges_m = np.linalg.norm(old, axis=0), np.linalg.norm(new, axis=0)
    before, now = ((held * u).sum(axis=-1) / counts for u in (old / old_ranges_m, new / ranges_m))
    direction = np.where(counts > 1, np.array(frames.axes()[0]) + now - before, now)
    return np.array(frames[1:4]) + direction * (held * ranges_m).sum(axis=-1) / counts


def point(camera: Camera, state: State, aims_m: Array) -> tuple[Array, Array]:
    """Return the pan and tilt that look most nearly at the aims. The state has the planned ones."""
    body = camera_axes(state.yaw_rad, state.roll_rad, 0.0, 0.0)
    x, y, z = into(body, tuple(aims_m - np.array(state[1:4])))
    pan, tilt = np.arctan2(y, x), np.arctan2(-z, np.hypot(x, y))
    low, high = camera.pan_range_rad
    pan = np.clip((low + high) / 2 + wrap(pan - (low + high) / 2), low, high)
    tilt = np.clip(tilt, *camera.tilt_range_rad)

    def miss_rad(pan: Array, tilt: Array) -> Array:
        along = dot(camera_axes(0.0, 0.0, pan, tilt)[0], (x, y, z))
        return np.arccos(np.clip(along / np.sqrt(x * x + y * y + z * z), -1, 1))

    better = miss_rad(pan, tilt) + _NEAR_ENOUGH_RAD < miss_rad(state.pan_rad, state.tilt_rad)
    return np.where(better, pan, state.pan_rad), np.where(better, tilt, state.tilt_rad)
