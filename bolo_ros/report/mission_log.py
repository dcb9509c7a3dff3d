"""What a mission's bag tells of the flight, however early the mission ended."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.association.labels import Labels
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.health.reliability import unchecked_sentence
from bolo_ros.interfaces import message_fields as fields
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.estimates import unchecked_of
from bolo_ros.logs.bag import Bag
from bolo_ros.model.arrays import Array, Indices, Real
from bolo_ros.model.pose import Pose, interpolate, pose_of
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.report.breaches import Breach, Track, find_breaches
from bolo_ros.report.detections import Detections
from bolo_ros.report.flight_tracks import FlightTracks, between, courses_m
from bolo_ros.scenario.file import parse_scenario
from bolo_ros.scenario.scenario import Scenario, Uav


def latest(times_s: Array, t_s: Real) -> Indices:
    """Return the index of the last time at or before each `t_s`, or 0 if there is none."""
    return np.maximum(np.searchsorted(times_s, np.asarray(t_s) + 1e-6) - 1, 0)


def is_of_mission(fused: Any, mission_id: str, start_ns: int) -> bool:
    """Tell whether a bolo_ros/FusedEstimate is a mission's: by its id, or else by its stamp."""
    if named := getattr(fused, "mission_id", ""):
        return bool(named == mission_id)
    return fields.stamp_ns(fused.header.stamp) >= start_ns


class Estimates(NamedTuple):
    """Estimates of every vessel, by the time from which each was held and then by vessel."""

    t_s: Array
    means_m: Array
    covariances_m2: Array
    #: The time that each is an estimate for.
    holds_s: Array
    #: By time, the vessels that no cue names.
    tracks: list[Estimate]

    def sampled(self, times_s: Array) -> "Estimates":
        """Return only those that are held at one of these times."""
        kept = np.unique(latest(self.t_s, times_s))
        return Estimates._make(
            [*(field[kept] for field in self[:4]), [self.tracks[i] for i in kept]]
        )


class Fused(NamedTuple):
    """A fused estimate. It holds at `t_s`, and the USV has had it since `known_s`."""

    t_s: float
    known_s: float
    #: The scenario's vessels, and those that no cue names.
    vessels: Estimate
    tracks: Estimate
    relative: Estimate
    #: When each of the reports in it holds, by UAV.
    reports_s: dict[str, float]
    complete: bool
    #: By vessel, why its estimate is not trusted.
    doubts: dict[str, list[str]]
    #: By UAV, how many of its bearings count. Both are empty in a bag with no verdict.
    used: dict[str, int]
    #: A line on the pose errors that the estimate rests on, if there are any.
    unchecked: str


@dataclass(frozen=True, eq=False)
class UavLog:
    """One UAV's flight. Its poses are the true ones if the bag has those."""

    times_s: Array
    poses: Pose
    frames_s: Array
    #: Each frame's detections, as rows of a label's code, an azimuth and an elevation.
    frames: list[Array]
    estimates: Estimates
    #: The latest of them in full, or the cues.
    last_estimate: Estimate
    survey_end_s: float | None
    delivered_s: float | None
    track: Track
    #: Its last `guidance_status`, or None.
    status: Any

    def pose_at(self, t_s: Array) -> Pose:
        """Return the poses at these times. Times outside the flight give the nearer end."""
        place = np.interp(t_s, self.times_s, np.arange(len(self.times_s)))
        before, after = (
            Pose(*(np.asarray(part)[index.astype(int)] for part in self.poses))
            for index in (np.floor(place), np.ceil(place))
        )
        return interpolate(before, after, place % 1)


@dataclass(frozen=True, eq=False)
class MissionLog:
    """A mission in its own time, which starts at 0."""

    scenario: Scenario
    plan: list[Trajectory]
    #: The limit at fault, if no plan was feasible.
    failure: str
    uavs: dict[str, UavLog]
    fused: list[Fused]
    truth_s: Array
    #: By time and vessel. It is empty if the sea was not simulated.
    truth_m: Array
    bystanders_m: Array

    @property
    def end_s(self) -> float:
        """The time of the last thing that happened."""
        ends_s = (own.times_s[-1] for own in self.uavs.values())
        return float(max([*ends_s, *(fused.known_s for fused in self.fused)]))

    @property
    def breaches(self) -> list[Breach]:
        """Each limit that the flights broke."""
        return find_breaches(self.scenario, {name: own.track for name, own in self.uavs.items()})

    @property
    def has_truth(self) -> bool:
        """Whether errors can be told."""
        return bool(len(self.truth_s))

    @property
    def fused_estimates(self) -> Estimates:
        """The fused estimates that rest on a report."""
        series = [(each.known_s, each.vessels, each.tracks) for each in self.fused]
        held = _estimates(series, len(self.scenario.vessels))
        return held._replace(holds_s=np.array([each.t_s for each in self.fused]))

    def vessels_m(self, t_s: Real) -> Array:
        """Return where the vessels were or, without the truth, the best estimate of that."""
        if self.has_truth:
            return between(t_s, self.truth_s, self.truth_m)
        if self.fused:
            return courses_m(self.fused[-1].vessels, t_s)
        cued, own = len(self.scenario.vessels), (each.last_estimate for each in self.uavs.values())
        best = min(own, key=lambda each: np.linalg.det(each.covariances_m2[:cued]).prod())
        return courses_m(best, t_s)[..., :cued, :]

    def others_m(self, t_s: Real) -> Array:
        """Return where the bystanders were or, without the truth, the vessels with no cue."""
        if self.bystanders_m.size:
            return between(t_s, self.truth_s, self.bystanders_m)
        if self.fused and not self.has_truth:
            return courses_m(self.fused[-1].tracks, t_s)
        return np.empty((*np.shape(t_s), 0, 2))

    @cached_property
    def detections(self) -> dict[str, Detections]:
        """By UAV, what each of its detections was of."""
        judged = {}
        for uav in self.scenario.uavs:
            own, camera = self.uavs[uav.name], self.scenario.camera_of(uav)
            all_m = np.hstack([self.vessels_m(own.frames_s), self.others_m(own.frames_s)])
            judged[uav.name] = Detections.judged(
                own.frames, own.pose_at(own.frames_s), all_m, camera
            )
        return judged


def read_mission(bag: Bag) -> MissionLog | None:
    """Return the mission in a bag, or None if the bag ends before the mission was announced."""
    missions = [message for _, _, message in bag.messages([topics.MISSION.name])]
    if not missions:
        return None
    return _Reader(bag, missions[-1]).mission()


class _Reader:
    """Sorts a bag's messages by topic, keeping of each only what a report draws."""

    def __init__(self, bag: Bag, mission: Any) -> None:
        self.scenario = parse_scenario(mission.scenario, f"{bag.path}: {topics.MISSION.name}")
        self._id, self._start_ns = mission.id, fields.stamp_ns(mission.header.stamp)
        self._labels, self._cued = Labels(list(self.scenario.vessels)), len(self.scenario.vessels)
        readers: dict[str, Any] = {
            topics.PLAN.name: lambda plan: plan,
            topics.FUSED.name: lambda fused: fused,
            topics.USV_ACKNOWLEDGEMENTS.name: self._acknowledged,
        }
        for name in (uav.name for uav in self.scenario.uavs):
            readers |= {
                topics.GUIDANCE_STATUS.of(name).name: lambda status: status,
                topics.GIMBAL.of(name).name: fields.gimbal_angles,
                topics.BEARINGS.of(name).name: self._frame,
                topics.ESTIMATE.of(name).name: lambda own: self._split(own.vessels),
                topics.SURVEY_END.of(name).name: lambda _: None,
            }
        self._read: dict[str, list[tuple[float, Any]]] = defaultdict(list)
        self._tracks = FlightTracks(self.scenario, bag.decode)
        self._tracks.start_ns = self._start_ns
        for topic, _, cdr in bag.raw({*readers, *self._tracks.topics}):
            self._tracks.add(topic, cdr)
            if topic in readers and (message := bag.decode(topic, cdr)):
                stamp = getattr(message, "header", message).stamp
                if (t_s := fields.mission_time_s(stamp, self._start_ns)) >= 0:
                    self._read[topic].append((t_s, readers[topic](message)))
        for series in self._read.values():
            series.sort(key=lambda item: item[0])
        acknowledged = reversed(self._read[topics.USV_ACKNOWLEDGEMENTS.name])
        self._delivered_s = {uav: t_s for t_s, uav in acknowledged if uav}

    def mission(self) -> MissionLog:
        plans = [plan for _, plan in self._read[topics.PLAN.name][-1:]]
        fused = [
            self._fused(t_s, each)
            for t_s, each in self._read[topics.FUSED.name]
            if each.uavs and is_of_mission(each, self._id, self._start_ns)
        ]
        truth_s, truth_m = self._tracks.true_vessels()
        return MissionLog(
            self.scenario,
            [fields.trajectory_of(each) for plan in plans for each in plan.trajectories],
            "".join(plan.failure for plan in plans),
            {uav.name: self._uav(uav) for uav in self.scenario.uavs},
            sorted(fused, key=lambda each: (len(each.reports_s), each.t_s, each.complete)),
            truth_s,
            truth_m,
            self._tracks.true_bystanders_m(truth_s),
        )

    def _frame(self, frame: Any) -> Array:
        rows = [
            (self._labels.code(b.object), b.azimuth_rad, b.elevation_rad) for b in frame.bearings
        ]
        return np.reshape(rows, (-1, 3))

    def _split(self, vessels: Any, t_s: float = 0.0) -> tuple[Estimate, Estimate]:
        """Return the scenario's vessels in a list of bolo_ros/Vessel, and the others."""
        cued, others = (
            fields.estimate_of(vessels[part]) for part in np.s_[: self._cued, self._cued :]
        )
        return cued._replace(t_s=t_s), others._replace(t_s=t_s)

    def _acknowledged(self, answer: Any) -> str | None:
        return answer.uav if answer.mission_id == self._id and not answer.refusal else None

    def _columns(self, topic: topics.Topic) -> tuple[Array, Array]:
        """Return a numeric topic's times and values, without those that are not finite."""
        rows = [row for row in self._read[topic.name] if np.isfinite(row[1]).all()]
        return np.array([t_s for t_s, _ in rows]), np.array([values for _, values in rows])

    def _fused(self, t_s: float, message: Any) -> Fused:
        verdict = getattr(message, "trust", ())
        return Fused(
            t_s,
            max(t_s, *(self._delivered_s.get(uav, t_s) for uav in message.uavs)),
            *self._split(message.vessels, t_s),
            fields.estimate_of(message.relative[: self._cued - 1]),
            dict(zip(message.uavs, map(float, message.report_t_s), strict=True)),
            message.complete,
            {trust.name: list(trust.doubts) for trust in verdict},
            dict(zip(message.uavs, np.sum([it.used for it in verdict], axis=0), strict=True))
            if verdict
            else {},
            unchecked_sentence([unchecked_of(trust) for trust in verdict]),
        )

    def _uav(self, uav: Uav) -> UavLog:
        vessels, name = self.scenario.vessels, uav.name
        frames = self._read[topics.BEARINGS.of(name).name]
        cue = Estimate.of_still(
            tuple(vessels),
            np.array([vessel.position_m for vessel in vessels.values()]),
            np.array([vessel.sigma_m**2 * np.eye(2) for vessel in vessels.values()]),
            np.zeros(len(vessels), int),
        )._replace(velocities_mps=np.array([vessel.velocity_mps for vessel in vessels.values()]))
        estimates = [
            (t, own, rest) for t, (own, rest) in self._read[topics.ESTIMATE.of(name).name] if t > 0
        ]
        estimates.insert(0, (0.0, cue, fields.estimate_of([])))
        return UavLog(
            *self._poses(uav),
            np.array([t_s for t_s, _ in frames]),
            [frame for _, frame in frames],
            _estimates(estimates, len(vessels)),
            self._tracks.last_estimate(name) or cue,
            next((t_s for t_s, _ in self._read[topics.SURVEY_END.of(name).name]), None),
            self._delivered_s.get(name),
            self._tracks.track(name),
            next(
                (it for _, it in reversed(self._read[topics.GUIDANCE_STATUS.of(name).name])), None
            ),
        )

    def _poses(self, uav: Uav) -> tuple[Array, Pose]:
        """Return a UAV's poses from time 0 on, or its start alone if it has none."""
        start = pose_of(self.scenario.start_of(uav))
        times_s, rows, _ = self._tracks.poses(uav.name)
        if not len(rows):
            times_s, rows = np.zeros(1), np.r_[start.position_m, start.quaternion][None]
        gimbal_s, angles = self._columns(topics.GIMBAL.of(uav.name))
        if not len(angles):
            gimbal_s, angles = np.zeros(1), np.array([[start.pan_rad, start.tilt_rad]])
        pan, tilt = (np.interp(times_s, gimbal_s, angle) for angle in angles.T)
        return times_s, Pose(rows[:, :3], rows[:, 3:], pan, tilt)


def _estimates(series: list[tuple[float, Estimate, Estimate]], vessels: int) -> Estimates:
    times_s = np.array([t_s for t_s, *_ in series])
    return Estimates(
        times_s,
        np.reshape([each.means_m for _, each, _ in series], (-1, vessels, 2)),
        np.reshape([each.covariances_m2 for _, each, _ in series], (-1, vessels, 2, 2)),
        times_s,
        [tracks for *_, tracks in series],
    )
