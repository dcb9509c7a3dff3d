"""Building ROS messages from the core's types. `interfaces.message_fields` reads them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

import bolo_ros.msg as msg
from bolo_ros.interfaces.message_fields import GIMBAL_JOINTS
from bolo_ros.model.pose import pose_of
from bolo_ros.model.trajectory import Trajectory

MAP = "map"
_PATH_RATE_HZ = 2.0


def time_message(t_s: float, start_ns: int = 0) -> Time:
    """Return the stamp of a mission time."""
    sec, nanosec = divmod(start_ns + round(float(t_s) * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def header(t_s: float, start_ns: int = 0, frame: str = MAP) -> Header:
    """Return the header of a mission time."""
    return Header(stamp=time_message(t_s, start_ns), frame_id=frame)


def set_pose(pose: Any, position_m: Iterable[float], quaternion: Iterable[float]) -> None:
    """Fill a geometry_msgs/Pose. The quaternion is x, y, z, w."""
    at, turn = pose.position, pose.orientation
    at.x, at.y, at.z = map(float, position_m)
    turn.x, turn.y, turn.z, turn.w = map(float, quaternion)


def odometry_message(uav: str) -> Odometry:
    """Return a UAV's odometry with its frames named, to be filled and sent again and again."""
    return Odometry(header=header(0.0), child_frame_id=f"{uav}/base_link")


def gimbal_message(stamp: Time, pan_rad: float, tilt_rad: float) -> JointState:
    """Return a gimbal's angles."""
    angles = [float(pan_rad), float(tilt_rad)]
    return JointState(header=Header(stamp=stamp), name=list(GIMBAL_JOINTS), position=angles)


def bearing_message(name: str, azimuth_rad: float, elevation_rad: float) -> msg.Bearing:
    """Return one bearing with both of its angles."""
    return msg.Bearing(
        object=name, azimuth_rad=float(azimuth_rad), elevation_rad=float(elevation_rad)
    )


def trajectory_message(trajectory: Trajectory) -> msg.Trajectory:
    """Return a trajectory's coefficients."""
    arrays = ("knots_s", "tan_roll", "pan_rad", "tilt_rad", "start_m", "wind_mps")
    return msg.Trajectory(
        uav=trajectory.uav,
        start_yaw_rad=float(trajectory.start_yaw_rad),
        speed_mps=float(trajectory.speed_mps),
        turn_gain=float(trajectory.turn_gain),
        **{name: np.asarray(getattr(trajectory, name), float).ravel().tolist() for name in arrays},
    )


def path_message(trajectory: Trajectory, start_ns: int) -> Path:
    """Return a trajectory's poses."""
    states = trajectory.sample_evenly(_PATH_RATE_HZ)
    path, poses = Path(header=header(0.0, start_ns)), pose_of(states)
    for t_s, position_m, quaternion in zip(states.t_s, *poses[:2], strict=True):
        path.poses.append(PoseStamped(header=header(t_s, start_ns)))
        set_pose(path.poses[-1].pose, position_m, quaternion)
    return path
