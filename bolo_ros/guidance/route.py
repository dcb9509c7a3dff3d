"""The path that a UAV means to fly, tabulated at the control step."""

import math
from functools import lru_cache

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.trajectory import Trajectory

#: The period of guidance, and the step of simulated time.
STEP_S = 0.1


def step_before(t_s: float) -> int:
    """Return the last step at or before a time."""
    return math.floor(t_s / STEP_S + 1e-6)


def step_after(t_s: float) -> int:
    """Return the first step at or after a time."""
    return math.ceil(t_s / STEP_S - 1e-6)


@lru_cache(maxsize=256)
def _tabulate(trajectory: Trajectory) -> Array:
    steps = np.arange(step_after(trajectory.start_s), step_before(trajectory.end_s) + 1)
    return np.array(trajectory.sample(steps * STEP_S))


class Route:
    """Trajectories flown one after another from time 0. Each takes over at its own start."""

    def __init__(self, *legs: Trajectory) -> None:
        self.legs = legs
        handovers = [step_after(leg.start_s) for leg in legs]
        self._table = np.concatenate(
            [
                _tabulate(leg)[:, : None if end is None else end - start]
                for leg, start, end in zip(legs, handovers, [*handovers[1:], None], strict=True)
            ],
            axis=1,
        )

    @property
    def end_s(self) -> float:
        """The time of the last step."""
        return (self._table.shape[1] - 1) * STEP_S

    def then(self, *legs: Trajectory) -> "Route":
        """Return this route with its future replaced from the first leg's start."""
        kept = (leg for leg in self.legs if leg.start_s < legs[0].start_s - 1e-9)
        return Route(*kept, *legs)

    def steps(self, first: int, count: int) -> Array:
        """Return the fields of `State` as rows, for these steps. The last step repeats."""
        return self._table.take(np.arange(first, first + count), axis=1, mode="clip")

    def between(self, start_s: float, end_s: float) -> State:
        """Return the states at the steps in an interval, as far as the route goes."""
        first = min(max(step_before(start_s), 0), self._table.shape[1] - 1)
        return State(*self._table[:, first : max(step_before(end_s), first) + 1])

    def at(self, t_s: Value) -> State:
        """Return the state at any time, interpolated between steps."""
        position = np.asarray(t_s) / STEP_S
        before = np.floor(position + 1e-6).astype(int)
        early, late = (self._table.take(before + i, axis=1, mode="clip") for i in (0, 1))
        return State(*(early + np.maximum(position - before, 0) * (late - early)))
