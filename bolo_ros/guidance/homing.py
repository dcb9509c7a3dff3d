"""The way home: passes over the UAV's own estimate of the USV, until the report is acknowledged."""

import numpy as np

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.briefing import Briefing, major_sigma_m
from bolo_ros.guidance.limits import WARNING_SCALE, Limits
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.timetable import SLACK_M
from bolo_ros.guidance.way import KeepPace, PassOver, Way, find_way
from bolo_ros.guidance.whereabouts import Whereabouts
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Value

#: Shares of the comm range: how near a new way passes the aim, and how near an old one must.
_AIM_SHARE, _KEEP_SHARE = 0.3, 0.65
#: The chance that a pass within range brings no acknowledgement.
_SILENT_PASS = 0.1
#: A route is renewed while this much of it is left; a decision always falls within it.
_LEAST_AHEAD_S = 1.5


def way_home(briefing: Briefing, start: State, limits: Limits, aim: complex) -> Way:
    """Return a way over `aim`. A UAV with neighbours keeps to its turns in the timetable."""
    flyer, usv = briefing.flyer, briefing.scenario.usv
    if briefing.cell:
        shift = aim - complex(*usv.position_m)
        pace = KeepPace(flyer, briefing.route, shift, start.t_s + 10 * flyer.turn_time_s)
        return find_way(flyer, start, limits, pace, 0.0, width=100)
    errand = PassOver(flyer, aim, _AIM_SHARE * usv.comm_range_m)
    way = find_way(flyer, start, limits, errand, _LEAST_AHEAD_S, width=8)
    if not way.clean:
        way = find_way(flyer, start, limits, errand, _LEAST_AHEAD_S, width=100)
    return way


class Homing:
    """Keeps a route that passes over the USV, and looks around it when passes go unanswered."""

    def __init__(self, briefing: Briefing, start_s: float) -> None:
        self._briefing, self._range_m = briefing, briefing.scenario.usv.comm_range_m
        self._pass_start_s = start_s
        self._silent_passes: list[Value] = []
        self._aim = self._paced_aim = complex(*briefing.scenario.usv.position_m)

    def revise(self, route: Route, start: State, strayed: bool, estimate: Estimate) -> Route:
        """Return the route to fly from `start` on, which is the given one if it still serves."""
        briefing, now_s = self._briefing, start.t_s
        self._note_silence(route, now_s)
        self._aim = aim = self._likeliest(estimate)
        margins_m = briefing.target_margins_m(estimate)
        ahead = route.between(now_s, now_s + 8 * briefing.flyer.turn_time_s)
        depth_m = briefing.limits(estimate, margins_m, WARNING_SCALE).depth_m(ahead)
        if briefing.cell:
            running_out = route.end_s - now_s < 6 * briefing.flyer.turn_time_s
            misses = abs(aim - self._paced_aim) > _AIM_SHARE * self._range_m
        else:
            running_out = route.end_s - now_s < _LEAST_AHEAD_S
            rest = route.between(now_s, route.end_s).position
            misses = np.abs(rest - aim).min() > _KEEP_SHARE * self._range_m
        if not (running_out or misses or strayed or depth_m > SLACK_M):
            return route
        self._paced_aim = aim
        limits = briefing.limits(estimate, margins_m)
        return route.then(way_home(briefing, start, limits, aim).trajectory)

    def _note_silence(self, route: Route, now_s: float) -> None:
        flown = route.between(self._pass_start_s, now_s).position
        near = np.abs(flown - self._aim) <= self._range_m
        if near[-1]:
            return
        if np.count_nonzero(near) > 1:
            self._silent_passes.append(flown)
        self._pass_start_s = now_s

    def _likeliest(self, estimate: Estimate) -> complex:
        mean = complex(*estimate.means_m[-1])
        if not self._silent_passes:
            return mean
        sigma_m = max(major_sigma_m(estimate.covariances_m2[-1]), self._range_m / 3)
        whereabouts = Whereabouts(mean, sigma_m)
        for flown in self._silent_passes:
            nearest_m = np.abs(whereabouts.points[:, None] - flown).min(axis=1)
            whereabouts.discount(np.where(nearest_m < 0.9 * self._range_m, _SILENT_PASS, 1.0))
        return complex(whereabouts.likeliest(1, _KEEP_SHARE * self._range_m)[0][0])
