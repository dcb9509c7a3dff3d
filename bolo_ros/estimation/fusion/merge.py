"""The default merge: least squares on the reports' findings, with the cue counted once.

It is what a central filter would give. A UAV's pose errors are already in its findings, but for its
heading error, which turns them about its start and is an unknown here. An object that wanders is
followed through the knots of all the reports.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.normal_equations import inverse
from bolo_ros.model.pose_errors import Heading
from bolo_ros.model.state_layout import terms_of
from bolo_ros.model.vessel_motion import Prior

#: While views are judged against each other, a cue that may be wrong is this much wider.
_DOUBT = 30.0
#: Two or more bearings refute a cue beyond this chi-square, which chance exceeds once in 300,000.
_REFUTED = 25.0


class Merged(NamedTuple):
    """Each object's offsets from its cue's course and velocity, and how well the parts agree.

    A view is one UAV's findings on one object. A chi-square is that of a part against the rest.
    """

    #: x, y, vx and vy (objects, 4), and their covariance (groups, 4 in a group, the same).
    states: Array
    covariances: Array
    cue_squares: Array
    #: By report and object: whether the view is kept, its chi-square and its degrees of freedom.
    kept: Mask
    view_squares: Array
    view_freedom: Array


def merge(priors: Sequence[Prior], reports: Sequence[Report], t_s: float) -> Merged:
    """Return the estimate at a time, from at least one report.

    A UAV cannot tell that its only bearing of an object is an outlier, but the other views can.
    So the view that disagrees most is dropped, again and again, while outliers explain it better.
    A cue that the remaining bearings refute is then widened to reach them.
    """
    problem = _Problem(priors, reports, t_s)
    used = Evidence(*np.array([report.findings.evidence for report in reports]).T).used.T
    allowance = np.array([[report.outlier_cost] for report in reports]) * np.maximum(used, 1)
    kept, widths = used > 0, np.ones(len(priors))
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
        if not open_to_doubt[worst] or merged.cue_squares[worst] <= _REFUTED:
            return merged._replace(
                cue_squares=np.where(widths > 1, cue_squares, merged.cue_squares)
            )
        cue_squares[worst] = merged.cue_squares[worst]
        widths[worst] = _DOUBT * np.sqrt(merged.cue_squares[worst])
        merged = problem.solve(kept, widths)


class _Problem:
    """The rows of all reports, padded to (groups, reports, lines, objects in a group, slots, 2)."""

    def __init__(self, priors: Sequence[Prior], reports: Sequence[Report], t_s: float) -> None:
        count, findings = len(priors), [report.findings for report in reports]
        self.headings_rad = np.array([report.heading_sigma_rad for report in reports])
        tied = self.headings_rad.any() or any(len(own.rows) < count for own in findings)
        self.groups, self.size = (1, count) if tied else (count, 1)
        knots = max(own.ages_s.shape[1] for own in findings)
        slots = knots + any(own.slots > own.ages_s.shape[1] for own in findings)
        shape = self.groups, len(reports), 2 * slots * self.size
        self.roots, self.values = np.zeros((*shape, self.size, slots, 2)), np.zeros(shape)
        start_s = min(report.start_s for report in reports)
        #: The time since the cues held of each slot (objects, reports, slots).
        since_s = np.zeros((count, len(reports), slots))
        for index, (report, own) in enumerate(zip(reports, findings, strict=True)):
            self._place(index, own.rows, own.ages_s.shape[1], knots)
            since_s[:, index, : own.ages_s.shape[1]] = (
                report.t_s - start_s - own.ages_s.astype(float)
            )
        self._lay_unknowns(priors, np.maximum(since_s, 0.0), knots, max(t_s - start_s, 0.0))

        cues_m = np.array([prior.position_m for prior in priors], float)[:, None, None]
        cued_mps = np.array([prior.velocity_mps for prior in priors], float)[:, None, None]
        starts = np.array([(report.start_s, *report.start_m) for report in reports])[:, None]
        #: What the heading error turns in each slot, were the objects on their cues' courses.
        self.levers = cues_m - starts[..., 1:] + cued_mps * since_s[..., None]
        self.levers[:, :, knots:] = cued_mps
        # A UAV whose cues hold from a later time has its own courses behind these.
        behind_m = cued_mps * (starts[..., :1] - start_s) * (np.arange(slots) < knots)[:, None]
        if behind_m.any():
            self.values -= self._times_roots(self.roots, behind_m[..., None])[..., 0]

    def _place(self, index: int, rows: Array, own_knots: int, knots: int) -> None:
        groups, lines, _ = rows.shape
        size = self.groups * self.size // groups
        roots = rows[..., :-1].reshape(groups, lines, size, -1, 2)
        slots = [*range(own_knots), knots][: roots.shape[3]]
        if groups == self.groups:
            self.roots[:, index, :lines][..., slots, :] = roots
            self.values[:, index, :lines] = rows[..., -1]
        else:
            line = np.arange(groups * lines)[:, None]
            self.roots[0, index, line, line // lines, slots] = roots.reshape(len(line), -1, 2)
            self.values[0, index, : len(line)] = rows[..., -1].ravel()

    def _lay_unknowns(
        self, priors: Sequence[Prior], since_s: Array, knots: int, end_s: float
    ) -> None:
        """Write each slot, and the estimate, as a sum of independent unknowns of variance 1."""
        count, reports, slots = since_s.shape
        times_s = np.hstack([since_s.reshape(count, -1), np.full((count, 2), end_s)])
        is_rate = np.append(np.tile(np.arange(slots) >= knots, reports), [False, True])
        bases = []
        for term in terms_of(priors):
            sigmas = np.array([[term.sigma(prior)] for prior in priors])
            basis = (sigmas * np.where(is_rate, term.rate(), term.lever(times_s)))[..., None]
            if term.varies:
                # There is one unknown for each step from one of those times to the next.
                steps_s = np.sort(times_s[:, ~is_rate], axis=1)
                added = term.transition(np.diff(steps_s, axis=1))[1]
                added = np.hstack([term.variance(steps_s[:, :1]), added])
                after_s = times_s[..., None] - steps_s[:, None]
                decays = term.transition(np.maximum(after_s, 0.0))[0] * (after_s >= 0)
                basis = basis * decays * np.sqrt(added)[:, None]
            bases.append(basis)
        basis = np.dstack(bases)
        self.to_slots = basis[:, :-2].reshape(count, reports, slots, -1)
        self.to_states = basis[:, -2:]

    def _by_group(self, by_object: Array) -> Array:
        return by_object.reshape(self.groups, self.size, *by_object.shape[1:])

    def _times_roots(self, roots: Array, by_slot: Array) -> Array:
        """Return each report's rows times columns (objects, reports, slots, 2, columns)."""
        columns = self._by_group(by_slot).swapaxes(1, 2)
        flat = roots.reshape(*roots.shape[:3], -1)
        return np.asarray(flat @ columns.reshape(*flat.shape[:2], flat.shape[3], -1))

    def _without(self, dropped: Mask) -> tuple[Array, Array]:
        """Return the roots and values with these views marginalized."""
        roots, values = self.roots, self.values
        for report, index in zip(*np.nonzero(dropped), strict=True):
            group, member = divmod(index, self.size)
            columns = roots[group, report, :, member].reshape(roots.shape[2], -1)
            if columns.any():
                roots, values = roots.copy(), values.copy()
                rest = np.eye(len(columns)) - columns @ np.linalg.pinv(columns, 1e-6)
                roots[group, report] = np.tensordot(rest, roots[group, report], 1)
                roots[group, report, :, member] = 0.0
                values[group, report] = rest @ values[group, report]
        return roots, values

    def solve(self, kept: Mask, widths: Array) -> Merged:
        """Return the merge of the kept views, with each cue's sigma times its width."""
        (roots, values), groups, size = self._without(~kept), self.groups, self.size
        reports, lines = values.shape[1:]
        to_slots, to_states = self.to_slots.copy(), self.to_states.copy()
        to_slots[..., 0] *= widths[:, None, None]
        to_states[..., 0] *= widths[:, None]
        design = np.einsum("grljsa,gjrsu->grljua", roots, self._by_group(to_slots))
        design = moved = design.reshape(groups, reports, lines, -1)
        own = moved.shape[-1]

        unknowns = np.zeros((groups * size, to_slots.shape[-1], 2))
        # The heading error turns the object, not its cue, so its lever needs a first estimate.
        for _ in range(3 if self.headings_rad.any() else 1):
            if self.headings_rad.any():
                levers = self.levers + to_slots @ unknowns[:, None]
                spread = Heading.spread(self.headings_rad[:, None, None], levers)
                turned = (
                    self._times_roots(roots, spread)[:, :, :, None]
                    * np.eye(reports)[:, None, :, None]
                )
                design = np.concatenate([moved, turned.reshape(groups, reports, lines, -1)], -1)
            flat = design.reshape(groups, reports * lines, -1)
            covariance = inverse(flat.swapaxes(1, 2) @ flat + np.eye(flat.shape[-1]))
            mean = covariance @ (flat.swapaxes(1, 2) @ values.reshape(groups, -1, 1))
            unknowns = mean[:, :own].reshape(unknowns.shape)

        by_object = covariance[:, :own, :own].reshape(
            groups, size, -1, 2, size, own // size // 2, 2
        )
        to_states = self._by_group(to_states)
        half = np.einsum("gjsu,gjuakvb->gjsakvb", to_states, by_object)
        joint = np.einsum("gjsakvb,gktv->gjsaktb", half, to_states).reshape(groups, 4 * size, -1)
        told = np.eye(2) - np.einsum("gjajb->gjab", by_object[:, :, 0, :, :, 0]).reshape(-1, 2, 2)
        cue_squares, _ = _chi_square(unknowns[:, 0], told, np.ones((len(told), 2)))

        # Each view against all the rest is the score test for giving it slots of its own.
        views = roots.reshape(groups, reports, lines, size, -1).transpose(0, 1, 3, 4, 2)
        residuals = values[..., None] - design @ mean[:, None]
        reach, alone = views @ design[:, :, None], views @ views.swapaxes(3, 4)
        explained = (reach.reshape(groups, -1, len(mean[0])) @ covariance).reshape(reach.shape)
        left = alone - explained @ reach.swapaxes(3, 4)
        scores = (views @ residuals[:, :, None])[..., 0]
        tests = _chi_square(scores, left, np.einsum("...ii->...i", alone))
        squares, freedom = (each.swapaxes(0, 1).reshape(reports, -1) * kept for each in tests)
        states = (to_states.reshape(groups * size, 2, -1) @ unknowns).reshape(-1, 4)
        joint = (joint + joint.swapaxes(1, 2)) / 2
        return Merged(states, joint, cue_squares, kept.copy(), squares, freedom)


def _chi_square(scores: Array, covariances: Array, sizes: Array) -> tuple[Array, Array]:
    """Return s' C^+ s and the rank of C, whose variances are rounded at the scale of `sizes`."""
    ridge = 1e-10 * sizes + 1e-100
    weights = np.linalg.inv(covariances + ridge[..., None] * np.eye(ridge.shape[-1]))
    rank = ridge.shape[-1] - np.einsum("...ii,...i->...", weights, ridge)
    return np.einsum("...a,...ab,...b->...", scores, weights, scores), rank
