"""Fits the filter's settings to a log: first to the bearings' errors, then to the estimates'."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.fusion import FusedEstimate, Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.noise_fit import (
    Mixture,
    Residuals,
    fit_correlation_time,
    fit_mixture,
    pooled,
    residuals_of,
)
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

Settings = Mapping[str, FilterSettings]

#: Fewer bearings than this say too little about a camera.
_LEAST_BEARINGS = 10
#: Positions and biases are fitted in turn. Going on to convergence would also move them along
#: directions that the bearings barely tell apart, where any unmodelled error has great leverage.
_ROUNDS = 3
#: A log is cut into at least this many parts, whose estimates are compared.
_PARTS = 4
#: One object's NEES counts for at most this many medians, in case its truth is a blunder.
_MOST_MEDIANS = 10.0


@dataclass(frozen=True)
class Log:
    """Each UAV's bearings, and how to make the filter that would take them."""

    priors: Sequence[Prior]
    bearings: Mapping[str, Bearings]
    new_filter: Callable[[str, FilterSettings], LocalFilter]

    @property
    def still(self) -> Mask:
        """Which objects lie still. The bearings of the others have no one position to point at."""
        return np.array([prior.process_noise_m2ps == 0 for prior in self.priors])

    def fuse(self, settings: Settings) -> FusedEstimate:
        """Return the fused estimate under each UAV's settings."""
        fusion = Fusion(self.priors, list(self.bearings))
        for uav, bearings in self.bearings.items():
            local = self.new_filter(uav, settings[uav])
            local.add(bearings)
            fusion.add(local.report(float(bearings.t_s.max()))._replace(mission_id=""))
        return fusion.estimate()


class Assessment(NamedTuple):
    """How a log looks under some settings."""

    settings: Settings
    residuals: dict[str, Residuals]
    sigmas_rad: Array
    """What the settings expect of the residuals, laid end to end (2, bearings)."""
    nees: Array
    """Of the objects with truth; without any, of the differences between parts of the log."""
    rmse_m: float | None


class Tuning(NamedTuple):
    """The settings for any UAV of this kind, and the log before and after each UAV has its own."""

    common: FilterSettings
    before: Assessment
    after: Assessment
    cautions: list[str]

    @property
    def against_truth(self) -> bool:
        """Whether the estimates were judged against truth."""
        return self.after.rmse_m is not None


def tune(
    log: Log,
    start: Settings,
    truth: Mapping[str, Sequence[float]],
    progress: Callable[[float], None] = lambda _: None,
) -> Tuning:
    """Return fitted settings. `truth` may hold any of the objects' positions, or none."""
    counts = {uav: int(log.still[own.objects].sum()) for uav, own in log.bearings.items()}
    if sum(counts.values()) < _LEAST_BEARINGS:
        raise InputError(
            f"has {sum(counts.values())} bearings of objects that lie still; "
            f"tuning needs at least {_LEAST_BEARINGS}"
        )
    truths_m = np.array([truth.get(prior.name, (np.nan, np.nan)) for prior in log.priors], float)
    truths_m[~log.still] = np.nan
    settings: Settings = {uav: start[uav] for uav in log.bearings}
    estimate = log.fuse(settings)
    before = _assess(log, settings, estimate, truths_m)
    for done in range(_ROUNDS):
        progress((done + 1) / (_ROUNDS + 3))
        keys, settings = _fit_bearings(log, settings, estimate, truths_m)
        estimate = log.fuse(settings)
    # A few surveyed objects can look good by luck, so the parts' disagreement counts as well.
    evidence = _against(truths_m, estimate)[0], _between_parts(log, settings)
    factor = max(map(_variance_factor, evidence))
    progress(1 - 1 / (_ROUNDS + 3))
    settings = {uav: _with(own, variance_factor=factor) for uav, own in settings.items()}
    after = _assess(log, settings, log.fuse(settings), truths_m)
    cautions = [
        f"{uav} has only {count} bearings, so it gets the fleet's noise and no bias of its own"
        for uav, count in counts.items()
        if count < _LEAST_BEARINGS
    ]
    if after.rmse_m is None:
        cautions.append("without truth, an error that the whole log shares is not in the ellipses")
    return Tuning(FilterSettings(**keys, variance_factor=factor), before, after, cautions)


def _fit_bearings(
    log: Log, settings: Settings, estimate: FusedEstimate, truths_m: Array
) -> tuple[dict[str, Any], Settings]:
    """Return the keys that fit all the residuals, and the settings that fit each UAV's."""
    residuals = _residuals(log, settings, estimate, truths_m)
    tracks = np.concatenate([own.tracks for own in residuals.values()])
    fitted = 2 * int(np.isnan(truths_m[np.unique(tracks), 0]).sum())
    elevations = any(np.isfinite(own.errors_rad[1]).any() for own in residuals.values())
    own_keys: dict[str, dict[str, Any]] = {}
    for uav, own in residuals.items():
        if len(own.t_s) >= _LEAST_BEARINGS:
            mixture = fit_mixture(own, fitted * len(own.t_s) / len(tracks))
            bias_mrad = np.clip(settings[uav].bias_mrad + 1e3 * mixture.turn_rad, -1e3, 1e3)
            bias = tuple((np.round(bias_mrad, 3) + 0.0).tolist())
            own_keys[uav] = {**_noise_keys(mixture, elevations), "bias_mrad": bias}
            turned_rad = np.einsum("ian,a->in", own.mount_gradients, mixture.turn_rad)
            residuals[uav] = own._replace(errors_rad=own.errors_rad - turned_rad)
    everyone = pooled(list(residuals.values()))
    mixture = fit_mixture(everyone, fitted)
    time_s = _rounded(fit_correlation_time(everyone, mixture))
    keys = {"kind": "robust", **_noise_keys(mixture, elevations), "correlation_time_s": time_s}
    return keys, {
        uav: _with(own, **{**keys, **own_keys.get(uav, {})}, variance_factor=1.0)
        for uav, own in settings.items()
    }


def _noise_keys(mixture: Mixture, elevations: bool) -> dict[str, Any]:
    keys = {"sigma_mrad": 1e3 * mixture.sigmas_rad[0]}
    if elevations:
        keys["elevation_sigma_mrad"] = 1e3 * mixture.sigmas_rad[1]
    keys["outlier_share"] = min(mixture.outlier_share, 0.9)
    return {key: _rounded(value) for key, value in keys.items()}


def _residuals(
    log: Log, settings: Settings, estimate: FusedEstimate, truths_m: Array
) -> dict[str, Residuals]:
    """Return each UAV's errors against the truth where it is known, and else the estimate."""
    heights_m = [prior.height_m for prior in log.priors]
    positions_m = np.c_[np.where(np.isnan(truths_m), estimate.means_m, truths_m), heights_m]
    return {
        uav: residuals_of(
            own.at(log.still[own.objects]), positions_m, 1e-3 * np.array(settings[uav].bias_mrad)
        )
        for uav, own in log.bearings.items()
    }


def _assess(log: Log, settings: Settings, estimate: FusedEstimate, truths_m: Array) -> Assessment:
    squares, rmse_m = _against(truths_m, estimate)
    if rmse_m is None:
        squares = _between_parts(log, settings)
    residuals = _residuals(log, settings, estimate, truths_m)
    sigmas_rad = [log.new_filter(uav, settings[uav]).noise[:2] for uav in residuals]
    expected_rad = np.repeat(sigmas_rad, [len(own.t_s) for own in residuals.values()], axis=0).T
    return Assessment(settings, residuals, expected_rad, squares, rmse_m)


def _against(truths_m: Array, estimate: FusedEstimate) -> tuple[Array, float | None]:
    """Return the NEES and the RMSE of the objects that have truth and were seen."""
    judged = ~np.isnan(truths_m[:, 0]) & (estimate.sightings > 0)
    errors_m = (estimate.means_m - truths_m)[judged]
    rmse_m = math.sqrt((errors_m**2).sum() / judged.sum()) if judged.any() else None
    return nees(errors_m, estimate.covariances_m2[judged]), rmse_m


def _between_parts(log: Log, settings: Settings) -> Array:
    """Return the NEES between the estimates of different UAVs, and times if there are few UAVs."""
    parts = []
    for uav, bearings in log.bearings.items():
        order = np.argsort(bearings.t_s, kind="stable")
        for rows in np.array_split(order, min(math.ceil(_PARTS / len(log.bearings)), len(order))):
            parts.append(Log(log.priors, {uav: bearings.at(rows)}, log.new_filter).fuse(settings))
    squares: list[float] = []
    for one, other in combinations(parts, 2):
        every = nees(one.means_m - other.means_m, one.covariances_m2 + other.covariances_m2)
        squares += every[log.still & (one.sightings > 1) & (other.sightings > 1)].tolist()
    return np.array(squares)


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
    return FilterSettings(**{**settings.model_dump(exclude_defaults=True), **keys})


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
