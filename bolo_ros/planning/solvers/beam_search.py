"""A global search for initial guesses: forward dynamic programming on a thinned tree.

Every step, each kept flight branches into several commands. Branches that break a limit or cannot
get home in time are cut. Of those that share a cell of position and heading only the best informed
goes on, so no estimate of the cost to go is needed, and one pass gives flights of every duration.
"""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State, yaw_rate
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.camera import bearing, frame_times
from bolo_ros.model.frames import camera_axes, dot, wrap
from bolo_ros.planning.constraints.actuators import start_angles
from bolo_ros.planning.controls import Controls
from bolo_ros.planning.criteria.bound import Recursion, trace_of_inverse
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.criteria.measurement import Air, jacobian
from bolo_ros.planning.nlp import path_constraints
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.branching import SINGLE, Branching, Step, steps_for
from bolo_ros.planning.solvers.pruning import best_of_each_cell
from bolo_ros.planning.solvers.refine import frames_of

#: A beam narrows once each flight's bound takes more numbers than this.
_USUAL_SIZE = 150


@dataclass(frozen=True, eq=False)
class Guess:
    """Controls that nearly keep their limits, with about the information that they end with."""

    controls: Controls
    information: Array

    @property
    def end_s(self) -> float:
        """The mission time at which it ends."""
        return self.controls.end_s


@dataclass(frozen=True, eq=False)
class Beam:
    """How to run one search."""

    width: int
    """About how many flights are kept at each step."""
    seed: tuple[int, ...]
    hoped: Array | None = None
    """By block of the bound, the information per axis that a whole flight is thought to gain."""
    horizon_s: float | None = None
    """When such a flight ends, if that is known."""
    lead: Controls | None = None
    """Controls to follow until their end, and to search on from."""
    hurries: bool = False
    """Whether a cell's best flight is judged by its time from home as well."""
    depth: int = 56
    """About how many steps reach the horizon. They lengthen if they must."""


class _Flights(NamedTuple):
    """The flights of one step. Each field runs over them along its last axis."""

    before: Array
    ramped: Array
    pose: Array
    watched: Indices  # (2, flights): the two vessels that a gimbal points between
    parent: Indices
    to_go_s: Array
    off_course_rad: Array

    def take(self, index: Indices) -> "_Flights":
        return _Flights._make(field.take(index, axis=-1) for field in self)


class _Arrival(NamedTuple):
    depth: int
    pose: Array
    parent: int
    end_s: float
    cost: float
    information: Array


def beam_search(problem: Problem, beam: Beam) -> list[Guess]:
    """Return the best flights home that were found, a few for each duration."""
    return _Search(problem, beam).run()


def round_trip_s(problem: Problem) -> float:
    """Return when a flight to the furthest vessel, once round it, and home would end."""
    start, home = problem.start, complex(*problem.home.at(problem.start.t_s)[:2])
    places = [complex(*problem.tracks[i].prior.position_at(start.t_s)) for i in problem.counted]
    length_m = max(abs(place - start.point) + abs(place - home) for place in [home, *places])
    return float(
        start.t_s + length_m / problem.airframe.speed_mps + 2 * np.pi * problem.turn_time_s
    )


class _Search:
    def __init__(self, problem: Problem, beam: Beam) -> None:
        self.problem, self.beam, self.cost = problem, beam, Cost(problem)
        self.random = np.random.default_rng(beam.seed)
        self.branching = Branching(problem, self.random)
        self.bound, self.start = self.cost.bound, problem.start
        angles = start_angles(problem)
        if beam.lead:
            flown = beam.lead.trajectory(problem)
            self.bound = self.bound.after(frames_of(problem, flown), flown.end_s)
            self.start, angles = (
                State(*map(float, flown.sample(flown.end_s))),
                beam.lead.angles_rad[:, -1],
            )
        position_m = np.subtract(self.start[1:3], problem.origin_m)
        self.root = np.array([*position_m, wrap(self.start.yaw_rad), *angles])

        horizon_s = beam.horizon_s or (round_trip_s(problem) if problem.time_weight else np.inf)
        self.horizon_s = min(horizon_s, problem.end_by_s)
        self.steps = steps_for(problem, float(self.start.t_s), self.horizon_s, beam.depth)
        self.checks_s = np.array(
            [self.start.t_s, *(t for step in self.steps for t in step.checks_s)]
        )
        self.constraints = (
            path_constraints(problem, self.checks_s, np.zeros(len(self.checks_s) - 1))
            if self.steps
            else {}
        )
        narrowing = min(1.0, _USUAL_SIZE / max(self.bound.size, 1)) ** 0.5
        self.width = max(round(beam.width * narrowing), min(beam.width, 40))
        self.cell_m = 0.1 * problem.airframe.speed_mps * problem.step_s
        self.averaging = self.bound.averaging.astype(SINGLE)
        self.first_points = np.unique(self.bound.track, return_index=True)[1]
        self.history: list[tuple[Array, Indices]] = []
        self.arrivals: list[_Arrival] = []

    def run(self) -> list[Guess]:
        problem, pose, one = self.problem, self.root.astype(SINGLE)[:, None], np.zeros(1, int)
        flights = _Flights(pose, pose, pose, np.zeros((2, 1), int), one, pose[0], pose[0])
        bounds, latest_s = self.bound.recursion(), problem.end_by_s
        scores: Array = np.zeros(1)
        for step in self.steps:
            self.history.append((flights.pose[3:].copy(), flights.parent))
            flights = self._branch(flights, step, latest_s)
            if not len(flights.parent):
                break
            if self.bound.couples:  # a frame is dear, so only the survivors get theirs
                flights = flights.take(self._survivors(flights, scores[flights.parent], step))
            bounds = bounds.take(flights.parent)
            self._expose(flights, bounds, step)
            least_cost = self._arrive(flights, bounds, step)
            if problem.time_weight > 0:
                paid_s = problem.start.t_s + least_cost / problem.time_weight
                latest_s = min(latest_s, paid_s + problem.step_s)
            scores = self._scores(bounds, step.end_s, latest_s)
            if not self.bound.couples:
                kept = self._survivors(flights, scores, step)
                flights, bounds = flights.take(kept), bounds.take(kept)
        return self._guesses()

    def _branch(self, flights: _Flights, step: Step, latest_s: float) -> _Flights:
        """Fly one more step with several commands each, and keep those that stay within limits."""
        branching, vessels_m = self.branching, self._points_m(step.end_s)[:, self.first_points]
        parent, roll = branching.commands(flights.pose, step, vessels_m)
        before = flights.pose.take(parent, axis=1)
        ramped = branching.ramped(before, roll, step.ramp_s)
        poses = [branching.at(before, ramped, step, t_s) for t_s in step.checks_s]
        to_go_s, off_course = branching.time_to_go(poses[-1], step.end_s)
        alive = to_go_s <= latest_s - step.end_s + 0.3 * step.span_s
        chord = int(np.searchsorted(self.checks_s, step.start_s - 1e-6))
        for index, ends in enumerate(zip([before, *poses], poses, strict=False), chord):
            alive &= self._within_limits(index, *ends)
        kept = np.flatnonzero(alive)
        before, ramped = before.take(kept, axis=1), ramped.take(kept, axis=1)
        pose = poses[-1].take(kept, axis=1) if step.is_long else ramped
        watched = flights.watched.take(parent[kept], axis=1)
        if self.problem.camera.gimbal and vessels_m.size:
            branching.point_gimbal(pose, watched, vessels_m, step.span_s)
        return _Flights(
            before, ramped, pose, watched, parent[kept], to_go_s[kept], off_course[kept]
        )

    def _within_limits(self, chord: int, first: Array, last: Array) -> Mask | bool:
        """Allow for half of each chord's sag, as refining mends a near miss."""
        then_s, now_s = self.checks_s[chord : chord + 2].tolist()
        length_m = self.problem.top_speed_mps * (now_s - then_s)
        least_m = np.abs(last[2] - first[2]) * (length_m / 16 * (chord > 1)) - 2e-3
        low, high = last[:2].min(axis=1), last[:2].max(axis=1)
        disc = *((low + high) / 2).tolist(), math.dist(low, high) / 2 + 1.2 * length_m
        kept: Mask | bool = True
        for constraint in self.constraints.values():
            kept = kept & constraint.kept(
                chord, (then_s, first[0], first[1], now_s, last[0], last[1]), disc, least_m
            )
        return kept

    def _expose(self, flights: _Flights, bounds: Recursion, step: Step) -> None:
        """Add a step's frames. A fast camera's are lumped at the step's checks."""
        times_s = frame_times(self.problem.camera.rate_hz, step.start_s, step.end_s).tolist()
        count = max(len(times_s) / len(step.checks_s), 1.0)
        for t_s in step.checks_s if count > 1 else times_s:
            pose, share = flights.pose, (t_s - step.start_s) / step.span_s
            if share < 0.999:
                pose = self.branching.at(flights.before, flights.ramped, step, t_s).copy()
                pose[4:] = (1 - share) * flights.before[4:] + share * flights.pose[4:]
            self._add_frame(flights, pose, bounds, step, t_s, count)

    def _add_frame(
        self,
        flights: _Flights,
        pose: Array,
        bounds: Recursion,
        step: Step,
        t_s: float,
        count: float,
    ) -> None:
        """A point just outside the frame counts in part, as refining can bring it in."""
        problem, points_m = self.problem, self._points_m(t_s)
        half, height = problem.half_view_rad, float(problem.start.z_m)
        blur, axes = min(0.04, 0.5 * min(half)), np.array(camera_axes(*pose[2:]))
        east, north = points_m[0, :, None] - pose[0], points_m[1, :, None] - pose[1]
        ahead = dot(axes[0], (east, north, -height))
        cos_wide, cos_high = np.cos(np.minimum(np.add(half, blur), (np.pi, np.pi / 2))).tolist()
        corner = min(cos_wide * cos_high, cos_wide)
        near = np.flatnonzero(ahead > corner * np.sqrt(east * east + north * north + height**2))
        point = near // pose.shape[1]
        flight = near - point * pose.shape[1]
        forward, left, up = axes.take(flight, axis=-1)
        offset = east.take(near), north.take(near), -height
        azimuth, elevation = bearing((forward, left, up), offset)
        excess = np.maximum(np.abs(azimuth) - half[0], np.abs(elevation) - half[1])
        scale = np.clip(1 - excess / blur, 0, 1) * (math.sqrt(count) / problem.camera.sigma_rad)
        state, rates = self.start, [0.0, 0.0, 0.0]
        if problem.errors:
            x, y, *attitude = pose.take(flight, axis=1)
            state = State(t_s, x, y, height, *attitude)
            rates = list(
                (pose[3:] - flights.before[3:]).take(flight, axis=1) / (t_s - step.start_s)
            )
        model = problem.errors, problem.centred
        rows = jacobian(state, (forward, left, up), rates, Air.of(problem), offset, *model)
        bounds.add(t_s, point, flight, np.array(rows) * scale)

    def _points_m(self, t_s: float) -> Array:
        return self.bound.points_m(t_s).astype(SINGLE)

    def _scores(self, bounds: Recursion, now_s: float, latest_s: float) -> Array:
        """Return each flight's cost if the rest of it gained what is hoped."""
        end_s = max(min(self.horizon_s, latest_s), now_s)
        blocks = bounds.blocks(end_s)
        if self.beam.hoped is not None:
            left = max((end_s - now_s) / (end_s - self.problem.start.t_s), 0.05)
            blocks[::2] += (left * self.beam.hoped).astype(blocks.dtype)[:, None]
        return self.cost.of_traces(self.averaging @ trace_of_inverse(blocks))

    def _almost_home(self, flights: _Flights, step: Step) -> Mask:
        on_course = (flights.to_go_s < step.span_s) & (flights.off_course_rad < 0.5) & step.is_long
        return (flights.to_go_s < 0.7 * self.problem.step_s) | on_course

    def _survivors(self, flights: _Flights, scores: Array, step: Step) -> Indices:
        """Return the best flight of each cell, with cells sized so that about `width` are left."""
        if len(scores) <= self.width:
            return np.arange(len(scores))
        problem, (x, y, yaw, roll) = self.problem, flights.pose[:4]
        if self.beam.hurries:
            scores = scores + problem.time_weight * flights.to_go_s
        if self.bound.couples:  # siblings tie
            scores = scores * (1 + 1e-4 * self.random.random(len(scores)))
        order, airframe = np.argsort(scores), problem.airframe
        turning = yaw_rate(np.sin(roll) / np.cos(roll), airframe.speed_mps, airframe.turn_gain)
        east, north, turn = self.random.random(3).tolist()
        course = yaw + turning * (0.5 * problem.step_s) + 2 * np.pi * turn
        for _ in range(6):
            cell_m = self.cell_m
            sectors = max(6, round(2 * np.pi * 1.2 * airframe.turn_radius_m / cell_m))
            kept = best_of_each_cell(
                order, x + east * cell_m, y + north * cell_m, course, cell_m, sectors
            )
            self.cell_m *= (len(kept) / self.width) ** 0.4
            if len(kept) < 1.25 * self.width:
                break
        if self.bound.couples:
            return np.union1d(
                kept, order[self._almost_home(flights, step)[order]][: self.width // 20]
            )
        return kept

    def _arrive(self, flights: _Flights, bounds: Recursion, step: Step) -> float:
        """Note the best of the flights that are all but home, and the best for each vessel.

        Returns the least of their costs.
        """
        home = np.flatnonzero(self._almost_home(flights, step))
        if not len(home):
            return np.inf
        ends_s = np.minimum(step.end_s + flights.to_go_s[home].astype(float), self.problem.end_by_s)
        blocks = bounds.take(home).blocks(float(self.cost.final_s(step.end_s)))
        traces = self.bound.averaging @ trace_of_inverse(blocks)
        costs = self.cost.of_traces(traces) + self.cost.of_time(ends_s)
        specialists = (traces * costs**0.3).argmin(axis=1)[:4]
        for best in dict.fromkeys([costs.argmin(), *specialists]):
            flight, end_s = home[best], ends_s[best]
            own = flights.pose[:, flight].copy(), flights.parent[flight], end_s, costs[best]
            self.arrivals.append(
                _Arrival(len(self.history), *own, bounds.information(flight, end_s))
            )
        return float(costs.min())

    def _guesses(self) -> list[Guess]:
        """Trace the best few of the arrivals of each duration back to the start."""
        bands = groupby(self.arrivals, lambda arrival: int(50 * math.log(arrival.depth)))
        kept = (each for _, band in bands for each in sorted(band, key=lambda a: a.cost)[:5])
        arrivals = sorted(kept, key=lambda arrival: arrival.depth)
        depths = np.array([arrival.depth for arrival in arrivals], int)
        index = np.array([arrival.parent for arrival in arrivals], int)
        angles = np.zeros((len(arrivals), 3, len(self.history) + 1))
        for depth, (earlier, parent) in reversed(list(enumerate(self.history))):
            later = slice(np.searchsorted(depths, depth, side="right"), None)
            angles[later, :, depth], index[later] = earlier[:, index[later]].T, parent[index[later]]
        angles[..., 0] = self.root[3:]
        return [
            Guess(self._controls(arrival, own), arrival.information)
            for arrival, own in zip(arrivals, angles, strict=True)
        ]

    def _controls(self, arrival: _Arrival, angles: Array) -> Controls:
        """Return an arrival's controls, given its angles at the ends of the steps before."""
        steps, pose = self.steps[: arrival.depth], arrival.pose
        angles[:, arrival.depth] = pose[3:]
        knots_s = np.array([self.start.t_s, *(step.end_s for step in steps)])
        controls = Controls(knots_s, angles[:, : len(knots_s)])
        if ramps_s := [step.start_s + step.ramp_s for step in steps if step.is_long]:
            times_s = np.union1d(knots_s, ramps_s)
            rolls = controls.angles_rad[0, np.searchsorted(knots_s, times_s)]
            controls = Controls(times_s, np.array([rolls, *controls.at(times_s)[1:]]))
        last, left_s = steps[-1], arrival.end_s - steps[-1].end_s
        if last.is_long and left_s > last.ramp_s:
            turn = self.branching.turn_home(pose, last.end_s, left_s)
            roll = self.branching.roll_for(turn, pose[3], last.ramp_s, left_s)
            ramp = np.array([pose[3:], [roll, *pose[4:]]]).T
            controls = controls.then(Controls(last.end_s + np.array([0, last.ramp_s]), ramp))
        return (self.beam.lead.then(controls) if self.beam.lead else controls).until(arrival.end_s)
