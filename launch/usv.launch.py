"""Run the USV's nodes until fusion ends, and write the mission's files."""

from bolo_ros.nodes.launching import describe
from bolo_ros.nodes.runs import UsvRun
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(UsvRun)
