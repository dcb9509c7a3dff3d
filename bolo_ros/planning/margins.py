"""The margins that a flight keeps from its limits, which are the same at launch and in flight.

    margin(t) = how far the UAV may stray  +  margin_sigmas x sigma(t)

For a target's zone and for the comm range, sigma is that of the vessel as seen from the UAV, and
shrinks as the flight's frames lower the bound. For the area and the fixed zones it is that of the
UAV's own position.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State, propagate, yaw_rate
from bolo_ros.model.airspace import Boundary, KeepOut, Margin
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.uncertainty import (
    Uncertainty,
    heading_sigma_m,
    predicted_sigma_m,
    unobserved_sigma_m,
)
from bolo_ros.scenario.scenario import Scenario

#: A depth beyond a limit that is rounding, and not a fault.
SLACK_M = 0.3
#: The share of the bank that is planned for where gusts or lag leave feedback some work to do.
_DISTURBED_SHARE = 0.9
#: An autopilot's roll loop overshoots by this share of the limit, as ArduPlane's simulator does.
OVERSHOOT_SHARE = 0.07
#: The share of a required accuracy that is aimed for, as no estimator quite meets its bound.
_REQUIRED_SHARE = 0.95


class Caution(NamedTuple):
    """What one UAV's margins are made from."""

    sigmas: float
    stray_m: float
    known: Uncertainty
    learns: bool
    """Whether it counts on frames to come. Among neighbours it may lack room to act on them."""


class Margins(NamedTuple):
    """Distances to keep from the area's edge, from each zone, and from the end of the range."""

    area: Margin
    zones: tuple[Margin, ...]
    home_m: float


def flyable(scenario: Scenario, problem: Problem, error_m: float = 0.0) -> tuple[Problem, float]:
    """Return the problem as a real aircraft can fly it, and how far that may stray from its path.

    `error_m` is how far it has lately strayed.
    """
    airframe, wind = problem.airframe, scenario.wind
    least_m, lag_s = scenario.guidance.tracking_margin_m, airframe.roll_lag_s
    if wind.gust_sigma_mps or lag_s:
        roll_deg = (_DISTURBED_SHARE - OVERSHOOT_SHARE * bool(lag_s)) * airframe.max_roll_deg
        rate_dps = min(airframe.max_roll_rate_dps, roll_deg / max(2 * lag_s, 1e-3))
        limits = {"max_roll_deg": roll_deg, "max_roll_rate_dps": rate_dps}
        airframe = airframe.model_copy(update=limits)
    # A gust of 2.5 sigma acts until feedback meets it, in 2 s. Lag costs a quarter of its distance.
    gust_m = 2.5 * wind.gust_sigma_mps * min(wind.gust_time_s, 2.0)
    stray_m = least_m + max(math.hypot(gust_m, airframe.speed_mps * lag_s / 4), error_m)
    range_m = math.hypot(problem.start.z_m, 2 * airframe.turn_radius_m)
    angles_rad = [error.sigma for error in problem.errors if error.unit == "rad"]
    pointing_rad = scenario.guidance.margin_sigmas * math.hypot(*angles_rad)
    edge_rad = min(stray_m / range_m + pointing_rad, min(problem.camera.half_fov_rad) / 4)
    required_m = problem.required_m
    return replace(
        problem,
        airframe=airframe,
        frame_margin_rad=problem.frame_margin_rad + edge_rad,
        centred=bool(problem.camera.gimbal),
        required_m=None if required_m is None else _REQUIRED_SHARE * required_m,
    ), stray_m


def margins_ahead(problem: Problem, caution: Caution, until_s: float) -> Margins:
    """Return the margins up to a time, if nothing more is seen."""
    times_s = np.linspace(problem.start.t_s, max(until_s, problem.start.t_s + 1), 4)
    *vessels_m, own_m = (
        unobserved_sigma_m(problem, caution.known, index, times_s)
        for index in range(len(problem.tracks) + 1)
    )
    own_m = np.hypot(own_m, heading_sigma_m(problem, problem.start))
    return _margins(problem, caution, [(times_s, each) for each in vessels_m], (times_s, own_m))


def margins_along(problem: Problem, caution: Caution, flight: Trajectory) -> Margins:
    """Return the margins that a flight needs, given the frames that it will expose."""
    if not (caution.learns and caution.sigmas):
        return margins_ahead(problem, caution, flight.end_s)
    indices, known = range(len(problem.tracks)), caution.known
    vessels = [predicted_sigma_m(problem, known, index, flight) for index in indices]
    times_s = np.linspace(problem.start.t_s, flight.end_s, 8)
    own_m = unobserved_sigma_m(problem, known, len(indices), times_s)
    for track, vessel in zip(problem.tracks, vessels, strict=True):  # each is a landmark too
        cue_m2 = track.prior.covariance_m2(times_s, times_s)
        own_m = np.minimum(own_m, np.sqrt(cue_m2 + np.interp(times_s, *vessel) ** 2))
    own_m = np.hypot(own_m, heading_sigma_m(problem, flight.sample(times_s)))
    return _margins(problem, caution, vessels, (times_s, own_m))


def _margins(
    problem: Problem, caution: Caution, vessels: list[tuple[Array, Array]], own: tuple[Array, Array]
) -> Margins:
    """Return the margins for these standard deviations, each given at some times."""

    def margin(times_s: Array, sigmas_m: Array, most_m: float = math.inf) -> Margin:
        return _margin(times_s, np.minimum(caution.stray_m + caution.sigmas * sigmas_m, most_m))

    of_target = {
        track.prior.name: each for track, each in zip(problem.tracks, vessels, strict=True)
    }
    zones = tuple(margin(*of_target.get(zone.name, own)) for zone in problem.keep_outs)
    # The area keeps room to turn round in, and half of the comm range is always left.
    area = margin(*own, max(problem.area.width_m - 3 * problem.airframe.turn_radius_m, 0) / 2)
    return Margins(area, zones, margin(*vessels[-1], problem.home.radius_m / 2).metres[-1])


def widest(first: Margins, second: Margins) -> Margins:
    """Return margins that are at least as wide as both of these at all times."""

    def wider(a: Margin, b: Margin) -> Margin:
        times_s = np.union1d(a.times_s, b.times_s)
        return _margin(times_s, np.maximum(a.at(times_s), b.at(times_s)) * np.ones_like(times_s))

    zones = tuple(map(wider, first.zones, second.zones))
    return Margins(wider(first.area, second.area), zones, max(first.home_m, second.home_m))


def eased(problem: Problem, margins: Margins, flight: Trajectory | None = None) -> Margins:
    """Return the margins, cut just enough that the start and the way home can keep them.

    An estimate can jump so that a margin holds the UAV already. The margin then gives way to a
    hard turn to either side or to the present `flight`, whichever is best. To the way home it
    gives at most two thirds: a report waits for a zone that lies over the USV.
    """
    start, home = problem.start, problem.home
    times_s, x_m, y_m = _ways_out(problem, flight)
    home_s = start.t_s + max(problem.beyond_range_m, 0.0) / problem.airframe.speed_mps
    home_s = max(home_s, flight.end_s) if flight else home_s
    limits, wanted = _limits(problem), [margins.area, *margins.zones]
    rooms_m = [limit.clearance(x_m, y_m, times_s) - SLACK_M for limit in limits]
    lacks_m = [np.maximum(m.at(times_s) - room, 0) for m, room in zip(wanted, rooms_m, strict=True)]
    best, cut = np.square(lacks_m).sum(axis=(0, 2)).argmin(), []
    for limit, margin, room_m, lack_m in zip(limits, wanted, rooms_m, lacks_m, strict=True):
        most_m = max(room_m[best].min(where=lack_m[best] > 0, initial=np.inf), 0.0)
        at_home_m = float(limit.clearance(*home.at(home_s)[:2], home_s)) + home.radius_m / 2
        if at_home_m < margin.at(home_s):
            most_m = min(most_m, max(at_home_m, float(margin.at(home_s)) / 3))
        cut.append(_margin(np.array(margin.times_s), np.minimum(margin.metres, most_m)))
    return Margins(cut[0], tuple(cut[1:]), margins.home_m)


def tightened(problem: Problem, margins: Margins, share: float = 1.0) -> Problem:
    """Return the problem with a share of these margins in its limits."""

    def scaled(margin: Margin) -> Margin:
        return Margin(margin.times_s, tuple(share * each for each in margin.metres))

    zones = zip(problem.keep_outs, margins.zones, strict=True)
    return replace(
        problem,
        area=replace(problem.area, margin=scaled(margins.area)),
        keep_outs=tuple(replace(zone, margin=scaled(margin)) for zone, margin in zones),
        home=replace(problem.home, margin=Margin(metres=(-share * margins.home_m,))),
    )


def clearance_m(problem: Problem, x_m: Real, y_m: Real, t_s: Real) -> Array:
    """Return the distance to the area's edge or the nearest zone, negative beyond it."""
    return np.minimum.reduce([limit.clearance(x_m, y_m, t_s) for limit in _limits(problem)])


def depth_m(problem: Problem, path: State) -> float:
    """Return how far a path goes out of the area, into a zone or through a fence, or 0."""
    room_m = clearance_m(problem, path.x_m, path.y_m, path.t_s)
    if problem.fence:
        room_m = np.minimum(room_m, problem.fence.clearance(path.t_s, path.x_m, path.y_m))
    return max(-float(room_m.min()), 0.0)


def _limits(problem: Problem) -> list[Boundary | KeepOut]:
    return [problem.area, *problem.keep_outs]


def _margin(times_s: Array, metres: Array) -> Margin:
    return Margin(tuple(times_s.tolist()), tuple(metres.tolist()))


def _ways_out(problem: Problem, flight: Trajectory | None) -> tuple[Array, Array, Array]:
    """Return times, and x and y (ways, times) of two turns that are a little short of the hardest.

    A third way is the flight, moved to the start.
    """
    start, airframe = problem.start, problem.airframe
    ahead_s = np.linspace(0, 4 * problem.turn_time_s, 60)
    swing = np.outer([-1, 1], 0.7 * airframe.max_roll_rate_radps * ahead_s)
    rolls = np.clip(start.roll_rad + swing, -airframe.max_roll_rad, airframe.max_roll_rad)
    here_m = np.array(start[1:3])[:, None]
    turns_m, _ = fly_rolls(problem, here_m, start.yaw_rad, 0.95 * np.tan(rolls), ahead_s[1])
    if flight and flight.end_s > start.t_s + ahead_s[-1]:
        ahead_m = np.array(flight.sample(start.t_s + ahead_s)[1:3])
        turns_m = np.hstack([turns_m, (here_m + ahead_m[:, 1:] - ahead_m[:, :1])[:, None]])
    x_m, y_m = np.dstack([here_m[..., None] + 0 * turns_m[..., :1], turns_m])
    return start.t_s + ahead_s, x_m, y_m


def fly_rolls(
    problem: Problem, start_m: Array, yaw_rad: Real, tan_rolls: Array, step_s: float
) -> tuple[Array, Array]:
    """Return x and y, and the yaws, as tan(roll) runs through the values on its last axis."""
    speed_mps, wind_mps = problem.airframe.speed_mps, complex(*problem.wind_mps)
    rates = yaw_rate(tan_rolls, speed_mps, problem.airframe.turn_gain)
    moves, yaws = propagate(0j, yaw_rad, rates, step_s, speed_mps, wind_mps)
    return start_m[..., None] + np.array([moves.real, moves.imag]), yaws
