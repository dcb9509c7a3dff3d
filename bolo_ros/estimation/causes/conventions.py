"""Mistakes that are a choice among a few conventions, and a quick look at which are worth a fit."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from bolo_ros.estimation.causes.case import SECOND, UNEVEN, Case, Fit, Mistake, Options, whose
from bolo_ros.estimation.causes.rays import miss_cost
from bolo_ros.estimation.intake.corrections import DRONE_FIELDS, Corrections
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError

_WORDS = {
    ("map_axes", "ned"): "the poses are in NED (north, east, down)",
    ("body_axes", "frd"): "the attitude is of an FRD frame (forward, right, down)",
    ("body_axes", "optical"): "the attitude is of an optical frame (z forward)",
    ("quaternion_order", "wxyz"): "the quaternion is in the order w, x, y, z",
    ("quaternion_turns", "map-to-body"): "the quaternion is the inverse, from the map to the body",
    ("angle_order", "elevation-first"): "azimuth and elevation are swapped",
    ("angle_unit", "deg"): "the bearings are in degrees",
    ("azimuth_positive", "right"): "the azimuth's sign is flipped: clockwise, or positive right",
    ("elevation_positive", "down"): "the elevation's sign is flipped: positive down",
    ("gimbal_unit", "deg"): "the gimbal's angles are in degrees",
    ("pan_positive", "right"): "the gimbal's pan is positive right",
    ("tilt_positive", "up"): "the gimbal's tilt is positive up",
    ("pan_from", "east"): "the gimbal's pan is a yaw in the earth's frame, from east",
    ("pan_from", "north"): "the gimbal's pan is a yaw in the earth's frame, from north",
    ("tilt_from", "horizon"): "the gimbal's tilt is from the horizon",
    ("pixel_order", "vu"): "u_px and v_px are swapped",
    ("pitch_from", "nadir"): "the pitch counts from straight down, and not from the horizon",
    ("coordinate_order", "lon-lat"): "latitude and longitude are swapped",
}
#: Conventions that come together: an autopilot's pose, and a compass heading.
_TOGETHER = (
    {"map_axes": "ned", "body_axes": "frd"},
    {"pan_from": "north", "pan_positive": "right"},
)
#: So many of the choices under which the rays meet best get a full fit.
_MOST_FITTED = 5


def conventions(case: Case, base: Fit) -> Iterator[Mistake]:
    """Yield the changes of one or two conventions under which the rays meet best."""
    uavs = list(base.filters)
    singles = [*({name: value} for name, value in _WORDS), *_TOGETHER]
    singles += [{name: Corrections._field_defaults[name]} for name in dict(list(_WORDS))]
    singles = [choice for choice in singles if _options(case, base, choice, uavs)]
    # Small angles taken as degrees are all about 0, which fits whatever a camera follows.
    if max(np.nanquantile(abs(raw.angles), 0.95) for raw in case.sample({}).raw.values()) < 1.0:
        singles = [choice for choice in singles if choice != {"angle_unit": "deg"}]
    pairs = [one | two for one, two in combinations(singles, 2) if one.keys().isdisjoint(two)]
    as_written = _costs(case, base.options)
    ranked, seen = [], {tuple(as_written.round(6))}
    for choice in (*singles, *pairs):
        gains = as_written - _costs(case, {**base.options, **_options(case, base, choice, uavs)})
        # Of choices that give the same rays, such as FRD and both angles flipped, the first stays.
        if (rays := tuple((as_written - gains).round(6))) in seen or np.isinf(gains).any():
            continue
        seen.add(rays)
        groups = [uavs]
        if choice.keys().isdisjoint(DRONE_FIELDS) and 0 < (gains > 0).sum() < len(uavs):
            groups.append([uav for uav, gain in zip(uavs, gains, strict=True) if gain > 0])
        for group in groups:
            penalty = SECOND * (choice not in singles) + UNEVEN * (group != uavs)
            gain = gains[np.isin(uavs, group)].sum()
            ranked.append((penalty - gain, penalty, choice, group))
    for _, penalty, choice, group in sorted(ranked, key=lambda each: each[0])[:_MOST_FITTED]:
        options = _options(case, base, choice, group)
        changed = dict.fromkeys((name, value) for (name, _), value in options.items())
        words = " and ".join(
            _WORDS.get((name, value), f"the --{name.replace('_', '-')} that is given is wrong")
            for name, value in changed
        )
        if options:
            yield Mistake(words, whose(group, uavs) + words, options, penalty)


def _options(case: Case, base: Fit, choice: Mapping[str, str], uavs: list[str]) -> Options:
    """Return the options for those parts of a choice that would change anything for these UAVs."""
    return {
        (name, uav): value
        for name, value in choice.items()
        for uav in uavs
        if name in case.conventions[uav]
        and getattr(case.corrected(base.options, uav), name) != value
    }


def _costs(case: Case, options: Options) -> Array:
    """Return how badly each UAV's own rays meet, or infinity if the log cannot be read so."""
    try:
        priors, bearings = case.priors(options), case.bearings(options)
    except InputError:
        priors, bearings = [], {}
    uavs = case.sample({}).raw
    return np.array([miss_cost(priors, bearings[u]) if u in bearings else np.inf for u in uavs])
