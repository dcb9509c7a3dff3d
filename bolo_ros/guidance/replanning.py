"""One replan: the problem that the UAV's estimate calls for, and a safe path on from its end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bolo_ros.guidance.belief import off_axis
from bolo_ros.guidance.homing import path_home
from bolo_ros.guidance.limits import SLACK_M, Limits, circle
from bolo_ros.guidance.path_search import continue_safely, piece_s
from bolo_ros.guidance.route import STEP_S, Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.uav_plan import HOME_SHARE, weighted_bound_m2
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Complex, Indices
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.problem import Frames, Problem
from bolo_ros.planning.replan import Effort, replan

#: A time, and how often each vessel had been seen by then.
Tally = tuple[float, Indices]


class Solution(NamedTuple):
    """What a replan has found."""

    #: A survey, and the path that takes over at or shortly before its end.
    trajectories: tuple[Trajectory, Trajectory]
    #: The UAV's weighted bound after that survey, over the one that the fleet's plan gave it.
    shortfall: float


@dataclass(frozen=True, eq=False)
class Request:
    """All that a replan needs, so that it can run beside the control loop."""

    situation: Situation
    route: Route
    start: State[float]
    #: For each lost vessel's index, its likeliest offsets from its cue, and their probabilities.
    places: Mapping[int, tuple[Complex, Array]]
    effort: Effort
    #: The share of the scenario's price of time that it pays.
    time_share: float
    tallies: Sequence[Tally]
    #: The time that it may take for nothing, and after which its bound counts.
    free_s: float = 0.0


def solve(request: Request) -> Solution | None:
    """Return a new survey and the path on from it, or None if no valid pair was found."""
    situation, start, route = request.situation, request.start, request.route
    home = _home(situation)
    limits = situation.limits_with(situation.expected_margins_m)
    limits = replace(limits, keep_outs=(*limits.keep_outs, *_zones_at_places(request)))
    limits = limits.relaxed(situation.envelope, start, home, route)
    warm_start = [each for each in route.trajectories[:-1] if each.end_s > start.t_s]
    problem = _problem(request, limits, home)
    survey = replan(problem, warm_start[-1] if warm_start else None, request.effort)
    if survey is None:
        return None
    path, depth_m = continue_safely(
        situation.envelope,
        route.then(survey),
        start.t_s + piece_s(situation.envelope),
        lambda state: path_home(situation, state, limits),
        lambda continued, from_s: limits.depth_m(continued.between(from_s, continued.end_s)),
    )
    # A path on that grazes a limit can be mended later, and beats a survey that breaks one.
    present_m = limits.depth_m(route.between(start.t_s, survey.end_s))
    if depth_m > max(SLACK_M, present_m / 2):
        return None
    # The wide margin round an unseen target will pass, and says nothing about the end result.
    plan, shortfall, unseen = situation.plan, 1.0, situation.belief.sightings[:-1] == 0
    if not request.places and not situation.expected_margins_m[unseen].any() and plan.promised_m2:
        shortfall = weighted_bound_m2(problem, survey) / plan.promised_m2
    return Solution((survey, path.trajectory), shortfall)


def shortfall_so_far(situation: Situation, route: Route, tallies: Sequence[Tally]) -> float:
    """Return the weighted bound from the frames that have been flown, over the promised one."""
    request = Request(situation, route, situation.start_on(route), {}, Effort.LOCAL, 1.0, tallies)
    problem, promised_m2 = (
        _problem(request, situation.limits, _home(situation)),
        situation.plan.promised_m2,
    )
    return weighted_bound_m2(problem) / promised_m2 if promised_m2 else 1.0


def _home(situation: Situation) -> KeepOut:
    """Return the circle to end in. With neighbours, it lies on the timetable."""
    plan = situation.plan
    if not plan.cell:
        return situation.home(HOME_SHARE)
    rejoin = plan.route.state_at(plan.survey_end_s).point + situation.belief.shift_m
    return circle("timetable", rejoin, 0j, 0.0, situation.envelope.radius_m / 6)


def _problem(request: Request, limits: Limits, home: KeepOut) -> Problem:
    """Return the UAV's problem with the vessels as now believed."""
    situation, plan = request.situation, request.situation.plan
    belief, envelope, problem, tracks = situation.belief, situation.envelope, plan.problem, []
    for index, track in enumerate(problem.tracks):
        course = _pairs(belief.positions[index]), _pairs(belief.velocities[index]), belief.t_s
        offsets_m, probabilities = request.places.get(index, (np.zeros(1, complex), np.ones(1)))
        tracks.append(
            replace(track.at(*course), offsets_m=_pairs(offsets_m), probabilities=probabilities)
        )
    free_until_s = max(plan.share.rendezvous_s, request.start.t_s + request.free_s)
    return replace(
        problem,
        airframe=envelope.airframe,
        start=request.start,
        tracks=tuple(tracks),
        flown=_flown(request),
        area=limits.area,
        keep_outs=limits.keep_outs,
        fence=limits.cell,
        home=home,
        # With neighbours it must be back in the timetable when its plan would have ended.
        end_by_s=plan.survey_end_s if plan.cell else problem.end_by_s,
        time_weight=0.0 if plan.cell else request.time_share * problem.time_weight,
        free_until_s=0.0 if plan.cell else min(free_until_s, problem.end_by_s),
        wind_mps=(envelope.wind_mps.real, envelope.wind_mps.imag),
        frame_margin_rad=situation.frame_margin_rad,
    )


def _flown(request: Request) -> Frames | None:
    """Return the frames before the start that hold a vessel, as the route has them.

    The estimates tell only how many did between two decisions. Those are taken to be the ones that
    pointed most nearly at it, so that a frame which showed nothing is not counted on.
    """
    route, situation = request.route, request.situation
    belief, camera = situation.belief, situation.plan.camera
    times_s = frame_times(camera.rate_hz, 0.0, request.start.t_s)
    outwards = off_axis(camera, route.at(times_s), belief.positions_at(times_s))
    seen, first, before = (outwards <= 1) & (belief.sightings > 0), 0, 0 * belief.sightings
    for until_s, sightings in request.tallies:
        span = slice(first, int(np.searchsorted(times_s, until_s, side="right")))
        seen[span] = outwards[span].argsort(axis=0).argsort(axis=0) < sightings - before
        first, before = span.stop, before + seen[span].sum(axis=0)
    if not (useful := seen.any(axis=1)).any():
        return None
    early, frames = (route.at(times_s[useful] - lag_s) for lag_s in (STEP_S, 0.0))
    rates_radps = (np.array(frames[5:]) - early[5:]) / STEP_S
    return Frames(frames._replace(t_s=times_s[useful]), seen[useful], rates_radps)


def _pairs(points: Complex) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def _zones_at_places(request: Request) -> list[KeepOut]:
    """Return a zone round each place of a lost target that its margin leaves out."""
    situation, zones = request.situation, []
    for index, target in enumerate(situation.plan.scenario.targets):
        if index in request.places and target.no_fly_radius_m > 0:
            offsets_m = request.places[index][0]
            radius_m = target.no_fly_radius_m + situation.envelope.margin_m
            beyond = offsets_m[np.abs(offsets_m) > situation.expected_margins_m[index]]
            zones += [situation.belief.circle(index, target.name, radius_m, o) for o in beyond]
    return zones
