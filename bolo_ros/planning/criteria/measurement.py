"""A frame's azimuth and elevation (21) and their Jacobian (29), on numbers or CasADi symbols."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Real, Vector
from bolo_ros.model.camera import bearing_gradients
from bolo_ros.model.frames import Axes, camera_axes, dot, mix
from bolo_ros.model.measurement import derivatives
from bolo_ros.model.pose_errors import CameraPose, PoseError
from bolo_ros.planning.problem import Problem


class Air(NamedTuple):
    """What turns a state into the camera's velocity and rate of turn."""

    speed_mps: Real
    turn_gain: Real
    wind_east_mps: Real
    wind_north_mps: Real

    @classmethod
    def of(cls, problem: Problem) -> "Air":
        """Return a problem's."""
        return cls(problem.airframe.speed_mps, problem.airframe.turn_gain, *problem.wind_mps)


def camera_pose(
    state: State[Real], axes: Axes, rates_radps: Sequence[Real], air: Air
) -> CameraPose:
    """Return the pose of a state whose position counts from where dead reckoning began."""
    forward, _, up = camera_axes(state.yaw_rad, state.roll_rad, 0.0, 0.0)
    roll_rate, pan_rate, tilt_rate = rates_radps
    x, y, z = mix(1.0, mix(roll_rate, forward, pan_rate, up), tilt_rate, axes[1])
    turning = x, y, z + yaw_rate(np.tan(state.roll_rad), air.speed_mps, air.turn_gain)
    velocity = *ground_velocity(state.yaw_rad, air.speed_mps, air[2:]), 0.0
    return CameraPose(state.t_s, (state.x_m, state.y_m, state.z_m), axes, velocity, turning)


def jacobian(
    state: State[Real],
    axes: Axes,
    rates_radps: Sequence[Real],
    air: Air,
    offset_m: Vector,
    errors: Sequence[PoseError],
    centred: bool,
) -> list[list[Real]]:
    """Return each angle's derivatives by the vessel's x and y, then by one sigma of each error.

    Azimuth changes faster than elevation by 1 / cos(elevation), so it tells more near the frame's
    upper and lower edge. A vessel that will be `centred` in flight is given no credit for that.
    """
    azimuth, elevation = bearing_gradients(axes, offset_m)
    if centred:
        cos_elevation = np.sqrt(dot(elevation, elevation) / dot(azimuth, azimuth))
        azimuth = mix(cos_elevation, azimuth, 0.0, elevation)
    pose = camera_pose(state, axes, rates_radps, air) if errors else CameraPose(state.t_s)
    rows = derivatives(pose, offset_m, errors, (azimuth, elevation))
    return [[by_x, by_y, *by_errors] for by_x, by_y, _, *by_errors in rows]
