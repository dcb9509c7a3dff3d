"""The USV's half of the test of fit: a sentence for each suspect that chance cannot explain."""

from collections.abc import Iterator, Sequence

import numpy as np

from bolo_ros.estimation.fusion.merge import Merged
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.consistency import chi_square
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.health.reliability import Reliability
from bolo_ros.estimation.health.suspects import JUMPS, TESTED
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.vessel_motion import Prior

#: The chance that one kind of test fails a sound estimate, over all objects and UAVs, and that of
#: each pose error that would do harm. Together they doubt about one sound estimate in 250.
_FALSE_ALARM, _HARMFUL_ALARM = 3e-4, 8e-4
#: However sure it is, noise matters only from this multiple of its stated size.
_LARGE = 1.3
#: Residuals below this multiple of their stated size are worth a note.
_SMALL = 0.4
#: However few bearings a camera has had rejected, this share of the next may be.
_LEAST_OUTLIERS = 0.05
#: Rejected bearings that agree with each other matter from this share of those that are used.
_RIVALS = 0.55
#: So many rejected bearings are no chance, at that least share of outliers.
_SEVERAL = 4

#: The objects that a suspect is about, and words for it.
Doubt = tuple[Mask | int, str]


def doubts_of(
    priors: Sequence[Prior],
    reports: Sequence[Report],
    merged: Merged | None,
    reliability: Reliability,
) -> tuple[tuple[str, ...], ...]:
    """Return the doubts about each object. The paper's federated merge has no `merged`."""
    sums = np.zeros((len(Evidence._fields), len(reports), len(priors)))
    for index, report in enumerate(reports):
        sums[:, index] = report.findings.evidence.T
    evidence = Evidence(*sums)
    found = [
        *_of_outliers(priors, reports, evidence, evidence.used * (merged.kept if merged else 1)),
        *_of_noise(reports, sums),
        *_of_objects(Evidence(*sums.sum(axis=1))),
        *_of_poses(reports, evidence, reliability.harmful_sigmas()),
        *(_of_agreement(reports, evidence.used, merged) if merged else ()),
    ]
    if reports and not merged:
        moving = np.array([p.velocity_sigma_mps > 0 or p.motion != "straight" for p in priors])
        found.insert(0, (moving, "its velocity is unknown, and the paper's EKF estimates none"))
    doubts: list[list[str]] = [[] for _ in priors]
    for about, words in found:
        for index in np.ravel(np.arange(len(priors))[about]).tolist():
            doubts[index].append(f"{words[0].upper()}{words[1:]}.")
    return tuple(map(tuple, doubts))


def notes_of(reports: Sequence[Report]) -> tuple[str, ...]:
    """Return a sentence for each UAV whose residuals are far smaller than stated."""
    from scipy.special import chdtr

    notes = []
    for report in reports:
        own = Evidence(*report.findings.evidence.sum(axis=0))
        if own.squares < _SMALL**2 * own.freedom and chdtr(own.freedom, own.squares) < _FALSE_ALARM:
            notes.append(
                f"The residuals of {report.uav} are only {_size(own):.2g} of their stated size, "
                "so the ellipses may be wider than they need be; bolo tune can measure its errors."
            )
    return tuple(notes)


def _unlikely(chances: Array) -> list[int]:
    """Return the tests that fail, of some that share one chance of a false alarm."""
    return np.flatnonzero(chances * np.size(chances) < _FALSE_ALARM).tolist()


def _size(own: Evidence) -> Array:
    """Return the residuals over their stated size."""
    return np.sqrt(np.maximum(own.squares, 0.0) / np.maximum(own.freedom, 1.0))


def _of_outliers(
    priors: Sequence[Prior], reports: Sequence[Report], own: Evidence, used: Array
) -> Iterator[Doubt]:
    """Test whether the rejected bearings are what they were taken for: a minority, at random."""
    rejected = own.read - used
    totals = (each.sum(axis=0).astype(int).tolist() for each in (own.read, used, own.rivals))
    for index, (read, kept, rivals) in enumerate(zip(*totals, strict=True)):
        if not read:
            yield index, "it was never seen, so this is only its cue"
        elif read >= 2 * kept:
            cue = "" if kept else ", so this is only its cue"
            yield index, f"{read - kept} of its {read} bearings were rejected{cue}"
        if rivals >= max(_RIVALS * kept, _SEVERAL):
            yield index, f"{rivals} of its bearings agree on another place"
    for report, read, lost in zip(reports, own.read, rejected, strict=True):
        # What spoils most of a UAV's bearings spoils the rest, and with one object that is said.
        if 2 * lost.sum() > read.sum() and lost.sum() >= _SEVERAL and own.read.sum() > read.max():
            count = f"{lost.sum():.0f} of the {read.sum():.0f} bearings"
            yield read > 0, f"{count} from {report.uav} were rejected"
    shares = (rejected - own.lost + 1) / (own.read - own.lost + 2)
    # A detector may well lose sight of a thing that lies still, in the last few of many frames.
    moves = np.array([prior.moves for prior in priors]) | (
        own.lost > 2 * _LEAST_OUTLIERS * own.read
    )
    for test in _unlikely(np.maximum(shares, _LEAST_OUTLIERS) ** (own.lost * moves * (used > 0))):
        uav, index = divmod(test, len(priors))
        latest = f"the latest {own.lost[uav, index]:.0f} bearings from {reports[uav].uav}"
        yield index, f"{latest} were all rejected, as when its motion is not the stated one"


def _of_noise(reports: Sequence[Report], sums: Array) -> Iterator[Doubt]:
    """Test each object's residuals, and each UAV's, for a larger noise or one that lasts."""
    from scipy.special import chdtrc, ndtr

    own, objects = Evidence(*np.hstack([sums.sum(axis=1), sums.sum(axis=2)])), sums.shape[2]
    size, freedom = _size(own), np.maximum(own.freedom, 1.0)
    rho = own.serial / np.maximum(own.serial_squares, 1e-100)
    # A correlation multiplies the variance of a mean by (1 + rho) / (1 - rho). Copies have 1.
    lasting = np.minimum(size, 1.0) ** 2 * (1 + rho) >= _LARGE**2 * (1 - rho)
    tests = (
        (size > _LARGE, chdtrc(freedom, own.squares), size, _TOO_LARGE),
        (lasting, ndtr(-rho * np.sqrt(freedom)), rho, "correlate by {:.2f} from frame to frame"),
    )
    for matters, chances, values, words in tests:
        failed = _unlikely(np.where(matters, chances, 1.0))
        for test in failed:
            if test < objects:
                yield test, f"its residuals {words.format(values[test])}"
            else:
                others = (Evidence(*sums).used[test - objects] > 0) & ~np.isin(
                    range(objects), failed
                )
                uav = reports[test - objects].uav
                yield others, f"the residuals of {uav} {words.format(values[test])}"


_TOO_LARGE = "are {:.2g} times as large as the stated errors explain"


def _of_objects(own: Evidence) -> Iterator[Doubt]:
    """Test each object for a velocity, and for a change of course or another height."""
    from scipy.special import chdtrc

    # Noise that is a little above its stated size raises every chi-square alike.
    excess = np.clip(_size(own), 1.0, _LARGE) ** 2
    information = np.array([[own.motion_xx, own.motion_xy], [own.motion_xy, own.motion_yy]]).T
    moving, _ = chi_square(np.c_[own.pull_x, own.pull_y], information)
    chances = chdtrc(2, moving / excess), chdtrc(own.pattern_freedom.clip(1), own.pattern / excess)
    for index in _unlikely(np.minimum(*chances)):
        yield index, "its residuals follow a pattern, as of a height or a motion that is not stated"


def _of_poses(reports: Sequence[Report], own: Evidence, harmful: Array) -> Iterator[Doubt]:
    """Test each UAV's pose errors. One that is sure taints all that the UAV saw."""
    from scipy.special import ndtr

    excess = np.clip(_size(Evidence(*np.sum(own, axis=2))), 1.0, _LARGE)
    sigmas = np.array([report.findings.strain for report in reports]) / excess
    sure = _unlikely(2 * ndtr(-sigmas) * (len(TESTED) + len(JUMPS)))
    found = [(u, own.used[u] > 0, reports[u].findings.strained_error, sigmas[u]) for u in sure]
    harmful = harmful / excess[:, None, None]
    failed = 2 * ndtr(-harmful) * len(reports) < _HARMFUL_ALARM
    for uav in np.setdiff1d(np.flatnonzero(failed.any(axis=(1, 2))), sure).tolist():
        worst = harmful[uav].max(axis=0)
        found.append((uav, failed[uav].any(axis=1), TESTED[worst.argmax()].name, worst.max()))
    for uav, about, error, size in found:
        test = f"the {error} test by {size:.1f} sigmas"
        yield about, f"the bearings from {reports[uav].uav} fail {test}"


def _of_agreement(reports: Sequence[Report], used: Array, merged: Merged) -> Iterator[Doubt]:
    """Test each cue, and each UAV's view of an object, against all the rest."""
    from scipy.special import chdtrc

    for index in _unlikely(chdtrc(2, merged.cue_squares)):
        sigmas = np.sqrt(merged.cue_squares[index])
        yield index, f"its bearings put it {sigmas:.0f} sigmas from its cue"
    # A view of one or two bearings that is dropped is an outlier like any other.
    at_odds = ~merged.kept & (used > 2)
    at_odds.flat[_unlikely(chdtrc(merged.view_freedom.clip(1), merged.view_squares))] = True
    for index in np.flatnonzero(at_odds.any(axis=0) & ((used > 0).sum(axis=0) > 1)).tolist():
        squares = np.where(merged.kept[:, index], merged.view_squares[:, index], np.inf)
        worst = int(np.argmax(np.where(at_odds[:, index], squares, -1.0)))
        others = ", ".join(r.uav for i, r in enumerate(reports) if i != worst and used[i, index])
        yield index, f"the bearings from {reports[worst].uav} contradict those from {others}"
