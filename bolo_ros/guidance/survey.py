"""The survey: keeping clear of the limits, and solving again when the route no longer serves."""

import math
from collections import Counter

import numpy as np

from bolo_ros.guidance.homing import path_home, path_over
from bolo_ros.guidance.path_search import Path, Room
from bolo_ros.guidance.replanner import Replanner
from bolo_ros.guidance.replanning import REFINE, SEARCH, Basis, Request, breaks_limits, cost_of
from bolo_ros.guidance.route import STEP_S, Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.target_search import TargetSearch
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airspace import KeepOut
from bolo_ros.planning.margins import SLACK_M, clearance_m, depth_m, flyable
from bolo_ros.planning.uncertainty import reaction_s
from bolo_ros.planning.view import courses_of, positions_m

#: With less than this share of a margin left within a reaction time, the UAV turns away at once.
_DANGER_SHARE = 0.6
#: A survey is solved again once it would add this share to the cost, if every UAV's did alike.
_DEARER_SHARE = 0.03


def danger_m(situation: Situation, route: Route, room: Room) -> float:
    """Return how far the route soon goes into margins that the UAV could still stay out of."""
    now_s = situation.state.t_s
    ahead = route.between(now_s, now_s + reaction_s(situation.problem))
    found_m = depth_m(situation.limits(_DANGER_SHARE), ahead)
    if found_m > SLACK_M:
        found_m = depth_m(situation.limits(_DANGER_SHARE, ease=True), ahead)
    return max(found_m, -float(room(ahead.x_m[::5], ahead.y_m[::5], now_s).min()))


class Survey:
    """Keeps a route that gathers bearings and ends at the USV, from the UAV's own estimate."""

    def __init__(
        self, plan: UavPlan, replanner: Replanner, search: TargetSearch, counts: Counter[str]
    ) -> None:
        self._plan, self._replanner, self._search, self._counts = plan, replanner, search, counts
        self._latest_s = plan.survey.end_s if plan.cell else plan.scenario.mission.max_time_s
        self._asked_s = self._priced_s = -math.inf
        #: On a detour: the far end of the survey that was left, until the UAV has passed it.
        self._waypoint: KeepOut | None = None
        self.end_s, self.joining = plan.survey.end_s, False
        problem, sweeps = flyable(plan.scenario, plan.problem)[0], plan.scenario.planner.over_cue
        cost = (
            cost_of(problem, plan.route, self.end_s, None) if plan.scenario.guidance.replan else 0
        )
        #: What the route was solved for. None on a detour, which only gets somewhere safely.
        self.basis: Basis | None = Basis(courses_of(plan.problem), plan.margins, cost, sweeps)

    def revise(self, route: Route, situation: Situation) -> Route:
        """Return the route to fly from now on, and begin a replan if there is a reason to."""
        if found := self._replanner.collect(situation):
            self._counts["searches" if found.basis.sweeps else "replans"] += 1
            self.end_s, self.basis, self.joining = found.survey.end_s, found.basis, False
            route = route.then(found.survey, found.continuation)
        if situation.is_off(route):
            self._counts["joins"] += 1
            self.joining = True
            route = self._take(route, self._detour(route, situation))
        if self._plan.scenario.guidance.replan or not self.basis:
            route = self._keep_clear(route, situation)
            if not self._replanner.pending:
                self._solve_again(route, situation)
        return route

    def _keep_clear(self, route: Route, situation: Situation) -> Route:
        """Return a route that turns away now, if the given one is about to break a limit or end."""
        if route.end_s < min(situation.state.t_s + situation.problem.turn_time_s, self.end_s):
            self._waypoint = None
            return self._take(route, self._detour(route, situation))
        present_m = danger_m(situation, route, self._search.room_m)
        if present_m <= SLACK_M:
            return route
        path = self._detour(route, situation)
        if danger_m(situation, route.then(path.trajectory), self._search.room_m) > present_m / 2:
            return route
        self._counts["evasions"] += 1
        return self._take(route, path)

    def _detour(self, route: Route, situation: Situation) -> Path:
        """Return a safe path to the far end of what is left of the survey, or else home."""
        limits, start = situation.limits(ease=True), situation.start_on(route)
        if self.basis and not self._plan.cell:
            rest = route.between(start.t_s, self.end_s)
            ranges_m = -limits.home.clearance(rest.x_m, rest.y_m, start.t_s)
            t_s, x_m, y_m, *_ = map(float, rest.at(far := ranges_m.argmin()))
            inside_m = max(-float(clearance_m(limits, x_m, y_m, t_s)), 0.0)
            circle = KeepOut("waypoint", (x_m, y_m), limits.airframe.turn_radius_m + inside_m)
            self._waypoint = circle if far and circle.clearance(*start[1:3]) > 0 else None
        if self._waypoint:
            return path_over(limits, start, self._waypoint, self._search.room_m)
        return path_home(situation, limits, start, self._search.room_m)

    def _take(self, route: Route, path: Path) -> Route:
        self._replanner.abandon()
        self.basis, self.end_s = None, self._latest_s
        if not (self._waypoint or self._plan.cell):
            self.end_s = min(path.arrival_s, self._latest_s)
        return route.then(path.trajectory)

    def _solve_again(self, route: Route, situation: Situation) -> None:
        """Begin a replan if there is a reason to. Each failure in a row doubles the wait."""
        now_s, lead_s = situation.state.t_s, self._replanner.lead_s
        over = now_s > self.end_s - STEP_S
        rested = now_s - self._asked_s > (2 if over else 0.5) * 2**self._replanner.failures
        if not rested or now_s + lead_s + 1 > self._latest_s:
            return
        lost = self._search.lost(situation, over)
        effort = self._effort(route, situation, lost, over)
        if effort is not None:
            places = {index: self._search.places(index) for index in lost}
            start, self._asked_s = situation.start_on(route, lead_s), now_s
            self._priced_s = now_s
            self._replanner.submit(Request(situation, route, start, effort, places))

    def _effort(
        self, route: Route, situation: Situation, lost: list[int], over: bool
    ) -> float | None:
        """Return how far to look for a better survey, or None if the present one stands."""
        basis, now_s = self.basis, situation.state.t_s
        if not basis or self._search.is_stale(lost) or (lost and over):
            return SEARCH
        if basis.sweeps and situation.sightings[self._plan.duties].all() and self._asked_s > 0:
            return SEARCH
        moved_m = positions_m(situation.courses - basis.courses, np.array([now_s]))
        far = np.hypot(*moved_m).max() > situation.problem.airframe.turn_radius_m
        effort = SEARCH if far else REFINE
        if breaks_limits(situation, route, self.end_s, basis):
            return effort
        unseen = not situation.sightings[:-1][self._plan.duties[:-1]].all()
        if unseen or not (over or now_s - self._priced_s >= situation.problem.turn_time_s):
            return None
        self._priced_s = now_s
        cost = cost_of(situation.problem, route, self.end_s, situation.estimate)
        dearer = cost > (1 + _DEARER_SHARE / situation.problem.fleet_size) * basis.cost
        return effort if dearer else None
