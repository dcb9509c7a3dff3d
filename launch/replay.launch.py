"""Play a bag into the estimator and fusion nodes, and write their estimate."""

from bolo_ros.bringup.arguments import ReplayArguments
from bolo_ros.bringup.launch_description import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(ReplayArguments)
