"""One replan: the leg that the UAV's estimate calls for, and its safe continuation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.homing import way_home
from bolo_ros.guidance.limits import HOME_SHARE, Limits, attainable
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.shares import own_weights
from bolo_ros.guidance.timetable import SLACK_M, continue_safely
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.leg import Aim, Leg
from bolo_ros.planning.replan import replan


@dataclass(frozen=True, eq=False)
class Request:
    """All that a replan needs, so that it can run beside the control loop."""

    briefing: Briefing
    route: Route
    start: State
    estimate: Estimate
    target_margins_m: Array
    #: For each lost vessel's index, its likeliest places (x + iy) and their probabilities.
    places: Mapping[int, tuple[Value, Array]]


def solve(request: Request) -> tuple[Trajectory, Trajectory] | None:
    """Return a new survey and the way on from it, or None if no valid pair was found."""
    briefing, start = request.briefing, request.start
    leg = _leg(request)
    limits = Limits(leg.area, leg.keep_outs, briefing.cell)
    usv = complex(*request.estimate.means_m[-1])
    warm_start = [each for each in request.route.legs[:-1] if each.end_s > start.t_s]
    # A target that has moved often calls for another shape or length of flight, which only the
    # global search finds.
    survey = replan(leg, warm_start[-1] if warm_start else None, search=True)
    if survey is None:
        return None
    way, depth_m = continue_safely(
        briefing.flyer,
        request.route.then(survey),
        start.t_s + briefing.flyer.piece_s,
        lambda state: way_home(briefing, state, limits, usv),
        lambda route, from_s: limits.depth_m(route.between(from_s, route.end_s)),
    )
    # A way on that grazes a limit can be mended later, and beats a survey that breaks one.
    present_m = limits.depth_m(request.route.between(start.t_s, survey.end_s))
    return (survey, way.trajectory) if depth_m <= max(SLACK_M, present_m / 2) else None


def _leg(request: Request) -> Leg:
    briefing, scenario = request.briefing, request.briefing.scenario
    home_m, end_by_s = request.estimate.means_m[-1].tolist(), scenario.mission.max_time_s
    home_range_m = HOME_SHARE * scenario.usv.comm_range_m
    # Each UAV assumes that the others lengthen their flights as it does, and pays its share.
    time_weight = scenario.mission.time_weight / len(scenario.uavs)
    if scenario.mission.required_accuracy_m:
        time_weight = _implied_time_weight(briefing)
    if briefing.cell:  # it must be back in the timetable when its plan would have ended
        rejoin = briefing.route.at(briefing.survey_end_s)
        home_m, home_range_m = [rejoin.x_m, rejoin.y_m], briefing.flyer.radius_m / 6
        end_by_s, time_weight = briefing.survey_end_s, 0.0
    limits = briefing.limits(request.estimate, request.target_margins_m)
    limits = replace(limits, keep_outs=(*limits.keep_outs, *_zones_at_places(request)))
    airframe = briefing.flyer.airframe
    limits = attainable(limits, airframe, scenario.wind, request.start, home_m, request.route)
    return Leg(
        uav=briefing.uav.name,
        airframe=airframe,
        camera=briefing.camera,
        start=request.start,
        aims=_aims(request),
        area=limits.area,
        keep_outs=limits.keep_outs,
        home_m=(float(home_m[0]), float(home_m[1])),
        home_range_m=home_range_m,
        end_by_s=end_by_s,
        time_weight=time_weight,
        wind_mps=scenario.wind.velocity_mps,
        frame_margin_rad=_frame_margin_rad(briefing),
        fence=briefing.cell,
    )


def _aims(request: Request) -> tuple[Aim, ...]:
    """Return the vessels as now believed, weighted by this UAV's part in locating each."""
    aims, briefing = [], request.briefing
    weights = own_weights(briefing.scenario, briefing.own_information, briefing.others_information)
    for index, (name, vessel) in enumerate(briefing.scenario.vessels.items()):
        information = np.linalg.inv(request.estimate.covariances_m2[index])
        if index in request.places:
            places, probabilities = request.places[index]
            points_m = np.c_[places.real, places.imag]
        else:
            points_m, probabilities = request.estimate.means_m[index][None], np.ones(1)
        noise = vessel.process_noise_m2ps
        aims.append(Aim(name, weights[index], points_m, probabilities, information, noise))
    return tuple(aims)


def _zones_at_places(request: Request) -> list[KeepOut]:
    """Return a zone around each place where a lost target may be, beyond its cue's margin."""
    zones = []
    for index, target in enumerate(request.briefing.scenario.targets):
        if index in request.places and target.no_fly_radius_m > 0:
            places = request.places[index][0]
            beyond = np.abs(places - complex(*target.position_m)) > request.target_margins_m[index]
            radius_m = target.no_fly_radius_m + request.briefing.margin_m
            zones += [KeepOut(target.name, (p.real, p.imag), radius_m) for p in places[beyond]]
    return zones


def _frame_margin_rad(briefing: Briefing) -> float:
    """Return the plan's margin, plus the angle that straying makes from a turn away."""
    range_m = math.hypot(briefing.uav.altitude_m, 2 * briefing.flyer.radius_m)
    planned = math.radians(briefing.scenario.planner.frame_margin_deg)
    return min(planned + briefing.margin_m / range_m, min(briefing.camera.half_fov_rad) / 3)


def _implied_time_weight(briefing: Briefing) -> float:
    """Return the price of time at which the fleet's plan is about as long as it should be.

    The bound falls roughly as 1 / time, so its slope is the weighted bound over the duration.
    """
    gathered = briefing.own_information + briefing.others_information
    cost = sum(
        vessel.weight * np.trace(np.linalg.inv(information + np.eye(2) / vessel.sigma_m**2))
        for vessel, information in zip(briefing.scenario.vessels.values(), gathered, strict=True)
    )
    return float(cost) / briefing.survey_end_s / len(briefing.scenario.uavs)
