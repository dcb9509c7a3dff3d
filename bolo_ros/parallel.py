"""Pure functions mapped over this process and some helper processes.

The helpers are fresh interpreters, because a fork is unsafe beside DDS's threads and
multiprocessing's spawn would run the caller's script again. The caller works too, and a helper
takes tasks only once it has started, so starting them costs no time. They end with their pipes.
That is why this is not loky's pool, with which a plan for five UAVs took a fifth longer.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")

_HELPER = (
    "import sys; sys.path[:] = filter(None, sys.path); "
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "import pickle; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "import bolo_ros.planning.planner; from bolo_ros.parallel import serve; serve()"
)


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worth_starting() -> int:
    """Return how many processes a plan can keep busy here."""
    return min(usable_cores(), 6)


class Pool(Protocol):
    """Where calls run: `Workers` on this machine, or a `cluster.Cluster`."""

    def map(
        self,
        function: Callable[..., Result],
        arguments: Sequence[tuple[Any, ...]],
        between: Callable[[float], None] = ...,
    ) -> list[Result]:
        """Return the results in order. `between` is given the share done."""


def pool_of(workers: int | Pool | None, most: int) -> AbstractContextManager[Pool]:
    """Return the given pool, or so many processes (by default one a core) but at most `most`."""
    if workers is None or isinstance(workers, int):
        return Workers(min(workers or usable_cores(), most))
    return nullcontext(workers)


class Workers:
    """A context in which `map` uses `count` processes, this one included."""

    def __init__(self, count: int) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._helpers = [
            subprocess.Popen(
                [sys.executable, "-c", _HELPER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
            for _ in range(count - 1)
        ]
        self._threads = [
            threading.Thread(target=self._feed, args=(helper,), daemon=True)
            for helper in self._helpers
        ]
        for thread in self._threads:
            thread.start()

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        for helper in self._helpers:
            helper.kill()
            self._tasks.put(None)
        for helper, thread in zip(self._helpers, self._threads, strict=True):
            thread.join()
            helper.communicate()

    def map(
        self,
        function: Callable[..., Result],
        arguments: Sequence[tuple[Any, ...]],
        between: Callable[[float], None] = lambda _: None,
    ) -> list[Result]:
        """Return the results in order. `between` gets the share done after each call made here."""
        futures: list[Future[Result]] = [Future() for _ in arguments]
        for future, own in zip(futures, arguments, strict=True):
            self._tasks.put((future, function, own))
        try:
            for future, _, own in self._waiting():
                future.set_result(function(*own))
                between(sum(each.done() for each in futures) / len(futures))
        finally:
            list(self._waiting())  # after an error, the rest is dropped
        # What a helper failed at is done again here, where its error, if any, is raised as usual.
        return [
            function(*own) if future.exception() else future.result()
            for future, own in zip(futures, arguments, strict=True)
        ]

    def _waiting(self) -> Iterator[Any]:
        with suppress(queue.Empty):
            while True:
                yield self._tasks.get_nowait()

    def _feed(self, helper: "subprocess.Popen[bytes]") -> None:
        assert helper.stdin and helper.stdout
        task, message = None, sys.path
        try:
            while True:
                pickle.dump(message, helper.stdin)
                helper.stdin.flush()
                reply = pickle.load(helper.stdout)
                if task:
                    task[0].set_result(reply)
                if (task := self._tasks.get()) is None:
                    return
                message = task[1:]
        except Exception as error:
            if task:
                task[0].set_exception(error)
        finally:
            with suppress(OSError):
                helper.stdin.close()
            helper.stdin = None


def serve() -> None:
    """Be a helper: answer each call on standard input until it closes."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    reply = None
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            pickle.dump(reply, replies)
            replies.flush()
            function, arguments = pickle.load(sys.stdin.buffer)
            reply = function(*arguments)
    os._exit(0)
