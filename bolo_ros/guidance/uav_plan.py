"""One UAV's part in the fleet's plan, which is all that it knows at launch."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bolo_ros.guidance.cell import Cell
from bolo_ros.guidance.route import Route
from bolo_ros.model.arrays import Mask
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.fleet.shares import own_problems
from bolo_ros.planning.margins import Caution, Margins
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.robust import launch_problem, needed_margins
from bolo_ros.planning.view import courses_of, in_view, positions_m
from bolo_ros.scenario.scenario import Scenario, Uav


@dataclass(frozen=True, eq=False)
class UavPlan:
    """It never changes, so many flights can share one."""

    scenario: Scenario
    uav: Uav
    #: Its problem at launch, given the other UAVs' plans.
    problem: Problem
    caution: Caution
    survey: Trajectory
    #: The margins that the survey needs.
    margins: Margins
    #: The survey, and its continuation over the USV.
    route: Route
    #: When the last of the fleet's surveys ends.
    common_end_s: float
    cell: Cell | None
    #: The vessels that count and that its survey sees. It searches for those if it must.
    duties: Mask

    @property
    def keeps_time(self) -> bool:
        """Whether it must be at each point of its route on time, and not only pass through it."""
        return self.cell is not None or not self.scenario.guidance.replan


def uav_plans(
    scenario: Scenario, surveys: Mapping[str, Trajectory], returns: Mapping[str, Trajectory]
) -> dict[str, UavPlan]:
    """Return each UAV's part, given the planner's surveys and the timetable's continuations."""
    timetable = {name: Route(surveys[name], returns[name]) for name in surveys}
    end_s, plans = max(survey.end_s for survey in surveys.values()), {}
    for uav, own in zip(scenario.uavs, own_problems(scenario, surveys), strict=True):
        (problem, caution), survey = launch_problem(scenario, uav), surveys[uav.name]
        plans[uav.name] = UavPlan(
            scenario,
            uav,
            own,
            caution,
            survey,
            needed_margins(problem, caution, survey),
            timetable[uav.name],
            end_s,
            Cell.of(scenario, uav, timetable),
            _duties(problem, survey),
        )
    return plans


def _duties(problem: Problem, survey: Trajectory) -> Mask:
    frames = survey.sample(frame_times(problem.camera.rate_hz, 0.0, survey.end_s))
    seen = in_view(problem.camera, frames, positions_m(courses_of(problem), frames.t_s))
    counts = np.array([track.weight > 0 for track in problem.tracks])
    counts[-1] |= problem.relative
    return counts & seen.any(axis=0)
