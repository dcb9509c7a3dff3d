"""Our end of an autopilot's MAVLink: poses in, roll commands out."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from bolo_ros.autopilot.arduplane import ROLL_ONLY, Mode
from bolo_ros.autopilot.boot_clock import BootClock
from bolo_ros.autopilot.ned import Motion, NedState, motion_of
from bolo_ros.autopilot.port import DEFAULT_ADDRESS, Port, dialect

#: A position older than this is not carried forward to an attitude's time.
_STALE_MS = 500
#: A time since boot that falls by more than this is a reboot, and not a packet overtaken.
_REBOOT_MS = 2000
_SILENT_BEATS = 3
_ATTEMPTS = 5


@dataclass(frozen=True)
class BridgeSettings:
    """The bridge node's parameters, which describe each."""

    address: str = DEFAULT_ADDRESS
    system_id: int = 1
    #: ArduPlane refuses more than 0.8 of its loop rate, which is 50 Hz unless changed.
    rate_hz: float = 25.0
    timesync: bool = True
    set_guided: bool = False
    arm: bool = False


class Bridge:
    """Call `beat` once a second, `receive` when the port has something, and `command` at will.

    It sends no command that it was not just given, so ArduPlane's own lapse takes over when
    guidance stops. It arms or changes mode only if the settings ask, and only until that has once
    been done or refused: a pilot or a failsafe that takes over is never overruled.
    """

    def __init__(self, settings: BridgeSettings) -> None:
        self._settings, self._mavlink = settings, dialect()
        # It is a part of the vehicle. As a ground station it would mask the loss of the real one.
        system, component = settings.system_id, self._mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        self.port = Port(settings.address, system, component, peer_id=system)
        #: Poses and commands, passed on and dropped.
        self.counts: Counter[str] = Counter()
        self._clock = BootClock()
        self._heartbeat: Any = None
        self._position: Any = None
        self._attitude_ms = 0
        self._silent_beats = 0
        self._arrivals: Counter[int] = Counter()
        #: For each command that the settings ask for, how many more times it may be sent.
        self._attempts = {
            self._mavlink.MAV_CMD_DO_SET_MODE: _ATTEMPTS * settings.set_guided,
            self._mavlink.MAV_CMD_COMPONENT_ARM_DISARM: _ATTEMPTS * settings.arm,
        }

    @property
    def obstacle(self) -> str | None:
        """Why roll commands would not be obeyed now, or None."""
        mavlink, heartbeat = self._mavlink, self._heartbeat
        if heartbeat is None or self._silent_beats > _SILENT_BEATS:
            others = f"; heard only {sorted(self.port.strangers)}" if self.port.strangers else ""
            settings = self._settings
            return f"no heartbeat from system {settings.system_id} on {settings.address}{others}"
        if not self._is_arduplane:
            return "the autopilot is not ArduPlane, and would read the commands differently"
        if heartbeat.custom_mode != Mode.GUIDED:
            return f"the vehicle is in mode {heartbeat.custom_mode}, not GUIDED ({Mode.GUIDED:d})"
        if not heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED:
            return "the vehicle is not armed"
        return None

    def beat(self, now_ns: int) -> None:
        """Announce the bridge, and ask for whatever is missing."""
        mavlink = self._mavlink
        kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
        self.port.mav.heartbeat_send(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE)
        self._silent_beats += 1
        if self._heartbeat is not None:
            self._ask(now_ns)

    def receive(self, now_ns: int) -> list[Motion]:
        """Return a pose, from the autopilot's own origin, for each attitude that has arrived."""
        poses = []
        for message in self.port.receive():
            if message.get_srcComponent() != self._mavlink.MAV_COMP_ID_AUTOPILOT1:
                continue
            self._arrivals[message.get_msgId()] += 1
            match message.get_type():
                case "HEARTBEAT":
                    self._note_heartbeat(message, now_ns)
                case "TIMESYNC" if message.tc1:
                    ours = self._clock.answer(message.ts1, message.tc1, now_ns)
                    if ours and not self._clock.settled:
                        self._ask_time(now_ns)
                case "COMMAND_ACK" if message.command in self._attempts:
                    self._attempts[message.command] = 0
                case "LOCAL_POSITION_NED":
                    self._position = message
                case "ATTITUDE":
                    if pose := self._pair(message):
                        poses.append(pose)
        return poses

    def command(self, stamp_ns: int, roll_rad: float) -> None:
        """Send a roll, positive right wing down. Height, speed and rudder stay the autopilot's."""
        if self.obstacle or not abs(roll_rad) < math.pi / 2:
            self.counts["commands withheld"] += 1
            return
        boot_ms = round((stamp_ns - (self._boot_ns or 0)) / 1e6) % 2**32
        quaternion = math.cos(roll_rad / 2), math.sin(roll_rad / 2), 0.0, 0.0
        self.port.mav.set_attitude_target_send(
            boot_ms, *self._target, ROLL_ONLY, quaternion, 0.0, 0.0, 0.0, 0.0
        )
        self.counts["commands sent"] += 1

    @property
    def _target(self) -> tuple[int, int]:
        return self._settings.system_id, self._mavlink.MAV_COMP_ID_AUTOPILOT1

    @property
    def _boot_ns(self) -> int | None:
        return self._clock.boot_ns if self._settings.timesync else 0

    @property
    def _is_arduplane(self) -> bool:
        mavlink, heartbeat = self._mavlink, self._heartbeat
        vtol = mavlink.MAV_TYPE_VTOL_DUOROTOR <= heartbeat.type <= mavlink.MAV_TYPE_VTOL_RESERVED5
        winged = vtol or heartbeat.type == mavlink.MAV_TYPE_FIXED_WING
        return winged and heartbeat.autopilot == mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA

    def _note_heartbeat(self, heartbeat: Any, now_ns: int) -> None:
        mavlink, first = self._mavlink, self._heartbeat is None
        self._heartbeat, self._silent_beats = heartbeat, 0
        if heartbeat.custom_mode == Mode.GUIDED:
            self._attempts[mavlink.MAV_CMD_DO_SET_MODE] = 0
        if heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED:
            self._attempts[mavlink.MAV_CMD_COMPONENT_ARM_DISARM] = 0
        if first:
            self._ask(now_ns)

    def _ask(self, now_ns: int) -> None:
        mavlink, rate_hz = self._mavlink, self._settings.rate_hz
        if self._settings.timesync:
            self._ask_time(now_ns)
        # A ground station on the same link sets the rates back every few seconds.
        for stream in mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED, mavlink.MAVLINK_MSG_ID_ATTITUDE:
            if self._arrivals.pop(stream, 0) < 0.8 * rate_hz:
                self._send(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, 1e6 / rate_hz)
        for command, *values in (
            (mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, Mode.GUIDED),
            (mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1, 0),
        ):
            if self._attempts[command] and self._is_arduplane:
                self._attempts[command] -= 1
                self._send(command, *values)

    def _ask_time(self, now_ns: int) -> None:
        self._clock.ask(now_ns)
        self.port.mav.timesync_send(0, now_ns)

    def _send(self, command: int, *values: float) -> None:
        self.port.mav.command_long_send(*self._target, command, 0, *values, 0, 0, 0, 0, 0)

    def _pair(self, attitude: Any) -> Motion | None:
        """Return the pose at an attitude's time.

        The position is moved to the attitude, and not the other way round, since a roll turns a
        bearing in 5 ms as far as a metre of position does at 200 m.
        """
        if attitude.time_boot_ms < self._attitude_ms - _REBOOT_MS:
            self._clock = BootClock()
        elif attitude.time_boot_ms < self._attitude_ms:
            return self._drop("out of order")
        self._attitude_ms, position = attitude.time_boot_ms, self._position
        if position is None or abs(attitude.time_boot_ms - position.time_boot_ms) > _STALE_MS:
            return self._drop("without a position")
        if self._boot_ns is None:
            return self._drop("before the clocks were matched")
        velocity_mps = np.array([position.vx, position.vy, position.vz])
        moved_m = velocity_mps * (attitude.time_boot_ms - position.time_boot_ms) / 1000
        state = NedState(
            np.array([position.x, position.y, position.z]) + moved_m,
            velocity_mps,
            np.array([attitude.roll, attitude.pitch, attitude.yaw]),
            np.array([attitude.rollspeed, attitude.pitchspeed, attitude.yawspeed]),
        )
        if not np.isfinite(state).all():
            return self._drop("not finite")
        self.counts["poses"] += 1
        return motion_of(self._boot_ns + attitude.time_boot_ms * 10**6, state)

    def _drop(self, reason: str) -> Motion | None:
        self.counts[f"poses dropped: {reason}"] += 1
        return None
