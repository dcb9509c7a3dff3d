"""A local filter on a robot's topics: what the estimator does with a mission and without one."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import String

from bolo_ros.bringup.robot_settings import CameraMount
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.intake.corrections import Corrections
from bolo_ros.estimation.intake.intake import Intake
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.interfaces import message_fields as fields
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import BEARINGS, GIMBAL, ODOMETRY, Topic
from bolo_ros.model.arrays import Array
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.estimate_messages import estimate_message
from bolo_ros.nodes.health import Verdicts, silence_on
from bolo_ros.nodes.messages import MAP
from bolo_ros.nodes.tf_frames import Broadcaster, Transform, frame_name
from bolo_ros.scenario.filter_settings import FilterSettings

#: A verdict costs a solve, so unless a report gives one there is one in this much wall time.
_VERDICT_PERIOD_S = 3.0
_SAVE_PERIOD_S, _LONGEST_SAVE_PERIOD_S, _SAVED_BEARINGS_PER_S = 1.0, 5.0, 300
_TF_PERIOD_S = 0.05
#: Frames wait for their poses for longer than this only if something is amiss.
_LONGEST_WAIT_S = 2.0
_LOST = ("late", "no_pose", "zero_stamp", "not_finite")


class LiveFilter:
    """Feeds a filter, publishes its estimate after each frame, and judges that estimate.

    Times are seconds since `start_ns` on the messages' clock. The filter's own time differs from
    that once the clock has been reset.
    """

    def __init__(
        self,
        node: BoloNode,
        priors: Sequence[Prior],
        settings: FilterSettings,
        mount: CameraMount,
        corrections: Corrections,
    ) -> None:
        self._node, self._priors, self._corrections = node, priors, corrections
        self._joints = mount.pan_joint, mount.tilt_joint
        self._fixed_rad = math.radians(mount.pan_deg), math.radians(mount.tilt_deg)
        in_degrees = corrections.gimbal_unit == "deg"
        #: Pan and tilt in the gimbal's unit: the latest of each joint, and else the fixed one.
        self._angles = (mount.pan_deg, mount.tilt_deg) if in_degrees else self._fixed_rad
        self._inputs = (ODOMETRY, BEARINGS, GIMBAL) if any(self._joints) else (ODOMETRY, BEARINGS)
        self._unheard, self._has_angles, self._other_joints = set(self._inputs), False, ""
        #: The stamp at which GPS was lost (True) or came back (False), each time that it was.
        self._gps_changes: list[tuple[Any, bool]] = []
        self._tf, self._tf_s = Broadcaster(node), -math.inf
        self._estimates = node.publisher(topics.ESTIMATE)
        node.publisher(topics.FILTER_SETTINGS).publish(String(data=settings.model_dump_json()))
        self.map_frame = MAP
        #: Whether it broadcasts the body and the camera, which a robot's own tf may have already.
        self.broadcasts = True

    def listen(self, on_input: Callable[[Topic, Any], None]) -> None:
        """Hand the sensors' messages to a function, which is to `add` them."""
        for topic in self._inputs:
            self._node.subscribe(self._node.sensor(topic), partial(self._hear, on_input, topic))
        self._node.subscribe(topics.DEAD_RECKONING, partial(self._on_gps_change, True))
        self._node.subscribe(topics.GPS_RETURN, partial(self._on_gps_change, False))

    def begin(self, local: LocalFilter, start_ns: int, fleet: Sequence[str]) -> None:
        """Start from the cue, with a new filter whose time 0 is this stamp."""
        mount_rad = None if any(self._joints) else self._fixed_rad
        self.intake, self.start_ns = Intake(local, mount_rad, self._corrections), start_ns
        #: The time of the latest frame, and by topic of the latest message.
        self.frame_s, self.latest_s = 0.0, dict[str, float]()
        #: By topic, up to which time its messages are in the state that was restored.
        self._restored_s: dict[str, float] = {}
        self._fleet, self._verdicts = fleet, Verdicts(self._node)
        self._judged, self._next_verdict_s, self._resets, self._flooded = 0, 0.0, 0, 0
        self._waiting_since_s, self._saved_s, self._held = math.inf, -math.inf, 0
        for change in self._gps_changes:
            self._apply_gps_change(*change)

    @property
    def save_is_due(self) -> bool:
        """Whether enough frames have come since the last `save`.

        Writing a full window takes a twentieth of a second, so it is written less often. In
        lockstep what came since must still be in the publishers' history.
        """
        if (since_s := abs(self.frame_s - self._saved_s)) < _SAVE_PERIOD_S or self._node.lockstep:
            return since_s >= _SAVE_PERIOD_S
        return since_s >= min(self._held / _SAVED_BEARINGS_PER_S, _LONGEST_SAVE_PERIOD_S)

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        self._saved_s, self._held = self.frame_s, len(self.intake.filter.contents().table)
        state = {"intake": self.intake.save(), "latest_s": self.latest_s, "frame_s": self.frame_s}
        return state | {"start_ns": self.start_ns}

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that was saved since the same start."""
        self.intake.restore(saved["intake"])
        self.latest_s, self._restored_s = dict(saved["latest_s"]), dict(saved["latest_s"])
        self.frame_s, self._resets = saved["frame_s"], self.intake.counts["clock_resets"]

    def add(self, topic: Topic, message: Any) -> bool:
        """Take a sensor's message. Return whether it let a frame through."""
        t_s = fields.mission_time_s(message.header.stamp, self.start_ns)
        if self._node.lockstep and t_s <= self._restored_s.get(topic.name, -math.inf):
            return False
        self.latest_s[topic.name] = t_s
        self._restored_s.pop(topic.name, None)
        if topic is ODOMETRY:
            frames_s = fields.add_odometry(self.intake, message, self.start_ns)
            if self.broadcasts:
                self._broadcast(t_s, message)
        elif topic is BEARINGS:
            frames_s = fields.add_bearings(self.intake, message, self.start_ns)
        else:
            frames_s = self._add_joints(t_s, message)
        for notice in self.intake.take_notices():
            self._node.get_logger().warning(notice)
            if (resets := self.intake.counts["clock_resets"]) != self._resets:
                self._resets, self.frame_s = resets, t_s
        self.frame_s = max([self.frame_s, *frames_s])
        if frames_s or not self.intake.waiting:
            self._waiting_since_s = math.inf
        else:
            self._waiting_since_s = min(self._waiting_since_s, time.monotonic())
        return bool(frames_s)

    def publish_estimate(self) -> None:
        """Publish the vessels, and the robot's own pose errors, at the latest frame's time."""
        estimate = self.intake.filter.estimate(self.intake.filter_time(self.frame_s), paced=True)
        seen_s = estimate.last_seen_s + self.frame_s - estimate.t_s
        estimate = estimate._replace(t_s=self.frame_s, last_seen_s=seen_s)
        message = estimate_message(estimate, self.start_ns)
        message.header.frame_id = self.map_frame
        self._estimates.publish(message)

    def report(self, t_s: float) -> Report:
        """Return the report at a time."""
        return self.intake.filter.report(self.intake.filter_time(t_s))

    def judge(self, report: Report) -> None:
        """Give a report the verdict that fusion would give it if it were the only one."""
        fusion = Fusion(self._priors, self._fleet, report.mission_id)
        fusion.add(report)
        self._verdicts.take(fusion.estimate())
        self._judged = self.intake.counts["accepted"]
        self._next_verdict_s = time.monotonic() + _VERDICT_PERIOD_S

    def judge_in_flight(self) -> None:
        """Renew the verdict, if it is old and more bearings have come."""
        if (
            time.monotonic() > self._next_verdict_s
            and self.intake.counts["accepted"] > self._judged
        ):
            self.judge(self.report(self.frame_s))

    def diagnose(self, all_are_due: bool) -> tuple[list[str], dict[str, Any]]:
        """Return the doubts and what is amiss with the inputs, and what became of the bearings."""
        counts, waiting = self.intake.counts, self.intake.waiting
        troubles = [*self._verdicts.troubles(all_are_due), self._other_joints]
        if time.monotonic() > self._waiting_since_s + _LONGEST_WAIT_S and not self._node.lockstep:
            troubles.append(f"{waiting} frames wait for odometry or for the gimbal's angles")
        lost = {why: counts[why] for why in _LOST if counts[why]}
        if sum(lost.values()) > counts["accepted"]:
            reasons = ", ".join(f"{count} {why}" for why, count in lost.items())
            troubles.append(f"most bearings are left out: {reasons}")
        if (flooded := self.intake.filter.association.flooded) > self._flooded:
            troubles.append(f"a flood: {flooded - self._flooded} detections started no track")
        self._flooded = flooded
        values = {"accepted": 0, **counts, "waiting_frames": waiting}
        return troubles, values | self._verdicts.values()

    def silences(self) -> list[str]:
        """Name each input on which nothing has come."""
        return [silence_on(self._node, topic) for topic in self._inputs if topic in self._unheard]

    def _hear(self, on_input: Callable[[Topic, Any], None], topic: Topic, message: Any) -> None:
        self._unheard.discard(topic)
        on_input(topic, message)

    def _add_joints(self, t_s: float, joints: Any) -> list[float]:
        """Take the gimbal's angles. A message of the robot's other joints is passed over."""
        positions = dict(zip(joints.name, joints.position, strict=False))
        wanted = [name for name in self._joints if name]
        if not all(name in positions for name in wanted):
            if not self._has_angles:
                self._other_joints = (
                    f"the gimbal's topic has the joints {', '.join(positions) or 'none'}, and not "
                    f"{' and '.join(wanted)}: set camera.pan_joint and camera.tilt_joint"
                )
            return []
        self._has_angles, self._other_joints = True, ""
        pan, tilt = (
            positions[name] if name else fixed
            for name, fixed in zip(self._joints, self._angles, strict=True)
        )
        self._angles = pan, tilt
        return self.intake.add_gimbal(t_s, pan, tilt)

    def _on_gps_change(self, lost: bool, header: Any) -> None:
        news = "has lost GPS, and dead-reckons" if lost else "has GPS again"
        self._node.get_logger().warning(f"the vehicle {news}")
        self._gps_changes.append((header.stamp, lost))
        self._apply_gps_change(header.stamp, lost)

    def _apply_gps_change(self, stamp: Any, lost: bool) -> None:
        t_s, local = (
            self.intake.filter_time(fields.mission_time_s(stamp, self.start_ns)),
            self.intake.filter,
        )
        (local.lose_gps if lost else local.regain_gps)(t_s)

    def _broadcast(self, t_s: float, odometry: Any) -> None:
        """Broadcast the body and the camera as the odometry and the gimbal give them."""
        if abs(t_s - self._tf_s) < _TF_PERIOD_S - 1e-6 or not self._tf.is_heard:
            return
        if not fields.has_pose(odometry):
            return
        self._tf_s, pose = t_s, np.concatenate(fields.body_pose(odometry))
        without_gimbal = self._corrections._replace(pan_from="nose", tilt_from="body")
        position_m, map_R_body = _in_map(without_gimbal, np.r_[pose, 0, 0])
        body, camera = (frame_name(self._node, name) for name in ("base_link", "camera"))
        transforms = [Transform(self.map_frame, body, position_m, map_R_body)]
        if math.isfinite(sum(self._angles)) and (self._has_angles or not any(self._joints)):
            _, map_R_camera = _in_map(self._corrections, np.r_[pose, self._angles])
            transforms.append(Transform(body, camera, np.zeros(3), map_R_body.T @ map_R_camera))
        self._tf.send(odometry.header.stamp, transforms)


def _in_map(corrections: Corrections, pose: Array) -> tuple[Array, Array]:
    """Return the position and attitude of a camera at a recorded pose, pan and tilt."""
    position_m, map_R_camera = corrections.camera(pose[None])
    return position_m[0], map_R_camera[0]
