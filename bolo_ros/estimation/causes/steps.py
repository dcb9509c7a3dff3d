"""Mistakes that begin partway through a log: a yaw that jumps, and names that change places."""

import math
from collections.abc import Iterator

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.causes.case import (
    JUMP,
    NAMES,
    UNEVEN,
    Case,
    Fit,
    Mistake,
    listed,
    sigma_option,
)
from bolo_ros.estimation.causes.rays import meet, rays_of
from bolo_ros.model.arrays import Array
from bolo_ros.model.frames import wrap
from bolo_ros.model.pose_errors import Compass


def of_steps(case: Case, base: Fit) -> Iterator[Mistake]:
    """Yield both mistakes for the frame from which the rays most suddenly miss elsewhere."""
    every = case.bearings(base.options)
    steps = {uav: step for uav, own in every.items() if (step := _step(own, base.estimate.means_m))}
    if not steps:
        return
    uav = max(steps, key=lambda each: abs(steps[each][1]))
    t_s, jump_rad = steps[uav]
    # The time might have been that of any frame.
    penalty, when = 2 * math.log(len(every[uav].t_s)), f"{t_s:.1f} s into the log"
    words = f"the yaw of {uav} jumps by about {abs(math.degrees(jump_rad)):.0f} deg, {when}"
    options = {(JUMP, uav): (t_s, jump_rad), **sigma_option(base, Compass, abs(jump_rad))}
    yield Mistake("jump", words, options, penalty + UNEVEN, "correct the yaw before or after that")

    orders = {uav: (t_s, _earlier_names(base, every[uav], t_s)) for uav, (t_s, _) in steps.items()}
    orders = {uav: own for uav, own in orders.items() if own[1] != [*range(len(own[1]))]}
    moved = {index for _, order in orders.values() for index, to in enumerate(order) if index != to}
    if orders:
        names = listed([base.priors[index].name for index in sorted(moved)])
        first_s = min(t_s for t_s, _ in orders.values())
        words = f"the names of {names} are swapped from {first_s:.1f} s into the log"
        options = {(NAMES, uav): own for uav, own in orders.items()}
        advice = "correct the names before or after that"
        yield Mistake("names", words, options, penalty * len(orders), advice)


def _step(own: Bearings, places_m: Array) -> tuple[float, float] | None:
    """Return the time and the size of the largest lasting step in how far rays miss to the left."""
    (east, north, _), towards_m = rays_of(own).T, places_m[own.objects] - own.camera_m[:, :2]
    order = np.lexsort((own.t_s, own.objects))
    misses_rad = (np.arctan2(north, east) - np.arctan2(towards_m[:, 1], towards_m[:, 0]))[order]
    # A lone outlier makes a step between neighbours, but none between the bearings beyond them.
    near, far = wrap(misses_rad[2:-1] - misses_rad[1:-2]), wrap(misses_rad[3:] - misses_rad[:-3])
    same = own.objects[order[3:]] == own.objects[order[:-3]]
    if not (same := same & (own.t_s[order[2:-1]] > own.t_s.min())).any():
        return None
    lasting_rad, times_s = np.minimum(abs(near), abs(far))[same], own.t_s[order[2:-1]][same]
    frames_s, frame = np.unique(times_s, return_inverse=True)
    t_s = frames_s[np.argmax(np.bincount(frame, lasting_rad))]
    return float(t_s), float(np.median(near[same][times_s == t_s]))


def _earlier_names(base: Fit, own: Bearings, t_s: float) -> list[int]:
    """Return for each object the one that lay before a time where it lies afterwards."""
    from scipy.optimize import linear_sum_assignment

    parts = own.at(own.t_s < t_s), own.at(own.t_s >= t_s)
    before, after = (meet(base.priors, part) for part in parts)
    distances_m = np.linalg.norm(after.places_m[:, None] - before.places_m, axis=2)
    late, early = linear_sum_assignment(distances_m)
    order = np.arange(len(base.priors))
    order[after.objects[late]] = before.objects[early]
    return [int(index) for index in order]
