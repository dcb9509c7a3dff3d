"""The survey: keeping clear of the limits, and solving again when the route no longer serves."""

import math
from collections import Counter

import numpy as np

from bolo_ros.guidance.homing import path_home, path_over
from bolo_ros.guidance.path_search import Path, Room, find_path
from bolo_ros.guidance.replanner import Replanner
from bolo_ros.guidance.replanning import BROAD, LOCAL, Basis, Request, breaks_limits, cost_of
from bolo_ros.guidance.route import STEP_S, Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.sweep import Sweep
from bolo_ros.guidance.target_search import TargetSearch
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airspace import KeepOut
from bolo_ros.planning.margins import SLACK_M, clearance_m, depth_m, flyable
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.uncertainty import heading_sigma_m, reaction_s
from bolo_ros.planning.view import courses_of, positions_m

#: With less than this share of a margin left within a reaction time, the UAV turns away at once.
_DANGER_SHARE = 0.6
#: A survey is solved again once its cost has moved by this share. Replans for less gain under 1%.
_CHANGED_SHARE = 0.05
#: Each path of a search looks at every place, so few are kept.
_SWEEP_WIDTH = 12


def danger_m(situation: Situation, route: Route, room: Room) -> float:
    """Return how far the route soon goes into margins that the UAV could still stay out of."""
    now_s = situation.state.t_s
    ahead = route.between(now_s, now_s + reaction_s(situation.problem))
    (sigmas, stray_m, known, _), found_m = situation.caution, 0.0
    clear_m = clearance_m(situation.problem, ahead.x_m, ahead.y_m, ahead.t_s).min()
    widest_m = known.soon_m.max() + heading_sigma_m(situation.problem, situation.state)
    if situation.plan.cell or clear_m < stray_m + sigmas * widest_m:  # else it is in open water
        found_m = depth_m(situation.limits(_DANGER_SHARE), ahead)
    return max(found_m, -float(room(ahead.x_m[::5], ahead.y_m[::5], now_s).min()))


class Survey:
    """Keeps a route that gathers bearings and ends at the USV, from the UAV's own estimate."""

    def __init__(
        self, plan: UavPlan, replanner: Replanner, search: TargetSearch, counts: Counter[str]
    ) -> None:
        self._plan, self._replanner, self._search, self._counts = plan, replanner, search, counts
        self._latest_s = plan.survey.end_s if plan.cell else plan.scenario.mission.max_time_s
        self._asked_s, self._priced_s, self._to_beat = -math.inf, -math.inf, math.inf
        # A UAV among neighbours has no room in its cell for a search.
        self._may_search = plan.scenario.guidance.replan and not plan.cell
        #: On a detour: the far end of the survey that was left, until the UAV has passed it.
        self._waypoint: KeepOut | None = None
        self.end_s, self.joining, self.searching = plan.survey.end_s, False, False
        problem, replans = flyable(plan.scenario, plan.problem)[0], plan.scenario.guidance.replan
        cost = cost_of(problem, plan.route, self.end_s, None) if replans else 0.0
        #: The latest survey that was solved.
        self.solved = plan.survey
        #: What the route was solved for. None on a detour, which only gets somewhere safely.
        self.basis: Basis | None = Basis(courses_of(plan.problem), plan.margins, cost)

    def revise(self, route: Route, situation: Situation) -> Route:
        """Return the route to fly from now on, and begin a replan if there is a reason to."""
        found = self._replanner.collect(situation)
        if found and found.basis.cost >= self._to_beat:
            self._counts["replans_no_better"] += 1
        elif found:
            self._counts["replans"] += 1
            self.end_s, self.basis, self.joining = found.survey.end_s, found.basis, False
            self.solved, route = found.survey, route.then(found.survey, found.continuation)
        if self._may_search and (sweep := self._sweep(route, situation)):
            return sweep
        if situation.is_off(route):
            self._counts["joins"] += 1
            self.joining = True
            route = self._take(route, self._detour(route, situation))
        if self._plan.scenario.guidance.replan or not self.basis:
            route = self._keep_clear(self._extended(route, situation), situation)
            if not self._replanner.pending:
                self._solve_again(route, situation)
        return route

    def _sweep(self, route: Route, situation: Situation) -> Route | None:
        """Return a route that searches for the lost vessels, if there are any and time is left.

        A vessel is lost too if the survey ends without it, or leads where its zone may be.
        """
        search, now_s, problem = self._search, situation.state.t_s, situation.problem
        ahead = route.between(now_s, now_s + reaction_s(problem)).at(np.s_[::5])
        over = now_s > self.end_s - STEP_S
        if over or search.room_m(ahead.x_m, ahead.y_m, now_s).min() < 0:
            search.lose_the_unseen(usv_too=over)
        home_s = max(problem.beyond_range_m, 0) / problem.airframe.speed_mps
        in_time = now_s + home_s + math.tau * problem.turn_time_s < self._latest_s
        was, self.searching = self.searching, in_time and bool(search.lost)
        if not self.searching:
            return None
        self._counts["searches"] += not was
        fresh = was and now_s < route.trajectories[-1].start_s + problem.turn_time_s
        if fresh and not situation.is_off(route):
            return route
        limits, start = situation.limits(), situation.start_on(route)
        goal = Sweep(limits, start, search.places(), route.between(0.0, now_s).at(np.s_[::10]))
        path = find_path(limits, start, goal, _SWEEP_WIDTH)
        self._replanner.abandon()
        self.basis, self.end_s, self._waypoint = None, self._latest_s, None
        return route.then(goal.with_camera(path.trajectory))

    def _extended(self, route: Route, situation: Situation) -> Route:
        """Return the route, continued over the USV so that it outlasts any replan begun now."""
        ahead_s = self._replanner.lead_s + reaction_s(situation.problem)
        while route.end_s < situation.state.t_s + ahead_s:
            limits, start = situation.limits(), route.state_at(route.end_s)
            path = path_home(situation, limits, start, self._search.room_m)
            if self.end_s > route.end_s and not self._plan.cell:  # a detour has come to its end
                self.end_s, self._waypoint = min(path.arrival_s, self._latest_s), None
            route = route.then(path.trajectory)
        return route

    def _keep_clear(self, route: Route, situation: Situation) -> Route:
        """Return a route that turns away now, if the given one is about to break a limit."""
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
        limits, start = situation.limits(), situation.start_on(route)
        if self.basis and not self._plan.cell:
            rest = route.between(start.t_s, self.end_s)
            far = limits.home.clearance(rest.x_m, rest.y_m, start.t_s).argmax()
            t_s, x_m, y_m = (float(field[far]) for field in rest[:3])
            inside_m = max(-float(clearance_m(limits, x_m, y_m, t_s)), 0.0)
            circle = KeepOut("waypoint", (x_m, y_m), limits.airframe.turn_radius_m + inside_m)
            self._waypoint = circle if circle.clearance(*start[1:3]) > 0 else None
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
        now_s, lead_s, basis = situation.state.t_s, self._replanner.lead_s, self.basis
        over, turn_s = now_s > self.end_s - STEP_S, situation.problem.turn_time_s
        # The longer wait at the end lets a survey that a replan has not prolonged be over.
        rested = now_s - self._asked_s > (turn_s if over else lead_s) * 2**self._replanner.failures
        if not rested or now_s + lead_s + turn_s / 2 > self._latest_s:
            return
        effort, self._to_beat = BROAD, math.inf
        if basis:
            broken = breaks_limits(situation, route, self.end_s, basis)
            if not (broken or self._has_changed(route, situation)):
                return
            # For a move within a turning circle, other shapes gain under 1%.
            moved_m = positions_m(situation.courses - basis.courses, np.array([now_s]))
            near = np.hypot(*moved_m).max() < 2 * situation.problem.airframe.turn_radius_m
            if near and not self._falls_short(situation.problem):
                effort = LOCAL
        start = situation.start_on(route, lead_s)
        self._replanner.submit(Request(situation, route, self.solved, start, effort))
        self._asked_s = self._priced_s = now_s

    def _has_changed(self, route: Route, situation: Situation) -> bool:
        """Tell whether the survey costs more or less than it did. That is then the cost to beat.

        It is priced once in a turn time and at its end, but not while a target is yet to be seen.
        """
        now_s, problem = situation.state.t_s, situation.problem
        due = now_s >= min(self._priced_s + problem.turn_time_s, self.end_s - STEP_S)
        if not (self.basis and due and situation.sightings[:-1][self._plan.duties[:-1]].all()):
            return False
        self._priced_s, cost = now_s, cost_of(problem, route, self.end_s, situation.estimate)
        changed = abs(cost - self.basis.cost) > _CHANGED_SHARE * self.basis.cost
        if changed or problem.required_m is not None:
            self.basis = self.basis._replace(cost=cost)
        if changed := changed or self._falls_short(problem):
            self._to_beat = cost
        return changed

    def _falls_short(self, problem: Problem) -> bool:
        """Tell whether the survey's trace exceeds a required one by more than the same share."""
        if problem.required_m is None or not self.basis:
            return False
        penalty_s = self.basis.cost / problem.time_weight - max(self.end_s, problem.free_until_s)
        return penalty_s > _CHANGED_SHARE * problem.shortfall_price_s
