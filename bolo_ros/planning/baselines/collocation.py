"""The paper's transcription, as a baseline.

States and controls are Bernstein polynomials of degree 30. The dynamics, relaxed, and every limit
are imposed on their control points, and IPOPT solves the whole fleet at once from one guess.
Control points are not points of the curve, so the planned path is not the one its roll would fly.
As in the paper, its cost takes poses as exact and the vessels' courses as known.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias, cast

import casadi
import numpy as np

from bolo_ros.model import bernstein
from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Complex
from bolo_ros.model.camera import bearing, information
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.planning.constraints.actuators import actuator_limits, start_angles
from bolo_ros.planning.controls import ramps
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.result import Plan, judge
from bolo_ros.scenario.scenario import Scenario

#: A CasADi expression, which the model's equations take in place of a number.
Symbol: TypeAlias = Any

DEGREE = 30
#: The relaxation (42) of each equation of motion, in m/s or rad/s.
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
    fleet, opti = Fleet.of(scenario), casadi.Opti()
    duration = opti.variable()
    opti.subject_to(opti.bounded(0.1, duration, scenario.mission.max_time_s))
    opti.set_initial(duration, min(_FIRST_GUESS_S, scenario.mission.max_time_s))
    paths = [_add_uav(opti, scenario, problem, duration) for problem in fleet.problems]
    for (i, a), (j, b) in itertools.combinations(enumerate(paths), 2):
        if apart := fleet.apart_m[i, j]:
            opti.subject_to(((a.x_m - b.x_m) ** 2 + (a.y_m - b.y_m) ** 2)[1:] >= apart**2)
    cost = scenario.mission.time_weight * duration
    traces = []
    for prior in scenario.priors:
        known: Symbol = casadi.DM([1, 0, 1]) / prior.sigma_m**2
        for problem, path in zip(fleet.problems, paths, strict=True):
            known += _information(problem, path, prior, duration)
        xx, xy, yy = known[0], known[1], known[2]
        traces.append((xx + yy) / casadi.fmax(xx * yy - xy * xy, 1e-7 * xx * yy))
    weights, first = [vessel.weight for vessel in scenario.vessels.values()], fleet.problems[0]
    for index in first.counted:
        cost += weights[index] * (traces[index] + traces[-1] if first.relative else traces[index])
    opti.minimize(cost)
    quiet: dict[str, Any] = {"print_level": 0, "sb": "yes", "max_iter": _MOST_ITERATIONS}
    opti.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, quiet)
    return _solve(scenario, fleet, opti, paths, duration, keep_going)


def _solve(
    scenario: Scenario,
    fleet: Fleet,
    opti: casadi.Opti,
    paths: list[State[Symbol]],
    duration: Symbol,
    keep_going: Callable[[], bool],
) -> Plan:
    errors: list[BaseException] = []

    def each_iteration(_: int) -> None:
        try:
            if keep_going():
                return
        except BaseException as error:
            errors.append(error)
        raise KeyboardInterrupt  # the only way to stop IPOPT

    opti.callback(each_iteration)
    with suppress(RuntimeError):  # a solve that fails still leaves its last iterate
        opti.solve()
    if errors:
        raise errors[0]
    value, stats = opti.debug.value, opti.debug.stats()
    end_s = float(value(duration))
    at = np.linspace(0, 1, int(end_s * _SAMPLE_RATE_HZ) + 2)
    drawn, trajectories, strays = dict[str, State](), {}, {}
    for problem, path in zip(fleet.problems, paths, strict=True):
        series = (bernstein.basis(DEGREE, at) @ value(field) for field in path[1:])
        own = drawn[problem.uav] = State(at * end_s, *series)
        trajectories[problem.uav] = ramps(problem, own.t_s, np.array(own[5:]), end_s)
        flown = trajectories[problem.uav].sample(own.t_s)
        strays[problem.uav] = float(np.hypot(flown.x_m - own.x_m, flown.y_m - own.y_m).max())
    plan = judge(scenario, "collocation", trajectories)
    strayed = [
        f"{uav}: drift from the planned path by {stray - _ALLOWED_STRAY_M:.3g} m"
        for uav, stray in strays.items()
        if stray > _ALLOWED_STRAY_M
    ]
    notes = {
        "stray_m": strays,
        "planned_cost": float(value(opti.f)),
        "solver": {"status": stats["return_status"], "iterations": stats["iter_count"]},
    }
    return replace(plan, broken=strayed + plan.broken, drawn=drawn, notes={**plan.notes, **notes})


def _add_uav(
    opti: casadi.Opti, scenario: Scenario, problem: Problem, duration: Symbol
) -> State[Symbol]:
    """Add one UAV's control points, dynamics and limits, and return the control points."""

    def unknown(
        first: float, guess: Array | float, low: float = -np.inf, high: float = np.inf
    ) -> casadi.MX:
        points = opti.variable(DEGREE + 1)
        opti.set_initial(points, guess)
        opti.subject_to(points[0] == first)
        if np.isfinite(low):
            opti.subject_to(opti.bounded(low, points[1:], high))
        return points

    def slope(points: casadi.MX) -> casadi.MX:
        return casadi.sparsify(casadi.DM(_DIFFERENTIATE)) @ points / duration

    def obeys(points: casadi.MX, rate: casadi.MX) -> None:
        opti.subject_to(opti.bounded(-_RELAXATION, slope(points) - rate, _RELAXATION))

    start, speed, (low, high, rates) = (
        problem.start,
        problem.airframe.speed_mps,
        actuator_limits(problem),
    )
    place, heading = _first_guess(scenario, problem)
    x = unknown(start.x_m, place.real, *problem.area.extent_m[0])
    y = unknown(start.y_m, place.imag, *problem.area.extent_m[1])
    yaw, roll = unknown(start.yaw_rad, heading), unknown(0.0, 0.0, low[0], high[0])
    # The kinematics (1) are typed for arrays, and take CasADi's symbols as well.
    rates_of_change = (
        *ground_velocity(cast(Array, yaw), speed, problem.wind_mps),
        yaw_rate(cast(Array, casadi.tan(roll)), speed, problem.airframe.turn_gain),
    )
    for points, rate in zip((x, y, yaw), rates_of_change, strict=True):
        obeys(points, cast(casadi.MX, rate))
    opti.subject_to(opti.bounded(-rates[0], slope(roll), rates[0]))
    camera = [casadi.DM.ones(DEGREE + 1) * angle for angle in start_angles(problem)[1:]]
    for axis in (1, 2) if problem.camera.gimbal else ():
        first = start_angles(problem)[axis]
        camera[axis - 1] = unknown(first, first, low[axis], high[axis])
        obeys(camera[axis - 1], unknown(0.0, 0.0, -rates[axis], rates[axis]))
    for zone in problem.keep_outs:  # the paper has only circles, so a polygon gets one around it
        east, north, _ = zone.at(duration * _NODES) if any(zone.velocity_mps) else zone.at(0.0)
        squared = (x - east) ** 2 + (y - north) ** 2
        opti.subject_to(squared[1:] >= zone.reach_m**2)
    east, north, _ = problem.home.at(duration)
    from_home = (x[-1] - east) ** 2 + (y[-1] - north) ** 2
    opti.subject_to(from_home <= problem.home.radius_m**2)
    return State[Symbol](_NODES, x, y, casadi.DM.ones(DEGREE + 1) * start.z_m, yaw, roll, *camera)


def _first_guess(scenario: Scenario, problem: Problem) -> tuple[Complex, Array]:
    """Return the places and headings of a loop towards the nearest target and home."""
    start, home = problem.start.point, complex(*problem.home.centre_m)
    target = min(scenario.targets, key=lambda t: abs(complex(*t.position_m) - start))
    outward = complex(*target.position_m) - (start + home) / 2 + 1e-9
    out = outward * np.clip(1 - 2 * target.no_fly_radius_m / abs(outward), 0.1, 1.0)
    side = 1j * outward / abs(outward) * problem.airframe.turn_radius_m
    side *= np.copysign(1.0, np.sin(problem.start.yaw_rad - np.angle(outward)))
    place = start + (home - start) * _NODES + out * np.sin(np.pi * _NODES)
    place += side * np.sin(2 * np.pi * _NODES)
    return place, np.unwrap(np.r_[problem.start.yaw_rad, np.angle(np.diff(place))])


def _information(
    problem: Problem, points: State[Symbol], prior: Prior, duration: Symbol
) -> casadi.MX:
    """Sum the information at the time nodes, each weighed by its sigmoids and its frames."""
    path = State[Symbol](_NODES, *(casadi.DM(_AT_NODES[1:]) @ field for field in points[1:]))
    axes, offset = (
        path.axes(),
        path.offset_to(*prior.position_at(duration * _NODES[1:] if prior.moves else 0.0)),
    )
    weight = problem.camera.detection_share * problem.camera.rate_hz * duration / DEGREE
    for angle, half in zip(bearing(axes, offset), problem.camera.half_fov_rad, strict=True):
        for excess in (angle - half, -angle - half):
            weight = weight / (1 + casadi.exp(_STEEPNESS_PER_RAD * excess))
    gains = information(axes, offset, problem.camera.sigma_rad)
    return casadi.vertcat(*(casadi.sum1(weight * gain) for gain in gains))
