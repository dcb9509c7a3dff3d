"""Turns a run's arguments into a description for `ros2 launch`.

Launched by itself, a run owns the launch and gives it its exit status. Included in another launch
file, it keeps to the pushed namespace and the parent's domain, and ends only its own nodes.
"""

import atexit
import json
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.events.process import ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node

from bolo_ros.bringup import outcome
from bolo_ros.bringup.common_arguments import Arguments, Prepared
from bolo_ros.bringup.deployment import NodeProcess
from bolo_ros.bringup.inclusion import in_launch_words, not_for_us
from bolo_ros.model.errors import InputError
from launch import LaunchDescription

PACKAGE = "bolo_ros"


def describe(kind: type[Arguments]) -> LaunchDescription:
    """Return a launch argument for each field, and an action that starts the run's nodes."""
    arguments = [
        DeclareLaunchArgument(name, default_value=_text(field), description=field.description)
        for name, field in kind.model_fields.items()
    ]
    # The group keeps our defaults from becoming a parent's.
    return LaunchDescription(
        [GroupAction([*arguments, OpaqueFunction(function=_start, args=[kind])])]
    )


def _text(field: Any) -> str:
    if field.is_required() or field.default is None:
        return ""
    return field.default if isinstance(field.default, str) else json.dumps(field.default)


def _is_included(context: Any) -> bool:
    """`ros2 launch` starts from a description that holds nothing but the file that it was given."""
    known = context.get_locals_as_dict()
    root = getattr(known.get("event"), "launch_description", None)
    if root is None or len(root.entities) != 1:
        return True
    if not isinstance(only := root.entities[0], IncludeLaunchDescription):
        return not isinstance(only, GroupAction)
    launched = Path(only.launch_description_source.location)
    return launched.resolve() != Path(known["current_launch_file_path"]).resolve()


def _start(context: Any, kind: type[Arguments]) -> list[Any]:
    cleanup, included = ExitStack(), _is_included(context)
    atexit.register(cleanup.close)
    given = {name: context.launch_configurations[name] for name in kind.model_fields}
    pushed = context.launch_configurations.get("ros_namespace", "").strip("/")
    notes = []
    for name in not_for_us(given, pushed) if included else ():
        notes.append(f"{name}:={given.pop(name)} is taken to be for other nodes than {PACKAGE}'s")
    try:
        run, fleet = kind.parse(given).under(pushed)
        if getattr(run, "rviz", False) and not shutil.which("rviz2"):
            raise InputError("rviz: rviz2 is not installed")
        prepared = run.prepare(cleanup)
    except InputError as error:
        if included:
            raise RuntimeError(f"bolo: {in_launch_words(str(error))}") from None
        print(f"bolo: {in_launch_words(str(error))}", file=sys.stderr)
        sys.exit(2)
    # A simulation or a replay takes a domain of its own, because it publishes /clock.
    domain = prepared.environment.get("ROS_DOMAIN_ID")
    if domain and included:
        del prepared.environment["ROS_DOMAIN_ID"]
    elif domain:
        notes.append(f"To watch this run: export ROS_DOMAIN_ID={domain}")
    launched = _Launched(context, run, prepared, included)
    actions = [LogInfo(msg=note) for note in (*notes, *prepared.notes)]
    actions += [
        launched.start(process.under(fleet, bool(domain))) for process in prepared.processes
    ]
    if getattr(run, "rviz", False):
        actions.append(launched.rviz(fleet))
    return actions


class _Launched:
    """A run's processes, and what follows when one of them exits."""

    def __init__(self, context: Any, run: Arguments, prepared: Prepared, included: bool) -> None:
        self._run, self._prepared, self._included = run, prepared, included
        #: A parent's parameters and remappings, which are out of scope by the time of a restart.
        self._scope = dict(context.launch_configurations)
        self._actions: list[Node] = []
        self._ended = False

    def start(self, process: NodeProcess, restarts: int = 0) -> Node:
        """Return the action that starts a process."""
        # A parent's parameters come after a node's arguments, and these after the parent's.
        needs_clock = any(node.parameters.get("use_sim_time") for node in process.nodes)
        overruled = needs_clock and self._scope.get("global_params")
        return self._node(
            package=PACKAGE,
            executable=process.executable,
            exec_name=process.name,
            prefix=[shlex.join([*_holding_ctrl_c(), sys.executable])],
            arguments=process.arguments(self._run.log_level),
            parameters=[{"use_sim_time": True}] if overruled else None,
            output="screen",
            on_exit=partial(self._after_exit, process, restarts),
        )

    def rviz(self, fleet: str) -> Node:
        """Return the action that opens RViz on the run's markers."""
        view = ["-d", f"{get_package_share_directory(PACKAGE)}/config/mission.rviz"]
        markers = [("/markers", f"/{fleet}/markers")] if fleet else None
        return self._node(package="rviz2", executable="rviz2", arguments=view, remappings=markers)

    def _node(self, **options: Any) -> Node:
        self._actions.append(Node(additional_env=self._prepared.environment, **options))
        return self._actions[-1]

    def _after_exit(
        self, process: NodeProcess, restarts: int, event: Any, context: Any
    ) -> list[Any]:
        if context.is_shutdown or self._ended:
            return []
        action = process.after_exit(event.returncode, restarts)
        if action == "restart":
            rescope = OpaqueFunction(
                function=lambda it: it.launch_configurations.update(self._scope)
            )
            return [GroupAction([rescope, self.start(process, restarts + 1)])]
        self._ended, folder, log = True, self._prepared.output, get_logger(PACKAGE)
        failure = process.describe_exit(event.returncode) if action == "fail" else ""
        summary = outcome.read_summary(folder) if folder else {}
        for objection in outcome.objections(summary):
            log.warning(objection)
        failure = outcome.failure_of(summary, failure)
        if getattr(self._run, "strict", False) and (
            objections := outcome.objections(summary, True)
        ):
            failure = failure or f"strict:=true, and {objections[0]}"
        if failure and not self._included:
            # An exception is the one way to give `ros2 launch` an exit status of 1.
            raise RuntimeError(failure)
        if not self._included:
            return [Shutdown(reason=f"the results are in {folder}")]
        if failure:
            log.error(f"the run has failed: {failure}")
        else:
            log.info(f"the results are in {folder}")
        return [EmitEvent(event=ShutdownProcess(process_matcher=self._actions.__contains__))]


@cache
def _holding_ctrl_c() -> list[str]:
    """Return a prefix under which Ctrl-C waits until a node can take it, where `env` has one.

    Python would answer it with a traceback while it starts.
    """
    prefix = ["env", "--block-signal=INT"]
    known = (
        shutil.which("env")
        and not subprocess.run([*prefix, "true"], capture_output=True).returncode
    )
    return prefix if known else []
