"""How an object's successive residuals correlate."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bolo_ros.estimation.central_fit import CentralFit
from bolo_ros.model.arrays import Array, Indices, Mask

_TIME_RANGE_S = 1e-4, 1e4


class Residuals(NamedTuple):
    """Measured less fitted angles (2, bearings) in sigmas, which are NaN where there is none.

    A track is one UAV's view of one object.
    """

    t_s: Array
    tracks: Indices
    scores: Array
    used: Mask

    @classmethod
    def of(cls, fit: CentralFit, sigmas_rad: Array) -> "Residuals":
        """Return a fit's residuals in these sigmas (2, UAVs), undoing how the fit shrinks them."""
        scores = fit.step.residuals_rad / (sigmas_rad[:, fit.uav] * np.sqrt(fit.kept))
        scores[~fit.present] = np.nan
        return cls(fit.window.t_s, fit.window.track, scores, fit.trust > 0.5)

    def pairs(self, lag: int = 1) -> tuple[Array, Array, Array]:
        """Return the gaps, and the earlier and the later scores, of inliers `lag` apart."""
        inliers = np.flatnonzero(self.used)
        order = inliers[np.lexsort((self.t_s[inliers], self.tracks[inliers]))]
        same = self.tracks[order[lag:]] == self.tracks[order[:-lag]]
        early, late = order[:-lag][same], order[lag:][same]
        return self.t_s[late] - self.t_s[early], self.scores[:, early], self.scores[:, late]


def correlation_of(first: Array, second: Array) -> float:
    """Return the correlation of pairs of scores."""
    return float(2 * np.nansum(first * second) / (np.nansum(first**2 + second**2) + 1e-300))


def fit_correlation_time(residuals: Residuals) -> float:
    """Return the time T for which exp(-gap / T) matches the correlation of successive errors.

    It is 0 unless that correlation is two standard errors above none.
    """
    gaps_s, first, second = residuals.pairs()
    products = np.nansum(first * second, axis=0)
    if len(gaps_s) < 10 or products.sum() <= 2 * np.sqrt((products**2).sum()):
        return 0.0
    correlation = correlation_of(first, second)

    def mismatch(log_time: float) -> float:
        return float(np.exp(-gaps_s / np.exp(log_time)).mean() - correlation)

    low, high = np.log(_TIME_RANGE_S)
    if mismatch(low) >= 0 or mismatch(high) <= 0:
        return 0.0 if mismatch(low) >= 0 else _TIME_RANGE_S[1]
    return float(np.exp(brentq(mismatch, low, high)))


def correlation_gain(residuals: Residuals, time_s: float) -> float:
    """Return twice the log of how much likelier that correlation makes the residuals than none."""
    if not time_s:
        return 0.0
    gaps_s, first, second = residuals.pairs()
    kept = np.exp(-np.maximum(gaps_s, 1e-3) / time_s)
    left = 1 - kept**2
    return float(np.nansum(second**2 - (second - kept * first) ** 2 / left - np.log(left)))
