"""How the JSBSim aircraft handles, found by flying it, so that plans ask for no more."""

import math
from functools import cache

import numpy as np

from bolo_ros.autopilot.aircraft import TICK_MS, Aircraft, Demand
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.extras import require
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.scenario import Scenario, Uav

_SMALL_ROLL_RAD = math.radians(5)
_TURN_MS = 8000
_GREATEST_SINK_M = 5.0
_GREATEST_SPEED_ERROR = 0.1
_ENVELOPE = (
    "near sea level it flies from 16 to 45 m/s, and needs 18 m/s to bank 35°, 20 for 45° and 25 "
    "for 60°"
)


def fit_scenario(scenario: Scenario, source: str = "scenario") -> Scenario:
    """Return the scenario with the roll lag and rate that the aircraft really has."""
    # The highest UAV of a kind comes last, and rolls slowest.
    uavs = sorted(scenario.uavs, key=lambda uav: uav.altitude_m)
    fitted = {uav.airframe: fit_uav(scenario, uav, source) for uav in uavs}
    return scenario.model_copy(update={"airframes": scenario.airframes | fitted})


def fit_uav(scenario: Scenario, uav: Uav, source: str = "scenario") -> Airframe:
    """Return a UAV's airframe as the aircraft flies it, or say why it cannot."""
    require("jsbsim", "jsbsim")
    require("pymavlink", "jsbsim")
    try:
        return _measure(scenario.airframe_of(uav), uav.altitude_m)
    except InputError as error:
        key = f"airframes.{uav.airframe}.speed_mps"
        raise InputError(f"{source}: {key}: {error}; {_ENVELOPE}") from None


@cache
def _measure(airframe: Airframe, altitude_m: float) -> Airframe:
    """Return the airframe with the aircraft's roll lag, and its roll rate if that is lower.

    The lag is the time to 63% of a small step, and the rate is the mean over the middle half of a
    reversal from full bank to full bank. Both are flown with no limit on the rate but the ailerons.
    """
    aircraft = Aircraft(airframe.model_copy(update={"max_roll_rate_dps": math.inf}), altitude_m)
    steepest = airframe.max_roll_rad
    small = min(_SMALL_ROLL_RAD, steepest)
    step, turn, reversal = (_fly(aircraft, roll) for roll in (small, steepest, -steepest))
    _, height_m, speed_mps = np.hstack([turn, reversal])
    slip = np.abs(speed_mps / airframe.speed_mps - 1).max()
    if not (altitude_m - height_m.min() < _GREATEST_SINK_M and slip < _GREATEST_SPEED_ERROR):
        raise InputError(
            f"JSBSim's J3Cub cannot hold {airframe.speed_mps:g} m/s and {altitude_m:g} m "
            f"at {airframe.max_roll_deg:g}° of bank"
        )
    lag_s = np.argmax(step[0] > -math.expm1(-1) * small) * TICK_MS / 1000
    rolling_s = max(np.sum(abs(reversal[0]) < steepest / 2), 1) * TICK_MS / 1000
    rate_dps = min(airframe.max_roll_rate_dps, airframe.max_roll_deg / rolling_s)
    measured = {"roll_lag_s": float(lag_s), "max_roll_rate_dps": round(float(rate_dps), 1)}
    return airframe.model_copy(update=measured)


def _fly(aircraft: Aircraft, roll_rad: float) -> Array:
    """Return the roll, height and airspeed at each tick of a turn."""
    rows = []
    for _ in range(_TURN_MS // TICK_MS):
        state = aircraft.state
        rows.append((state.angles_rad[0], -state.position_m[2], aircraft.airspeed_mps))
        aircraft.tick(Demand(roll_rad))
    return np.array(rows).T
