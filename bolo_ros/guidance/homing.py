"""The way home: passes over the UAV's own estimate of the USV, until the report is acknowledged."""

import numpy as np

from bolo_ros.guidance.belief import Belief
from bolo_ros.guidance.limits import SLACK_M, Limits
from bolo_ros.guidance.path_search import KeepPace, PassOver, Path, find_path
from bolo_ros.guidance.probability_map import ProbabilityMap
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut

#: Shares of the comm range: how near a new path passes the aim, and how near an old one must.
AIM_SHARE, _KEEP_SHARE = 0.3, 0.65
#: Within this share of the range, a pass lasts long enough for an answer.
_SURE_SHARE = 0.9
#: The chance that a pass within range brings no acknowledgement.
_SILENT_PASS = 0.1
#: A path goes on for this long after its goal; a decision always falls within that.
_AFTER_S = 1.5
#: In turn times: how much of a long path is searched at once, and how far ahead it is checked.
_HORIZON_TURNS, _AHEAD_TURNS = 30.0, 8.0


def path_over(situation: Situation, start: State[float], limits: Limits, circle: KeepOut) -> Path:
    """Return a path through a moving circle, or its first part if that is far away."""
    envelope, goal = situation.envelope, PassOver(situation.envelope, circle)
    for width in (8, 100):
        horizon_s = _HORIZON_TURNS * envelope.turn_time_s
        path = find_path(envelope, start, limits, goal, width, _AFTER_S, horizon_s)
        if path.clear:
            break
    return path


def path_home(
    situation: Situation, start: State[float], limits: Limits, offset_m: complex = 0j
) -> Path:
    """Return a path over the USV, or beside it. With neighbours, it keeps to the timetable."""
    plan, envelope = situation.plan, situation.envelope
    if not plan.cell:
        return path_over(situation, start, limits, situation.home(AIM_SHARE, offset_m))
    cue = Belief.cued(plan.scenario).positions_at(start.t_s)[-1]
    shift_m = situation.belief.positions_at(start.t_s)[-1] + offset_m - cue
    goal = KeepPace(envelope, plan.route, shift_m, start.t_s + 10 * envelope.turn_time_s)
    return find_path(envelope, start, limits, goal, 100, horizon_s=11 * envelope.turn_time_s)


class Homing:
    """Keeps a route that passes over the USV, and searches around it while passes go unanswered."""

    def __init__(self, situation: Situation) -> None:
        self._range_m = situation.plan.scenario.usv.comm_range_m
        self._checked_s, self._passing = situation.state.t_s, False
        #: The estimate that the map is centred on, and the offset from it that is being tried.
        self._belief, self._offset_m = situation.belief, 0j
        self._map = ProbabilityMap(0.0)
        self._in_range = np.zeros(len(self._map.offsets_m), bool)
        #: The estimate and the offset that the route was made for, and when it gets there.
        self._aimed, self._arrival_s = (Belief.cued(situation.plan.scenario), 0j), 0.0

    def revise(self, route: Route, situation: Situation) -> Route:
        """Return the route to fly from now on, which is the given one if it still serves."""
        self._update_map(route, situation.belief)
        now_s = situation.state.t_s
        ahead = route.between(now_s, now_s + _AHEAD_TURNS * situation.envelope.turn_time_s)
        unsafe = situation.warning_limits(situation.target_margins_m).depth_m(ahead) > SLACK_M
        strayed = situation.has_strayed(route) or situation.is_off(route)
        if not (unsafe or strayed or self._misses(route, situation)):
            return route
        path = path_home(situation, situation.start_on(route), situation.limits, self._offset_m)
        self._aimed, self._arrival_s = (situation.belief, self._offset_m), path.arrival_s
        return route.then(path.trajectory)

    def _misses(self, route: Route, situation: Situation) -> bool:
        """Tell whether the route is about to run out, or leads to another place than the aim."""
        now_s, belief = situation.state.t_s, situation.belief
        turns_left = (route.end_s - now_s) / situation.envelope.turn_time_s
        aim = belief.positions[-1] + self._offset_m
        moved_m = abs(aim - self._aimed[0].positions_at(now_s)[-1] - self._aimed[1])
        if situation.plan.cell:
            return turns_left < 6 or moved_m > AIM_SHARE * self._range_m
        if self._arrival_s > route.end_s:
            return turns_left < _AHEAD_TURNS or moved_m > 0.1 * abs(aim - situation.state.point)
        rest = route.between(now_s, route.end_s)
        gaps_m = np.abs(rest.position - belief.positions_at(rest.t_s)[:, -1] - self._offset_m)
        # The better the USV is known, the nearer to the edge of its range a pass may be.
        spare_m = situation.plan.scenario.guidance.margin_sigmas * belief.sigmas_m[-1]
        reach_m = _SURE_SHARE * self._range_m - spare_m if not self._offset_m else 0.0
        misses = gaps_m.min() > max(_KEEP_SHARE * self._range_m, reach_m)
        return misses or route.end_s - now_s < _AFTER_S

    def _update_map(self, route: Route, belief: Belief) -> None:
        """Rule out what each unanswered pass had in range, and choose the next place to try."""
        sigma_m = max(belief.sigmas_m[-1], self._range_m / 3)
        if abs(belief.positions[-1] - self._belief.positions_at(belief.t_s)[-1]) > sigma_m:
            self._belief, self._offset_m, self._map = belief, 0j, ProbabilityMap(sigma_m)
            self._in_range[:] = self._passing = False
        self._map.sigma_m = sigma_m
        path, self._checked_s = route.between(self._checked_s, belief.t_s), belief.t_s
        flown = path.position - belief.positions_at(path.t_s)[:, -1]
        nearest_m = np.abs(flown[:, None] - self._map.offsets_m).min(axis=0)
        self._in_range |= nearest_m < _SURE_SHARE * self._range_m
        near = np.abs(flown - self._offset_m) <= self._range_m
        self._passing |= bool(np.count_nonzero(near) > 1)
        if self._passing and not near[-1]:
            self._map.update(np.where(self._in_range, _SILENT_PASS, 1.0))
            self._in_range[:] = self._passing = False
            self._offset_m = complex(self._map.likeliest(1, _KEEP_SHARE * self._range_m)[0][0])
