"""Proof that a trajectory keeps its limits at all times, not only at samples.

It shares no code with the solvers' constraints.
Angles and rates are bounded by the convex hull (43) of their Bernstein coefficients. A path
whose acceleration is at most a lies within a dt^2 / 8 of its chords, which bounds every distance.
"""

from functools import cache
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from bolo_ros.model import bernstein
from bolo_ros.model.airframe import GRAVITY_MPS2, State
from bolo_ros.model.airspace import Boundary, KeepOut
from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.problem import Problem, Traffic

if TYPE_CHECKING:
    import shapely

#: A margin above minus this is kept. It admits a start that lies exactly on a limit.
TOLERANCE = 1e-3

_SAMPLE_RATES_HZ = (10.0, 200.0)
#: Traffic is the chords of a path at this rate, and its distance includes their sag.
_TRAFFIC_RATE_HZ = 20.0


def margins(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """Return a lower bound on the margin to each limit. A key ends in its unit."""
    bank = float(np.abs(trajectory.tan_roll).max())
    for rate_hz in _SAMPLE_RATES_HZ:
        sag = _sag_m(trajectory, rate_hz)
        found = _path_margins(problem, trajectory.sample_evenly(rate_hz), sag)
        if not -4 * sag - 0.05 < min(found.values()) < 0:
            break
    allowed = max(problem.airframe.max_roll_rad, abs(problem.start.roll_rad))
    found["roll_deg"] = np.degrees(allowed - np.arctan(bank))
    found["roll_rate_dps"] = problem.airframe.max_roll_rate_dps - np.degrees(_roll_rate(trajectory))
    if gimbal := problem.camera.gimbal:
        for name, series, (low, high) in (
            ("pan", np.degrees(trajectory.pan_rad), gimbal.pan_deg),
            ("tilt", np.degrees(trajectory.tilt_rad), gimbal.tilt_deg),
        ):
            rates = bernstein.derivative(series) / np.diff(trajectory.knots_s)[:, None]
            found[f"{name}_deg"] = min(series.min() - low, high - series.max())
            found[f"{name}_rate_dps"] = gimbal.max_rate_dps - np.abs(rates).max(initial=0.0)
    return {name: float(value) for name, value in found.items()}


def broken(found: dict[str, float]) -> list[str]:
    """Describe each limit that these margins break."""
    names = ((*key.rpartition("_")[::2], value) for key, value in found.items())
    return [
        f"{_in_words(name)} by {-value:.3g} {unit}"
        for name, unit, value in names
        if not value >= -TOLERANCE
    ]


def _path_margins(problem: Problem, path: State, sag: float) -> dict[str, float]:
    """Return the margins on position and time of a path that stays within `sag` of its chords."""
    x, y = path.x_m, path.y_m
    found = {"area_m": _area_margin(problem.area, path) - sag}
    for zone in problem.keep_outs:
        key = f"no_fly_zone[{zone.name}]_m"
        found[key] = min(_zone_margin(zone, path) - sag, found.get(key, np.inf))
    if problem.fence is not None and len(problem.fence.offsets_m):
        found["fence_m"] = _fence_margin(problem, path, sag)
    if problem.traffic:
        margin, name = min((separation(path, sag, other), other.name) for other in problem.traffic)
        found[f"separation[{name}]_m"] = margin
    found["comm_range_m"] = -float(problem.home.clearance(x[-1], y[-1], path.t_s[-1]))
    found["max_time_s"] = problem.end_by_s - path.t_s[-1]
    return found


def _area_margin(area: Boundary, path: State) -> float:
    """Inside a convex area a chord is nearest to the edge at one of its ends."""
    inside_m = area.clearance(path.x_m, path.y_m, path.t_s) + area.margin.at(path.t_s)
    inside_m = np.minimum(inside_m[:-1], inside_m[1:])
    if len(area.pockets_m):
        inside_m = np.minimum(inside_m, _to_edge(area.polygon, path.x_m, path.y_m))
    return float((inside_m - area.margin.most(path.t_s)).min())


def _zone_margin(zone: KeepOut, path: State) -> float:
    east, north, radius_m = zone.at(path.t_s)
    x, y = path.x_m - east, path.y_m - north
    if zone.corners_m:
        outside_m = zone.clearance(path.x_m, path.y_m, path.t_s) + radius_m
        outside_m = np.minimum.reduce([outside_m[:-1], outside_m[1:], _to_edge(zone.polygon, x, y)])
    else:
        outside_m = _distances(x, y)
    radius_m = zone.radius_m + zone.margin.most(path.t_s)
    return float((outside_m - radius_m).min())


def _to_edge(polygon: "shapely.Polygon", x_m: Array, y_m: Array) -> Array:
    """Return each chord's distance from a polygon's edge, or minus its length if it crosses."""
    import shapely

    points = np.c_[x_m, y_m]
    lines = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
    distances_m = shapely.distance(polygon.exterior, lines)
    return np.where(shapely.crosses(polygon.exterior, lines), -shapely.length(lines), distances_m)


def chords(trajectory: Trajectory) -> tuple[State, float]:
    """Return the samples that stand for a trajectory as traffic, and their sag."""
    sag = _sag_m(trajectory, _TRAFFIC_RATE_HZ)
    return trajectory.sample_evenly(_TRAFFIC_RATE_HZ), sag


def separation(path: State, sag: float, other: Traffic) -> float:
    """Return the margin beyond the distance to keep from another UAV, while both fly."""
    times = np.union1d(path.t_s, other.times_s)
    times = times[(times >= path.t_s[0]) & (times <= min(path.t_s[-1], other.times_s[-1]))]
    if not len(times):
        return np.inf
    east = np.interp(times, path.t_s, path.x_m) - np.interp(times, other.times_s, other.x_m)
    north = np.interp(times, path.t_s, path.y_m) - np.interp(times, other.times_s, other.y_m)
    at_start = np.hypot(east[0], north[0])
    nearest = _distances(east, north).min(initial=at_start)
    # Paths leave their exact starts with level wings, so there they do not sag.
    return float(nearest - other.distance_m - (sag if nearest < at_start - 1e-9 else 0.0))


def _in_words(name: str) -> str:
    limit, _, owner = name.partition("[")
    words = limit.replace("no_fly", "no-fly").replace("_", " ")
    return f"{words} ({owner[:-1]})" if owner else words


def _sag_m(trajectory: Trajectory, rate_hz: float) -> float:
    acceleration = GRAVITY_MPS2 * trajectory.turn_gain * np.abs(trajectory.tan_roll).max()
    return float(acceleration / rate_hz**2 / 8)


def _distances(x_m: Array, y_m: Array) -> Array:
    """Return the distance from the origin to each segment of a polyline."""
    east, north = np.diff(x_m), np.diff(y_m)
    along = np.clip(-(x_m[:-1] * east + y_m[:-1] * north) / (east**2 + north**2 + 1e-18), 0, 1)
    return np.hypot(x_m[:-1] + along * east, y_m[:-1] + along * north)


def _fence_margin(problem: Problem, path: State, sag: float) -> float:
    """Along a chord a wall's clearance is a quadratic, bounded by its Bernstein coefficients."""
    assert problem.fence is not None
    inner = problem.fence.times_s
    times = np.union1d(path.t_s, inner[(inner > path.t_s[0]) & (inner < path.t_s[-1])])
    x, y = np.interp(times, path.t_s, path.x_m), np.interp(times, path.t_s, path.y_m)
    normal_x, normal_y, offset = problem.fence.walls(times)
    ends = offset - normal_x * x - normal_y * y
    twist = np.diff(normal_x) * np.diff(x) + np.diff(normal_y) * np.diff(y)
    return float(min(ends.min(), (ends[:, :-1] + ends[:, 1:] + twist).min() / 2) - sag)


def _roll_rate(trajectory: Trajectory) -> float:
    """Bound |u'| / (1 + u^2), u = tan(roll), by the ratios of the two sides' coefficients."""
    u = trajectory.tan_roll
    if u.shape[1] == 1:
        return 0.0
    slope = bernstein.derivative(u) / np.diff(trajectory.knots_s)[:, None]
    above = _product(slope, np.ones((len(u), u.shape[1] + 1)))
    below = 1 + _product(u, u)
    return float((np.abs(above) / below).max()) if below.min() > 0 else np.inf


def _product(a: Array, b: Array) -> Array:
    """Return the Bernstein coefficients of the products of two rows of polynomials."""
    pairs = (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)
    return pairs @ _product_weights(a.shape[1] - 1, b.shape[1] - 1)


@cache
def _product_weights(m: int, n: int) -> Array:
    weights = np.zeros((m + 1, n + 1, m + n + 1))
    for i, j in np.ndindex(m + 1, n + 1):
        weights[i, j, i + j] = comb(m, i) * comb(n, j) / comb(m + n, i + j)
    return weights.reshape(-1, m + n + 1)
