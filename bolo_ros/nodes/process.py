"""The `main` of every node's executable, and of `group`, which runs several in one process."""

import gc
import json
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Any

from bolo_ros.model.errors import InputError

#: Python handles a signal only between callbacks, so the executor must wake at least this often.
_WAKE_S = 0.1
_BUSY = ("recorder", "estimator")


def create_node(executable: str, **options: Any) -> Any:
    """Return a new node: the class `NameNode` in the module `name_node`."""
    module = import_module(f"bolo_ros.nodes.{executable}_node")
    wanted = executable.replace("_", "") + "node"
    return next(value for name, value in vars(module).items() if name.lower() == wanted)(**options)


def main(executable: str) -> None:
    """Run until a signal or until a node is done. Exit 2 for bad input.

    `group` takes one argument before ROS's own: a JSON list of executables and their arguments.
    """
    # While modules are imported, which takes seconds on a busy machine, there is nothing to close.
    _on_signal(lambda _: os._exit(0))
    # The launch files hold Ctrl-C back until here.
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        members = _members(sys.argv[1:2]) if executable == "group" else [(executable, [])]
        for name, _ in members:
            import_module(f"bolo_ros.nodes.{name}_node")
        signals: list[int] = []
        _on_signal(signals.append)
        status = _spin(members, signals)
    except InputError as error:
        print(f"bolo: {error}", file=sys.stderr)
        status = 2
    # A second Ctrl-C, which launch passes on, would kill it once Python has dropped its handlers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Most of Python's own ending is a last search for garbage, which launch's 5 s cannot spare.
    gc.freeze()
    sys.exit(status)


def _on_signal(handler: Callable[[int], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: handler(caught))


def _members(arguments: Sequence[str]) -> list[tuple[str, list[str]]]:
    try:
        return [(name, list(own)) for name, own in json.loads(arguments[0])]
    except (IndexError, TypeError, ValueError):
        raise InputError('group: expected [["EXECUTABLE", ["--ros-args", ...]], ...]') from None


def _executor(busy: bool) -> Any:
    """Return the executor. The usual one lists every subscription and service at each wake-up.

    A process that has hundreds of them, or wakes for every frame, therefore takes the events
    executor, where rclpy has it.
    """
    from rclpy.executors import SingleThreadedExecutor

    if busy:
        with suppress(ImportError):
            from rclpy.experimental import EventsExecutor

            return EventsExecutor()
    return SingleThreadedExecutor()


def _spin(members: Sequence[tuple[str, list[str]]], signals: list[int]) -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(str(error)) from None
    with ExitStack() as cleanup:
        cleanup.callback(rclpy.shutdown)
        executor = _executor(len(members) > 1 or members[0][0] in _BUSY)
        nodes = []
        for name, arguments in members:
            if signals:
                return 0
            nodes.append(create_node(name, cli_args=arguments))
            cleanup.callback(nodes[-1].close)
        for node in nodes:
            executor.add_node(node)
        while not signals:
            executor.spin_once(_WAKE_S)
            for node in nodes:
                if node.exit_status is not None:
                    return int(node.exit_status)
    return 0
