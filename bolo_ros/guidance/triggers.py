"""The reasons to replan: a route that is unsafe, or that was made for another world."""

from typing import NamedTuple

import numpy as np

from bolo_ros.guidance.belief import Belief
from bolo_ros.guidance.limits import SLACK_M
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.uav_plan import HOME_SHARE, UavPlan
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array

#: In turn times: how far ahead a limit calls for a replan, and for turning away at once.
WARNING_TURNS, URGENT_TURNS = 4.5, 2.2
#: A replan keeps the margins that lie within this many turn times.
_KEPT_TURNS = WARNING_TURNS + 1.0
#: A survey is stale once a vessel has moved, or a margin shrunk, by this share of the range.
_STALE_SHARE = 0.04
#: It is stale too once the tightest turn has shrunk to this share of the one that it allowed for.
_TIGHTER_SHARE = 0.85


class Assumptions(NamedTuple):
    """What a survey was planned for."""

    belief: Belief
    target_margins_m: Array
    turn_radius_m: float

    @classmethod
    def of(cls, situation: Situation, start: State) -> "Assumptions":
        """Return those of a replan from `start`.

        A target that is still beyond the warning distance gets no margin, as in the fleet's plan:
        it will be better known when the UAV gets there, and a route that then cuts its margin is
        replanned in time. A UAV with neighbours may have no room for that.
        """
        plan, envelope, margins_m = situation.plan, situation.envelope, situation.target_margins_m
        ranges_m = np.abs(situation.belief.positions_at(start.t_s)[:-1] - start.position)
        radii_m = np.array([target.no_fly_radius_m for target in plan.scenario.targets])
        turns = (
            (ranges_m - radii_m - margins_m) / envelope.airframe.speed_mps / envelope.turn_time_s
        )
        kept = (turns < _KEPT_TURNS) | bool(plan.cell)
        return cls(situation.belief, kept * margins_m, envelope.radius_m)

    @classmethod
    def at_launch(cls, plan: UavPlan) -> "Assumptions":
        """Return those of the fleet's plan, or of the timetable, which has the cues' margins."""
        cued, sigmas = Belief.cued(plan.scenario), plan.scenario.guidance.margin_sigmas
        margins_m = bool(plan.cell) * sigmas * cued.sigmas_m[:-1]
        return cls(cued, margins_m, plan.scenario.airframe_of(plan.uav).turn_radius_m)


def intrusion_m(route: Route, situation: Situation, start: State, turns: float) -> float:
    """Return how far the route soon goes into margins that it could still stay out of.

    Where the route turns faster than the aircraft is sure to, it is taken to run wide.
    """
    envelope, limits = situation.envelope, situation.warning_limits
    ahead = route.between(start.t_s, start.t_s + turns * envelope.turn_time_s)
    wide_m = situation.overshoot_m(route, ahead, envelope.sure_rate_radps)
    if limits.depth_m(ahead, wide_m) <= SLACK_M:
        return 0.0
    return limits.relaxed(envelope, start, situation.home(HOME_SHARE)).depth_m(ahead, wide_m)


def turns_too_fast(route: Route, situation: Situation, start: State) -> bool:
    """Tell whether the route soon asks for a turn that the aircraft is known not to make."""
    envelope = situation.envelope
    ahead = route.between(start.t_s, start.t_s + WARNING_TURNS * envelope.turn_time_s)
    wide_m = situation.overshoot_m(route, ahead, envelope.likely_rate_radps)
    return bool(wide_m[-1] > envelope.margin_m)


def is_stale(rest: State, situation: Situation, assumed: Assumptions) -> bool:
    """Tell whether another survey could do noticeably better than the rest of this one.

    What counts is the angle that a change makes from the UAV. So news of a vessel that is still
    far ahead, or already far behind, changes nothing yet.
    """
    plan, belief = situation.plan, situation.belief
    moved_m = np.abs(belief.positions - assumed.belief.positions_at(belief.t_s))
    ranges_m = np.abs(rest.position[:, None] - belief.positions_at(rest.t_s))
    noticeable_m = _STALE_SHARE * np.hypot(ranges_m[0], plan.uav.altitude_m)
    usv_m = max(plan.scenario.usv.comm_range_m / 3, noticeable_m[-1])
    if moved_m[-1] > usv_m and not plan.cell:
        return True
    # A target matters while the UAV closes on it, or stays within a turning circle of its closest.
    near = ranges_m[-1] - ranges_m[0] < 2 * situation.envelope.radius_m
    ahead = (ranges_m.argmin(axis=0) > 0) | near | (ranges_m[0] < 4 * situation.envelope.radius_m)
    shrunk_m = np.maximum(assumed.target_margins_m - situation.target_margins_m, 0)
    changed = (moved_m[:-1] + shrunk_m > noticeable_m[:-1]) & (belief.sightings[:-1] > 0)
    tighter = situation.envelope.radius_m < _TIGHTER_SHARE * assumed.turn_radius_m
    return bool(np.any(ahead[:-1] & (changed | tighter)))
