"""Fly a whole simulated mission, and write its files."""

from bolo_ros.nodes.launching import describe
from bolo_ros.nodes.runs import MissionRun
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(MissionRun)
