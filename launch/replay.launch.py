"""Play a bag into the estimator and fusion nodes, and write their estimate."""

from bolo_ros.nodes.launching import describe
from bolo_ros.nodes.runs import ReplayRun
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Return the launch arguments, which `--show-args` lists, and the nodes."""
    return describe(ReplayRun)
