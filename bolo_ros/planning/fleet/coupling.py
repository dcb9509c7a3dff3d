"""How one UAV's problem depends on the flights of the others."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import verify
from bolo_ros.planning.controls import ramps
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.problem import Problem, Traffic, problem_of
from bolo_ros.planning.solvers.beam_search import Guess
from bolo_ros.planning.solvers.refine import ValidFlight
from bolo_ros.scenario.scenario import Scenario

#: A flight for each UAV, in the scenario's order.
Assignment = Sequence[ValidFlight | Guess]


class Fleet:
    """The UAVs' problems, and the cost and separation that couple them."""

    def __init__(self, problems: Sequence[Problem], apart_m: Array | None = None) -> None:
        """`apart_m` (UAVs, UAVs) is the horizontal distance that each pair must keep."""
        self.problems, others = list(problems), 1 - np.eye(len(problems))
        self.apart_m = others * (0.0 if apart_m is None else apart_m)
        self.cost = Cost(problems[0])
        self._chords: WeakKeyDictionary[Trajectory, tuple[State, float]] = WeakKeyDictionary()

    @classmethod
    def of(cls, scenario: Scenario) -> "Fleet":
        """Return a scenario's fleet."""
        uavs = scenario.uavs
        apart_m = np.array([[scenario.horizontal_separation_m(a, b) for b in uavs] for a in uavs])
        return cls([problem_of(scenario, uav) for uav in uavs], apart_m)

    def cost_of(self, assignment: Assignment) -> float:
        """Return the cost (32) of the whole fleet's flights."""
        return self.cost.of(self.information(assignment).sum(axis=0), end_of(assignment))

    def information(self, assignment: Assignment) -> Array:
        """Return each UAV's information when the last one ends. Their sum is the fleet's (31)."""
        end_s, bound = end_of(assignment), self.cost.bound
        return np.array([bound.aged(each.information, end_s - each.end_s) for each in assignment])

    def among(self, uav: int, assignment: Assignment, free_until_s: float | None = None) -> Problem:
        """Return a UAV's problem, given the information and the time of the others' flights."""
        if len(assignment) == 1:
            return self.problems[uav]
        others = np.delete(self.information(assignment), uav, axis=0).sum(axis=0)
        free_until_s = free_until_s or end_of([*assignment[:uav], *assignment[uav + 1 :]])
        return replace(self.problems[uav], others=others, free_until_s=free_until_s)

    def traffic(self, uav: int, others: Sequence[Trajectory | None]) -> tuple[Traffic, ...]:
        """Return all that a UAV has to keep away from, among these trajectories and beside them."""
        found = list(self.problems[uav].traffic)
        for index in np.flatnonzero(self.apart_m[uav]).tolist():
            if other := others[index]:
                path, sag = self._chords_of(other)
                distance = self.apart_m[uav, index] + sag
                found.append(Traffic(other.uav, path.t_s, path.x_m, path.y_m, distance))
        return tuple(found)

    def separations(
        self, uav: int, own: Trajectory, others: Sequence[Trajectory | None]
    ) -> dict[str, float]:
        """Return a UAV's margin beyond the least separation from each of the others."""
        return {
            other.name: verify.separation(*self._chords_of(own), other)
            for other in self.traffic(uav, others)
        }

    def is_clear(self, uav: int, own: Trajectory, others: Sequence[Trajectory | None]) -> bool:
        """Tell whether a UAV keeps its separation from all the others."""
        return (
            min(self.separations(uav, own, others).values(), default=0.0) >= -verify.TOLERANCE / 2
        )

    def take_off(self, uav: int) -> Trajectory:
        """Return a UAV's first moments straight ahead, which the others should leave it."""
        problem = self.problems[uav]
        start_s = problem.start.t_s
        return ramps(problem, np.array([start_s]), np.zeros((3, 1)), start_s + 1.5 * problem.step_s)

    def __reduce__(self) -> tuple[type, tuple[list[Problem], Array]]:
        return Fleet, (self.problems, self.apart_m)

    def _chords_of(self, trajectory: Trajectory) -> tuple[State, float]:
        if trajectory not in self._chords:
            self._chords[trajectory] = verify.chords(trajectory)
        return self._chords[trajectory]


def end_of(assignment: Assignment) -> float:
    """Return when the last UAV ends."""
    return max(flight.end_s for flight in assignment)
