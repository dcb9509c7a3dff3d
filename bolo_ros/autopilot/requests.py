"""Arming and changes of mode: only what the user asked for, and never against a pilot."""

from typing import Any

from bolo_ros.autopilot.arduplane import Mode
from bolo_ros.autopilot.port import dialect

_MODE_ATTEMPTS = 5
_REFUSALS = ("PreArm: ", "Arm: ")
#: STATUSTEXT cuts a longer text into chunks of this many characters.
_CHUNK = 50


class Requests:
    """Each request ends for good when it is met, or when somebody else takes the vehicle.

    A refused mode is final. Arming is tried again each second, since its checks pass only some
    time after boot, and it is never forced.
    """

    def __init__(self, set_guided: bool, arm: bool, arm_timeout_s: float) -> None:
        self._mavlink, self._arm_timeout_s = dialect(), arm_timeout_s
        self._wanted: Mode | None = Mode.GUIDED if set_guided else None
        self._attempts, self._arming, self._arming_s = _MODE_ATTEMPTS, arm, 0
        self._mode: int | None = None
        self._armed, self._gave_up, self._text = False, "", ""
        #: What the autopilot has said against arming since it was last asked, and before that.
        self._reasons: list[str] = []
        self._earlier_reasons: list[str] = []
        #: Why the mode that was asked for has not come, or "".
        self.mode_failure = ""

    @property
    def why_disarmed(self) -> str:
        """That the vehicle is not armed, with the autopilot's own reasons."""
        state = "; trying to arm it" if self._arming else self._gave_up
        reasons = "; ".join(self._reasons or self._earlier_reasons)
        return f"the vehicle is not armed{state}" + (f": {reasons}" if reasons else "")

    def leave_guided(self, mode: Mode) -> None:
        """Ask for another mode, if the vehicle is still ours to command."""
        if self._mode == Mode.GUIDED and self._armed:
            self._wanted, self._attempts = mode, _MODE_ATTEMPTS

    def due(self) -> list[tuple[int, float, float]]:
        """Return the commands to send in this second, each with its first two parameters."""
        mavlink, commands = self._mavlink, []
        if self._wanted and not self._attempts:
            self._fail("got no answer")
        if self._wanted and self._mode != Mode.INITIALISING:
            self._attempts -= 1
            custom = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            commands.append((mavlink.MAV_CMD_DO_SET_MODE, custom, float(self._wanted)))
        if self._arming and self._arming_s >= self._arm_timeout_s:
            self._arming, self._gave_up = False, f"; gave up arming after {self._arming_s} s"
        if self._arming:
            self._arming_s += 1
            self._earlier_reasons, self._reasons = self._reasons or self._earlier_reasons, []
            commands.append((mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1, 0.0))
        return commands

    def note_heartbeat(self, mode: int, armed: bool) -> None:
        """End what has been met, and what another's change of mode has overtaken."""
        changed = self._mode not in (None, Mode.INITIALISING, mode)
        if changed or mode == self._wanted:
            self._wanted, self.mode_failure = None, ""
        if changed and self._mode == Mode.GUIDED and self._arming:
            self._arming, self._gave_up = False, "; gave up arming when it was taken out of GUIDED"
        if armed:
            self._arming, self._gave_up, self._reasons, self._earlier_reasons = False, "", [], []
        self._mode, self._armed = mode, armed

    def note_answer(self, command: int, result: int) -> None:
        """Take a COMMAND_ACK."""
        mavlink = self._mavlink
        accepted = result == mavlink.MAV_RESULT_ACCEPTED
        if command == mavlink.MAV_CMD_COMPONENT_ARM_DISARM and accepted:
            self._arming = False
        elif command == mavlink.MAV_CMD_DO_SET_MODE and self._wanted:
            if not accepted:
                self._fail("was refused")
            self._wanted = None

    def note_text(self, chunk: Any) -> None:
        """Take a STATUSTEXT, and keep it if it is a reason not to arm."""
        self._text = (self._text if chunk.chunk_seq else "") + chunk.text
        whole = not chunk.id or len(chunk.text) < _CHUNK
        if whole and self._text.startswith(_REFUSALS):
            reason = self._text.partition(": ")[2]
            self._reasons = [*(each for each in self._reasons[-4:] if each != reason), reason]

    def _fail(self, how: str) -> None:
        assert self._wanted
        self.mode_failure = f"the request for {self._wanted.name} {how}"
        self._wanted = None
