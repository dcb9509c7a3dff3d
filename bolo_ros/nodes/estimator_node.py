"""The estimator: a UAV's local filter, and the sender of its one report."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from std_msgs.msg import String

import bolo_ros.msg as msg
from bolo_ros.bringup.identity import MissionIdentity, mission_id
from bolo_ros.estimation.intake import Intake
from bolo_ros.estimation.migration import restore_report
from bolo_ros.estimation.report import Report
from bolo_ros.guidance.route import step_before
from bolo_ros.interfaces import message_fields, topics
from bolo_ros.interfaces.message_fields import mission_time_s
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import nearest
from bolo_ros.nodes.base import BoloNode, Fault
from bolo_ros.nodes.estimate_messages import estimate_message, report_message
from bolo_ros.nodes.messages import header
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.steps import frame_is_due, lockstep_delay_s
from bolo_ros.scenario.filter_settings import FilterSettings

#: Mission time between saves. What came since is still in the publishers' history.
_SAVE_PERIOD_S = 1.0
#: How long after the survey's end the report waits for a frame that should have come.
_FRAME_PATIENCE_S = 1.0

_Adder = Callable[[Intake, Any, int], list[float]]


class EstimatorNode(BoloNode):
    """Publishes its estimate after each frame, and its report every step until acknowledged."""

    def __init__(self, **options: Any) -> None:
        super().__init__("estimator", **options)
        self._uav, self._settings = self.own_uav(), self._filter_parameters()
        self._camera, self._state = self.scenario.camera_of(self._uav), SavedState(self)
        self._delay_s = lockstep_delay_s(self, self._uav)
        self._estimates, self._reports = map(self.publisher, (topics.ESTIMATE, topics.REPORT))
        self.publisher(topics.FILTER_SETTINGS).publish(
            String(data=self._settings.model_dump_json())
        )
        self._survey_end: Any = None
        self._running = False
        self._resumed = self._state.follow_mission(self._begin, self._restore)
        if not self._state.mission:
            self._begin(MissionIdentity(mission_id(self.scenario, 0), 0))
        self._running = True
        self._publish_estimate()
        self._send()
        inputs = {
            topics.ODOMETRY: message_fields.add_odometry,
            topics.BEARINGS: message_fields.add_bearings,
            **({topics.GIMBAL: message_fields.add_gimbal} if self._camera.gimbal else {}),
        }
        for topic, add in inputs.items():
            self.subscribe(self.sensor(topic), partial(self._on_input, topic.name, add))
        self.subscribe(topics.SURVEY_END, self._on_survey_end)
        self.subscribe(topics.ACKNOWLEDGEMENT, self._on_acknowledgement)

    def _filter_parameters(self) -> FilterSettings:
        """Declare `filter.KEY` for each filter setting, with the scenario's as its default."""
        fields, values = FilterSettings.model_fields, {}
        for name in self._parameter_overrides:
            group, _, key = name.partition(".")
            if group == "filter" and key not in fields:
                meant = nearest(key, fields)
                advice = f"; did you mean filter.{meant}?" if meant else ""
                raise InputError(f"{self.full_name}: unknown parameter {name}{advice}")
        for key, default in self.scenario.filter.model_dump(mode="json").items():
            kind, description = fields[key].rebuild_annotation(), fields[key].description or ""
            values[key] = self.parameter(f"filter.{key}", kind, default, description)
        return FilterSettings(**values)

    def _begin(self, mission: MissionIdentity) -> None:
        self._id, self._start_ns = mission
        self._intake = Intake.for_uav(self.scenario, self._uav.name, self._settings, self._id)
        #: By topic: the time of its latest message, and up to which time it repeats a saved state.
        self._latest_s: dict[str, float] = {}
        self._known_s: dict[str, float] = {}
        self._rewind()
        if self._running:
            self._publish_estimate()

    def _rewind(self) -> None:
        self._frame_s, self._saved_s, self._sent_step = 0.0, -math.inf, -1
        self._resets = self._intake.counts["clock_resets"]
        self._report: Report | None = None
        self._acknowledged, self._refusal = False, ""

    def _save(self, durable: bool) -> None:
        self._saved_s = self._frame_s
        state = {
            "start_ns": self._start_ns,
            "intake": self._intake.save(),
            "latest_s": self._latest_s,
            "frame_s": self._frame_s,
            "report": self._report and self._report.save(),
            "acknowledged": self._acknowledged,
        }
        self._state.save(state, durable)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._intake.restore(saved["intake"])
        self._rewind()
        self._latest_s, self._known_s = saved["latest_s"], dict(saved["latest_s"])
        self._frame_s, self._acknowledged = saved["frame_s"], saved["acknowledged"]
        self._report = saved["report"] and restore_report(
            saved["report"], len(self._intake.filter.names)
        )

    def _on_input(self, topic: str, add: _Adder, message: Any) -> None:
        t_s = mission_time_s(message.header.stamp, self._start_ns)
        if self.lockstep and t_s <= self._known_s.get(topic, -math.inf):
            return
        self._latest_s[topic] = t_s
        self._known_s.pop(topic, None)
        frames_s = add(self._intake, message, self._start_ns)
        if t_s < self._frame_s and self._intake.counts["clock_resets"] > self._resets:
            self._rewind()
        if frames_s:
            self._frame_s = max(self._frame_s, *frames_s)
            if self._frame_s >= self._saved_s + _SAVE_PERIOD_S:
                self._save(durable=False)
            self._publish_estimate()
        self._send()

    def _publish_estimate(self) -> None:
        estimate = self._intake.filter.estimate(self._frame_s, paced=True)
        self._estimates.publish(estimate_message(estimate, self._start_ns))

    def _on_survey_end(self, end: Any) -> None:
        self._survey_end = end.stamp
        self._send()

    def _send(self) -> None:
        now_s = self._latest_s.get(topics.ODOMETRY.name, -math.inf)
        if self._survey_end and not self._report:
            end_s = mission_time_s(self._survey_end, self._start_ns)
            due = frame_is_due(self._camera, self._frame_s, end_s, self._delay_s)
            patience_s = _FRAME_PATIENCE_S * due
            if end_s >= 0 and now_s >= end_s + patience_s - 1e-6:
                self._report = self._intake.filter.report(end_s)
                self._save(durable=True)
                self.get_logger().info(f"sending the report of {end_s:.1f} s")
        if self._report and not self._acknowledged and step_before(now_s) != self._sent_step:
            self._sent_step, message = step_before(now_s), report_message(self._report)
            message.header = header(now_s, self._start_ns)
            self._reports.publish(message)

    def _on_acknowledgement(self, answer: msg.Acknowledgement) -> None:
        if (answer.mission_id, answer.uav) != (self._id, self._uav.name) or self._acknowledged:
            return
        if answer.refusal and answer.refusal != self._refusal:
            self.get_logger().error(f"the report is refused: {answer.refusal}")
        self._refusal = answer.refusal
        if self._report and not answer.refusal:
            self._acknowledged = True
            self._save(durable=True)
            self.get_logger().info("the report is acknowledged")

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the bearings by what became of them, and tell where the report stands."""
        report = "acknowledged" if self._acknowledged else "sending" if self._report else "none"
        waiting = self._intake.waiting
        values = {"accepted": 0, **self._intake.counts, "waiting_frames": waiting}
        trouble = self._refusal and Fault(f"the report is refused: {self._refusal}")
        if not trouble and waiting > self._camera.rate_hz + 1:
            trouble = f"{waiting} frames wait for odometry or for the gimbal's angles"
        return trouble, {**values, "report": report, "resumed": self._resumed}
