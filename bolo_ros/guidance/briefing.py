"""What one UAV knows at launch, and the limits that follow from it and its estimate."""

import math
from collections.abc import Mapping

import numpy as np

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.cell import cell_of
from bolo_ros.guidance.limits import HOME_SHARE, Limits, tracking_margin_m, widened
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.shares import planned_information
from bolo_ros.guidance.timetable import flyer_of
from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.scenario.scenario import Scenario


def major_sigma_m(covariance: Array) -> float:
    """Return the standard deviation along a 2x2 covariance's longest axis."""
    (xx, xy), (_, yy) = covariance.tolist()
    return math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))


class Briefing:
    """One UAV's part in the fleet's plan. It never changes, so many flights can share one."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        plan: Mapping[str, Trajectory],
        returns: Mapping[str, Trajectory],
    ) -> None:
        self.scenario, self.uav = scenario, scenario.uav(name)
        self.camera, self.flyer = scenario.camera_of(self.uav), flyer_of(scenario, self.uav)
        self.margin_m = tracking_margin_m(scenario, self.uav)
        timetable = {other: Route(plan[other], returns[other]) for other in plan}
        self.route = timetable[name]
        self.cell = cell_of(scenario, self.uav, timetable)
        #: When the survey ends, unless a replan moves that.
        self.survey_end_s = plan[name].end_s
        if self.cell and scenario.guidance.replan:
            self.survey_end_s = self._first_chance_s(self.survey_end_s)
        planned = planned_information(scenario, plan)
        #: By vessel, the information that this UAV's plan gathers, and that the others' plans do.
        self.own_information = planned[name]
        self.others_information = sum(planned.values()) - self.own_information

    def target_margins_m(self, estimate: Estimate) -> Array:
        """Return the margin that each target's uncertainty adds to its zone."""
        sigmas = [major_sigma_m(covariance) for covariance in estimate.covariances_m2[:-1]]
        return self.scenario.guidance.margin_sigmas * np.array(sigmas)

    def limits(self, estimate: Estimate, target_margins_m: Array, scale: float = 1.0) -> Limits:
        """Return the limits around the estimated targets, with every margin scaled."""
        doubts_m, margin_m = scale * target_margins_m, scale * self.margin_m
        limits = widened(self.scenario, estimate.means_m[:-1], doubts_m, margin_m)
        return Limits(limits.area, limits.keep_outs, self.cell)

    def _first_chance_s(self, planned_s: float) -> float:
        """Return the first time, from the plan's end on, that the route passes over the cue."""
        usv, latest_s = self.scenario.usv, self.scenario.mission.max_time_s
        path = self.route.between(planned_s, latest_s)
        apart_m = np.abs(path.position - complex(*usv.position_m))
        near_s = path.t_s[apart_m <= HOME_SHARE * usv.comm_range_m]
        return float(near_s[0]) if len(near_s) else planned_s
