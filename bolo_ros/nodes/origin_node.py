"""Odometry from a vehicle that is not ours, moved from that vehicle's origin into the map."""

from typing import Any

from bolo_ros.interfaces import topics
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import MAP
from bolo_ros.scenario.section import Metres


class OriginNode(BoloNode):
    """Takes odometry as MAVROS publishes it: best effort, with x east, y north and z up."""

    def __init__(self, **options: Any) -> None:
        super().__init__("origin", **options)
        description = "Where the vehicle's local origin is in the map: east, north, above the sea."
        kind = tuple[Metres, Metres, Metres]
        self._origin_m = self.parameter("origin_m", kind, [0.0, 0.0, 0.0], description)
        self._count, self._odometry = 0, self.publisher(topics.ODOMETRY)
        self.subscribe(topics.LOCAL_ODOMETRY, self._on_odometry)

    def _on_odometry(self, odometry: Any) -> None:
        at, (east_m, north_m, up_m) = odometry.pose.pose.position, self._origin_m
        at.x, at.y, at.z = at.x + east_m, at.y + north_m, at.z + up_m
        odometry.header.frame_id = MAP
        self._odometry.publish(odometry)
        self._count += 1

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the poses, and name the topic if none has come."""
        topic = self.resolve_topic_name(topics.LOCAL_ODOMETRY.name)
        return "" if self._count else f"nothing heard on {topic}", {"poses": self._count}
