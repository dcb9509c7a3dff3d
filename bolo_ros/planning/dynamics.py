"""The kinematics (1) along ramps of roll, by Gauss-Lobatto quadrature."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from bolo_ros.model.airframe import State, yaw_rate
from bolo_ros.model.arrays import Array, Real
from bolo_ros.planning.controls import Controls, lobatto_nodes
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage


def ramp(
    roll: Real, next_roll: Real, span_s: Real, speed_mps: Real, turn_gain: Real, nodes: int = 5
) -> tuple[Real, Real, Real]:
    """Return how far ahead and to the left a UAV gets through the air, and how far it turns."""
    shares, integrals = _quadrature(nodes)
    change, scale = next_roll - roll, yaw_rate(span_s, speed_mps, turn_gain)
    # NumPy vectorizes the sine and the cosine, and not the tangent.
    tangents = [np.sin(r) / np.cos(r) for r in (roll + share * change for share in shares)]
    yaws = [scale * _weighted(row, tangents) for row in integrals[1:]]
    (first, *weights), length_m = integrals[-1], speed_mps * span_s
    ahead = length_m * (first + _weighted(weights, [np.cos(yaw) for yaw in yaws]))
    return ahead, length_m * _weighted(weights, [np.sin(yaw) for yaw in yaws]), yaws[-1]


RAMP = Stage(ramp, inputs=5, variables=range(3))


def ramps(problem: Problem, times_s: Array, roll_rad: Array) -> Array:
    """Return the inputs of `RAMP` between consecutive times."""
    table = np.empty((len(times_s) - 1, 5))
    table[:, 0], table[:, 1], table[:, 2] = roll_rad[:-1], roll_rad[1:], np.diff(times_s)
    table[:, 3:] = problem.airframe.speed_mps, problem.airframe.turn_gain
    return table


def fly(problem: Problem, controls: Controls, times_s: Array) -> State:
    """Return the states, with positions from the problem's origin.

    The times ascend from the start, and include every knot among them.
    """
    start, (roll, pan, tilt) = problem.start, controls.at(times_s)
    ahead, left, turned = RAMP(ramps(problem, times_s, roll)).T
    yaw, position = np.empty(len(times_s)), np.empty(len(times_s), complex)
    yaw[0], yaw[1:] = start.yaw_rad, turned
    yaw = yaw.cumsum()
    position[0] = start.point - complex(*problem.origin_m)
    position[1:] = (ahead + 1j * left) * np.exp(1j * yaw[:-1])
    position = position.cumsum() + complex(*problem.wind_mps) * (times_s - times_s[0])
    height = np.full_like(yaw, start.z_m)
    return State(times_s, position.real, position.imag, height, yaw, roll, pan, tilt)


def _weighted(weights: list[float], values: Sequence[Real]) -> Real:
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:], strict=True):
        total = total + weight * value
    return total


@cache
def _quadrature(count: int) -> tuple[list[float], list[list[float]]]:
    """Return nodes on [0, 1], and the weights of their values in the integral up to each."""
    nodes, powers = lobatto_nodes(count)[:, None], np.arange(count)
    integrals = (nodes ** (powers + 1) / (powers + 1)) @ np.linalg.inv(nodes**powers)
    return nodes[:, 0].tolist(), integrals.tolist()
