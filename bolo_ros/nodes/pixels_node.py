"""Bearings from a detector's pixels and the camera's calibration."""

import math
from collections import Counter, deque
from typing import Any

import bolo_ros.msg as msg
from bolo_ros.autopilot.lens import Lens
from bolo_ros.interfaces import topics
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import bearing_message

_HELD_FRAMES = 30


class PixelsNode(BoloNode):
    """Gives a frame of bearings for each of detections, by the latest camera_info."""

    def __init__(self, **options: Any) -> None:
        super().__init__("pixels", **options)
        self._frame = f"{self.own_uav().name}/camera"
        self._rectified = self.parameter(
            "rectified", bool, False, "The pixels are of the rectified image, and not the raw one."
        )
        self._lens: Lens | None = None
        self._trouble = f"nothing heard on {self.resolve_topic_name(topics.CAMERA_INFO.name)}"
        self._held: deque[msg.PixelDetections] = deque(maxlen=_HELD_FRAMES)
        self._counts: Counter[str] = Counter()
        self._bearings = self.publisher(topics.BEARINGS)
        self.subscribe(topics.CAMERA_INFO, self._on_info)
        self.subscribe(topics.DETECTIONS, self._on_detections)

    def _on_info(self, info: Any) -> None:
        try:
            self._lens, self._trouble = Lens(info, self._rectified), ""
        except InputError as error:
            if str(error) != self._trouble:
                self.get_logger().error(str(error))
            self._lens, self._trouble = None, str(error)
        self._convert()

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
            frame.header.frame_id = self._frame
            self._bearings.publish(msg.Bearings(header=frame.header, bearings=bearings))
            self._counts.update(frames=1, bearings=len(bearings))
            self._counts["pixels dropped: off the image"] += len(frame.detections) - len(bearings)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell if the calibration is missing or unusable, and count frames and pixels."""
        return self._trouble, {**self._counts}
