"""Whether the ellipses hold the truth, or each other, and how to widen them until they do."""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.tuning.log import Log, Settings, rounded
from bolo_ros.model.arrays import Array

#: A log is cut into at least this many parts, whose estimates are compared.
_PARTS = 4
#: One object's NEES counts for at most this many medians, in case its truth is a blunder.
_MOST_MEDIANS = 10.0
#: Misses that chance gives less often than this widen the ellipses, and refute the model.
_UNLIKELY, _REFUTING = 0.1, 0.01
#: Misses share their UAVs' pose errors, so many have no more degrees of freedom than this.
_MOST_FREEDOM = 10


class Misses(NamedTuple):
    """Differences (n, 2) that should be 0, and their covariances."""

    errors_m: Array
    covariances_m2: Array
    #: How many times the variance of one UAV's lasting offset is in each.
    offsets: Array

    @property
    def rms_m(self) -> float:
        """Their root mean square, or 0 if there are none."""
        return math.sqrt((self.errors_m**2).sum() / max(len(self.errors_m), 1))

    def nees(self, offset_sigma_m: float = 0.0) -> Array:
        """Return each one's NEES, were there so much more offset."""
        added_m2 = offset_sigma_m**2 * self.offsets[:, None, None] * np.eye(2)
        return nees(self.errors_m, self.covariances_m2 + added_m2)


def against(truths_m: Array, log: Log, settings: Settings) -> Misses:
    """Return the errors of the objects that have truth and were seen."""
    if np.isnan(truths_m).all():
        return Misses(np.empty((0, 2)), np.empty((0, 2, 2)), np.empty(0))
    estimate = log.fuse(settings)
    judged = ~np.isnan(truths_m[:, 0]) & (estimate.sightings > 0)
    errors_m, views = estimate.means_m - truths_m, (estimate.used > 0).sum(axis=0)
    return Misses(errors_m[judged], estimate.covariances_m2[judged], 1 / views[judged])


def between_parts(log: Log, settings: Settings) -> Misses:
    """Return the differences between the UAVs' estimates, and the times' if there are few UAVs."""
    parts = []
    for uav, bearings in log.bearings.items():
        order = np.argsort(bearings.t_s, kind="stable")
        for rows in np.array_split(order, min(math.ceil(_PARTS / len(log.bearings)), len(order))):
            # The first bearing tells each part where the dead reckoning began.
            part = bearings.at(np.append(order[0], rows[rows != order[0]]))
            parts.append(replace(log, bearings={uav: part}).fuse(settings))
    errors_m, covariances_m2 = [np.empty((0, 2))], [np.empty((0, 2, 2))]
    for one, other in combinations(parts, 2):
        both = log.still & (one.sightings > 1) & (other.sightings > 1)
        errors_m.append((one.means_m - other.means_m)[both])
        covariances_m2.append((one.covariances_m2 + other.covariances_m2)[both])
    joined_m = np.concatenate(errors_m)
    return Misses(joined_m, np.concatenate(covariances_m2), np.full(len(joined_m), 2.0))


def variance_factor(misses: Misses) -> float:
    """Return the factor on the covariance with which the 95% ellipse holds 95% of new objects."""
    if not len(squares := misses.nees()):
        return 1.0
    return rounded(min(1 + max(_excess(squares) - 1, 0.0) * _caution(len(squares)), 1e6))


def offset_sigma_m(misses: Misses) -> float:
    """Return the lasting offset that does the same, or 0 if chance explains the misses."""
    count = len(misses.offsets)
    if not _beyond_chance(misses, _UNLIKELY, min(max(count, 2), _MOST_FREEDOM)):
        return 0.0
    most_m = 10 * np.abs(misses.errors_m).max() / np.sqrt(misses.offsets.min())
    return rounded(brentq(lambda m: _excess(misses.nees(m)) * _caution(count) - 1, 0.0, most_m))


def refutes(misses: Misses) -> bool:
    """Tell whether the misses are too large for chance, even if they all go together."""
    return _beyond_chance(misses, _REFUTING, 2)


def _beyond_chance(misses: Misses, chance: float, freedom: int) -> bool:
    squares = misses.nees()
    return bool(len(squares) and _excess(squares) > stats.chi2.isf(chance, freedom) / freedom)


def _excess(squares: Array) -> float:
    """Return the likeliest factor on the covariance."""
    return float(np.minimum(squares, _MOST_MEDIANS * np.median(squares)).mean() / 2)


def _caution(count: int) -> float:
    """Return by how much more to widen, for having judged only so many objects.

    With a factor estimated from m objects, a new one's NEES / 2 is F(2, 2 m), not chi-square / 2.
    Neighbours' errors are alike, so each object counts as half.
    """
    return float(2 * stats.f.ppf(0.95, 2, max(count, 4)) / ELLIPSE_95)
