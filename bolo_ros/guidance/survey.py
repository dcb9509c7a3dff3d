"""The survey: when to replan, and what to fly while a replan is under way or has failed."""

import math
from collections import Counter
from concurrent.futures import Executor, Future

import numpy as np

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.homing import way_home
from bolo_ros.guidance.limits import WARNING_SCALE, attainable
from bolo_ros.guidance.lookout import Lookout
from bolo_ros.guidance.replanning import Request, solve
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.timetable import SLACK_M
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.bound import sightings
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory

#: In turn times: how far ahead a limit calls for a replan, and for turning away at once.
_WARNING_TURNS, _URGENT_TURNS = 4.5, 2.2
#: In turn times: the least gap between replans for a danger, for a gain, and for a search.
_DANGER_TURNS, _IMPROVE_TURNS, _SEARCH_TURNS = 0.35, 1.5, 4.0
#: A plan is stale once a target has moved, or its margin changed, by this share of the range.
_STALE_SHARE = 0.04
#: With less than this left, a survey is not worth replanning.
_ENDING_S = 3.5


class Survey:
    """Replans from the UAV's own estimate. `end_s` is when the present survey ends."""

    def __init__(self, briefing: Briefing, counts: Counter[str], executor: Executor | None) -> None:
        self._briefing, self._counts, self._executor = briefing, counts, executor
        self.end_s = briefing.survey_end_s
        self._lookout = Lookout(briefing)
        vessels = briefing.scenario.vessels.values()
        self._assumed_m = np.array([vessel.position_m for vessel in vessels])
        self._assumed_margins_m = np.full(len(vessels) - 1, np.inf if briefing.cell else 0.0)
        self._caution = np.ones(len(vessels))
        self._asked_s = self._searched_s = -math.inf
        self._failures = 0
        self._pending: tuple[Request, Future[tuple[Trajectory, Trajectory] | None]] | None = None

    @property
    def handover_s(self) -> float | None:
        """When the replan that is under way takes over, if there is one."""
        return float(self._pending[0].start.t_s) if self._pending else None

    def consider(
        self, route: Route, now_s: float, start: State, strayed: bool, estimate: Estimate
    ) -> None:
        """Begin a replan from `start`, a state shortly ahead, if there is a reason to."""
        self._lookout.update(route, now_s, estimate)
        margins_m, over = self._margins_m(estimate), now_s > self.end_s - 1e-6
        lost = self._lookout.lost(over)
        if not self._should_search(now_s, lost, over) and not self._should_replan(
            route, start, estimate, strayed, searching=bool(lost)
        ):
            return
        places = {index: self._lookout.places(index) for index in lost}
        request = Request(self._briefing, route, start, estimate, margins_m, places)
        self._asked_s, self._searched_s = now_s, now_s if lost else self._searched_s
        if self._executor:
            future = self._executor.submit(solve, request)
        else:
            future = Future()
            future.set_result(solve(request))
        self._pending = request, future

    def hand_over(self, route: Route) -> Route:
        """Return the route with the replan in it, or unchanged if that failed or is late."""
        assert self._pending
        (request, future), self._pending = self._pending, None
        late = future.cancel() or not future.done()
        legs = None if late or future.exception() else future.result()
        if legs is None:
            self._counts["replans_late" if late else "replans_failed"] += 1
            self._failures += 1
            return route
        self._counts["searches" if request.places else "replans"] += 1
        self._failures, self.end_s = 0, legs[0].end_s
        self._assumed_m = request.estimate.means_m
        self._assumed_margins_m = request.target_margins_m
        self._relax_if_blind(request, legs[0])
        return route.then(*legs)

    def evade(self, route: Route, start: State, estimate: Estimate) -> Route:
        """Return a route that turns away now, if the given one is about to break a limit."""
        depth_m = self._depth_m(route, start, estimate, _URGENT_TURNS)
        running_out = route.end_s - start.t_s < 1.5 and route.end_s < self.end_s
        if depth_m <= SLACK_M and not running_out:
            return route
        briefing = self._briefing
        limits = briefing.limits(estimate, self._margins_m(estimate))
        way = way_home(briefing, start, limits, complex(*estimate.means_m[-1]))
        away = route.then(way.trajectory)
        if self._depth_m(away, start, estimate, _URGENT_TURNS) >= depth_m and not running_out:
            return route
        self._counts["evasions"] += 1
        self._assumed_m = np.full_like(self._assumed_m, np.inf)
        if not briefing.cell:
            self.end_s = min(way.arrival_s, away.end_s, briefing.scenario.mission.max_time_s)
        return away

    def _should_search(self, now_s: float, lost: list[int], over: bool) -> bool:
        briefing, turn_s = self._briefing, self._briefing.flyer.turn_time_s
        latest_s = briefing.survey_end_s if briefing.cell else briefing.scenario.mission.max_time_s
        rested = now_s - self._searched_s >= (1 if over else _SEARCH_TURNS) * turn_s
        return bool(lost) and rested and latest_s - now_s > 2 * turn_s

    def _should_replan(
        self, route: Route, start: State, estimate: Estimate, strayed: bool, searching: bool
    ) -> bool:
        """Tell whether there is a reason. Each failure in a row doubles the wait for the next."""
        if self.end_s - start.t_s < _ENDING_S:
            return False
        rested_s = start.t_s - self._briefing.scenario.guidance.replan_time_s - self._asked_s
        rested_turns = rested_s / self._briefing.flyer.turn_time_s / 2 ** min(self._failures, 4)
        found = self._searched_s == self._asked_s > -math.inf and not searching
        if found or self._depth_m(route, start, estimate, _WARNING_TURNS) > SLACK_M:
            return rested_turns >= _DANGER_TURNS
        return rested_turns >= _IMPROVE_TURNS and (
            strayed or self._is_stale(route, start, estimate)
        )

    def _margins_m(self, estimate: Estimate) -> Array:
        caution = np.where(estimate.sightings > 0, 1.0, self._caution)[:-1]
        return caution * self._briefing.target_margins_m(estimate)

    def _depth_m(self, route: Route, start: State, estimate: Estimate, turns: float) -> float:
        """Return how far the route soon goes into margins that it could still stay out of."""
        briefing = self._briefing
        limits = briefing.limits(estimate, self._margins_m(estimate), WARNING_SCALE)
        ahead = route.between(start.t_s, start.t_s + turns * briefing.flyer.turn_time_s)
        if limits.depth_m(ahead) <= SLACK_M:
            return 0.0
        airframe, wind = briefing.flyer.airframe, briefing.scenario.wind
        return attainable(limits, airframe, wind, start, estimate.means_m[-1]).depth_m(ahead)

    def _is_stale(self, route: Route, start: State, estimate: Estimate) -> bool:
        """Tell whether the plan was made for other positions or margins than those now held."""
        briefing, margins_m = self._briefing, self._margins_m(estimate)
        moved_m = np.hypot(*(estimate.means_m - self._assumed_m).T)
        if moved_m[-1] > briefing.scenario.usv.comm_range_m / 3 and not briefing.cell:
            return True
        rest, targets = route.between(start.t_s, self.end_s), estimate.means_m[:-1]
        nearest_m = np.hypot(rest.x_m - targets[:, :1], rest.y_m - targets[:, 1:]).min(axis=1)
        shrunk_m = np.maximum(self._assumed_margins_m - margins_m, 0)
        changed_m = np.where(estimate.sightings[:-1] > 0, moved_m[:-1] + shrunk_m, 0.0)
        return bool(np.any(changed_m > _STALE_SHARE * np.hypot(nearest_m, briefing.uav.altitude_m)))

    def _relax_if_blind(self, request: Request, survey: Trajectory) -> None:
        """Halve the margin of an unseen target that cannot be seen from outside that margin."""
        camera = self._briefing.camera
        frames = survey.sample(frame_times(camera.rate_hz, survey.start_s, survey.end_s)[:, None])
        for index in self._lookout.unseen:
            cue = np.array([complex(*request.estimate.means_m[index])])
            places = request.places[index][0] if index in request.places else cue
            if not sightings(camera, frames, places.real, places.imag)[0].any():
                self._caution[index] /= 2
