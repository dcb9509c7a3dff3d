"""What one UAV knows at launch, and the limits that follow from it and its estimate."""

import math
from collections.abc import Mapping

import numpy as np

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.cell import cell_of
from bolo_ros.guidance.limits import Limits, inset, tracking_margin_m
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.timetable import flyer_of
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array
from bolo_ros.model.bound import sightings
from bolo_ros.model.camera import frame_times
from bolo_ros.model.scenario import Scenario
from bolo_ros.model.trajectory import Trajectory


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
        margins_m = {uav.name: tracking_margin_m(scenario, uav) for uav in scenario.uavs}
        self.margin_m = margins_m[name]
        timetable = {other: Route(plan[other], returns[other]) for other in plan}
        self.route, self.plan_end_s = timetable[name], plan[name].end_s
        self.cell = cell_of(scenario, self.uav, timetable, margins_m)
        planned = {uav.name: _planned(scenario, plan[uav.name]) for uav in scenario.uavs}
        #: By vessel, the information that this UAV's plan gathers, and that the others' plans do.
        self.own_information = planned[name]
        self.others_information = sum(planned.values()) - self.own_information

    def target_margins_m(self, estimate: Estimate) -> Array:
        """Return the margin that each target's uncertainty adds to its zone."""
        sigmas = [major_sigma_m(covariance) for covariance in estimate.covariances_m2[:-1]]
        return self.scenario.guidance.margin_sigmas * np.array(sigmas)

    def limits(self, estimate: Estimate, target_margins_m: Array, scale: float = 1.0) -> Limits:
        """Return the limits around the estimated targets, with every margin scaled."""
        scenario, margin_m = self.scenario, self.margin_m
        zones = [
            KeepOut(target.name, (x, y), target.no_fly_radius_m + scale * (margin_m + extra_m))
            for target, (x, y), extra_m in zip(
                scenario.targets, estimate.means_m.tolist(), target_margins_m, strict=False
            )
            if target.no_fly_radius_m > 0
        ]
        for zone in scenario.fixed_keep_outs:
            zones.append(KeepOut(zone.name, zone.centre_m, zone.radius_m + scale * margin_m))
        return Limits(inset(scenario.area, scale * margin_m), tuple(zones), self.cell)


def _planned(scenario: Scenario, trajectory: Trajectory) -> Array:
    camera = scenario.camera_of(scenario.uav(trajectory.uav))
    frames = trajectory.sample(frame_times(camera.rate_hz, 0.0, trajectory.end_s))
    vessels = scenario.vessels.values()
    return np.array([sightings(camera, frames, *v.position_m)[1].sum(axis=0) for v in vessels])
