"""Run one UAV's nodes, on our simulated vehicle or on another."""

from bolo_ros.nodes.launching import describe
from bolo_ros.nodes.runs import UavRun
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(UavRun)
