"""Pure functions mapped over a Dask cluster, with the results that this machine would give.

Calls and results travel as pickled bytes, so Dask does not look into them and the scheduler needs
no bolo_ros. A worker takes a call only if its bolo_ros is the same code as the caller's.
"""

import hashlib
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from bolo_ros.model.errors import InputError
from bolo_ros.parallel import Result

_CONNECT_S = 10.0
#: A cluster that grows on demand has this long to start a worker.
_NO_WORKER_S = 60.0
_POLL_S = 0.2
#: Written by the ROS build, and used by nothing that runs on a cluster.
_GENERATED = ("msg", "srv", "action")
#: CasADi and the planner's compiled functions cannot be shared by a worker's threads.
_one_call_at_a_time = threading.Lock()


@contextmanager
def connect(address: str | None) -> Iterator["Cluster | None"]:
    """Yield the cluster whose scheduler is at this address, or None for no address."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise InputError("--dask: the address is empty; give one such as tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--dask: needs Dask, which is an optional extra: pip install 'bolo_ros[dask]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except OSError:
        cause = f"no Dask scheduler answered within {_CONNECT_S:g} s; check the host and the port"
        raise InputError(f"--dask {address}: {cause}") from None
    except (ValueError, TypeError, RuntimeError) as error:
        cause = f"is not the address of a Dask scheduler, such as tcp://HOST:8786 ({error})"
        raise InputError(f"--dask {address}: {cause}") from None
    try:
        cluster = Cluster(client, address)
        cluster.map(int, [()])  # A cluster that cannot work says so before any file is replaced.
        yield cluster
    finally:
        client.close()


class Cluster:
    """A `parallel.Pool` whose calls run on Dask's workers."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def map(
        self,
        function: Callable[..., Result],
        arguments: Sequence[tuple[Any, ...]],
        between: Callable[[float], None] = lambda _: None,
    ) -> list[Result]:
        """Return the results in order. `between` gets the share done, as calls end."""
        from distributed import KilledWorker

        def on_worker(digest: str, call: bytes) -> bytes:
            # A local function is sent as code, so it also runs where bolo_ros is missing.
            from bolo_ros.cluster import answer

            return answer(digest, call)

        calls = [pickle.dumps((function, own)) for own in arguments]
        try:
            futures = self._client.map(on_worker, [_digest()] * len(calls), calls, pure=False)
            self._wait(futures, between)
            return [pickle.loads(future.result()) for future in futures]
        except ImportError as error:
            cause = f"a worker cannot run this bolo_ros ({error}); install the same on every worker"
        except KilledWorker:
            cause = "its workers died, each at the same call; see their logs and memory limits"
        except (CancelledError, OSError):
            cause = "the scheduler went away, or cancelled the work"
        raise InputError(f"--dask {self._address}: {cause}")

    def _wait(self, futures: Sequence[Any], between: Callable[[float], None]) -> None:
        """Wait for every call. Raise the first error, or give up on a cluster with no worker."""
        pending, had_worker_at = list(futures), time.monotonic()
        while pending:
            time.sleep(_POLL_S)
            for future in pending:
                if future.status in ("error", "cancelled"):
                    future.result()
            pending = [future for future in pending if not future.done()]
            between(1 - len(pending) / len(futures))
            if self._client.nthreads():
                had_worker_at = time.monotonic()
            elif time.monotonic() - had_worker_at > _NO_WORKER_S:
                raise InputError(
                    f"--dask {self._address}: the cluster has had no worker for {_NO_WORKER_S:g} "
                    f"s; start some with `dask worker {self._address} --nthreads 1`"
                )


def answer(digest: str, call: bytes) -> bytes:
    """Make a call on a worker, for a caller whose code has this digest."""
    from threadpoolctl import threadpool_limits

    if digest != _digest():
        raise ImportError("its code differs from this machine's")
    with _one_call_at_a_time:
        function, arguments = pickle.loads(call)
        with threadpool_limits(1, "blas"):  # More threads may add a sum in another order.
            return pickle.dumps(function(*arguments))


@cache
def _digest() -> str:
    """Return a hash of the package's source, which a version number does not pin down."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(path.relative_to(package) for path in package.rglob("[!.]*.py")):
        if path.parts[0] not in _GENERATED:
            digest.update((package / path).read_bytes())
    return digest.hexdigest()
