"""The MAVLink bridge: an autopilot's pose as odometry, and guidance's roll as its target."""

from typing import Annotated, Any

from pydantic import Field

import bolo_ros.msg as msg
from bolo_ros.autopilot.bridge import Bridge, BridgeSettings
from bolo_ros.autopilot.port import SystemId
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.mavlink_io import PortWatcher, fill_odometry
from bolo_ros.nodes.messages import odometry_message
from bolo_ros.nodes.origin_node import origin_parameter

_PARAMETERS = {
    "address": (str, "udpin:HOST:PORT to listen, or udpout:HOST:PORT or tcp:HOST:PORT to call."),
    "system_id": (SystemId, "The vehicle's MAVLink system id. Others are ignored."),
    "rate_hz": (Annotated[float, Field(ge=1, le=400)], "How often to ask for the pose."),
    "timesync": (bool, "Match clocks by TIMESYNC. If not, time since boot is this node's time."),
    "set_guided": (bool, "Put the vehicle into GUIDED, once."),
    "arm": (bool, "Arm the vehicle, once. Its own checks still apply."),
}
#: Running free, an older command is from before this node started, or was held up on its way.
_STALE_NS = 10**9


class BridgeNode(BoloNode):
    """Stands in for the simulated vehicle."""

    def __init__(self, **options: Any) -> None:
        super().__init__("bridge", **options)
        uav, self._origin_m = self.own_uav(), origin_parameter(self)
        settings = {
            name: self.parameter(name, kind, getattr(BridgeSettings, name), description)
            for name, (kind, description) in _PARAMETERS.items()
        }
        self._bridge = Bridge(BridgeSettings(**settings))
        self._odometry, self._message = self.publisher(topics.ODOMETRY), odometry_message(uav.name)
        self._command: msg.Command | None = None
        self._stamp_ns: int | None = None
        self._poses_told = 0
        self.subscribe(topics.COMMAND, self._on_command)
        self.every_wall(1.0, self._on_second)
        self._watcher = PortWatcher(self, self._bridge.port, self._on_mavlink)

    def _on_mavlink(self) -> None:
        for motion in self._bridge.receive(self.now_ns):
            if motion.stamp_ns != self._stamp_ns:
                self._stamp_ns = motion.stamp_ns
                in_map = motion._replace(position_m=motion.position_m + self._origin_m)
                self._odometry.publish(fill_odometry(self._message, in_map))

    def _on_command(self, command: msg.Command) -> None:
        self._command, commanded_ns = command, stamp_ns(command.header.stamp)
        if self.lockstep or self.now_ns - commanded_ns < _STALE_NS:
            self._bridge.command(commanded_ns, command.roll_rad)
        else:
            self._bridge.counts["commands dropped: stale"] += 1

    def _on_second(self) -> None:
        self._bridge.beat(self.now_ns)
        if self.lockstep and self._command:  # One lost packet would halt simulated time.
            self._on_command(self._command)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell why commands would not be obeyed, or that no pose comes, and count both."""
        counts = self._bridge.counts
        silent, self._poses_told = counts["poses"] == self._poses_told, counts["poses"]
        return self._bridge.obstacle or ("no pose from the autopilot" if silent else ""), {**counts}

    def close(self) -> None:
        """Close the port."""
        self._watcher.close()
