"""The USV's side: which reports count, and the estimate that they give together."""

from collections import Counter
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.association.matching import match
from bolo_ros.estimation.federated import federate
from bolo_ros.estimation.fusion.merge import Merged, merge
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.reliability import Reliability
from bolo_ros.estimation.health.suspects import RELIABILITY
from bolo_ros.estimation.health.verdict import doubts_of, notes_of
from bolo_ros.estimation.migration import restore_report
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.scenario import USV, Scenario

_FORMAT = 2


class Receipt(str, Enum):
    """What became of a report."""

    ACCEPTED = "accepted"
    REPEAT = "repeat"
    OTHER_MISSION = "other_mission"
    UNKNOWN_UAV = "unknown_uav"
    INVALID_COVARIANCE = "invalid_covariance"

    @property
    def acknowledged(self) -> bool:
        """Whether fusion holds this report, or a later one from its UAV."""
        return self in (Receipt.ACCEPTED, Receipt.REPEAT)


class FusedEstimate(NamedTuple):
    """Every object at one time, and the verdict on each.

    The relative fields are each object minus the USV, and None if no object is the USV.
    """

    t_s: float
    names: tuple[str, ...]
    means_m: Array
    covariances_m2: Array
    sightings: Indices
    relative_means_m: Array | None
    relative_covariances_m2: Array | None
    #: The UAVs whose reports have come, and those whose reports have not.
    reported: tuple[str, ...]
    missing: tuple[str, ...]
    velocities_mps: Array
    velocity_covariances_m2ps2: Array
    relative_velocity_covariances_m2ps2: Array | None
    #: How many bearings (reported, objects) each UAV read, and how many of those count here.
    read: Indices
    used: Indices
    #: For each object, the reasons not to trust it.
    doubts: tuple[tuple[str, ...], ...]
    #: The time of each object's latest bearing that counts, or NaN.
    last_seen_s: Array
    #: Each object's height, which is its cue's unless that is uncertain, and the sigma of that.
    heights_m: Array
    height_sigmas_m: Array
    #: For each object, the pose errors that it rests on, and how far one SI unit of each moves it.
    unchecked: tuple[Mapping[str, float], ...]
    #: What is worth knowing of the fit, and is no doubt.
    notes: tuple[str, ...] = ()

    @property
    def trusted(self) -> tuple[bool, ...]:
        """Whether each object is free of doubts."""
        return tuple(not own for own in self.doubts)

    @property
    def doubted(self) -> list[int]:
        """The objects that were seen and are not trusted, the most doubted first."""
        seen = np.flatnonzero(self.read.any(axis=0)).tolist()
        return sorted((i for i in seen if self.doubts[i]), key=lambda i: -len(self.doubts[i]))

    @property
    def empty(self) -> tuple[str, ...]:
        """The UAVs that have reported, but have no bearing in the estimate."""
        return tuple(uav for uav, n in zip(self.reported, self.used, strict=True) if not n.any())


class FleetStates(NamedTuple):
    """Every vessel's x, y, vx and vy at one time, and which objects of the reports each one is."""

    priors: Sequence[Prior]
    indices: Sequence[Indices]
    name_doubts: Sequence[str]
    states: Array
    #: By group of vessels (groups, 4 in a group, the same).
    covariances: Array
    #: By report and vessel, whether its view counts.
    kept: Mask
    #: None for the paper's federated merge.
    merged: Merged | None

    @property
    def own_covariances(self) -> Array:
        """Each vessel's (vessels, 4, 4)."""
        return np.array([self.cross(i, i) for i in range(len(self.priors))]).reshape(-1, 4, 4)

    def cross(self, first: int, second: int) -> Array:
        """Return the covariance (4, 4) between two vessels' states."""
        size = self.covariances.shape[1] // 4
        (group, a), (other, b) = divmod(first, size), divmod(second, size)
        return np.asarray(self.covariances[group, 4 * a :, 4 * b :][:4, :4] * (group == other))


class Fusion:
    """Keeps each UAV's latest report, so that neither repeats nor their order change the result."""

    def __init__(self, priors: Sequence[Prior], uavs: Sequence[str], mission_id: str = "") -> None:
        self.priors, self.uavs, self.mission_id = tuple(priors), tuple(uavs), mission_id
        self.names = tuple(prior.name for prior in priors)
        #: How many reports got each receipt, by its value.
        self.counts: Counter[str] = Counter()
        self._reports: dict[str, Report] = {}

    @classmethod
    def for_scenario(cls, scenario: Scenario, mission_id: str = "") -> "Fusion":
        """Return the fusion of a scenario's fleet."""
        return cls(scenario.priors, [uav.name for uav in scenario.uavs], mission_id)

    @property
    def reported(self) -> tuple[str, ...]:
        """The UAVs whose reports are fused, in the fleet's order."""
        return tuple(uav for uav in self.uavs if uav in self._reports)

    @property
    def missing(self) -> tuple[str, ...]:
        """The UAVs that have not reported."""
        return tuple(uav for uav in self.uavs if uav not in self._reports)

    @property
    def report_times_s(self) -> list[float]:
        """When the report of each UAV in `reported` holds."""
        return [self._reports[uav].t_s for uav in self.reported]

    def add(self, report: Report) -> Receipt:
        """Take a report, or refuse it. One with a later stamp replaces its UAV's earlier one."""
        held = self._reports.get(report.uav)
        if report.mission_id != self.mission_id:
            receipt = Receipt.OTHER_MISSION
        elif report.uav not in self.uavs:
            receipt = Receipt.UNKNOWN_UAV
        elif not report.is_valid(len(self.priors)):
            receipt = Receipt.INVALID_COVARIANCE
        elif held is not None and report.t_s <= held.t_s:
            receipt = Receipt.REPEAT
        else:
            receipt, self._reports[report.uav] = Receipt.ACCEPTED, report
        self.counts[receipt.value] += 1
        return receipt

    def fleet_states(self, t_s: float) -> FleetStates:
        """Return the merge of the cues and the reports so far, at a time."""
        reports = [self._reports[uav] for uav in self.reported]
        priors, indices, name_doubts = match(self.priors, reports)
        is_ekf = (report.is_ekf and not report.tracks for report in reports)
        if priors and not (reports and all(is_ekf)):
            merged = merge(priors, reports, t_s, len(self.priors), indices)
            return FleetStates(priors, indices, name_doubts, *merged[:2], merged.kept, merged)
        states, covariances = np.zeros((len(priors), 4)), np.zeros((len(priors), 4, 4))
        if priors:
            since_s = max(t_s - min(report.start_s for report in reports), 0.0)
            states[:, :2], covariances[:, :2, :2] = federate(
                priors, reports, len(self.uavs), since_s
            )
            states += np.array([(*p.position_at(since_s), *p.velocity_mps) for p in priors])
        kept = np.ones((len(reports), len(priors)), bool)
        return FleetStates(priors, indices, name_doubts, states, covariances, kept, None)

    def estimate(self, t_s: float | None = None) -> FusedEstimate:
        """Return that merge and its verdict, at a time or else at the latest report's.

        With no report it is the cue, which holds at time 0.
        """
        t_s = max(self.report_times_s, default=0.0) if t_s is None else t_s
        fleet = self.fleet_states(t_s)
        priors, states, own, merged = (
            fleet.priors,
            fleet.states,
            fleet.own_covariances,
            fleet.merged,
        )
        names, count = tuple(prior.name for prior in priors), len(priors)
        relative_m = relative = None
        if USV in names:
            usv = names.index(USV)
            cross = np.array([fleet.cross(index, usv) for index in range(count)])
            relative_m = states[:, :2] - states[usv, :2]
            relative = own + own[usv] - (cross + cross.transpose(0, 2, 1))
        reports = [
            _by_vessel(self._reports[uav], indices, count)
            for uav, indices in zip(self.reported, fleet.indices, strict=True)
        ]
        counts = [report.findings.evidence[:, :2].T for report in reports]
        read, used = np.reshape(counts, (len(reports), 2, count)).astype(np.intp).swapaxes(0, 1)
        used = used * fleet.kept
        seen_s = np.reshape([report.last_seen_s for report in reports], used.shape)
        cued_m = np.reshape([(prior.height_m, 0.0) for prior in priors], (-1, 2))
        heights_m, height_sigmas_m = (merged.heights_m if merged else cued_m).T
        reliability = Reliability(reports, used > 0, own[:, :2, :2])
        doubts = (
            doubts_of(priors, reports, merged if reports else None, reliability) if count else ()
        )
        return FusedEstimate(
            t_s,
            names,
            states[:, :2],
            own[:, :2, :2],
            used.sum(axis=0),
            relative_m,
            None if relative is None else relative[:, :2, :2],
            self.reported,
            self.missing,
            states[:, 2:],
            own[:, 2:, 2:],
            None if relative is None else relative[:, 2:, 2:],
            read,
            used,
            tuple(
                (*filter(None, [name]), *rest)
                for name, rest in zip(fleet.name_doubts, doubts, strict=True)
            ),
            np.fmax.reduce(np.where(used > 0, seen_s, np.nan), initial=np.nan),
            heights_m,
            height_sigmas_m,
            reliability.unchecked(),
            notes_of(reports),
        )

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        return {
            "format": _FORMAT,
            "identity": [self.mission_id, *self.names],
            "counts": dict(self.counts),
            "reports": [report.save() for report in self._reports.values()],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that was saved in this mission."""
        identity = [self.mission_id, *self.names]
        if saved.get("format") not in (1, _FORMAT) or saved.get("identity") != identity:
            raise InputError("the saved state is of another format or mission")
        reports = (restore_report(each, len(self.priors)) for each in saved["reports"])
        self._reports = {report.uav: report for report in reports}
        self.counts = Counter(saved["counts"])


def _by_vessel(report: Report, indices: Indices, count: int) -> Report:
    """Return a report whose evidence and times of sight are in the order of the fused vessels."""
    own, seen = report.findings, indices >= 0
    evidence, unseen_s = np.zeros((count, own.evidence.shape[1])), np.full(count, np.inf)
    np.add.at(evidence, indices[seen], own.evidence[seen])
    np.fmin.at(unseen_s, indices[seen], report.t_s - report.last_seen_s[seen])
    reliability = np.zeros((count, RELIABILITY))
    if own.reliability.size:
        reliability[indices[seen]] = own.reliability[seen]
    own = own._replace(evidence=evidence, unseen_s=unseen_s, reliability=reliability)
    return report._replace(findings=own)
