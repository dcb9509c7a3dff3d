"""The MAVLink bridge: an autopilot's pose as odometry, and guidance's roll as its target."""

from typing import Annotated, Any

from pydantic import Field

import bolo_ros.msg as msg
from bolo_ros.autopilot.bridge import Bridge, BridgeSettings, EndMode
from bolo_ros.autopilot.port import SystemId
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.mavlink_io import PortWatcher, fill_odometry
from bolo_ros.nodes.messages import header, odometry_message
from bolo_ros.nodes.origin_node import origin_parameter
from bolo_ros.scenario.section import Positive

_PARAMETERS = {
    "address": (str, "udpin:HOST:PORT to listen, or udpout:HOST:PORT or tcp:HOST:PORT to call."),
    "system_id": (SystemId, "The vehicle's MAVLink system id. Others are ignored."),
    "rate_hz": (Annotated[float, Field(ge=1, le=400)], "How often to ask for the pose."),
    "timesync": (bool, "Match clocks by TIMESYNC. If not, time since boot is this node's time."),
    "set_guided": (bool, "Put the vehicle into GUIDED, once."),
    "arm": (bool, "Arm the vehicle, once, as soon as its own checks pass."),
    "arm_timeout_s": (Positive, "How long `arm` keeps trying, from the first heartbeat."),
    "end_mode": (EndMode, "The mode to ask for when guidance has ended: none, loiter or rtl."),
    "signing_key_file": (str, "A MAVLink 2 signing key. With it, unsigned packets are dropped."),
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
        description = "Tell the planner when the vehicle flies and would obey."
        self._says_ready = self.parameter("say_ready", bool, True, description)
        self._bridge = Bridge(BridgeSettings(**settings))
        self._odometry, self._message = self.publisher(topics.ODOMETRY), odometry_message(uav.name)
        self._dead_reckoning = self.publisher(topics.DEAD_RECKONING)
        self._command: msg.Command | None = None
        self._stamp_ns: int | None = None
        self._start_ns: int | None = None
        self._announced_ns: int | None = None
        self._poses_told, self._silent, self._logged = 0, True, ""
        self.subscribe(topics.COMMAND, self._on_command)
        self.subscribe(topics.MISSION, self._on_mission)
        self.subscribe(topics.GUIDANCE_STATUS._replace(qos=topics.LATCHED), self._on_guidance)
        # An autopilot whose boot time is /clock beats once a second of that, however slow it is.
        if self.lockstep or settings["timesync"]:
            self.every_wall(1.0, self._on_second)
        else:
            self.create_timer(1.0, self._on_second)
        self._tell_readiness()
        self._watcher = PortWatcher(self, self._bridge.port, self._on_mavlink)

    def _on_mavlink(self) -> None:
        motions = self._bridge.receive(self.now_ns)
        if (since_ns := self._bridge.track.dead_reckoning_ns) != self._announced_ns:
            self._announced_ns = since_ns
            self._dead_reckoning.publish(header(0.0, since_ns or 0))
        for motion in motions:
            if motion.stamp_ns != self._stamp_ns:
                self._stamp_ns, self._silent = motion.stamp_ns, False
                in_map = motion._replace(position_m=motion.position_m + self._origin_m)
                self._odometry.publish(fill_odometry(self._message, in_map))

    def _on_command(self, command: msg.Command) -> None:
        self._command, commanded_ns = command, stamp_ns(command.header.stamp)
        if self.lockstep or self.now_ns - commanded_ns < _STALE_NS:
            self._bridge.command(commanded_ns, command.roll_rad)
        else:
            self._bridge.counts["commands dropped: stale"] += 1

    def _on_mission(self, mission: msg.Mission) -> None:
        if (start_ns := stamp_ns(mission.header.stamp)) != self._start_ns:
            self._start_ns = start_ns
            self._bridge.track.begin_mission(start_ns)

    def _on_guidance(self, status: msg.GuidanceStatus) -> None:
        if status.phase == "ended":
            self._bridge.end()

    def _on_second(self) -> None:
        bridge = self._bridge
        bridge.beat(self.now_ns)
        poses = bridge.counts["poses"]
        self._silent, self._poses_told = poses == self._poses_told, poses
        self._tell_readiness()
        if self.lockstep and self._command:  # One lost packet would halt simulated time.
            self._on_command(self._command)
        if (news := "; ".join(bridge.track.troubles)) != self._logged:
            self._logged = news
            if news and not self.lockstep:
                self.get_logger().warning(news)

    def _tell_readiness(self) -> None:
        if self._says_ready:
            self.say_ready(not (self._bridge.obstacle or self._bridge.on_ground or self._silent))

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell why commands would not be obeyed or poses are in doubt, and count both."""
        bridge = self._bridge
        troubles = bridge.troubles
        if self._silent and not bridge.obstacle:
            troubles.append("no pose from the autopilot")
        values = {**bridge.counts, **bridge.port.dropped, "position resets": bridge.track.resets}
        return "; ".join(troubles), values

    def close(self) -> None:
        """Close the port."""
        self._watcher.close()
