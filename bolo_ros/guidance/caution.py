"""Surveys that are safe wherever in their cues the targets are, for UAVs at nearly one height.

Such a UAV is hemmed in by its neighbours, and may find no room to back away from a zone that lies
nearer than cued. So its timetable keeps the cue's whole margin, and it goes nearer only by
replanning once it has seen the target.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.guidance.cell import neighbours
from bolo_ros.guidance.limits import (
    HOME_SHARE,
    Limits,
    attainable,
    tracking_margin_m,
    usable_airframe,
    widened,
)
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.shares import planned_information
from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.leg import Leg, Traffic
from bolo_ros.planning.legs import first_leg
from bolo_ros.planning.replan import replan
from bolo_ros.scenario.scenario import Scenario, Uav

#: The room to ask for beyond the separation, in turn radii, until a survey is found.
_ROOMS = (0.8, 0.3, 0.0)
#: A survey gets the time to go this many of the cue's standard deviations further, and back.
_SPARE_SIGMAS = 1.5


def cautious_limits(scenario: Scenario, uav: Uav) -> Limits:
    """Return the limits before anything has been seen, as far as the start and the USV allow."""
    cues_m = np.array([target.position_m for target in scenario.targets])
    margins_m = scenario.guidance.margin_sigmas * np.array([t.sigma_m for t in scenario.targets])
    limits = widened(scenario, cues_m, margins_m, tracking_margin_m(scenario, uav))
    airframe, start = usable_airframe(scenario, uav), scenario.start_of(uav)
    return attainable(limits, airframe, scenario.wind, start, scenario.usv.position_m)


def cautious_surveys(scenario: Scenario, plan: Mapping[str, Trajectory]) -> dict[str, Trajectory]:
    """Return the plan with each UAV that has neighbours replanned in turn, where that succeeds."""
    surveys, shares = dict(plan), planned_information(scenario, plan)
    hemmed_in = [uav for uav in scenario.uavs if neighbours(scenario, uav)]
    for uav in hemmed_in * 2:  # one that fails may find room once the others have moved
        if surveys[uav.name] is plan[uav.name]:
            leg = _leg(scenario, uav, plan[uav.name].end_s, sum(shares.values()) - shares[uav.name])
            legs = (replace(leg, traffic=_traffic(scenario, leg, surveys, r)) for r in _ROOMS)
            found = (replan(leg, plan[uav.name], search=True) for leg in legs)
            surveys[uav.name] = next(filter(None, found), plan[uav.name])
    return surveys


def _leg(scenario: Scenario, uav: Uav, end_s: float, others_information: Array) -> Leg:
    """Return the leg in which a UAV keeps its part of the work, with some time to spare."""
    leg, limits = first_leg(scenario, uav), cautious_limits(scenario, uav)
    others = dict(zip(scenario.vessels, others_information, strict=True))
    spare_m = 2 * _SPARE_SIGMAS * max(target.sigma_m for target in scenario.targets)
    return replace(
        leg,
        airframe=usable_airframe(scenario, uav),
        aims=tuple(replace(a, information=a.information + others[a.name]) for a in leg.aims),
        area=limits.area,
        keep_outs=limits.keep_outs,
        home_range_m=HOME_SHARE * leg.home_range_m,
        free_until_s=min(end_s + spare_m / leg.airframe.speed_mps, leg.end_by_s),
        # Further time is dear, so that it is taken only where a wider zone needs it.
        time_weight=1e3 * max(leg.time_weight, 0.01),
    )


def _traffic(
    scenario: Scenario, leg: Leg, surveys: Mapping[str, Trajectory], room: float
) -> tuple[Traffic, ...]:
    traffic = []
    for name, distance_m in neighbours(scenario, scenario.uav(leg.uav)).items():
        path = Route(surveys[name]).between(0.0, surveys[name].end_s)
        at_start_m = abs(path.position[0] - leg.start.position) - distance_m
        distance_m += min(room * leg.airframe.turn_radius_m + 0.1, 0.7 * at_start_m)
        traffic.append(Traffic(name, path.t_s, path.x_m, path.y_m, distance_m))
    return tuple(traffic)
