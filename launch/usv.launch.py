"""Run the USV's nodes until fusion ends, and write the mission's files."""

from bolo_ros.bringup.arguments import UsvArguments
from bolo_ros.bringup.launch_description import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(UsvArguments)
