"""Our end of an autopilot's MAVLink: poses in, roll commands out."""

import math
from collections import Counter, deque
from typing import Any

import numpy as np

from bolo_ros.autopilot.arduplane import ROLL_ONLY, Mode, place_at
from bolo_ros.autopilot.authority import Authority
from bolo_ros.autopilot.battery import Battery
from bolo_ros.autopilot.bridge_settings import BridgeSettings
from bolo_ros.autopilot.fence import FenceUpload
from bolo_ros.autopilot.ned import BodyMotion, swap_axes
from bolo_ros.autopilot.port import Port, dialect
from bolo_ros.autopilot.poses import WRAP_MS, PoseReader
from bolo_ros.autopilot.requests import Requests
from bolo_ros.autopilot.signing import read_key
from bolo_ros.guidance.loiter import Loiter
from bolo_ros.model.arrays import Array
from bolo_ros.scenario.scenario import Scenario

_SILENT_BEATS = 3
#: The rates of the messages that tell of the autopilot's state, and of those that it may lack.
_STATUS_HZ = {
    "GPS_RAW_INT": 2,
    "EKF_STATUS_REPORT": 2,
    "POSITION_TARGET_GLOBAL_INT": 4,
    "NAV_CONTROLLER_OUTPUT": 4,
}
_OPTIONAL_HZ = {"GPS2_RAW": 2, "FENCE_STATUS": 2, "BATTERY_STATUS": 1}
#: The GUIDED target is set no more often than this: a ground station's own "fly to here" would be
#: lost if it came between the autopilot's report of its target and our new one.
_TARGET_PERIOD_NS = 5 * 10**9
#: How far a first GPS fix may lie from a surveyed `origin_m`, across and in height.
_ORIGIN_SLACK_M = 15.0


class Bridge:
    """Call `beat` once a second, `receive` when the port has something, and `command` at will.

    It arms, changes mode or uploads a fence only if the settings ask.
    """

    def __init__(self, settings: BridgeSettings, scenario: Scenario) -> None:
        self._settings, self._scenario, self._mavlink = settings, scenario, dialect()
        key = read_key(settings.signing_key_file) if settings.signing_key_file else None
        # It is a part of the vehicle. As a ground station it would mask the loss of the real one.
        system, component = settings.system_id, self._mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        self.port = Port(settings.address, system, component, peer_id=system, key=key)
        self._ids = system, self._mavlink.MAV_COMP_ID_AUTOPILOT1
        #: Poses and commands, passed on and dropped.
        self.counts: Counter[str] = Counter()
        self._poses = PoseReader(settings.timesync, self.counts)
        self.track, self.authority, self.battery = self._poses.track, Authority(), Battery()
        self._requests = Requests(settings.set_guided, settings.arm, settings.arm_timeout_s)
        self._fence: FenceUpload | None = None
        if settings.fence != "none":
            replace = settings.fence == "replace"
            self._fence = FenceUpload(scenario, replace, self.port.mav, system, self._place)
        self._targeted_ns = -math.inf
        self._silent_beats = 0
        self._arrivals: Counter[str] = Counter()
        self._heartbeat: Any = None
        self._origins: deque[tuple[int, int]] = deque(maxlen=3)
        self._find_origin()

    @property
    def obstacle(self) -> str | None:
        """Why roll commands would not be obeyed now, or must not be sent; or None."""
        heartbeat, settings = self._heartbeat, self._settings
        if heartbeat is None or self._silent_beats > _SILENT_BEATS:
            others = f"; heard only {sorted(self.port.strangers)}" if self.port.strangers else ""
            others += "".join(f"; {count} {cause}" for cause, count in self.port.dropped.items())
            return f"no heartbeat from system {settings.system_id} on {settings.address}{others}"
        if not self._is_arduplane:
            return "the autopilot is not ArduPlane, and would read the commands differently"
        causes = self._refusals
        if (mode := heartbeat.custom_mode) != Mode.GUIDED:
            causes.append(f"the vehicle is in mode {mode}, not GUIDED ({Mode.GUIDED:d})")
        if not self._armed:
            causes.append(self._requests.why_disarmed)
        return "; ".join(causes) or None

    @property
    def ready(self) -> bool:
        """Whether the vehicle flies, would obey, and has the fence that was asked for."""
        unfenced = self._fence and self._fence.trouble
        return not (self.obstacle or self.authority.takeover or self._on_ground or unfenced)

    @property
    def news(self) -> list[str]:
        """What the operator is to be told as it happens."""
        found = self._refusals + self.track.troubles
        if self._fence and self._fence.trouble:
            found.append(self._fence.trouble)
        if takeover := self.authority.takeover:
            found.insert(0, f"stopped until the operator resumes, because {takeover}")
        return found

    @property
    def troubles(self) -> list[str]:
        """All that is amiss."""
        found = [*self.news, *(self.obstacle or "").split("; "), *self._poses.troubles]
        found.append(self._requests.mode_failure)
        if self._on_ground:
            found.append("the vehicle is on the ground, and does not take off in GUIDED")
        return list(dict.fromkeys(filter(None, found)))

    def beat(self, now_ns: int) -> None:
        """Announce the bridge, and ask for whatever is missing."""
        mavlink = self._mavlink
        kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
        self.port.mav.heartbeat_send(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE)
        self._silent_beats += 1
        self.authority.beat()
        if self._heartbeat is not None:
            self._ask(now_ns)

    def receive(self, now_ns: int, loiter: Loiter | None = None) -> list[BodyMotion]:
        """Return a pose in the map for each attitude that has arrived, and pass on the loiter."""
        poses, kinds = [], set()
        for message in self.port.receive():
            kinds.add(kind := message.get_type())
            self._arrivals[kind] += 1
            self.authority.note(message, now_ns)
            pose = self._poses.read(message, now_ns)
            self._note_status(message, now_ns)
            if pose and self._origin_m is not None:
                self.counts["poses"] += 1
                poses.append(pose._replace(position_m=pose.position_m + self._origin_m))
        if senders := self.port.take_twins():
            self._refuse_twins(f"at {senders}")
        if loiter and "POSITION_TARGET_GLOBAL_INT" in kinds:
            self._set_target(loiter, now_ns)
        return poses

    def command(self, stamp_ns: int, roll_rad: float) -> None:
        """Send a roll, positive right wing down. Height, speed and rudder stay the autopilot's."""
        authority = self.authority
        if authority.alarms and not self._on_ground:
            authority.takeover = authority.takeover or authority.alarms[0]
        if authority.takeover or self.obstacle or not abs(roll_rad) < math.pi / 2:
            self.counts["commands withheld"] += 1
            return
        boot_ms = round((stamp_ns - (self._poses.boot_ns or 0)) / 1e6) % WRAP_MS
        quaternion = math.cos(roll_rad / 2), math.sin(roll_rad / 2), 0.0, 0.0
        self.port.mav.set_attitude_target_send(
            boot_ms, *self._ids, ROLL_ONLY, quaternion, 0.0, 0.0, 0.0, 0.0
        )
        self.counts["commands sent"] += 1
        authority.note_command(roll_rad, stamp_ns)

    def resume(self) -> str:
        """Take the operator's word to command again. Return why that is refused, or ""."""
        if self.authority.takeover and self.obstacle and not self._on_ground:
            return self.obstacle
        self.authority.takeover = ""
        return ""

    def end(self) -> None:
        """Hear that guidance has ended, and ask for `end_mode` if the vehicle was following it."""
        commanding, self.authority.commanding = self.authority.commanding, False
        if commanding and self._settings.end_mode != "none" and not self.obstacle:
            self._requests.leave_guided(Mode[self._settings.end_mode.upper()])
            self._request()

    @property
    def _refusals(self) -> list[str]:
        return self.authority.alarms + ([self._origin_trouble] if self._origin_m is None else [])

    @property
    def _is_arduplane(self) -> bool:
        mavlink, heartbeat = self._mavlink, self._heartbeat
        vtol = mavlink.MAV_TYPE_VTOL_DUOROTOR <= heartbeat.type <= mavlink.MAV_TYPE_VTOL_RESERVED5
        winged = vtol or heartbeat.type == mavlink.MAV_TYPE_FIXED_WING
        return winged and heartbeat.autopilot == mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA

    @property
    def _armed(self) -> bool:
        return bool(self._heartbeat.base_mode & self._mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def _on_ground(self) -> bool:
        """A failsafe hides whether the vehicle flies. One that is not armed is taken not to."""
        flying = self._mavlink.MAV_STATE_ACTIVE, self._mavlink.MAV_STATE_CRITICAL
        return bool(self._heartbeat) and not (
            self._armed and self._heartbeat.system_status in flying
        )

    def _note_status(self, message: Any, now_ns: int) -> None:
        mavlink, poses = self._mavlink, self._poses
        if self._fence:
            self._fence.note(message)
        match message.get_type():
            case "HEARTBEAT":
                first, self._heartbeat, self._silent_beats = self._heartbeat is None, message, 0
                self._requests.note_heartbeat(message.custom_mode, self._armed)
                self.track.flown |= not self._on_ground
                if first:
                    self._ask(now_ns)
            case "TIMESYNC" if message.tc1:
                ours = poses.clock.answer(message.ts1, message.tc1, now_ns)
                if ours and not poses.clock.settled:
                    self._ask_time(now_ns)
            case "COMMAND_ACK" if message.target_component in (0, self.port.mav.srcComponent):
                self._requests.note_answer(message.command, message.result)
                agreed = message.result == mavlink.MAV_RESULT_ACCEPTED
                streams = message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
                if streams and agreed and poses.streams_agreed_ns is None:
                    poses.streams_agreed_ns = now_ns
            case "STATUSTEXT":
                self._requests.note_text(message)
            case "BATTERY_STATUS":
                self.battery.note(message)
            case "GPS_GLOBAL_ORIGIN":
                self._find_origin()
                self._compare_origin((message.latitude, message.longitude))

    def _find_origin(self) -> None:
        """Place the vehicle's origin in the map: as given or, if the map has an origin, as told."""
        given_m, on_earth, told = self._settings.origin_m, self._scenario.origin, self.track.origin
        self._origin_m: Array | None = np.array(given_m or (0.0, 0.0, 0.0))
        self._origin_trouble = "the autopilot has yet to tell its origin"
        if on_earth and told is None and given_m is None:
            self._origin_m = None
        elif on_earth and told is not None:
            self._origin_m = told_m = on_earth.frame.to_map(told * (1e-7, 1e-7, 1))
            if given_m and np.abs(told_m - given_m).max() > _ORIGIN_SLACK_M:
                self._origin_m = None
                self._origin_trouble = (
                    f"origin_m is {list(given_m)}, but by the scenario's origin the autopilot's "
                    f"is at {told_m.round(1).tolist()}: correct one, or leave origin_m out"
                )
            elif given_m:  # GPS measures height poorly.
                told_m[2] = given_m[2]

    def _compare_origin(self, origin: tuple[int, int]) -> None:
        """Behind one router, two aircraft show as an origin that changes and then changes back."""
        if not self._origins or origin != self._origins[-1]:
            self._origins.append(origin)
            if len(self._origins) == 3 and self._origins[0] == origin:
                self._refuse_twins("with different origins")

    def _refuse_twins(self, evidence: str) -> None:
        self.authority.raise_alarm(
            f"two aircraft have the system id {self._settings.system_id}, {evidence}: "
            "give each its own"
        )

    def _place(self, x_m: float, y_m: float) -> Array:
        """Return the place on the earth that is a point of the map."""
        assert self._origin_m is not None and self.track.origin is not None
        return place_at(self.track.origin, swap_axes(np.array([x_m, y_m, 0]) - self._origin_m))

    def _set_target(self, loiter: Loiter, now_ns: int) -> None:
        """Make the loiter the GUIDED target, which ArduPlane flies to when commands stop."""
        authority, mavlink = self.authority, self._mavlink
        due = authority.commanding and now_ns >= self._targeted_ns + _TARGET_PERIOD_NS
        placed = self.track.origin is not None and not self.obstacle
        if due and placed and authority.target is not None:
            east_m, north_m, _ = swap_axes(self.track.shift_m)
            place = self._place(loiter.centre_m[0] - east_m, loiter.centre_m[1] - north_m)
            # ArduPlane cuts a height down to whole centimetres.
            place[2] = authority.target[2] + 0.005
            # With no flag to change mode, this is refused once the vehicle has left GUIDED.
            kind = mavlink.MAV_FRAME_GLOBAL, mavlink.MAV_CMD_DO_REPOSITION, 0, 0
            circle = -1, 0, loiter.radius_m, not loiter.clockwise
            centre = round(place[0]), round(place[1]), place[2]
            self.port.mav.command_int_send(*self._ids, *kind, *circle, *centre)
            authority.own_targets.append(place)
            self._targeted_ns = now_ns

    def _ask(self, now_ns: int) -> None:
        mavlink, arrivals = self._mavlink, self._arrivals
        poses = {"LOCAL_POSITION_NED", "ATTITUDE_QUATERNION", self._poses.attitude_from} - {""}
        wanted = dict.fromkeys(sorted(poses), self._settings.rate_hz) | _STATUS_HZ
        # A ground station on the same link sets the rates back every few seconds.
        slow = {name: hz for name, hz in wanted.items() if arrivals[name] < max(int(0.8 * hz), 1)}
        arrivals.clear()
        for name, rate_hz in (slow | _OPTIONAL_HZ if slow else {}).items():
            stream = getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
            self._send(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, 1e6 / rate_hz)
        self._send(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN, 0)
        if self._settings.timesync:
            self._ask_time(now_ns)
        self._request()

    def _request(self) -> None:
        # With no heartbeat, the bridge cannot know what a pilot has done since.
        if self._is_arduplane and self._silent_beats <= _SILENT_BEATS and not self.authority.alarms:
            for command in self._requests.due():
                self._send(*command)
            if self._fence and self.track.origin is not None and self._origin_m is not None:
                self._fence.beat()

    def _ask_time(self, now_ns: int) -> None:
        self._poses.clock.ask(now_ns)
        self.port.mav.timesync_send(0, now_ns)

    def _send(self, command: int, first: float, second: float) -> None:
        self.port.mav.command_long_send(*self._ids, command, 0, first, second, 0, 0, 0, 0, 0)
