"""The best valid flights that a search has so far, and how new flights may replace them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.fleet.assignment import assign
from bolo_ros.planning.fleet.coupling import Assignment, Fleet
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.refine import ValidFlight
from bolo_ros.planning.solvers.single_uav import any_valid

#: A smaller gain may be rounding, which differs between processors.
_LEAST_GAIN = 1e-6


class Incumbent:
    """A flight for each UAV that keeps every limit and the separation, once there is one."""

    def __init__(self, fleet: Fleet, random: np.random.Generator, tell: Callable[[], None]) -> None:
        """`tell` is called now and then during long work."""
        self.fleet, self._random, self._tell = fleet, random, tell
        self.flights: list[ValidFlight] = []
        self.cost = math.inf
        self.stuck: Problem | None = None
        """The last problem for which no flight was found."""
        self.pools: list[list[ValidFlight]] = [[] for _ in fleet.problems]
        """By UAV, every flight so far that keeps its own limits."""

    def in_traffic(self, uav: int) -> Problem:
        """Return a UAV's problem, given the others' best flights."""
        traffic = self.fleet.traffic(uav, [each.trajectory for each in self.flights])
        return replace(self.fleet.among(uav, self.flights), traffic=traffic)

    def consider(self, attempts: Sequence[Sequence[ValidFlight | None]]) -> None:
        """Try each attempt's flights together, one at a time, and mixed with all earlier ones."""
        for flights in attempts:
            if all(flights):
                self.separate(list(filter(None, flights)))
            for uav, flight in enumerate(flights):
                if flight:
                    self.pools[uav].append(flight)
                    self._swap(uav, flight)
        if len(self.flights) > 1:
            self.separate(assign(self.fleet.cost, self.pools, self._random))

    def separate(self, draft: Assignment) -> None:
        """Take flights if they cost less once each UAV has given way to those before it."""
        fleet, flights, valid = self.fleet, list(draft), []
        if not self._beaten_by(draft):
            return
        claimed: list[Trajectory | None] = [fleet.take_off(uav) for uav in range(len(draft))]
        for uav, flight in enumerate(draft):
            found = flight if isinstance(flight, ValidFlight) else None
            if not found or not fleet.is_clear(uav, found.trajectory, claimed):
                problem = replace(fleet.among(uav, flights), traffic=fleet.traffic(uav, claimed))
                found = any_valid(problem, flight.trajectory, self._random)
                if not found:  # it may need the room that later UAVs have for their take-off
                    earlier = [*claimed[:uav], *[None] * (len(draft) - uav)]
                    problem = replace(problem, traffic=fleet.traffic(uav, earlier))
                    found = any_valid(problem, flight.trajectory, self._random)
                if not found:
                    self.stuck = problem
                    return
                self._tell()
                self.pools[uav].append(found)
                flights[uav] = found
                if not self._beaten_by(flights):
                    return
            claimed[uav] = found.trajectory
            valid.append(found)
        self.flights, self.cost = valid, fleet.cost_of(valid)

    def _swap(self, uav: int, flight: ValidFlight) -> None:
        if not self.flights or flight is self.flights[uav]:
            return
        flights = [*self.flights[:uav], flight, *self.flights[uav + 1 :]]
        others = [each.trajectory for each in flights]
        if self._beaten_by(flights) and self.fleet.is_clear(uav, flight.trajectory, others):
            self.flights, self.cost = flights, self.fleet.cost_of(flights)

    def _beaten_by(self, flights: Assignment) -> bool:
        return self.fleet.cost_of(flights) < self.cost * (1 - _LEAST_GAIN)
