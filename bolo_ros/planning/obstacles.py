"""A leg's limits on position, as clearances at a set of times."""

import numpy as np

from bolo_ros.model.airframe import GRAVITY_MPS2
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.planning.leg import Leg

#: Covers the difference between the planner's quadrature and the trajectory's.
SPARE_M = 0.04
_FAR_M = 1e9


def sag_m(tan_roll: float, span_s: float) -> float:
    """Return how far a path can be from its chord over a span: acceleration x span^2 / 8."""
    return GRAVITY_MPS2 * tan_roll * span_s**2 / 8


class Obstacles:
    """Walls (the area and the fence) and discs (zones and traffic), one a row.

    Each is grown so that a path that clears it at times `span_s` apart clears it in between. The
    growth fades in where the start itself is closer than that.
    """

    def __init__(self, leg: Leg, times_s: Array, span_s: float) -> None:
        ones = np.ones_like(times_s)
        (west, east), (south, north) = leg.area.x_m, leg.area.y_m
        edges = [(-1, 0, -west), (1, 0, east), (0, -1, -south), (0, 1, north)]
        self._walls = np.array(edges, float).T[..., None] * ones
        if leg.fence is not None and len(leg.fence.offsets_m):
            self._walls = np.concatenate([self._walls, leg.fence.walls(times_s)], axis=1)
        sag = sag_m(np.tan(leg.airframe.max_roll_rad), span_s) + SPARE_M
        chord = leg.top_speed_mps * span_s
        growth = [sag] * self._walls.shape[1]
        discs = []
        for zone in leg.keep_outs:
            discs.append(np.outer([*zone.centre_m, zone.radius_m], ones))
            growth.append(np.hypot(zone.radius_m + sag, chord / 2) - zone.radius_m)
        for other in leg.traffic:
            x, y = (np.interp(times_s, other.times_s, axis) for axis in (other.x_m, other.y_m))
            there = times_s < other.times_s[-1] + span_s
            # Past its end it flies straight on, so that the last span is covered too.
            beyond = np.clip(times_s - other.times_s[-1], 0, span_s) / np.diff(other.times_s[-2:])
            x, y = x + beyond * np.diff(other.x_m[-2:]), y + beyond * np.diff(other.y_m[-2:])
            discs.append(np.array([x, y, np.where(there, other.distance_m, -_FAR_M)]))
            growth.append(np.hypot(other.distance_m + 3 * sag, 1.2 * chord) - other.distance_m)
        self._discs = np.array(discs).reshape(-1, 3, len(times_s)).transpose(1, 0, 2)
        self._growth = np.zeros((len(growth), len(times_s)))
        at_start = self.clearances(leg.start.x_m * ones, leg.start.y_m * ones)[:, :1]
        fade = np.minimum((times_s - leg.start.t_s) / max(2.0, 4 * span_s), 1.0) ** 3
        full = np.array(growth)[:, None]
        self._growth = np.minimum(full, np.maximum(at_start, 0.0) + full * fade)

    def clearances(self, x_m: Array, y_m: Array) -> Array:
        """Return the clearance (obstacles, times) of a path, negative where it is too near."""
        normal_x, normal_y, offset = self._walls
        centre_x, centre_y, radius = self._discs
        walls = offset - normal_x * x_m - normal_y * y_m
        discs = np.hypot(x_m - centre_x, y_m - centre_y) - radius
        return np.concatenate([walls, discs]) - self._growth

    def slopes(self, x_m: Array, y_m: Array) -> Array:
        """Return the clearances' gradients (2, obstacles, times) with respect to position."""
        away = np.array([x_m - self._discs[0], y_m - self._discs[1] + 1e-9])
        return np.concatenate([-self._walls[:2], away / np.hypot(*away)], axis=1)

    def clear(self, index: int, east_m: Array, north_m: Array, origin: tuple[float, float]) -> Mask:
        """Tell which of many positions, given from an origin, are clear at one of the times."""
        clear = np.ones(east_m.shape, bool)
        low_x, high_x, low_y, high_y = east_m.min(), east_m.max(), north_m.min(), north_m.max()
        growth = iter(self._growth[:, index].tolist())
        for x, y, offset in self._walls[..., index].T.tolist():
            room = offset - next(growth) - x * float(origin[0]) - y * float(origin[1])
            if max(x * low_x, x * high_x) + max(y * low_y, y * high_y) > room:
                clear &= x * east_m + y * north_m <= room + 1e-3
        for x, y, radius in self._discs[..., index].T.tolist():
            x, y, radius = x - float(origin[0]), y - float(origin[1]), radius + next(growth)
            if low_x - radius < x < high_x + radius and low_y - radius < y < high_y + radius:
                clear &= (east_m - x) ** 2 + (north_m - y) ** 2 >= radius**2
        return clear
