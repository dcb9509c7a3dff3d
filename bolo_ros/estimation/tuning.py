"""Fits the filter's settings to a log: first to the bearings' errors, then to the estimates'."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bolo_ros.estimation.bearings import Bearings, Prior
from bolo_ros.estimation.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.fusion import FusedEstimate, Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.noise import LOG_FRAME_RAD
from bolo_ros.estimation.noise_fit import (
    Residuals,
    fit_correlation_time,
    fit_mixture,
    pooled,
    residuals_of,
)
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.errors import InputError
from bolo_ros.model.filter_settings import FilterSettings

#: Fewer bearings than this say too little about a camera.
LEAST_BEARINGS = 10
#: Positions and biases are fitted in turn. Going on to convergence would also move them along
#: directions that the bearings barely tell apart, where any unmodelled error has great leverage.
_ROUNDS = 3
#: Without truth, a log is cut into at least this many parts, whose estimates are compared.
_PARTS = 4
#: One object's NEES counts for at most this many medians, in case its truth is a blunder.
_MOST_MEDIANS = 10.0


@dataclass(frozen=True)
class Log:
    """Each UAV's bearings, and how to make the filter that would take them."""

    priors: Sequence[Prior]
    bearings: Mapping[str, Bearings]
    make_filter: Callable[[str, FilterSettings], LocalFilter]

    @property
    def still(self) -> Mask:
        """Which objects lie still. The bearings of the others have no one position to point at."""
        return np.array([prior.process_noise_m2ps == 0 for prior in self.priors])

    def fuse(self, settings: Mapping[str, FilterSettings]) -> FusedEstimate:
        """Return the fused estimate under each UAV's settings."""
        fusion = Fusion(self.priors, list(self.bearings))
        for uav, bearings in self.bearings.items():
            local = self.make_filter(uav, settings[uav])
            local.add(bearings)
            fusion.add(local.report(float(bearings.t_s.max()))._replace(mission_id=""))
        return fusion.estimate()


class Assessment(NamedTuple):
    """How a log looks under some settings."""

    settings: dict[str, FilterSettings]
    estimate: FusedEstimate
    residuals: dict[str, Residuals]
    nees: Array
    """Of the objects with truth; without any, of the differences between parts of the log."""


class Tuning(NamedTuple):
    """The settings for any UAV of this kind, and the log before and after each UAV has its own."""

    common: FilterSettings
    before: Assessment
    after: Assessment


def tune(log: Log, base: FilterSettings, truth: Mapping[str, Sequence[float]]) -> Tuning:
    """Return fitted settings. `truth` may hold any of the objects' positions, or none."""
    truths_m = np.array([truth.get(prior.name, (np.nan, np.nan)) for prior in log.priors], float)
    before = _assess(log, dict.fromkeys(log.bearings, base), truths_m)
    settings, estimate, common = before.settings, before.estimate, base
    for _ in range(_ROUNDS):
        common, settings = _fit_bearings(log, base, settings, estimate, truths_m)
        estimate = log.fuse(settings)
    # A few surveyed objects can look good by luck, so the parts' disagreement counts as well.
    evidence = _nees_against(truths_m, estimate), _nees_between_parts(log, settings)
    factor = max(map(_variance_factor, evidence))
    settings = {uav: _with(own, variance_factor=factor) for uav, own in settings.items()}
    return Tuning(_with(common, variance_factor=factor), before, _assess(log, settings, truths_m))


def _fit_bearings(
    log: Log,
    base: FilterSettings,
    settings: Mapping[str, FilterSettings],
    estimate: FusedEstimate,
    truths_m: Array,
) -> tuple[FilterSettings, dict[str, FilterSettings]]:
    """Return the settings that fit all the residuals, and those that fit each UAV's."""
    residuals = _residuals(log, settings, estimate, truths_m)
    total = sum(len(own.t_s) for own in residuals.values())
    if total < LEAST_BEARINGS:
        raise InputError(
            f"the log has {total} bearings of objects that lie still; "
            f"tuning needs at least {LEAST_BEARINGS}"
        )
    seen = np.unique(np.concatenate([own.tracks for own in residuals.values()]))
    fitted = 2 * int(np.isnan(truths_m[seen, 0]).sum())
    own_keys: dict[str, dict[str, Any]] = {}
    for uav, own in residuals.items():
        if len(own.t_s) >= LEAST_BEARINGS:
            mixture = fit_mixture(own, LOG_FRAME_RAD, fitted * len(own.t_s) / total)
            bias_mrad = np.clip(settings[uav].bias_mrad + 1e3 * mixture.turn_rad, -1e3, 1e3)
            own_keys[uav] = {
                **_noise_keys(own, mixture.sigmas_rad, mixture.outlier_share),
                "bias_mrad": tuple((np.round(bias_mrad, 3) + 0.0).tolist()),
            }
            turned_rad = np.einsum("ian,a->in", own.mount_gradients, mixture.turn_rad)
            residuals[uav] = own._replace(errors_rad=own.errors_rad - turned_rad)
    everyone = pooled(list(residuals.values()))
    mixture = fit_mixture(everyone, LOG_FRAME_RAD, fitted)
    common = _with(
        base,
        **_noise_keys(everyone, mixture.sigmas_rad, mixture.outlier_share),
        correlation_time_s=_rounded(fit_correlation_time(everyone, mixture)),
        variance_factor=1.0,
    )
    return common, {uav: _with(common, **own_keys.get(uav, {})) for uav in log.bearings}


def _noise_keys(residuals: Residuals, sigmas_rad: Array, share: float) -> dict[str, Any]:
    keys = {"sigma_mrad": 1e3 * sigmas_rad[0], "outlier_share": min(share, 0.9)}
    if not np.isnan(residuals.errors_rad[1]).all():
        keys["elevation_sigma_mrad"] = 1e3 * sigmas_rad[1]
    return {key: _rounded(value) for key, value in keys.items()}


def _residuals(
    log: Log, settings: Mapping[str, FilterSettings], estimate: FusedEstimate, truths_m: Array
) -> dict[str, Residuals]:
    """Return each UAV's errors against the truth where it is known, and else the estimate."""
    heights_m = [prior.height_m for prior in log.priors]
    positions_m = np.c_[np.where(np.isnan(truths_m), estimate.means_m, truths_m), heights_m]
    return {
        uav: residuals_of(
            bearings.at(log.still[bearings.objects]),
            positions_m,
            1e-3 * np.array(settings[uav].bias_mrad),
        )
        for uav, bearings in log.bearings.items()
    }


def _assess(log: Log, settings: dict[str, FilterSettings], truths_m: Array) -> Assessment:
    estimate = log.fuse(settings)
    squares = _nees_against(truths_m, estimate)
    if not len(squares):
        squares = _nees_between_parts(log, settings)
    return Assessment(settings, estimate, _residuals(log, settings, estimate, truths_m), squares)


def _nees_against(truths_m: Array, estimate: FusedEstimate) -> Array:
    judged = ~np.isnan(truths_m[:, 0]) & (estimate.sightings > 0)
    return nees(estimate.means_m - truths_m, estimate.covariances_m2)[judged]


def _nees_between_parts(log: Log, settings: Mapping[str, FilterSettings]) -> Array:
    """Compare the estimates from different UAVs, or from different times if there are few UAVs.

    An error that all the parts share, such as that of a survey, cannot be seen in this way.
    """
    parts = []
    for uav, bearings in log.bearings.items():
        order = np.argsort(bearings.t_s, kind="stable")
        for rows in np.array_split(order, min(math.ceil(_PARTS / len(log.bearings)), len(order))):
            parts.append(Log(log.priors, {uav: bearings.at(rows)}, log.make_filter).fuse(settings))
    return np.concatenate(
        [np.empty(0)]
        + [
            nees(one.means_m - other.means_m, one.covariances_m2 + other.covariances_m2)[
                log.still & (one.sightings > 1) & (other.sightings > 1)
            ]
            for index, one in enumerate(parts)
            for other in parts[:index]
        ]
    )


def _variance_factor(squares: Array) -> float:
    """Return the factor on the covariance with which the 95% ellipse holds 95% of new objects.

    With a factor estimated from m objects, a new one's NEES / 2 is F(2, 2 m), not chi-square / 2.
    Neighbours' errors are alike, so each object counts as half.
    """
    if not len(squares):
        return 1.0
    likeliest = np.minimum(squares, _MOST_MEDIANS * np.median(squares)).mean() / 2
    caution = 2 * stats.f.ppf(0.95, 2, max(len(squares), 4)) / ELLIPSE_95
    return _rounded(min(1 + max(likeliest - 1, 0.0) * caution, 1e6))


def _with(settings: FilterSettings, **keys: Any) -> FilterSettings:
    return FilterSettings(**{**settings.model_dump(exclude_unset=True), **keys})


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
