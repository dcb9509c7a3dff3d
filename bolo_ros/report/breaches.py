"""The limits that a flight broke: zones (11), the area (14, 15), separation, roll (2), height."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.scenario.scenario import Scenario, Uav

#: A flight is taken as straight between poses, but not across a longer gap than this.
LONGEST_GAP_S = 1.0

Limit: TypeAlias = Literal["no_fly_zone", "area", "separation", "roll", "height"]

#: The depth that is no breach. The chord between two poses cuts 5 cm inside a turn along an edge.
#: An autopilot's roll overshoots its command, and its height sags in a steep turn.
_SLACK = {"no_fly_zone": 0.05, "area": 0.05, "separation": 0.05, "roll": 2.0, "height": 10.0}


class Track(NamedTuple):
    """One UAV's flight from mission time 0, and the vessels that it had to keep clear of."""

    t_s: Array
    position_m: Array
    roll_rad: Array
    #: Gives the positions (times, vessels, 2).
    vessels_m: Callable[[Array], Array]
    #: Whether the poses and the vessels are true, and not the UAV's own estimates.
    true_poses: bool = True
    true_vessels: bool = True


class Breach(NamedTuple):
    """The worst moment at one limit. `name` is the zone, or the other UAV."""

    limit: Limit
    uav: str
    name: str
    depth: float
    t_s: float
    by_truth: bool

    def __str__(self) -> str:
        deed = {
            "no_fly_zone": f"flew {self.depth:.1f} m into the no-fly zone of {self.name}",
            "area": f"flew {self.depth:.1f} m outside the area",
            "separation": f"came {self.depth:.1f} m closer to {self.name} than min_separation_m",
            "roll": f"rolled {self.depth:.1f} degrees beyond max_roll_deg",
            "height": f"flew {self.depth:.1f} m off its altitude_m",
        }[self.limit]
        basis = "" if self.by_truth else ", by its own estimate"
        return f"{self.uav} {deed}, at {self.t_s:.1f} s{basis}"

    def summary(self) -> dict[str, Any]:
        """Return its entry in summary.json."""
        return {
            "limit": self.limit,
            "uav": self.uav,
            "name": self.name,
            "depth_deg" if self.limit == "roll" else "depth_m": self.depth,
            "t_s": self.t_s,
            "judged_by": "truth" if self.by_truth else "estimate",
            "text": str(self),
        }


def find_breaches(scenario: Scenario, tracks: Mapping[str, Track]) -> list[Breach]:
    """Return each limit that each UAV broke, in the order of time."""
    flown = [(uav, tracks[uav.name]) for uav in scenario.uavs if len(tracks[uav.name].t_s)]
    found = [breach for uav, track in flown for breach in _worst_moments(scenario, uav, track)]
    for (first, own), (second, other) in itertools.combinations(flown, 2):
        distance_m, t_s = _closest_meeting(own, other, scenario.mission.min_separation_m)
        depth_m, true = scenario.mission.min_separation_m - distance_m, own.true_poses
        found.append(Breach("separation", first.name, second.name, depth_m, t_s, true))
    broken = (it for it in found if it.depth > _SLACK[it.limit])
    return sorted(broken, key=lambda breach: breach.t_s)


def least_clearance_m(scenario: Scenario, uav: Uav, track: Track, limit: Limit) -> float:
    """Return how far a UAV stayed from one kind of limit, negative if it broke it."""
    moments = _worst_moments(scenario, uav, track) if len(track.t_s) else ()
    return min((-each.depth for each in moments if each.limit == limit), default=math.inf)


def _worst_moments(scenario: Scenario, uav: Uav, track: Track) -> Iterator[Breach]:
    """Yield the worst moment at each of one UAV's own limits. A kept limit has a negative depth."""
    t_s, ground_m, true = track.t_s, track.position_m[:, :2], track.true_poses
    vessels_m = track.vessels_m(t_s)
    for index, target in enumerate(scenario.targets):
        if target.no_fly_radius_m:
            distance_m, at_s = _closest(t_s, ground_m - vessels_m[:, index])
            depth_m, known = target.no_fly_radius_m - distance_m, true and track.true_vessels
            yield Breach("no_fly_zone", uav.name, target.name, depth_m, at_s, known)

    def worst(limit: Limit, name: str, depths: Array) -> Breach:
        return Breach(limit, uav.name, name, float(depths.max()), float(t_s[depths.argmax()]), true)

    for zone in scenario.fixed_keep_outs:
        if zone.corners_m:
            yield worst("no_fly_zone", zone.name, -zone.clearance(*ground_m.T))
        else:
            distance_m, at_s = _closest(t_s, ground_m - zone.centre_m)
            yield Breach("no_fly_zone", uav.name, zone.name, zone.radius_m - distance_m, at_s, true)
    yield worst("area", "", -scenario.boundary.clearance(*ground_m.T))
    limit_deg = scenario.airframe_of(uav).max_roll_deg
    yield worst("roll", "", np.degrees(np.abs(track.roll_rad)) - limit_deg)
    yield worst("height", "", np.abs(track.position_m[:, 2] - uav.altitude_m))


def _closest_meeting(own: Track, other: Track, limit_m: float) -> tuple[float, float]:
    """Return the least 3-D distance at equal times, and when; infinity if it is plainly enough."""
    heights_m = own.position_m[:, 2], other.position_m[:, 2]
    if max(map(np.min, heights_m)) - min(map(np.max, heights_m)) >= limit_m:
        return math.inf, 0.0
    before = np.searchsorted(other.t_s, own.t_s + 1e-6) - 1
    after = np.searchsorted(other.t_s, own.t_s - 1e-6)
    shared = (before >= 0) & (after < len(other.t_s))
    shared[shared] = other.t_s[after[shared]] - other.t_s[before[shared]] <= LONGEST_GAP_S
    if not shared.any():
        return math.inf, 0.0
    t_s = own.t_s[shared]
    other_m = np.stack([np.interp(t_s, other.t_s, axis) for axis in other.position_m.T], axis=1)
    return _closest(t_s, own.position_m[shared] - other_m)


def _closest(t_s: Array, offsets_m: Array) -> tuple[float, float]:
    """Return the least length of an offset that changes linearly between its samples, and when."""
    spans_s = np.diff(t_s, append=t_s[-1])
    strides_m = np.diff(offsets_m, axis=0, append=offsets_m[-1:])
    strides_m[spans_s > LONGEST_GAP_S] = 0.0
    along = -(offsets_m * strides_m).sum(axis=1) / np.maximum((strides_m**2).sum(axis=1), 1e-12)
    shares = np.clip(along, 0.0, 1.0)
    distances_m = np.linalg.norm(offsets_m + shares[:, None] * strides_m, axis=1)
    nearest = distances_m.argmin()
    return float(distances_m[nearest]), float(t_s[nearest] + shares[nearest] * spans_s[nearest])
