"""Each UAV's part in a fleet's cost, by which it can replan alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.criteria.cost import bound_of
from bolo_ros.planning.problem import Problem, problem_of
from bolo_ros.planning.solvers.refine import frames_of
from bolo_ros.scenario.scenario import Scenario

_NUDGE = 1e-3


def own_problems(scenario: Scenario, trajectories: Mapping[str, Trajectory]) -> list[Problem]:
    """Return each UAV's problem, with its own bound weighted for its part in the fleet's.

    A UAV that counted on the others' planned information would leave the work to them, and so would
    each of them. But for any W_i that sum to I, (sum J_i)^-1 <= sum W_i J_i^-1 W_i', with equality
    at W_i = (sum J)^-1 J_i. With W_i taken from the plan, each UAV can lower its own term alone.
    That term is how fast the fleet's bound falls as J_i is scaled up.
    """
    problems = [problem_of(scenario, uav) for uav in scenario.uavs]
    end_s = max(each.end_s for each in trajectories.values())
    information = [
        bound_of(problem).after(frames_of(problem, trajectories[problem.uav]), end_s).information
        for problem in problems
    ]
    bound, counted, total = bound_of(problems[0]), problems[0].counted, np.sum(information, axis=0)
    fleet_m2, found = bound.traces(total, end_s), []
    for problem, own in zip(problems, information, strict=True):
        alone_m2 = bound.traces(own, end_s)
        if problem.required_m is not None:  # the own bound that leaves the fleet's within it
            allowed_m = np.full(len(problem.tracks), np.inf)
            allowed_m[counted] = problem.required_m * np.sqrt(alone_m2 / fleet_m2)
            found.append(replace(problem, required_m=allowed_m))
            continue
        term_m2 = (fleet_m2 - bound.traces(total + _NUDGE * own, end_s)) * (1 + _NUDGE) / _NUDGE
        weights = np.zeros(len(problem.tracks))
        weights[counted] = term_m2 / alone_m2
        pairs = zip(problem.tracks, weights.tolist(), strict=True)
        tracks = tuple(replace(track, weight=track.weight * weight) for track, weight in pairs)
        found.append(replace(problem, tracks=tracks))
    return found
