"""The CasADi functions of the nonlinear program, called on NumPy arrays without copies.

None depends on a scenario's numbers, only on a size that is rounded up, so all are built once.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import casadi
import numpy as np
from threadpoolctl import ThreadpoolController

from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import bearing, information
from bolo_ros.model.frames import camera_axes
from bolo_ros.planning.objective import forget, trace_of_inverse

# The model's equations call NumPy on symbols, which works the same in each of CasADi's NumPy modes.
warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)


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


def sight(poses: Array, slopes: bool) -> Array:
    """Return azimuth, elevation and the information at unit noise, for each row of `poses`.

    A row holds the camera's x and y from the point, yaw, roll, pan, tilt and height. The result is
    (rows, 5), or with `slopes` their derivatives (rows, 6, 5) with respect to all but the height.
    """
    count = len(poses)
    padded = np.ones((_round_up(count, 16), 7))
    padded[:count] = poses
    result = np.empty((len(padded), 6, 5) if slopes else (len(padded), 5))
    _call(_sight_map(len(padded), slopes), [padded], [result])
    return result[:count]


def wander(prior: Array, shared: Array, gains: Array, growth_m2: Array) -> tuple[Array, ...]:
    """Return the traces at the end, and their derivatives in each gain and in the last growth.

    `gains` is (points, frames, 3). `growth_m2` (points, frames + 1) is the variance that each
    point gains before each frame and after the last.
    """
    points, frames, _ = gains.shape
    steps = np.zeros((points, _round_up(frames + 1, 16), 4))
    steps[:, :frames, :3], steps[:, : frames + 1, 3] = gains, growth_m2
    traces, slopes = np.empty(points), np.empty_like(steps)
    _call(_wander_map(steps.shape[1], points), [prior.T, shared.T, steps], [traces, slopes])
    return traces, slopes[:, :frames, :3], slopes[:, frames, 3]


def solve_quadratic(
    hessian: Array, gradient: Array, rows: Array, limits: Array, bounds: Array
) -> tuple[Array, Array] | None:
    """Minimize d'Hd / 2 + g'd with `rows` d within `limits` and d within `bounds`.

    Returns d and the rows' multipliers, or None if the solver (DAQP) fails.
    """
    size, count = len(gradient), _round_up(len(rows), 16)
    matrix, sides = np.zeros((size, count)), np.outer([-1e20, 1e20], np.ones(count))
    matrix[:, : len(rows)], sides[:, : len(rows)] = rows.T, limits
    step, cost, multipliers = np.zeros(size), np.zeros(1), np.zeros(count)
    solver = _quadratic_solver(size, count)
    try:
        call = _call(
            solver, [hessian, gradient, matrix, *sides, *bounds], [step, cost, multipliers]
        )
    except RuntimeError:  # CasADi refuses a model that is not finite
        return None
    if not (call.stats()["success"] and np.isfinite(step).all()):
        return None
    return np.clip(step, *bounds), multipliers[: len(rows)]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _round_up(count: int, unit: int) -> int:
    return unit * max(1, -(-count // unit))


def _call(function: casadi.Function, inputs: list[Array], outputs: list[Array]) -> Any:
    buffer: Any
    buffer, evaluate = function.buffer()
    inputs = [np.ascontiguousarray(array, float) for array in inputs]
    for index, array in enumerate(inputs):
        buffer.set_arg(index, array.data)
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)
    evaluate()
    return buffer


@cache
def _sight_function(slopes: bool) -> casadi.Function:
    pose = casadi.SX.sym("pose", 7)
    x, y, yaw, roll, pan, tilt, height = casadi.vertsplit(pose)
    axes, offset = camera_axes(yaw, roll, pan, tilt), (-x, -y, -height)
    values = casadi.vertcat(*bearing(axes, offset), *information(axes, offset, 1.0))
    result = casadi.densify(casadi.jacobian(values, pose[:6])) if slopes else values
    return casadi.Function("sight", [pose], [casadi.cse(result)])


@lru_cache(256)
def _sight_map(count: int, slopes: bool) -> casadi.Function:
    return _sight_function(slopes).map(count)


@lru_cache(64)
def _wander_map(frames: int, points: int) -> casadi.Function:
    prior, shared = casadi.SX.sym("prior", 3), casadi.SX.sym("shared", 3)
    step, steps = casadi.SX.sym("step", 4), casadi.SX.sym("steps", 4, frames)
    after = casadi.vertcat(*forget(prior, step[3])) + step[:3]
    known = casadi.Function("update", [prior, step], [after]).fold(frames)(prior, steps)
    trace = trace_of_inverse(known + shared)
    slopes = casadi.densify(casadi.gradient(trace, steps))
    return casadi.Function("wander", [prior, shared, steps], [trace, slopes]).map(points)


@lru_cache(128)
def _quadratic_solver(size: int, rows: int) -> casadi.Function:
    shapes = {"h": casadi.Sparsity.dense(size, size), "a": casadi.Sparsity.dense(rows, size)}
    return casadi.conic("step", "daqp", shapes, {"error_on_fail": False})
