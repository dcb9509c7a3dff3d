"""The default merge: least squares on the reports' findings, with the cue counted once.

    report i says       S_i y_i = z_i + N(0, I)
    its slots are       y_i = course_i + A_i u + L_i e_i

The slots y_i are the vessels' positions at a few times, and their velocities (report.py). The
u ~ N(0, I) are the unknowns of the vessels' motion, and e_i is the UAV's heading error, which turns
all that it saw about its start. Its other pose errors are already in S_i. The rows of all reports,
stacked as D (u, e) = d + N(0, I), give the covariance (D'D + I)^-1 and the mean.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.fusion.motion_prior import courses, prior_root
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.matrices import inverse
from bolo_ros.model.pose_errors import Heading
from bolo_ros.model.vessel_motion import MANOEUVRE, VX, VY, Prior, X, Y, Z

#: While views are judged against each other, a cue that may be wrong is this much wider.
_DOUBT = 30.0
#: Two or more bearings refute a cue beyond this chi-square, which chance exceeds once in 300,000.
REFUTED = 25.0
#: The width of a Cauchy loss that is 95% efficient, in sigmas, and the steps that solve for it.
_CAUCHY, _REWEIGHINGS = 2.385, 6
#: Vessels that nothing ties together are merged one by one if there are more than this.
_MOST_TOGETHER = 40


class Merged(NamedTuple):
    """Each vessel's state, and how well the parts agree.

    A view is one UAV's findings on one vessel. A chi-square is that of a part against the rest.
    """

    #: x, y, vx and vy (vessels, 4), and their covariance (groups, 4 in a group, the same).
    states: Array
    covariances: Array
    #: Each vessel's height, and its sigma (vessels, 2).
    heights_m: Array
    cue_squares: Array
    #: By report and vessel: whether the view is kept, its chi-square and its degrees of freedom.
    kept: Mask
    view_squares: Array
    view_freedom: Array
    #: Minus twice the log of the rows' likelihood, but for a constant.
    cost: float


class _Rows(NamedTuple):
    """One report's rows on some of its objects. Slots are (objects, slots)."""

    report: Report
    objects: Indices
    #: The vessel that each object is, among those that are merged together.
    vessels: Indices
    #: S (lines, objects, slots) and z. Both are for whole states, not offsets from a cue.
    S: Array
    z: Array
    #: Each slot's time since the fleet's start, and which component of the state it is.
    since_s: Array
    component: Indices


def merge(
    priors: Sequence[Prior],
    reports: Sequence[Report],
    t_s: float,
    cued: int | None = None,
    indices: Sequence[Indices] | None = None,
) -> Merged:
    """Return the estimate at a time.

    The first `cued` priors are those that the reports share. `indices` gives the vessel of each
    report's objects, or -1 for one that was not seen; by default they are in the priors' order.
    """
    count, start_s = len(priors), min((report.start_s for report in reports), default=0.0)
    indices = [np.arange(count)] * len(reports) if indices is None else indices
    tied = any(
        r.heading_sigma_rad or len(r.findings.rows) < len(r.findings.ages_s) for r in reports
    )
    size, parts = count if tied or count <= _MOST_TOGETHER else 1, []
    for first in range(0, count, size):
        rows = []
        for report, own in zip(reports, indices, strict=True):
            objects = np.flatnonzero((own >= first) & (own < first + size))
            cues = (*priors[:cued], *report.tracks)
            rows.append(_rows_of(report, cues, objects, own[objects] - first, start_s))
        problem = _Problem(priors[first : first + size], rows, max(t_s - start_s, 0.0))
        parts.append(_robustly(problem))
    fields = list(zip(*parts, strict=True))
    by_vessel, by_view = map(np.concatenate, fields[:4]), map(np.hstack, fields[4:7])
    return Merged._make((*by_vessel, *by_view, sum(fields[7])))


def alone(priors: Sequence[Prior], report: Report, t_s: float) -> tuple[Array, Array]:
    """Return one report's own states (objects, 4) in the map, and their joint covariance."""
    from scipy.linalg import block_diag

    merged = merge([*priors, *report.tracks], [report], t_s, len(priors))
    return merged.states, block_diag(*merged.covariances)


def _rows_of(
    report: Report, cues: Sequence[Prior], objects: Indices, vessels: Indices, start_s: float
) -> _Rows:
    findings, (knot, component) = report.findings, report.findings.slots
    S, z = findings.of(objects)
    since_s = report.t_s - report.start_s - findings.ages_s[objects][:, knot].astype(float)
    course = courses([cues[i] for i in objects], since_s)[:, np.arange(len(knot)), component]
    since_s += report.start_s - start_s
    return _Rows(report, objects, vessels, S, z + np.tensordot(S, course), since_s, component)


def _robustly(problem: "_Problem") -> Merged:
    """Return the merge without the views that are outliers, nor the cues that are wrong.

    A UAV cannot tell that its only bearing of a vessel is an outlier, but the other views can.
    So the view that disagrees most is dropped, again and again, while outliers explain it better.
    A cue that the remaining bearings refute is then widened to reach them. Last, a view that
    still contradicts the rest weighs as its bearings would under a Cauchy loss. Its UAV had only
    its own estimate to linearize at and to judge outliers by, and that was off.
    """
    used, allowance = np.zeros((2, len(problem.rows), problem.count))
    for index, (report, objects, vessels, *_) in enumerate(problem.rows):
        np.add.at(used[index], vessels, report.evidence.used[objects])
        allowance[index] = report.outlier_cost * np.maximum(used[index], 1)
    kept, widths = used > 0, np.ones(problem.count)
    merged = problem.solve(kept, widths)
    if (merged.view_squares > allowance).any():
        while True:
            doubting = problem.solve(kept, np.where((used * kept).sum(axis=0) > 1, _DOUBT, 1.0))
            if (excess := doubting.view_squares - allowance).max() <= 0:
                break
            kept.flat[excess.argmax()] = False
        merged = problem.solve(kept, widths)
    cue_squares = merged.cue_squares
    while True:
        open_to_doubt = (widths == 1) & ((used * kept).sum(axis=0) > 1)
        worst = np.argmax(merged.cue_squares * open_to_doubt)
        if not open_to_doubt[worst] or merged.cue_squares[worst] <= REFUTED:
            break
        cue_squares[worst] = merged.cue_squares[worst]
        widths[worst] = _DOUBT * np.sqrt(merged.cue_squares[worst])
        merged = problem.solve(kept, widths)
    merged = weighed = merged._replace(
        cue_squares=np.where(widths > 1, cue_squares, merged.cue_squares)
    )
    weights = 1.0 * kept
    for _ in range(_REWEIGHINGS if (merged.view_squares > REFUTED).any() else 0):
        excess = np.maximum(problem.misfits / np.maximum(weights, 1e-9) - REFUTED, 0.0)
        weights = kept / (1 + excess / (_CAUCHY**2 * np.maximum(used, 1)))
        weighed = problem.solve(weights, widths)
    return Merged._make((*weighed[:3], *merged[3:]))


class _Problem:
    """Some vessels, and every report's rows on them."""

    def __init__(self, priors: Sequence[Prior], rows: Sequence[_Rows], end_s: float) -> None:
        self.count, self.rows = len(priors), rows
        #: By report and vessel, the chi-square of each view's own residuals in the latest solution.
        self.misfits = np.zeros((len(rows), self.count))
        times_s, roots = [], []
        for vessel, prior in enumerate(priors):
            slots_s = (own.since_s[own.vessels == vessel].ravel() for own in rows)
            times_s.append(own_s := np.unique(np.concatenate([*slots_s, [end_s]])))
            roots.append(prior_root(prior, own_s, _intensities(prior, vessel, rows, own_s)))
        firsts = np.cumsum([0] + [root.shape[2] for root in roots])
        #: How many unknowns u has, and where each vessel's cue error is among them.
        self.size, self.cue = firsts[-1], firsts[:-1, None] + [0, 1]

        def at(vessels: Indices, since_s: Array, component: Indices) -> tuple[Array, Array]:
            """Return the course and A of some components of some vessels, each at its time."""
            course = courses([priors[i] for i in vessels], since_s)
            A = np.zeros((*since_s.shape, self.size))
            for own, i, own_s in zip(A, vessels, since_s, strict=True):
                own[:, firsts[i] : firsts[i + 1]] = roots[i][
                    times_s[i].searchsorted(own_s), component
                ]
            return course[:, np.arange(len(component)), component], A

        self.slots = [at(own.vessels, own.since_s, own.component) for own in rows]
        ends_s = np.full((self.count, 5), end_s)
        self.end = at(np.arange(self.count), ends_s, np.array([X, Y, VX, VY, Z]))

    def solve(self, weights: Array | Mask, widths: Array) -> Merged:
        """Return the merge of the weighted views, with each cue's sigma times its width."""
        kept, each = weights > 0, zip(self.rows, weights, strict=True)
        rows = [_weighed(own, by_vessel[own.vessels]) for own, by_vessel in each]
        scale, turning = np.ones(self.size), any(own.report.heading_sigma_rad for own in rows)
        scale[self.cue] = widths[:, None]
        lines = np.cumsum([0] + [len(own.z) for own in rows])
        places = [slice(first, last) for first, last in pairwise(lines)]
        D, d = np.zeros((lines[-1], self.size + 2 * len(rows) * turning)), np.zeros(lines[-1])
        for place, own, (course, A) in zip(places, rows, self.slots, strict=True):
            D[place, : self.size] = np.tensordot(own.S, A) * scale
            d[place] = own.z - np.tensordot(own.S, course)

        # The heading error turns the vessel, not its cue, so L needs a first estimate.
        u = np.zeros(self.size)
        for _ in range(3 if turning else 1):
            for index, (course, A) in enumerate(self.slots if turning else ()):
                own, e = rows[index], self.size + 2 * index
                D[places[index], e : e + 2] = np.tensordot(own.S, _turned(own, course + A @ u))
            information = D.T @ D + np.eye(D.shape[1])
            covariance = inverse(information)
            mean = covariance @ (D.T @ d)
            u = scale * mean[: self.size]
        residuals = d - D @ mean

        course, A = self.end
        states, of_u = course + A @ u, covariance[: self.size, : self.size] * np.outer(scale, scale)
        to_states, to_heights = A[:, :4].reshape(-1, self.size), A[:, 4]
        joint = to_states @ of_u @ to_states.T
        heights_m = np.c_[
            states[:, 4], np.sqrt(np.abs((to_heights @ of_u * to_heights).sum(axis=1)))
        ]
        # What the bearings tell of a cue's error is its prior's variance less its posterior's.
        told = np.eye(2) - covariance[self.cue[..., None], self.cue[:, None]]
        cue_squares, _ = _chi_square(mean[self.cue], told, np.ones(self.cue.shape))
        # A view against all the rest is the score test for giving it slots of its own.
        squares, freedom, self.misfits = np.zeros((3, *kept.shape))
        for index, (place, own) in enumerate(zip(places, rows, strict=True)):
            views = own.S.transpose(1, 2, 0)
            reach, whole = views @ D[place], views @ views.swapaxes(1, 2)
            left = whole - reach @ covariance @ reach.swapaxes(1, 2)
            scores, sizes = views @ residuals[place], np.einsum("oii->oi", whole)
            tests, ranks = _chi_square(np.array([scores, scores]), np.array([left, whole]), sizes)
            squares[index, own.vessels], self.misfits[index, own.vessels] = tests
            freedom[index, own.vessels] = ranks[0]
        cost = residuals @ residuals + mean @ mean + np.linalg.slogdet(information)[1]
        by_view = kept, squares * kept, freedom * kept
        return Merged(
            states[:, :4], (joint + joint.T)[None] / 2, heights_m, cue_squares, *by_view, cost
        )


def _intensities(prior: Prior, vessel: int, rows: Sequence[_Rows], times_s: Array) -> Array:
    """Return how hard a vessel manoeuvres on the way to each time.

    Between a report's knots that is what the UAV found, or the most that any did. Elsewhere it is
    its kind's mean, or more if the vessel manoeuvred harder just before or after.
    """
    between, outside = np.zeros(len(times_s)), np.full(len(times_s), MANOEUVRE.sigma(prior) ** 2)
    for own in rows:
        stated = own.report.findings.intensities_m2ps3
        for index in np.flatnonzero(own.vessels == vessel) if stated.size else ():
            knots_s = own.since_s[index, own.component == X]
            # Knots run back in time, so this counts those at or after each time.
            later = (times_s[:, None] <= knots_s).sum(axis=1)
            found, within = stated[own.objects[index], later], (later > 0) & (later < len(knots_s))
            between, outside = np.maximum(between, found * within), np.maximum(outside, found)
    return np.where(between > 0, between, outside)


def _turned(rows: _Rows, slots: Array) -> Array:
    """Return L (objects, slots, 2), given the slots' values."""
    level, L = rows.component != Z, np.zeros((*slots.shape, 2))
    levers = slots - np.array([*rows.report.start_m, 0, 0, 0])[rows.component]
    pairs = levers[:, level].reshape(len(levers), level.sum() // 2, 2)
    L[:, level] = Heading.spread(rows.report.heading_sigma_rad, pairs).reshape(L[:, level].shape)
    return L


def _weighed(rows: _Rows, weights: Array) -> _Rows:
    """Return the rows with each object's view weighed. A weight of 0 marginalizes it."""
    S, z = rows.S, rows.z
    for index in np.flatnonzero((weights < 1) & S.any(axis=(0, 2))):
        onto_view = S[:, index] @ np.linalg.pinv(S[:, index], 1e-6)
        shrink = np.eye(len(z)) - (1 - np.sqrt(float(weights[index]))) * onto_view
        S, z = np.tensordot(shrink, S, 1), shrink @ z
        S[:, index] *= weights[index] > 0
    return rows._replace(S=S, z=z)


def _chi_square(scores: Array, covariances: Array, sizes: Array) -> tuple[Array, Array]:
    """Return s' C^+ s and the rank of C, whose variances are rounded at the scale of `sizes`."""
    ridge = 1e-10 * sizes + 1e-100
    weights = np.linalg.inv(covariances + ridge[..., None] * np.eye(ridge.shape[-1]))
    rank = ridge.shape[-1] - np.einsum("...ii,...i->...", weights, ridge)
    return np.einsum("...a,...ab,...b->...", scores, weights, scores), rank
