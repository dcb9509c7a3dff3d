"""A beam search over roll commands, for flights that only have to get somewhere safely.

It always returns a path: if none respects the limits, the one that breaks them least.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bolo_ros.guidance.limits import Limits, penalty
from bolo_ros.guidance.route import STEP_S, Route
from bolo_ros.model.airframe import State, distance_to_reach, yaw_rate
from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.scenario.airframe import Airframe

_ROLL_CHOICES = np.array([-1.0, -0.5, -0.15, 0.0, 0.15, 0.5, 1.0])
_CHECKS = np.arange(1, 5) / 4  # where limits are checked, as shares of a piece
_MIDDLES = _CHECKS - _CHECKS[0] / 2
_SECONDS_PER_TRESPASS = 20.0
_SIDES = np.array([-1j, 1j])


@dataclass(frozen=True)
class Flyer:
    """A UAV and the air that it flies in."""

    name: str
    airframe: Airframe
    wind_mps: tuple[float, float]

    @cached_property
    def radius_m(self) -> float:
        """The radius of the tightest turn."""
        return self.airframe.turn_radius_m

    @cached_property
    def turn_time_s(self) -> float:
        """The time to turn one radian, which scales every horizon."""
        return self.radius_m / self.airframe.speed_mps

    @cached_property
    def piece_s(self) -> float:
        """How long each roll command of the search lasts: a whole number of steps."""
        return STEP_S * round(min(max(0.4 * self.turn_time_s, 0.5), 5.0) / STEP_S)

    def trajectory(self, start: State, tan_rolls: Array) -> Trajectory:
        """Return the flight whose tan(roll) runs straight between these values, one a piece."""
        pieces = len(tan_rolls) - 1
        return Trajectory(
            self.name,
            start.t_s + self.piece_s * np.arange(pieces + 1),
            np.stack([tan_rolls[:-1], tan_rolls[1:]], axis=1),
            np.full((pieces, 1), start.pan_rad),
            np.full((pieces, 1), start.tilt_rad),
            (float(start.x_m), float(start.y_m), float(start.z_m)),
            float(start.yaw_rad),
            self.airframe.speed_mps,
            self.wind_mps,
        )


class Errand(Protocol):
    """What a path is for. Positions are complex, x + iy, and costs are in seconds."""

    def running(self, t_s: Array, position: Value) -> Value:
        """Return the cost per second at each point."""

    def remaining(self, t_s: float, position: Value, yaw: Array) -> Value:
        """Return a guess of the cost still to come from each state."""

    def reached(self, t_s: Array, position: Value, heading: Value) -> Value:
        """Tell which points complete the errand."""


@dataclass(frozen=True)
class PassOver:
    """Fly over a point soon, well clear of any other routes that are given."""

    flyer: Flyer
    goal: complex
    tolerance_m: float
    traffic: Sequence[tuple[Route, float]] = ()  # each with the distance to keep from it
    not_before_s: float = 0.0

    def running(self, t_s: Array, position: Value) -> Value:
        """Return a heavy cost too near to traffic, and a light one within a turn of that."""
        cost: Value = np.zeros(position.shape)
        room_m = 1.5 * self.flyer.radius_m
        for route, distance_m in self.traffic:
            if t_s[0] <= route.end_s:
                gap = np.abs(position - route.at(t_s).position) - distance_m
                crowding = np.maximum(1 - gap / room_m, 0) ** 2
                cost += 100 * _SECONDS_PER_TRESPASS * penalty(gap) + 10 * crowding
        return cost

    def remaining(self, t_s: float, position: Value, yaw: Array) -> Value:
        """Return the time of the shortest path to the goal, were nothing in the way."""
        airframe, offset = self.flyer.airframe, self.goal - position
        time_s: Value = 0.0
        for _ in range(2 if any(self.flyer.wind_mps) else 1):
            through_air = offset - complex(*self.flyer.wind_mps) * time_s
            path_m = distance_to_reach(
                through_air.real, through_air.imag, yaw, 1.1 * self.flyer.radius_m
            )
            time_s = path_m / airframe.speed_mps
        return time_s

    def reached(self, t_s: Array, position: Value, heading: Value) -> Value:
        """Tell where the path passes the goal, allowing for the spacing of the points."""
        offset = (self.goal - position) * heading.conj()
        spacing_m = self.flyer.airframe.speed_mps * self.flyer.piece_s * _CHECKS[0]
        abeam = np.abs(offset.real) <= 0.7 * spacing_m
        return abeam & (np.abs(offset.imag) <= self.tolerance_m) & (t_s >= self.not_before_s)


@dataclass(frozen=True)
class KeepPace:
    """Stay with a route, moved by `shift`, until a given time."""

    flyer: Flyer
    route: Route
    shift: complex
    until_s: float

    def running(self, t_s: Array, position: Value) -> Value:
        """Return the squared distance from the route, in tenths of a turn radius."""
        apart = np.abs(position - self.route.at(t_s).position - self.shift)
        return 0.1 * (apart / (0.1 * self.flyer.radius_m)) ** 2

    def remaining(self, t_s: float, position: Value, yaw: Array) -> Value:
        """Return the cost of the distance to which the present headings lead."""
        reach_m = 0.7 * self.flyer.radius_m
        veer = reach_m * (np.exp(1j * yaw) - np.exp(1j * self.route.at(t_s).yaw_rad))
        return self.flyer.turn_time_s * self.running(np.array(t_s), position + veer)

    def reached(self, t_s: Array, position: Value, heading: Value) -> Value:
        """Tell where the time is up."""
        return np.broadcast_to(t_s >= self.until_s, position.shape)


@dataclass(frozen=True)
class Way:
    """A path, and when it completes its errand (infinity if it does not)."""

    trajectory: Trajectory
    arrival_s: float
    #: Whether it completes its errand at no cost but time.
    clean: bool


def find_way(
    flyer: Flyer, start: State, limits: Limits, errand: Errand, after_s: float, width: int
) -> Way:
    """Return the cheapest path that does the errand, goes on for `after_s`, and can then turn.

    `width` is the number of partial paths that are kept after each piece.
    """
    airframe, piece_s = flyer.airframe, flyer.piece_s
    choices = math.tan(airframe.max_roll_rad) * _ROLL_CHOICES
    reach = airframe.max_roll_rate_radps * piece_s
    t_s, position = float(start.t_s), np.array([complex(start.x_m, start.y_m)])
    yaw, rolls = np.array([start.yaw_rad], float), np.array([[math.tan(start.roll_rad)]])
    cost, arrival = np.zeros(1), np.full(1, np.inf)
    give_up_s = t_s + 3 * float(np.max(errand.remaining(t_s, position, yaw)))
    give_up_s = min(give_up_s, t_s + 600) + after_s + 25 * flyer.turn_time_s
    while True:
        parent = np.arange(len(cost)).repeat(len(choices))
        roll = rolls[parent, -1]
        change = np.minimum(np.maximum(choices - rolls[:, -1:], -reach), reach).ravel()
        points, heading, yaw = _fly(flyer, position[parent], yaw[parent], roll, change)
        times, t_s, position = t_s + piece_s * _CHECKS, t_s + piece_s, points[:, -1]
        rate = _SECONDS_PER_TRESPASS * limits.trespass(times, points.real, points.imag)
        cost = cost[parent] + (rate + errand.running(times, points)).sum(1) * piece_s * _CHECKS[0]
        passes = np.where(errand.reached(times, points, heading), times, np.inf).min(axis=1)
        arrival = np.minimum(arrival[parent], passes)
        arrived = arrival < np.inf
        cramped = _lack_of_room(flyer, limits, position, heading[:, -1], roll + change)
        rank = np.where(arrived, arrival, t_s + errand.remaining(t_s, position, yaw))
        rank += cost + np.minimum(cramped / airframe.speed_mps * 8, 8 * flyer.turn_time_s)
        kept = _best_and_varied(flyer, rank, position, yaw, arrived, width)
        rolls = np.column_stack([rolls[parent[kept]], (roll + change)[kept]])
        position, yaw, cost, arrival = position[kept], yaw[kept], cost[kept], arrival[kept]
        since_s = t_s - arrival[0] - after_s
        settled = since_s >= 0 and (cramped[kept[0]] == 0 or since_s > 7 * flyer.turn_time_s)
        if settled or t_s >= give_up_s:
            return Way(flyer.trajectory(start, rolls[0]), arrival[0], settled and cost[0] == 0)


def _fly(
    flyer: Flyer, position: Value, yaw: Array, tan_roll: Array, change: Array
) -> tuple[Value, Value, Array]:
    """Return the points and unit headings along one piece, and the yaw at its end."""
    speed, piece_s = flyer.airframe.speed_mps, flyer.piece_s
    turn = yaw_rate(piece_s, speed)
    mean_roll = tan_roll[:, None] + change[:, None] * (_MIDDLES / 2)
    heading = np.exp(1j * (yaw[:, None] + (turn * _MIDDLES) * mean_roll))
    moves = (speed * heading + complex(*flyer.wind_mps)) * (piece_s * _CHECKS[0])
    return position[:, None] + moves.cumsum(axis=1), heading, yaw + turn * (tan_roll + change / 2)


def _lack_of_room(
    flyer: Flyer, limits: Limits, position: Value, heading: Value, tan_roll: Array
) -> Array:
    """Return by how many metres the better of the two turning circles crosses a limit."""
    airframe = flyer.airframe
    steepest = math.tan(airframe.max_roll_rad) * _SIDES.imag
    roll_in_s = np.abs(tan_roll[:, None] + steepest) / airframe.max_roll_rate_radps
    centres = position[:, None] + heading[:, None] * (
        airframe.speed_mps / 2 * roll_in_s + flyer.radius_m * _SIDES
    )
    centres = centres + complex(*flyer.wind_mps) * 2 * flyer.turn_time_s
    room = limits.clearance(centres.real, centres.imag).max(axis=1)
    return np.maximum(flyer.radius_m - room, 0.0)


def _best_and_varied(
    flyer: Flyer, rank: Array, position: Value, yaw: Array, arrived: Value, width: int
) -> Value:
    """Return the indices of the best paths, at most one from each cell of position and yaw."""
    order = rank.argsort(kind="stable")
    cell = np.rint((position - position[order[0]]) / (0.15 * flyer.radius_m))
    keys = ((cell.real * 4096 + cell.imag) * 4096 + np.rint(yaw / 0.12)) * 2 + arrived
    firsts: dict[float, int] = {}
    for key, index in zip(keys[order].tolist(), order.tolist(), strict=True):
        firsts.setdefault(key, index)
        if len(firsts) == width:
            break
    return np.array(list(firsts.values()))
