"""One UAV's part in the fleet's plan, which is all that it knows at launch."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bolo_ros.guidance.belief import Belief, in_view
from bolo_ros.guidance.deconfliction.voronoi import Cell
from bolo_ros.guidance.route import Route
from bolo_ros.model.arrays import Mask
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.criteria.cost import Cost, bound_of
from bolo_ros.planning.fleet.shares import Share, shares_of
from bolo_ros.planning.problem import Problem, problem_of
from bolo_ros.planning.solvers.refine import frames_of
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import Scenario, Uav

#: A survey made on board ends within this share of the comm range, as the USV is not known exactly.
HOME_SHARE = 0.5
#: A UAV searches for a vessel if its plan gives this share of what the average UAV's does.
_DUTY_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class UavPlan:
    """It never changes, so many flights can share one."""

    scenario: Scenario
    uav: Uav
    survey: Trajectory
    #: The survey, and its continuation over the USV.
    route: Route
    #: When the survey ends, unless a replan moves that.
    survey_end_s: float
    cell: Cell | None
    #: Its part of the fleet's cost.
    share: Share
    #: The vessels that it searches for if they are not where they were cued.
    duties: Mask

    @property
    def camera(self) -> Camera:
        """The UAV's camera."""
        return self.scenario.camera_of(self.uav)

    @cached_property
    def problem(self) -> Problem:
        """Its problem at launch, with the term of the fleet's cost that it can lower alone."""
        problem, share = problem_of(self.scenario, self.uav), self.share
        problem = replace(problem, centred=bool(self.camera.gimbal))
        if problem.required_m:
            return replace(problem, required_m=share.required_m)
        weighted = zip(problem.tracks, share.weights, strict=True)
        tracks = tuple(replace(track, weight=weight) for track, weight in weighted)
        return replace(problem, tracks=tracks, time_weight=share.time_weight)

    @cached_property
    def promised_m2(self) -> float:
        """That cost, without the time, for the planned survey."""
        return weighted_bound_m2(self.problem, self.survey)

    @property
    def keeps_time(self) -> bool:
        """Whether it must be at each point of its route on time, and not only pass through it."""
        return self.cell is not None or not self.scenario.guidance.replan


def weighted_bound_m2(problem: Problem, survey: Trajectory | None = None) -> float:
    """Return a problem's cost (32) at its start or after a survey, without the time."""
    bound = bound_of(problem)
    if survey:
        bound = bound.after(frames_of(problem, survey), survey.end_s)
    weights = [problem.tracks[index].weight for index in problem.counted]
    return float(np.dot(weights, Cost(problem).traces(bound.information, bound.t_s)))


def uav_plans(
    scenario: Scenario, surveys: Mapping[str, Trajectory], returns: Mapping[str, Trajectory]
) -> dict[str, UavPlan]:
    """Return each UAV's part, given the planner's surveys and the timetable's continuations."""
    timetable = {name: Route(surveys[name], returns[name]) for name in surveys}
    shares, duties, plans = shares_of(scenario, surveys), _duties(scenario, surveys), {}
    for uav in scenario.uavs:
        route, end_s = timetable[uav.name], surveys[uav.name].end_s
        cell = Cell.of(scenario, uav, timetable)
        if cell and scenario.guidance.replan:
            end_s = _first_pass_s(scenario, route, end_s)
        part = shares[uav.name], duties[uav.name]
        plans[uav.name] = UavPlan(scenario, uav, surveys[uav.name], route, end_s, cell, *part)
    return plans


def _duties(scenario: Scenario, surveys: Mapping[str, Trajectory]) -> dict[str, Mask]:
    """Return by UAV the vessels that count, and of which its plan has a fair part of the view."""
    cued, information = Belief.cued(scenario), {}
    for uav in scenario.uavs:
        camera, survey = scenario.camera_of(uav), surveys[uav.name]
        frames = survey.sample(frame_times(camera.rate_hz, 0.0, survey.end_s))
        points = cued.positions_at(frames.t_s)
        ranges_m2 = np.abs(points - frames.position[:, None]) ** 2 + uav.altitude_m**2
        seen = in_view(camera, frames, points)
        information[uav.name] = (seen / ranges_m2).sum(axis=0) / camera.sigma_rad**2
    counts = np.array([vessel.weight > 0 for vessel in scenario.vessels.values()])
    counts[-1] |= scenario.mission.objective == "relative"
    total, fleet = sum(information.values()), len(information)
    return {
        name: counts & (own > _DUTY_SHARE * (total - own) / fleet)
        for name, own in information.items()
    }


def _first_pass_s(scenario: Scenario, route: Route, planned_s: float) -> float:
    """Return the first time, from the plan's end on, that the route passes over the USV's cue."""
    path = route.between(planned_s, scenario.mission.max_time_s)
    apart_m = np.abs(path.position - Belief.cued(scenario).positions_at(path.t_s)[:, -1])
    near_s = path.t_s[apart_m <= HOME_SHARE * scenario.usv.comm_range_m]
    return float(near_s[0]) if len(near_s) else planned_s
