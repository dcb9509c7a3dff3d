"""How ArduPlane's simulator is set up for one UAV of a scenario. Its loops stay as they are."""

import cmath
import math
import os
import shutil
from pathlib import Path

import numpy as np

from bolo_ros.autopilot.port import dialect
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.scenario import Scenario, Uav

#: The stock plane's own limits are 10 and 30 m/s, and it cannot turn at the first.
_SPEEDS_MPS = 15.0, 30.0
_STEEPEST_DEG = 65.0
_LOWEST_M = 20.0
#: How the stock plane turns and rolls, as measured at 25 m/s. It slips, and so turns slowly.
_HANDLING = {"turn_gain": 0.73, "roll_lag_s": 0.36}
#: A circle that it can hold in wind is wider than its tightest.
_LOITER_TURN_RADII = 1.5
#: The plane flies its circle wide, and settles onto it slowly: it stays within this many radii.
LOITER_REACH = 1.5


def find_simulator(binary: Path | None) -> Path:
    """Return the whole path of the user's simulator, or say what is wrong with it."""
    if binary is None:
        raise InputError(
            "autopilot: the backend arduplane needs your own build of ArduPlane's simulator, "
            "such as ardupilot/build/sitl/bin/arduplane"
        )
    path = binary.expanduser()
    path = path if path.exists() else Path(shutil.which(binary) or path)
    if not path.is_file():
        raise InputError(f"autopilot: {binary}: {'not a' if path.exists() else 'no such'} file")
    if not os.access(path, os.X_OK):
        raise InputError(f"autopilot: {binary}: not executable")
    dialect()
    return path.absolute()


def fit_stock_plane(scenario: Scenario, source: str) -> Scenario:
    """Return the scenario with the stock plane's turn gain and roll lag, where it states none.

    Refuse a speed, a bank or a height that the plane does not fly.
    """
    (slowest, fastest), plane = _SPEEDS_MPS, "ArduPlane's stock plane"
    for index, uav in enumerate(scenario.uavs):
        airframe, key = scenario.airframe_of(uav), f"{source}: airframes.{uav.airframe}"
        if not slowest <= airframe.speed_mps <= fastest:
            raise InputError(f"{key}.speed_mps: {plane} flies at {slowest:g} to {fastest:g} m/s")
        if airframe.max_roll_deg > _STEEPEST_DEG:
            raise InputError(f"{key}.max_roll_deg: {plane} banks at most {_STEEPEST_DEG:g}°")
        if uav.altitude_m < _LOWEST_M:
            key = f"{source}: uavs[{index}].altitude_m"
            raise InputError(f"{key}: {plane} needs at least {_LOWEST_M:g} m")
    airframes = {
        name: airframe.model_copy(update=_HANDLING | airframe.model_dump(exclude_defaults=True))
        for name, airframe in scenario.airframes.items()
    }
    return scenario.model_copy(update={"airframes": airframes})


def loiter_radius_m(scenario: Scenario, uav: Uav) -> float:
    """Return the radius of the circle in which a UAV waits for mission time 0."""
    return _LOITER_TURN_RADII * scenario.airframe_of(uav).turn_radius_m


def home_of(scenario: Scenario, uav: Uav) -> tuple[float, float, float]:
    """Return where a UAV takes off, which is its local origin and the centre of its loiter.

    It is the point nearest to the UAV's start at which that circle is inside the area and clear of
    every zone, with the targets three sigmas from their cues. Failing that, it is the clearest.
    """
    axes_m = zip(scenario.boundary.extent_m, uav.position_m, strict=True)
    x_m, y_m = np.meshgrid(*(np.append(np.linspace(*ends, 200), start) for ends, start in axes_m))
    sigmas_m = {target.name: target.sigma_m for target in scenario.targets}
    clear_m = scenario.boundary.clearance(x_m, y_m)
    for zone in scenario.keep_outs:
        clear_m = np.minimum(clear_m, zone.clearance(x_m, y_m) - 3 * sigmas_m.get(zone.name, 0))
    needed_m = min(LOITER_REACH * loiter_radius_m(scenario, uav), clear_m.max())
    away_m = np.hypot(x_m - uav.position_m[0], y_m - uav.position_m[1])
    best = np.argmin(np.where(clear_m >= needed_m, away_m, np.inf))
    return float(x_m.flat[best]), float(y_m.flat[best]), 0.0


def wind_parameters(wind_mps: complex) -> dict[str, float]:
    """Return the parameters of a wind towards east + i north. ArduPilot names where it is from."""
    from_deg = (270 - math.degrees(cmath.phase(wind_mps))) % 360
    return {"SIM_WIND_DIR": from_deg, "SIM_WIND_SPD": abs(wind_mps)}


def parameters(scenario: Scenario, uav: Uav) -> dict[str, float]:
    """Return the parameters that differ from those of the stock plane."""
    airframe = scenario.airframe_of(uav)
    # ArduPlane holds the equivalent airspeed. This is its ratio to the true one, in standard air.
    thinning = (1 - 2.25577e-5 * min(uav.altitude_m, 11000)) ** 2.128
    return {
        "AIRSPEED_CRUISE": airframe.speed_mps * thinning,
        "ROLL_LIMIT_DEG": airframe.max_roll_deg,
        "WP_LOITER_RAD": round(loiter_radius_m(scenario, uav)),
        "TKOFF_ALT": uav.altitude_m,
        "TKOFF_DIST": 100,
        **wind_parameters(complex(*scenario.wind.velocity_mps)),
        "SIM_WIND_T_ALT": _LOWEST_M,
        "SIM_WIND_TC": 0.5,
        # There is no radio control: 2 allows PPM alone.
        "RC_PROTOCOLS": 2,
        "THR_FAILSAFE": 0,
        # The sea is flat, and the bag is the log.
        "TERRAIN_ENABLE": 0,
        "SIM_TERRAIN": 0,
        "LOG_BACKEND_TYPE": 0,
        "SERIAL1_PROTOCOL": 2,
        "SERIAL1_BAUD": 921,
    }
