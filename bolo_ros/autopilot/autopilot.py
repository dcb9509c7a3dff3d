"""The autopilot's end of MAVLink, for a simulated aircraft. It obeys as ArduPlane does."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from bolo_ros.autopilot import arduplane
from bolo_ros.autopilot.aircraft import Demand
from bolo_ros.autopilot.arduplane import LAPSE_MS, Mode
from bolo_ros.autopilot.ned import NedState, swap_axes
from bolo_ros.autopilot.port import Port, dialect
from bolo_ros.guidance.loiter import Loiter
from bolo_ros.model.frames import wrap
from bolo_ros.scenario.airframe import Airframe

#: The period of the main loop, in which messages go out.
LOOP_MS = 20
_FULL_RUDDER_RAD = math.radians(45)
_LOITER_TURN_RADII = 1.5


class Autopilot:
    """Starts armed and in GUIDED. Left without a roll command, it circles where its mode began."""

    def __init__(
        self, address: str, system_id: int, airframe: Airframe, start: NedState, gps: bool = True
    ) -> None:
        self._mavlink = mavlink = dialect()
        self.port = Port(address, system_id, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self.mode = Mode.GUIDED
        #: The stamp of the last SET_ATTITUDE_TARGET that was obeyed, or None.
        self.commanded_ms: int | None = None
        self._airframe = airframe
        self._fix = mavlink.GPS_FIX_TYPE_3D_FIX if gps else mavlink.GPS_FIX_TYPE_NO_FIX
        self._home_m = self._centre_m = start.position_m
        #: By field of `Demand`, the commanded value and when it arrived.
        self._forced: dict[str, tuple[float, int]] = {}
        self._intervals_ms = {
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: 1000,
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: LOOP_MS,
            mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: LOOP_MS,
            mavlink.MAVLINK_MSG_ID_ATTITUDE: 0,
            mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 1000,
        }

    def receive(self, time_ns: int, state: NedState) -> None:
        """Act on the messages that have arrived by this time since boot."""
        own = self.port.mav
        for message in self.port.receive():
            if getattr(message, "target_system", 0) not in (0, own.srcSystem):
                continue
            match message.get_type():
                case "SET_ATTITUDE_TARGET" if self.mode == Mode.GUIDED:
                    self._force(message, time_ns // 10**6)
                case "COMMAND_LONG":
                    own.command_ack_send(message.command, self._obey(message, state))
                case "TIMESYNC" if not message.tc1:
                    own.timesync_send(max(time_ns, 1), message.ts1)

    def demand(self, time_ms: int, state: NedState) -> Demand:
        """Return what the loops are to hold now."""
        live = {
            axis: value
            for axis, (value, since_ms) in self._forced.items()
            if time_ms - since_ms < LAPSE_MS
        }
        if "roll_rad" not in live:
            live["roll_rad"] = self._circle(state)
        return Demand(**live)

    def send(self, time_ms: int, state: NedState) -> None:
        """Send the messages that are due in this loop."""
        mavlink, own = self._mavlink, self.port.mav
        due = {key for key, every in self._intervals_ms.items() if every and time_ms % every == 0}
        if mavlink.MAVLINK_MSG_ID_HEARTBEAT in due:
            self.beat()
        if mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED in due:
            own.local_position_ned_send(time_ms, *state.position_m, *state.velocity_mps)
        if mavlink.MAVLINK_MSG_ID_GPS_RAW_INT in due:
            own.gps_raw_int_send(1000 * time_ms, self._fix, 0, 0, 0, 0, 0, 0, 0, 0)
        if mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION in due:
            x, y, z, w = Rotation.from_euler("xyz", state.angles_rad).as_quat()
            own.attitude_quaternion_send(time_ms, w, x, y, z, *state.rates_radps)
        if mavlink.MAVLINK_MSG_ID_ATTITUDE in due:
            own.attitude_send(time_ms, *wrap(state.angles_rad), *state.rates_radps)

    def beat(self) -> None:
        """Send a heartbeat."""
        mavlink = self._mavlink
        kind = mavlink.MAV_TYPE_FIXED_WING, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
        flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        self.port.mav.heartbeat_send(*kind, flags, self.mode, mavlink.MAV_STATE_ACTIVE)

    def _force(self, target: Any, time_ms: int) -> None:
        if not 0 < np.linalg.norm(target.q) < math.inf or not math.isfinite(target.thrust):
            return
        yaw, pitch, roll = Rotation.from_quat(np.roll(target.q, -1)).as_euler("ZYX")
        angle = arduplane.IGNORE_ATTITUDE
        for axis, value, ignored in (
            ("roll_rad", roll, angle | arduplane.IGNORE_ROLL),
            ("pitch_rad", pitch, angle | arduplane.IGNORE_PITCH),
            ("rudder", -yaw / _FULL_RUDDER_RAD, angle | arduplane.IGNORE_YAW),
            ("throttle", target.thrust, arduplane.IGNORE_THROTTLE),
        ):
            if target.type_mask & ignored != ignored:
                self._forced[axis] = float(value), time_ms
        self.commanded_ms = target.time_boot_ms

    def _obey(self, command: Any, state: NedState) -> int:
        """Carry out a COMMAND_LONG, and return the result to acknowledge it with."""
        mavlink, first, second = self._mavlink, command.param1, command.param2
        match command.command:
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
                if first not in self._intervals_ms or not math.isfinite(second):
                    return mavlink.MAV_RESULT_DENIED
                loops = 0 if second < 0 else max(round(second / 1000 / LOOP_MS), 1)
                self._intervals_ms[first] = loops * LOOP_MS
            case mavlink.MAV_CMD_DO_SET_MODE:
                if second not in (Mode.GUIDED, Mode.LOITER, Mode.RTL):
                    return mavlink.MAV_RESULT_FAILED
                if second != self.mode:
                    self.mode, self._forced = Mode(int(second)), {}
                    self._centre_m = self._home_m if self.mode == Mode.RTL else state.position_m
                    self.beat()
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
                if first != 1:
                    return mavlink.MAV_RESULT_FAILED  # It is always in flight.
            case _:
                return mavlink.MAV_RESULT_UNSUPPORTED
        return mavlink.MAV_RESULT_ACCEPTED

    def _circle(self, state: NedState) -> float:
        """Return the roll that steers along a clockwise circle, or towards it from afar."""
        east_m, north_m, _ = swap_axes(self._centre_m)
        loiter = Loiter((east_m, north_m), _LOITER_TURN_RADII * self._airframe.turn_radius_m, True)
        return loiter.roll_rad(self._airframe, *(swap_axes(each)[:2] for each in state[:2]))
