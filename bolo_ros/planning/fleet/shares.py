"""Each UAV's part in a fleet's cost, by which it can replan alone."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.criteria.cost import bound_of
from bolo_ros.planning.problem import Problem, problem_of
from bolo_ros.planning.solvers.refine import frames_of
from bolo_ros.scenario.scenario import Scenario


def own_problems(scenario: Scenario, trajectories: Mapping[str, Trajectory]) -> list[Problem]:
    """Return each UAV's problem at the cue, given the information that the others plan to gather.

    Time is free until the fleet's end, so none gains by leaving the work to the others. Beyond it,
    a UAV also pays for what their reports lose by ageing, taken over one more lap. A required
    accuracy counts on nobody: each UAV gets the own bound that leaves the fleet's within it.
    """
    at_cue = scenario.changed("planner", over_cue=False)
    problems = [problem_of(at_cue, uav) for uav in scenario.uavs]
    if len(problems) == 1:
        return problems
    end_s = max(each.end_s for each in trajectories.values())
    information = [
        bound_of(problem).after(frames_of(problem, trajectories[problem.uav]), end_s).information
        for problem in problems
    ]
    bound, counted, total = bound_of(problems[0]), problems[0].counted, np.sum(information, axis=0)
    fleet_m2, found = bound.traces(total, end_s), []
    weights = [problems[0].tracks[index].weight for index in counted]
    for problem, own in zip(problems, information, strict=True):
        if problem.required_m is None:
            lap_s, others = math.tau * problem.turn_time_s, total - own
            aged_m2 = bound.traces(own + bound.aged(others, lap_s), end_s)
            time_weight = problem.time_weight + float(weights @ (aged_m2 - fleet_m2)) / lap_s
            part = replace(problem, others=others, time_weight=time_weight)
        else:
            allowed_m = np.full(len(problem.tracks), np.inf)
            allowed_m[counted] = problem.required_m * np.sqrt(bound.traces(own, end_s) / fleet_m2)
            part = replace(problem, required_m=allowed_m)
        found.append(replace(part, free_until_s=end_s))
    return found
