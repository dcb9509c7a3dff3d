"""Cutting loops out of a long flight.

A beam search with wide cells lets a flight circle early on at no cost to its rank, and no local
change undoes a whole turn.
"""

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Mask
from bolo_ros.planning.controls import Controls, even_knots, within_limits
from bolo_ros.planning.dynamics import fly
from bolo_ros.planning.problem import Problem

#: A loop turns by at least this, and takes at most this share of the flight.
_LEAST_TURN_RAD, _MOST_SHARE = 4.5, 0.2


def looping_s(problem: Problem, controls: Controls) -> float:
    """Return how long a flight spends in loops."""
    path, in_loop = _loops(problem, controls)
    return float(np.diff(path.t_s) @ in_loop)


def without_loops(
    problem: Problem, controls: Controls, end_s: float
) -> tuple[Controls, State] | None:
    """Return a guess and its path without the loops, stretched to an end, if it has any."""
    path, in_loop = _loops(problem, controls)
    if not in_loop.any():
        return None
    kept, spans_s = np.append(True, ~in_loop), np.diff(path.t_s)[~in_loop]
    scale = (end_s - path.t_s[0]) / spans_s.sum()
    times_s = path.t_s[0] + scale * np.append(0, spans_s.cumsum())
    position = path.position[0] + scale * np.append(0, np.diff(path.position)[~in_loop].cumsum())
    _, _, _, z_m, yaw, *angles = path.at(kept)
    rest = State(times_s, position.real, position.imag, z_m, np.unwrap(yaw), *angles)
    return within_limits(problem, times_s, np.array(angles)), rest


def _loops(problem: Problem, controls: Controls) -> tuple[State, Mask]:
    """Return the path, and which of its chords belong to a loop."""
    grid_s = even_knots(problem.start.t_s, controls.end_s, problem.step_s)[1:-1]
    path = fly(problem, controls, np.union1d(controls.knots_s, grid_s))
    turns, spans_s = np.diff(path.yaw_rad), np.diff(path.t_s)
    sense = np.sign(turns) * (np.abs(turns) * problem.turn_time_s > 0.15 * spans_s)
    run = np.cumsum(np.diff(sense, prepend=sense[0]) != 0)
    turned, lasts_s = np.abs(np.bincount(run, turns * (sense != 0))), np.bincount(run, spans_s)
    return path, ((turned > _LEAST_TURN_RAD) & (lasts_s < _MOST_SHARE * spans_s.sum()))[run]
