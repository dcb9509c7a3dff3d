"""One UAV's nonlinear program, by single shooting: the dynamics hold by construction.

The unknowns are the route's coefficients and its end time. The objective is the logarithm of the
cost, which makes tolerances relative.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Indices, Value
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.objective import Objective, thinned_frames
from bolo_ros.planning.obstacles import SPARE_M, Obstacles
from bolo_ros.planning.route import Route, even_knots, follow, step_s, travel
from bolo_ros.planning.view import Look, View

_MOST_PIECES = 110
_MOST_ROWS = 60


@dataclass(frozen=True, eq=False)
class Point:
    """The program at one value of its unknowns."""

    unknowns: Array
    path: State
    look: Look
    cost: float
    room: Array
    """Every inequality, in metres and kept when positive: obstacles, home, then frame edges."""


@dataclass(frozen=True, eq=False)
class Model:
    """The program's quadratic model around a point, without the price of time."""

    gradient: Array
    hessian: Array
    metric: Array
    """Measures a step by how much it changes heading and the angles."""
    active: Indices
    """The entries of `Point.room` that are small enough to matter."""
    rows: Array
    """Their gradients."""


class Program:
    """The unknowns, limits and derivatives for improving a route.

    Only coefficients whose knots lie in `window_s` move, which bounds the work on a long flight.
    """

    def __init__(self, leg: Leg, route: Route, window_s: tuple[float, float]) -> None:
        """Roll has a knot every step, or every half step if the flight is not too long."""
        self.leg, self.objective = leg, Objective(leg)
        start, step = leg.start.t_s, step_s(leg)
        halved = route.end_s - start <= _MOST_PIECES * step / 2
        self.piece_s = step / 2 if halved else step
        self.latest_s = min(leg.end_by_s, route.end_s + 3 * step)
        coarse = even_knots(start, self.latest_s, step)
        self._knots = even_knots(start, coarse[-1], self.piece_s)
        slow = leg.camera.slew_rate_radps * step < min(leg.half_view_rad) / 2
        gimbal = np.r_[coarse[:-1:2], coarse[-1]] if slow else coarse
        self._base = follow(leg, self._knots, route.at(self._knots)).angles_rad
        self.frames_s, self.stride = thinned_frames(leg, self.latest_s, self.piece_s / 2)
        span = self.piece_s / 2
        nodes = np.r_[even_knots(start, coarse[-1], span)[1:], self._knots[1:], self.frames_s]
        self.times_s = np.r_[start, np.unique(nodes.round(9))]
        self.frame_nodes = np.searchsorted(self.times_s, self.frames_s - 1e-8)
        self._obstacles = Obstacles(leg, self.times_s, span)
        self.path_rows = self._obstacles.clearances(self.times_s, self.times_s).size + 1
        self.window_s = window_s
        self._lay_out([self._knots, *[gimbal] * (2 if leg.camera.gimbal else 0)], route.end_s)

    def _lay_out(self, knots: list[Array], end_s: float) -> None:
        """Place the moving coefficients of tilt, pan and roll, then the end time, in one vector."""
        low, high, rates = travel(self.leg)
        values: list[Array] = []
        self._channels, bounds, steps, limits = [], [], [], []
        for angle, own in reversed(list(enumerate(knots))):
            base = np.interp(own, self._knots, self._base[angle])
            free = np.flatnonzero((own > max(own[0], self.window_s[0])) & (own <= self.window_s[1]))
            first = sum(map(len, values))
            self._channels.append((angle, own, base, free, slice(first, first + len(free))))
            values.append(base[free])
            bounds.append([np.minimum(low[angle], base[free]), np.maximum(high[angle], base[free])])
            difference = np.diff(1.0 * (np.arange(len(own))[:, None] == free), axis=0)
            reach = rates[angle] * np.diff(own)
            binding = difference.any(axis=1) & (reach < high[angle] - low[angle])
            fixed = np.diff(base) - difference @ base[free]
            steps.append(difference[binding])
            limits.append(np.array([-reach - fixed, reach - fixed])[:, binding])
        self.first = np.r_[np.concatenate(values), min(end_s, self.latest_s)]
        earliest = min(self.leg.start.t_s + 0.1, self.latest_s)
        self.bounds = np.c_[np.concatenate(bounds, axis=1), [earliest, self.latest_s]]
        size = len(self.first)
        self.rate_limits = np.concatenate(limits, axis=1)
        self.rate_rows = np.zeros((self.rate_limits.shape[1], size))
        self._frame_bases = np.zeros((len(self.frames_s), 3, size))
        row = 0
        for (angle, own, _, free, place), block in zip(self._channels, steps, strict=True):
            self.rate_rows[row : row + len(block), place] = block
            row += len(block)
            position: Value = np.interp(self.times_s, own, np.arange(len(own)))
            basis = np.maximum(1 - np.abs(position[:, None] - free), 0)
            self._frame_bases[:, angle, place] = basis[self.frame_nodes]
        self._roll_basis, self._steering = basis, slice(place.start, None)

    def _route(self, unknowns: Array) -> Route:
        angles = self._base.copy()
        for angle, own, base, free, place in self._channels:
            values = base.copy()
            values[free] = unknowns[place]
            angles[angle] = np.interp(self._knots, own, values)
        return Route(self._knots, angles)

    def route(self, unknowns: Array) -> Route:
        """Return the route that these unknowns stand for."""
        angles = self._route(unknowns).angles_rad
        return follow(self.leg, self._knots, angles).until(float(unknowns[-1]))

    def path(self, unknowns: Array) -> State:
        """Return the state at each node. Nodes after the end all hold the last state."""
        return self._route(unknowns).states(self.leg, np.minimum(self.times_s, unknowns[-1]))

    def near_limits(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Return the rows of the rate limits that are near, their room, and the room of a step.

        The other rate limits are kept by giving each of their two coefficients half of the room.
        """
        room = self.rate_limits - self.rate_rows @ unknowns
        least = np.minimum(-room[0], room[1])
        near = least < 0.3
        crowding = (np.abs(self.rate_rows[~near]) / least[~near, None]).max(axis=0, initial=1e-9)
        bounds = np.clip(self.bounds - unknowns, -0.5 / crowding, 0.5 / crowding)
        return self.rate_rows[near], room[:, near], bounds

    def evaluate(self, unknowns: Array, view: View) -> Point:
        """Return the cost and the room to every limit."""
        leg, path, end = self.leg, self.path(unknowns), float(unknowns[-1])
        look = view.look(path.at(self.frame_nodes), end)
        clearances = self._obstacles.clearances(path.x_m, path.y_m)
        clearances[:, (self.times_s <= max(leg.start.t_s, self.window_s[0]))] = np.inf
        clearances[:, np.searchsorted(self.times_s, end) + 1 :] = np.inf
        distance = np.hypot(path.x_m[-1] - leg.home_m[0], path.y_m[-1] - leg.home_m[1])
        home = leg.home_range_m - min(SPARE_M, leg.home_range_m / 2) - distance
        room = np.concatenate([np.minimum(clearances.ravel(), 1e6), [home], look.room])
        paid_s = max(end, leg.free_until_s) - leg.start.t_s
        return Point(unknowns, path, look, look.cost + leg.time_weight * paid_s + 1e-12, room)

    def model(self, point: Point, view: View, multipliers: Array) -> Model:
        """Return first derivatives, and the convex part of the Lagrangian's curvature."""
        leg, path = self.leg, point.path
        speed, spans = leg.airframe.speed_mps, np.diff(path.t_s)
        by_yaw, by_x, by_y = self._sensitivities(path, spans)
        nodes = self.frame_nodes
        by_frame = np.zeros((len(nodes), 6, len(self.first)))
        by_frame[:, 3:] = self._frame_bases
        for index, by_state in enumerate((by_x, by_y, by_yaw)):
            by_frame[:, index, self._steering] = by_state[nodes]
        active = self._active(point.room)
        on_path = active[active < self.path_rows - 1]
        obstacle, node = np.divmod(on_path, len(self.times_s))
        homeward = np.array(leg.home_m) - (path.x_m[-1], path.y_m[-1] - 1e-9)
        slopes = self._obstacles.slopes(path.x_m, path.y_m)[:, obstacle, node]
        slopes = np.c_[slopes, homeward / np.hypot(*homeward)]
        node = np.r_[node, len(self.times_s) - 1]
        rows = np.zeros((len(node), len(self.first)))
        rows[:, self._steering] = slopes[0, :, None] * by_x[node] + slopes[1, :, None] * by_y[node]
        edges = active[len(node) :] - self.path_rows
        gradient, hessian, edge_rows, pull = view.model(point.look, by_frame, edges)
        gradient, hessian = gradient / point.cost, hessian / point.cost

        # Forces on the path put it under tension, which resists bending like a string's.
        forces = np.zeros((len(self.times_s), 2))
        np.add.at(forces, nodes, pull / point.cost)
        np.add.at(forces, node, -(slopes * multipliers[active[: len(node)]]).T)
        later = np.cumsum(forces[::-1], axis=0)[::-1]
        weights = (np.r_[spans, 0] + np.r_[0, spans]) / 2
        tension = -speed * (later[:, 0] * np.cos(path.yaw_rad) + later[:, 1] * np.sin(path.yaw_rad))
        steering = self._steering, self._steering
        hessian[steering] += (by_yaw.T * (weights * np.maximum(tension, 0))) @ by_yaw
        across = (homeward[0] * by_y[-1] - homeward[1] * by_x[-1]) / np.hypot(*homeward)
        reach = max(np.hypot(*homeward), leg.home_range_m)
        hessian[steering] += multipliers[self.path_rows - 1] / reach * np.outer(across, across)

        duration = weights.sum() + self.piece_s
        diagonal = np.full(len(gradient), 0.15 * self.piece_s / duration)
        diagonal[-1] = 0.01 / self.piece_s**2 / 4
        metric = np.diag(diagonal)
        metric[steering] += (by_yaw.T * (weights / duration)) @ by_yaw
        return Model(gradient, hessian, metric, active, np.r_[rows, edge_rows])

    def _sensitivities(self, path: State, spans: Array) -> tuple[Array, Array, Array]:
        """Return the derivatives of heading, x and y at each node in the roll and the end."""
        leg, basis = self.leg, self._roll_basis
        speed, roll = leg.airframe.speed_mps, path.roll_rad
        ends, middle = 1 / np.cos(roll) ** 2, 2 / np.cos((roll[:-1] + roll[1:]) / 2) ** 2
        scale = yaw_rate(spans / 6, speed, leg.airframe.turn_gain)
        result = np.zeros((3, len(basis), basis.shape[1] + 1))
        turned = (scale * (ends[:-1] + middle))[:, None] * basis[:-1]
        turned += (scale * (ends[1:] + middle))[:, None] * basis[1:]
        result[0, 1:, :-1] = np.cumsum(turned, axis=0)
        for axis, sideways in ((1, -np.sin(path.yaw_rad)), (2, np.cos(path.yaw_rad))):
            rate = (speed * sideways)[:, None] * result[0, :, :-1]
            result[axis, 1:, :-1] = np.cumsum((rate[:-1] + rate[1:]) * (spans / 2)[:, None], 0)
        last = np.searchsorted(self.times_s, path.t_s[-1] - 1e-9)
        last += self.times_s[last] < path.t_s[-1] + 1e-9 and last < len(self.times_s) - 1
        result[0, last:, -1] = yaw_rate(np.tan(roll[-1]), speed, leg.airframe.turn_gain)
        velocity = ground_velocity(path.yaw_rad[-1], speed, leg.wind_mps)
        result[1, last:, -1], result[2, last:, -1] = velocity
        return result[0], result[1], result[2]

    def _active(self, room: Array) -> Indices:
        """Return the nearest obstacles, home, and the nearest frame edges."""
        near = 1.5 * self.leg.airframe.speed_mps * self.piece_s
        home = self.path_rows - 1
        chosen = []
        for first, part, reach in ((0, room[:home], near), (home + 1, room[home + 1 :], 20.0)):
            index = np.flatnonzero(part < reach)
            if len(index) > _MOST_ROWS:
                dips = (part[index] <= part[index - 1]) & (
                    part[index] <= part[(index + 1) % len(part)]
                )
                rank = part[index] - (reach if first == 0 else 0.0) * dips
                count = max(_MOST_ROWS, min(int((rank < 0.1 * reach).sum()), 3 * _MOST_ROWS))
                index = np.sort(index[np.argsort(rank, kind="stable")[:count]])
            chosen.append(first + index)
        return np.r_[chosen[0], home, chosen[1]]
