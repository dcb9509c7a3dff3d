"""JSBSim's Piper J-3 Cub, unmanned, under roll, height, speed and sideslip loops."""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.autopilot.ned import NedState
from bolo_ros.model.airframe import GRAVITY_MPS2
from bolo_ros.model.errors import InputError
from bolo_ros.model.extras import require
from bolo_ros.scenario.airframe import Airframe

#: The step of the flight dynamics and of the loops.
TICK_MS = 10
_TICK_S = TICK_MS / 1000
_FOOT_M = 0.3048
#: WGS 84's radii of curvature at the equator, where the aircraft flies: northward and eastward.
_EARTH_RADII_M = 6335439.3, 6378137.0
#: Ballast in the tail replaces the pilot; the elevator could not otherwise hold a slow turn.
_LOADING = {
    "inertia/pointmass-weight-lbs": 60.0,
    "inertia/pointmass-location-X-inches": 180.0,
    "propulsion/tank/contents-lbs": 10.0,
}
#: The airspeed at which the gains hold as written.
_TUNED_MPS = 25.0
_FULL_AILERON_RADPS = 0.96
_ROLL_TIME_S = 0.15
_STEEPEST_PITCH_RAD = math.radians(20)


class Demand(NamedTuple):
    """What the loops are to hold. None leaves an axis to the height, sideslip or speed loop."""

    roll_rad: float
    pitch_rad: float | None = None
    rudder: float | None = None
    throttle: float | None = None


class Aircraft:
    """Six-degree-of-freedom flight, trimmed straight and level above the origin of its NED frame.

    JSBSim flies it relative to the steady wind, which then carries it along: in uniform air that
    is exact, and the trim holds in any wind. Gusts act through the aerodynamics.
    """

    def __init__(
        self,
        airframe: Airframe,
        altitude_m: float,
        heading_rad: float = 0.0,
        wind_ned_mps: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        jsbsim = require("jsbsim", "jsbsim")
        jsbsim.set_logger(jsbsim.FGLogger())
        self._airframe, self._altitude_m, self._wind_mps = airframe, altitude_m, wind_ned_mps
        self._model = model = jsbsim.FGFDMExec(None)
        # Some of JSBSim's aircraft declare sockets. The Cub has none, and gets none later.
        model.disable_input()
        model.disable_output()
        model.load_model("J3Cub")
        model.set_dt(_TICK_S)
        for name, value in _LOADING.items():
            model[name] = value
        model["ic/h-sl-ft"] = altitude_m / _FOOT_M
        model["ic/vt-fps"] = airframe.speed_mps / _FOOT_M
        model["ic/psi-true-rad"] = heading_rad % math.tau
        model.run_ic()
        model["propulsion/set-running"] = -1
        model["propulsion/fuel_freeze"] = 1
        try:
            model.do_trim(jsbsim.TrimMode.FULL)
        except jsbsim.TrimFailureError:
            where = f"{airframe.speed_mps:g} m/s and {altitude_m:g} m"
            raise InputError(f"JSBSim's J3Cub cannot fly level at {where}") from None
        #: The time flown.
        self.time_ms = 0
        self._trim_pitch_rad = model["attitude/theta-rad"]
        self._aileron, self._rudder = model["fcs/aileron-cmd-norm"], model["fcs/rudder-cmd-norm"]
        self._elevator, self._throttle = 0.0, model["fcs/throttle-cmd-norm"]
        self._climb_rad = 0.0

    @property
    def airspeed_mps(self) -> float:
        """The true airspeed."""
        return self._model["velocities/vt-fps"] * _FOOT_M

    @property
    def sideslip_rad(self) -> float:
        """The angle of the relative wind from the nose, positive from the right."""
        return self._model["aero/beta-rad"]

    @property
    def state(self) -> NedState:
        """The true state, from the point of the sea beneath the start."""
        model, wind = self._model, np.array([*self._wind_mps, 0.0])
        position = (
            model["position/lat-geod-rad"] * _EARTH_RADII_M[0],
            model["position/long-gc-rad"] * _EARTH_RADII_M[1],
            -model["position/h-sl-meters"],
        )
        velocity = [model[f"velocities/v-{way}-fps"] * _FOOT_M for way in ("north", "east", "down")]
        return NedState(
            position + wind * self.time_ms / 1000,
            velocity + wind,
            np.array([model[f"attitude/{angle}-rad"] for angle in ("phi", "theta", "psi")]),
            np.array([model[f"velocities/{rate}-rad_sec"] for rate in "pqr"]),
        )

    def set_gust(self, north_mps: float, east_mps: float) -> None:
        """Set the air's motion on top of the steady wind."""
        self._model["atmosphere/gust-north-fps"] = north_mps / _FOOT_M
        self._model["atmosphere/gust-east-fps"] = east_mps / _FOOT_M

    def tick(self, demand: Demand) -> None:
        """Run the loops once, and fly for `TICK_MS`."""
        model, roll = self._model, self._model["attitude/phi-rad"]
        # The load that a level turn needs beyond 1 g, and that turn's rate.
        bank = _limit(roll, 1.2)
        load = 1 / math.cos(bank) - 1
        turn_radps = GRAVITY_MPS2 * math.tan(bank) / self._airframe.speed_mps
        aileron = self._hold_roll(demand.roll_rad, roll)
        pitch = self._hold_height() if demand.pitch_rad is None else demand.pitch_rad
        rudder, throttle = demand.rudder, demand.throttle
        if rudder is None:
            rudder = self._coordinate(turn_radps * math.cos(bank), aileron)
        if throttle is None:
            throttle = self._hold_speed(load)
        elevator = self._hold_pitch(pitch, turn_radps * math.sin(bank), load)
        model["fcs/aileron-cmd-norm"], model["fcs/elevator-cmd-norm"] = aileron, elevator
        model["fcs/rudder-cmd-norm"] = rudder
        model["fcs/throttle-cmd-norm"] = min(max(throttle, 0.0), 1.0)
        model.run()
        self.time_ms += TICK_MS

    def _hold_roll(self, wanted_rad: float, roll_rad: float) -> float:
        """Return the aileron: the roll error sets a rate, which is fed forward and back."""
        airframe, model = self._airframe, self._model
        error = _limit(wanted_rad, airframe.max_roll_rad) - roll_rad
        rate = _limit(error / _ROLL_TIME_S, airframe.max_roll_rate_radps)
        excess = model["velocities/phidot-rad_sec"] - rate
        gain = _TUNED_MPS / (_FULL_AILERON_RADPS * airframe.speed_mps)
        aileron = self._aileron + gain * (rate - 2.0 * excess)
        if abs(aileron) < 1:
            self._aileron -= 2.0 * gain * excess * _TICK_S
        return _limit(aileron, 1.0)

    def _coordinate(self, yaw_rate_radps: float, aileron: float) -> float:
        """Return the rudder, positive left, that damps yaw and cancels sideslip."""
        excess = self._model["velocities/r-rad_sec"] - yaw_rate_radps
        self._rudder = _limit(self._rudder - 1.0 * self.sideslip_rad * _TICK_S, 0.5)
        return _limit(self._rudder - 4.0 * self.sideslip_rad + 1.5 * excess - 0.5 * aileron, 1.0)

    def _hold_height(self) -> float:
        """Return the pitch that closes the error in height."""
        model, speed_mps = self._model, self._airframe.speed_mps
        climb_mps = _limit(0.6 * (self._altitude_m - model["position/h-sl-meters"]), 2.0)
        error_rad = (climb_mps - model["velocities/h-dot-fps"] * _FOOT_M) / speed_mps
        self._climb_rad = _limit(self._climb_rad + 0.3 * error_rad * _TICK_S, 0.1)
        return self._trim_pitch_rad + self._climb_rad + climb_mps / speed_mps + error_rad

    def _hold_pitch(self, wanted_rad: float, pitch_rate_radps: float, load: float) -> float:
        """Return the elevator, positive nose down, beyond its trim."""
        model = self._model
        error = model["attitude/theta-rad"] - _limit(wanted_rad, _STEEPEST_PITCH_RAD)
        excess = model["velocities/q-rad_sec"] - pitch_rate_radps
        gain = (_TUNED_MPS / self._airframe.speed_mps) ** 2
        self._elevator = _limit(self._elevator + 2.0 * gain * error * _TICK_S, 0.5)
        return self._elevator + gain * (6.0 * error + 1.0 * excess - 1.2 * load)

    def _hold_speed(self, load: float) -> float:
        """Return the throttle."""
        error_mps = self._airframe.speed_mps - self.airspeed_mps
        self._throttle = min(max(self._throttle + 0.04 * error_mps * _TICK_S, 0.0), 1.0)
        return self._throttle + 0.2 * error_mps + 0.3 * load


def _limit(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
