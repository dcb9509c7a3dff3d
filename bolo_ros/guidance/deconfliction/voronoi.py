"""Buffered Voronoi cells that move with the timetable.

A UAV stays on its own side of the bisector between its timetabled position and each neighbour's,
by half the separation. Two UAVs that do so cannot come too near.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bolo_ros.guidance.route import Route
from bolo_ros.model.airspace import Fence
from bolo_ros.model.arrays import Array, Complex
from bolo_ros.scenario.scenario import Scenario, Uav


def neighbours(scenario: Scenario, uav: Uav) -> dict[str, float]:
    """Return the UAVs that height alone does not separate from this one, with the distance."""
    distances = {
        other.name: scenario.horizontal_separation_m(uav, other)
        for other in scenario.uavs
        if other.name != uav.name
    }
    return {name: distance for name, distance in distances.items() if distance > 0}


@dataclass(frozen=True, eq=False)
class Cell:
    """One UAV's cell. It stands still once the timetable has run out."""

    times_s: Array
    #: Its timetabled positions, x + iy.
    positions: Complex
    #: By neighbour and time: the direction to it, and the distance to the wall on that side.
    normals: Complex
    distances_m: Array

    @classmethod
    def of(cls, scenario: Scenario, uav: Uav, timetable: Mapping[str, Route]) -> "Cell | None":
        """Return a UAV's cell, or None if it has no neighbour."""
        apart_m = neighbours(scenario, uav)
        if not apart_m:
            return None
        timetabled = (other.name for other in scenario.uavs if neighbours(scenario, other))
        own = timetable[uav.name].between(0.0, min(timetable[name].end_s for name in timetabled))
        towards: Complex = np.array([timetable[name].at(own.t_s).position for name in apart_m])
        gaps_m = np.maximum(np.abs(towards - own.position), 1e-9)
        distances_m = (gaps_m - np.array([*apart_m.values()])[:, None]) / 2
        return cls(own.t_s, own.position, (towards - own.position) / gaps_m, distances_m)

    def fence(self, margin_m: float, shift_m: complex = 0j) -> Fence:
        """Return the walls, shifted, and moved in by a margin but never past the UAV's route."""
        on_route_m = (self.normals.conj() * (self.positions + shift_m)).real
        offsets_m = on_route_m + np.maximum(self.distances_m - margin_m, 0.0)
        return Fence(self.times_s, np.stack([self.normals.real, self.normals.imag], 1), offsets_m)
