"""Fly a whole simulated mission, and write its files."""

from bolo_ros.bringup.arguments import MissionArguments
from bolo_ros.bringup.launch_description import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(MissionArguments)
