"""Starts a fleet's processes without `ros2 launch`, watches them, and leaves none behind."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bolo_ros.bringup.deployment import NodeProcess
from bolo_ros.model.errors import InputError

_POLL_S = 0.05
_GRACE_S = 15.0
_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PR_SET_PDEATHSIG = 1


class Ending(NamedTuple):
    """A run's exit status, and what went wrong if anything did."""

    status: int
    cause: str = ""


def executables_folder() -> Path:
    """Return the installed lib/bolo_ros, of a pip environment or of a colcon workspace."""
    workspaces = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    for prefix in (*map(str, Path(__file__).parents), sys.prefix, *filter(None, workspaces)):
        if (folder := Path(prefix, "lib", "bolo_ros")).joinpath("group").is_file():
            return folder
    raise InputError("the nodes are not installed: install bolo_ros with pip or with colcon")


class Supervisor:
    """A context in which processes run. Leaving it interrupts them, and waits for their end."""

    def __init__(self, environment: Mapping[str, str], log_level: str = "warn") -> None:
        self._environment, self._log_level = {**os.environ, **environment}, log_level
        self._folder, self._libc = executables_folder(), ctypes.CDLL(None)
        self._restarts: Counter[str] = Counter()
        #: By process name.
        self.running: dict[str, tuple[NodeProcess, subprocess.Popen[bytes]]] = {}

    def start(self, process: NodeProcess) -> None:
        """Start a process. It is told to end if this one dies, and does not hear the terminal."""
        program = str(self._folder / process.executable)
        child = subprocess.Popen(
            [sys.executable, program, *process.arguments(self._log_level)],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=lambda: self._libc.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        )
        self.running[process.name] = process, child

    def poll(self) -> Ending | None:
        """Start again what has died and can resume. Return the run's ending, if it has come."""
        for name, (process, child) in list(self.running.items()):
            if (status := child.poll()) is None:
                continue
            action = process.after_exit(status, self._restarts[name])
            if action == "end":
                return Ending(0)
            if action == "fail":
                return Ending(2 if status == 2 else 1, process.describe_exit(status))
            print(f"bolo: {process.describe_exit(status)}; starting it again", file=sys.stderr)
            self._restarts[name] += 1
            self.start(process)
        return None

    def __enter__(self) -> "Supervisor":
        return self

    def __exit__(self, *_: object) -> None:
        children = [child for _, child in self.running.values()]
        for child in children:
            child.terminate()
        deadline_s = time.monotonic() + _GRACE_S
        for child in children:
            try:
                child.wait(max(deadline_s - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


def run(
    processes: Sequence[NodeProcess], environment: Mapping[str, str], log_level: str = "warn"
) -> Ending:
    """Run until the last node is done, a node fails, or a signal comes."""
    caught: list[int] = []
    former = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in _STOPPING}
    try:
        with Supervisor(environment, log_level) as supervisor:
            for process in processes:
                supervisor.start(process)
            while not caught:
                if ending := supervisor.poll():
                    return ending
                time.sleep(_POLL_S)
        return Ending(128 + caught[0], "interrupted")
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
