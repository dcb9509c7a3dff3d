"""The estimator: a robot's local filter, and the sender of its reports."""

import math
from typing import Any

import bolo_ros.msg as msg
from bolo_ros.bringup.identity import MissionIdentity, mission_id
from bolo_ros.bringup.robot_settings import CameraMount, Joints
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.intake.corrections import Corrections
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.migration import restore_report
from bolo_ros.guidance.route import step_before
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import GIMBAL_JOINTS, mission_time_s
from bolo_ros.interfaces.topics import Topic
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.estimate_messages import report_message
from bolo_ros.nodes.health import Refusal, summed_up
from bolo_ros.nodes.live_filter import LiveFilter
from bolo_ros.nodes.messages import header
from bolo_ros.nodes.parameters import map_of, section_parameters
from bolo_ros.nodes.robot_estimator import RobotEstimator
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.steps import frame_is_due, lockstep_delay_s

#: How long after the survey's end the report waits for a frame that should have come.
_FRAME_PATIENCE_S = 1.0


class EstimatorNode(BoloNode):
    """Is a UAV's estimator if it has a scenario, and any robot's if it has priors."""

    def __init__(self, **options: Any) -> None:
        super().__init__("estimator", needs_scenario=False, **options)
        priors, _ = map_of(self)
        self._role = MissionEstimator(self) if self.has_scenario else RobotEstimator(self, priors)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Give the verdict, and count the bearings by what became of them."""
        return self._role.diagnose()


class MissionEstimator:
    """Freezes one report when the survey ends, and sends it every step until it is acknowledged."""

    def __init__(self, node: BoloNode) -> None:
        self._node, self._uav, scenario = node, node.own_uav(), node.scenario
        self._settings = section_parameters(node, "filter", scenario.filter)
        self._camera, self._state = scenario.camera_of(self._uav), SavedState(node)
        self._delay_s = lockstep_delay_s(node, self._uav)
        self._live = LiveFilter(node, scenario.priors, self._settings, self._mount(), Corrections())
        self._reports = node.publisher(topics.REPORT)
        self._survey_end: Any = None
        self._running = self._announced = False
        self._resumed = self._state.follow_mission(self._begin, self._restore)
        if not self._state.mission:
            self._begin(MissionIdentity(mission_id(scenario, 0), 0))
            self._announced = False
        self._running = True
        self._live.publish_estimate()
        self._send()
        self._live.listen(self._on_input)
        node.subscribe(topics.SURVEY_END, self._on_survey_end)
        node.subscribe(topics.ACKNOWLEDGEMENT, self._on_acknowledgement)

    def _mount(self) -> CameraMount:
        pan, tilt = GIMBAL_JOINTS
        joints = section_parameters(self._node, "camera", Joints(pan_joint=pan, tilt_joint=tilt))
        if self._camera.gimbal:
            return CameraMount(**dict(joints))
        return CameraMount(
            pan_deg=self._camera.pan_deg or 0.0, tilt_deg=self._camera.tilt_deg or 0.0
        )

    def _begin(self, mission: MissionIdentity) -> None:
        scenario, self._id = self._node.scenario, mission.id
        local = LocalFilter.for_uav(scenario, self._uav.name, self._settings, mission.id)
        self._live.begin(local, mission.start_ns, [uav.name for uav in scenario.uavs])
        if self._announced:  # It was the end of an earlier mission's survey.
            self._survey_end = None
        self._sent_step, self._announced = -1, True
        self._report: Report | None = None
        self._acknowledged, self._refusal = False, Refusal(self._node)
        if self._running:
            self._live.publish_estimate()

    def _save(self, durable: bool) -> None:
        own = {"report": self._report and self._report.save(), "acknowledged": self._acknowledged}
        self._state.save(self._live.save() | own, durable)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._live.restore(saved)
        self._acknowledged = saved["acknowledged"]
        if saved["report"]:
            self._report = restore_report(saved["report"], len(self._node.scenario.priors))
            self._live.judge(self._report)

    def _on_input(self, topic: Topic, message: Any) -> None:
        if self._live.add(topic, message):
            if self._live.save_is_due:
                self._save(durable=False)
            self._live.publish_estimate()
        self._send()

    def _on_survey_end(self, end: Any) -> None:
        self._survey_end = end.stamp
        self._send()

    def _send(self) -> None:
        live = self._live
        now_s = live.latest_s.get(topics.ODOMETRY.name, -math.inf)
        if self._survey_end and not self._report:
            end_s = mission_time_s(self._survey_end, live.start_ns)
            due = frame_is_due(self._camera, live.frame_s, end_s, self._delay_s)
            if (
                live.intake.filter_time(end_s) >= 0
                and now_s >= end_s + _FRAME_PATIENCE_S * due - 1e-6
            ):
                self._report = live.report(end_s)
                self._save(durable=True)
                self._node.get_logger().info(f"sending the report of {end_s:.1f} s")
                live.judge(self._report)
        if self._report and not self._acknowledged and step_before(now_s) != self._sent_step:
            self._sent_step, message = step_before(now_s), report_message(self._report)
            message.header = header(now_s, live.start_ns)
            self._reports.publish(message)

    def _on_acknowledgement(self, answer: msg.Acknowledgement) -> None:
        if (answer.mission_id, answer.uav) != (self._id, self._uav.name) or self._acknowledged:
            return
        self._refusal.take(answer.refusal)
        if self._report and not answer.refusal:
            self._acknowledged = True
            self._save(durable=True)
            self._node.get_logger().info("the report is acknowledged")

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Give the verdict on the survey so far, or on the report, and tell where that stands."""
        if not self._report:
            self._live.judge_in_flight()
        # The USV judges what nobody has seen: one UAV need not see every vessel.
        troubles, values = self._live.diagnose(all_are_due=False)
        if self._report and not self._report.evidence.read.any():
            troubles.append("the report holds no bearing")
        report = "acknowledged" if self._acknowledged else "sending" if self._report else "none"
        values |= {"report": report, "resumed": self._resumed}
        return summed_up([self._refusal.trouble, *troubles]), values
