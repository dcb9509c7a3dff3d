"""The user's build of ArduPlane's simulator, as a child process that takes off and circles."""

import ctypes
import math
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.autopilot import sitl_setup
from bolo_ros.autopilot.arduplane import Mode, offset_m
from bolo_ros.autopilot.ned import BodyMotion, NedState, motion_of
from bolo_ros.autopilot.port import Port, dialect
from bolo_ros.autopilot.requests import Requests
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.scenario import Scenario, Uav

#: Where the scenario has no origin, every simulator takes off from this point of Monterey Bay.
_HOME = np.array([368_000_000, -1_220_000_000, 0])
#: The stock plane's parameters, which are inside the binary.
_STOCK = "@ROMFS/models/plane.parm"
_TRUTH_US = 40_000
_ARM_TIMEOUT_S = 120
#: It is ready after this long within these errors of its height and its speed.
_SETTLED_MS, _HEIGHT_M, _SPEED_MPS = 5000, 2.0, 2.0
_AIRBORNE_M = 15.0
_SLOWEST_CLIMB_MPS = 1.0
_PR_SET_PDEATHSIG = 1


class Simulator:
    """One UAV. It talks to this ground station, and to a bridge, on two ports of loopback.

    The ground station reads the truth, takes off, and sets the simulator's parameters. It then
    leaves the plane circling in GUIDED, and only the bridge commands it.
    """

    def __init__(
        self,
        binary: Path,
        scenario: Scenario,
        uav: Uav,
        ports: tuple[int, int],
        heading_deg: float,
        speed: float,
    ) -> None:
        self._mavlink, self._scenario, self.uav = dialect(), scenario, uav
        self._origin_m = np.array(sitl_setup.home_of(scenario, uav))
        self._home = _HOME
        if scenario.origin:
            degrees = scenario.origin.frame.to_geodetic(self._origin_m)[:2]
            self._home = np.array([*np.round(degrees * 1e7), scenario.origin.altitude_m])
        #: The time since boot of the latest message.
        self.time_ms = 0
        self._paired = self._held = self._circling = False
        self._asked_ms, self._unsettled_ms, self._truth_ms = -1000, 0, 0
        self._heartbeat: Any = None
        self._height_m = 0.0
        self._requests = Requests(set_guided=False, arm=True, arm_timeout_s=_ARM_TIMEOUT_S)
        #: The parameters that have been sent, and not yet confirmed.
        self.unconfirmed: dict[str, float] = {}
        self.port = Port(f"udpin:127.0.0.1:{ports[0]}", 255, 190)
        self._scratch = tempfile.TemporaryDirectory(prefix="bolo-arduplane-")
        self._binary, self._log = binary, Path(self._scratch.name, "output.txt")
        try:
            self._process = self._start(ports, heading_deg, speed)
        except OSError as error:
            self.port.close()
            self._scratch.cleanup()
            raise InputError(f"autopilot: {binary}: {error.strerror}") from None

    def _start(self, ports: tuple[int, int], heading_deg: float, speed: float) -> Any:
        values = sitl_setup.parameters(self._scenario, self.uav)
        text = "".join(f"{name} {value:g}\n" for name, value in values.items())
        Path(self._scratch.name, "mission.parm").write_text(text, "ascii")
        # Left alone, the other serial ports would listen on every interface.
        serial = dict.fromkeys((2, 5, 6, 7, 8), "none")
        serial |= {number: f"udpclient:127.0.0.1:{port}" for number, port in enumerate(ports)}
        options = {
            "model": "plane",
            "home": ",".join(map(str, [*self._home / (1e7, 1e7, 1), round(heading_deg, 1)])),
            "defaults": f"{_STOCK},mission.parm",
            "speedup": f"{speed:g}",
            # So would its radio control, whatever the parameters say, but this port is taken.
            "rc-in-port": str(ports[0]),
            **{f"serial{number}": device for number, device in serial.items()},
        }
        words = [word for name, value in options.items() for word in (f"--{name}", value)]
        prctl = ctypes.CDLL(None).prctl
        with self._log.open("wb") as log:
            return subprocess.Popen(
                [self._binary, *words],
                cwd=self._scratch.name,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),
            )

    @property
    def ready(self) -> bool:
        """Whether it circles in GUIDED, at its height and speed."""
        return self._circling and self.time_ms - self._unsettled_ms > _SETTLED_MS

    @property
    def progress(self) -> str:
        """How far the take-off has come."""
        if self._heartbeat is None:
            return "no MAVLink has come"
        if not self._armed:
            return self._requests.why_disarmed
        return f"it is at {self._height_m:.0f} m, and not yet steady in its loiter"

    @property
    def late(self) -> bool:
        """Whether it has had all the time that a take-off may take."""
        climb_s = (_ARM_TIMEOUT_S + self.uav.altitude_m / _SLOWEST_CLIMB_MPS) * self._armed
        return self.time_ms / 1000 > _ARM_TIMEOUT_S + climb_s

    def exit(self) -> str:
        """Return how the process has ended, with its last words, or "" if it has not."""
        if (status := self._process.poll()) is None:
            return ""
        lines = self._log.read_text("utf-8", "replace").strip().splitlines()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"{self._binary} {how}" + (f": {lines[-1][:200]!r}" if lines else "")

    def hold(self, held: bool) -> None:
        """Stop its clock, or let that run again."""
        if held != self._held:
            self._held = held
            self._process.send_signal(signal.SIGSTOP if held else signal.SIGCONT)

    def set(self, values: dict[str, float]) -> None:
        """Set parameters. They are sent again each second, until they are confirmed."""
        self.unconfirmed |= values
        for name, value in values.items():
            self.port.mav.param_set_send(
                1, 1, name.encode(), value, self._mavlink.MAV_PARAM_TYPE_REAL32
            )

    def receive(self) -> list[BodyMotion]:
        """Return the true motions that have arrived, in the map and stamped with the boot time."""
        truths = []
        for message in self.port.receive():
            match message.get_type():
                # SIM_STATE has no time. It follows ATTITUDE, in the same loop of the autopilot.
                case "ATTITUDE":
                    self.time_ms, self._paired = message.time_boot_ms, True
                case "SIM_STATE" if self._paired:
                    self._paired, self._truth_ms = False, self.time_ms
                    truths.append(self._truth(message))
                case "HEARTBEAT":
                    self._heartbeat = message
                    self._requests.note_heartbeat(message.custom_mode, self._armed)
                    if self.time_ms - self._truth_ms > 500 or not self._truth_ms:
                        self._ask_for_truth()
                case "STATUSTEXT":
                    self._requests.note_text(message)
                case "PARAM_VALUE":
                    wanted = self.unconfirmed.get(message.param_id, math.nan)
                    if math.isclose(message.param_value, wanted, rel_tol=1e-6):
                        del self.unconfirmed[message.param_id]
        if self._heartbeat and self.time_ms >= self._asked_ms + 1000:
            self._asked_ms = self.time_ms
            self.set(self.unconfirmed)
            self._take_off()
        return truths

    def close(self) -> None:
        """End the process, and remove its files."""
        self._process.kill()
        self._process.wait()
        self._scratch.cleanup()

    @property
    def _armed(self) -> bool:
        flags = self._heartbeat.base_mode if self._heartbeat else 0
        return bool(flags & self._mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    def _truth(self, true: Any) -> BodyMotion:
        state = NedState(
            offset_m(self._home, np.array([true.lat_int, true.lon_int, true.alt])),
            np.array([true.vn, true.ve, true.vd]),
            np.array([true.roll, true.pitch, true.yaw]),
            np.array([true.xgyro, true.ygyro, true.zgyro]),
        )
        wind, self._height_m = self._scenario.wind, -state.position_m[2]
        airspeed_mps = math.dist((true.ve, true.vn), wind.velocity_mps)
        slip_mps = airspeed_mps - self._scenario.airframe_of(self.uav).speed_mps
        radius_m = sitl_setup.loiter_radius_m(self._scenario, self.uav)
        if (
            abs(self._height_m - self.uav.altitude_m) > _HEIGHT_M
            or abs(slip_mps) > _SPEED_MPS
            or math.hypot(*state.position_m[:2]) > sitl_setup.LOITER_REACH * radius_m
        ):
            self._unsettled_ms = self.time_ms
        motion = motion_of(self.time_ms * 10**6, state)
        return motion._replace(position_m=motion.position_m + self._origin_m)

    def _ask_for_truth(self) -> None:
        mavlink = self._mavlink
        for stream in mavlink.MAVLINK_MSG_ID_ATTITUDE, mavlink.MAVLINK_MSG_ID_SIM_STATE:
            self._send(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, _TRUTH_US)

    def _take_off(self) -> None:
        mavlink, mode = self._mavlink, self._heartbeat.custom_mode
        self._circling |= mode == Mode.GUIDED
        if self._circling:
            return
        if mode != Mode.TAKEOFF:
            custom = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            self._send(mavlink.MAV_CMD_DO_SET_MODE, custom, Mode.TAKEOFF)
        elif self._height_m < _AIRBORNE_M:
            for command in self._requests.due():
                self._send(*command)
        else:
            frame, command = mavlink.MAV_FRAME_GLOBAL, mavlink.MAV_CMD_DO_REPOSITION
            circle = -1, mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE, 0, math.nan
            centre = *map(int, self._home[:2]), self._home[2] + self.uav.altitude_m
            self.port.mav.command_int_send(1, 1, frame, command, 0, 0, *circle, *centre)

    def _send(self, command: int, first: float, second: float) -> None:
        self.port.mav.command_long_send(1, 1, command, 0, first, second, 0, 0, 0, 0, 0)
