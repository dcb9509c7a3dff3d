"""The path that a UAV means to fly, tabulated at the control step."""

import math
from copy import copy
from functools import lru_cache

import numpy as np

from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.trajectory import Trajectory

#: The period of guidance, and the step of simulated time.
STEP_S = 0.1
#: The rows of a route's table: the fields of `State`, the velocity over the sea and the yaw rate.
TIME, X, Y, Z, YAW, ROLL, PAN, TILT, EAST_MPS, NORTH_MPS, YAW_RATE = range(11)
#: A trajectory that starts this far from the route, a second on, gets a straight lead-in.
_JUMP_M, _LEAD_IN_STEPS = 10.0, 20


def step_before(t_s: float) -> int:
    """Return the last step at or before a time."""
    return math.floor(t_s / STEP_S + 1e-6)


def step_after(t_s: float) -> int:
    """Return the first step at or after a time."""
    return math.ceil(t_s / STEP_S - 1e-6)


@lru_cache(maxsize=256)
def _tabulate(trajectory: Trajectory) -> Array:
    first = step_after(trajectory.start_s)
    steps = np.arange(first, max(step_before(trajectory.end_s), first) + 1)
    path, speed_mps = trajectory.sample(steps * STEP_S), trajectory.speed_mps
    velocity = ground_velocity(path.yaw_rad, speed_mps, trajectory.wind_mps)
    rate = yaw_rate(np.tan(path.roll_rad), speed_mps, trajectory.turn_gain)
    return np.array([*path, *velocity, rate])


class Route:
    """Trajectories flown one after another. Each takes over at its own start."""

    def __init__(self, first: Trajectory, *later: Trajectory) -> None:
        self.trajectories: tuple[Trajectory, ...] = (first,)
        self._first_step, self._table = step_after(first.start_s), _tabulate(first)
        for trajectory in later:
            self._splice(trajectory)

    @property
    def end_s(self) -> float:
        """The time of the last step."""
        return (self._first_step + self._table.shape[1] - 1) * STEP_S

    def then(self, *trajectories: Trajectory) -> "Route":
        """Return this route with its future replaced from the first trajectory's start."""
        route = copy(self)
        for trajectory in trajectories:
            route._splice(trajectory)
        return route

    def steps(self, first: int, count: int) -> Array:
        """Return the table's columns for these steps. Beyond either end, that end repeats."""
        columns = np.arange(first, first + count) - self._first_step
        return self._table.take(columns, axis=1, mode="clip")

    def between(self, start_s: float, end_s: float) -> State:
        """Return the states at the steps in an interval, as far as the route goes."""
        first = min(max(step_before(start_s) - self._first_step, 0), self._table.shape[1] - 1)
        last = max(step_before(end_s) - self._first_step, first)
        return State(*self._table[:EAST_MPS, first : last + 1])

    def column(self, t_s: Real) -> Array:
        """Return the table's rows at any time, interpolated between steps."""
        column = np.asarray(t_s) / STEP_S - self._first_step
        before = np.floor(column + 1e-6).astype(int)
        early, late = (self._table.take(before + i, axis=1, mode="clip") for i in (0, 1))
        return early + np.maximum(column - before, 0) * (late - early)

    def at(self, t_s: Real) -> State:
        """Return the states at any times."""
        return State(*self.column(t_s)[:EAST_MPS])

    def state_at(self, t_s: float) -> State[float]:
        """Return the state at one time."""
        return State(*self.column(t_s)[:EAST_MPS].tolist())

    def _splice(self, trajectory: Trajectory) -> None:
        kept = (each for each in self.trajectories if each.start_s < trajectory.start_s - 1e-9)
        handover = step_after(trajectory.start_s)
        table, lead_in = _tabulate(trajectory), np.empty((YAW_RATE + 1, 0))
        jump = table[:, 0] - self.steps(handover, 1)[:, 0]
        if math.hypot(jump[X], jump[Y]) + math.hypot(jump[EAST_MPS], jump[NORTH_MPS]) > _JUMP_M:
            # The follower looks a little way back, and must not find the other path there.
            lead_in = np.repeat(table[:, :1], _LEAD_IN_STEPS, axis=1)
            rates = 1.0, table[EAST_MPS, 0], table[NORTH_MPS, 0]
            lead_in[[TIME, X, Y]] += np.outer(rates, np.arange(-_LEAD_IN_STEPS, 0) * STEP_S)
        cut = handover - lead_in.shape[1]
        first = min(self._first_step, cut)
        self._table = np.hstack([self.steps(first, cut - first), lead_in, table])
        self.trajectories, self._first_step = (*kept, trajectory), first
