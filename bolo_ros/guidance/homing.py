"""The way home: passes over the UAV's own estimate of the USV, until the report is acknowledged."""

import math
from dataclasses import replace

import numpy as np

from bolo_ros.guidance.path_search import AIM_SHARE, KeepPace, PassOver, Path, Room, find_path
from bolo_ros.guidance.probability_map import MISSED, ProbabilityMap
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.view import positions_m

#: Shares of the comm range: how near a route must pass the aim to be kept, and how near a pass
#: lasts long enough for an answer.
_KEEP_SHARE, _SURE_SHARE = 0.65, 0.9
#: A path goes on for this long after its goal, so that a decision falls before its end.
_AFTER_S = 1.5
#: Among neighbours, a path keeps pace with the timetable for this many turn times.
_PACE_TURNS = 10.0
_CENTRE = np.zeros(2)


def path_over(limits: Problem, start: State[float], circle: KeepOut, room: Room | None) -> Path:
    """Return a path through a moving circle, from a narrow search or else from a wide one."""
    for width in (8, 100):
        path = find_path(limits, start, PassOver(limits, circle), width, _AFTER_S, room)
        if path.clear:
            break
    return path


def path_home(
    situation: Situation,
    limits: Problem,
    start: State[float],
    room: Room | None = None,
    offset_m: Array = _CENTRE,
) -> Path:
    """Return a path over the USV, or beside it. With neighbours, it keeps to the timetable."""
    if not situation.plan.cell:
        home = situation.problem.home
        x_m, y_m = (home.centre_m + offset_m).tolist()
        aim = replace(home, centre_m=(x_m, y_m), radius_m=AIM_SHARE * home.radius_m)
        return path_over(limits, start, aim, room)
    shift_m = situation.timetable_shift_m + offset_m
    until_s = start.t_s + _PACE_TURNS * limits.turn_time_s
    goal = KeepPace(limits, situation.plan.route, shift_m, until_s)
    return find_path(limits, start, goal, 100, room=room)


class Homing:
    """Chooses where to pass next: over the USV's estimate, and round it while nothing answers."""

    def __init__(self, situation: Situation) -> None:
        self._range_m, self._checked_s = situation.problem.home.radius_m, situation.state.t_s
        self._start_afresh(situation)

    def misses(self, route: Route, situation: Situation) -> bool:
        """Tell whether the route is about to run out, or will not pass the place to try."""
        self._update(route, situation)
        now_s, turn_s = situation.state.t_s, situation.problem.turn_time_s
        if situation.plan.cell:  # the aim moves with every estimate, and the timetable never waits
            return route.end_s - now_s < (_PACE_TURNS - 2) * turn_s
        gaps_m = np.hypot(
            *(self._from_usv_m(route, situation, now_s, route.end_s).T - self.offset_m).T
        )
        return bool(gaps_m.min() > _KEEP_SHARE * self._range_m or route.end_s - now_s < _AFTER_S)

    def _start_afresh(self, situation: Situation) -> None:
        #: The offset from the USV's estimate that is being tried.
        self.offset_m: Array = _CENTRE
        self._courses, self._map, self._passing = situation.courses, ProbabilityMap(0.0), False
        self._in_range = np.zeros(len(self._map.weights), bool)

    def _update(self, route: Route, situation: Situation) -> None:
        """Rule out what each unanswered pass had in range, and choose the next place to try."""
        now_s = situation.state.t_s
        sigma_m = max(situation.caution.known.now_m[-2], self._range_m / 3)
        moved_m = positions_m(situation.courses - self._courses, np.array([now_s]))[:, 0, -1]
        if math.hypot(*moved_m) > sigma_m:
            self._start_afresh(situation)
        self._map.sigma_m = sigma_m
        flown_m, self._checked_s = self._from_usv_m(route, situation, self._checked_s, now_s), now_s
        nearest_m = np.hypot(*(flown_m[:, ::2, None] - self._map.offsets_m[:, None])).min(axis=0)
        self._in_range |= nearest_m < _SURE_SHARE * self._range_m
        near = np.hypot(*(flown_m - self.offset_m[:, None])) <= self._range_m
        self._passing |= bool(np.count_nonzero(near) > 1)
        if self._passing and not near[-1]:
            self._map.weights = self._map.weights * np.where(self._in_range, MISSED, 1.0)
            self._in_range[:] = self._passing = False
            self.offset_m = self._map.likeliest(_KEEP_SHARE * self._range_m)

    @staticmethod
    def _from_usv_m(route: Route, situation: Situation, start_s: float, end_s: float) -> Array:
        path = route.between(start_s, end_s)
        return path[1:3] - positions_m(situation.courses, path.t_s)[..., -1]
