"""Locate objects from any robot's odometry and bearings or pixels, with no mission."""

from bolo_ros.bringup.launch_description import describe
from bolo_ros.bringup.localize import LocalizeArguments
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(LocalizeArguments)
