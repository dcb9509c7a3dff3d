"""A beam search over roll commands, for flights that only have to get somewhere safely.

It always returns a path: if none keeps the problem's limits, the one that breaks them least.
Points are arrays (2, ...) of x and y, and costs are in seconds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from bolo_ros.guidance.route import STEP_S, Route, step_before
from bolo_ros.model.airframe import State, distance_to_reach
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.margins import SLACK_M, clearance_m, fly_rolls
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.pruning import best_of_each_cell

#: A pass over the USV aims within this share of the comm range, which leaves the rest for errors.
AIM_SHARE = 0.3
#: As shares of the steepest. The gentle ones hold a line.
_ROLL_CHOICES = np.array([-1.0, -0.5, -0.15, 0.0, 0.15, 0.5, 1.0])
#: Where the limits are checked, as shares of a piece.
_CHECKS = np.arange(5) / 4
#: A second at a metre beyond a limit costs more than a whole circle. The area's edge and the
#: neighbours count for more again, since most of the depth of a zone is its margin.
_SECONDS_PER_PENALTY, _FIRM_WEIGHT = 20.0, 100.0
#: The cells that thin the search: their side as a share of a turn's radius, and those of the yaw.
_CELL_SHARE, _SECTORS = 0.15, 52
#: How far before a route's end its continuation may start, in turn times.
_CUTS = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)

#: A further limit, which gives the room at x, y and a time, as a clearance does.
Room: TypeAlias = Callable[[Array, Array, Real], Array]


class Goal(ABC):
    """What a path is for. It is given each step's paths, along the axis that follows x and y."""

    def branch(self, parent: Indices) -> None:  # noqa: B027
        """Learn which of the paths so far the next ones continue."""

    @abstractmethod
    def running_cost(self, t_s: Array, points_m: Array, yaw: Array, tan_roll: Array) -> Array:
        """Return the cost a second at points along a piece, which ends at this yaw and roll."""

    @abstractmethod
    def cost_to_go(self, t_s: float, points_m: Array, yaw: Array) -> Array:
        """Return a guess of the cost still to come."""

    @abstractmethod
    def reached(self, t_s: Array, points_m: Array, yaw: Array) -> Mask:
        """Tell which points along a piece reach the goal."""


@dataclass
class PassOver(Goal):
    """Fly through a moving circle soon, well clear of any other routes that are given."""

    problem: Problem
    circle: KeepOut
    traffic: Sequence[tuple[Route, float]] = ()  # each with the distance to keep from it
    not_before_s: float = 0.0

    def running_cost(self, t_s: Array, points_m: Array, yaw: Array, tan_roll: Array) -> Array:
        """Return a heavy cost a second too near to traffic, and a light one within a turn of it."""
        cost, radius_m = np.zeros(points_m.shape[1:]), self.problem.airframe.turn_radius_m
        for route, distance_m in self.traffic:
            if t_s[0] <= route.end_s:
                gap_m = _distance_m(points_m, route.at(t_s)[1:3]) - distance_m
                crowding = np.maximum(1 - gap_m / (1.5 * radius_m), 0) ** 2
                cost += _FIRM_WEIGHT * _SECONDS_PER_PENALTY * _penalty(gap_m) + 10 * crowding
        return cost

    def cost_to_go(self, t_s: float, points_m: Array, yaw: Array) -> Array:
        """Return the time of the shortest path to the centre, were nothing in the way."""
        airframe, time_s = self.problem.airframe, np.zeros_like(yaw)
        offset_m = np.array(self.circle.at(t_s)[:2])[:, None] - points_m
        drift_mps = np.subtract(self.problem.wind_mps, self.circle.velocity_mps)[:, None]
        for _ in range(2 if drift_mps.any() else 1):
            east_m, north_m = offset_m - drift_mps * time_s
            path_m = distance_to_reach(east_m, north_m, yaw, 1.1 * airframe.turn_radius_m)
            time_s = path_m / airframe.speed_mps
        return time_s

    def reached(self, t_s: Array, points_m: Array, yaw: Array) -> Mask:
        """Tell where the centre is abeam and near, allowing for the spacing of the points."""
        x_m, y_m, radius_m = self.circle.at(t_s)
        east_m, north_m, cos, sin = x_m - points_m[0], y_m - points_m[1], np.cos(yaw), np.sin(yaw)
        spacing_m = self.problem.airframe.speed_mps * (t_s[1] - t_s[0])
        abeam = np.abs(east_m * cos + north_m * sin) <= 0.7 * spacing_m
        near = np.abs(north_m * cos - east_m * sin) <= radius_m
        return abeam & near & (t_s >= self.not_before_s)


@dataclass
class KeepPace(Goal):
    """Stay with a route, moved by `shift_m`, until a given time."""

    problem: Problem
    route: Route
    shift_m: Array
    until_s: float

    def running_cost(self, t_s: Real, points_m: Array, yaw: Array, tan_roll: Array) -> Array:
        """Return a cost a second that grows as the square of the distance from the route."""
        there = self.route.at(t_s)
        apart_m = _distance_m(points_m, (there.x_m + self.shift_m[0], there.y_m + self.shift_m[1]))
        return 10 * (apart_m / self.problem.airframe.turn_radius_m) ** 2

    def cost_to_go(self, t_s: float, points_m: Array, yaw: Array) -> Array:
        """Return the cost of the distance to which the present headings lead."""
        wanted, reach_m = self.route.at(t_s).yaw_rad, 0.7 * self.problem.airframe.turn_radius_m
        veer = np.array([np.cos(yaw) - np.cos(wanted), np.sin(yaw) - np.sin(wanted)])
        return self.problem.turn_time_s * self.running_cost(
            t_s, points_m + reach_m * veer, yaw, 0 * yaw
        )

    def reached(self, t_s: Array, points_m: Array, yaw: Array) -> Mask:
        """Tell where the time is up."""
        return np.broadcast_to(t_s >= self.until_s, yaw.shape)


class Path(NamedTuple):
    """What a search has found."""

    trajectory: Trajectory
    #: When it reaches its goal. Past the trajectory's end, this is a guess.
    arrival_s: float
    #: Whether it keeps every limit, and ends with room to turn.
    clear: bool


def find_path(
    problem: Problem,
    start: State[float],
    goal: Goal,
    width: int,
    after_s: float = 0.0,
    room: Room | None = None,
) -> Path:
    """Return the cheapest path that reaches the goal, goes on for `after_s`, and can then turn.

    `width` partial paths are kept after each piece.
    """
    airframe, turn_s = problem.airframe, problem.turn_time_s
    step_s = STEP_S * round(min(max(0.4 * turn_s, 0.5), 5.0) / STEP_S)
    choices = math.tan(airframe.max_roll_rad) * _ROLL_CHOICES
    reach, cell_m = airframe.max_roll_rate_radps * step_s, _CELL_SHARE * airframe.turn_radius_m
    t_s, ends_m = float(start.t_s), np.array(start[1:3], float)[:, None]
    yaw, rolls = np.array([start.yaw_rad], float), np.array([[math.tan(start.roll_rad)]])
    cost, arrival_s = np.zeros(1), np.full(1, np.inf)
    give_up_s = t_s + 2 * float(goal.cost_to_go(t_s, ends_m, yaw)[0]) + after_s + 25 * turn_s
    while True:
        parent = np.arange(len(cost)).repeat(len(choices))
        change = np.minimum(np.maximum(choices - rolls[:, -1:], -reach), reach).ravel()
        ramps = rolls[parent, -1:] + change[:, None] * _CHECKS
        points_m, yaws = fly_rolls(problem, ends_m[:, parent], yaw[parent], ramps, step_s / 4)
        times_s, t_s = t_s + step_s * _CHECKS[1:], t_s + step_s
        ends_m, yaw, roll = points_m[..., -1], yaws[:, -1], ramps[:, -1]
        rate = _SECONDS_PER_PENALTY * _penalties(problem, times_s, points_m, room)
        goal.branch(parent)
        rate = rate + goal.running_cost(times_s, points_m, yaw, roll)
        cost = cost[parent] + step_s * rate.mean(axis=1)
        passes_s = np.where(goal.reached(times_s, points_m, yaws), times_s, np.inf).min(axis=1)
        arrival_s = np.minimum(arrival_s[parent], passes_s)
        arrived = arrival_s < np.inf
        expected_s = np.where(arrived, arrival_s, t_s + goal.cost_to_go(t_s, ends_m, yaw))
        cramped_m = _lack_of_turning_room_m(problem, t_s, ends_m, yaw, roll)
        rank = expected_s + cost + 8 * np.minimum(cramped_m / airframe.speed_mps, turn_s)
        x_m = ends_m[0] + 1e6 * arrived  # paths that have arrived get cells of their own
        order = rank.argsort(kind="stable")
        kept = best_of_each_cell(order, x_m, ends_m[1], yaw, cell_m, _SECTORS)[:width]
        goal.branch(kept)
        rolls = np.column_stack([rolls[parent[kept]], roll[kept]])
        ends_m, yaw, cost, arrival_s = ends_m[:, kept], yaw[kept], cost[kept], arrival_s[kept]
        overdue_s, can_turn = t_s - min(arrival_s[0] + after_s, give_up_s), not cramped_m[kept[0]]
        if overdue_s >= 0 and (can_turn or overdue_s > math.tau * turn_s):
            trajectory = trajectory_of_rolls(problem, start, rolls[0], step_s)
            return Path(trajectory, float(expected_s[kept[0]]), can_turn and not cost[0])


def trajectory_of_rolls(
    problem: Problem, start: State[float], tan_rolls: Array, step_s: float
) -> Trajectory:
    """Return the flight in which tan(roll) runs through these values, and the camera is held."""
    pieces = len(tan_rolls) - 1
    return Trajectory(
        problem.uav,
        start.t_s + step_s * np.arange(pieces + 1),
        np.stack([tan_rolls[:-1], tan_rolls[1:]], axis=1),
        np.full((pieces, 1), start.pan_rad),
        np.full((pieces, 1), start.tilt_rad),
        (float(start.x_m), float(start.y_m), float(start.z_m)),
        float(start.yaw_rad),
        problem.airframe.speed_mps,
        problem.wind_mps,
        problem.airframe.turn_gain,
    )


def continue_safely(
    problem: Problem,
    route: Route,
    not_before_s: float,
    search: Callable[[State[float]], Path],
    fault_m: Callable[[State], float],
) -> Path:
    """Return a path on from a route's end, or from earlier if that leaves no room to turn.

    `fault_m` tells how far a path goes beyond a limit.
    """
    tried = []
    starts_s = (max(route.end_s - cut * problem.turn_time_s, not_before_s) for cut in _CUTS)
    for step in dict.fromkeys(map(step_before, starts_s)):
        path = search(route.state_at(step * STEP_S))
        tried.append((fault_m(Route(path.trajectory).between(0, path.trajectory.end_s)), path))
        if tried[-1][0] <= SLACK_M:
            break
    return min(tried, key=lambda pair: pair[0])[1]


def _distance_m(points_m: Array, other_m: Sequence[Real]) -> Array:
    return np.hypot(points_m[0] - other_m[0], points_m[1] - other_m[1])


def _penalty(room_m: Array) -> Array:
    depth_m = np.maximum(-room_m, 0.0)
    return depth_m * (depth_m + 1)


def _penalties(problem: Problem, t_s: Array, points_m: Array, room: Room | None) -> Array:
    (x_m, y_m), zones = points_m, [zone.clearance for zone in problem.keep_outs]
    firm_m = problem.area.clearance(x_m, y_m, t_s)
    if problem.fence:
        firm_m = np.minimum(firm_m, problem.fence.clearance(t_s, x_m, y_m))
    soft = (_penalty(each(x_m, y_m, t_s)) for each in ([*zones, room] if room else zones))
    return sum(soft, _FIRM_WEIGHT * _penalty(firm_m))


def _lack_of_turning_room_m(
    problem: Problem, t_s: float, points_m: Array, yaw: Array, tan_roll: Array
) -> Array:
    """Return by how much the better of the two turning circles crosses a limit, half way round."""
    airframe, sides, later_s = problem.airframe, np.array([[-1.0], [1.0]]), 2 * problem.turn_time_s
    to_roll = np.abs(tan_roll + math.tan(airframe.max_roll_rad) * sides)
    ahead_m = airframe.speed_mps / 2 * to_roll / airframe.max_roll_rate_radps
    left_m, cos, sin = airframe.turn_radius_m * sides, np.cos(yaw), np.sin(yaw)
    x_m = points_m[0] + ahead_m * cos - left_m * sin + problem.wind_mps[0] * later_s
    y_m = points_m[1] + ahead_m * sin + left_m * cos + problem.wind_mps[1] * later_s
    room_m = clearance_m(problem, x_m, y_m, t_s + later_s).max(axis=0)
    return np.maximum(airframe.turn_radius_m - room_m, 0.0)
