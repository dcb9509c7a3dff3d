"""The JSBSim aircraft: MAVLink to the bridge, and the truth to the simulated camera and link."""

import math
from typing import Any

import bolo_ros.msg as msg
from bolo_ros.autopilot.autopilot import LOOP_MS
from bolo_ros.autopilot.handling import fit_uav
from bolo_ros.autopilot.plane import STEP_MS, Plane
from bolo_ros.autopilot.port import DEFAULT_ADDRESS, SystemId
from bolo_ros.guidance.follower import Command
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.mavlink_io import PortWatcher, fill_odometry
from bolo_ros.nodes.messages import gimbal_message, odometry_message
from bolo_ros.nodes.steps import is_lost, step_of

_REPEAT_S = 0.25


class JsbsimNode(BoloNode):
    """Flies a step on the simulator's turn or, running free, keeps up with its clock.

    Roll reaches it only over MAVLink. From `command` it takes a gimbal's angles.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("jsbsim", **options)
        self._uav, seed = self.own_uav(), self.seed_parameter()
        address = self.parameter(
            "address", str, DEFAULT_ADDRESS.replace("udpin", "udpout"), "Where the bridge listens."
        )
        system_id = self.parameter("system_id", SystemId, 1, "Its MAVLink system id.")
        written = self.scenario.airframe_of(self._uav)
        if not self.lockstep and (flown := fit_uav(self.scenario, self._uav)) != written:
            self.get_logger().info(
                f"guidance would follow more closely with roll_lag_s: {flown.roll_lag_s:g} and "
                f"max_roll_rate_dps: {flown.max_roll_rate_dps:g} in airframes.{self._uav.airframe}"
            )
        self._plane = Plane(self.scenario, self._uav, seed, address, system_id)
        self._true = self.publisher(topics.TRUE_ODOMETRY)
        self._message = odometry_message(self._uav.name)
        self._gimbal = None
        if self.scenario.camera_of(self._uav).gimbal:
            self._gimbal = self.publisher(topics.GIMBAL)
            self.subscribe(topics.COMMAND, self._on_command)
        self._start_ns: int | None = None
        self._turn = self._aimed = -1
        if self.lockstep:
            self._tell()
            self.subscribe(topics.STEP_FLY, self._on_turn)
            self.every_wall(_REPEAT_S, self._repeat)
        else:
            self.say_ready()
            self.subscribe(topics.MISSION, self._on_mission)
            self.create_timer(LOOP_MS / 1000, self._on_timer)
        self._watcher = PortWatcher(self, self._plane.autopilot.port, self._on_mavlink)

    def _on_mission(self, mission: msg.Mission) -> None:
        if self._plane.time_ms == 0:
            self._start_ns = stamp_ns(mission.header.stamp)

    def _on_mavlink(self) -> None:
        if self._start_ns is None:
            self._plane.receive(self._plane.time_ms * 10**6)
        else:
            self._plane.receive(self.now_ns - self._start_ns)
        self._fly_in_turn()

    def _on_command(self, command: msg.Command) -> None:
        if math.isfinite(command.pan_rad + command.tilt_rad):
            self._plane.aim = Command(0.0, command.pan_rad, command.tilt_rad)
            self._aimed = step_of(command)
            self._fly_in_turn()

    def _on_turn(self, turn: msg.Step) -> None:
        self._turn = step_of(turn) if self._uav.name in turn.uavs else -1
        self._fly_in_turn()

    def _fly_in_turn(self) -> None:
        plane, step = self._plane, self._plane.time_ms // STEP_MS
        aimed = not self._gimbal or self._aimed == step
        if self._turn > step and aimed and plane.autopilot.commanded_ms == plane.time_ms:
            self._fly_until(plane.time_ms + STEP_MS)

    def _repeat(self) -> None:
        """Be heard while time stands still, by a bridge that may have only just started."""
        self._plane.autopilot.beat()
        self._plane.send()

    def _on_timer(self) -> None:
        step = self._plane.time_ms // STEP_MS
        if self._start_ns is not None and not is_lost(self.scenario, self._uav.name, step):
            due_ms = (self.now_ns - self._start_ns) // 10**6
            if self._plane.time_ms == 0 and due_ms >= LOOP_MS:
                self._tell()
            self._fly_until(min(due_ms, self._plane.time_ms + STEP_MS))

    def _fly_until(self, time_ms: int) -> None:
        while self._plane.time_ms + LOOP_MS <= time_ms:
            self._plane.fly()
            self._tell()

    def _tell(self) -> None:
        plane = self._plane
        self._true.publish(fill_odometry(self._message, plane.true, self._start_ns or 0))
        if self._gimbal and plane.time_ms % STEP_MS == 0:
            angles = plane.gimbal.pan_rad, plane.gimbal.tilt_rad
            self._gimbal.publish(gimbal_message(self._message.header.stamp, *angles))
        plane.send()

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell how long it has flown, in which mode, and the stamp of the last roll command."""
        autopilot, t_s = self._plane.autopilot, self._plane.time_ms / 1000
        return "", {"t_s": t_s, "mode": autopilot.mode.name, "commanded_ms": autopilot.commanded_ms}

    def close(self) -> None:
        """Close the port."""
        self._watcher.close()
