"""Fitting each UAV's noise and pose errors to its bearings, and telling which the log can show."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from bolo_ros.estimation.tuning.attitude import fit_attitude, largest_unseen_rad
from bolo_ros.estimation.tuning.correlation import (
    ScaledResiduals,
    correlation_gain,
    fit_correlation_time,
)
from bolo_ros.estimation.tuning.log import Log, Settings, rounded, with_keys
from bolo_ros.estimation.tuning.noise_fit import Fits, NoiseFit, cost_of, places_m
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import Attitude, Compass, Delay, Height, Mount, PoseError, Velocity
from bolo_ros.scenario.filter_settings import FilterSettings

#: Fewer bearings than this say too little about a camera.
LEAST_BEARINGS = 10
#: An error is found if it lowers the cost, or its value's chi-square is, at least this much.
_FOUND = 11.0
#: A log shows the size, or the time, of the attitude error if it knows it to this factor.
_KNOWN_FACTOR = 2.0
#: It shows that there is none to speak of if it rules out this size.
_SLIGHT_ATTITUDE_RAD = 0.006
#: How many bearings the search for the attitude error takes, and how many the other fits do.
_SIZES = 1500, 6000
_NOISE_KEYS = "sigma_mrad", "elevation_sigma_mrad"
_PLAIN = {"kind": "robust", "correlation_time_s": 0.0, "variance_factor": 1.0}


class Constant(NamedTuple):
    """A constant error that is fitted for each UAV. Sizes are in SI units."""

    #: The width of its prior where none is stated, and how well a log must know it to show it.
    usual: float
    shown: float
    #: The key that takes its value, if any does, and that key's unit and limit.
    key: str = ""
    unit: float = 1.0
    most: float = np.inf


CONSTANTS: dict[type[PoseError], Constant] = {
    Mount: Constant(0.02, 0.01, "bias_mrad", 1e-3, 1000.0),
    Delay: Constant(0.1, 0.02, "delay_s", most=10.0),
    Height: Constant(10.0, 2.0, "height_offset_m", most=1e4),
    Compass: Constant(0.02, 0.01),
    Velocity: Constant(0.5, 0.25),
}


class Measured(NamedTuple):
    """What a log shows of a key of one UAV, or of the fleet's with no name, in the key's unit."""

    uav: str
    key: str
    #: None if the log cannot show it.
    value: float | None
    sigma: float | None


class Errors(NamedTuple):
    """Each UAV's fitted settings, the keys for any UAV of the kind, and what was measured."""

    settings: dict[str, FilterSettings]
    common: dict[str, Any]
    measured: list[Measured]


def with_known(settings: FilterSettings, kind: type[PoseError], value: Array) -> FilterSettings:
    """Return the settings that take out so much more of an error, in SI units."""
    _, _, key, unit, most = CONSTANTS[kind]
    total = np.clip(getattr(settings, key) + value / unit, -most, most)
    numbers = tuple(round(number, 3 + (kind is Delay)) + 0.0 for number in total.tolist())
    return with_keys(settings, **{key: numbers if kind.size > 1 else numbers[0]})


def fit_errors(log: Log, start: Settings, truths_m: Array) -> Iterator[Errors]:
    """Yield the errors of highest marginal likelihood, keeping only those that the log needs.

    If they hold an attitude error, a plainer model follows, which counts that as noise.
    """
    surveyed = ~np.isnan(truths_m[:, 0])
    settings = {uav: with_keys(own, **_PLAIN) for uav, own in start.items()}
    small, sample = (_Sample(log.sample(surveyed, size), settings, truths_m) for size in _SIZES)
    choices, measured = _lasting_errors(small)
    for rank, keys in enumerate(choices):
        yield _fitted(sample, keys, measured, wary=rank > 0 and not surveyed.any())


class Free(NamedTuple):
    """A constant error that is fitted: of which of the sample's UAVs, and its stated size in SI."""

    kind: type[PoseError]
    uav: int
    stated: float


class _Sample:
    """Some of a log's bearings, and the constants that are to be fitted to them."""

    def __init__(self, log: Log, settings: Settings, truths_m: Array) -> None:
        self.log, self.settings, self.truths_m, self.uavs = log, settings, truths_m, [*log.bearings]
        #: Each UAV's stated errors, by kind.
        self.stated = [
            {type(e): e for e in log.new_filter(uav, settings[uav]).noise.errors}
            for uav in self.uavs
        ]
        self.frees = [
            Free(kind, index, own[kind].sigma if kind in own else 0.0)
            for index, (uav, own) in enumerate(zip(self.uavs, self.stated, strict=True))
            for kind, constant in CONSTANTS.items()
            if len(log.bearings[uav].t_s) >= LEAST_BEARINGS
            # Of an error that has no key for its value, a stated size is kept, even if it is 0.
            and (
                constant.key
                or (kind not in own and getattr(settings[uav], kind.keys[0].name) is None)
            )
        ]

    def fit(
        self, keys: Mapping[str, Any], frees: Sequence[Free], held_m: Array | None = None
    ) -> Fits:
        """Return the fits under these keys, with a wide prior on each of these constants."""
        own = [dict(keys) for _ in self.uavs]
        for kind, uav, stated in frees:
            own[uav][kind.keys[0].name] = max(CONSTANTS[kind].usual, stated) / kind.sigma_of(1.0)
        held_m = self.truths_m if held_m is None else held_m
        return [
            NoiseFit(self.log, uav, self.settings[uav].model_copy(update=changes), held_m)
            for uav, changes in zip(self.uavs, own, strict=True)
        ]


def _fitted(
    sample: _Sample, keys: dict[str, Any], measured: Sequence[Measured], *, wary: bool
) -> Errors:
    """Return the noise and the constants that go with these keys for the errors that last.

    What a model leaves out has great leverage on errors that look like a shift of the objects. So
    if `wary`, only large errors may move the objects, and the others are fitted with them held.
    """
    wide = sample.fit(keys, sample.frees)
    found = [free for free in sample.frees if _is_found(wide, free)]
    # The mount stays free, as a part of it may show where the whole does not.
    kept = [free for free in sample.frees if free in found or free.stated or free.kind is Mount]
    held_m = sample.truths_m.copy()
    if wary:
        placed = sample.fit(keys, [free for free in found if _is_large(wide, free)])
        held_m = places_m(placed, len(held_m))
        held_m[~sample.log.still] = np.nan
    final = sample.fit(keys, kept, held_m)
    if "correlation_time_s" in keys:
        keys = {
            **keys,
            "correlation_time_s": rounded(fit_correlation_time(ScaledResiduals.of(final))),
        }

    common, measured = {**_PLAIN, **keys, **_noise_keys(final)}, list(measured)
    settings = {uav: with_keys(own, **common) for uav, own in sample.settings.items()}
    for uav, fit in zip(sample.uavs, final, strict=True):
        if len(sample.log.bearings[uav].t_s) >= LEAST_BEARINGS:
            settings[uav] = with_keys(settings[uav], **_noise_keys([fit]))
    for free in sample.frees:
        uav, kind = sample.uavs[free.uav], free.kind
        value, sigmas, effects = (final if free in kept else wide)[free.uav].error(kind)
        sigmas = wide[free.uav].error(kind)[1] if wary else sigmas
        shown, key = free in found or sigmas.max() < CONSTANTS[kind].shown, CONSTANTS[kind].key
        if key and kind.size == 1:
            total = getattr(sample.settings[uav], key) + float(value[0])
            numbers = (rounded(total), rounded(sigmas[0])) if shown else (None, None)
            measured.append(Measured(uav, key, *numbers))
        if free in kept and (shown or kind is Mount):
            if key:
                settings[uav] = with_known(settings[uav], kind, value)
            # What is not taken out is left for the filter to estimate, unless it counts as noise.
            if free.stated or not (key and keys.get("correlation_time_s")):
                squares = sigmas**2 + (0.0 if key else value**2)
                size = np.sqrt(np.average(squares, weights=effects + 1e-100)) / kind.sigma_of(1.0)
                left = {kind.keys[0].name: rounded(min(size, kind.keys[0].most))}
                settings[uav] = with_keys(settings[uav], **left)
    return Errors(settings, common, measured)


def _is_found(fits: Fits, free: Free) -> bool:
    (value, sigmas, _), constant = fits[free.uav].error(free.kind), CONSTANTS[free.kind]
    matters = constant.key or np.abs(value).max() > constant.shown / 5
    return bool(matters and ((value / sigmas) ** 2).sum() > _FOUND + 2 * (len(value) - 1))


def _is_large(fits: Fits, free: Free) -> bool:
    (value, _, _), constant = fits[free.uav].error(free.kind), CONSTANTS[free.kind]
    return bool(np.abs(value).max() > min(constant.usual, 2 * constant.shown))


def _lasting_errors(sample: _Sample) -> tuple[list[dict[str, Any]], list[Measured]]:
    """Rank the fleet's attitude error against a correlation of each object's own errors."""
    size_key, time_key = (key.name for key in Attitude.keys)
    stated = cast(
        Attitude | None, next(filter(None, (s.get(Attitude) for s in sample.stated)), None)
    )
    white = sample.fit({size_key: 0.0}, sample.frees)
    residuals = ScaledResiduals.of(white)
    time_s = rounded(fit_correlation_time(residuals))
    correlated = cost_of(white) - correlation_gain(residuals, time_s)
    as_noise = {"correlation_time_s": time_s} | ({size_key: 0.0} if stated else {})

    guess = stated or Attitude(min(0.7 * float(np.median([fit.sigmas_rad for fit in white])), 0.1))
    turning = sample.fit({size_key: 1e3 * guess.sigma, time_key: guess.time_s}, sample.frees)
    error, log_sigmas = fit_attitude(turning, guess)
    if cost_of(turning) < min(cost_of(white) - _FOUND, correlated + _FOUND):
        values = {size_key: rounded(1e3 * error.sigma), time_key: rounded(error.time_s)}
        measured = [
            Measured("", key, value, rounded(value * spread))
            if spread < np.log(_KNOWN_FACTOR)
            else Measured("", key, None, None)
            for (key, value), spread in zip(values.items(), log_sigmas, strict=True)
        ]
        return [values, as_noise], measured
    limit_rad = np.inf if time_s else largest_unseen_rad(turning, guess.time_s, 4.0)
    none = limit_rad < (stated.sigma if stated else _SLIGHT_ATTITUDE_RAD)
    size = (0.0, rounded(1e3 * limit_rad / 2)) if none else (None, None)
    measured = [Measured("", size_key, *size), Measured("", time_key, None, None)]
    if stated and not (none or correlated < cost_of(turning) - _FOUND):
        return [{}], measured
    return [as_noise], measured


def _noise_keys(fits: Fits) -> dict[str, float]:
    """Return the noise and the share of outliers of some UAVs together."""
    counts = np.array([(fit.kept > 0) @ fit.solution.point.trust for fit in fits])
    sums = (counts * [fit.sigmas_rad**2 for fit in fits]).sum(axis=0)
    shares, rows = np.array([(fit.share, len(fit.solution.used)) for fit in fits]).T
    keys = {"outlier_share": float(np.average(shares, weights=rows))}
    for key, total, count in zip(_NOISE_KEYS, sums, counts.sum(axis=0), strict=True):
        if count > 2:
            keys[key] = 1e3 * np.sqrt(total / count)
    return {key: rounded(value) for key, value in keys.items()}
