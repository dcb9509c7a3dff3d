"""How UAVs that cannot talk stay apart: each keeps to a moving cell made from the timetable.

Every pair divides the air in a way that both can work out, with the separation between the parts.
Usually the border is the bisector between their timetabled positions (a buffered Voronoi cell).
If only one of them goes near a zone, and so may have to turn back early, the other keeps to a
small disc around its own route and leaves it all the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bolo_ros.guidance.route import Route
from bolo_ros.model.airspace import Fence
from bolo_ros.model.arrays import Value
from bolo_ros.model.scenario import Scenario, Uav
from bolo_ros.planning.leg import Traffic

#: A route that is this many of the cue's standard deviations from every zone can be flown as it is.
_SAFE_SIGMAS = 2.5
_SIDES = 8
_OUTWARD = np.exp(2j * np.pi * (np.arange(_SIDES) + 0.5) / _SIDES)[:, None]


@dataclass(frozen=True, eq=False)
class Cell:
    """Half-planes to stay inside, and discs to stay outside."""

    fence: Fence | None
    traffic: tuple[Traffic, ...]

    def clearance(self, t_s: Value, x_m: Value, y_m: Value) -> Value:
        """Return the distance inside the cell, negative outside."""
        least = self.fence.clearance(t_s, x_m, y_m) if self.fence else np.inf
        for disc in self.traffic:
            x, y = np.interp(t_s, disc.times_s, disc.x_m), np.interp(t_s, disc.times_s, disc.y_m)
            least = np.minimum(least, np.hypot(x_m - x, y_m - y) - disc.distance_m)
        return least


def neighbours(scenario: Scenario, uav: Uav) -> dict[str, float]:
    """Return the UAVs that height alone does not separate from this one, with the distance."""
    distances = {
        other.name: scenario.horizontal_separation_m(uav, other)
        for other in scenario.uavs
        if other.name != uav.name
    }
    return {name: distance for name, distance in distances.items() if distance > 0}


def cell_of(
    scenario: Scenario, uav: Uav, timetable: Mapping[str, Route], margins_m: Mapping[str, float]
) -> Cell | None:
    """Return a UAV's cell, or None if it has no neighbour. Its own route is always inside.

    `margins_m` says how far each UAV may stray. The cells allow for it where there is room.
    """
    apart_m = neighbours(scenario, uav)
    if not apart_m:
        return None
    fleet = (name for name in timetable if neighbours(scenario, scenario.uav(name)))
    times_s = timetable[uav.name].between(0.0, min(timetable[name].end_s for name in fleet)).t_s
    tracks = {name: timetable[name].at(times_s).position for name in (uav.name, *apart_m)}
    safe = {name: _is_safe(scenario, track) for name, track in tracks.items()}
    own, walls, discs = tracks[uav.name], [], []
    for name, distance_m in apart_m.items():
        gap_m = np.maximum(np.abs(tracks[name] - own), 1e-9)
        towards = (tracks[name] - own) / gap_m
        both_margins_m = margins_m[uav.name] + margins_m[name]
        margin_m = np.clip(gap_m - distance_m, 0, both_margins_m)
        share_m = np.maximum(gap_m - distance_m - margin_m, 0) / 2
        if safe[uav.name] == safe[name]:
            walls.append((towards[None], own + towards * share_m))
            continue
        holder = scenario.uav(uav.name if safe[uav.name] else name)
        radius_m = 0.6 * scenario.airframe_of(holder).turn_radius_m + both_margins_m
        inner_m = radius_m - margin_m
        pushed = towards * np.maximum(inner_m - share_m, 0)
        if holder.name == name:
            centre = tracks[name] + pushed
            discs.append(Traffic(name, times_s, centre.real, centre.imag, radius_m + distance_m))
        else:  # the polygon within the disc that has a corner towards the neighbour
            normals = towards * _OUTWARD
            walls.append((normals, own - pushed + normals * inner_m * np.cos(np.pi / _SIDES)))
    return Cell(_fence(times_s, walls) if walls else None, tuple(discs))


def _is_safe(scenario: Scenario, track: Value) -> bool:
    return all(
        np.abs(track - complex(*target.position_m)).min()
        > target.no_fly_radius_m + _SAFE_SIGMAS * target.sigma_m
        for target in scenario.targets
        if target.no_fly_radius_m > 0
    )


def _fence(times_s: Value, walls: list[tuple[Value, Value]]) -> Fence:
    """Return the fence of walls that are each given by outward normals and points, x + iy."""
    normals = np.concatenate([normal for normal, _ in walls])
    offsets_m = np.concatenate([(normal.conj() * point).real for normal, point in walls])
    return Fence(times_s, np.stack([normals.real, normals.imag], axis=1), offsets_m)
