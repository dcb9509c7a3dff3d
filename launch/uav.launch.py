"""Run one UAV's nodes, on our simulated vehicle or on another."""

from bolo_ros.bringup.arguments import UavArguments
from bolo_ros.bringup.launch_description import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(UavArguments)
