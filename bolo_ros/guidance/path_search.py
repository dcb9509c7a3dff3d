"""A beam search over roll commands, for flights that only have to get somewhere safely.

It always returns a path: if none respects the limits, the one that breaks them least.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.limits import SLACK_M, Limits, centre_of, penalty
from bolo_ros.guidance.route import STEP_S, Route, step_before
from bolo_ros.model.airframe import State, distance_to_reach
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Complex, Mask
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.solvers.pruning import best_of_each_cell

_ROLL_CHOICES = np.array([-1.0, -0.5, -0.15, 0.0, 0.15, 0.5, 1.0])
#: Where the limits are checked, as shares of a piece, after its start.
_CHECKS = np.arange(5) / 4
_SECONDS_PER_PENALTY = 20.0
#: How many cells of yaw thin the search, and a distance that no search spans.
_SECTORS, _APART_M = 52, 1e6
_SIDES = np.array([-1.0, 1.0])
#: How far before a route's end its continuation may start, in turn times.
_CUTS = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)


def piece_s(envelope: Envelope) -> float:
    """Return how long each roll command lasts: a whole number of steps."""
    return STEP_S * round(min(max(0.4 * envelope.turn_time_s, 0.5), 5.0) / STEP_S)


class Goal(Protocol):
    """What a path is for. Positions are x + iy, and costs are in seconds."""

    def running_cost(self, t_s: Array, position: Complex) -> Array:
        """Return the cost per second at each point."""

    def cost_to_go(self, t_s: float, position: Complex, yaw: Array) -> Array:
        """Return a guess of the cost still to come from each state."""

    def reached(self, t_s: Array, position: Complex, yaw: Array) -> Mask:
        """Tell which points reach the goal."""


@dataclass(frozen=True)
class PassOver:
    """Fly through a moving circle soon, well clear of any other routes that are given."""

    envelope: Envelope
    circle: KeepOut
    traffic: Sequence[tuple[Route, float]] = ()  # each with the distance to keep from it
    not_before_s: float = 0.0

    def running_cost(self, t_s: Array, position: Complex) -> Array:
        """Return a heavy cost too near to traffic, and a light one within a turn of that."""
        cost = np.zeros(position.shape)
        for route, distance_m in self.traffic:
            if t_s[0] <= route.end_s:
                gap_m = np.abs(position - route.at(t_s).position) - distance_m
                crowding = np.maximum(1 - gap_m / (1.5 * self.envelope.radius_m), 0) ** 2
                cost += 100 * _SECONDS_PER_PENALTY * penalty(gap_m) + 10 * crowding
        return cost

    def cost_to_go(self, t_s: float, position: Complex, yaw: Array) -> Array:
        """Return the time of the shortest path to the centre, were nothing in the way."""
        envelope, offset = self.envelope, centre_of(self.circle, t_s) - position
        drift_mps = envelope.wind_mps - complex(*self.circle.velocity_mps)
        time_s: Array = np.zeros(position.shape)
        for _ in range(2 if drift_mps else 1):
            to_go = offset - drift_mps * time_s
            path_m = distance_to_reach(to_go.real, to_go.imag, yaw, 1.1 * envelope.radius_m)
            time_s = path_m / envelope.airframe.speed_mps
        return time_s

    def reached(self, t_s: Array, position: Complex, yaw: Array) -> Mask:
        """Tell where the centre is abeam and near, allowing for the spacing of the points."""
        x_m, y_m, _ = self.circle.at(t_s)
        offset = (x_m + 1j * y_m - position) * np.exp(-1j * yaw)
        spacing_m = self.envelope.airframe.speed_mps * (t_s[1] - t_s[0])
        abeam = np.abs(offset.real) <= 0.7 * spacing_m
        return abeam & (np.abs(offset.imag) <= self.circle.radius_m) & (t_s >= self.not_before_s)


@dataclass(frozen=True)
class KeepPace:
    """Stay with a route, moved by `shift_m`, until a given time."""

    envelope: Envelope
    route: Route
    shift_m: complex
    until_s: float

    def running_cost(self, t_s: Array, position: Complex) -> Array:
        """Return the squared distance from the route, in tenths of a turn radius."""
        apart_m = np.abs(position - self.route.at(t_s).position - self.shift_m)
        return 0.1 * (apart_m / (0.1 * self.envelope.radius_m)) ** 2

    def cost_to_go(self, t_s: float, position: Complex, yaw: Array) -> Array:
        """Return the cost of the distance to which the present headings lead."""
        reach_m = 0.7 * self.envelope.radius_m
        veer_m = reach_m * (np.exp(1j * yaw) - np.exp(1j * self.route.at(t_s).yaw_rad))
        return self.envelope.turn_time_s * self.running_cost(np.array(t_s), position + veer_m)

    def reached(self, t_s: Array, position: Complex, yaw: Array) -> Mask:
        """Tell where the time is up."""
        return np.broadcast_to(t_s >= self.until_s, position.shape)


class Path(NamedTuple):
    """What a search has found."""

    trajectory: Trajectory
    #: When it reaches its goal. Past the trajectory's end, this is a guess.
    arrival_s: float
    #: Whether it keeps every limit, and ends with room to turn.
    clear: bool


def find_path(
    envelope: Envelope,
    start: State[float],
    limits: Limits,
    goal: Goal,
    width: int,
    after_s: float = 0.0,
    horizon_s: float = math.inf,
) -> Path:
    """Return the cheapest path that reaches the goal, goes on for `after_s`, and can then turn.

    `width` partial paths are kept after each piece. If the goal is further off than `horizon_s`,
    only that much of the path is searched, so the cost does not depend on the range.
    """
    airframe, step_s, turn_s = envelope.airframe, piece_s(envelope), envelope.turn_time_s
    choices = math.tan(airframe.max_roll_rad) * _ROLL_CHOICES
    reach, fixed = airframe.max_roll_rate_radps * step_s, replace(limits, cell=None)
    t_s, position = float(start.t_s), np.array([start.point])
    yaw, rolls = np.array([start.yaw_rad], float), np.array([[math.tan(start.roll_rad)]])
    cost, arrival_s = np.zeros(1), np.full(1, np.inf)
    patience_s = 3 * float(goal.cost_to_go(t_s, position, yaw)[0]) + after_s + 25 * turn_s
    horizon_end_s = t_s + min(horizon_s, patience_s)
    open_water_m = _open_water_m(envelope, limits)
    while True:
        parent = np.arange(len(cost)).repeat(len(choices))
        change = np.minimum(np.maximum(choices - rolls[:, -1:], -reach), reach).ravel()
        ramps = rolls[parent, -1:] + change[:, None] * _CHECKS
        points, yaws = envelope.fly(position[parent], yaw[parent], ramps, step_s * _CHECKS[1])
        times_s, t_s = t_s + step_s * _CHECKS[1:], t_s + step_s
        position, yaw, roll = points[:, -1], yaws[:, -1], ramps[:, -1]
        rate, cramped_m = goal.running_cost(times_s, points), np.zeros_like(yaw)
        if limits.cell or limits.clearance_m(t_s, position).min() < open_water_m:
            rate = rate + _SECONDS_PER_PENALTY * limits.penalty(times_s, points)
            cramped_m = _lack_of_turning_room_m(envelope, fixed, t_s, position, yaw, roll)
        cost = cost[parent] + rate.sum(axis=1) * (step_s * _CHECKS[1])
        passes_s = np.where(goal.reached(times_s, points, yaws), times_s, np.inf).min(axis=1)
        arrival_s = np.minimum(arrival_s[parent], passes_s)
        arrived = arrival_s < np.inf
        expected_s = np.where(arrived, arrival_s, t_s + goal.cost_to_go(t_s, position, yaw))
        rank = expected_s + cost + 8 * np.minimum(cramped_m / airframe.speed_mps, turn_s)
        # Paths that have arrived get cells of their own.
        cells = position.real + _APART_M * arrived, position.imag, yaw, 0.15 * envelope.radius_m
        kept = best_of_each_cell(rank.argsort(kind="stable"), *cells, _SECTORS)[:width]
        rolls = np.column_stack([rolls[parent[kept]], roll[kept]])
        position, yaw, cost, arrival_s = position[kept], yaw[kept], cost[kept], arrival_s[kept]
        overdue_s = t_s - min(arrival_s[0] + after_s, horizon_end_s)
        can_turn = cramped_m[kept[0]] == 0
        if overdue_s >= 0 and (can_turn or overdue_s > 7 * turn_s):
            trajectory = envelope.trajectory(start, rolls[0], step_s)
            return Path(trajectory, float(expected_s[kept[0]]), bool(can_turn and cost[0] == 0))


def continue_safely(
    envelope: Envelope,
    route: Route,
    not_before_s: float,
    search: Callable[[State[float]], Path],
    depth_m: Callable[[Route, float], float],
) -> tuple[Path, float]:
    """Return a path on from a route's end, and how far it goes beyond a limit.

    A plan may end with no room to turn, so the path starts earlier if it has to. `depth_m` judges
    a continued route from a given time on.
    """
    tried = []
    starts_s = (max(route.end_s - cut * envelope.turn_time_s, not_before_s) for cut in _CUTS)
    for step in dict.fromkeys(map(step_before, starts_s)):
        path = search(route.state_at(step * STEP_S))
        tried.append((path, depth_m(route.then(path.trajectory), step * STEP_S)))
        if tried[-1][1] <= SLACK_M:
            break
    return min(tried, key=lambda pair: pair[1])


def _open_water_m(envelope: Envelope, limits: Limits) -> float:
    """Return the clearance beyond which no limit bears on a piece, or on the turn after it."""
    airframe = envelope.airframe
    rolling_s = math.tan(airframe.max_roll_rad) / airframe.max_roll_rate_radps
    zones_mps = [math.hypot(*zone.velocity_mps) + zone.growth_mps for zone in limits.keep_outs]
    drift_mps = abs(envelope.wind_mps) + max(zones_mps, default=0.0)
    turning_m = envelope.radius_m + math.hypot(envelope.radius_m, airframe.speed_mps * rolling_s)
    piece_m = (airframe.speed_mps + drift_mps) * piece_s(envelope)
    return max(turning_m + drift_mps * 2 * envelope.turn_time_s, piece_m)


def _lack_of_turning_room_m(
    envelope: Envelope, limits: Limits, t_s: float, position: Complex, yaw: Array, tan_roll: Array
) -> Array:
    """Return by how much the better of the two turning circles crosses a limit."""
    airframe, half_circle_s = envelope.airframe, 2 * envelope.turn_time_s
    to_roll = np.abs(tan_roll[:, None] + math.tan(airframe.max_roll_rad) * _SIDES)
    rolling_m = airframe.speed_mps / 2 * to_roll / airframe.max_roll_rate_radps
    to_centres = np.exp(1j * yaw)[:, None] * (rolling_m + 1j * envelope.radius_m * _SIDES)
    centres = position[:, None] + to_centres + envelope.wind_mps * half_circle_s
    room_m = limits.clearance_m(t_s + half_circle_s, centres).max(axis=1)
    return np.maximum(envelope.radius_m - room_m, 0.0)
