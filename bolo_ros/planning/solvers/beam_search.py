"""A global search for initial guesses: forward dynamic programming on a thinned tree.

Every step, each kept flight branches into several commands. Branches that break a limit or cannot
get home in time are cut. Of those that share a cell of position and heading only the one with the
best informed parent goes on, so one pass gives flights of every duration.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State, yaw_rate
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.camera import frame_times
from bolo_ros.model.frames import camera_axes, dot
from bolo_ros.model.trajectory import Trajectory, joined
from bolo_ros.planning.constraints.actuators import start_angles
from bolo_ros.planning.constraints.field_of_view import inside_view
from bolo_ros.planning.controls import ramps
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.criteria.measurement import Air, jacobian
from bolo_ros.planning.criteria.recursion import Recursion
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.branching import Branching, Level, levels_for
from bolo_ros.planning.solvers.pruning import best_of_each_cell
from bolo_ros.planning.solvers.refine import frames_of
from bolo_ros.planning.transcription import path_constraints

#: A beam narrows once each flight's covariances hold more numbers than this.
_USUAL_SIZE = 150
#: Costs are multiplied by up to one plus this at random, so that rounding settles no tie.
_TIE_BREAK = 1e-4
#: A point this far outside the view still counts in part, as refining can bring it in.
_BLUR_RAD = 0.04
#: With fewer sectors of heading, a long flight that circles early crowds out the straight ones.
_FEWEST_SECTORS = 12


@dataclass(frozen=True, eq=False)
class Guess:
    """A flight that nearly keeps its limits, with about the information that it ends with."""

    end_s: float
    information: Array
    fly: Callable[[], Trajectory]

    @property
    def trajectory(self) -> Trajectory:
        """The flight, which is worked out only for the few guesses that are used."""
        return self.fly()


@dataclass(frozen=True, eq=False)
class Beam:
    """How to run one search."""

    width: int
    """About how many flights are kept at each step."""
    seed: int
    to_go: Array | float = 0.0
    """By block of the bound, the information per axis that a whole flight is expected to gain.

    Flights are ranked as if they gained their remaining time's share of it: the cost to go.
    """
    horizon_s: float | None = None
    """When such a flight ends, if that is known."""
    lead: tuple[Trajectory, float] | None = None
    """A flight to follow until a time, and to search on from."""
    depth: int = 56
    """About how many steps reach the horizon. They lengthen if they must."""


class _Branches(NamedTuple):
    """The flights of one level. Each field runs over them along its last axis."""

    ramped: Array
    pose: Array
    parent: Indices
    to_go_s: Array
    off_course_rad: Array

    def take(self, index: Indices) -> "_Branches":
        return _Branches._make(field.take(index, axis=-1) for field in self)


class _Arrival(NamedTuple):
    depth: int
    flight: int
    end_s: float
    cost: float
    information: Array


def beam_search(problem: Problem, beam: Beam) -> list[Guess]:
    """Return the best flights home that were found, a few for each duration."""
    return _Tree(problem, beam).grow()


def round_trip_s(problem: Problem) -> float:
    """Return when a flight to the furthest vessel, once round it, and home would end."""
    start, home_m = problem.start, np.array(problem.home.at(problem.start.t_s)[:2])
    places_m = [np.array(problem.tracks[i].prior.position_at(start.t_s)) for i in problem.counted]
    length_m = max(math.dist(p, start[1:3]) + math.dist(p, home_m) for p in [home_m, *places_m])
    return start.t_s + length_m / problem.airframe.speed_mps + 2 * np.pi * problem.turn_time_s


class _Tree:
    def __init__(self, problem: Problem, beam: Beam) -> None:
        self.problem, self.beam, self.cost = problem, beam, Cost(problem)
        self.random = np.random.default_rng(beam.seed)
        self.branching = Branching(problem, self.random)
        self.bound, self.start = self.cost.bound, problem.start
        if beam.lead:
            flown, until_s = beam.lead
            self.bound = self.bound.after(frames_of(problem, flown, until_s), until_s)
            self.start = State(*map(float, flown.sample(until_s)))
        horizon_s = beam.horizon_s or (round_trip_s(problem) if problem.time_weight else np.inf)
        self.horizon_s = min(horizon_s, problem.end_by_s)
        self.levels = levels_for(problem, self.start.t_s, self.horizon_s, beam.depth)
        self.checks_s = np.array(
            [self.start.t_s, *(t for own in self.levels for t in own.checks_s)]
        )
        size = self.bound.groups * self.bound.layout.size**2
        self.width = max(
            round(beam.width * min(1.0, _USUAL_SIZE / size) ** 0.5), min(beam.width, 40)
        )
        self.cell_m = 0.1 * problem.airframe.speed_mps * problem.step_s
        self.first_points = np.unique(self.bound.track, return_index=True)[1]
        self.history: list[tuple[Array, Indices]] = []
        self.arrivals: list[_Arrival] = []

    def grow(self) -> list[Guess]:
        if not self.levels:
            return []
        problem, latest_s = self.problem, self.problem.end_by_s
        self.constraints = path_constraints(
            problem, self.checks_s, np.zeros(len(self.checks_s) - 1)
        )
        angles = start_angles(replace(problem, start=self.start))
        pose = np.c_[[*np.subtract(self.start[1:3], problem.origin_m), self.start.yaw_rad, *angles]]
        self.history.append((pose, np.zeros(1, int)))
        bounds = Recursion.of(self.bound, self.cost.others)
        scores: Array = np.ones(1)
        watched = np.zeros((2, 1), int)  # the two vessels that a gimbal points between
        for level in self.levels:
            vessels_m = self.bound.points_m(level.end_s, self.first_points)
            flights = self._branch(pose, level, vessels_m, latest_s)
            if not len(flights.parent):
                break
            flights = flights.take(self._survivors(flights, scores[flights.parent], level))
            before, pose = pose.take(flights.parent, axis=1), flights.pose
            bounds, watched = bounds.take(flights.parent), watched.take(flights.parent, axis=1)
            if problem.camera.gimbal:
                self.branching.point_gimbal(pose, watched, vessels_m, level.span_s)
            self._expose(before, flights, bounds, level)
            self.history.append((pose, flights.parent))
            least_cost = self._arrive(flights, bounds, level)
            if problem.time_weight > 0:  # a later flight's time alone would cost more
                paid_s = problem.start.t_s + least_cost / problem.time_weight
                latest_s = min(latest_s, paid_s + problem.step_s)
            scores = self._scores(bounds, level.end_s, latest_s)
        return self._guesses()

    def _branch(self, pose: Array, level: Level, vessels_m: Array, latest_s: float) -> _Branches:
        """Fly one more step with several commands each, and keep those that stay within limits."""
        branching = self.branching
        parent, roll = branching.commands(pose, level, vessels_m)
        before = pose.take(parent, axis=1)
        ramped = branching.ramped(before, roll, level)
        poses = [branching.at(before, ramped, level, t_s) for t_s in level.checks_s]
        to_go_s, off_course = branching.time_to_go(poses[-1], level.end_s)
        alive = to_go_s <= latest_s - level.end_s + 0.3 * level.span_s
        chord = int(np.searchsorted(self.checks_s, level.start_s - 1e-6))
        for index, ends in enumerate(zip([before, *poses], poses, strict=False), chord):
            alive &= self._within_limits(index, *ends)
        return _Branches(ramped, poses[-1], parent, to_go_s, off_course).take(np.flatnonzero(alive))

    def _within_limits(self, chord: int, first: Array, last: Array) -> Mask | bool:
        """Allow for half of each chord's sag, as refining mends a near miss.

        A polygon gets all of it, since no small change frees a path that crosses a thin part.
        """
        then_s, now_s = self.checks_s[chord : chord + 2].tolist()
        length_m = self.problem.top_speed_mps * (now_s - then_s)
        sag_m = np.abs(last[2] - first[2]) * (length_m / 8 * (chord > 1))
        low, high = last[:2].min(axis=1), last[:2].max(axis=1)
        disc = *((low + high) / 2).tolist(), math.dist(low, high) / 2 + 1.2 * length_m
        ends = then_s, first[0], first[1], now_s, last[0], last[1]
        kept: Mask | bool = True
        for name, constraint in self.constraints.items():
            least_m = (sag_m if name == "polygons" else sag_m / 2) - 2e-3
            kept = kept & constraint.kept(chord, ends, disc, least_m)
        return kept

    def _expose(self, before: Array, flights: _Branches, bounds: Recursion, level: Level) -> None:
        """Add a step's frames. A fast camera's are lumped at the step's checks."""
        problem, camera = self.problem, self.problem.camera
        times_s = frame_times(camera.rate_hz, level.start_s, level.end_s).tolist()
        count = max(len(times_s) / len(level.checks_s), 1.0)
        for t_s in level.checks_s if count > 1 else times_s:
            pose, share = flights.pose, (t_s - level.start_s) / level.span_s
            if share < 0.999:
                pose = self.branching.at(before, flights.ramped, level, t_s).copy()
                pose[4:] = (1 - share) * before[4:] + share * flights.pose[4:]
            rates = (pose[3:] - before[3:]) / (t_s - level.start_s)
            point, flight, rows = _sightings(problem, t_s, pose, rates, self.bound.points_m(t_s))
            bounds.predict(t_s)
            bounds.update(point, flight, rows * math.sqrt(count))

    def _scores(self, bounds: Recursion, now_s: float, latest_s: float) -> Array:
        """Return each flight's cost if the rest of it gained what is expected."""
        end_s = max(min(self.horizon_s, latest_s), now_s)
        left = max((end_s - now_s) / (end_s - self.problem.start.t_s), 0.05)
        return self.cost.of_traces(bounds.traces(end_s, left * self.beam.to_go)) + 1e-12

    def _almost_home(self, flights: _Branches, level: Level) -> Mask:
        on_course = (flights.to_go_s < level.span_s) & (flights.off_course_rad < 0.5)
        return (flights.to_go_s < 0.7 * self.problem.step_s) | (on_course & level.is_long)

    def _untied(self, costs: Array) -> Array:
        return costs * (1 + _TIE_BREAK * self.random.random(len(costs)))

    def _survivors(self, flights: _Branches, scores: Array, level: Level) -> Indices:
        """Return the best flight of each cell, with cells sized so that about `width` are left."""
        if len(scores) <= self.width:
            return np.arange(len(scores))
        order, (x, y, yaw, roll) = np.argsort(self._untied(scores)), flights.pose[:4]
        airframe, (east, north, turn) = self.problem.airframe, self.random.random(3).tolist()
        turning = yaw_rate(roll, airframe.speed_mps, airframe.turn_gain)
        course = yaw + turning * (0.6 * self.problem.step_s) + 2 * np.pi * turn
        for _ in range(6):
            cell_m = self.cell_m
            sectors = max(_FEWEST_SECTORS, round(2 * np.pi * 1.2 * airframe.turn_radius_m / cell_m))
            kept = best_of_each_cell(
                order, x + east * cell_m, y + north * cell_m, course, cell_m, sectors
            )
            self.cell_m *= (len(kept) / self.width) ** 0.4
            if len(kept) < 1.25 * self.width:
                break
        # Home may be smaller than a cell.
        return np.union1d(kept, order[self._almost_home(flights, level)[order]][: self.width // 20])

    def _arrive(self, flights: _Branches, bounds: Recursion, level: Level) -> float:
        """Note the best of the flights that are all but home, and the best for each vessel.

        Returns the least of their costs.
        """
        home = np.flatnonzero(self._almost_home(flights, level))
        if not len(home):
            return np.inf
        ends_s = np.minimum(level.end_s + flights.to_go_s[home], self.problem.end_by_s)
        traces = bounds.take(home).traces(float(self.cost.final_s(level.end_s)))
        costs = self._untied(self.cost.of_traces(traces) + self.cost.of_time(ends_s) + 1e-12)
        specialists = (traces.T * costs**0.3).argmin(axis=1)[:4]
        for best in dict.fromkeys([costs.argmin(), *specialists]):
            information = bounds.information(home[best], ends_s[best])
            depth = len(self.history) - 1
            self.arrivals.append(
                _Arrival(depth, home[best], ends_s[best], costs[best], information)
            )
        return float(costs.min())

    def _guesses(self) -> list[Guess]:
        """Trace the best five arrivals in each 2% of duration back to the start."""
        bands = groupby(self.arrivals, lambda arrival: int(50 * math.log(arrival.depth)))
        kept = (each for _, band in bands for each in sorted(band, key=lambda a: a.cost)[:5])
        arrivals = sorted(kept, key=lambda arrival: arrival.depth)
        depths = np.array([arrival.depth for arrival in arrivals], int)
        index = np.array([arrival.flight for arrival in arrivals], int)
        poses = np.zeros((len(arrivals), 6, len(self.history)))
        for depth, (pose, parent) in reversed(list(enumerate(self.history))):
            later = slice(np.searchsorted(depths, depth), None)
            poses[later, :, depth], index[later] = pose[:, index[later]].T, parent[index[later]]
        fly = partial(_flown, self.problem, self.start, self.beam.lead, self.levels)
        return [
            Guess(end_s, information, partial(fly, own[:, : depth + 1], end_s))
            for (depth, _, end_s, _, information), own in zip(arrivals, poses, strict=True)
        ]


def _sightings(
    problem: Problem, t_s: float, pose: Array, rates: Array, points_m: Array
) -> tuple[Indices, Indices, Array]:
    """Return the point, the flight and the whitened Jacobian of each sighting in one frame."""
    camera, height = problem.camera, float(problem.start.z_m)
    blur = min(_BLUR_RAD, min(problem.view[:2]) / 2)
    axes = np.array(camera_axes(pose[2], pose[3], *(camera.mount_rad or pose[4:])))
    # A cone around the frame rules out most pairs cheaply.
    east, north = points_m[0, :, None] - pose[0], points_m[1, :, None] - pose[1]
    cos_wide, cos_high = np.cos(np.minimum(np.add(problem.view[:2], blur), (np.pi, np.pi / 2)))
    least = min(cos_wide * cos_high, cos_wide) * np.sqrt(east * east + north * north + height**2)
    point, flight = np.nonzero(dot(axes[0], (east, north, -height)) > least)
    (forward, left, up), offset = (
        axes.take(flight, axis=-1),
        (east[point, flight], north[point, flight], -height),
    )
    inside = np.array(inside_view((forward, left, up), offset, problem.view)).min(axis=0)
    scale = np.clip(1 + inside / blur, 0, 1) * (
        math.sqrt(camera.detection_share) / camera.sigma_rad
    )
    x, y, *attitude = pose.take(flight, axis=1)
    state, model = State(t_s, x, y, height, *attitude), (problem.errors, problem.centred)
    rows = jacobian(
        state, (forward, left, up), list(rates[:, flight]), Air.of(problem), offset, *model
    )
    return point, flight, np.ascontiguousarray((np.array(rows) * scale).transpose(2, 0, 1))


def _flown(
    problem: Problem,
    start: State[float],
    lead: tuple[Trajectory, float] | None,
    levels: list[Level],
    poses: Array,
    end_s: float,
) -> Trajectory:
    """Return the flight through these poses, one a level, and from the last of them home."""
    levels = levels[: poses.shape[1] - 1]
    ends_s = np.array([start.t_s, *(level.end_s for level in levels)])
    knots_s = np.union1d(ends_s, [own.start_s + own.ramp_s for own in levels if own.is_long])
    rolls, last = poses[3, np.searchsorted(ends_s, knots_s)], levels[-1]
    if last.is_long and (left_s := end_s - last.end_s) > last.ramp_s:
        branching = Branching(problem, np.random.default_rng(0))
        turn = branching.turn_home(poses[:, -1], last.end_s, left_s)
        rolls = np.append(rolls, branching.roll_for(turn, rolls[-1], last.ramp_s, left_s))
        knots_s = np.append(knots_s, last.end_s + last.ramp_s)
    angles = np.array([rolls, *(np.interp(knots_s, ends_s, own) for own in poses[4:])])
    flown = ramps(replace(problem, start=start), knots_s, angles, end_s)
    return joined([lead[0], flown]) if lead else flown
