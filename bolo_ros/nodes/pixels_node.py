"""Bearings from a detector's pixels or boxes, and the camera's calibration."""

import math
from collections import Counter, deque
from importlib.util import find_spec
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

import bolo_ros.msg as msg
from bolo_ros.bringup.robot_settings import PixelSettings
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import Topic
from bolo_ros.model.errors import InputError
from bolo_ros.model.lens import Lens
from bolo_ros.model.text import fold_name
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.health import silence_on, summed_up
from bolo_ros.nodes.messages import bearing_message
from bolo_ros.nodes.parameters import map_of, section_parameters
from bolo_ros.nodes.tf_frames import frame_name

BOXES = Topic("detections_2d", "vision_msgs/msg/Detection2DArray", topics.SENSOR, steady=True)
_INFO = topics.CAMERA_INFO
_HELD_FRAMES, _LOOK_FOR_LATCH_S = 30, 0.5
_OTHER_CLASS = "boxes dropped: of another class"
_OFF_IMAGE = "pixels dropped: off the image"


class PixelsNode(BoloNode):
    """Gives a frame of bearings for each of detections, by the latest camera_info."""

    def __init__(self, **options: Any) -> None:
        super().__init__("pixels", needs_scenario=False, **options)
        self._names = {fold_name(prior.name): prior.name for prior in map_of(self)[0]}
        if self.has_scenario:
            self.own_uav()
        self._frame = frame_name(self, "camera")
        self._settings = section_parameters(self, "", PixelSettings())
        self._lens: Lens | None = None
        self._lens_trouble = ""
        self._held: deque[msg.PixelDetections] = deque(maxlen=_HELD_FRAMES)
        self._counts: Counter[str] = Counter()
        self._classes = {fold_name(each) for each in self._settings.classes or ()}
        self._bearings = self.publisher(topics.BEARINGS)
        self.subscribe(_INFO, self._on_info)
        self._latch_timer = self.every_wall(_LOOK_FOR_LATCH_S, self._hear_latched_info)
        self.subscribe(topics.DETECTIONS, self._on_detections)
        self._takes_boxes = bool(find_spec("vision_msgs"))
        if self._takes_boxes:
            self.subscribe(BOXES, self._on_boxes)

    def _on_info(self, info: Any) -> None:
        try:
            self._lens, self._lens_trouble = Lens(info, self._settings.rectified), ""
        except InputError as error:
            if str(error) != self._lens_trouble:
                self.get_logger().error(str(error))
            self._lens, self._lens_trouble = None, str(error)
        self._convert()

    def _hear_latched_info(self) -> None:
        """Subscribe to a latched camera_info too, once there is one: other publishers object."""
        publishers = self.get_publishers_info_by_topic(self.resolve_topic_name(_INFO.name))
        for qos in (publisher.qos_profile for publisher in publishers):
            if qos.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                reliable = qos.reliability == ReliabilityPolicy.RELIABLE
                latched = _INFO._replace(qos=topics.LATCHED._replace(reliable=reliable))
                self.subscribe(latched, self._on_info)
                self._latch_timer.cancel()
                return

    def _on_boxes(self, frame: Any) -> None:
        """Label each box. The best one whose id or class is a cue's name gets that name."""
        pixels, named = [], set()
        down = 0.5 if self._settings.box_point == "bottom" else 0.0
        for detection in sorted(frame.detections, key=_likeliest, reverse=True):
            (score, kind), own_id = _likeliest(detection), detection.id.strip()
            name = self._names.get(fold_name(own_id)) or self._names.get(fold_name(kind))
            if score < self._settings.min_score:
                self._counts["boxes dropped: below min_score"] += 1
            elif not name and self._classes and fold_name(kind) not in self._classes:
                self._counts[_OTHER_CLASS] += 1
            else:
                label = f"{kind}#{own_id}" if own_id else "" if name else kind
                label = name if name and name not in named else label
                named.add(name)
                centre, size_px = detection.bbox.center.position, detection.bbox.size_y
                pixel = {"u": centre.x, "v": centre.y + down * size_px}
                pixels.append(msg.PixelDetection(object=label, **pixel))
        self._on_detections(msg.PixelDetections(header=frame.header, detections=pixels))

    def _on_detections(self, frame: msg.PixelDetections) -> None:
        self._counts["frames dropped: no calibration"] += len(self._held) == _HELD_FRAMES
        self._held.append(frame)
        self._convert()

    def _convert(self) -> None:
        while self._lens and self._held:
            frame = self._held.popleft()
            angles = self._lens.bearings([(each.u, each.v) for each in frame.detections])
            bearings = [
                bearing_message(each.object, azimuth_rad, elevation_rad)
                for each, azimuth_rad, elevation_rad in zip(frame.detections, *angles, strict=True)
                if math.isfinite(azimuth_rad)
            ]
            if self.has_scenario or not frame.header.frame_id:
                frame.header.frame_id = self._frame
            self._bearings.publish(msg.Bearings(header=frame.header, bearings=bearings))
            self._counts.update(frames=1, bearings=len(bearings))
            self._counts[_OFF_IMAGE] += len(frame.detections) - len(bearings)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell why detections give no bearings, and count frames and pixels."""
        counts, troubles = self._counts, []
        # Without a scenario it is started in any case, and the robot may give bearings instead.
        if not self._lens and (self.has_scenario or self._held):
            troubles.append(self._lens_trouble or silence_on(self, topics.CAMERA_INFO))
        if not (counts["frames"] or self._held):
            troubles += (
                silence_on(self, topic)
                for topic in (topics.DETECTIONS, BOXES)
                if self.count_publishers(self.resolve_topic_name(topic.name))
            )
            if not self._takes_boxes and self.count_publishers(self.resolve_topic_name(BOXES.name)):
                troubles.append("vision_msgs is not installed")
        if counts[_OFF_IMAGE] > counts["bearings"]:
            troubles.append("most pixels lie outside the image that camera_info describes")
        if counts[_OTHER_CLASS] and not counts["bearings"]:
            troubles.append("no box is of one of the `classes`")
        return summed_up(troubles), {**counts}


def _likeliest(detection: Any) -> tuple[float, str]:
    """Return a box's best score, and the class that has it."""
    guesses = (each.hypothesis for each in detection.results)
    return max(((each.score, each.class_id.strip()) for each in guesses), default=(1.0, ""))
