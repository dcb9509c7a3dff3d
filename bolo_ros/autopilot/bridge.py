"""Our end of an autopilot's MAVLink: poses in, roll commands out."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from bolo_ros.autopilot.arduplane import ROLL_ONLY, Mode
from bolo_ros.autopilot.boot_clock import BootClock
from bolo_ros.autopilot.ned import Motion, NedState, angles_of, motion_of
from bolo_ros.autopilot.port import DEFAULT_ADDRESS, Port, dialect
from bolo_ros.autopilot.requests import Requests
from bolo_ros.autopilot.signing import read_key
from bolo_ros.autopilot.track import Position, Track

EndMode: TypeAlias = Literal["none", "loiter", "rtl"]

#: A position older than this is not carried forward to an attitude's time.
_STALE_MS = 500
#: A time since boot that falls by more than this is a reboot, and not a packet overtaken.
_REBOOT_MS = 2000
_SILENT_BEATS = 3
#: How often to ask for the state of GPS, and of the estimator.
_STATUS_HZ = 2.0
#: How long ATTITUDE_QUATERNION may take to begin, once the autopilot has agreed to send it.
_STREAM_START_NS = 10**9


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
    arm_timeout_s: float = 120.0
    end_mode: EndMode = "none"
    signing_key_file: str = ""


class Bridge:
    """Call `beat` once a second, `receive` when the port has something, and `command` at will.

    It sends no command that it was not just given, so ArduPlane's own lapse takes over when
    guidance stops. It arms or changes mode only if the settings ask.
    """

    def __init__(self, settings: BridgeSettings) -> None:
        self._settings, self._mavlink = settings, dialect()
        key = read_key(settings.signing_key_file) if settings.signing_key_file else None
        # It is a part of the vehicle. As a ground station it would mask the loss of the real one.
        system, component = settings.system_id, self._mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        self.port = Port(settings.address, system, component, peer_id=system, key=key)
        self.track = Track()
        #: Poses and commands, passed on and dropped.
        self.counts: Counter[str] = Counter()
        self._requests = Requests(settings.set_guided, settings.arm, settings.arm_timeout_s)
        self._silent_beats = 0
        self._arrivals: Counter[int] = Counter()
        self._heartbeat: Any = None
        #: Whether commands have gone out since the vehicle last entered GUIDED.
        self._commanding = False
        self._forget_boot()

    def _forget_boot(self) -> None:
        self._clock, self._position_ms, self._attitude_ms = BootClock(), 0, 0
        self._position: Position | None = None
        self._attitude_from, self._navigates = "", True
        self._streams_agreed_ns: int | None = None

    @property
    def obstacle(self) -> str | None:
        """Why roll commands would not be obeyed now, or None."""
        heartbeat, settings = self._heartbeat, self._settings
        if heartbeat is None or self._silent_beats > _SILENT_BEATS:
            others = f"; heard only {sorted(self.port.strangers)}" if self.port.strangers else ""
            others += "".join(f"; {count} {cause}" for cause, count in self.port.dropped.items())
            return f"no heartbeat from system {settings.system_id} on {settings.address}{others}"
        if not self._is_arduplane:
            return "the autopilot is not ArduPlane, and would read the commands differently"
        causes = []
        if (mode := heartbeat.custom_mode) != Mode.GUIDED:
            causes.append(f"the vehicle is in mode {mode}, not GUIDED ({Mode.GUIDED:d})")
        if not heartbeat.base_mode & self._mavlink.MAV_MODE_FLAG_SAFETY_ARMED:
            causes.append(self._requests.why_disarmed)
        return "; ".join(causes) or None

    @property
    def troubles(self) -> list[str]:
        """All that is amiss: the obstacle, and whatever makes the poses less than they seem."""
        found = [
            self.obstacle,
            self._requests.mode_failure,
            self.on_ground and "the vehicle is on the ground, and does not take off in GUIDED",
            not self._navigates and "the autopilot's estimator has no position",
            *self.track.troubles,
            self._attitude_from == "ATTITUDE"
            and "no ATTITUDE_QUATERNION comes, so the pitch is wrong by any PTCH_TRIM_DEG",
        ]
        return [each for each in found if each]

    def beat(self, now_ns: int) -> None:
        """Announce the bridge, and ask for whatever is missing."""
        mavlink = self._mavlink
        kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
        self.port.mav.heartbeat_send(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE)
        self._silent_beats += 1
        if self._heartbeat is not None:
            self._ask(now_ns)

    def receive(self, now_ns: int) -> list[Motion]:
        """Return a pose, from the vehicle's origin, for each attitude that has arrived."""
        poses = []
        for message in self.port.receive():
            if message.get_srcComponent() != self._mavlink.MAV_COMP_ID_AUTOPILOT1:
                continue
            self._arrivals[message.get_msgId()] += 1
            match message.get_type():
                case "LOCAL_POSITION_NED":
                    self._note_position(message, now_ns)
                case "ATTITUDE_QUATERNION" | "ATTITUDE":
                    if pose := self._pair(message, now_ns):
                        poses.append(pose)
                case _:
                    self._note_status(message, now_ns)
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
        self._commanding = True

    def end(self) -> None:
        """Hear that guidance has ended, and ask for `end_mode` if the vehicle was following it."""
        commanding, self._commanding = self._commanding, False
        if commanding and self._settings.end_mode != "none" and not self.obstacle:
            self._requests.leave_guided(Mode[self._settings.end_mode.upper()])
            self._request()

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

    @property
    def on_ground(self) -> bool:
        """A failsafe hides whether the vehicle flies. One that is not armed is taken not to."""
        mavlink, heartbeat = self._mavlink, self._heartbeat
        if heartbeat is None:
            return False
        armed = heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        flying = heartbeat.system_status in (mavlink.MAV_STATE_ACTIVE, mavlink.MAV_STATE_CRITICAL)
        return not (armed and flying)

    def _latest_ns(self, now_ns: int) -> int:
        """Return the time of the latest position, which dates a message that has no time."""
        if self._boot_ns is None or self._position is None:
            return now_ns
        return self._boot_ns + self._position_ms * 10**6

    def _note_status(self, message: Any, now_ns: int) -> None:
        mavlink = self._mavlink
        match message.get_type():
            case "HEARTBEAT":
                self._note_heartbeat(message, now_ns)
            case "TIMESYNC" if message.tc1:
                ours = self._clock.answer(message.ts1, message.tc1, now_ns)
                if ours and not self._clock.settled:
                    self._ask_time(now_ns)
            case "COMMAND_ACK" if message.target_component in (0, self.port.mav.srcComponent):
                self._requests.note_answer(message.command, message.result)
                agreed = message.result == mavlink.MAV_RESULT_ACCEPTED
                streams = message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
                if streams and agreed and self._streams_agreed_ns is None:
                    self._streams_agreed_ns = now_ns
            case "STATUSTEXT":
                self._requests.note_text(message)
            case "GPS_RAW_INT":
                has_fix = message.fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX
                self.track.note_fix(self._latest_ns(now_ns), has_fix)
                if self._boot_ns is not None and 0 < message.time_usec < 1000 * self._position_ms:
                    self.track.note_last_fix(self._boot_ns + 1000 * message.time_usec)
            case "EKF_STATUS_REPORT":
                absolute = bool(message.flags & mavlink.EKF_POS_HORIZ_ABS)
                self._navigates = absolute or bool(message.flags & mavlink.EKF_POS_HORIZ_REL)
                self.track.note_estimator(self._latest_ns(now_ns), absolute)
            case "GPS_GLOBAL_ORIGIN":
                origin = message.latitude, message.longitude, message.altitude / 1000
                self.track.note_origin(np.array(origin))

    def _note_heartbeat(self, heartbeat: Any, now_ns: int) -> None:
        first, self._heartbeat, self._silent_beats = self._heartbeat is None, heartbeat, 0
        armed = bool(heartbeat.base_mode & self._mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        self._requests.note_heartbeat(heartbeat.custom_mode, armed)
        self._commanding &= heartbeat.custom_mode == Mode.GUIDED
        self.track.flown |= not self.on_ground
        if first:
            self._ask(now_ns)

    def _ask(self, now_ns: int) -> None:
        mavlink, rate_hz = self._mavlink, self._settings.rate_hz
        streams = {
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: rate_hz,
            mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: rate_hz,
            mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: _STATUS_HZ,
            mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT: _STATUS_HZ,
        }
        if self._attitude_from == "ATTITUDE":
            streams[mavlink.MAVLINK_MSG_ID_ATTITUDE] = rate_hz
        # A ground station on the same link sets the rates back every few seconds.
        for stream, wanted_hz in streams.items():
            if self._arrivals.pop(stream, 0) < max(int(0.8 * wanted_hz), 1):
                self._send(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, 1e6 / wanted_hz)
        if self.track.needs_origin:
            self._send(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN, 0)
        if self._settings.timesync:
            self._ask_time(now_ns)
        self._request()

    def _request(self) -> None:
        # With no heartbeat, the bridge cannot know what a pilot has done since.
        if self._is_arduplane and self._silent_beats <= _SILENT_BEATS:
            for command in self._requests.due():
                self._send(*command)

    def _ask_time(self, now_ns: int) -> None:
        self._clock.ask(now_ns)
        self.port.mav.timesync_send(0, now_ns)

    def _send(self, command: int, first: float, second: float) -> None:
        self.port.mav.command_long_send(*self._target, command, 0, first, second, 0, 0, 0, 0, 0)

    def _notice_reboot(self, boot_ms: int, now_ns: int) -> None:
        if boot_ms < max(self._position_ms, self._attitude_ms) - _REBOOT_MS:
            self.counts["reboots"] += 1
            self.track.note_reboot(self._latest_ns(now_ns))
            self._forget_boot()

    def _note_position(self, message: Any, now_ns: int) -> None:
        self._notice_reboot(message.time_boot_ms, now_ns)
        values = np.array([[message.x, message.y, message.z], [message.vx, message.vy, message.vz]])
        if message.time_boot_ms >= self._position_ms and np.isfinite(values).all():
            self._position_ms, self._position = message.time_boot_ms, None
            if self._boot_ns is not None:
                stamp_ns = self._boot_ns + message.time_boot_ms * 10**6
                self._position = self.track.follow(stamp_ns, Position(self._position_ms, *values))

    def _angles(self, attitude: Any, now_ns: int) -> Any:
        """Return roll, pitch and heading, or None if this is not the message to take them from.

        ArduPlane subtracts PTCH_TRIM_DEG from the pitch in ATTITUDE, which is thus a last resort.
        """
        if (kind := attitude.get_type()) == "ATTITUDE_QUATERNION":
            self._attitude_from = kind
            return angles_of(attitude.q1, attitude.q2, attitude.q3, attitude.q4)
        agreed_ns = self._streams_agreed_ns
        awaited = agreed_ns is not None and 0 <= now_ns - agreed_ns < _STREAM_START_NS
        if self._attitude_from != kind and (self._attitude_from or awaited):
            return None
        self._attitude_from = kind
        return np.array([attitude.roll, attitude.pitch, attitude.yaw])

    def _pair(self, attitude: Any, now_ns: int) -> Motion | None:
        """Return the pose at an attitude's time.

        The position is moved to the attitude, and not the other way round, since a roll turns a
        bearing in 5 ms as far as a metre of position does at 200 m.
        """
        self._notice_reboot(attitude.time_boot_ms, now_ns)
        if (angles_rad := self._angles(attitude, now_ns)) is None:
            return None
        if attitude.time_boot_ms < self._attitude_ms:
            return self._drop("out of order")
        self._attitude_ms, position = attitude.time_boot_ms, self._position
        if self._boot_ns is None:
            return self._drop("before the clocks were matched")
        if not (position and self._navigates):
            return self._drop("without a position")
        if abs(later_ms := attitude.time_boot_ms - position.boot_ms) > _STALE_MS:
            return self._drop("without a position")
        state = NedState(
            position.position_m + position.velocity_mps * later_ms / 1000,
            position.velocity_mps,
            angles_rad,
            np.array([attitude.rollspeed, attitude.pitchspeed, attitude.yawspeed]),
        )
        if not np.isfinite(state).all():
            return self._drop("not finite")
        self.counts["poses"] += 1
        return motion_of(self._boot_ns + attitude.time_boot_ms * 10**6, state)

    def _drop(self, reason: str) -> Motion | None:
        self.counts[f"poses dropped: {reason}"] += 1
        return None
