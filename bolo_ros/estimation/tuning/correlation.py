"""How an object's successive residuals correlate."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bolo_ros.estimation.tuning.noise_fit import NoiseFit
from bolo_ros.model.arrays import Array, Indices, Mask

_TIME_RANGE_S = 1e-4, 1e4


class ScaledResiduals(NamedTuple):
    """Measured less fitted angles (2, bearings) in sigmas, which are NaN where there is none.

    A track is one UAV's view of one object.
    """

    t_s: Array
    tracks: Indices
    scores: Array
    used: Mask

    @classmethod
    def of(cls, fits: Iterable[NoiseFit], sigmas_rad: Sequence[Array] = ()) -> "ScaledResiduals":
        """Return the fits' residuals, unshrunk, in each one's own sigmas or else in these."""
        parts: list[tuple[Array, Indices, Array, Mask]] = []
        for index, fit in enumerate(fits):
            solution, kept = fit.solution, fit.kept
            scores = solution.residuals / np.sqrt(np.where(kept > 0, kept, np.nan))
            scores *= (fit.sigmas_rad / (sigmas_rad[index] if sigmas_rad else fit.sigmas_rad))[
                :, None
            ]
            tracks = solution.window.track + sum(part[1].max() + 1 for part in parts[-1:])
            parts.append((solution.window.t_s, tracks, scores, solution.used))
        return cls._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))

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


def fit_correlation_time(residuals: ScaledResiduals) -> float:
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


def correlation_gain(residuals: ScaledResiduals, time_s: float) -> float:
    """Return twice the log of how much likelier that correlation makes the residuals than none."""
    if not time_s:
        return 0.0
    gaps_s, first, second = residuals.pairs()
    kept = np.exp(-np.maximum(gaps_s, 1e-3) / time_s)
    left = 1 - kept**2
    return float(np.nansum(second**2 - (second - kept * first) ** 2 / left - np.log(left)))
