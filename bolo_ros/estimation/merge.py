"""The federated merge: generalized least squares on the reports' fixes, with the cue added once.

A UAV sees an object at x in its own frame at p = start + Rz(heading error) (x - start) + drift.
Those errors, and the mount bias, are common to its fixes, so they enter as one covariance per
report. An object that wanders is a random walk through the fixes' times, as in a central filter.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.report import FIX, Report
from bolo_ros.model.arrays import Array, Mask, Value
from bolo_ros.model.vessel_motion import Prior

#: The walk is followed through this many of an object's latest fix times.
_MOST_TIMES = 24
#: While fixes are judged against each other, a cue that may be wrong is this much wider.
_DOUBT = 30.0
_MOST_TOGETHER = 8


class Merged(NamedTuple):
    """Every object's position, their joint covariance (n, 2, n, 2), and the bearings used."""

    means_m: Array
    covariance_m2: Array
    sightings: Value


def merge(priors: Sequence[Prior], reports: Sequence[Report], t_s: float) -> Merged:
    """Return the estimate at a time that no report is later than.

    A UAV cannot tell that its only bearing of an object is an outlier, but the other fixes can.
    So the fix that disagrees most is dropped, again and again, while outliers explain it better.
    """
    if len(priors) > _MOST_TOGETHER and not any(map(_couples_objects, reports)):
        return _merge_in_groups(priors, reports, t_s)
    problem = _Problem(priors, reports, t_s)
    kept, trusting = problem.bearings > 0, np.ones(len(priors))
    merged, excess = problem.solve(kept, trusting)
    if excess.max() <= 0:
        return merged
    while True:
        doubt = np.where(problem.sightings(kept) > 1, _DOUBT, 1.0)
        _, excess = problem.solve(kept, doubt)
        if excess.max() <= 0:
            return problem.solve(kept, trusting)[0]
        kept.flat[excess.argmax()] = False


def _couples_objects(report: Report) -> bool:
    return bool(report.heading_sigma_rad or report.drift_m2ps or report.fixes["bias_gain"].any())


def _merge_in_groups(priors: Sequence[Prior], reports: Sequence[Report], t_s: float) -> Merged:
    """Merge independent objects a few at a time, as the cost is cubic in their number."""
    count = len(priors)
    whole = Merged(np.empty((count, 2)), np.zeros((count, 2, count, 2)), np.empty(count, int))
    for first in range(0, count, _MOST_TOGETHER):
        group, parts = slice(first, first + _MOST_TOGETHER), []
        for report in reports:
            objects = report.fixes["object"]
            fixes = report.fixes[(objects >= group.start) & (objects < group.stop)]
            fixes["object"] -= first
            parts.append(report._replace(fixes=fixes))
        part = merge(priors[group], parts, t_s)
        whole.means_m[group], whole.covariance_m2[group, :, group], whole.sightings[group] = part
    return whole


class _Problem:
    """The fixes, padded to shape (reports, fixes), and the steps that make up each position."""

    def __init__(self, priors: Sequence[Prior], reports: Sequence[Report], t_s: float) -> None:
        fixes = np.zeros((max(len(reports), 1), max([1, *(len(r.fixes) for r in reports)])), FIX)
        common = np.zeros((len(fixes), 8))
        for index, report in enumerate(reports):
            fixes[index, : len(report.fixes)] = report.fixes
            common[index] = report.t_s, report.start_s, *report.start_m, *report[5:9]
        stamp_s, start_s, _, _, self.heading_rad, drift_m2ps, offset_m, cost = common.T[..., None]
        self.objects, self.bearings = fixes["object"].astype(np.intp), fixes["bearings"]
        self.allowance = cost * np.maximum(self.bearings, 1)
        self.roots = np.zeros((*fixes.shape, 2, 2))
        self.roots[..., [0, 0, 1], [0, 1, 1]] = fixes["root_information"]
        self.values = fixes["value"].astype(float)
        self.bias_gains = fixes["bias_gain"].astype(float).reshape(*fixes.shape, 2, 3)
        self.cues_m = np.array([prior.position_m for prior in priors], float)
        self.levers_m = self.cues_m[self.objects] - common[:, None, 2:4]

        times_s = stamp_s - fixes["age_s"]
        first_s = min((report.start_s for report in reports), default=t_s)
        unfollowed_m2 = self._lay_steps(priors, times_s - first_s, max(t_s - first_s, 0.0))
        drift_m2 = drift_m2ps * np.maximum(times_s - start_s, 0.0)
        same = self.objects[:, :, None] == self.objects[:, None]
        #: The covariance per axis between the displacements of one report's fixes.
        self.shared_m2 = np.minimum(drift_m2[:, :, None], drift_m2[:, None]) + same * (
            offset_m[..., None] ** 2 + np.minimum(unfollowed_m2[:, :, None], unfollowed_m2[:, None])
        )

    def _lay_steps(self, priors: Sequence[Prior], times_s: Array, end_s: float) -> Array:
        """Write each position as a sum of independent steps, the first being the cue's error.

        Return the variance of the walk from each fix to the first step, for a fix before it.
        """
        steps, unfollowed_m2 = [], np.zeros_like(times_s)
        times_s = np.clip(times_s, 0.0, end_s)
        ticks_s = np.round(times_s, 3)
        for index, prior in enumerate(priors):
            rate = prior.process_noise_m2ps
            if rate == 0:
                steps.append((index, -1.0, prior.sigma_m**2))
                continue
            own = (self.objects == index) & (self.bearings > 0)
            knots_s = sorted({*ticks_s[own].tolist(), round(end_s, 3)})[-_MOST_TIMES:]
            unfollowed_m2[own] = rate * np.maximum(knots_s[0] - ticks_s[own], 0.0)
            steps.append((index, -1.0, prior.sigma_m**2 + rate * knots_s[0]))
            steps += [(index, b, rate * (b - a)) for a, b in pairwise(knots_s)]
        owners, from_s, variances_m2 = np.array(steps).T
        self.step_owner, self.is_cue = owners.astype(np.intp), from_s < 0
        self.step_m = np.sqrt(variances_m2)
        self.in_fix = (self.objects[..., None] == owners) & (ticks_s[..., None] >= from_s - 1e-4)
        return unfollowed_m2

    def sightings(self, kept: Mask) -> Value:
        """Return how many bearings of each object the kept fixes stand for."""
        return np.bincount(self.objects[kept], self.bearings[kept], len(self.cues_m)).astype(int)

    def solve(self, kept: Mask, doubt: Array) -> tuple[Merged, Array]:
        """Return the merge of the kept fixes, and by how much outliers explain each one better."""
        count, (reports, fixes) = len(self.cues_m), kept.shape
        roots = self.roots * kept[..., None, None]
        values = (self.values * kept[..., None]).reshape(reports, -1, 1)
        step_m = self.step_m * np.where(self.is_cue, doubt[self.step_owner], 1.0)
        design = roots[:, :, :, None] * (self.in_fix * step_m)[:, :, None, :, None]
        design = design.reshape(reports, 2 * fixes, -1)
        sums = (self.step_owner == np.arange(count)[:, None]) * step_m
        to_position = (sums[:, None, :, None] * np.eye(2)[:, None]).reshape(2 * count, -1)
        flat = design.reshape(-1, design.shape[-1])

        offsets_m = np.zeros((count, 2))
        # The heading error turns the object, not its cue, so its lever needs a first estimate.
        for _ in range(3 if self.heading_rad.any() else 1):
            weight = np.linalg.inv(self._covariance(kept, roots, offsets_m))
            weighted = weight @ design
            information = flat.T @ weighted.reshape(flat.shape)
            information.flat[:: len(information) + 1] *= 1 + 1e-14
            covariance = np.linalg.inv(information + np.eye(len(information)))
            steps = covariance @ (weighted.reshape(flat.shape).T @ values.ravel())
            offsets_m = (to_position @ steps).reshape(count, 2)
        joint_m2 = to_position @ covariance @ to_position.T
        joint_m2 = ((joint_m2 + joint_m2.T) / 2).reshape(count, 2, count, 2)

        # The chi-square of each fix against all the others (Rasmussen and Williams, 2006, 5.12).
        pull = ((weight @ values)[..., 0] - weighted @ steps).reshape(reports, fixes, 2)
        left = weight - weighted @ covariance @ weighted.transpose(0, 2, 1)
        blocks = np.einsum("rfafb->rfab", left.reshape(reports, fixes, 2, fixes, 2))
        solved = np.linalg.solve(blocks + 1e-9 * np.eye(2), pull[..., None])[..., 0]
        excess = np.where(kept, (pull * solved).sum(axis=-1) - self.allowance, -np.inf)
        return Merged(self.cues_m + offsets_m, joint_m2, self.sightings(kept)), excess

    def _covariance(self, kept: Mask, roots: Array, offsets_m: Array) -> Array:
        """Return the covariance of each report's values, given the objects' positions."""
        reports, size = len(kept), 2 * kept.shape[1]
        gains = self.bias_gains * kept[..., None, None]
        if self.heading_rad.any():
            # Rz(a) l - l = sin(a) J l + (cos(a) - 1) l, and E[(cos(a) - 1)^2] = 3 sigma^4 / 4.
            lever_m = self.levers_m + offsets_m[self.objects]
            sigma = self.heading_rad[..., None]
            across_m = sigma * lever_m[..., ::-1] * [-1, 1]
            turns_m = np.stack([across_m, np.sqrt(0.75) * sigma**2 * lever_m], axis=-1)
            gains = np.concatenate([gains, roots @ turns_m], axis=-1)
        gains, rows = gains.reshape(reports, size, -1), roots.reshape(reports, size, 2)
        shared_m2 = self.shared_m2.repeat(2, axis=1).repeat(2, axis=2)
        covariance = gains @ gains.transpose(0, 2, 1) + shared_m2 * (rows @ rows.transpose(0, 2, 1))
        return covariance + np.eye(size) * (1 + 1e-14 * covariance)
