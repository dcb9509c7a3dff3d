"""One UAV's error model, with every unset value filled in."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose_errors import (
    KEYS,
    Heading,
    PoseError,
    Velocity,
    VelocityByOutage,
    pose_errors,
)
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.navigation import Navigation

#: Even a camera that is said to have no outliers is not trusted further than this.
_LEAST_OUTLIER_SHARE = 1e-3
#: What is assumed of the camera behind a log, which describes none.
_LOG_OUTLIER_SHARE, LOG_FRAME_RAD = 0.05, (1.0, 1.0)


class Noise(NamedTuple):
    """The errors of a bearing, and of the pose that it is taken from.

    An outlier is spread evenly over the frame. It explains a bearing as well as noise does when
    the bearing's chi-square is `azimuth_cost`, plus `elevation_cost` if it has an elevation.
    `outlier_odds` is the part of that which outliers owe to being rare.
    """

    azimuth_sigma_rad: float
    elevation_sigma_rad: float
    azimuth_cost: float = math.inf
    elevation_cost: float = 0.0
    outlier_odds: float = 0.0
    correlation_time_s: float = 0.0
    variance_factor: float = 1.0
    offset_sigma_m: float = 0.0
    #: The errors that are known, and so are simply removed.
    bias_rad: tuple[float, ...] = (0.0, 0.0, 0.0)
    delay_s: float = 0.0
    height_offset_m: float = 0.0
    #: The error that only fusion can estimate, and those that the UAV estimates itself.
    heading_sigma_rad: float = 0.0
    errors: tuple[PoseError, ...] = ()


@lru_cache(maxsize=256)
def noise_of_uav(settings: FilterSettings, camera: Camera, navigation: Navigation) -> Noise:
    """Return the error model of a scenario's UAV."""
    half_width, half_height = camera.half_fov_rad
    frame_rad = 2 * half_width, 2 * half_height
    return _noise(settings, camera.sigma_mrad, camera.outlier_share, frame_rad, navigation)


def noise_of_log(settings: FilterSettings) -> Noise:
    """Return the error model of a real camera of which only the settings tell."""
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
    bias_rad = tuple(1e-3 * angle for angle in settings.bias_mrad)
    known = Noise(azimuth, elevation)._replace(
        bias_rad=bias_rad, delay_s=settings.delay_s, height_offset_m=settings.height_offset_m
    )
    if settings.kind == "ekf":
        return known
    share = _either(settings.outlier_share, outlier_share)
    names = [key.name for key in KEYS]
    errors = pose_errors({k: _either(getattr(settings, k), getattr(navigation, k)) for k in names})
    if settings.starts_with_gps:
        errors = tuple(VelocityByOutage(e.sigma) if type(e) is Velocity else e for e in errors)
    azimuth_cost, elevation_cost = outlier_costs(share, frame_rad, azimuth, elevation)
    return known._replace(
        azimuth_cost=azimuth_cost,
        elevation_cost=elevation_cost,
        outlier_odds=_odds(share),
        correlation_time_s=settings.correlation_time_s,
        variance_factor=settings.variance_factor,
        offset_sigma_m=settings.offset_sigma_m,
        heading_sigma_rad=sum(error.sigma for error in errors if isinstance(error, Heading)),
        errors=tuple(error for error in errors if not isinstance(error, Heading)),
    )


def outlier_costs(
    share: float, frame_rad: tuple[float, float], azimuth_rad: float, elevation_rad: float
) -> tuple[float, float]:
    """Return the azimuth's and the elevation's cost, given their sigmas."""
    # The floors keep most inliers when the frame is only a few sigmas wide.
    return (
        max(_odds(share) + _sharpness(frame_rad[0], azimuth_rad), 6.0),
        max(_sharpness(frame_rad[1], elevation_rad), 3.0),
    )


def inlier_probability(squares: Array, costs: Array) -> Array:
    """Return the probability that bearings with these chi-squares are not outliers."""
    return 1 / (1 + np.exp(np.minimum((squares - costs) / 2, 200.0)))


def _odds(share: float) -> float:
    """Return twice the log of the odds against an outlier."""
    share = min(max(share, _LEAST_OUTLIER_SHARE), 0.9)
    return 2 * math.log((1 - share) / share)


def _sharpness(width_rad: float, sigma_rad: float) -> float:
    """Return twice the log of the ratio of the noise's peak density to an outlier's."""
    return 2 * math.log(width_rad / (math.sqrt(2 * math.pi) * sigma_rad))


def _either(setting: float | None, default: float) -> float:
    return default if setting is None else setting
