"""Reading ROS messages by their fields alone, so that rclpy's and a bag's are read alike.

Mission time is a stamp minus the stamp of /mission, which is `start_ns` here.
"""

import math
from typing import Any

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.intake.pairing import Pairing
from bolo_ros.model.trajectory import Trajectory

GIMBAL_JOINTS = ("pan", "tilt")


def stamp_ns(stamp: Any) -> int:
    """Return a builtin_interfaces/Time in nanoseconds."""
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def mission_time_s(stamp: Any, start_ns: int) -> float:
    """Return the mission time of a stamp."""
    return (stamp_ns(stamp) - start_ns) / 1e9


def body_pose(odometry: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the position, and the quaternion x, y, z, w, in a nav_msgs/Odometry."""
    at, turn = odometry.pose.pose.position, odometry.pose.pose.orientation
    return (at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w)


def gimbal_angles(joints: Any) -> tuple[float, float]:
    """Return pan and tilt in a sensor_msgs/JointState, or NaN for a joint that is not there."""
    angles = dict(zip(joints.name, joints.position, strict=False))
    pan, tilt = (float(angles.get(name, math.nan)) for name in GIMBAL_JOINTS)
    return pan, tilt


def has_pose(odometry: Any) -> bool:
    """Tell whether a nav_msgs/Odometry holds a finite position and a quaternion of some length."""
    position_m, quaternion = body_pose(odometry)
    return math.isfinite(sum(position_m)) and 1e-6 < math.hypot(*quaternion) < math.inf


def has_angles(joints: Any) -> bool:
    """Tell whether a sensor_msgs/JointState holds a finite pan and tilt."""
    return math.isfinite(sum(gimbal_angles(joints)))


def add_odometry(intake: Pairing, odometry: Any, start_ns: int) -> list[float]:
    """Give an intake a nav_msgs/Odometry, and return the times of the frames let through."""
    return intake.add_pose(mission_time_s(odometry.header.stamp, start_ns), *body_pose(odometry))


def add_bearings(intake: Pairing, frame: Any, start_ns: int) -> list[float]:
    """Give an intake a bolo_ros/Bearings, and return the times of the frames let through."""
    stamp, bearings = frame.header.stamp, frame.bearings
    return intake.add_frame(
        mission_time_s(stamp, start_ns) if stamp_ns(stamp) else 0.0,
        [bearing.object for bearing in bearings],
        # To the filter a NaN elevation means azimuth only, so a broken one must spoil the azimuth.
        [
            math.nan if math.isnan(b.elevation_rad) and not b.azimuth_only else b.azimuth_rad
            for b in bearings
        ],
        [math.nan if b.azimuth_only else b.elevation_rad for b in bearings],
    )


def estimate_of(vessels: Any) -> Estimate:
    """Return the contents of a list of bolo_ros/Vessel."""
    estimate = Estimate.of_still(
        tuple(vessel.name for vessel in vessels),
        np.reshape([vessel.position_m for vessel in vessels], (-1, 2)),
        np.reshape([vessel.covariance_m2 for vessel in vessels], (-1, 2, 2)),
        np.array([vessel.sightings for vessel in vessels], np.intp),
    )
    # Not every bag's definition of the message has a velocity.
    for i, vessel in enumerate(vessels):
        if hasattr(vessel, "velocity_mps"):
            estimate.velocities_mps[i] = vessel.velocity_mps
            estimate.velocity_covariances_m2ps2[i].flat = vessel.velocity_covariance_m2ps2
    return estimate


def trajectory_of(message: Any) -> Trajectory:
    """Return the contents of a bolo_ros/Trajectory."""
    pieces = len(message.knots_s) - 1
    x_m, y_m, z_m = map(float, message.start_m)
    east_mps, north_mps = map(float, message.wind_mps)
    return Trajectory(
        message.uav,
        np.array(message.knots_s),
        np.array(message.tan_roll).reshape(pieces, -1),
        np.array(message.pan_rad).reshape(pieces, -1),
        np.array(message.tilt_rad).reshape(pieces, -1),
        (x_m, y_m, z_m),
        message.start_yaw_rad,
        message.speed_mps,
        (east_mps, north_mps),
        getattr(message, "turn_gain", 1.0) or 1.0,  # Older bags have no such field.
    )
