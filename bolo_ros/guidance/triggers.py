"""The reasons to replan: a route that is unsafe, or that was made for another world."""

from typing import NamedTuple

import numpy as np

from bolo_ros.guidance.belief import Belief, in_view
from bolo_ros.guidance.limits import SLACK_M
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.uav_plan import HOME_SHARE, UavPlan
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import frame_times

#: In turn times: how far ahead a limit calls for a replan, and for turning away at once.
_WARNING_TURNS, URGENT_TURNS = 4.5, 2.2
#: A survey is stale once a vessel has moved, or a margin shrunk, by this share of the range.
_STALE_SHARE = 0.04
#: It is stale too once the tightest turn has shrunk to this share of the one that it allowed for.
_TIGHTER_SHARE = 0.85
#: Where the survey ends matters from this many turn times before.
_HOME_TURNS = 12.0
#: Decisions are at most this share of the survey's rest apart, and this many turn times.
_QUIET_SHARE, _QUIET_TURNS = 0.02, 3.0
#: A change is large from this share of a turn's radius.
_LARGE_SHARE = 0.5
#: The share of a vessel's planned sightings that may be missed, and how many frames tell that.
_MISSED_SHARE, _MOST_FRAMES = 0.5, 200


class Assumptions(NamedTuple):
    """What a survey was planned for."""

    belief: Belief
    target_margins_m: Array
    turn_radius_m: float

    @classmethod
    def of(cls, situation: Situation) -> "Assumptions":
        """Return those of a replan."""
        return cls(situation.belief, situation.expected_margins_m, situation.envelope.radius_m)

    @classmethod
    def at_launch(cls, plan: UavPlan) -> "Assumptions":
        """Return those of the fleet's plan, or of the timetable, which has the cues' margins."""
        cued, sigmas = Belief.cued(plan.scenario), plan.scenario.guidance.margin_sigmas
        margins_m = bool(plan.cell) * sigmas * cued.sigmas_m[:-1]
        return cls(cued, margins_m, plan.scenario.airframe_of(plan.uav).turn_radius_m)

    def moved_m(self, belief: Belief) -> Array:
        """Return how far each vessel is from where it was assumed to be by now."""
        return np.abs(belief.positions - self.belief.positions_at(belief.t_s))


def has_changed_much(situation: Situation, assumed: Assumptions) -> bool:
    """Tell whether another shape of flight may now be better, which only a search finds."""
    radius_m = situation.envelope.radius_m
    changes_m = [*assumed.moved_m(situation.belief), 2 * abs(radius_m - assumed.turn_radius_m)]
    changes_m += [*np.abs(situation.expected_margins_m - assumed.target_margins_m)]
    return bool(max(changes_m) > _LARGE_SHARE * radius_m)


def intrusion_m(route: Route, situation: Situation, start: State[float], urgent: bool) -> float:
    """Return how far the route soon goes into margins that it could still stay out of.

    Where the route turns faster than the aircraft is sure to, it is taken to run wide.
    """
    margins_m = situation.target_margins_m if urgent else situation.expected_margins_m
    envelope, limits = situation.envelope, situation.warning_limits(margins_m)
    turns = URGENT_TURNS if urgent else _WARNING_TURNS
    ahead = route.between(start.t_s, start.t_s + turns * envelope.turn_time_s)
    wide_m = situation.overshoot_m(route, ahead, envelope.sure_rate_radps)
    if limits.depth_m(ahead, wide_m) <= SLACK_M:
        return 0.0
    return limits.relaxed(envelope, start, situation.home(HOME_SHARE)).depth_m(ahead, wide_m)


def quiet_s(situation: Situation, end_s: float) -> float:
    """Return how long a UAV can do without a decision: long only in open water on a long flight."""
    state, envelope = situation.state, situation.envelope
    most_s = _QUIET_SHARE * (end_s - state.t_s)
    if most_s < 2 or situation.plan.camera.gimbal:
        return 0.0
    clear_m = float(situation.limits.clearance_m(state.t_s, np.array(state.point)))
    top_speed_mps = envelope.airframe.speed_mps + abs(envelope.wind_mps)
    clear_s = clear_m / top_speed_mps - _WARNING_TURNS * envelope.turn_time_s
    return min(most_s, clear_s, _QUIET_TURNS * envelope.turn_time_s)


def turns_too_fast(route: Route, situation: Situation, start: State[float]) -> bool:
    """Tell whether the route soon asks for a turn that the aircraft is known not to make."""
    envelope = situation.envelope
    ahead = route.between(start.t_s, start.t_s + _WARNING_TURNS * envelope.turn_time_s)
    wide_m = situation.overshoot_m(route, ahead, envelope.likely_rate_radps)
    return bool(wide_m[-1] > envelope.margin_m)


def misses_sightings(route: Route, situation: Situation, assumed: Assumptions) -> bool:
    """Tell whether a vessel has been seen far less often than the survey counted on."""
    camera, then = situation.plan.camera, assumed.belief
    times_s = frame_times(camera.rate_hz, then.t_s, situation.estimated_s)
    stride = len(times_s) // _MOST_FRAMES + 1
    frames = route.at(times_s[::stride])
    planned = stride * in_view(camera, frames, then.positions_at(frames.t_s)).sum(axis=0)
    missed = (planned - (situation.belief.sightings - then.sightings)) * situation.plan.duties
    missed[:-1] *= situation.belief.sightings[:-1] > 0  # An unseen target calls for a search.
    return bool(np.any(missed >= np.maximum(_MISSED_SHARE * planned, 2 * max(camera.rate_hz, 1))))


def is_stale(rest: State, situation: Situation, assumed: Assumptions) -> bool:
    """Tell whether another survey could do noticeably better than the rest of this one.

    What counts is the angle that a change makes from the UAV. So news of a vessel that is still
    far ahead, or already far behind, changes nothing yet.
    """
    plan, belief = situation.plan, situation.belief
    moved_m = assumed.moved_m(belief)
    ranges_m = np.abs(rest.position[:, None] - belief.positions_at(rest.t_s))
    noticeable_m = _STALE_SHARE * np.hypot(ranges_m[0], plan.uav.altitude_m)
    usv_m = max(plan.scenario.usv.comm_range_m / 3, noticeable_m[-1])
    nearly_home = rest.t_s[-1] - rest.t_s[0] < _HOME_TURNS * situation.envelope.turn_time_s
    if moved_m[-1] > usv_m and nearly_home and not plan.cell:
        return True
    # A target matters while the UAV closes on it, or stays within a turning circle of its closest.
    near = ranges_m[-1] - ranges_m[0] < 2 * situation.envelope.radius_m
    ahead = (ranges_m.argmin(axis=0) > 0) | near | (ranges_m[0] < 4 * situation.envelope.radius_m)
    shrunk_m = np.maximum(assumed.target_margins_m - situation.expected_margins_m, 0)
    news_m = np.maximum(noticeable_m, belief.sigmas_m)[:-1]
    changed = (moved_m[:-1] + shrunk_m > news_m) & (belief.sightings[:-1] > 0)
    tighter = situation.envelope.radius_m < _TIGHTER_SHARE * assumed.turn_radius_m
    # A wide margin that has gone may be the very reason why the route leads away.
    freed = changed & (shrunk_m > situation.envelope.radius_m)
    return bool(np.any(ahead[:-1] & (changed | tighter) | freed))
