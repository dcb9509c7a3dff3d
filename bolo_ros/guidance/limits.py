"""The airspace as one UAV sees it, and how far a path is from respecting it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.route import Route
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Fence, KeepOut
from bolo_ros.model.arrays import Array, Complex, Real
from bolo_ros.scenario.mission import Area

#: A depth beyond a limit that is rounding, not a fault.
SLACK_M = 0.3
#: How much more a metre beyond the area or the cell counts than one inside a zone's wide margin.
_FIRM_WEIGHT = 100.0


@dataclass(frozen=True)
class Limits:
    """Where a UAV may fly: the area (14), (15), the zones (11) and its cell, margins included."""

    area: Area
    keep_outs: tuple[KeepOut, ...]
    cell: Fence | None = None
    #: By zone, the radius that is kept even where the zone covers the way home.
    least_radii_m: Mapping[str, float] = field(default_factory=dict)

    def clearances_m(self, t_s: Real, position: Complex) -> list[Array]:
        """Return the distance inside the area and the cell, and then that outside each zone."""
        x_m, y_m = position.real, position.imag
        firm_m = self.area.clearance(x_m, y_m)
        if self.cell:
            firm_m = np.minimum(firm_m, self.cell.clearance(t_s, x_m, y_m))
        return [firm_m, *(zone.clearance(x_m, y_m, t_s) for zone in self.keep_outs)]

    def clearance_m(self, t_s: Real, position: Complex) -> Array:
        """Return the distance to the nearest limit, negative beyond it."""
        return np.minimum.reduce(self.clearances_m(t_s, position))

    def depth_m(self, path: State, margin_m: Real = 0.0) -> float:
        """Return how far a path goes beyond any limit, with a further margin, or 0."""
        return max(float(np.max(margin_m - self.clearance_m(path.t_s, path.position))), 0.0)

    def penalty(self, t_s: Real, position: Complex) -> Array:
        """Return a cost for each point: 0 within the limits, and growing with the depth."""
        firm_m, *zones_m = self.clearances_m(t_s, position)
        return sum(map(penalty, zones_m), _FIRM_WEIGHT * penalty(firm_m))

    def relaxed(
        self, envelope: Envelope, start: State[float], home: KeepOut, route: Route | None = None
    ) -> "Limits":
        """Return the limits, relaxed just enough that home, and one path from `start`, keep them.

        An estimate can jump so that a margin already holds the UAV, and no plan could then be
        valid. The path is a hard turn to either side or the present `route`, whichever is best.
        Home takes only from a zone's margin: a report waits for a zone that lies over the USV.
        """
        airframe = envelope.airframe
        ahead_s = np.linspace(0, 4 * envelope.radius_m / airframe.speed_mps, 80)
        swing = np.outer([-1, 1], 0.7 * airframe.max_roll_rate_radps * ahead_s)
        rolls = np.clip(start.roll_rad + swing, -airframe.max_roll_rad, airframe.max_roll_rad)
        turns, _ = envelope.fly(start.point, start.yaw_rad, 0.95 * np.tan(rolls), ahead_s[1])
        paths, t_s = np.c_[np.full(2, start.point), turns], start.t_s + ahead_s
        if route:
            ahead = route.at(t_s).position
            paths = np.vstack([paths, ahead + start.point - ahead[0]])
        path = paths[np.argmin(self.penalty(t_s, paths).sum(axis=1))]
        home_s = start.t_s + abs(centre_of(home, start.t_s) - start.point) / airframe.speed_mps
        centre = centre_of(home, home_s)

        def eased(zone: KeepOut) -> KeepOut:
            of_path_m = zone.clearance(path.real, path.imag, t_s).min()
            of_home_m = float(zone.clearance(centre.real, centre.imag, home_s))
            spare_m = zone.radius_m - self.least_radii_m.get(zone.name, 0.0)
            return grown(zone, min(of_path_m - 0.2, max(of_home_m - 0.2, -spare_m), 0.0))

        points = np.append(path, centre)
        inside_m = self.area.clearance(points.real, points.imag)
        inside_m[-1] += home.radius_m / 2
        area = inset(self.area, min(inside_m.min() - 0.05, 0.0))
        zones = tuple(zone for zone in map(eased, self.keep_outs) if zone.radius_m > 0)
        return replace(self, area=area, keep_outs=zones)


def penalty(clearance_m: Array) -> Array:
    """Return depth + depth^2, where the clearance is negative."""
    depth_m = np.maximum(-clearance_m, 0.0)
    return depth_m * (depth_m + 1)


def circle(name: str, centre: complex, velocity: complex, t_s: float, radius_m: float) -> KeepOut:
    """Return the moving circle that has this centre at this time."""
    at_start = complex(centre - velocity * t_s)
    course = float(velocity.real), float(velocity.imag)
    return KeepOut(name, (at_start.real, at_start.imag), float(radius_m), course)


def centre_of(zone: KeepOut, t_s: float) -> complex:
    """Return a circle's centre at a time, as x + iy."""
    return complex(*zone.at(t_s)[:2])


def grown(zone: KeepOut, margin_m: float) -> KeepOut:
    """Return a circle with a margin added to its radius."""
    return replace(zone, radius_m=zone.radius_m + float(margin_m))


def inset(area: Area, margin_m: float, shift_m: complex = 0j) -> Area:
    """Return the area, shifted, with each edge moved inward, at most to its middle."""

    def narrow(edges_m: Iterable[float], by_m: float) -> tuple[float, float]:
        low, high = edges_m
        step = min(margin_m, (high - low) / 2)
        return float(low + step + by_m), float(high - step + by_m)

    x_m, y_m = narrow(area.x_m, shift_m.real), narrow(area.y_m, shift_m.imag)
    return Area.model_construct(x_m=x_m, y_m=y_m)
