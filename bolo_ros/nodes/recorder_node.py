"""The recorder: writes the bag, watches the limits, and at the end writes the mission's files."""

import math
import time
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

from rclpy.serialization import deserialize_message

from bolo_ros.bringup import outcome
from bolo_ros.bringup.identity import MissionIdentity, identity_of
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns, trajectory_of
from bolo_ros.interfaces.topics import Topic
from bolo_ros.logs.output import prepare_output, write_summary
from bolo_ros.logs.tables import write_plan
from bolo_ros.nodes.base import BoloNode, Fault, message_type
from bolo_ros.nodes.mission_bag import MissionBag, earlier_bag, mission_in
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.steps import frame_is_due
from bolo_ros.report.breaches import Breach
from bolo_ros.report.flight_tracks import FlightTracks, unpack_stamp
from bolo_ros.report.mission import write_brief_report, write_mission_report
from bolo_ros.report.mission_log import is_of_mission
from bolo_ros.simulation.navigation import true_delay_s

_FLEET = (
    *(topics.MISSION, topics.PLAN, topics.TRUE_VESSELS),
    *(topics.USV_REPORTS, topics.USV_ACKNOWLEDGEMENTS, topics.FUSED),
)
_OWN = (
    *(topics.TRAJECTORY, topics.PATH, topics.ROUTE, topics.COMMAND),
    *(topics.FILTER_SETTINGS, topics.ESTIMATE, topics.SURVEY_END),
)
#: A mission in lockstep does not wait for somebody to publish these.
_OPTIONAL = (
    *(topics.GUIDANCE_STATUS, topics.READY, topics.TAKEOVER),
    *(topics.DEAD_RECKONING, topics.GPS_RETURN),
)
_SENSED = (topics.ODOMETRY, topics.BEARINGS, topics.TRUE_ODOMETRY)
_UNSTAMPED = (topics.TRAJECTORY.type, topics.FILTER_SETTINGS.type, topics.READY.type)
_QUEUE = 2000
_POLL_S = 0.1
#: How long after fusion's end it waits for the messages that the estimate rests on.
_PATIENCE_S = 5.0
#: How long a stopped recorder may take. `ros2 launch` grants 5 s.
_STOPPING_S = 3.0
#: The share of its time that watching the limits may take.
_WATCH_SHARE = 0.02


class RecorderNode(BoloNode):
    """Stores messages undecoded: at their stamps in lockstep, and otherwise as they arrive.

    Started again in a mission that has not ended, it goes on from the bag that it had written.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", **options)
        folder = self.parameter("output", str, "", "Where to write. Empty: a new folder in runs/.")
        self._state, self._saved = SavedState(self), dict[str, Any]()
        self._state.resume(self._saved.update)
        self._folder, earlier = self._choose_folder(Path(folder) if folder else None)
        seed = self.seed_parameter() if self.lockstep else None
        self._delays_s = {
            uav.name: 0.0 if seed is None else float(true_delay_s(self.scenario, uav, seed))
            for uav in self.scenario.uavs
        }
        self._tracks = FlightTracks(self.scenario, self._decode)
        self._mission: MissionIdentity | None = None
        #: By topic: the last message, and its stamp.
        self._last: dict[str, bytes] = {}
        self._stamps_ns: dict[str, int] = {}
        #: The last plan and the last fused estimate that are this mission's.
        self._plan: Any = None
        self._fused: Any = None
        self._breaches: list[Breach] = []
        self._ended_s, self._watch_due_s, self._count = math.inf, 0.0, 0
        self._page: Thread | None = None
        self._failure, self._turn = "", b""

        awaited, optional = list(_FLEET), [topics.DIAGNOSTICS]
        for uav in self.scenario.uavs:
            awaited += [topic.of(uav.name) for topic in (*_OWN, *self._sensed(uav.name))]
            optional += [topic.of(uav.name) for topic in _OPTIONAL]
        self._undiscovered = [self.name_of(topic) for topic in awaited]
        self._topics = {topic.name: topic for topic in (*awaited, *optional)}
        offered = self._saved.get("offered", {})
        self._save(
            output=str(self._folder.resolve()), earlier=str(earlier.parent) if earlier else ""
        )
        self._bag = MissionBag(
            self, self._folder, self._topics.values(), earlier, self._take, offered
        )
        self._save(earlier="")
        sensed = {kind.of(u.name) for u in self.scenario.uavs for kind in self._sensed(u.name)}
        for topic in self._topics.values():
            qos = (self.sensor(topic) if topic in sensed else topic).qos._replace(depth=_QUEUE)
            self.subscribe(topic._replace(qos=qos), partial(self._record, topic), raw=True)
        if self.lockstep:
            self._recorded = self.publisher(topics.STEP_RECORDED)
            self.subscribe(topics.STEP_FLY, self._on_turn, raw=True)
        self.every_wall(_POLL_S, self._poll)

    def _choose_folder(self, wanted: Path | None) -> tuple[Path, Path | None]:
        """Return the output folder, and the bag to go on from if this is a restart."""
        saved = self._saved
        if "output" not in saved or saved.get("ended"):
            saved.clear()
            return prepare_output(wanted, "mission", outcome.MISSION_FILES, force=False), None
        own = Path(saved["output"])
        bag = earlier_bag(Path(saved.get("earlier") or own))
        # Somebody may have used the folder for another mission since.
        ours = not bag or mission_in(bag) in ("", saved.get("mission_id"))
        if ours and (wanted is None or wanted.resolve() == own):
            stale = [name for name in outcome.MISSION_FILES if name != outcome.BAG]
            return prepare_output(own, "mission", stale, force=True), bag
        folder = prepare_output(wanted, "mission", outcome.MISSION_FILES, force=False)
        return folder, bag if ours else None

    def _save(self, **news: Any) -> None:
        self._saved |= news
        self._state.save(self._saved, durable=True)

    def _sensed(self, uav: str) -> tuple[Topic, ...]:
        gimballed = self.scenario.camera_of(self.scenario.uav(uav)).gimbal
        return (*_SENSED, topics.GIMBAL) if gimballed else _SENSED

    def _decode(self, topic: str, cdr: bytes | None = None) -> Any:
        """Return a message of a topic, by default the last; or None if there is none."""
        cdr = cdr or self._last.get(topic)
        return cdr and deserialize_message(cdr, message_type(self._topics[topic]))

    def _record(self, topic: Topic, cdr: bytes) -> None:
        if self._page:
            return
        if topic is topics.MISSION:
            mission = identity_of(self._decode(topic.name, cdr))
            self._save(mission_id=mission.id, start_ns=mission.start_ns)
        at_ns = 0 if topic.type in _UNSTAMPED else max(unpack_stamp(cdr), 0)
        if self._bag.write(topic, at_ns if self.lockstep else self.now_ns, cdr):
            self._take(topic, cdr)

    def _take(self, topic: Topic, cdr: bytes) -> None:
        self._last[topic.name], self._count = cdr, self._count + 1
        if topic.type not in _UNSTAMPED:
            self._stamps_ns[topic.name] = unpack_stamp(cdr)
        self._tracks.add(topic.name, cdr)
        if topic in (topics.MISSION, topics.PLAN, topics.FUSED):
            self._sort_out()

    def _sort_out(self) -> None:
        """Take the plan and the estimate, whenever they came, if they are the last mission's."""
        if not (announced := self._decode(topics.MISSION.name)):
            return
        if (mission := identity_of(announced)) != self._mission:
            self._mission, self._plan, self._fused = mission, None, None
            self._tracks.start_ns, self._ended_s = mission.start_ns, math.inf
        plan, fused = self._decode(topics.PLAN.name), self._decode(topics.FUSED.name)
        if plan and not self._plan and stamp_ns(plan.header.stamp) == mission.start_ns:
            self._plan = plan
            if not plan.failure:
                flights = {each.uav: trajectory_of(each) for each in plan.trajectories}
                write_plan(self._folder / outcome.PLAN, flights)
        if fused and is_of_mission(fused, *mission):
            self._fused = fused

    def _on_turn(self, turn: bytes) -> None:
        """Let the simulator go on, once every publisher has been found."""
        self._turn = turn
        if not self._undiscovered:
            self._recorded.publish(turn)

    def _poll(self) -> None:
        if self._page:
            if not self._page.is_alive():
                self._save(ended=True)
                self.get_logger().info(f"written to {self._folder}")
                self.exit_status = 1 if self._failure else 0
            return
        self._bag.flush()
        if len(self._bag.offered) > len(self._saved.get("offered", ())):
            self._save(offered=dict(self._bag.offered))
        if self._turn and self._undiscovered:
            self._undiscovered = [t for t in self._undiscovered if not self.count_publishers(t)]
            self._on_turn(self._turn)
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
        start_ns, lacking = self._tracks.start_ns, []
        for uav, t_s in zip(self._fused.uavs, self._fused.report_t_s, strict=True):
            reached_s = {
                topic: (self._stamps_ns.get(topic.of(uav).name, start_ns) - start_ns) / 1e9
                for topic in self._sensed(uav)
            }
            reached_s.pop(topics.TRUE_ODOMETRY)
            camera = self.scenario.camera_of(self.scenario.uav(uav))
            due = frame_is_due(camera, reached_s.pop(topics.BEARINGS), t_s, self._delays_s[uav])
            if (due and self.lockstep) or min(reached_s.values()) < t_s - 1e-6:
                lacking.append(uav)
        return lacking

    def _watch_limits(self) -> None:
        began_s, known = time.monotonic(), {breach[:3] for breach in self._breaches}
        self._breaches = self._tracks.breaches() if self._mission else []
        for breach in self._breaches:
            if breach[:3] not in known and not self._page:
                self.get_logger().error(f"breach: {breach}")
        self._watch_due_s = began_s + (time.monotonic() - began_s) / _WATCH_SHARE

    def _finish(self, status: str, failure: str) -> None:
        """Write all but the page, and begin that in a thread, so that a signal is still heard."""
        self._bag.close()
        self._failure, self._page = failure, Thread(target=self._draw, daemon=True)
        self._watch_limits()
        self.publish_diagnostics()
        summary: dict[str, Any] = {"status": status, "failure": failure}
        if self._mission:
            summary["mission_id"] = self._mission.id
        if self._fused:
            summary |= outcome.write_fused(self._folder, self._fused, self.scenario)
            outcome.add_truth(self._folder, summary, self._tracks)
        if self._plan and not self._plan.failure:
            lacking = self._lacking() if self._fused else []
            statuses = {
                uav.name: self._decode(topics.GUIDANCE_STATUS.of(uav.name).name)
                for uav in self.scenario.uavs
            }
            summary |= outcome.flight_summary(self.scenario, self._tracks, statuses, lacking)
        summary["breaches"] = [breach.summary() for breach in self._breaches]
        write_summary(self._folder, summary)
        if self._plan:
            written = outcome.read_summary(self._folder)
            write_brief_report(self._folder / outcome.REPORT, written, outcome.objections(written))
        if failure and status != "stopped":
            self.get_logger().error(failure)
        self._page.start()

    def _draw(self) -> None:
        if self._plan:
            write_mission_report(self._folder / outcome.BAG, self._folder / outcome.REPORT)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Give each breach of a limit, or a topic that keeps a lockstep mission from starting."""
        if time.monotonic() >= self._watch_due_s:
            self._watch_limits()
        values = {"messages": self._count, "breaches": len(self._breaches)}
        if self._breaches:
            return Fault("; ".join(map(str, self._breaches))), values
        absent = self._undiscovered[:1] if self.lockstep else []
        return "".join(f"nobody publishes {name}" for name in absent), values

    def close(self) -> None:
        """Leave a whole bag, and the estimate so far, when the mission is cut short."""
        due_s, ended = time.monotonic() + _STOPPING_S, bool(self._page)
        if not ended:
            self._finish("stopped", "the mission was stopped before fusion ended")
        assert self._page
        self._page.join(max(due_s - time.monotonic(), 0.0))
        if ended and not self._page.is_alive():
            self._save(ended=True)
