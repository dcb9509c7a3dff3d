"""The USV's side: which reports count, and the estimate that they give together."""

import math
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.federated import federate
from bolo_ros.estimation.fusion.merge import merge
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.doubts import doubts_of
from bolo_ros.estimation.migration import restore_report
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.scenario import USV, Scenario

_FORMAT = 2


class Verdict(str, Enum):
    """What became of a report."""

    ACCEPTED = "accepted"
    REPEAT = "repeat"
    OTHER_MISSION = "other_mission"
    UNKNOWN_UAV = "unknown_uav"
    INVALID_COVARIANCE = "invalid_covariance"

    @property
    def acknowledged(self) -> bool:
        """Whether fusion holds this report, or a later one from its UAV."""
        return self in (Verdict.ACCEPTED, Verdict.REPEAT)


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

    @property
    def trusted(self) -> tuple[bool, ...]:
        """Whether each object is free of doubts."""
        return tuple(not own for own in self.doubts)

    @property
    def empty(self) -> tuple[str, ...]:
        """The UAVs that have reported, but have no bearing in the estimate."""
        return tuple(uav for uav, n in zip(self.reported, self.used, strict=True) if not n.any())


class Fusion:
    """Keeps each UAV's latest report, so that neither repeats nor their order change the result."""

    def __init__(self, priors: Sequence[Prior], uavs: Sequence[str], mission_id: str = "") -> None:
        self.priors, self.uavs, self.mission_id = tuple(priors), tuple(uavs), mission_id
        self.names = tuple(prior.name for prior in priors)
        #: How many reports got each verdict, by its value.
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

    def add(self, report: Report) -> Verdict:
        """Take a report, or refuse it. One with a later stamp replaces its UAV's earlier one."""
        held = self._reports.get(report.uav)
        if report.mission_id != self.mission_id:
            verdict = Verdict.OTHER_MISSION
        elif report.uav not in self.uavs:
            verdict = Verdict.UNKNOWN_UAV
        elif not report.is_valid(len(self.priors)):
            verdict = Verdict.INVALID_COVARIANCE
        elif held is not None and report.t_s <= held.t_s:
            verdict = Verdict.REPEAT
        else:
            verdict, self._reports[report.uav] = Verdict.ACCEPTED, report
        self.counts[verdict.value] += 1
        return verdict

    def estimate(self, t_s: float | None = None) -> FusedEstimate:
        """Return the merge of the cue and the reports so far, at a time or else at the latest's.

        With no report it is the cue, which holds at time 0.
        """
        reports, count = [self._reports[uav] for uav in self.reported], len(self.priors)
        if t_s is None:
            t_s = max((report.t_s for report in reports), default=0.0)
        since_s = max(t_s - min((report.start_s for report in reports), default=0.0), 0.0)
        merged = None
        if reports and all(report.outlier_cost == math.inf for report in reports):
            states: Array = np.zeros((count, 4))
            joint: Array = np.zeros((count, 4, 4))
            states[:, :2], joint[:, :2, :2] = federate(
                self.priors, reports, len(self.uavs), since_s
            )
        else:
            merged = merge(self.priors, reports or [Report.empty(count)], t_s)
            states, joint = merged.states, merged.covariances
        cues = [(*prior.position_at(since_s), *prior.velocity_mps) for prior in self.priors]
        states, size = states + np.array(cues), count // len(joint)
        joint = joint.reshape(len(joint), size, 4, size, 4)
        own = np.einsum("gjajb->gjab", joint).reshape(count, 4, 4)
        relative_m = relative = None
        if USV in self.names:
            usv, cross = self.names.index(USV), np.zeros_like(own)
            group, member = divmod(usv, size)
            cross[group * size : (group + 1) * size] = joint[group, :, :, member]
            relative_m = states[:, :2] - states[usv, :2]
            relative = own + own[usv] - (cross + cross.transpose(0, 2, 1))
        counts = [report.findings.evidence[:, :2].T for report in reports]
        read, used = np.reshape(counts, (len(reports), 2, count)).astype(np.intp).swapaxes(0, 1)
        used = used * merged.kept if merged else used
        return FusedEstimate(
            t_s,
            self.names,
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
            doubts_of(self.priors, reports, merged if reports else None),
            np.where(used.any(axis=0), t_s, np.nan),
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
