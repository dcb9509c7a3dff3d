"""The recorder: writes the bag, and when fusion has ended writes the mission's files and exits."""

import math
import struct
import time
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.serialization import deserialize_message

import bolo_ros.msg as msg
from bolo_ros.bringup import outcome
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import estimate_of, stamp_ns, trajectory_of
from bolo_ros.interfaces.topics import Topic
from bolo_ros.logs.bag_writer import BagWriter
from bolo_ros.logs.output import prepare_output, write_summary
from bolo_ros.logs.tables import write_plan, write_truth
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.steps import frame_is_due
from bolo_ros.report.mission import write_mission_report

_FLEET = (
    *(topics.MISSION, topics.PLAN, topics.TRUE_VESSELS),
    *(topics.USV_REPORTS, topics.USV_ACKNOWLEDGEMENTS, topics.FUSED),
)
_OWN = (
    *(topics.TRAJECTORY, topics.PATH, topics.ROUTE, topics.COMMAND),
    *(topics.FILTER_SETTINGS, topics.ESTIMATE, topics.SURVEY_END),
)
_SENSED = (topics.ODOMETRY, topics.BEARINGS, topics.TRUE_ODOMETRY)
_UNSTAMPED = (topics.TRAJECTORY.type, topics.FILTER_SETTINGS.type)
_QUEUE = 2000
_POLL_S = 0.1
#: How long after fusion's end it waits for the messages that the estimate rests on.
_PATIENCE_S = 5.0


class RecorderNode(BoloNode):
    """Stores messages undecoded: at their stamps in lockstep, and otherwise as they arrive."""

    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", **options)
        folder = self.parameter("output", str, "", "Where to write. Empty: a new folder in runs/.")
        wanted = Path(folder) if folder else None
        self._folder = prepare_output(wanted, "mission", outcome.MISSION_FILES, force=False)
        self._bag = BagWriter(self._folder / outcome.BAG)
        self._stamps_ns: dict[str, int] = {}
        self._truths: list[tuple[int, bytes]] = []
        self._plan: Any = None
        self._fused: Any = None
        self._ended_s, self._count, self._closed = math.inf, 0, False
        recorded = list(_FLEET)
        for uav in self.scenario.uavs:
            recorded += [topic.of(uav.name) for topic in _OWN]
            recorded += [self.sensor(topic.of(uav.name)) for topic in self._sensed(uav.name)]
        self._undiscovered = [topic.name for topic in recorded]
        for topic in (*recorded, topics.DIAGNOSTICS):
            self._bag.add_topic(topic.name, topic.type, **topic.qos._asdict())
            deep = topic._replace(qos=topic.qos._replace(depth=_QUEUE))
            self.subscribe(deep, partial(self._record, topic), raw=True)
        self._turn: Any = None
        if self.lockstep:
            self._recorded = self.publisher(topics.STEP_RECORDED)
            self.subscribe(topics.STEP_FLY, self._on_turn, raw=True)
        self.every_wall(_POLL_S, self._poll)

    def _sensed(self, uav: str) -> tuple[Topic, ...]:
        gimballed = self.scenario.camera_of(self.scenario.uav(uav)).gimbal
        return (*_SENSED, topics.GIMBAL) if gimballed else _SENSED

    def _record(self, topic: Topic, cdr: bytes) -> None:
        at_ns = 0
        if topic.type not in _UNSTAMPED:
            # A header comes first, after four bytes of which the second gives the byte order.
            sec, nanosec = struct.unpack_from("<iI" if cdr[1] & 1 else ">iI", cdr, 4)
            at_ns = sec * 10**9 + nanosec
        self._stamps_ns[topic.name], self._count = at_ns, self._count + 1
        self._bag.write(topic.name, max(at_ns, 0) if self.lockstep else self.now_ns, cdr)
        if topic is topics.TRUE_VESSELS:
            self._truths.append((at_ns, cdr))
        elif topic is topics.PLAN:
            self._plan = deserialize_message(cdr, msg.Plan)
            if not self._plan.failure:
                flights = {each.uav: trajectory_of(each) for each in self._plan.trajectories}
                write_plan(self._folder / outcome.PLAN, flights)
        elif topic is topics.FUSED:
            self._fused = deserialize_message(cdr, msg.FusedEstimate)

    def _on_turn(self, turn: bytes) -> None:
        """Let the simulator go on, once every publisher has been found."""
        self._turn = turn
        if not self._undiscovered:
            self._recorded.publish(turn)

    def _poll(self) -> None:
        self._bag.flush()
        if self._turn and self._undiscovered:
            self._undiscovered = [t for t in self._undiscovered if not self.count_publishers(t)]
            self._on_turn(self._turn)
        if topics.MISSION.name not in self._stamps_ns:
            return
        if self._plan and self._plan.failure:
            self._finish("infeasible", self._plan.failure)
        elif self._plan and self._fused and self._fused.complete:
            if self._ended_s == math.inf:
                self._ended_s = time.monotonic()
            elif not self._lacking() or time.monotonic() > self._ended_s + _PATIENCE_S:
                failure = "" if self._fused.uavs else "no report reached the USV by the deadline"
                self._finish("failed" if failure else "done", failure)

    def _lacking(self) -> list[str]:
        """Return the UAVs whose reports rest on messages that are not in the bag."""
        start_ns, lacking = stamp_ns(self._plan.header.stamp), []
        for uav, t_s in zip(self._fused.uavs, self._fused.report_t_s, strict=True):
            reached_s = {
                topic: (self._stamps_ns.get(topic.of(uav).name, start_ns) - start_ns) / 1e9
                for topic in self._sensed(uav)
            }
            reached_s.pop(topics.TRUE_ODOMETRY)
            camera = self.scenario.camera_of(self.scenario.uav(uav))
            due = frame_is_due(camera, reached_s.pop(topics.BEARINGS), t_s)
            if (due and self.lockstep) or min(reached_s.values()) < t_s - 1e-6:
                lacking.append(uav)
        return lacking

    def _finish(self, status: str, failure: str) -> None:
        self._write(status, failure)
        if failure:
            self.get_logger().error(failure)
        self.get_logger().info(f"written to {self._folder}")
        self.exit_status = 1 if failure else 0

    def _write(self, status: str, failure: str) -> None:
        self._closed = True
        self._bag.close()
        summary: dict[str, Any] = {"status": status, "failure": failure}
        if self._fused and self._plan:
            summary |= outcome.write_fused(self._folder, self._fused)
            summary["warnings"] = [f"the bag lacks the flight of {uav}" for uav in self._lacking()]
            flown_ns = (
                self._stamps_ns.get(topics.ODOMETRY.of(uav.name).name, 0)
                for uav in self.scenario.uavs
            )
            summary["flight_s"] = max(max(flown_ns) - stamp_ns(self._plan.header.stamp), 0) / 1e9
            at_ns = stamp_ns(self._fused.header.stamp)
            if truths := [cdr for truth_ns, cdr in self._truths if truth_ns <= at_ns]:
                truth = estimate_of(deserialize_message(truths[-1], msg.Vessels).vessels)
                positions_m = dict(zip(truth.names, truth.means_m, strict=True))
                write_truth(self._folder / outcome.TRUTH, positions_m)
                for name, own in summary["objects"].items():
                    own["error_m"] = math.dist(own["position_m"], positions_m[name])
        write_summary(self._folder, summary)
        if self._plan and topics.MISSION.name in self._stamps_ns:
            write_mission_report(self._folder / outcome.BAG, self._folder / outcome.REPORT)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the messages, and name a topic that keeps a lockstep mission from starting."""
        absent = self._undiscovered[:1] if self.lockstep else []
        return "".join(f"nobody publishes {name}" for name in absent), {"messages": self._count}

    def close(self) -> None:
        """Leave a whole bag, and the estimate so far, when the mission is cut short."""
        if not self._closed:
            self._write("stopped", "the mission was stopped before fusion ended")
