"""The MAVLink bridge: an autopilot's pose as odometry, and guidance's roll as its target."""

from typing import Any

from scipy.spatial.transform import Rotation
from std_msgs.msg import String

import bolo_ros.msg as msg
from bolo_ros.autopilot.bridge import Bridge
from bolo_ros.autopilot.bridge_settings import BridgeSettings
from bolo_ros.autopilot.ned import BodyMotion
from bolo_ros.guidance.route import STEP_S
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.nodes.base import BoloNode, Fault
from bolo_ros.nodes.fallback import Fallback
from bolo_ros.nodes.mavlink_io import PortWatcher, fill_odometry
from bolo_ros.nodes.messages import header, odometry_message
from bolo_ros.nodes.parameters import section_parameters
from bolo_ros.nodes.services import serve

#: Running free, an older command is from before this node started, or was held up on its way.
_STALE_NS = 10**9
#: When guidance has ended, the bridge steers onto the last loiter for this long, about a lap of it.
#: The autopilot's own way there would be at full bank, and has not been checked against the zones.
_SETTLING_S = 30.0


class BridgeNode(BoloNode):
    """Stands in for the simulated vehicle."""

    def __init__(self, **options: Any) -> None:
        super().__init__("bridge", **options)
        self._uav = self.own_uav()
        self._settings = settings = section_parameters(self, "", BridgeSettings())
        self._bridge = Bridge(settings, self.scenario)
        self._fallback, self._message = Fallback(self), odometry_message(self._uav.name)
        self._odometry, self._gps_loss, self._gps_return, self._takeover = map(
            self.publisher,
            (topics.ODOMETRY, topics.DEAD_RECKONING, topics.GPS_RETURN, topics.TAKEOVER),
        )
        self._settling_s = _SETTLING_S if settings.end_mode == "none" else 0.0
        self._command: msg.Command | None = None
        self._stamp_ns: int | None = None
        #: When the present mission starts, and by a mission's start how long its plan lasts.
        self._start_ns: int | None = None
        self._planned_s: dict[int, float] = {}
        self._steered_ns = self._changes_told = self._poses_told = 0
        self._silent, self._takeover_told, self._logged = True, "", list[str]()
        self.subscribe(topics.COMMAND, self._on_command)
        self.subscribe(topics.MISSION, self._on_mission)
        self.subscribe(topics.PLAN, self._on_plan)
        self.subscribe(topics.GUIDANCE_STATUS._replace(qos=topics.LATCHED), self._on_guidance)
        serve(self, topics.RESUME_BRIDGE, self._on_resume)
        # An autopilot whose boot time is /clock beats once a second of that, however slow it is.
        if self.lockstep or settings.timesync:
            self.every_wall(1.0, self._on_second)
        else:
            self.create_timer(1.0, self._on_second)
        self._tell_readiness()
        self._watcher = PortWatcher(self, self._bridge.port, self._on_mavlink)

    def _on_mavlink(self) -> None:
        motions = self._bridge.receive(self.now_ns, self._fallback.loiter)
        for change in self._bridge.track.changes[self._changes_told :]:
            self._changes_told += 1
            publisher = self._gps_return if change.has_gps else self._gps_loss
            publisher.publish(header(0.0, change.stamp_ns))
        self._tell_takeover()
        for motion in motions:
            if motion.stamp_ns != self._stamp_ns:
                self._stamp_ns, self._silent = motion.stamp_ns, False
                self._odometry.publish(fill_odometry(self._message, motion))
        if motions and self._fallback.in_force:
            self._steer_to_loiter(motions[-1])

    def _steer_to_loiter(self, motion: BodyMotion) -> None:
        if motion.stamp_ns - self._steered_ns >= STEP_S * 1e9:
            self._steered_ns = motion.stamp_ns
            velocity_mps = Rotation.from_quat(motion.quaternion).apply(motion.velocity_mps)
            roll_rad = self._fallback.roll_rad(motion.position_m, velocity_mps)
            self._bridge.command(motion.stamp_ns, roll_rad)

    def _on_command(self, command: msg.Command) -> None:
        self._command, commanded_ns = command, stamp_ns(command.header.stamp)
        if self.lockstep or self.now_ns - commanded_ns < _STALE_NS:
            self._fallback.hear(command)
            self._bridge.command(commanded_ns, command.roll_rad)
        else:
            self._bridge.counts["commands dropped: stale"] += 1

    def _on_mission(self, mission: msg.Mission) -> None:
        self._start_ns = stamp_ns(mission.header.stamp)

    def _on_plan(self, plan: msg.Plan) -> None:
        parts = (*plan.trajectories, *plan.returns)
        end_s = max((each.knots_s[-1] for each in parts if each.uav == self._uav.name), default=0)
        self._planned_s = {stamp_ns(plan.header.stamp): end_s}

    def _on_guidance(self, status: msg.GuidanceStatus) -> None:
        self._fallback.learn(status)
        settling = self._fallback.loiter and self._fallback.silent_s < self._settling_s
        if status.phase == "ended" and not settling:
            self._fallback.loiter = None
            self._bridge.end()

    def _on_resume(self, _: Any, response: Any) -> Any:
        refusal = self._bridge.resume()
        self._tell_takeover()
        response.success, response.message = not refusal, refusal or "resumed"
        return response

    def _on_second(self) -> None:
        bridge = self._bridge
        bridge.beat(self.now_ns)
        poses = bridge.counts["poses"]
        self._silent, self._poses_told = poses == self._poses_told, poses
        self._tell_readiness()
        if self.lockstep and self._command:  # One lost packet would halt simulated time.
            self._on_command(self._command)
        news = [*bridge.news, *filter(None, [self._battery_warning()])]
        for line in news:
            if line not in self._logged and not self.lockstep:
                self.get_logger().warning(line)
        self._logged = news

    def _tell_takeover(self) -> None:
        if (takeover := self._bridge.authority.takeover) != self._takeover_told:
            self._takeover_told, self._fallback.loiter = takeover, None
            self._takeover.publish(String(data=takeover))

    def _tell_readiness(self) -> None:
        if self._settings.say_ready:
            self.say_ready(self._bridge.ready and not self._silent)

    def _battery_warning(self) -> str:
        """Without a plan, the battery is held to the longest survey that the scenario allows."""
        needed_s = self.scenario.mission.max_time_s
        if self._start_ns is not None:
            flown_s = (self.now_ns - self._start_ns) / 1e9
            needed_s = self._planned_s.get(self._start_ns, needed_s) - flown_s
        short = self._bridge.battery.endurance_s < needed_s
        return "at its present current, the battery will not last the plan" if short else ""

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell why commands would not be obeyed or poses are in doubt, and count both."""
        bridge = self._bridge
        troubles = [*bridge.troubles, self._battery_warning()]
        if self._silent and not bridge.obstacle:
            troubles.append("no pose from the autopilot")
        if self._fallback.in_force:
            troubles.append("guidance is silent, so the vehicle flies its last loiter")
        values = {**bridge.counts, **bridge.port.dropped, "position resets": bridge.track.jumps}
        text = "; ".join(filter(None, troubles))
        return Fault(text) if bridge.authority.takeover or bridge.authority.alarms else text, values

    def close(self) -> None:
        """Close the port."""
        self._watcher.close()
