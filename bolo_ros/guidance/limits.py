"""The airspace as one UAV sees it, and how far a path is from respecting it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bolo_ros.guidance.route import Route
from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.airspace import Fence, KeepOut
from bolo_ros.model.arrays import Array, Value
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.disturbances import Wind
from bolo_ros.scenario.mission import Area
from bolo_ros.scenario.scenario import Scenario, Uav

#: Share of the airframe's roll that plans made on board use when gusts or lag need correcting.
_ROLL_SHARE_WHEN_DISTURBED = 0.9
#: Routes are made with whole margins and kept while they respect this share of them.
WARNING_SCALE = 0.75
#: A survey made on board ends within this share of the comm range, as the USV is not known exactly.
HOME_SHARE = 0.5


@dataclass(frozen=True)
class Limits:
    """Where a UAV may fly. Margins are already in the area, the keep-outs and the cell."""

    area: Area
    keep_outs: tuple[KeepOut, ...]
    cell: Fence | None = None

    def clearance(self, x_m: Value, y_m: Value) -> Value:
        """Return the distance to the nearest limit that stands still, negative beyond it."""
        least = self.area.clearance(x_m, y_m)
        for zone in self.keep_outs:
            least = np.minimum(least, zone.clearance(x_m, y_m))
        return least

    def depth_m(self, path: State) -> float:
        """Return how far a path goes beyond any limit, or 0."""
        least = self.clearance(path.x_m, path.y_m).min()
        if self.cell:
            least = min(least, self.cell.clearance(path.t_s, path.x_m, path.y_m).min())
        return max(-float(least), 0.0)

    def trespass(self, t_s: Value, x_m: Value, y_m: Value) -> Value:
        """Return a penalty for each point: 0 within the limits, and growing with the depth.

        The area and the cell count for more than zones, whose margins are wide and uncertain.
        """
        firm = self.area.clearance(x_m, y_m)
        if self.cell:
            firm = np.minimum(firm, self.cell.clearance(t_s, x_m, y_m))
        total = 100 * penalty(firm)
        for zone in self.keep_outs:
            total = total + penalty(zone.clearance(x_m, y_m))
        return total


def penalty(clearance_m: Value) -> Value:
    """Return depth + depth^2, where the clearance is negative."""
    depth = np.minimum(clearance_m, 0.0)
    return depth * (depth - 1)


def inset(area: Area, margin_m: float) -> Area:
    """Return the area with each edge moved inward, at most to its middle."""

    def narrow(low: float, high: float) -> tuple[float, float]:
        step = min(margin_m, (high - low) / 2)
        return low + step, high - step

    return Area.model_construct(x_m=narrow(*area.x_m), y_m=narrow(*area.y_m))


def widened(scenario: Scenario, targets_m: Array, doubts_m: Array, margin_m: float) -> Limits:
    """Return the limits with the targets at these positions and `margin_m` kept from everything.

    Each target's zone grows by its entry in `doubts_m` as well.
    """
    zones = [
        KeepOut(target.name, (x, y), target.no_fly_radius_m + margin_m + doubt_m)
        for target, (x, y), doubt_m in zip(
            scenario.targets, targets_m.tolist(), doubts_m, strict=True
        )
        if target.no_fly_radius_m > 0
    ]
    zones += [replace(z, radius_m=z.radius_m + margin_m) for z in scenario.fixed_keep_outs]
    return Limits(inset(scenario.area, margin_m), tuple(zones))


def attainable(
    limits: Limits,
    airframe: Airframe,
    wind: Wind,
    start: State,
    home_m: Value,
    route: Route | None = None,
) -> Limits:
    """Return the limits, eased just enough that home, and one way on from `start`, respect them.

    An estimate can jump so that a margin already holds the UAV, and no plan could then be valid.
    The way on is a hard turn to either side or the present `route`, whichever needs least easing.
    """
    t_s = np.linspace(0, 4 * airframe.turn_radius_m / airframe.speed_mps, 80)
    swing = np.outer([-1, 1], 0.7 * airframe.max_roll_rate_radps * t_s)
    roll = np.clip(start.roll_rad + swing, -airframe.max_roll_rad, airframe.max_roll_rad)

    def integral(rate: Value) -> Value:
        return (np.cumsum(rate, axis=1) - (rate + rate[:, :1]) / 2) * t_s[1]

    yaw = start.yaw_rad + integral(yaw_rate(0.95 * np.tan(roll), airframe.speed_mps))
    east, north = ground_velocity(yaw, airframe.speed_mps, wind.velocity_mps)
    x_m, y_m = start.x_m + integral(east), start.y_m + integral(north)
    if route:
        ahead = route.at(start.t_s + t_s).position
        ahead += start.position - ahead[0]
        x_m, y_m = np.vstack([x_m, ahead.real]), np.vstack([y_m, ahead.imag])
    turn = np.argmin(limits.trespass(start.t_s + t_s, x_m, y_m).sum(axis=1))
    x_m, y_m = np.append(x_m[turn], home_m[0]), np.append(y_m[turn], home_m[1])
    zones = tuple(
        replace(zone, radius_m=zone.radius_m + min(zone.clearance(x_m, y_m).min() - 0.2, 0.0))
        for zone in limits.keep_outs
    )
    area = inset(limits.area, min(limits.area.clearance(x_m[:-1], y_m[:-1]).min() - 0.05, 0.0))
    return Limits(area, tuple(zone for zone in zones if zone.radius_m > 0), limits.cell)


def tracking_margin_m(scenario: Scenario, uav: Uav) -> float:
    """Return how far from its route a UAV is expected to stray at worst."""
    airframe, wind = scenario.airframe_of(uav), scenario.wind
    gust_m = 2.5 * wind.gust_sigma_mps * min(wind.gust_time_s, 2.0)
    lag_m = 0.25 * airframe.speed_mps * airframe.roll_lag_s
    return scenario.guidance.tracking_margin_m + math.hypot(gust_m, lag_m)


def usable_airframe(scenario: Scenario, uav: Uav) -> Airframe:
    """Return the limits to plan with on board, which leave the follower some roll to use."""
    airframe = scenario.airframe_of(uav)
    if scenario.wind.gust_sigma_mps == 0 and airframe.roll_lag_s == 0:
        return airframe
    roll_deg = _ROLL_SHARE_WHEN_DISTURBED * airframe.max_roll_deg
    rate_dps = min(airframe.max_roll_rate_dps, 0.5 * roll_deg / max(airframe.roll_lag_s, 1e-3))
    return airframe.model_copy(update={"max_roll_deg": roll_deg, "max_roll_rate_dps": rate_dps})
