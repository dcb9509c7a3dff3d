"""How UAVs that cannot talk stay apart: each keeps to a moving cell made from the timetable.

A UAV stays on its own side of the bisector between its timetabled position and each neighbour's,
by half the separation (a buffered Voronoi cell). Two UAVs that do so cannot come too near.
"""

from collections.abc import Mapping

import numpy as np

from bolo_ros.guidance.limits import tracking_margin_m
from bolo_ros.guidance.route import Route
from bolo_ros.model.airspace import Fence
from bolo_ros.scenario.scenario import Scenario, Uav


def neighbours(scenario: Scenario, uav: Uav) -> dict[str, float]:
    """Return the UAVs that height alone does not separate from this one, with the distance."""
    distances = {
        other.name: scenario.horizontal_separation_m(uav, other)
        for other in scenario.uavs
        if other.name != uav.name
    }
    return {name: distance for name, distance in distances.items() if distance > 0}


def cell_of(scenario: Scenario, uav: Uav, timetable: Mapping[str, Route]) -> Fence | None:
    """Return a UAV's cell, or None if it has no neighbour. Its own route is always inside.

    The cell leaves a margin for straying where there is room, and stands still once the timetable
    has run out.
    """
    apart_m = neighbours(scenario, uav)
    if not apart_m:
        return None
    hemmed_in = (other.name for other in scenario.uavs if neighbours(scenario, other))
    own = timetable[uav.name].between(0.0, min(timetable[name].end_s for name in hemmed_in))
    towards = np.array([timetable[name].at(own.t_s).position for name in apart_m]) - own.position
    gaps_m = np.maximum(np.abs(towards), 1e-9)
    halves_m = (gaps_m - np.array([*apart_m.values()])[:, None]) / 2
    rooms_m = np.maximum(halves_m - tracking_margin_m(scenario, uav), 0.0)
    normals = towards / gaps_m
    offsets_m = (normals.conj() * own.position).real + rooms_m
    return Fence(own.t_s, np.stack([normals.real, normals.imag], axis=1), offsets_m)
