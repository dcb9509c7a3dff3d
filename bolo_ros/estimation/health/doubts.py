"""The verdict on a fused estimate: a sentence for each reason not to trust an object's ellipse.

A test fails only if chance is a very unlikely cause and the misfit is large enough to matter.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bolo_ros.estimation.fusion.merge import Merged
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import KINDS
from bolo_ros.model.vessel_motion import Prior

#: The chance that one kind of test doubts a sound estimate, over all its objects and UAVs.
_FALSE_ALARM = 4e-4
#: Residuals matter from these multiples of their stated size, and this serial correlation.
_LARGE, _SMALL, _CORRELATED = 1.3, 0.4, 0.3
#: Rejected bearings that agree with each other matter from this share of those that are used.
_RIVALS = 0.55
#: A pose error is beyond its stated size from this many sigmas: once in two million by chance.
_STRAINED = 5.0
#: One UAV's bearings are judged by themselves only if this many are rejected.
_LEAST_REJECTED = 6


def doubts_of(
    priors: Sequence[Prior], reports: Sequence[Report], merged: Merged | None
) -> tuple[tuple[str, ...], ...]:
    """Return the doubts about each object. The paper's federated merge has no `merged`."""
    names = [prior.name for prior in priors]
    doubts: list[list[str]] = [[] for _ in names]
    for own, prior in zip(doubts, priors, strict=True):
        if reports and not merged and prior.velocity_sigma_mps:
            own.append("its velocity is unknown, and the paper's EKF estimates none")
    evidence = np.zeros((len(Evidence._fields), len(reports), len(names)))
    for index, report in enumerate(reports):
        evidence[:, index] = report.findings.evidence.T
    for index, doubt in (
        *_of_counts(reports, evidence, merged),
        *_of_fit(names, reports, evidence),
    ):
        doubts[index].append(doubt)
    for index, doubt in _of_agreement(reports, Evidence(*evidence).used, merged) if merged else ():
        doubts[index].append(doubt)
    return tuple(tuple(f"{it[0].upper()}{it[1:]}." for it in own) for own in doubts)


def _of_counts(
    reports: Sequence[Report], evidence: Array, merged: Merged | None
) -> Iterator[tuple[int, str]]:
    read, used, rivals = evidence[:3].astype(int)
    used = used * merged.kept if merged else used
    totals = zip(*(each.sum(axis=0).tolist() for each in (read, used, rivals)), strict=True)
    for index, (all_read, all_used, all_rivals) in enumerate(totals):
        rejected = all_read - all_used
        if not all_read:
            yield index, "it was never seen, so this is only its cue"
        elif rejected > all_used:
            cue = "" if all_used else ", so this is only its cue"
            yield index, f"{rejected} of its {all_read} bearings were rejected{cue}"
        else:
            own = read[:, index] - used[:, index]
            for uav in np.flatnonzero((own > used[:, index]) & (own >= _LEAST_REJECTED)).tolist():
                count = f"{own[uav]} of the {read[uav, index]} bearings"
                yield index, f"{count} from {reports[uav].uav} were rejected"
        if all_rivals >= max(_RIVALS * all_used, 4):
            yield index, f"{all_rivals} of its bearings agree on another place"


def _of_fit(
    names: Sequence[str], reports: Sequence[Report], evidence: Array
) -> Iterator[tuple[int, str]]:
    """Test each object's residuals, and each UAV's. A UAV's misfit taints all that it saw."""
    used = Evidence(*evidence).used
    found = _misfits(np.hstack([evidence.sum(axis=1), evidence.sum(axis=2)]), len(names))
    for index, (_, misfit) in (each for each in found.items() if each[0] < len(names)):
        yield index, f"its residuals {misfit}"
    for uav, report in enumerate(reports):
        kind, misfit = found.get(len(names) + uav, ("", ""))
        error, sigmas = report.findings[3:5]
        for index in np.flatnonzero(used[uav]).tolist() if kind or sigmas > _STRAINED else ():
            if kind and found.get(index, ("", ""))[0] != kind:
                yield index, f"the residuals of {report.uav} {misfit}"
            if sigmas > _STRAINED:
                key = next((kind.keys[0].name for kind in KINDS if kind.name == error), "stated")
                yield index, f"the {error} error of {report.uav} is {sigmas:.0f} sigmas by {key}"


def _misfits(sums: Array, objects: int) -> dict[int, tuple[str, str]]:
    """Return the kind of misfit, and words for it, of each column of evidence that has one.

    The objects' columns come first, and then the UAVs'.
    """
    from scipy.special import chdtr, chdtrc, ndtr

    own, chance = Evidence(*sums), _FALSE_ALARM / sums.shape[1]
    freedom, pattern_freedom = np.maximum([own.freedom, own.pattern_freedom], 1.0)
    size = np.sqrt(np.maximum(own.squares, 0.0) / freedom)
    large = (size > _LARGE) & (chdtrc(freedom, own.squares) < chance)
    # Some objects are always easier to mark than others, so only a whole UAV's can be too small.
    of_uav = np.arange(len(size)) >= objects
    small = of_uav & (size < _SMALL) & (own.freedom > 4) & (chdtr(freedom, own.squares) < chance)
    # Noise that is a little above its stated size raises the pattern's part alike.
    excess = np.clip(size, 1.0, _LARGE) ** 2
    # A ridge above the rounding keeps out any direction in which no velocity can be seen.
    ridge = 1e-4 + 1e-5 * np.abs(own.motion_xx + own.motion_yy)
    xx, yy = own.motion_xx + ridge, own.motion_yy + ridge
    pulled = yy * own.pull_x**2 - 2 * own.motion_xy * own.pull_x * own.pull_y + xx * own.pull_y**2
    motion = ~of_uav * pulled / np.maximum(xx * yy - own.motion_xy**2, 1e-8)
    patterned = (
        np.minimum(chdtrc(pattern_freedom, own.pattern / excess), chdtrc(2, motion / excess))
        < chance
    )
    correlation = own.serial / np.maximum(own.serial_squares, 1e-100)
    serial = (correlation > _CORRELATED) & (ndtr(-correlation * np.sqrt(freedom)) < chance)
    found = {}
    for i in np.flatnonzero(large | small | patterned | serial).tolist():
        if large[i] or small[i]:
            found[i] = "size", f"are {size[i]:.2g} times as large as the stated errors explain"
        elif patterned[i]:
            found[i] = (
                "pattern",
                "follow a pattern, as of a pose error or a motion that is not stated",
            )
        else:
            found[i] = "serial", f"correlate by {correlation[i]:.2f} from one frame to the next"
    return found


def _of_agreement(
    reports: Sequence[Report], used: Array, merged: Merged
) -> Iterator[tuple[int, str]]:
    from scipy.special import chdtrc

    off_cue = chdtrc(2, merged.cue_squares) < _FALSE_ALARM / len(merged.cue_squares)
    for index in np.flatnonzero(off_cue).tolist():
        yield (
            index,
            f"its bearings put it {np.sqrt(merged.cue_squares[index]):.0f} sigmas from its cue",
        )
    chance = chdtrc(np.maximum(merged.view_freedom, 1.0), merged.view_squares)
    # A view of one or two bearings that is dropped is an outlier like any other.
    at_odds = (chance < _FALSE_ALARM / used.size) | (~merged.kept & (used > 2))
    for index in np.flatnonzero(at_odds.any(axis=0) & ((used > 0).sum(axis=0) > 1)).tolist():
        squares = np.where(merged.kept[:, index], merged.view_squares[:, index], np.inf)
        worst = int(np.argmax(np.where(at_odds[:, index], squares, -1.0)))
        others = ", ".join(r.uav for i, r in enumerate(reports) if i != worst and used[i, index])
        yield index, f"the bearings from {reports[worst].uav} contradict those from {others}"
