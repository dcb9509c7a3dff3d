"""The doctrine baseline: join a racetrack at each target, fly laps, and return.

A racetrack is the curve at a fixed distance from a segment. It either stands off from the zone with
its long axis on the target, which suits a camera that looks ahead, or runs round the zone, which
suits one that looks sideways. Each of a small grid is flown by a path follower within the roll
limits, and the cheapest that keeps every limit wins.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Complex, Mask
from bolo_ros.model.frames import wrap
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import verify
from bolo_ros.planning.constraints.actuators import actuator_limits, start_angles
from bolo_ros.planning.controls import even_knots, ramped, ramps, slew
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.solvers.refine import ValidFlight, information_of
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.vessels import Target

_LAPS = (0.75, 1.0, 2.0)


class _Tracks(NamedTuple):
    """Racetracks, as arrays (targets, tracks), at time 0. Each moves with its target."""

    near: Complex
    far: Complex
    radius_m: Array
    sense: Array  # 1 is counter-clockwise
    laps: Array


def racetracks(scenario: Scenario) -> dict[str, Trajectory]:
    """Return each UAV's best racetrack, given those of the UAVs before it."""
    fleet = Fleet.of(scenario)
    targets = [target for target in scenario.targets if target.weight > 0] or [*scenario.targets]
    chosen: list[ValidFlight] = []
    flown: list[Trajectory | None] = [None] * len(fleet.problems)
    for uav, problem in enumerate(fleet.problems):
        own = _nearest_first(problem, targets[uav % len(targets) :: len(fleet.problems)])
        guesses = [ValidFlight(each, information_of(problem, each)) for each in _fly(problem, own)]
        guesses.sort(key=lambda guess: fleet.cost_of([*chosen, guess]))
        in_traffic = replace(problem, traffic=fleet.traffic(uav, flown))
        least_miss, best = math.inf, guesses[0]
        for guess in guesses:
            miss = -min(verify.margins(in_traffic, guess.trajectory).values())
            if miss < least_miss:
                least_miss, best = miss, guess
            if miss <= verify.TOLERANCE:
                break
        chosen.append(best)
        flown[uav] = best.trajectory
    return {trajectory.uav: trajectory for trajectory in flown if trajectory}


def _nearest_first(problem: Problem, targets: list[Target]) -> list[Target]:
    order, here = [], (problem.start.x_m, problem.start.y_m)
    while targets:
        order.append(targets.pop(int(np.argmin([math.dist(t.position_m, here) for t in targets]))))
        here = order[-1].position_m
    return order


def _tightest_m(problem: Problem) -> float:
    """Return the radius of the tightest circle over the sea that the follower can hold."""
    return (
        1.15
        * problem.airframe.turn_radius_m
        * (problem.top_speed_mps / problem.airframe.speed_mps) ** 2
    )


def _grid(problem: Problem, target: Target) -> Array:
    """Return the fields of `_Tracks` for one target."""
    centre, tightest = complex(*target.position_m), _tightest_m(problem)
    clear = target.no_fly_radius_m + 0.25 * tightest
    homeward = np.angle(complex(*problem.home.centre_m) - centre)
    shapes = []
    for turned, length, radius in itertools.product((0, 0.8, -0.8), (1, 3), (1, 1.4)):
        axis = np.exp(1j * (homeward + turned))
        near = centre + (clear + radius * tightest) * axis
        shapes.append((near, near + length * tightest * axis, radius * tightest))
    for length, radius in itertools.product((0, 2), (1, 1.4, 2)):
        far = centre + length * tightest * np.exp(1j * homeward)
        shapes.append((centre, far, radius * max(clear, tightest)))
    return np.array([(*s, sense, laps) for s in shapes for sense in (1, -1) for laps in _LAPS]).T


def _fly(problem: Problem, targets: list[Target]) -> list[Trajectory]:
    """Fly every racetrack of the grid at once, until it is home or time is up."""
    near, far, *rest = np.stack([_grid(problem, target) for target in targets], axis=1)
    tracks, count = _Tracks(near, far, *(field.real for field in rest)), near.shape[1]
    speed, gain, every = problem.airframe.speed_mps, problem.airframe.turn_gain, np.arange(count)
    watched = np.array(
        [*(complex(*t.position_m) for t in targets), complex(*problem.home.centre_m)]
    )
    drifts = np.array(
        [*(complex(*t.velocity_mps) for t in targets), complex(*problem.home.velocity_mps)]
    )
    knots = np.minimum(even_knots(0.0, problem.end_by_s, problem.step_s / 2), problem.end_by_s)
    place = np.full(count, problem.start.point)
    yaw = np.full(count, problem.start.yaw_rad)
    angles = [np.repeat(start_angles(problem)[:, None], count, axis=1)]
    stage, flown_m, ends = np.zeros(count, int), np.zeros(count), np.full(count, np.inf)
    _, high, rates = actuator_limits(problem)
    for then, span in zip(knots, np.diff(knots), strict=False):
        track = _Tracks(*(field[np.minimum(stage, len(targets) - 1), every] for field in tracks))
        returning, roll = stage == len(targets), angles[-1][0]
        track = track._replace(
            near=track.near + drifts[stage] * then, far=track.far + drifts[stage] * then
        )
        rate, joined = _turn_rate(problem, track, then, place, yaw, returning)
        wanted = np.clip(np.arctan(rate / yaw_rate(1.0, speed, gain)), -high[0], high[0])
        next_roll = np.clip(wanted, roll - rates[0] * span, roll + rates[0] * span)
        pose = ramped(
            problem, np.array([place.real, place.imag, yaw, *angles[-1]]), next_roll, span
        )
        moved = pose[0] + 1j * pose[1] - place
        to_home = watched[-1] + drifts[-1] * then - place
        arrival = then + span * _share_until_in_range(problem, to_home, moved - drifts[-1] * span)
        ends = np.where(returning, np.minimum(ends, arrival), ends)
        place, yaw = place + moved, pose[2]
        sight = watched[stage] + drifts[stage] * (then + span) - place
        camera = slew(problem, pose[2:], (sight.real, sight.imag, -problem.start.z_m), span)
        angles.append(np.array([next_roll, *camera]))
        flown_m += np.abs(moved) * (joined | (flown_m > 0))
        lap_m = 2 * np.pi * track.radius_m + 2 * np.abs(track.far - track.near)
        done = (flown_m >= track.laps * lap_m) & ~returning
        stage, flown_m = stage + done, flown_m * ~done
        if np.isfinite(ends).all():
            break
    table, knots = np.stack(angles, axis=-1), knots[: len(angles)]
    return [ramps(problem, knots, table[:, i], min(ends[i], knots[-1])) for i in every]


def _turn_rate(
    problem: Problem, track: _Tracks, t_s: float, place: Complex, yaw: Array, returning: Mask
) -> tuple[Array, Mask]:
    """Return the rate of turn that follows a track or heads home, and whether it has joined."""
    east, north = ground_velocity(yaw, problem.airframe.speed_mps, problem.wind_mps)
    course, speed, tightest = np.arctan2(north, east), np.hypot(east, north), _tightest_m(problem)
    axis = track.far - track.near
    along = ((place - track.near) * np.conj(axis)).real / (np.abs(axis) ** 2 + 1e-9)
    outward = place - track.near - np.clip(along, 0, 1) * axis
    off = np.abs(outward) - track.radius_m
    wanted = np.angle(outward) + track.sense * (np.pi / 2 + np.arctan(off / tightest))
    joined = (np.abs(off) < 0.5 * tightest) & (np.cos(wanted - course) > 0.7) & ~returning
    bend = joined * ((along <= 0) | (along >= 1)) * track.sense * speed / track.radius_m
    goal = np.where(returning, complex(*problem.home.at(t_s)[:2]) - place, -outward)
    wanted = np.where(returning, np.angle(goal), wanted)
    to_go_m = np.where(returning, np.abs(goal), off)
    for zone in problem.keep_outs:
        to_zone = complex(*zone.at(t_s)[:2]) - place
        distance, berth = np.abs(to_zone) + 1e-9, zone.reach_m + 0.2 * tightest
        blocked = np.arcsin(np.minimum(berth / distance, 1.0))
        aside = wrap(wanted - np.angle(to_zone))
        side = np.where(distance < berth + 2 * tightest, wrap(course - np.angle(to_zone)), aside)
        in_way = (np.abs(aside) < blocked) & (distance - berth < to_go_m) & ~joined
        wanted = np.where(in_way, np.angle(to_zone) + np.copysign(blocked, side), wanted)
    # Home inside the turning circle can only be reached by first flying on.
    ahead = goal * np.exp(-1j * course)
    inside = (
        np.hypot(ahead.real, np.abs(ahead.imag) - tightest) < tightest - problem.home.radius_m / 2
    )
    gain = min(
        3 * problem.airframe.speed_mps / tightest, 1.2 * problem.airframe.max_roll_rate_radps
    )
    return np.where(returning & inside, 0.0, bend + gain * wrap(wanted - course)), joined


def _share_until_in_range(problem: Problem, to_home: Complex, moved: Complex) -> Array:
    """Return the share of a straight move after which home is well in range, or infinity."""
    length = np.abs(moved)
    offset = to_home * np.conj(moved) / length
    inside_squared = (
        problem.home.radius_m - min(0.5, problem.home.radius_m / 2)
    ) ** 2 - offset.imag**2
    half_chord = np.sqrt(np.maximum(inside_squared, 0.0))
    share = np.maximum(offset.real - half_chord, 0.0) / length
    return np.where(
        (inside_squared > 0) & (share <= 1) & (offset.real > -half_chord), share, np.inf
    )
