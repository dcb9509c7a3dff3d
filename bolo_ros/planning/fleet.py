"""How one UAV's problem depends on the flights of the others."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import check
from bolo_ros.planning.leg import Leg, Traffic
from bolo_ros.planning.legs import first_leg
from bolo_ros.planning.objective import Objective, trace_of_inverse
from bolo_ros.planning.polish import Flight
from bolo_ros.planning.route import follow, step_s
from bolo_ros.planning.search import Sketch
from bolo_ros.scenario.scenario import Scenario

#: A route for each UAV, in the scenario's order.
Lineup = Sequence[Flight | Sketch]


class Fleet:
    """A scenario's legs, and the cost and separation that couple them."""

    def __init__(self, scenario: Scenario) -> None:
        uavs = scenario.uavs
        self.legs = [first_leg(scenario, uav) for uav in uavs]
        self.objective = Objective(self.legs[0])
        self.apart_m = np.array(
            [[scenario.horizontal_separation_m(a, b) for b in uavs] for a in uavs]
        )
        np.fill_diagonal(self.apart_m, 0.0)
        self._chords: WeakKeyDictionary[Trajectory, tuple[State, float]] = WeakKeyDictionary()

    def cost(self, lineup: Lineup) -> float:
        """Return the cost of the whole fleet's flights."""
        aims = self.objective.aims_cost(self.traces(lineup))
        return float(aims + self.objective.leg.time_weight * end_of(lineup))

    def traces(self, lineup: Lineup) -> Array:
        """Return the trace of the fused bound at each point."""
        return trace_of_inverse(self._known(lineup).sum(axis=1))

    def leg_among(self, uav: int, lineup: Lineup, free_until_s: float | None = None) -> Leg:
        """Return a UAV's leg, given the information and the time of the others' routes."""
        if len(lineup) == 1:
            return self.legs[uav]
        shared = np.delete(self._known(lineup), uav, axis=1).sum(axis=1)
        leg, owner = self.legs[uav], self.objective.owner
        aims = tuple(replace(aim, shared=shared[:, owner == i]) for i, aim in enumerate(leg.aims))
        return replace(leg, aims=aims, free_until_s=free_until_s or end_of(lineup))

    def traffic(self, uav: int, others: Sequence[Trajectory | None]) -> tuple[Traffic, ...]:
        """Return those of the others' trajectories that a UAV has to keep away from."""
        found = []
        for index in np.flatnonzero(self.apart_m[uav]).tolist():
            if other := others[index]:
                path, sag = self._chords_of(other)
                distance = self.apart_m[uav, index] + sag
                found.append(Traffic(other.uav, path.t_s, path.x_m, path.y_m, distance))
        return tuple(found)

    def separations(
        self, uav: int, own: Trajectory, others: Sequence[Trajectory | None]
    ) -> dict[str, float]:
        """Return a UAV's room beyond the least separation from each of the others."""
        return {
            other.name: check.separation(*self._chords_of(own), other)
            for other in self.traffic(uav, others)
        }

    def is_clear(self, uav: int, own: Trajectory, others: Sequence[Trajectory | None]) -> bool:
        """Tell whether a UAV keeps its separation from all the others."""
        return min(self.separations(uav, own, others).values(), default=0.0) >= -check.TOLERANCE / 2

    def take_off(self, uav: int) -> Trajectory:
        """Return a UAV's first moments straight ahead, which the others should leave it."""
        leg = self.legs[uav]
        knots = np.array([0.0, 1.5 * step_s(leg)])
        return follow(leg, knots, np.zeros((3, 2))).trajectory(leg)

    def _known(self, lineup: Lineup) -> Array:
        ends = np.array([route.end_s for route in lineup])
        return self.objective.aged(
            np.stack([route.known for route in lineup], 1), ends.max() - ends
        )

    def _chords_of(self, trajectory: Trajectory) -> tuple[State, float]:
        if trajectory not in self._chords:
            self._chords[trajectory] = check.chords(trajectory)
        return self._chords[trajectory]


def end_of(lineup: Lineup) -> float:
    """Return when the last UAV ends."""
    return max(route.end_s for route in lineup)
