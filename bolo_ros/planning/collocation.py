"""The paper's transcription, as a baseline.

States and controls are Bernstein polynomials of degree 30. The dynamics, relaxed, and every limit
are imposed on their control points, and IPOPT solves the whole fleet at once from one guess.
Control points are not points of the curve, so the planned path is not the one its roll would fly.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import casadi
import numpy as np

from bolo_ros.model import bernstein
from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.camera import bearing, information
from bolo_ros.planning.fleet import Fleet
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.objective import trace_of_inverse
from bolo_ros.planning.result import Plan, judge
from bolo_ros.planning.route import Route, start_angles, travel
from bolo_ros.scenario.scenario import Scenario

DEGREE = 30
#: The relaxation of each equation of motion, in m/s or rad/s.
_RELAXATION = 1e-3
_STEEPNESS_PER_RAD = 20.0
_FIRST_GUESS_S = 30.0
_MOST_ITERATIONS = 3000
_SAMPLE_RATE_HZ = 50.0
_ALLOWED_STRAY_M = 0.5

_NODES = np.linspace(0, 1, DEGREE + 1)
_AT_NODES = bernstein.basis(DEGREE, _NODES)
_SLOPES = bernstein.derivative(np.eye(DEGREE + 1)).T
#: The paper's differentiation matrix: the derivative's coefficients, raised back to the degree.
_DIFFERENTIATE = (1 - _NODES)[:, None] * np.pad(_SLOPES, ((0, 1), (0, 0)))
_DIFFERENTIATE += _NODES[:, None] * np.pad(_SLOPES, ((1, 0), (0, 0)))


def collocate(scenario: Scenario, keep_going: Callable[[], bool]) -> Plan:
    """Return the paper's plan, judged as flown. `keep_going` is asked at every iteration."""
    fleet, problem = Fleet(scenario), casadi.Opti()
    duration = problem.variable()
    problem.subject_to(problem.bounded(0.1, duration, scenario.mission.max_time_s))
    problem.set_initial(duration, min(_FIRST_GUESS_S, scenario.mission.max_time_s))
    paths = [_add_uav(problem, scenario, leg, duration) for leg in fleet.legs]
    for (i, a), (j, b) in itertools.combinations(enumerate(paths), 2):
        if apart := fleet.apart_m[i, j]:
            problem.subject_to(((a.x_m - b.x_m) ** 2 + (a.y_m - b.y_m) ** 2)[1:] >= apart**2)
    cost = scenario.mission.time_weight * duration
    for vessel in scenario.vessels.values():
        known = casadi.DM([1, 0, 1]) / vessel.sigma_m**2
        for leg, path in zip(fleet.legs, paths, strict=True):
            known += _information(leg, path, vessel.position_m, duration)
        cost += vessel.weight * trace_of_inverse(known)
    problem.minimize(cost)
    quiet: dict[str, Value] = {"print_level": 0, "sb": "yes", "max_iter": _MOST_ITERATIONS}
    problem.solver(
        "ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, quiet
    )
    return _solve(scenario, fleet, problem, paths, duration, keep_going)


def _solve(
    scenario: Scenario,
    fleet: Fleet,
    problem: casadi.Opti,
    paths: list[State],
    duration: Value,
    keep_going: Callable[[], bool],
) -> Plan:
    errors: list[BaseException] = []

    def each_iteration(_: int) -> None:
        try:
            if keep_going():
                return
        except BaseException as error:
            errors.append(error)
        raise KeyboardInterrupt  # the way to stop IPOPT

    problem.callback(each_iteration)
    with suppress(RuntimeError):  # a solve that fails still leaves its last iterate
        problem.solve()
    if errors:
        raise errors[0]
    value, stats = problem.debug.value, problem.debug.stats()
    end_s = float(value(duration))
    at = np.linspace(0, 1, int(end_s * _SAMPLE_RATE_HZ) + 2)
    drawn, trajectories, strays = {}, {}, {}
    for leg, path in zip(fleet.legs, paths, strict=True):
        series = (bernstein.basis(DEGREE, at) @ value(field) for field in path[1:])
        own = drawn[leg.uav] = State(at * end_s, *series)
        trajectories[leg.uav] = Route(own.t_s, np.array(own[5:])).trajectory(leg)
        flown = trajectories[leg.uav].sample(own.t_s)
        strays[leg.uav] = float(np.hypot(flown.x_m - own.x_m, flown.y_m - own.y_m).max())
    plan = judge(scenario, "collocation", trajectories)
    strayed = [
        f"{uav}: drift from the planned path by {stray - _ALLOWED_STRAY_M:.3g} m"
        for uav, stray in strays.items()
        if stray > _ALLOWED_STRAY_M
    ]
    notes = {
        "stray_m": strays,
        "planned_cost": float(value(problem.f)),
        "solver": {"status": stats["return_status"], "iterations": stats["iter_count"]},
    }
    return replace(plan, broken=strayed + plan.broken, drawn=drawn, notes={**plan.notes, **notes})


def _add_uav(problem: casadi.Opti, scenario: Scenario, leg: Leg, duration: Value) -> State:
    """Add one UAV's control points, dynamics and limits, and return the control points."""

    def unknown(first: float, guess: Value, low: float = -np.inf, high: float = np.inf) -> Value:
        points = problem.variable(DEGREE + 1)
        problem.set_initial(points, guess)
        problem.subject_to(points[0] == first)
        if np.isfinite(low):
            problem.subject_to(problem.bounded(low, points[1:], high))
        return points

    def slope(points: Value) -> Value:
        return casadi.sparsify(casadi.DM(_DIFFERENTIATE)) @ points / duration

    def obeys(points: Value, rate: Value) -> None:
        problem.subject_to(problem.bounded(-_RELAXATION, slope(points) - rate, _RELAXATION))

    start, speed, (low, high, rates) = leg.start, leg.airframe.speed_mps, travel(leg)
    place, heading = _first_guess(scenario, leg)
    x = unknown(start.x_m, place.real, *leg.area.x_m)
    y = unknown(start.y_m, place.imag, *leg.area.y_m)
    yaw, roll = unknown(start.yaw_rad, heading), unknown(0.0, 0.0, low[0], high[0])
    for points, velocity in zip((x, y), ground_velocity(yaw, speed, leg.wind_mps), strict=True):
        obeys(points, velocity)
    obeys(yaw, yaw_rate(casadi.tan(roll), speed))
    problem.subject_to(problem.bounded(-rates[0], slope(roll), rates[0]))
    camera = [casadi.DM.ones(DEGREE + 1) * angle for angle in start_angles(leg)[1:]]
    for axis in (1, 2) if leg.camera.gimbal else ():
        first = start_angles(leg)[axis]
        camera[axis - 1] = unknown(first, first, low[axis], high[axis])
        obeys(camera[axis - 1], unknown(0.0, 0.0, -rates[axis], rates[axis]))
    for zone in leg.keep_outs:
        squared = (x - zone.centre_m[0]) ** 2 + (y - zone.centre_m[1]) ** 2
        problem.subject_to(squared[1:] >= zone.radius_m**2)
    from_home = (x[-1] - leg.home_m[0]) ** 2 + (y[-1] - leg.home_m[1]) ** 2
    problem.subject_to(from_home <= leg.home_range_m**2)
    return State(_NODES, x, y, casadi.DM.ones(DEGREE + 1) * start.z_m, yaw, roll, *camera)


def _first_guess(scenario: Scenario, leg: Leg) -> tuple[Array, Array]:
    """Return the places (complex) and headings of a loop towards the nearest target and home."""
    start, home = complex(leg.start.x_m, leg.start.y_m), complex(*leg.home_m)
    target = min(scenario.targets, key=lambda t: abs(complex(*t.position_m) - start))
    way = complex(*target.position_m) - (start + home) / 2 + 1e-9
    out = way * np.clip(1 - 2 * target.no_fly_radius_m / abs(way), 0.1, 1.0)
    side = 1j * way / abs(way) * leg.airframe.turn_radius_m
    side *= np.copysign(1.0, np.sin(leg.start.yaw_rad - np.angle(way)))
    place = start + (home - start) * _NODES + out * np.sin(np.pi * _NODES)
    place += side * np.sin(2 * np.pi * _NODES)
    return place, np.unwrap(np.r_[leg.start.yaw_rad, np.angle(np.diff(place))])


def _information(leg: Leg, points: State, position_m: Value, duration: Value) -> Value:
    """Sum the information at the time nodes, each weighed by its sigmoids and its frames."""
    path = State(_NODES, *(casadi.DM(_AT_NODES[1:]) @ field for field in points[1:]))
    axes, offset = path.axes(), path.offset_to(*position_m)
    weight = leg.camera.rate_hz * duration / DEGREE
    for angle, half in zip(bearing(axes, offset), leg.camera.half_fov_rad, strict=True):
        for excess in (angle - half, -angle - half):
            weight = weight / (1 + casadi.exp(_STEEPNESS_PER_RAD * excess))
    gains = information(axes, offset, leg.camera.sigma_rad)
    return casadi.vertcat(*(casadi.sum1(weight * gain) for gain in gains))
