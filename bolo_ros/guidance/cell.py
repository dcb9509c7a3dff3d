"""Buffered Voronoi cells that move with the timetable (Zhou, Wang, Bandyopadhyay, Schwager, 2017).

A UAV stays on its own side of the bisector between its timetabled position and each neighbour's,
by half the separation. Two UAVs that do so cannot come too near, though they never talk.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bolo_ros.guidance.route import Route
from bolo_ros.model.airspace import Fence
from bolo_ros.model.arrays import Array
from bolo_ros.planning.robust import neighbours
from bolo_ros.scenario.scenario import Scenario, Uav


@dataclass(frozen=True, eq=False)
class Cell:
    """One UAV's cell. It stands still once the timetable has run out."""

    times_s: Array
    positions_m: Array  # (2, times): its own, by the timetable
    normals: Array  # (neighbours, 2, times): the direction to each neighbour
    distances_m: Array  # (neighbours, times): to the wall on that side

    @classmethod
    def of(cls, scenario: Scenario, uav: Uav, timetable: Mapping[str, Route]) -> "Cell | None":
        """Return a UAV's cell, or None if it has no neighbour."""
        apart_m = neighbours(scenario, uav)
        if not apart_m:
            return None
        timetabled = (other.name for other in scenario.uavs if neighbours(scenario, other))
        own = timetable[uav.name].between(0.0, min(timetable[name].end_s for name in timetabled))
        towards_m = np.array([timetable[name].at(own.t_s)[1:3] for name in apart_m]) - own[1:3]
        gaps_m = np.maximum(np.linalg.norm(towards_m, axis=1), 1e-9)
        distances_m = (gaps_m - np.array([*apart_m.values()])[:, None]) / 2
        return cls(own.t_s, np.array(own[1:3]), towards_m / gaps_m[:, None], distances_m)

    def fence(self, margin_m: float, shift_m: Array) -> Fence:
        """Return the walls, shifted, and moved in by a margin but never past the UAV's route."""
        on_route_m = (self.normals * (self.positions_m + shift_m[:, None])).sum(axis=1)
        offsets_m = on_route_m + np.maximum(self.distances_m - margin_m, 0.0)
        return Fence(self.times_s, self.normals, offsets_m)
