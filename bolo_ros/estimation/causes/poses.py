"""Mistakes that are a constant error of the poses, whose size is measured on the log."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.causes.case import (
    SIGMAS,
    UNEVEN,
    Case,
    Fit,
    Mistake,
    Options,
    sigma_option,
    whose,
)
from bolo_ros.estimation.causes.rays import miss_cost
from bolo_ros.estimation.health.suspects import SUSPECTS
from bolo_ros.estimation.local_filter import estimate_many
from bolo_ros.model.arrays import Array
from bolo_ros.model.frames import wrap
from bolo_ros.model.pose_errors import Compass, Delay, FocalLength, Heading, Height, PoseError

#: The error of a gyro's heading after a rough start. No UAV's own bearings can measure it.
_HEADING_RAD = 0.1


class Offset(NamedTuple):
    """An option that takes a pose error out, its unit in SI, and words for a value in that unit."""

    option: str
    unit: float
    decimals: int
    positive: str
    negative: str


OFFSETS: dict[type[PoseError], Offset] = {
    Height: Offset(
        "height_offset_m",
        1.0,
        2,
        "the heights are about {:.1f} m too high for the cues', as from another datum",
        "the heights are about {:.1f} m too low for the cues', as from another datum",
    ),
    Compass: Offset(
        "heading_offset_deg",
        math.radians(1),
        2,
        "the heading is about {:.1f} deg too far counter-clockwise, as from declination",
        "the heading is about {:.1f} deg too far clockwise, as from declination",
    ),
    Delay: Offset(
        "time_offset_s",
        1.0,
        4,
        "the frames are stamped about {:.3g} s late, or have a later frame's pose",
        "the frames are stamped about {:.3g} s early, or have an earlier frame's pose",
    ),
}


def of_poses(case: Case, base: Fit) -> Iterator[Mistake]:
    """Yield each constant pose error, at the size that the filters find when it is left free."""
    for kind, suspect in SUSPECTS.items():
        if kind not in OFFSETS and not case.allows(kind):
            continue
        if kind is FocalLength and case.is_followed(base.options):
            continue
        values, sigmas = _measure(case, base, kind, suspect.large)
        found = (np.abs(values) > SIGMAS * sigmas).any(axis=1)
        if kind in OFFSETS and found.any():
            yield from _offsets(case, base, kind, values[:, 0], sigmas[:, 0])
            continue
        words = f"the {kind.name} error is larger than stated"
        if found.any():
            size = np.linalg.norm(values[found], axis=1).max() / suspect.unit_si
            uavs = np.array(list(base.filters))
            words = f"there is a {kind.name} error of about {size:.2g} {suspect.unit}"
            words = whose(uavs[found].tolist(), uavs.tolist()) + words
        sigma = float(np.hypot(values, sigmas).max())
        penalty = _occam(suspect.large, sigma) + UNEVEN
        yield Mistake(kind.name, words, sigma_option(base, kind, sigma), penalty)
    if case.allows(Heading):
        words = "the dead-reckoned path is turned about its start"
        yield Mistake(Heading.name, words, sigma_option(base, Heading, _HEADING_RAD), UNEVEN)


def _measure(case: Case, base: Fit, kind: type[PoseError], prior: float) -> tuple[Array, Array]:
    """Return each UAV's value of an error, and its sigma, both (UAVs, size) and in SI units."""
    values = _first_guesses(case, base, kind)
    for _ in range(2):
        taken = _taken_out(case, base, kind, dict(zip(base.filters, values[:, 0], strict=True)))
        filters = case.filters({**base.options, **taken, **sigma_option(base, kind, prior)})
        found = np.array([own.errors[kind.name] for own in estimate_many([*filters.values()])])
        values = values + found[:, 0]
        # An error that can be taken out is measured again from there, where all is more linear.
        if kind not in OFFSETS or (np.abs(found[:, 0]) < SIGMAS * found[:, 1]).all():
            break
    return values, found[:, 1]


def _first_guesses(case: Case, base: Fit, kind: type[PoseError]) -> Array:
    """Return the value on a coarse grid at which each UAV's rays meet best."""
    priors, guesses = case.priors(base.options), np.zeros((len(base.filters), kind.size))
    for index, (uav, own) in enumerate(case.bearings(base.options).items()):
        if kind is Compass:
            grid = np.radians(np.arange(-165.0, 181, 15))
        elif kind is Height:
            above_m = np.median(own.camera_m[:, 2] - [priors[i].height_m for i in own.objects])
            grid = above_m - np.geomspace(5, 3000, 20)
        else:
            break
        grid, raw = np.append(0.0, grid), case.sample(base.options).raw[uav]
        tried = ({**base.options, **_taken_out(case, base, kind, {uav: value})} for value in grid)
        costs = [miss_cost(priors, case.corrected(each, uav).apply(raw)) for each in tried]
        guesses[index] = grid[np.argmin(costs)]
    return guesses


def _taken_out(
    case: Case, base: Fit, kind: type[PoseError], values: Mapping[str, float]
) -> Options:
    """Return the options that take out so much more of an error, if it has an option."""
    if kind not in OFFSETS:
        return {}
    name, unit, decimals, _, _ = OFFSETS[kind]
    before = {uav: getattr(case.corrected(base.options, uav), name) for uav in values}
    return {(name, u): round(before[u] + float(v) / unit, decimals) for u, v in values.items()}


def _offsets(
    case: Case, base: Fit, kind: type[PoseError], values: Array, sigmas: Array
) -> Iterator[Mistake]:
    """Yield an offset that the fleet shares, and one for each UAV that clearly has its own.

    The mend states how well the offset is known, so that its error is in the ellipses.
    """
    uavs, offset, large = list(base.filters), OFFSETS[kind], SUSPECTS[kind].large
    if kind is Compass:
        values = wrap(values[0]) + wrap(values - values[0])
    weights = 1 / sigmas**2
    shared = [(uavs, float(np.average(values, weights=weights)), weights.mean() ** -0.5)]
    own = [([u], v, s) for u, v, s in zip(uavs, values, sigmas, strict=True) if abs(v) > SIGMAS * s]
    for parts in [shared, own] if len(uavs) > 1 else [shared]:
        words, penalty = [], UNEVEN * (parts is own)
        options: dict[tuple[str, str], float] = {}
        for group, value, sigma in parts:
            options |= _taken_out(case, base, kind, dict.fromkeys(group, value))
            phrase = offset.positive if value > 0 else offset.negative
            words.append(whose(group, uavs) + phrase.format(abs(value) / offset.unit))
            penalty += _occam(max(abs(value), large), SIGMAS * sigma)
        options |= sigma_option(base, kind, SIGMAS * max(sigma for _, _, sigma in parts))
        yield Mistake(kind.name, ", and ".join(words), options, penalty)


def _occam(possible: float, left: float) -> float:
    """Return the penalty for having narrowed a number from its possible range to what is left."""
    return 2 * math.log(max(possible / left, 1.0))
