"""Each UAV's part in a fleet's plan, by which it can replan alone."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.criteria.cost import bound_of
from bolo_ros.planning.problem import problem_of
from bolo_ros.planning.solvers.refine import frames_of
from bolo_ros.scenario.scenario import Scenario

_NUDGE = 1e-3
#: UAVs agree on a common end if waiting for a late one would raise a trace by this factor.
_AGEING = 1.1
#: Replans aim for at most this share of a required accuracy, as no estimator quite meets its bound.
_FLOWN_SHARE = 0.95


class Share(NamedTuple):
    """What to put in one UAV's problem. Arrays run over the vessels."""

    weights: Array
    """On the UAV's own bound, for its part in the fleet's."""
    time_weight: float
    """Each UAV assumes that the others lengthen their flights as it does, and pays its share."""
    others: Array
    """The information that the other UAVs plan to gather."""
    required_m: Array | None
    """If an accuracy is required, the UAV's own bound that leaves the fleet's within it."""
    rendezvous_s: float
    """When the UAVs that replan all aim to end, or 0 if each may end when it likes."""


def shares_of(scenario: Scenario, trajectories: Mapping[str, Trajectory]) -> dict[str, Share]:
    """Return each UAV's share, with every pose error.

    A UAV that counted on the others' planned information would leave the work to them, and so would
    each of them. But for any W_i that sum to I, (sum J_i)^-1 <= sum W_i J_i^-1 W_i', with equality
    at W_i = (sum J)^-1 J_i. With W_i taken from the plan, each UAV can lower its own term alone.
    That term is how fast the fleet's bound falls as J_i is scaled up.
    """
    problems = [problem_of(scenario, uav) for uav in scenario.uavs]
    end_s, information = max(each.end_s for each in trajectories.values()), []
    for problem in problems:
        frames = frames_of(problem, trajectories[problem.uav])
        information.append(bound_of(problem).after(frames, end_s).information)
    bound, counted, total = bound_of(problems[0]), problems[0].counted, np.sum(information, axis=0)
    stated = np.array([vessel.weight for vessel in scenario.vessels.values()])[counted]
    fleet_m2, required_m = bound.traces(total, end_s), problems[0].required_m
    # The bound falls roughly as 1 / time, so its slope is the weighted bound over the duration.
    time_weight = float(stated @ fleet_m2) / end_s if required_m else scenario.mission.time_weight
    late_s = _late_end_s(scenario, end_s)
    late_m2 = bound.traces(bound.aged(total, late_s - end_s), late_s)
    rendezvous_s = late_s * (len(problems) > 1 and bool(np.any(late_m2 > _AGEING * fleet_m2)))
    if required_m and (asked_m := scenario.mission.required_accuracy_m):
        required_m = np.minimum(required_m, _FLOWN_SHARE * asked_m)
    shares = {}
    for problem, own in zip(problems, information, strict=True):
        term_m2 = (fleet_m2 - bound.traces(total + _NUDGE * own, end_s)) * (1 + _NUDGE) / _NUDGE
        alone_m2, weights = bound.traces(own, end_s), np.zeros(len(problem.tracks))
        weights[counted], allowed_m = stated * term_m2 / alone_m2, None
        if required_m:
            allowed_m = np.full(len(weights), np.inf)
            allowed_m[counted] = required_m * np.sqrt(alone_m2 / fleet_m2)
        part = weights, time_weight / len(problems), total - own, allowed_m
        shares[problem.uav] = Share(*part, rendezvous_s)
    return shares


def _late_end_s(scenario: Scenario, planned_s: float) -> float:
    """Return the end of a flight that goes a target's whole margin further, and turns back.

    The fused estimate holds when the last UAV ends, and what the others know of a moving vessel
    ages until then. They cannot hear each other, so they allow for this much delay.
    """
    variance_m2 = max(prior.covariance_m2(planned_s, planned_s) for prior in scenario.priors[:-1])
    detour_m = 2 * scenario.guidance.margin_sigmas * math.sqrt(variance_m2)
    airframes = [scenario.airframe_of(uav) for uav in scenario.uavs]
    delay_s = max((detour_m + math.pi * each.turn_radius_m) / each.speed_mps for each in airframes)
    return min(planned_s + delay_s, scenario.mission.max_time_s)
