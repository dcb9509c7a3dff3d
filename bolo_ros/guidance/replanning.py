"""One replan: the problem that the UAV's estimate calls for, and a safe path on from its end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bolo_ros.guidance.homing import path_home
from bolo_ros.guidance.limits import SLACK_M, Limits, circle
from bolo_ros.guidance.path_search import continue_safely, piece_s
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.triggers import Assumptions
from bolo_ros.guidance.uav_plan import HOME_SHARE
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Complex
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.leg import Aim, Leg
from bolo_ros.planning.replan import replan

#: A survey, and the path that takes over at or shortly before its end.
Solution = tuple[Trajectory, Trajectory]


@dataclass(frozen=True, eq=False)
class Request:
    """All that a replan needs, so that it can run beside the control loop."""

    situation: Situation
    route: Route
    start: State
    assumed: Assumptions
    #: For each lost vessel's index, its likeliest offsets from its cue, and their probabilities.
    places: Mapping[int, tuple[Complex, Array]]


def solve(request: Request) -> Solution | None:
    """Return a new survey and the path on from it, or None if no valid pair was found."""
    situation, start, route = request.situation, request.start, request.route
    home = _home(situation)
    limits = situation.limits_with(request.assumed.target_margins_m)
    limits = replace(limits, keep_outs=(*limits.keep_outs, *_zones_at_places(request)))
    limits = limits.relaxed(situation.envelope, start, home, route)
    warm_start = [each for each in route.trajectories[:-1] if each.end_s > start.t_s]
    # A target that has moved often calls for another shape or length of flight, which only the
    # global search finds.
    problem = _problem(request, limits, home)
    survey = replan(problem, warm_start[-1] if warm_start else None, search=True)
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
    return (survey, path.trajectory) if depth_m <= max(SLACK_M, present_m / 2) else None


def _home(situation: Situation) -> KeepOut:
    """Return the circle to end in. With neighbours, it lies on the timetable."""
    plan = situation.plan
    if not plan.cell:
        return situation.home(HOME_SHARE)
    rejoin = plan.route.at(plan.survey_end_s).position + situation.belief.shift_m
    return circle("timetable", rejoin, 0j, 0.0, situation.envelope.radius_m / 6)


def _problem(request: Request, limits: Limits, home: KeepOut) -> Leg:
    plan, envelope, belief = (getattr(request.situation, k) for k in ("plan", "envelope", "belief"))
    aims = []
    for index, (name, vessel) in enumerate(plan.scenario.vessels.items()):
        offsets, probabilities = request.places.get(index, (np.zeros(1), np.ones(1)))
        points = belief.positions[index] + offsets
        information = np.linalg.inv(belief.covariances_m2[index])
        weight, noise = plan.share.weights[index], vessel.process_noise_m2ps
        points_m = np.c_[points.real, points.imag]
        aims.append(Aim(name, weight, points_m, probabilities, information, noise))
    return Leg(
        uav=plan.uav.name,
        airframe=envelope.airframe,
        camera=plan.camera,
        start=request.start,
        aims=tuple(aims),
        area=limits.area,
        keep_outs=limits.keep_outs,
        home_m=home.centre_m,
        home_range_m=home.radius_m,
        end_by_s=plan.survey_end_s if plan.cell else plan.scenario.mission.max_time_s,
        time_weight=0.0 if plan.cell else plan.share.time_weight,
        wind_mps=(envelope.wind_mps.real, envelope.wind_mps.imag),
        frame_margin_rad=request.situation.frame_margin_rad,
        fence=limits.cell,
    )


def _zones_at_places(request: Request) -> list[KeepOut]:
    """Return a zone round each place of a lost target that its margin leaves out."""
    situation, zones = request.situation, []
    for index, target in enumerate(situation.plan.scenario.targets):
        if index in request.places and target.no_fly_radius_m > 0:
            offsets_m = request.places[index][0]
            radius_m = target.no_fly_radius_m + situation.envelope.margin_m
            beyond = offsets_m[np.abs(offsets_m) > request.assumed.target_margins_m[index]]
            zones += [situation.belief.circle(index, target.name, radius_m, o) for o in beyond]
    return zones
