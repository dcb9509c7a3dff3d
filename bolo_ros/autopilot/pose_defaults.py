"""The pose errors that are assumed of a real vehicle, where nobody has stated them."""

from typing import Literal, TypeAlias

from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario, Uav

#: Whose default errors apply: nobody's, or those of a vehicle with GPS or without.
PoseDefaults: TypeAlias = Literal["none", "gps", "dead_reckoning"]

#: A hobby autopilot with a magnetic compass and a barometer, and a camera aligned by eye. The
#: angles are well above what ArduPlane's simulator shows, since its sensors are nearly ideal.
REAL_VEHICLE = {
    "heading_sigma_mrad": 3.0,
    "compass_sigma_mrad": 17.0,
    "attitude_sigma_mrad": 8.0,
    "mount_sigma_mrad": 10.0,
    "height_sigma_m": 2.0,
    "delay_sigma_s": 0.02,
    "velocity_sigma_mps": 1.5,
    # An unknown wind does not leave a straight line of errors: the rate varies with the heading.
    "drift_m2ps": 2.0,
}
_WITHOUT_GPS = ("velocity_sigma_mps", "drift_m2ps")
#: Stands for the error of a GPS position, which lasts for as long as a pass.
_GPS_OFFSET_M = 1.0


def real_vehicle_filter(scenario: Scenario, uav: Uav, tells_gps_loss: bool) -> FilterSettings:
    """Return the scenario's filter, with a default for each error that would be taken as 0.

    A key under `filter` always holds, so a 0 there declares a pose exact. A vehicle that cannot
    tell when it loses GPS is taken to dead-reckon from the start, by its compass.
    """
    stated, navigation = scenario.filter, scenario.navigation_of(uav)
    sizes, given = dict(REAL_VEHICLE), stated.model_fields_set
    if not (stated.starts_with_gps if "starts_with_gps" in given else tells_gps_loss):
        sizes["heading_sigma_mrad"] = sizes["compass_sigma_mrad"]
    defaults: dict[str, float | bool] = {
        key: value
        for key, value in sizes.items()
        if getattr(stated, key) is None and not getattr(navigation, key)
    }
    for key, value in ("offset_sigma_m", _GPS_OFFSET_M), ("starts_with_gps", tells_gps_loss):
        if key not in given:
            defaults[key] = value
    return stated.model_copy(update=defaults)


def with_default_errors(scenario: Scenario, defaults: PoseDefaults) -> Scenario:
    """Return the scenario to plan with: each UAV's `navigation` holds what its filter assumes.

    A vehicle that starts with GPS is planned for as if it kept it.
    """
    if defaults == "none":
        return scenario
    uavs, has_gps = [], defaults == "gps"
    stated = scenario.changed("filter", starts_with_gps=has_gps)
    for uav in scenario.uavs:
        assumed = real_vehicle_filter(stated, uav, has_gps)
        navigation = scenario.navigation_of(uav)
        sizes = {
            key: getattr(navigation, key) or getattr(assumed, key)
            for key in REAL_VEHICLE
            if not (has_gps and key in _WITHOUT_GPS)
        }
        uavs.append(uav.model_copy(update={"navigation": navigation.model_copy(update=sizes)}))
    return scenario.model_copy(update={"uavs": tuple(uavs)})
