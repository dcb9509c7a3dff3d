"""The bearings in a bag, and what the bag tells of the mission that they were taken in."""

import itertools
import math
import statistics
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bolo_ros.estimation.intake.corrections import Corrections, FleetCorrections, RawBearings
from bolo_ros.estimation.intake.pairing import Pairing
from bolo_ros.estimation.intake.start import StartFinder
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.interfaces import message_fields as fields
from bolo_ros.interfaces.topics import (
    BEARINGS,
    DEAD_RECKONING,
    FILTER_SETTINGS,
    FUSED,
    GIMBAL,
    GPS_RETURN,
    MISSION,
    ODOMETRY,
    Topic,
)
from bolo_ros.logs.bag import Bag
from bolo_ros.logs.bag_streams import UavStreams, pose_in
from bolo_ros.logs.positions import Cues
from bolo_ros.logs.recording import Fed, Progress, Recording, Sink
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.file import parse_scenario
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.section_reader import parse_section

_AS_WRITTEN = FleetCorrections()
#: The first stamp is taken from so many poses, in case it is a stray.
_FIRST_POSES = 9


class BagRecording(Recording):
    """A bag with /UAV/bearings and /UAV/odometry. `priors` and `scenario` replace the bag's own."""

    def __init__(
        self,
        path: Path,
        priors: Sequence[Prior] | None = None,
        scenario: Scenario | None = None,
        remap: Mapping[str, str] | None = None,
        corrections: FleetCorrections = _AS_WRITTEN,
        cues: Callable[[Origin | None], Cues] | None = None,
    ) -> None:
        self.path, self.bag = path, Bag(path, remap)
        self.warnings, self._whole = self.bag.warnings, not self.bag.warnings
        self._starts_m: dict[tuple[str, float], Array | None] = {}
        try:
            self.uavs = self._find_uavs()
            self._read_mission(scenario)
            self.origin = (
                self.scenario.origin.frame if self.scenario and self.scenario.origin else None
            )
            if cues:
                priors, self.origin = cues(self.origin)
            self._take_priors(priors, corrections)
            self._mounts_rad = {uav: self._mount_of(uav) for uav in self.uavs}
            self.gimballed = tuple(uav for uav in self.uavs if not self._mounts_rad[uav])
            self._take_corrections(corrections)
            if self.start_ns is None:
                self._take_zero(min(map(self._first_stamp_s, self.uavs)))
        except BaseException:
            self.close()
            raise

    def settings_of(self, uav: str) -> FilterSettings:
        """Return the settings that a UAV's estimator published, or else the scenario's."""
        return self._settings.get(uav) or super().settings_of(uav)

    def new_filter(
        self,
        uav: str,
        settings: FilterSettings,
        priors: Sequence[Prior] | None = None,
        corrections: Corrections | None = None,
    ) -> LocalFilter:
        """Return a UAV's filter, told where its vehicle started and when it had GPS."""
        local, own = super().new_filter(uav, settings, priors), corrections or self.corrections[uav]
        if (key := (uav, settings.max_pose_gap_s)) not in self._starts_m:
            self._starts_m[key] = self._start_of(*key) if self.scenario else None
        if (start_m := self._starts_m[key]) is not None:
            local.start_at(own.position_m(start_m).tolist())
        for topic, tell in (DEAD_RECKONING, local.lose_gps), (GPS_RETURN, local.regain_gps):
            for stamp_ns in self._gps_changes_ns[topic.of(uav).name]:
                tell(self._time_s(uav, stamp_ns))
        return local

    def feed(
        self,
        sink: Sink,
        settings: Mapping[str, FilterSettings],
        progress: Progress,
        *,
        as_flown: bool,
    ) -> Fed:
        """Give the sink each UAV's bearings, in the order of recording."""
        until_s = self.report_times() if as_flown else dict.fromkeys(self.uavs, math.inf)
        streams, routes = {}, {}

        def hand_on(uav: str, raw: RawBearings) -> None:
            sink(uav, raw._replace(t_s=raw.t_s - self.zero_s))

        for uav, end_s in until_s.items():
            own, mount_rad = self.corrections[uav], self._mounts_rad[uav]
            pairing = Pairing(self.labels, settings[uav], mount_rad, own, partial(hand_on, uav))
            streams[uav] = UavStreams(self.bag, pairing, own, self.start_ns or 0, end_s)
            routes[ODOMETRY.of(uav).name] = streams[uav].add_odometry
            routes[BEARINGS.of(uav).name] = streams[uav].add_bearings
            if not mount_rad:
                routes[GIMBAL.of(uav).name] = streams[uav].add_gimbal
        total = sum(self.bag.topics[name].messages for name in routes)
        for number, (name, recorded_ns, cdr) in enumerate(self.bag.raw(routes)):
            if not number % 10_000:
                progress(number / total)
            routes[name](name, recorded_ns, cdr)
        return Fed(until_s, {uav: self._finish(uav, own) for uav, own in streams.items()})

    def report_times(self) -> dict[str, float]:
        """Return when each UAV reported, or infinity for one whose every bearing is to count."""
        fused = self._fused if self.start_ns is not None else None
        heard = dict(zip(fused.uavs, map(float, fused.report_t_s), strict=True)) if fused else {}
        # A bag that is cut short may have lost the news of later reports.
        ended = bool(fused and heard and (fused.complete or self._whole))
        for uav in heard.keys() - set(self.uavs):
            self.warnings.append(f"{self.path}: lacks the bearings behind the report of {uav}")
        if self.start_ns is not None and (unheard := [u for u in self.uavs if u not in heard]):
            outcome = "left out, as in the mission" if ended else "used to the end of the bag"
            self.warnings.append(
                f"{self.path}: shows no fused report of {', '.join(unheard)}; "
                f"their bearings are {outcome}"
            )
        return {uav: heard.get(uav, math.inf) for uav in self.uavs if uav in heard or not ended}

    def close(self) -> None:
        """Remove the scratch files."""
        self.bag.close()

    def _has(self, topic: Topic) -> bool:
        stored = self.bag.topics.get(topic.name)
        return stored is not None and stored.type == topic.type and stored.messages > 0

    def _refusal(self, cause: str) -> InputError:
        warnings = "".join(f"\n{warning}" for warning in self.warnings)
        topics = f"Its topics, types and messages are:\n{self.bag.describe_topics()}"
        return InputError(f"{self.path}: {cause}. {topics}{warnings}")

    def _find_uavs(self) -> tuple[str, ...]:
        found = [name for name in self.bag.topics if self._has(BEARINGS._replace(name=name))]
        if not found:
            raise self._refusal(f"has no bearings: no topic holds messages of type {BEARINGS.type}")
        uavs = tuple(
            uav for name in found if BEARINGS.of(uav := name[1:].partition("/")[0]).name == name
        )
        for name in sorted(set(found) - {BEARINGS.of(uav).name for uav in uavs}):
            advice = f"to use {name}, name its UAV with --remap {name}:={BEARINGS.of('UAV').name}"
            if not uavs:
                raise self._refusal(f"has no bearings under a UAV's name; {advice}")
            self.warnings.append(f"{self.path}: {advice}")
        for name, stored in self.bag.topics.items():
            if stored.type == BEARINGS.type and not stored.messages:
                self.warn(f"{name} holds no message")
        return uavs

    def _read_mission(self, scenario: Scenario | None) -> None:
        """Take the last scenario, settings and fused estimate, and each loss and return of GPS."""
        settings = {FILTER_SETTINGS.of(uav): uav for uav in self.uavs}
        gps = [topic.of(uav) for topic in (DEAD_RECKONING, GPS_RETURN) for uav in self.uavs]
        wanted = [topic.name for topic in (MISSION, FUSED, *settings, *gps) if self._has(topic)]
        self._gps_changes_ns: dict[str, list[int]] = {topic.name: [] for topic in gps}
        last: dict[str, Any] = {}
        for name, _, message in self.bag.messages(wanted):
            last[name] = message
            if name in self._gps_changes_ns:
                self._gps_changes_ns[name].append(fields.stamp_ns(message.stamp))
        mission, self._fused = last.get(MISSION.name), last.get(FUSED.name)
        #: The stamp of mission time 0, if the bag states it.
        self.start_ns = fields.stamp_ns(mission.header.stamp) if mission else None
        self._settings = {
            uav: parse_section(FilterSettings, last[topic.name].data, f"{self.path}: {topic.name}")
            for topic, uav in settings.items()
            if topic.name in last and scenario is None
        }
        if mission and scenario is None:
            scenario = parse_scenario(mission.scenario, f"{self.path}: {MISSION.name}")
        self.scenario = scenario
        fleet = [uav.name for uav in scenario.uavs] if scenario else self.uavs
        for uav in self.uavs:
            if uav not in fleet:
                advice = f"name it with --remap /{uav}:=/{fleet[0]}"
                raise self._refusal(
                    f"has bearings of {uav}, which is not in the scenario; {advice}"
                )
        self.uavs = tuple(uav for uav in fleet if uav in self.uavs)

    def _time_s(self, uav: str, stamp_ns: int) -> float:
        """Return how long after time 0 a stamp on a UAV's clock is."""
        on_its_clock_s = (stamp_ns - (self.start_ns or 0)) / 1e9
        return on_its_clock_s - self.corrections[uav].clock_offset_s - self.zero_s

    def _start_of(self, uav: str, max_gap_s: float) -> Array | None:
        """Return a UAV's position at time 0, as it is recorded."""
        finder, start_m = StartFinder(max_gap_s), None
        for name, _, cdr in self.bag.raw([ODOMETRY.of(uav).name]):
            if pose := pose_in(self.bag, name, cdr):
                start_m = finder.add(self._time_s(uav, pose[0]), pose[1])
            if finder.done:
                break
        return start_m

    def _first_stamp_s(self, uav: str) -> float:
        """Return the stamp of a UAV's first pose, on the fleet's clock."""
        messages = itertools.islice(self.bag.raw([ODOMETRY.of(uav).name]), _FIRST_POSES)
        poses = filter(None, (pose_in(self.bag, name, cdr) for name, _, cdr in messages))
        stamps_s = [pose[0] / 1e9 for pose in poses] or [0.0]
        middle_s = statistics.median_low(stamps_s)
        reach_s = _FIRST_POSES * statistics.median_low(abs(t_s - middle_s) for t_s in stamps_s)
        first_s = min(t_s for t_s in stamps_s if t_s >= middle_s - reach_s)
        return first_s - self.corrections[uav].clock_offset_s

    def _finish(self, uav: str, streams: UavStreams) -> Counter[str]:
        """Return what was left out of a UAV's bearings, and tell why."""
        if uav in self.gimballed:
            streams.check_gimbal(f"{self.path}: {GIMBAL.of(uav).name}")
        counts, own = streams.finish(), self.corrections[uav]
        for notice in streams.pairing.take_notices():
            self.warn(f"{uav}: {notice}")
        if counts["bad_pose"]:
            self.warn(f"{uav}: left out {counts['bad_pose']:,} invalid or stray poses or angles")
        offset_s = streams.camera_clock_s
        unpaired = counts["late"] + counts["no_pose"] >= streams.offered / 2
        if unpaired and abs(offset_s - own.time_offset_s) > self.settings_of(uav).max_pose_gap_s:
            self.warn(
                f"{uav}: its frames are stamped about {abs(offset_s):,.3f} s "
                f"{'later' if offset_s > 0 else 'earlier'} than the poses recorded with them; if "
                f"its camera keeps another clock, give --time-offset-s {uav}={offset_s:.3f}"
            )
        return counts

    def _mount_of(self, uav: str) -> tuple[float, float] | None:
        """Return a fixed camera's pan and tilt, or None for a gimbal; check the poses' topics."""
        mount_rad: tuple[float, float] | None = None
        if self.scenario:
            mount_rad = self.scenario.camera_of(self.scenario.uav(uav)).mount_rad
        elif not self._has(GIMBAL.of(uav)):
            mount_rad = 0.0, 0.0
            self.warnings.append(
                f"{self.path}: has neither {MISSION.name} nor {GIMBAL.of(uav).name}, so "
                f"{ODOMETRY.of(uav).name} is taken as the camera's pose; if not, give --scenario"
            )
        for topic in (ODOMETRY.of(uav), *([] if mount_rad else [GIMBAL.of(uav)])):
            if not self._has(topic):
                advice = f"name a topic of type {topic.type} with --remap TOPIC:={topic.name}"
                raise self._refusal(f"has bearings but no {topic.name}; {advice}")
        return mount_rad
