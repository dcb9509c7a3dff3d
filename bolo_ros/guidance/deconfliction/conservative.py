"""Surveys that are safe wherever in their cues the targets are, for UAVs at nearly one height.

Such a UAV is hemmed in by its neighbours, and may find no room to back away from a zone that lies
nearer than cued. So its timetable keeps the cue's whole margin, and it goes nearer only by
replanning once it has seen the target.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.guidance.belief import Belief
from bolo_ros.guidance.deconfliction.voronoi import neighbours
from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.limits import Limits
from bolo_ros.guidance.margins import dead_reckoning_sigma_m, limits_around, target_margins_m
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.uav_plan import HOME_SHARE
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.fleet.shares import Share, shares_of
from bolo_ros.planning.problem import Problem, Traffic, problem_of
from bolo_ros.planning.replan import replan
from bolo_ros.scenario.scenario import Scenario, Uav

#: The room to ask for beyond the separation, in turn radii, until a survey is found.
_ROOMS = (0.8, 0.3, 0.0)
#: A survey gets the time to go this many of the cue's standard deviations further, and back.
_SPARE_SIGMAS = 1.5


def conservative_limits(scenario: Scenario, uav: Uav) -> Limits:
    """Return the limits before anything has been seen, as far as the start and the USV allow."""
    cued, envelope, start = (
        Belief.cued(scenario),
        Envelope.of(scenario, uav),
        scenario.start_of(uav),
    )
    margins_m = target_margins_m(scenario, cued, envelope)
    limits = limits_around(scenario, uav, cued, envelope, margins_m, start.point)
    return limits.relaxed(envelope, start, cued.circle(-1, "usv", scenario.usv.comm_range_m))


def drift_apart_m(scenario: Scenario, uav: Uav, other: str, t_s: float) -> float:
    """Return the further distance that two UAVs keep for their drift by a time.

    It is at most a turning circle, beyond which they could not both pass over the USV.
    """
    flown_m = abs(Belief.cued(scenario).positions_at(t_s)[-1] - complex(*uav.position_m))
    pair = uav, scenario.uav(other)
    sigmas_m = sum(dead_reckoning_sigma_m(scenario, each, t_s, flown_m) for each in pair)
    most_m = 2 * scenario.airframe_of(uav).turn_radius_m
    return min(scenario.guidance.margin_sigmas * sigmas_m, most_m)


def conservative_surveys(
    scenario: Scenario, plan: Mapping[str, Trajectory]
) -> dict[str, Trajectory]:
    """Return the plan with each UAV that has neighbours replanned in turn, where that succeeds."""
    surveys, hemmed_in = dict(plan), [uav for uav in scenario.uavs if neighbours(scenario, uav)]
    shares = shares_of(scenario, plan) if hemmed_in else {}
    for uav in hemmed_in * 2:  # one that fails may find room once the others have moved
        planned = plan[uav.name]
        if surveys[uav.name] is planned:
            problem = _problem(scenario, uav, planned.end_s, shares[uav.name])
            tries = (replace(problem, traffic=_traffic(scenario, uav, surveys, r)) for r in _ROOMS)
            found = (replan(each, planned) for each in tries)
            surveys[uav.name] = next(filter(None, found), planned)
    return surveys


def _problem(scenario: Scenario, uav: Uav, end_s: float, share: Share) -> Problem:
    """Return the problem in which a UAV keeps its part of the work, with some time to spare."""
    problem, limits = problem_of(scenario, uav), conservative_limits(scenario, uav)
    spare_m = 2 * _SPARE_SIGMAS * max(target.sigma_m for target in scenario.targets)
    return replace(
        problem,
        airframe=Envelope.of(scenario, uav).airframe,
        others=share.others,
        area=limits.area,
        keep_outs=limits.keep_outs,
        home=replace(problem.home, radius_m=HOME_SHARE * problem.home.radius_m),
        free_until_s=min(end_s + spare_m / problem.airframe.speed_mps, problem.end_by_s),
        # Further time is dear, so that it is taken only where a wider zone needs it.
        time_weight=problem.time_weight
        if problem.required_m
        else 1e3 * max(problem.time_weight, 0.01),
    )


def _traffic(
    scenario: Scenario, uav: Uav, surveys: Mapping[str, Trajectory], room: float
) -> tuple[Traffic, ...]:
    traffic, radius_m = [], Envelope.of(scenario, uav).radius_m
    for name, distance_m in neighbours(scenario, uav).items():
        path = Route(surveys[name]).between(0.0, surveys[name].end_s)
        at_start_m = np.abs(path.position[0] - complex(*uav.position_m)) - distance_m
        room_m = room * max(radius_m, drift_apart_m(scenario, uav, name, surveys[name].end_s))
        distance_m += min(room_m + 0.1, 0.7 * at_start_m)
        traffic.append(Traffic(name, path.t_s, path.x_m, path.y_m, distance_m))
    return tuple(traffic)
