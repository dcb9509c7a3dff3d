"""Fitting a camera's bias, noise, outlier share and correlation time to its bearings' errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.noise import LOG_FRAME_RAD, inlier_probability, outlier_costs
from bolo_ros.model.arrays import Array, Mask, Value
from bolo_ros.model.camera import bearing
from bolo_ros.model.frames import axes_of, wrap
from bolo_ros.model.pose import exponential

_ITERATIONS = 30
_SIGMA_RANGE_RAD = 1e-6, 1.0
#: A normal variable's absolute value is below this many sigmas a quarter of the time.
_LOWER_QUARTILE = 0.3186


class Residuals(NamedTuple):
    """Measured minus predicted angles (2, bearings), elevation being NaN where there is none."""

    t_s: Array
    tracks: Value
    errors_rad: Array
    mount_gradients: Array


class Mixture(NamedTuple):
    """Gaussian noise about a bias, with evenly spread outliers."""

    turn_rad: Array
    """What to add to the bias that the residuals were taken with."""
    sigmas_rad: Array
    outlier_share: float
    trust: Array
    """The probability that each bearing is an inlier."""
    scores: Array
    """The errors that remain, in sigmas; 0 where there is no elevation."""


def residuals_of(bearings: Bearings, positions_m: Array, bias_rad: Array) -> Residuals:
    """Return the errors of bearings, given each object's position (objects, 3) and the bias."""
    x_m, y_m, z_m = (positions_m[bearings.objects] - bearings.camera_m).T
    axes = axes_of(bearings.map_R_camera @ exponential(bias_rad))
    azimuth, elevation = bearing(axes, (x_m, y_m, z_m))
    errors = np.stack([wrap(bearings.azimuth_rad - azimuth), bearings.elevation_rad - elevation])
    return Residuals(bearings.t_s, bearings.objects, errors, mount_gradients(azimuth, elevation))


def mount_gradients(azimuth_rad: Array, elevation_rad: Array) -> Array:
    """Return the derivatives (2, 3, batch) of both angles by turns about the camera's axes."""
    cos, sin, tan = np.cos(azimuth_rad), np.sin(azimuth_rad), np.tan(elevation_rad)
    zero = np.zeros_like(cos)
    return np.array([[tan * cos, tan * sin, zero - 1], [-sin, cos, zero]])


def pooled(parts: Sequence[Residuals]) -> Residuals:
    """Return several UAVs' residuals as one set, in which their tracks stay apart."""
    apart = (
        part._replace(tracks=part.tracks * len(parts) + index) for index, part in enumerate(parts)
    )
    return Residuals(*(np.concatenate(field, axis=-1) for field in zip(*apart, strict=True)))


def fit_mixture(residuals: Residuals, fitted: float) -> Mixture:
    """Return the filter's own error model, fitted by expectation-maximization.

    `fitted` is how many numbers were fitted to these bearings before, which made the errors look
    smaller. The bias has a prior as wide as the noise, so that a turn that nothing shows stays 0.
    """
    present = ~np.isnan(residuals.errors_rad)
    raw, gradients = np.nan_to_num(residuals.errors_rad), residuals.mount_gradients
    gradients = gradients * present[:, None]
    errors, turn, share = raw, np.zeros(3), 0.1
    quartiles = [
        np.quantile(np.abs(raw[i, present[i]]), 0.25) if present[i].any() else 1 for i in (0, 1)
    ]
    sigmas = np.clip(np.array(quartiles) / _LOWER_QUARTILE, *_SIGMA_RANGE_RAD)
    for _ in range(_ITERATIONS):
        azimuth_cost, elevation_cost = outlier_costs(share, LOG_FRAME_RAD, sigmas[0], sigmas[1])
        squares = ((errors / sigmas[:, None]) ** 2).sum(axis=0)
        trust = inlier_probability(squares, azimuth_cost + present[1] * elevation_cost)
        # One outlier and one inlier are added, as few bearings cannot prove that there are none.
        share = (len(trust) - trust.sum() + 1) / (len(trust) + 2)
        weighted = gradients * (trust / sigmas[:, None] ** 2)[:, None]
        information = np.einsum("ian,ibn->ab", weighted, gradients) + np.eye(3) / sigmas.max() ** 2
        turn = np.linalg.solve(information, np.einsum("ian,in->a", weighted, raw))
        errors = raw - np.einsum("ian,a->in", gradients, turn)
        counts = present @ trust
        free = max(1 - (fitted + 3) / max(counts.sum(), 1.0), 0.25)
        sigmas = np.sqrt(errors**2 @ trust / np.maximum(free * counts, 1e-9))
        sigmas = np.clip(np.where(counts > 2, sigmas, sigmas[0]), *_SIGMA_RANGE_RAD)
    return Mixture(turn, sigmas, float(share), trust, errors / sigmas[:, None])


def autocorrelation(
    residuals: Residuals, scores: Array, used: Mask, lag: int
) -> tuple[Array, Array, Array]:
    """Return the gaps, products and mean squares of each track's used scores, `lag` apart."""
    inliers = np.flatnonzero(used)
    order = inliers[np.lexsort((residuals.t_s[inliers], residuals.tracks[inliers]))]
    same = residuals.tracks[order[lag:]] == residuals.tracks[order[:-lag]]
    early, late = order[:-lag][same], order[lag:][same]
    first, second = scores[:, early], scores[:, late]
    gaps_s = residuals.t_s[late] - residuals.t_s[early]
    return gaps_s, (first * second).sum(axis=0), (first**2 + second**2).sum(axis=0) / 2


def fit_correlation_time(residuals: Residuals, mixture: Mixture) -> float:
    """Return the time T for which exp(-gap / T) matches the correlation of successive errors.

    It is 0 unless that correlation is two standard errors above none.
    """
    gaps_s, products, squares = autocorrelation(residuals, mixture.scores, mixture.trust > 0.5, 1)
    if len(gaps_s) < 10 or products.sum() <= 2 * np.sqrt((products**2).sum()):
        return 0.0
    correlation = products.sum() / squares.sum()

    def mismatch(log_time: float) -> float:
        return float(np.exp(-gaps_s / np.exp(log_time)).mean() - correlation)

    low, high = np.log(1e-4), np.log(1e4)
    if mismatch(low) >= 0 or mismatch(high) <= 0:
        return 0.0 if mismatch(low) >= 0 else 1e4
    return float(np.exp(brentq(mismatch, low, high)))
