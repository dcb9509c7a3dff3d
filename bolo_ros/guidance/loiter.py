"""The fallback that goes with each command: a circle to fly if no further command arrives."""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.model.airframe import State, ground_velocity, yaw_rate
from bolo_ros.model.arrays import Array, Mask, Real
from bolo_ros.model.frames import wrap
from bolo_ros.planning.margins import clearance_m, fly_rolls, margins_ahead, tightened
from bolo_ros.planning.uncertainty import reaction_s
from bolo_ros.scenario.airframe import Airframe

#: A vehicle takes to the circle this long after its last command.
SILENCE_S = 0.5
#: A zone that moves is kept clear of for this long.
_CLEAR_S = 60.0
#: The circle is this much wider than the tightest turn downwind, which leaves bank for feedback.
_WIDER = 1.25
#: The centres that are tried lie this many radii from the UAV, in eight directions.
_DISTANCES, _DIRECTIONS = np.array([1.0, 2.5, 5.0]), np.arange(8) * math.tau / 8


class Loiter(NamedTuple):
    """A circle in the odometry's frame."""

    centre_m: tuple[float, float]
    radius_m: float
    clockwise: bool

    def roll_rad(self, airframe: Airframe, position_m: Array, velocity_mps: Array) -> float:
        """Return the roll that steers onto the circle and round it, given x, y and their rates."""
        from_centre_m = np.subtract(position_m, self.centre_m)
        return float(_roll_rad(airframe, from_centre_m, velocity_mps, *self[1:]))


def _roll_rad(
    airframe: Airframe,
    from_centre_m: Array,
    velocity_mps: Array,
    radius_m: Real,
    clockwise: Mask | bool,
) -> Array:
    """Follow the vector field of Nelson, Barber, McLain and Beard (2007)."""
    (x_m, y_m), (east_mps, north_mps), sense = from_centre_m, velocity_mps, 1 - 2.0 * clockwise
    distance_m, speed_mps = np.hypot(x_m, y_m), np.hypot(east_mps, north_mps)
    inwards_rad = np.arctan(2 * (distance_m - radius_m) / radius_m)
    outward_rad, course_rad = np.arctan2(y_m, x_m), np.arctan2(north_mps, east_mps)
    error_rad = wrap(outward_rad + sense * (math.pi / 2 + inwards_rad) - course_rad)
    round_radps = speed_mps * np.sin(course_rad - outward_rad) / np.maximum(distance_m, radius_m)
    rate_radps = round_radps + 2 * error_rad * speed_mps / radius_m
    per_tangent = yaw_rate(1.0, airframe.speed_mps, airframe.turn_gain)
    roll_rad = np.arctan(rate_radps * speed_mps / airframe.speed_mps / per_tangent)
    return np.clip(roll_rad, -airframe.max_roll_rad, airframe.max_roll_rad)


def safest_loiter(
    situation: Situation, route: Route, state: State[float], until_s: float
) -> Loiter:
    """Return the circle for commands that stop at any time from this state's to `until_s`.

    It is the nearest that keeps the margins, as does the way to it, or else the one that cuts them
    least. An unseen target has its cue's whole margin.
    """
    problem, airframe = situation.problem, situation.problem.airframe
    margins = margins_ahead(problem, situation.caution, state.t_s + reaction_s(problem))
    limits = tightened(problem, margins)
    radius_m = _WIDER * airframe.turn_radius_m * (problem.top_speed_mps / airframe.speed_mps) ** 2
    now, later = route.state_at(state.t_s), route.state_at(until_s)
    starts = State(*np.c_[state, np.add(state, later) - now][..., None])
    starts_m = np.array(starts[1:3])
    grid = np.meshgrid(_DISTANCES, starts.yaw_rad[0] + _DIRECTIONS, [0, 1], indexing="ij")
    distance, direction, clockwise = np.reshape(grid, (3, -1))
    away_m = radius_m * distance * np.array([np.cos(direction), np.sin(direction)])
    centres_m = starts_m.mean(axis=1) + away_m

    # Fly to each circle from both starts, for as long as it takes to turn round and settle.
    each, step_s = np.ones(len(distance)), problem.turn_time_s / 4
    roll: Array = starts.roll_rad * each
    held = np.tan(np.stack([roll, roll], axis=-1))
    points_m, yaw = (
        a[..., 0] for a in fly_rolls(problem, starts_m, starts.yaw_rad, held, SILENCE_S)
    )
    way, reach_rad = [], airframe.max_roll_rate_radps * step_s
    for _ in range(36):
        velocity_mps = np.array(ground_velocity(yaw, airframe.speed_mps, problem.wind_mps))
        wanted = _roll_rad(
            airframe, points_m - centres_m[:, None], velocity_mps, radius_m, clockwise
        )
        rolls = np.stack([roll, np.clip(wanted, roll - reach_rad, roll + reach_rad)], axis=-1)
        flown_m, yaws = fly_rolls(problem, points_m, yaw, np.tan(rolls), step_s)
        points_m, yaw, roll = flown_m[..., 0], yaws[..., 0], rolls[..., 1]
        way.append(points_m)
    times_s = starts.t_s + SILENCE_S + step_s * np.arange(1, len(way) + 1)[:, None, None]
    x_m, y_m = np.stack(way, axis=1)
    later_s = state.t_s + np.linspace(0, _CLEAR_S, 7)[:, None]
    centre_x, centre_y = centres_m[:, None] + 0 * later_s
    depths_m = [
        np.maximum(-clearance_m(own, x_m, y_m, times_s).min(axis=(0, 1)), 0)
        + np.maximum(radius_m - clearance_m(own, centre_x, centre_y, later_s).min(axis=0), 0)
        for own in (problem, limits)
    ]
    best = np.lexsort([distance, depths_m[1].round(), depths_m[0].round()])[0]
    east_m, north_m = centres_m[:, best].tolist()
    return Loiter((east_m, north_m), radius_m, bool(clockwise[best]))
