"""Turns a kind of run into a description for `ros2 launch`."""

import atexit
import json
import shlex
import shutil
import sys
from contextlib import ExitStack
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from bolo_ros.bringup.arguments import Arguments, Prepared
from bolo_ros.bringup.deployment import Process
from bolo_ros.model.errors import InputError
from launch import LaunchDescription

PACKAGE = "bolo_ros"


def describe(kind: type[Arguments]) -> LaunchDescription:
    """Return a launch argument for each field of a run, and an action that starts its nodes."""
    arguments = [
        DeclareLaunchArgument(name, default_value=_text(field), description=field.description)
        for name, field in kind.model_fields.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_start, args=[kind])])


def _text(field: Any) -> str:
    if field.is_required() or field.default is None:
        return ""
    return field.default if isinstance(field.default, str) else json.dumps(field.default)


def _start(context: Any, kind: type[Arguments]) -> list[Any]:
    cleanup = ExitStack()
    atexit.register(cleanup.close)
    try:
        run = kind.parse({name: context.launch_configurations[name] for name in kind.model_fields})
        if getattr(run, "rviz", False) and not shutil.which("rviz2"):
            raise InputError("rviz: rviz2 is not installed")
        prepared = run.prepare(cleanup)
    except InputError as error:
        print(f"bolo: {error}", file=sys.stderr)
        sys.exit(2)
    actions = [_node(process, prepared, run.log_level) for process in prepared.processes]
    if domain := prepared.environment.get("ROS_DOMAIN_ID"):
        actions.append(LogInfo(msg=f"To watch this run: export ROS_DOMAIN_ID={domain}"))
    if getattr(run, "rviz", False):
        view = ["-d", f"{get_package_share_directory(PACKAGE)}/config/mission.rviz"]
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=view,
                additional_env=prepared.environment,
            )
        )
    return actions


def _node(process: Process, prepared: Prepared, log_level: str, restarts: int = 0) -> Node:
    def after_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        sequel = process.after_exit(event.returncode, restarts)
        if sequel == "fail":
            # An exception is the one way to give `ros2 launch` an exit status of 1.
            raise RuntimeError(process.describe_exit(event.returncode))
        if sequel == "restart":
            return [_node(process, prepared, log_level, restarts + 1)]
        return [Shutdown(reason=f"the results are in {prepared.output}")]

    return Node(
        package=PACKAGE,
        executable=process.executable,
        exec_name=process.name,
        prefix=[shlex.quote(sys.executable)],
        arguments=process.arguments(log_level),
        additional_env=prepared.environment,
        output="screen",
        on_exit=after_exit,
    )
