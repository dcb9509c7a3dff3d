"""Who flies the aircraft. Once anybody else acts, the bridge stops until the operator resumes.

In GUIDED a commanded roll wins over all else, and ArduPlane does much without leaving that mode:

- FENCE_ACTION 6 and 7, a ground station's "fly to here" or new height, and a script all move the
  GUIDED target, which POSITION_TARGET_GLOBAL_INT shows. FENCE_STATUS tells of any breach.
- A failsafe that is set to carry on, and a crash, show only in the heartbeat's state.
- The pilot's sticks, and another sender of SET_ATTITUDE_TARGET, show in NAV_CONTROLLER_OUTPUT.
- A new heading or speed shows only in its COMMAND_ACK, which goes to the link that sent it.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from bolo_ros.autopilot.arduplane import Mode, offset_m
from bolo_ros.autopilot.port import dialect
from bolo_ros.model.arrays import Array

#: An alarm that is not repeated ends after this many seconds, as a fence that is turned off does.
_ALARM_S = 3
#: The autopilot's roll is ours if it lies within this of level flight and the last 2 s of commands.
_ROLL_SLACK_DEG, _COMMANDS_KEPT = 5.0, 20
#: A gap between commands after which the autopilot may have steered for itself.
_GAP_NS = 10**9
#: Targets nearer than this are the same one. MAVLink rounds them to a centimetre.
_SAME_M = 1.0
_GUIDED_COMMANDS = (
    *("DO_REPOSITION", "DO_CHANGE_SPEED"),
    *("GUIDED_CHANGE_HEADING", "GUIDED_CHANGE_SPEED", "GUIDED_CHANGE_ALTITUDE"),
)


class Authority:
    """Watches the autopilot's messages for a sign that somebody else has taken over."""

    def __init__(self) -> None:
        self._mavlink = dialect()
        self._guided_commands = {
            getattr(self._mavlink, f"MAV_CMD_{name}"): name for name in _GUIDED_COMMANDS
        }
        #: Why the bridge has stopped, or "".
        self.takeover = ""
        #: Whether the bridge has been flying the aircraft.
        self.commanding = False
        #: The autopilot's GUIDED target, in the form of `offset_m`.
        self.target: Array | None = None
        #: The targets that the bridge has lately asked for.
        self.own_targets: deque[Array] = deque(maxlen=2)
        self._alarms: dict[str, int] = {}
        self._rolls_deg: deque[float] = deque(maxlen=_COMMANDS_KEPT)
        self._commanded_ns = 0
        self._breaches: int | None = None

    @property
    def alarms(self) -> list[str]:
        """The breaches and failsafes that go on now."""
        return list(self._alarms)

    def raise_alarm(self, cause: str) -> None:
        """Note a state in which the bridge must not fly."""
        self._alarms[cause] = _ALARM_S
        self._yield(cause)

    def beat(self) -> None:
        """Let a second pass."""
        self._alarms = {cause: left - 1 for cause, left in self._alarms.items() if left > 1}

    def note_command(self, roll_rad: float, now_ns: int) -> None:
        """Note a roll that has been sent."""
        if not self.commanding or now_ns - self._commanded_ns > _GAP_NS:
            self._rolls_deg.clear()
        self._rolls_deg.append(math.degrees(roll_rad))
        self.commanding, self._commanded_ns = True, now_ns

    def note(self, message: Any, now_ns: int) -> None:
        """Take any message of the autopilot's."""
        mavlink = self._mavlink
        match message.get_type():
            case "HEARTBEAT":
                if message.custom_mode != Mode.GUIDED:
                    self.target = None  # Entering GUIDED sets a new one.
                    self._yield(f"the vehicle was put into mode {message.custom_mode}")
                if message.system_status >= mavlink.MAV_STATE_CRITICAL:
                    self.raise_alarm("the autopilot is in a failsafe")
            case "FENCE_STATUS":
                if message.breach_status or self._breaches not in (None, message.breach_count):
                    self.raise_alarm("the vehicle has breached its fence")
                self._breaches = message.breach_count
            case "POSITION_TARGET_GLOBAL_INT":
                self._note_target(np.array([message.lat_int, message.lon_int, message.alt]))
            case "NAV_CONTROLLER_OUTPUT" if self._is_anothers_roll(message.nav_roll, now_ns):
                self._yield("the pilot's sticks, or another program, have set the roll")
            case "COMMAND_ACK" if message.command in self._guided_commands:
                anothers = message.target_component not in (0, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
                if anothers and message.result == mavlink.MAV_RESULT_ACCEPTED:
                    self._yield(f"somebody else has sent {self._guided_commands[message.command]}")

    def _note_target(self, target: Array) -> None:
        if self.target is not None and not any(
            np.linalg.norm(offset_m(known, target)) < _SAME_M
            for known in (self.target, *self.own_targets)
        ):
            self._yield("a ground station, the fence or a script has moved the GUIDED target")
        self.target = target

    def _is_anothers_roll(self, roll_deg: float, now_ns: int) -> bool:
        """ArduPlane's own limits only ever bring a commanded roll nearer to level."""
        if len(self._rolls_deg) < _COMMANDS_KEPT or now_ns - self._commanded_ns > _GAP_NS:
            return False
        least_deg, most_deg = min(0, *self._rolls_deg), max(0, *self._rolls_deg)
        return not least_deg - _ROLL_SLACK_DEG <= roll_deg <= most_deg + _ROLL_SLACK_DEG

    def _yield(self, cause: str) -> None:
        if self.commanding:
            self.commanding, self.takeover = False, cause
