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

from bolo_ros.model.airframe import GRAVITY_MPS2, ground_velocity
from bolo_ros.model.arrays import Array, Mask, Value
from bolo_ros.model.camera import frame_times
from bolo_ros.model.frames import wrap
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import check
from bolo_ros.planning.fleet import Fleet
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.objective import Objective
from bolo_ros.planning.route import (
    Route,
    displacement,
    even_knots,
    slew,
    start_angles,
    step_s,
    travel,
    turns,
)
from bolo_ros.planning.search import Sketch
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.vessels import Target

_LAPS = (0.75, 1.0, 2.0)


class _Tracks(NamedTuple):
    """Racetracks, as arrays (targets, tracks). Places in the plane are complex numbers."""

    near: Value
    far: Value
    radius_m: Array
    sense: Array  # 1 is counter-clockwise
    laps: Array


def racetracks(scenario: Scenario) -> dict[str, Trajectory]:
    """Return each UAV's best racetrack, given those of the UAVs before it."""
    fleet = Fleet(scenario)
    targets = [target for target in scenario.targets if target.weight > 0] or [*scenario.targets]
    chosen: list[Sketch] = []
    flown: list[Trajectory | None] = [None] * len(fleet.legs)
    for uav, leg in enumerate(fleet.legs):
        own = _nearest_first(leg, targets[uav % len(targets) :: len(fleet.legs)])
        sketches = [_sketch(leg, route) for route in _fly(leg, own)]
        sketches.sort(key=lambda sketch: fleet.cost([*chosen, sketch]))
        in_traffic = replace(leg, traffic=fleet.traffic(uav, flown))
        least_miss, best = math.inf, sketches[0]
        for sketch in sketches:
            miss = -min(check.margins(in_traffic, sketch.route.trajectory(leg)).values())
            if miss < least_miss:
                least_miss, best = miss, sketch
            if miss <= check.TOLERANCE:
                break
        chosen.append(best)
        flown[uav] = best.route.trajectory(leg)
    return {trajectory.uav: trajectory for trajectory in flown if trajectory}


def _nearest_first(leg: Leg, targets: list[Target]) -> list[Target]:
    order, here = [], (leg.start.x_m, leg.start.y_m)
    while targets:
        order.append(targets.pop(int(np.argmin([math.dist(t.position_m, here) for t in targets]))))
        here = order[-1].position_m
    return order


def _sketch(leg: Leg, route: Route) -> Sketch:
    objective, frames = Objective(leg), frame_times(leg.camera.rate_hz, 0.0, route.end_s)
    times = np.union1d(route.knots_s, frames)
    gains = objective.gains(route.states(leg, times).at(np.searchsorted(times, frames)))
    return Sketch(route, objective.known(frames, gains, route.end_s))


def _tightest_m(leg: Leg) -> float:
    """Return the radius of the tightest circle over the sea that the follower can hold."""
    return 1.15 * leg.airframe.turn_radius_m * (leg.top_speed_mps / leg.airframe.speed_mps) ** 2


def _grid(leg: Leg, target: Target) -> Array:
    """Return the fields of `_Tracks` for one target."""
    centre, tightest = complex(*target.position_m), _tightest_m(leg)
    clear = target.no_fly_radius_m + 0.25 * tightest
    homeward = np.angle(complex(*leg.home_m) - centre)
    shapes = []
    for turned, length, radius in itertools.product((0, 0.8, -0.8), (1, 3), (1, 1.4)):
        axis = np.exp(1j * (homeward + turned))
        near = centre + (clear + radius * tightest) * axis
        shapes.append((near, near + length * tightest * axis, radius * tightest))
    for length, radius in itertools.product((0, 2), (1, 1.4, 2)):
        far = centre + length * tightest * np.exp(1j * homeward)
        shapes.append((centre, far, radius * max(clear, tightest)))
    return np.array([(*s, sense, laps) for s in shapes for sense in (1, -1) for laps in _LAPS]).T


def _fly(leg: Leg, targets: list[Target]) -> list[Route]:
    """Fly every racetrack of the grid at once, until it is home or time is up."""
    near, far, *rest = np.stack([_grid(leg, target) for target in targets], axis=1)
    tracks, count = _Tracks(near, far, *(field.real for field in rest)), near.shape[1]
    home, speed, every = complex(*leg.home_m), leg.airframe.speed_mps, np.arange(count)
    watched = np.array([*(complex(*target.position_m) for target in targets), home])
    knots = np.minimum(even_knots(0.0, leg.end_by_s, step_s(leg) / 2), leg.end_by_s)
    place = np.full(count, complex(leg.start.x_m, leg.start.y_m))
    yaw = np.full(count, leg.start.yaw_rad)
    angles = [np.repeat(start_angles(leg)[:, None], count, axis=1)]
    stage, flown_m, ends = np.zeros(count, int), np.zeros(count), np.full(count, np.inf)
    _, high, rates = travel(leg)
    for then, span in zip(knots, np.diff(knots), strict=False):
        track = _Tracks(*(field[np.minimum(stage, len(targets) - 1), every] for field in tracks))
        returning, roll = stage == len(targets), angles[-1][0]
        rate, joined = _turn_rate(leg, track, place, yaw, returning)
        wanted = np.clip(-np.arctan(rate * speed / GRAVITY_MPS2), -high[0], high[0])
        next_roll = np.clip(wanted, roll - rates[0] * span, roll + rates[0] * span)
        halfway, turned = turns(leg, roll, next_roll, span)
        east, north = displacement(leg, yaw, halfway, turned, span)
        moved = east + 1j * north
        arrival = then + span * _share_until_in_range(leg, home - place, moved)
        ends = np.where(returning, np.minimum(ends, arrival), ends)
        place, yaw = place + moved, yaw + turned
        sight = watched[stage] - place
        pose = np.array([yaw, next_roll, *angles[-1][1:]])
        camera = slew(leg, pose, (sight.real, sight.imag, -leg.start.z_m), span)
        angles.append(np.array([next_roll, *camera]))
        flown_m += np.abs(moved) * (joined | (flown_m > 0))
        lap_m = 2 * np.pi * track.radius_m + 2 * np.abs(track.far - track.near)
        done = (flown_m >= track.laps * lap_m) & ~returning
        stage, flown_m = stage + done, flown_m * ~done
        if np.isfinite(ends).all():
            break
    table, knots = np.stack(angles, axis=-1), knots[: len(angles)]
    return [Route(knots, table[:, i]).until(min(ends[i], knots[-1])) for i in every]


def _turn_rate(
    leg: Leg, track: _Tracks, place: Value, yaw: Array, returning: Mask
) -> tuple[Array, Mask]:
    """Return the rate of turn that follows a track or heads home, and whether it has joined."""
    east, north = ground_velocity(yaw, leg.airframe.speed_mps, leg.wind_mps)
    course, speed, tightest = np.arctan2(north, east), np.hypot(east, north), _tightest_m(leg)
    axis = track.far - track.near
    along = ((place - track.near) * np.conj(axis)).real / (np.abs(axis) ** 2 + 1e-9)
    outward = place - track.near - np.clip(along, 0, 1) * axis
    off = np.abs(outward) - track.radius_m
    wanted = np.angle(outward) + track.sense * (np.pi / 2 + np.arctan(off / tightest))
    joined = (np.abs(off) < 0.5 * tightest) & (np.cos(wanted - course) > 0.7) & ~returning
    bend = joined * ((along <= 0) | (along >= 1)) * track.sense * speed / track.radius_m
    goal = np.where(returning, complex(*leg.home_m) - place, -outward)
    wanted = np.where(returning, np.angle(goal), wanted)
    way_m = np.where(returning, np.abs(goal), off)
    for zone in leg.keep_outs:
        to_zone = complex(*zone.centre_m) - place
        distance, berth = np.abs(to_zone) + 1e-9, zone.radius_m + 0.2 * tightest
        blocked = np.arcsin(np.minimum(berth / distance, 1.0))
        aside = wrap(wanted - np.angle(to_zone))
        side = np.where(distance < berth + 2 * tightest, wrap(course - np.angle(to_zone)), aside)
        in_way = (np.abs(aside) < blocked) & (distance - berth < way_m) & ~joined
        wanted = np.where(in_way, np.angle(to_zone) + np.copysign(blocked, side), wanted)
    # Home inside the turning circle can only be reached by first flying on.
    ahead = goal * np.exp(-1j * course)
    inside = np.hypot(ahead.real, np.abs(ahead.imag) - tightest) < tightest - leg.home_range_m / 2
    gain = min(3 * leg.airframe.speed_mps / tightest, 1.2 * leg.airframe.max_roll_rate_radps)
    return np.where(returning & inside, 0.0, bend + gain * wrap(wanted - course)), joined


def _share_until_in_range(leg: Leg, to_home: Value, moved: Value) -> Array:
    """Return the share of a straight move after which home is well in range, or infinity."""
    length = np.abs(moved)
    offset = to_home * np.conj(moved) / length
    inside_squared = (leg.home_range_m - min(0.5, leg.home_range_m / 2)) ** 2 - offset.imag**2
    half_chord = np.sqrt(np.maximum(inside_squared, 0.0))
    share = np.maximum(offset.real - half_chord, 0.0) / length
    return np.where(
        (inside_squared > 0) & (share <= 1) & (offset.real > -half_chord), share, np.inf
    )
