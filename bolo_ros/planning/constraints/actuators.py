"""The limits on roll (2), on the gimbal's travel, and on their rates (7), (8)."""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.problem import Problem

#: The share of a rate limit that is used. The rest covers writing tan(roll) as a polynomial.
_RATE_SHARE = 0.995


class ActuatorLimits(NamedTuple):
    """Each field holds roll, pan and tilt."""

    low_rad: Array
    high_rad: Array
    rates_radps: Array


def actuator_limits(problem: Problem) -> ActuatorLimits:
    """Return the limits. A fixed camera's travel is a single angle."""
    camera, airframe = problem.camera, problem.airframe
    bank = airframe.max_roll_rad
    low, high = np.array([(-bank, bank), camera.pan_range_rad, camera.tilt_range_rad]).T
    rates = np.array([airframe.max_roll_rate_radps, *[camera.slew_rate_radps] * 2])
    return ActuatorLimits(low, high, _RATE_SHARE * rates)


def start_angles(problem: Problem) -> Array:
    """Return roll, pan and tilt at the start, with the camera's within its travel."""
    start, (low, high, _) = problem.start, actuator_limits(problem)
    return np.array([start.roll_rad, *np.clip([start.pan_rad, start.tilt_rad], low[1:], high[1:])])
