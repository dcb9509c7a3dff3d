"""The survey: joining it, replanning it, and turning away from a limit whatever replans do."""

import math
from collections import Counter

import numpy as np

from bolo_ros.guidance.belief import in_view
from bolo_ros.guidance.homing import path_home, path_over
from bolo_ros.guidance.limits import SLACK_M, circle
from bolo_ros.guidance.path_search import Path
from bolo_ros.guidance.replanner import Replanner
from bolo_ros.guidance.replanning import Request, Solution, Tally, shortfall_so_far
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.target_search import TargetSearch
from bolo_ros.guidance.triggers import (
    URGENT_TURNS,
    Assumptions,
    has_changed_much,
    intrusion_m,
    is_stale,
    misses_sightings,
    turns_too_fast,
)
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airframe import State
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.replan import Effort

#: In turn times: the least gap between replans for a danger, for a gain, and for a search.
_DANGER_TURNS, _IMPROVE_TURNS, _SEARCH_TURNS = 0.35, 1.5, 4.0
#: With less than this many turn times left, a survey is not worth replanning.
_ENDING_TURNS = 1.4
#: A replan falls short with a trace this many times the promised one. Time never gets cheaper
#: than this share of its price.
_SHORTFALL, _LEAST_TIME_SHARE = 1.45, 0.25
#: The same for a survey that ends, where an accuracy is required.
_REQUIRED_SHORTFALL = 1.1


class Survey:
    """Keeps a route that gathers bearings and ends at the USV, from the UAV's own estimate."""

    def __init__(self, plan: UavPlan, replanner: Replanner, counts: Counter[str]) -> None:
        self._plan, self._replanner, self._counts = plan, replanner, counts
        self._search = TargetSearch(plan)
        self._tallies: list[Tally] = []
        self._asked_s = self._searched_s = -math.inf
        #: How many replans missed sightings have called for.
        self.disappointments = 0
        self._latest_s = plan.survey_end_s if plan.cell else plan.scenario.mission.max_time_s
        self.end_s = plan.survey_end_s
        #: What the route was planned for. None on a detour, which only gets somewhere safely.
        self.assumed: Assumptions | None = Assumptions.at_launch(plan)
        #: Whether the route sweeps over the places where an unseen vessel may be.
        self.sweeps = plan.scenario.planner.over_cue
        #: While it joins the mission: the point that the UAV makes for until it has a survey.
        self.waypoint: complex | None = None
        #: The share of each target's margin that is kept until it has been seen.
        self.margin_shares = np.ones(len(plan.scenario.targets))
        #: The share of the price of time that replans pay. It falls while they miss the accuracy
        #: that the fleet's plan promised, so that they fly on for it.
        self.time_share, self.falls_short = 1.0, False
        #: The shortfall that the present survey was expected to end with.
        self.expected_shortfall = 1.0

    def revise(self, route: Route, situation: Situation) -> Route:
        """Return the route to fly from now on, and begin a replan if there is a reason to."""
        self._tallies.append((situation.reported_s, situation.belief.sightings))
        if collected := self._replanner.collect(situation):
            route = self._adopt(route, *collected)
        if situation.is_off(route):
            route = self._join(route, situation)
        if self._plan.scenario.guidance.replan or not self.assumed:
            route = self._evade(route, situation)
            if not self._replanner.pending:
                self._consider_replanning(route, situation)
        return route

    def _adopt(self, route: Route, request: Request, solution: Solution) -> Route:
        self._counts["searches" if request.places else "replans"] += 1
        survey, _ = solution.trajectories
        self.end_s, self.assumed = survey.end_s, Assumptions.of(request.situation)
        self.sweeps, self.waypoint = bool(request.places), None
        self._relax_if_blind(request, survey)
        self._judge(request, solution.shortfall)
        return route.then(*solution.trajectories)

    def _judge(self, request: Request, shortfall: float) -> None:
        """Note whether a new survey misses the promised accuracy, and what might still mend it."""
        misses = shortfall > _SHORTFALL and not self._plan.cell
        if self._plan.problem.required_m is not None:
            # Only a further lap that falls short too shows that the accuracy is out of reach.
            self.expected_shortfall = shortfall if request.free_s else 1.0
            self.falls_short = misses and request.effort is Effort.LOCAL
            return
        self.expected_shortfall = shortfall
        self.falls_short = misses and self.time_share > _LEAST_TIME_SHARE
        if self.falls_short or shortfall < 1:
            self.time_share = min(max(self.time_share / shortfall, _LEAST_TIME_SHARE), 1)

    def _join(self, route: Route, situation: Situation) -> Route:
        """Make for the far end of what is left of the survey, until a replan takes over."""
        self._counts["joins"] += 1
        if self.waypoint is None and not self._plan.cell:
            rest = route.between(situation.state.t_s, self.end_s).position
            self.waypoint = complex(rest[np.abs(rest - situation.belief.positions[-1]).argmax()])
        return self._take_detour(route, self._detour(route, situation))

    def _evade(self, route: Route, situation: Situation) -> Route:
        """Return a route that turns away now, if the given one is about to break a limit or end."""
        start, turn_s = situation.start_on(route), situation.envelope.turn_time_s
        if route.end_s < min(start.t_s + URGENT_TURNS * turn_s, self.end_s):
            if self.waypoint is not None and self._has_passed(self.waypoint, route, situation):
                self.waypoint = None
            return self._take_detour(route, self._detour(route, situation))
        depth_m = intrusion_m(route, situation, start, urgent=True)
        if depth_m <= SLACK_M:
            return route
        path = self._detour(route, situation)
        if intrusion_m(route.then(path.trajectory), situation, start, urgent=True) >= depth_m:
            return route
        self._counts["evasions"] += 1
        return self._take_detour(route, path)

    def _detour(self, route: Route, situation: Situation) -> Path:
        """Return a safe path to the waypoint, or else home."""
        start = situation.start_on(route)
        if self.waypoint is None:
            return path_home(situation, start, situation.limits)
        goal = circle("waypoint", self.waypoint, 0j, 0.0, self._waypoint_reach_m(situation))
        return path_over(situation, start, situation.limits, goal)

    def _take_detour(self, route: Route, path: Path) -> Route:
        self._replanner.abandon()
        self.assumed, self.end_s = None, self._latest_s
        if self.waypoint is None and not self._plan.cell:
            self.end_s = min(path.arrival_s, self._latest_s)
        return route.then(path.trajectory)

    def _waypoint_reach_m(self, situation: Situation) -> float:
        """Return how near counts as passing the waypoint, which may lie inside a margin."""
        inside_m = -situation.limits.clearance_m(situation.state.t_s, np.array(self.waypoint))
        return situation.envelope.radius_m + max(float(inside_m), 0.0)

    def _has_passed(self, waypoint: complex, route: Route, situation: Situation) -> bool:
        nearest_m = np.abs(route.between(0.0, route.end_s).position - waypoint).min()
        return bool(nearest_m < 1.5 * self._waypoint_reach_m(situation))

    def _consider_replanning(self, route: Route, situation: Situation) -> None:
        now_s = situation.state.t_s
        self._search.update(route, situation)
        over = now_s > self.end_s - 1e-6
        lost, start = self._search.lost(over), situation.start_on(route, self._replanner.lead_s)
        if over and self.assumed and not (lost or self._plan.cell):
            self._check_result(route, situation)
        effort = self._effort(route, situation, start, searching=bool(lost))
        if lost and (effort or self._may_search(situation, over)):
            effort, self._searched_s = Effort.QUICK, now_s
        if effort:
            places = {index: self._search.places(index) for index in lost}
            # Short of a required accuracy it flies a lap more, and does not bet on the next frame.
            lap = over and self.falls_short and self._plan.problem.required_m is not None
            paid = self.time_share, tuple(self._tallies)
            free_s = lap * math.tau * situation.envelope.turn_time_s
            self._replanner.submit(Request(situation, route, start, places, effort, *paid, free_s))
            self._asked_s = now_s

    def _check_result(self, route: Route, situation: Situation) -> None:
        """Call for one more replan if frames that the survey counted on have shown nothing."""
        shortfall = shortfall_so_far(situation, route, self._tallies)
        allowed = _REQUIRED_SHORTFALL if self._plan.problem.required_m is not None else _SHORTFALL
        self.falls_short |= shortfall > allowed * max(self.expected_shortfall, 1.0)

    def _may_search(self, situation: Situation, over: bool) -> bool:
        now_s, turn_s = situation.state.t_s, situation.envelope.turn_time_s
        rested = now_s - self._searched_s >= (1 if over else _SEARCH_TURNS) * turn_s
        return rested and self._latest_s - now_s > 2 * turn_s

    def _effort(
        self, route: Route, situation: Situation, start: State[float], searching: bool
    ) -> Effort | None:
        """Return how far to replan, if at all. Each failure in a row doubles the wait."""
        turn_s, assumed = situation.envelope.turn_time_s, self.assumed
        rested = (situation.state.t_s - self._asked_s) / turn_s
        rested /= 2 ** min(self._replanner.failures, 4)
        ending = self.end_s - start.t_s < _ENDING_TURNS * turn_s
        found = self._searched_s == self._asked_s > -math.inf and not searching
        if found or not assumed or (self.falls_short and (ending or rested >= _IMPROVE_TURNS)):
            last_chance = ending and not self._replanner.failures
            in_time = self._latest_s - start.t_s >= _ENDING_TURNS * turn_s
            return Effort.QUICK if in_time and (rested >= _DANGER_TURNS or last_chance) else None
        if ending or rested < _DANGER_TURNS:
            return None
        unsafe = intrusion_m(route, situation, start, urgent=False) > SLACK_M
        if not unsafe and not turns_too_fast(route, situation, start):
            if rested < _IMPROVE_TURNS:
                return None
            # A detector that misses much would otherwise call for one replan after another.
            patient = rested < _IMPROVE_TURNS * 2**self.disappointments
            if not (patient or searching) and misses_sightings(route, situation, assumed):
                self.disappointments += 1
                return Effort.QUICK
            rest = route.between(start.t_s, self.end_s)
            if not is_stale(rest, situation, assumed):
                return None
        return Effort.QUICK if has_changed_much(situation, assumed) else Effort.LOCAL

    def _relax_if_blind(self, request: Request, survey: Trajectory) -> None:
        """Halve the margin of an unseen target that cannot be seen from outside that margin."""
        camera, belief = self._plan.camera, request.situation.belief
        frames = survey.sample(frame_times(camera.rate_hz, survey.start_s, survey.end_s))
        shares = self.margin_shares.copy()
        for index in self._search.unseen:
            offsets_m = request.places[index][0] if index in request.places else 0j
            points = belief.positions_at(frames.t_s)[:, index, None] + offsets_m
            if index < len(shares) and not in_view(camera, frames, points).any():
                shares[index] /= 2
        self.margin_shares = shares
