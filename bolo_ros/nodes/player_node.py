"""The player: feeds a bag to the estimator and fusion nodes, and writes what they make of it."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock

import bolo_ros.msg as msg
from bolo_ros.bringup import outcome
from bolo_ros.bringup.identity import mission_id
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import has_angles, has_pose, mission_time_s, stamp_ns
from bolo_ros.interfaces.topics import BEARINGS, GIMBAL, ODOMETRY, Topic
from bolo_ros.logs.bag import parse_remap
from bolo_ros.logs.bag_recording import BagRecording
from bolo_ros.logs.output import prepare_output, write_summary
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.base import BoloNode, message_type
from bolo_ros.nodes.messages import header, time_message

_GPS_CHANGES = (topics.DEAD_RECKONING, topics.GPS_RETURN)
_POLL_S = 0.01
_PATIENCE_S = 60.0
#: Longer than any gap across which a filter would interpolate poses.
_CLOSING_GAP_S = 86_400.0

#: What the playing waits for, and a test of whether it has come.
_Wait = tuple[str, Callable[[], bool]]


class PlayerNode(BoloNode):
    """Plays /clock, poses and frames. It waits for each frame's estimate, so nothing is lost."""

    def __init__(self, **options: Any) -> None:
        super().__init__("player", **options)
        bag = self.parameter("bag", str, "", "The bag's folder or storage file.")
        rules = self.parameter("remap", str, "", "FROM:=TO rules for the bag's topics, by spaces.")
        folder = self.parameter("output", str, "", "Where to write. Empty: a new folder in runs/.")
        self._speed = self.speed_parameter()
        if not bag:
            raise InputError(f"{self.full_name}: the parameter bag is missing")
        self._recording = BagRecording(Path(bag), None, self.scenario, parse_remap(rules.split()))
        wanted = Path(folder) if folder else None
        self._folder = prepare_output(wanted, "replay", outcome.REPLAY_FILES, force=False)
        self._report_s = self._recording.report_times()
        self._start_ns = self._find_start()
        self._inputs: dict[str, tuple[str, Topic]] = {}
        self._estimated_s = dict.fromkeys(self._report_s, -math.inf)
        self._out = {topic.name: self.publisher(topic) for topic in (topics.CLOCK, topics.MISSION)}
        for uav in self._report_s:
            gimbal = [GIMBAL] if self.scenario.camera_of(self.scenario.uav(uav)).gimbal else []
            self._inputs |= {
                each.of(uav).name: (uav, each) for each in (ODOMETRY, BEARINGS, *gimbal)
            }
            for topic in (ODOMETRY, BEARINGS, *gimbal, topics.SURVEY_END, *_GPS_CHANGES):
                self._out[topic.of(uav).name] = self.publisher(topic.of(uav))
            self.subscribe(topics.ESTIMATE.of(uav), partial(self._on_estimate, uav))
        self._fused: Any = None
        self._count, self._since_s = 0, time.monotonic()
        self._steps = self._play()
        self._wait = next(self._steps)
        self.subscribe(topics.FUSED, self._on_fused)
        self.every_wall(_POLL_S, self._go_on)

    def _find_start(self) -> int:
        """Return mission time 0: the bag's own, or else just before its first frame."""
        if self._recording.start_ns is not None:
            return self._recording.start_ns
        frames = self._recording.bag.messages([BEARINGS.of(uav).name for uav in self._report_s])
        stamps_ns = (stamp_ns(frame.header.stamp) for _, _, frame in frames)
        return max(next(filter(None, stamps_ns), 0) - 10_000, 0)

    def _on_estimate(self, uav: str, estimate: msg.Vessels) -> None:
        self._estimated_s[uav] = mission_time_s(estimate.header.stamp, self._start_ns)
        self._go_on()

    def _on_fused(self, fused: msg.FusedEstimate) -> None:
        self._fused = fused
        self._go_on()

    def _go_on(self) -> None:
        awaited, has_come = self._wait
        if has_come():
            self._wait, self._since_s = next(self._steps), time.monotonic()
        elif awaited and time.monotonic() > self._since_s + _PATIENCE_S:
            self._give_up(awaited)

    def _give_up(self, awaited: str) -> None:
        self.get_logger().error(f"waited {_PATIENCE_S:g} s for {awaited}")
        self.exit_status = 1

    def _estimate_of(self, uav: str, t_s: float) -> _Wait:
        return f"the estimator of {uav}", lambda: self._estimated_s[uav] >= t_s - 1e-6

    def _play(self) -> Iterator[_Wait]:
        mission = msg.Mission(
            header=header(0.0, self._start_ns),
            id=mission_id(self.scenario, self._start_ns),
            scenario=self.scenario.model_dump_json(),
        )
        self._out[topics.MISSION.name].publish(mission)
        for uav in self._report_s:
            yield self._estimate_of(uav, 0.0)
        changes = [topic.of(uav).name for topic in _GPS_CHANGES for uav in self._report_s]
        for name, _, cdr in self._recording.bag.raw(changes):
            self._out[name].publish(bytes(cdr))
        yield from self._play_bag()
        yield from self._ask_for_reports()
        summary = outcome.write_fused(self._folder, self._fused, self.scenario)
        write_summary(self._folder, {**summary, "warnings": self._recording.warnings})
        self.get_logger().info(f"written to {self._folder}")
        self.exit_status = 0
        yield _until(math.inf)

    def _play_bag(self) -> Iterator[_Wait]:
        pose_s = {
            name: -math.inf for name, (_, kind) in self._inputs.items() if kind is not BEARINGS
        }
        frames_s: dict[str, list[float]] = {uav: [] for uav in self._report_s}
        began_s, first_ns, clock_ns = time.monotonic(), None, None
        for name, at_ns, cdr in self._recording.bag.raw(self._inputs):
            uav, kind = self._inputs[name]
            if at_ns != clock_ns:
                first_ns, clock_ns = at_ns if first_ns is None else first_ns, at_ns
                due_s = began_s + (at_ns - first_ns) / 1e9 / (self._speed or math.inf)
                if due_s > time.monotonic():
                    yield _until(due_s)
                self._out[topics.CLOCK.name].publish(Clock(clock=time_message(0.0, at_ns)))
            try:
                message = deserialize_message(bytes(cdr), message_type(kind))
            except RuntimeError:
                self.get_logger().warning(f"{name}: skipped what cannot be decoded", once=True)
                continue
            t_s = mission_time_s(message.header.stamp, self._start_ns)
            if kind is not BEARINGS:
                sound = has_pose(message) if kind is ODOMETRY else has_angles(message)
                pose_s[name] = t_s if sound else pose_s[name]
            elif t_s > self._report_s[uav] + 1e-6:
                continue
            elif t_s > 0:
                frames_s[uav].append(t_s)
            self._out[name].publish(message)
            self._count += 1
            reached_s = min(pose_s.get(each.of(uav).name, math.inf) for each in (ODOMETRY, GIMBAL))
            if paired_s := [each for each in frames_s[uav] if each <= reached_s]:
                frames_s[uav] = [each for each in frames_s[uav] if each > reached_s]
                yield self._estimate_of(uav, max(paired_s))

    def _ask_for_reports(self) -> Iterator[_Wait]:
        """End each survey when it ended in flight, or else at the bag's last frame."""
        last_s = max(self._estimated_s.values())
        for uav, t_s in self._report_s.items():
            end = header(last_s if t_s == math.inf else t_s, self._start_ns)
            self._out[topics.SURVEY_END.of(uav).name].publish(end)
        began_s = time.monotonic()
        while unheard := self._report_s.keys() - set(self._fused.uavs if self._fused else ()):
            # An estimator sends its report when its odometry moves on. This one is too far on
            # to be paired with any frame.
            now_s = time.monotonic()
            closing = message_type(ODOMETRY)(
                header=header(last_s + _CLOSING_GAP_S + now_s - began_s, self._start_ns)
            )
            for uav in unheard:
                self._out[ODOMETRY.of(uav).name].publish(closing)
            if now_s > began_s + _PATIENCE_S:
                self._give_up(f"fusion to take the report of {min(unheard)}")
            yield _until(now_s + 0.2)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the messages played."""
        return "", {"messages": self._count}

    def close(self) -> None:
        """Remove the bag's scratch files."""
        self._recording.close()


def _until(due_s: float) -> _Wait:
    return "", lambda: time.monotonic() >= due_s
