"""The bearings in a bag, paired with their poses by the code that the estimator node runs."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bolo_ros.estimation.intake import Intake
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.interfaces import message_fields as fields
from bolo_ros.interfaces.message_types import unpack_pose
from bolo_ros.interfaces.topics import (
    BEARINGS,
    FILTER_SETTINGS,
    FUSED,
    GIMBAL,
    MISSION,
    ODOMETRY,
    Topic,
)
from bolo_ros.logs.bag import Bag
from bolo_ros.logs.recording import Progress, Recording
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import fold_name
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.file import parse_scenario
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.section_reader import parse_section

#: A frame this little after a report's stamp differs from it only by rounding.
_SAME_S = 1e-6


class BagRecording(Recording):
    """A bag with /UAV/bearings and /UAV/odometry. `priors` and `scenario` replace the bag's own."""

    def __init__(
        self,
        path: Path,
        priors: Sequence[Prior] | None = None,
        scenario: Scenario | None = None,
        remap: Mapping[str, str] | None = None,
    ) -> None:
        self.path, self.bag = path, Bag(path, remap)
        self.warnings, self._whole = self.bag.warnings, not self.bag.warnings
        try:
            self.uavs = self._find_uavs()
            self._read_mission(scenario)
            self.priors = self._choose_priors(priors)
            self._mounts_rad = {uav: self._mount_of(uav) for uav in self.uavs}
        except BaseException:
            self.close()
            raise

    def settings_of(self, uav: str) -> FilterSettings:
        """Return the settings that a UAV's estimator published, or else the scenario's."""
        return self._settings.get(uav, self.scenario.filter if self.scenario else FilterSettings())

    def new_filter(self, uav: str, settings: FilterSettings) -> LocalFilter:
        """Return a UAV's filter, as its estimator node makes it if the scenario is known."""
        if self.scenario is None:
            return super().new_filter(uav, settings)
        start_s = None if self.start_ns is None else 0.0
        return LocalFilter.for_uav(self.scenario, uav, settings, "", start_s, self.priors)

    def feed(
        self, filters: Mapping[str, LocalFilter], progress: Progress, *, as_flown: bool
    ) -> tuple[dict[str, float], Counter[str]]:
        """Give each UAV's poses and frames to its filter, in the order of recording."""
        until_s = self.report_times() if as_flown else dict.fromkeys(self.uavs, math.inf)
        intakes = {uav: Intake(filters[uav], self._mounts_rad[uav]) for uav in until_s}
        routes = {
            topic.of(uav).name: (uav, topic)
            for uav in intakes
            for topic in (ODOMETRY, BEARINGS, GIMBAL)
            if self._has(topic.of(uav)) and not (topic is GIMBAL and self._mounts_rad[uav])
        }
        total = sum(self.bag.topics[name].messages for name in routes)
        counts: Counter[str] = Counter()
        start_ns, last_s, offered = self.start_ns or 0, dict.fromkeys(intakes, 0.0), 0
        for number, (name, _, cdr) in enumerate(self.bag.raw(routes)):
            if not number % 10_000:
                progress(number / total)
            uav, topic = routes[name]
            if topic is ODOMETRY and (pose := unpack_pose(cdr)):
                paired_s = intakes[uav].add_pose((pose[0] - start_ns) / 1e9, pose[1], pose[2])
            elif (message := self.bag.decode(name, cdr)) is None:
                continue
            elif topic is not BEARINGS:
                add = fields.add_gimbal if topic is GIMBAL else fields.add_odometry
                paired_s = add(intakes[uav], message, start_ns)
            elif fields.mission_time_s(message.header.stamp, start_ns) > until_s[uav] + _SAME_S:
                counts["after_report"] += len(message.bearings)
                continue
            else:
                offered += len(message.bearings)
                paired_s = fields.add_bearings(intakes[uav], message, start_ns)
            if paired_s:
                last_s[uav] = max(last_s[uav], *paired_s)
        used = sum((intake.counts for intake in intakes.values()), Counter[str]())
        if unknown := used["unknown_object"]:
            self.warnings.append(f"{self.path}: left out {unknown:,} bearings that have no prior")
        # Frames that still wait for their pose when the bag ends are counted nowhere else.
        settled = sum(n for why, n in used.items() if why not in ("bad_pose", "clock_resets"))
        counts += used + Counter(no_pose=offered - settled)
        end_s = max(last_s.values(), default=0.0)
        return {uav: end_s if t_s == math.inf else t_s for uav, t_s in until_s.items()}, counts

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
        return uavs

    def _read_mission(self, scenario: Scenario | None) -> None:
        """Take the last scenario, settings and fused estimate that the bag holds."""
        settings = {FILTER_SETTINGS.of(uav): uav for uav in self.uavs}
        wanted = [topic.name for topic in (MISSION, FUSED, *settings) if self._has(topic)]
        last: dict[str, Any] = {name: message for name, _, message in self.bag.messages(wanted)}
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

    def _choose_priors(self, given: Sequence[Prior] | None) -> tuple[Prior, ...]:
        if self.scenario is None:
            if given is None:
                raise self._refusal(f"has no {MISSION.name}, so it needs --scenario or --priors")
            return tuple(given)
        cued = {fold_name(prior.name): prior for prior in self.scenario.priors}
        # A table of priors does not say how a vessel wanders, and may spell its name otherwise.
        return tuple(
            prior._replace(name=cue.name, process_noise_m2ps=cue.process_noise_m2ps)
            for prior in given or cued.values()
            for cue in [cued.get(fold_name(prior.name), prior)]
        )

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
