"""The estimator on a robot that flies no mission: it reports as it goes."""

import hashlib
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from std_srvs.srv import Trigger

from bolo_ros.bringup.robot_settings import CameraMount, Conventions, Outputs, RobotSettings
from bolo_ros.estimation.intake.corrections import Corrections
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.noise import noise_of_log
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import has_pose, stamp_ns
from bolo_ros.interfaces.topics import Topic
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.estimate_messages import report_message
from bolo_ros.nodes.health import Refusal, summed_up
from bolo_ros.nodes.live_filter import LiveFilter
from bolo_ros.nodes.messages import MAP, header
from bolo_ros.nodes.parameters import section_parameters
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.tf_mount import TfMount

#: Time 0 is this long before the first pose, as a frame at time 0 would count as unstamped.
_LEAD_NS = 10_000
#: More messages than come in the second that it takes to be sure that the clock went back.
_MOST_RECENT = 1000


def robot_name(node: BoloNode) -> str:
    """Return the name under which a robot reports: the last part of its namespace."""
    return str(node.get_namespace().rpartition("/")[2] or "robot")


def priors_id(priors: Sequence[Prior]) -> str:
    """Return what stands for a mission's id, so that fusion refuses a report on other priors."""
    numbers = [(p.name, *(f"{x:.6f}" for x in (*p.position_at(1.0), p.height_m))) for p in priors]
    return hashlib.sha256(repr(numbers).encode()).hexdigest()[:12]


class RobotEstimator:
    """The priors hold, and the navigation is exact, at the first pose after a start or a reset."""

    def __init__(self, node: BoloNode, priors: Sequence[Prior]) -> None:
        self._node, self._priors, self._name = node, priors, robot_name(node)
        self._settings = section_parameters(node, "filter", RobotSettings().filter)
        self._outputs = section_parameters(node, "", Outputs())
        self._conventions = section_parameters(node, "conventions", Conventions())
        mount = section_parameters(node, "camera", CameraMount())
        corrections = Corrections(**dict(self._conventions))
        self._live = LiveFilter(node, priors, self._settings, mount, corrections)
        #: What the saved bearings were worked out with, as JSON holds it.
        self._geometry = [each.model_dump(mode="json") for each in (mount, self._conventions)]
        self._state, self._reports = SavedState(node), node.publisher(topics.REPORT)
        self._refusal = Refusal(node)
        self._tf = TfMount(node, corrections.body_axes, wanted=mount == CameraMount())
        #: A frame of bearings that is not the camera's, if one has come.
        self._other_frame = ""
        #: The latest messages, and the latest sound poses.
        self._recent: deque[tuple[Topic, Any]] = deque(maxlen=_MOST_RECENT)
        self._poses: deque[Any] = deque(maxlen=3)
        self._has_news = False
        self._resumed = self._started = self._state.resume(self._restore)
        if not self._resumed:
            self._begin(0)
        self._live.listen(self._on_input)
        node.subscribe(topics.ACKNOWLEDGEMENT, lambda answer: self._refusal.take(answer.refusal))
        node.create_service(Trigger, "~/reset", self._on_reset)
        node.create_service(Trigger, "~/report_now", self._on_report_now)
        node.every_wall(self._outputs.report_period_s, self._report_any_news)

    def _begin(self, start_ns: int) -> None:
        given = self._priors, self._name, self._settings, noise_of_log(self._settings)
        local = LocalFilter(*given, mission_id=priors_id(self._priors), start_s=0.0)
        self._live.begin(local, start_ns, [self._name])

    def _restore(self, saved: dict[str, Any]) -> None:
        if saved["geometry"] != self._geometry:
            raise ValueError("it was saved with another mount or other conventions")
        self._begin(saved["start_ns"])
        self._live.restore(saved)
        self._live.map_frame, self._has_news = saved["map_frame"], True
        self._tf.frame, self._tf.is_optical = saved.get("tf", ("", False))

    def _start_at(self, odometry: Any) -> None:
        self._begin(stamp_ns(odometry.header.stamp) - _LEAD_NS)
        own = self._conventions
        as_odometry = own.map_axes == "enu" and not (own.height_offset_m or any(own.pose_origin_m))
        frame = odometry.header.frame_id if as_odometry else ""
        self._live.map_frame, self._started = self._outputs.map_frame or frame or MAP, True

    def _on_input(self, topic: Topic, message: Any) -> None:
        """Pass a message on. Once tf gives the mount, the poses are those of the camera."""
        tf, frame = self._tf, message.header.frame_id
        if topic is topics.ODOMETRY:
            tf.add(message)
        elif topic is topics.BEARINGS and tf.find(frame):
            self._node.get_logger().info(f"the camera's mount is that of {frame} in tf")
            self._recent.clear()
            if self._started:  # Any bearings so far were taken with no mount.
                self._begin(self._live.start_ns)
        if tf.frame:
            self._live.broadcasts = False
            for pose in list(tf.camera_poses()):
                self._take(topics.ODOMETRY, pose)
        if not tf.frame or (topic is topics.BEARINGS and frame == tf.frame):
            self._take(topic, message)
        elif topic is topics.BEARINGS and message.bearings:
            self._other_frame = frame or "no frame"

    def _take(self, topic: Topic, message: Any) -> None:
        self._recent.append((topic, message))
        news = [self._recent[-1]]
        if _is_pose(topic, message):
            self._poses.append(message)
            if not self._started:
                self._start_at(message)
                news = list(self._recent)
        for each in news if self._started else ():
            self._has_news = True
            if self._live.add(*each):
                self._live.publish_estimate()
        if self._live.intake.starts_again:
            self._node.get_logger().warning("the input has looped, so the estimate starts afresh")
            self._start_afresh(_last_pass(list(self._recent)))

    def _start_afresh(self, messages: list[tuple[Topic, Any]]) -> None:
        self._begin(0)
        self._recent.clear()
        self._poses.clear()
        self._started = self._has_news = False
        for each in messages:
            self._take(*each)

    def _report_any_news(self) -> None:
        if self._has_news:
            self._report(save=self._live.save_is_due)

    def _report(self, save: bool = True) -> None:
        """Report at the latest pose, unless that alone is far ahead of the ones before it."""
        live, self._has_news = self._live, False
        times_s = [(stamp_ns(pose.header.stamp) - live.start_ns) / 1e9 for pose in self._poses]
        now_s = max([live.frame_s, *(t_s for t_s in times_s if t_s <= min(times_s) + 1.0)])
        report = live.report(now_s)
        message = report_message(report)
        message.header = header(now_s, live.start_ns, live.map_frame)
        self._reports.publish(message)
        live.judge(report)
        if save and self._state.folder:
            own: dict[str, Any] = {"map_frame": live.map_frame, "geometry": self._geometry}
            own["tf"] = self._tf.frame, self._tf.is_optical
            self._state.save(live.save() | own, durable=False)

    def _on_reset(self, _: Any, response: Any) -> Any:
        if self._poses:
            self._start_afresh([(topics.ODOMETRY, self._poses[-1])])
            self._live.publish_estimate()
            self._report()
        else:
            self._start_afresh([])
        self._node.get_logger().info("reset to the priors")
        response.success, response.message = True, "every bearing is forgotten"
        return response

    def _on_report_now(self, _: Any, response: Any) -> Any:
        if self._started:
            self._report()
        response.success = self._started
        response.message = str(self.diagnose()[0] or "every vessel is trusted")
        return response

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Give the verdict, name a silent input, and count the bearings by what became of them."""
        troubles, values = self._live.diagnose(all_are_due=True)
        if not self._started and any(topic is topics.ODOMETRY for topic, _ in self._recent):
            troubles.append("the odometry has no stamp, or no finite position and quaternion")
        frame = self._poses[-1].header.frame_id if self._poses else ""
        if frame.endswith("_ned") and self._conventions.map_axes != "ned":
            troubles.append(f"the odometry is in {frame}: set conventions.map_axes to ned")
        if self._tf.is_stuck:
            troubles.append(f"the odometry waits for tf to give {self._tf.frame}")
        if self._other_frame:
            troubles.append(f"left out bearings in {self._other_frame}, not {self._tf.frame}")
        values["mount"] = f"tf, to {self._tf.frame}" if self._tf.frame else "parameters"
        troubles = [self._refusal.trouble, *self._live.silences(), *troubles]
        return summed_up(troubles), values | {"resumed": self._resumed}


def _is_pose(topic: Topic, message: Any) -> bool:
    return topic is topics.ODOMETRY and has_pose(message) and stamp_ns(message.header.stamp) > 0


def _last_pass(messages: list[tuple[Topic, Any]]) -> list[tuple[Topic, Any]]:
    """Return the messages from the pose on at which the stamps last went back."""
    poses = [(i, stamp_ns(m.header.stamp)) for i, (t, m) in enumerate(messages) if _is_pose(t, m)]
    turns = [i for (_, early_ns), (i, late_ns) in pairwise(poses) if late_ns < early_ns]
    return messages[max(turns, default=0) :]
