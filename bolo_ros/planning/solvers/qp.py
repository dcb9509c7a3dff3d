"""Dense quadratic programs, by CasADi's DAQP, and the threads of the linear algebra."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import casadi
import numpy as np
from threadpoolctl import ThreadpoolController

from bolo_ros.model.arrays import Array
from bolo_ros.planning.stage import Call

UNBOUNDED = 1e20

_limits: list[Any] = []
_limits_lock = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on these small matrices more only contend, or change a sum.

    The limit is the whole process's, so among concurrent plans the last to end lifts it.
    """
    with _limits_lock:
        _limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limits_lock:
            _limits.pop().restore_original_limits()


def solve_quadratic(
    hessian: Array, gradient: Array, rows: Array, limits: Array, bounds: Array
) -> tuple[Array, Array] | None:
    """Minimize d'Hd / 2 + g'd with `rows` d within `limits` and d within `bounds`.

    Returns d and the rows' multipliers, or None if the solver fails.
    """
    size, count = len(gradient), 16 * (len(rows) // 16 + 1)
    matrix, sides = np.zeros((size, count)), np.outer([-UNBOUNDED, UNBOUNDED], np.ones(count))
    matrix[:, : len(rows)], sides[:, : len(rows)] = rows.T, limits
    step, cost, multipliers = np.zeros(size), np.zeros(1), np.zeros(count)
    inputs = [np.ascontiguousarray(each) for each in (hessian, gradient, matrix, *sides, *bounds)]
    solver = _solver(size, count, threading.get_ident())
    try:
        solver(inputs, [step, cost, multipliers])
    except RuntimeError:  # CasADi refuses a model that is not finite
        return None
    if not (solver.buffer.stats()["success"] and np.isfinite(step).all()):
        return None
    return np.clip(step, *bounds), multipliers[: len(rows)]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@lru_cache(256)
def _solver(size: int, rows: int, thread: int) -> Call:
    shapes = {"h": casadi.Sparsity.dense(size, size), "a": casadi.Sparsity.dense(rows, size)}
    return Call(casadi.conic("step", "daqp", shapes, {"error_on_fail": False}))
