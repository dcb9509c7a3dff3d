"""The steps of a tuning: fit the errors, refuse nonsense, widen the ellipses, and judge them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.tuning import honesty
from bolo_ros.estimation.tuning.correlation import ScaledResiduals
from bolo_ros.estimation.tuning.errors import LEAST_BEARINGS, Measured, fit_errors
from bolo_ros.estimation.tuning.log import Log, Settings, rounded, with_keys
from bolo_ros.estimation.tuning.noise_fit import NoiseFit
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.filter_settings import FilterSettings

Truth = Mapping[str, Sequence[float]]

#: No camera errs by more than this, or gives so many outliers: such a log is being misread.
_MOST_MRAD, _MOST_OUTLIERS = 100.0, 0.8
#: So many surveyed objects give a sound variance factor.
_ENOUGH_TRUTH = 5
#: How many bearings' residuals are kept for the plot.
_PLOTTED = 3000


class Assessment(NamedTuple):
    """How a log looks under some settings."""

    settings: Settings
    residuals: ScaledResiduals
    #: Of the objects with truth; without any, of the differences between parts of the log.
    nees: Array
    rmse_m: float | None


class Tuning(NamedTuple):
    """The settings for any UAV of this kind and for each of the log's, and what the log shows."""

    common: FilterSettings
    settings: Settings
    measured: list[Measured]
    cautions: list[str]


def tune(
    log: Log, start: Settings, truth: Truth, progress: Callable[[float], None] = lambda _: None
) -> Tuning:
    """Return fitted settings. `truth` may hold any of the objects' positions, or none."""
    counts = {uav: len(own.t_s) for uav, own in log.bearings.items()}
    if (total := sum(counts.values())) < LEAST_BEARINGS:
        raise InputError(f"has {total} bearings; tuning needs at least {LEAST_BEARINGS}")
    truths_m = _truths_m(log, truth)
    cautions = [
        f"{uav} has only {count} bearings, so it gets the fleet's noise and no bias of its own"
        for uav, count in counts.items()
        if count < LEAST_BEARINGS
    ]
    if moving := [prior.name for prior in log.priors if prior.moves and prior.name in truth]:
        cautions.append(f"the truth of a vessel that may move is not used: {', '.join(moving)}")
    if np.isnan(truths_m).all():
        cautions.append("without truth, an error that the whole log shares is not in the ellipses")

    models = fit_errors(log, {uav: start[uav] for uav in counts}, truths_m)
    try:
        errors = next(models)
    except np.linalg.LinAlgError:
        raise InputError("no errors fit its bearings; check its frames, signs and units") from None
    evidence = _evidence(log, errors.settings, truths_m)
    progress(0.6)
    # A model of the attitude leans on the angles between objects, and suffers more from whatever
    # it leaves out. It then stays only if other cameras, and little else, can tell by how much.
    plainer = len(counts) == 1 or len(evidence[0].errors_m) >= _ENOUGH_TRUTH
    if plainer and any(map(honesty.refutes, evidence)) and (plain := next(models, None)):
        errors, evidence = plain, _evidence(log, plain.settings, truths_m)
        cautions.append("the attitude error does not explain enough, so it is counted as noise")
    keys = _widening(log, errors.settings, evidence)
    settings = {uav: with_keys(own, **keys) for uav, own in errors.settings.items()}
    return Tuning(FilterSettings(**errors.common | keys), settings, errors.measured, cautions)


def assess(log: Log, settings: Settings, truth: Truth) -> Assessment:
    """Return how a log looks under some settings."""
    truths_m = _truths_m(log, truth)
    misses = honesty.against(truths_m, log, settings)
    rmse_m = misses.rms_m if len(misses.errors_m) else None
    if rmse_m is None:
        misses = honesty.between_parts(log, settings)
    sample = log.sample(np.isfinite(truths_m[:, 0]), _PLOTTED)
    fits = [NoiseFit(sample, uav, settings[uav], truths_m) for uav in sample.bearings]
    noises = [log.new_filter(uav, settings[uav]).noise for uav in sample.bearings]
    residuals = ScaledResiduals.of(fits, [np.array(noise[:2]) for noise in noises])
    return Assessment(settings, residuals, misses.nees(), rmse_m)


def _truths_m(log: Log, truth: Truth) -> Array:
    """Return the true position of each object that has one and lies still, and else NaN."""
    truths_m = np.array([truth.get(prior.name, (np.nan, np.nan)) for prior in log.priors], float)
    truths_m[~log.still] = np.nan
    return truths_m


def _evidence(log: Log, settings: Settings, truths_m: Array) -> list[honesty.Misses]:
    """Return the misses against truth and, as a few can look good by luck, between parts."""
    _refuse_nonsense(settings)
    return [honesty.against(truths_m, log, settings), honesty.between_parts(log, settings)]


def _widening(log: Log, settings: Settings, evidence: Sequence[honesty.Misses]) -> dict[str, Any]:
    """Return the key that widens the ellipses for what the fitted errors leave out."""
    noises = (log.new_filter(uav, own).noise for uav, own in settings.items())
    if not any(error.varies for noise in noises for error in noise.errors):
        return {"variance_factor": max(map(honesty.variance_factor, evidence))}
    # A factor on the noise alone would leave the errors that vary to outweigh the bearings.
    stated_m = max(own.offset_sigma_m for own in settings.values())
    more_m = max(map(honesty.offset_sigma_m, evidence))
    return {"offset_sigma_m": rounded(math.hypot(stated_m, more_m))}


def _refuse_nonsense(settings: Settings) -> None:
    for uav, own in settings.items():
        noise_mrad = max(own.sigma_mrad or 0.0, own.elevation_sigma_mrad or 0.0)
        size_mrad, share = math.hypot(noise_mrad, own.attitude_sigma_mrad or 0.0), own.outlier_share
        if size_mrad > _MOST_MRAD or (share or 0.0) > _MOST_OUTLIERS:
            raise InputError(
                f"the bearings of {uav} fit only with errors of {size_mrad:.0f} mrad and "
                f"{share:.0%} outliers, which is no camera's noise; check the log's frames, signs "
                "and units"
            )
