"""A global search over roll and gimbal commands: forward dynamic programming on a thinned tree.

Every step, each kept flight branches into several commands. Branches that break a limit or cannot
get home in time are cut. Of those that share a cell of position and heading only the best informed
goes on, so no estimate of the cost to go is needed, and one pass gives routes of every duration.
"""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import yaw_rate
from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.camera import bearing, information
from bolo_ros.model.frames import camera_axes, dot, wrap
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.objective import Objective, forget, thinned_frames, trace_of_inverse
from bolo_ros.planning.obstacles import Obstacles
from bolo_ros.planning.route import (
    Route,
    displacement,
    even_knots,
    slew,
    start_angles,
    step_s,
    travel,
    turns,
)

_REAL = np.float32


@dataclass(frozen=True, eq=False)
class Sketch:
    """A route that nearly keeps its limits, with about the information that it ends with."""

    route: Route
    known: Array  # (3, points)

    @property
    def end_s(self) -> float:
        """The mission time at which it ends."""
        return self.route.end_s


@dataclass(frozen=True, eq=False)
class Beam:
    """How to run one search."""

    width: int
    """About how many flights are kept at each step."""
    seed: tuple[int, ...]
    hoped: Array | None = None
    """The information (3, points) that a whole flight is thought to gain."""
    hoped_s: float = np.inf
    """When such a flight ends."""
    lead: Route | None = None
    """A route to follow exactly until its end, and to search on from."""
    hurries: bool = False
    """Whether a cell's best flight is judged by its time from home as well."""


class _Flights(NamedTuple):
    """The kept flights. Positions are from the start, which keeps single precision exact enough."""

    pose: Value  # (6, flights): east, north, yaw, roll, pan, tilt
    known: Value  # (3, points, flights)
    watched: Value  # (2, flights): the two aims that a gimbal points between
    parent: Value

    def take(self, index: Value) -> "_Flights":
        return _Flights(*(field.take(index, axis=-1) for field in self))


class _Arrival(NamedTuple):
    step: int
    angles_rad: Array
    parent: int
    end_s: float
    known: Array
    cost: float


def search(leg: Leg, beam: Beam) -> list[Sketch]:
    """Return the best routes home that were found, a few for each duration."""
    return _Search(leg, beam).run()


class _Search:
    def __init__(self, leg: Leg, beam: Beam) -> None:
        self.leg, self.beam, self.objective = leg, beam, Objective(leg)
        self.random = np.random.default_rng(beam.seed)
        self.step_s = step_s(leg)
        self.origin = float(leg.start.x_m), float(leg.start.y_m)
        self.knots = np.minimum(even_knots(leg.start.t_s, leg.end_by_s, self.step_s), leg.end_by_s)
        halves = np.interp(
            np.arange(2 * len(self.knots) - 1) / 2, range(len(self.knots)), self.knots
        )
        self.obstacles = Obstacles(leg, halves, self.step_s / 2)
        self.frames, self.stride = thinned_frames(leg, leg.end_by_s, self.step_s)
        self.points = (self.objective.points_m - self.origin).T.astype(_REAL)
        self.centres = self.points @ self.objective.averaging.astype(_REAL)
        self.low, self.high, self.rates = (limit.tolist() for limit in travel(leg))
        self.cell_m = 0.1 * leg.airframe.speed_mps * self.step_s
        self.history: list[tuple[Array, Array]] = []
        self.arrivals: list[_Arrival] = []

    def run(self) -> list[Sketch]:
        leg = self.leg
        pose = np.r_[0, 0, wrap(leg.start.yaw_rad), start_angles(leg)].astype(_REAL)[:, None]
        known = self.objective.prior.astype(_REAL)[..., None]
        flights = _Flights(pose, known, np.zeros((2, 1), int), np.zeros(1, int))
        least_cost = np.inf
        for step in range(1, len(self.knots)):
            self.history.append((flights.pose[3:].copy(), flights.parent))
            now = float(self.knots[step])
            latest = leg.end_by_s
            if leg.time_weight > 0:
                latest = min(latest, leg.start.t_s + least_cost / leg.time_weight + self.step_s)
            flights, to_go = self._branch(flights, step, latest - now)
            if not len(to_go):
                break
            least_cost = min(least_cost, self._arrive(flights, to_go, step))
            flights = flights.take(self._survivors(flights, to_go, now, latest))
        return self._sketches()

    def _branch(self, flights: _Flights, step: int, left_s: float) -> tuple[_Flights, Array]:
        """Fly one more step with several commands each, and keep those that stay within limits."""
        then, now = self.knots[step - 1 : step + 1].tolist()
        span, leg = now - then, self.leg
        parent, next_roll = self._commands(flights.pose[3], then, now)
        before = flights.pose.take(parent, axis=1)
        east, north, yaw, roll = before[:4]
        halfway, turned = turns(leg, roll, next_roll, span)
        moved = displacement(leg, yaw, halfway, turned, span)
        pose = np.array([east + moved[0], north + moved[1], yaw + turned, next_roll, *before[4:]])
        to_go = self._time_to_go(pose)
        middle = _between(before, pose, 0.5, span * leg.airframe.speed_mps)
        alive = to_go <= left_s + 0.3 * self.step_s
        alive &= self.obstacles.clear(2 * step - 1, middle[0], middle[1], self.origin)
        alive &= self.obstacles.clear(2 * step, pose[0], pose[1], self.origin)
        kept = np.flatnonzero(alive)
        parent, before, pose = parent[kept], before.take(kept, axis=1), pose.take(kept, axis=1)
        known, watched = flights.known.take(parent, axis=2), flights.watched.take(parent, axis=1)
        if self._led(now):
            assert self.beam.lead is not None
            pose[4:] = self.beam.lead.at(np.array([now]))[1:]
        elif leg.camera.gimbal and leg.aims:
            self._point_gimbal(pose, watched, span)
        if self.objective.wanders:
            known = np.array(
                forget(known, (self.objective.noise_m2ps * span).astype(_REAL)[:, None])
            )
        for time in self.frames[(self.frames > then + 1e-6) & (self.frames <= now + 1e-6)].tolist():
            share, length = (time - then) / span, span * leg.airframe.speed_mps
            self._expose(pose if share > 0.999 else _between(before, pose, share, length), known)
        return _Flights(pose, known, watched, parent), to_go[kept]

    def _led(self, now: float) -> bool:
        return self.beam.lead is not None and now <= self.beam.lead.end_s + 1e-6

    def _commands(self, roll: Array, then: float, now: float) -> tuple[Value, Value]:
        """Return parents and their next roll: hard left, hard right, level, and some at random."""
        if self._led(now):
            assert self.beam.lead is not None
            return np.zeros(1, int), self.beam.lead.at(np.array([now]))[0].astype(_REAL)
        reach = self.rates[0] * (now - then)
        low, high, level = (
            np.clip(_REAL(wanted), roll - reach, roll + reach)
            for wanted in (self.low[0], self.high[0], 0.0)
        )
        shares = self.random.random((2, len(roll)), _REAL)
        rolls = np.concatenate([low, high, level, *(low + shares * (high - low))])
        return np.tile(np.arange(len(roll)), 5), rolls

    def _time_to_go(self, pose: Array) -> Array:
        """Estimate the time home: the straight distance, plus radius x (angle - sin) to turn."""
        leg = self.leg
        east = float(leg.home_m[0] - self.origin[0]) - pose[0]
        north = float(leg.home_m[1] - self.origin[1]) - pose[1]
        distance = np.sqrt(east * east + north * north) + 1e-6
        cos, sin = np.cos(pose[2]), np.sin(pose[2])
        beside = np.abs(north * cos - east * sin)
        turning = np.arctan2(beside, east * cos + north * sin) - beside / distance
        outside = np.maximum(distance - float(leg.home_range_m), 0)
        radius = leg.airframe.turn_radius_m
        length = outside + radius * turning * np.minimum(outside / (0.2 * radius), 1)
        tailwind = (leg.wind_mps[0] * east + leg.wind_mps[1] * north) / distance
        return length / np.maximum(leg.airframe.speed_mps + tailwind, 0.1)

    def _point_gimbal(self, pose: Array, watched: Array, span: float) -> None:
        """Slew towards an aim, or between two. Now and then a flight takes up other aims."""
        count, aims = pose.shape[1], self.centres.shape[1]
        luck, drawn = self.random.random(count, _REAL), self.random.integers(aims, size=(2, count))
        watched[0] = np.where(luck < 0.4, drawn[0], watched[0])
        watched[1] = np.where(luck < 0.25, drawn[0], np.where(luck < 0.4, drawn[1], watched[1]))
        east, north = self.centres[0][watched] - pose[0], self.centres[1][watched] - pose[1]
        height = float(self.leg.start.z_m)
        scale = 1 / np.sqrt(east * east + north * north + height**2)
        sight = (east * scale).sum(axis=0), (north * scale).sum(axis=0), -height * scale.sum(axis=0)
        pose[4:] = slew(self.leg, pose[2:], sight, span)

    def _expose(self, pose: Array, known: Array) -> None:
        """Add one frame. A point just outside it counts in part, as polishing can bring it in."""
        axes, height = camera_axes(*pose[2:]), -float(self.leg.start.z_m)
        half = self.leg.half_view_rad
        blur = min(0.04, 0.5 * min(half))
        east, north = self.points[0, :, None] - pose[0], self.points[1, :, None] - pose[1]
        ahead = dot(axes[0], (east, north, height))
        cos_wide, cos_high = np.cos(np.minimum(np.add(half, blur), (np.pi, np.pi / 2))).tolist()
        corner = min(cos_wide * cos_high, cos_wide)
        near = np.flatnonzero(ahead > corner * np.sqrt(east * east + north * north + height**2))
        forward, left, up = np.array(axes).take(near % pose.shape[1], axis=-1)
        offset = east.take(near), north.take(near), height
        azimuth, elevation = bearing((forward, left, up), offset)
        excess = np.maximum(np.abs(azimuth) - half[0], np.abs(elevation) - half[1])
        share = self.stride * np.clip(1 - excess / blur, 0, 1) ** 2
        gains = information((forward, left, up), offset, self.leg.camera.sigma_rad)
        for entry, gain in zip(known.reshape(3, -1), gains, strict=True):
            entry[near] += share * gain

    def _arrive(self, flights: _Flights, to_go: Array, step: int) -> float:
        """Note the best of the flights that are all but home, and the best for each aim.

        Returns the least of their costs.
        """
        home = np.flatnonzero(to_go < 0.7 * self.step_s)
        if not len(home) or self._led(float(self.knots[step])):
            return np.inf
        known = flights.known.take(home, axis=2).transpose(0, 2, 1).astype(float)
        ends = np.minimum(self.knots[step] + to_go[home], self.leg.end_by_s)
        costs = self.objective.cost(known, ends)
        by_aim = trace_of_inverse(known) @ self.objective.averaging
        specialists = (by_aim * costs[:, None] ** 0.3).argmin(axis=0)[:4]
        for best in dict.fromkeys([costs.argmin(), *specialists]):
            last = flights.pose[3:, home[best]].copy(), flights.parent[home[best]]
            self.arrivals.append(
                _Arrival(step, *last, ends[best], known[:, best].copy(), costs[best])
            )
        return float(costs.min())

    def _spaced_arrivals(self) -> list[_Arrival]:
        """Keep the best few of the arrivals whose durations are within 2% of each other."""
        bands = groupby(self.arrivals, lambda arrival: int(50 * math.log(arrival.step)))
        kept = (each for _, band in bands for each in sorted(band, key=lambda a: a.cost)[:5])
        return sorted(kept, key=lambda arrival: arrival.step)

    def _sketches(self) -> list[Sketch]:
        """Trace every arrival back to the start."""
        arrivals = self._spaced_arrivals()
        steps = np.array([arrival.step for arrival in arrivals], int)
        index = np.array([arrival.parent for arrival in arrivals], int)
        angles = np.zeros((3, len(steps), len(self.history)))
        for step, (earlier, parent) in reversed(list(enumerate(self.history))):
            later = slice(np.searchsorted(steps, step, side="right"), None)
            angles[:, later, step], index[later] = earlier[:, index[later]], parent[index[later]]
        sketches = []
        for row, (step, last, _, end_s, known, _) in enumerate(arrivals):
            route = Route(self.knots[: step + 1], np.column_stack([angles[:, row, :step], last]))
            sketches.append(Sketch(route.until(end_s), known))
        return sketches

    def _survivors(self, flights: _Flights, to_go: Array, now: float, latest: float) -> Value:
        """Return the best flight of each cell, with cells sized so that about `width` are left."""
        if len(to_go) <= self.beam.width:
            return np.arange(len(to_go))
        start, objective = self.leg.start.t_s, self.objective
        expected = objective.shared
        if self.beam.hoped is not None:
            left = 1 - (now - start) / (min(self.beam.hoped_s, latest) - start)
            expected = expected + self.beam.hoped * max(left, 0.05)
        traces = trace_of_inverse(flights.known + expected.astype(_REAL)[..., None])
        score = objective.aims_cost(traces.T)
        order = np.argsort(score + self.leg.time_weight * to_go if self.beam.hurries else score)
        east, north, yaw, roll = flights.pose[:4].take(order, axis=1)
        course = yaw + yaw_rate(np.tan(roll), self.leg.airframe.speed_mps) * (0.5 * self.step_s)
        shift = self.random.random(3).tolist()
        for _ in range(6):
            sectors = max(6, round(2 * np.pi * 1.2 * self.leg.airframe.turn_radius_m / self.cell_m))
            cell = np.floor(east / self.cell_m + shift[0]).astype(np.int64) * 73856093
            cell += np.floor(north / self.cell_m + shift[1]).astype(np.int64) * 19349663
            cell += np.floor(course * (sectors / (2 * np.pi)) + shift[2]).astype(np.int64) % sectors
            slots = 16 * self.beam.width + 1
            first = np.full(slots, len(order))
            np.minimum.at(first, cell % slots, np.arange(len(order)))
            first = first[first < len(order)]
            self.cell_m *= (len(first) / self.beam.width) ** 0.4
            if len(first) < 1.25 * self.beam.width:
                break
        return order[np.sort(first)]


def _between(before: Array, after: Array, share: float, length_m: Value) -> Array:
    """Return the pose part of the way through a step, taking the path for an arc."""
    pose = before + share * (after - before)
    bulge = (after[2] - before[2]) * (length_m * share * (1 - share) / 2)
    pose[0] += bulge * np.sin(pose[2])
    pose[1] -= bulge * np.cos(pose[2])
    return pose
