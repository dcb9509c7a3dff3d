"""The USV's side: which reports count, and the estimate that they give together."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.merge import merge
from bolo_ros.estimation.report import Report
from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.scenario import USV, Scenario

_FORMAT = 1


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
    """Every object at the latest fused report's stamp.

    The relative fields are each object minus the USV, and None if no object is the USV.
    """

    t_s: float
    names: tuple[str, ...]
    means_m: Array
    covariances_m2: Array
    sightings: Value
    relative_means_m: Array | None
    relative_covariances_m2: Array | None
    reported: tuple[str, ...]
    missing: tuple[str, ...]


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

    def estimate(self) -> FusedEstimate:
        """Return the merge of the cue and the reports so far; with none, the cue at time 0."""
        reports = [self._reports[uav] for uav in self.reported]
        t_s = max((report.t_s for report in reports), default=0.0)
        means_m, joint_m2, sightings = merge(self.priors, reports, t_s)
        own_m2 = np.einsum("iaib->iab", joint_m2).copy()
        relative_m = relative_m2 = None
        if USV in self.names:
            usv = self.names.index(USV)
            relative_m, cross_m2 = means_m - means_m[usv], joint_m2[:, :, usv]
            relative_m2 = own_m2 + own_m2[usv] - (cross_m2 + cross_m2.transpose(0, 2, 1))
        return FusedEstimate(
            t_s,
            self.names,
            means_m,
            own_m2,
            sightings,
            relative_m,
            relative_m2,
            self.reported,
            self.missing,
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
        if saved.get("format") != _FORMAT or saved.get("identity") != identity:
            raise InputError("the saved state is of another format or mission")
        self._reports = {report.uav: report for report in map(Report.restore, saved["reports"])}
        self.counts = Counter(saved["counts"])
