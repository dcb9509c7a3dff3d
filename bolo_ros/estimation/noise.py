"""One UAV's error model, with every unset value filled in."""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.navigation import Navigation

#: Even a camera that is said to have no outliers is not trusted further than this.
_LEAST_OUTLIER_SHARE = 1e-4
#: What is assumed of the camera behind a log, which describes none.
_LOG_OUTLIER_SHARE, LOG_FRAME_RAD = 0.05, (1.0, 1.0)


class Noise(NamedTuple):
    """Floats for one filter, or arrays for many.

    An outlier is spread evenly over the frame. It explains a bearing as well as noise does when
    the bearing's chi-square is `azimuth_cost`, plus `elevation_cost` if it has an elevation.
    """

    azimuth_sigma_rad: Value
    elevation_sigma_rad: Value
    azimuth_cost: Value
    elevation_cost: Value
    correlation_time_s: Value
    variance_factor: Value
    bias_x_rad: Value
    bias_y_rad: Value
    bias_z_rad: Value
    mount_sigma_rad: Value
    offset_sigma_m: Value
    heading_sigma_rad: Value
    drift_m2ps: Value


def noise_of_uav(settings: FilterSettings, camera: Camera, navigation: Navigation) -> Noise:
    """Return the error model of a scenario's UAV."""
    half_width, half_height = camera.half_fov_rad
    frame_rad = 2 * half_width, 2 * half_height
    return _noise(settings, camera.sigma_mrad, camera.outlier_share, frame_rad, navigation)


def noise_of_log(settings: FilterSettings) -> Noise:
    """Return the error model of a real camera of which only the noise is known."""
    if settings.sigma_mrad is None:
        raise InputError("sigma_mrad: a bearing log does not state its noise, so it must be given")
    return _noise(settings, settings.sigma_mrad, _LOG_OUTLIER_SHARE, LOG_FRAME_RAD, Navigation())


def _noise(
    settings: FilterSettings,
    sigma_mrad: float,
    outlier_share: float,
    frame_rad: tuple[float, float],
    navigation: Navigation,
) -> Noise:
    azimuth = 1e-3 * _either(settings.sigma_mrad, sigma_mrad)
    elevation = 1e-3 * _either(settings.elevation_sigma_mrad, 1e3 * azimuth)
    if settings.kind == "ekf":
        return Noise(azimuth, elevation, math.inf, 0.0, 0.0, 1.0, *[0.0] * 7)
    share = _either(settings.outlier_share, outlier_share)
    bias_x, bias_y, bias_z = settings.bias_mrad
    return Noise(
        azimuth,
        elevation,
        *outlier_costs(share, frame_rad, azimuth, elevation),
        settings.correlation_time_s,
        settings.variance_factor,
        1e-3 * bias_x,
        1e-3 * bias_y,
        1e-3 * bias_z,
        1e-3 * _either(settings.mount_sigma_mrad, navigation.mount_sigma_mrad),
        settings.offset_sigma_m,
        1e-3 * _either(settings.heading_sigma_mrad, navigation.heading_sigma_mrad),
        _either(settings.drift_m2ps, navigation.drift_m2ps),
    )


def outlier_costs(
    share: float, frame_rad: tuple[float, float], azimuth_rad: float, elevation_rad: float
) -> tuple[float, float]:
    """Return the azimuth's and the elevation's cost, given their sigmas."""
    share = min(max(share, _LEAST_OUTLIER_SHARE), 0.9)
    odds = 2 * math.log((1 - share) / share)
    # The floors keep most inliers when the frame is only a few sigmas wide.
    return (
        max(odds + _sharpness(frame_rad[0], azimuth_rad), 6.0),
        max(_sharpness(frame_rad[1], elevation_rad), 3.0),
    )


def inlier_probability(squares: Array, costs: Array) -> Array:
    """Return the probability that bearings with these chi-squares are not outliers."""
    return 1 / (1 + np.exp(np.minimum((squares - costs) / 2, 200.0)))


def _sharpness(width_rad: float, sigma_rad: float) -> float:
    """Return twice the log of the ratio of the noise's peak density to an outlier's."""
    return 2 * math.log(width_rad / (math.sqrt(2 * math.pi) * sigma_rad))


def _either(setting: float | None, default: float) -> float:
    return default if setting is None else setting
