"""The flight envelope that plans made on board may use, given what is known of the airframe."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bolo_ros.guidance.identification import FlightModel
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State, propagate, yaw_rate
from bolo_ros.model.arrays import Array, Complex, Real
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.disturbances import Wind
from bolo_ros.scenario.scenario import Scenario, Uav

#: The share of the bank that plans use when gusts or lag leave feedback some work to do.
_DISTURBED_SHARE = 0.9
#: A gain with this standard deviation counts as known. Of any more, this many are held in reserve.
_KNOWN_SIGMA, _RESERVE_SIGMAS = 0.03, 2.5


@dataclass(frozen=True)
class Envelope:
    """How one UAV can be relied on to fly."""

    uav: str
    #: With the learnt gain and lag, and without the bank that is held in reserve.
    airframe: Airframe
    wind_mps: complex
    #: The time to turn one radian once the gain is known, which scales every horizon of guidance.
    turn_time_s: float
    #: How far from its route it may stray.
    margin_m: float
    #: The fastest turn at full bank: the likeliest, and one that it is sure to reach.
    likely_rate_radps: float
    sure_rate_radps: float

    @classmethod
    def of(cls, scenario: Scenario, uav: Uav, model: FlightModel | None = None) -> "Envelope":
        """Return the envelope for what has been learnt, or else for what the scenario states."""
        airframe, least_m = scenario.airframe_of(uav), scenario.guidance.tracking_margin_m
        model = model or FlightModel.stated(airframe, scenario.wind)
        return _envelope(uav.name, airframe, scenario.wind, least_m, model)

    @cached_property
    def radius_m(self) -> float:
        """The radius of the tightest turn."""
        return self.airframe.turn_radius_m

    def fly(
        self, position: complex | Complex, yaw_rad: Real, tan_rolls: Array, step_s: float
    ) -> tuple[Complex, Array]:
        """Return the positions and yaws as tan(roll) runs through the values on its last axis."""
        speed_mps = self.airframe.speed_mps
        rates = yaw_rate(tan_rolls, speed_mps, self.airframe.turn_gain)
        return propagate(position, yaw_rad, rates, step_s, speed_mps, self.wind_mps)

    def trajectory(self, start: State[float], tan_rolls: Array, step_s: float) -> Trajectory:
        """Return that flight as a trajectory, with the camera held as it is at the start."""
        pieces = len(tan_rolls) - 1
        return Trajectory(
            self.uav,
            start.t_s + step_s * np.arange(pieces + 1),
            np.stack([tan_rolls[:-1], tan_rolls[1:]], axis=1),
            np.full((pieces, 1), start.pan_rad),
            np.full((pieces, 1), start.tilt_rad),
            (float(start.x_m), float(start.y_m), float(start.z_m)),
            float(start.yaw_rad),
            self.airframe.speed_mps,
            (self.wind_mps.real, self.wind_mps.imag),
            self.airframe.turn_gain,
        )

    def overshoot_m(self, yaw_rates_radps: Array, fastest_radps: float) -> Array:
        """Return how wide of each step of a route a UAV runs if it can turn no faster than this."""
        shortfall_rad = STEP_S * np.maximum(np.abs(yaw_rates_radps) - fastest_radps, 0.0).cumsum()
        return self.airframe.speed_mps / fastest_radps * np.minimum(0.7 * shortfall_rad, 1.0)


@lru_cache(maxsize=64)
def _envelope(
    uav: str, stated: Airframe, wind: Wind, least_m: float, model: FlightModel
) -> Envelope:
    gain, lag_s, speed_mps = model.turn_gain, model.roll_lag_s, stated.speed_mps
    reserve = _RESERVE_SIGMAS * max(model.turn_gain_sigma - _KNOWN_SIGMA, 0.0)
    sure_share, steepest = max(1 - reserve / gain, 0.5), math.tan(stated.max_roll_rad)
    roll_deg, rate_dps = stated.max_roll_deg, stated.max_roll_rate_dps
    if wind.gust_sigma_mps or lag_s or model.tracking_error_m > least_m:
        roll_deg *= _DISTURBED_SHARE
        rate_dps = min(rate_dps, 0.5 * roll_deg / max(lag_s, 1e-3))
    turn_s = -1 / yaw_rate(math.tan(math.radians(roll_deg)), speed_mps, gain)
    if reserve:
        roll_deg = min(roll_deg, math.degrees(math.atan(sure_share * steepest)))
    learnt = {"turn_gain": gain, "roll_lag_s": lag_s}
    limits = {"max_roll_deg": roll_deg, "max_roll_rate_dps": rate_dps}
    gust_m = 2.5 * wind.gust_sigma_mps * min(wind.gust_time_s, 2.0)
    stray_m = max(math.hypot(gust_m, 0.25 * speed_mps * lag_s), model.tracking_error_m)
    rate = abs(yaw_rate(steepest, speed_mps, gain))
    airframe = stated.model_copy(update=learnt | limits)
    return Envelope(
        uav, airframe, model.wind_mps, turn_s, least_m + stray_m, rate, sure_share * rate
    )
