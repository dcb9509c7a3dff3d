"""One UAV's decisions, from launch until its report is acknowledged.

At each decision it takes a replan that is ready, keeps clear of the limits whatever replans do, and
solves its problem again if the route is no longer a good solution. Then it goes home.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.gimbal import aim_points
from bolo_ros.guidance.homing import Homing, path_home
from bolo_ros.guidance.identification import FlightModel
from bolo_ros.guidance.loiter import Loiter, safest_loiter
from bolo_ros.guidance.plain_data import from_plain, to_plain
from bolo_ros.guidance.replanner import Replanner
from bolo_ros.guidance.replanning import Basis
from bolo_ros.guidance.route import STEP_S, Route, step_after, step_before
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.survey import Survey, danger_m
from bolo_ros.guidance.target_search import TargetSearch
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Margin
from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.margins import SLACK_M, Margins
from bolo_ros.planning.view import positions_m

#: Steps between decisions, and between checks on a late replan.
_DECISION_STEPS, _LATE_STEPS = 10, 2
_LOG = logging.getLogger(__name__)


class Pilot:
    """Keeps the route: the survey, replanned if the scenario says so, and then the way home.

    With an `executor` replans run there, and may be late. `log_error` is told what they raise.
    """

    def __init__(
        self,
        plan: UavPlan,
        executor: Executor | None = None,
        log_error: Callable[[str], object] = _LOG.error,
    ) -> None:
        self._plan = plan
        #: The path being flown, in the odometry's frame; a new object whenever it changes.
        self.route = plan.route
        #: When the survey ended and the report fell due, or None while it goes on.
        self.report_s: float | None = None
        #: How often each kind of replan, failure and detour has happened.
        self.counts: Counter[str] = Counter()
        #: The next step at which `decide` has anything to do.
        self.due_step = 0
        lead_s = plan.scenario.guidance.replan_time_s
        self._replanner = Replanner(lead_s, executor, self.counts, log_error)
        self._search = TargetSearch(plan)
        self._survey = Survey(plan, self._replanner, self._search, self.counts)
        self._homing: Homing | None = None
        self._situation: Situation | None = None
        self._loiter: tuple[float, Route, Loiter] | None = None
        self._aborted = False

    @property
    def phase(self) -> str:
        """One of joining, survey and homing."""
        if self.report_s is not None:
            return "homing"
        return "joining" if self._survey.joining else "survey"

    def decide(
        self, state: State[float], velocity_mps: Array, model: FlightModel, estimate: Estimate
    ) -> None:
        """Revise the route, given the state and the velocity by odometry, and set `due_step`."""
        self._situation = situation = Situation(self._plan, state, velocity_mps, model, estimate)
        step = step_before(state.t_s)
        self.due_step = (step // _DECISION_STEPS + 1) * _DECISION_STEPS
        self._search.update(self.route, situation)
        if self.report_s is None and self._aborted:
            self._end_survey(step)
        elif self.report_s is None:
            self.route = self._survey.revise(self.route, situation)
            self._schedule_survey(step)
        else:
            self._go_home(situation)

    def abort(self) -> None:
        """End the survey at the next step, and take the report home."""
        self._aborted, self.due_step = True, 0

    def loiter(self, state: State[float]) -> Loiter:
        """Return the circle to fly if no command follows the one for this state."""
        assert self._situation, "a command comes first"
        until_s, route, loiter = self._loiter or (-math.inf, None, None)
        if not loiter or route is not self.route or state.t_s >= until_s:
            until_s = state.t_s + _DECISION_STEPS * STEP_S
            loiter = safest_loiter(self._situation, self.route, state, until_s)
            self._loiter = until_s, self.route, loiter
        return loiter

    def aim_points(self, steps: range) -> Array:
        """Return where a gimbal is to look in these steps, as `gimbal.aim_points` does."""
        situation, basis = self._situation, self._survey.basis
        if not situation or (self._survey.searching and self.report_s is None):
            return np.full((3, len(steps)), np.nan)
        if basis and self.report_s is None:
            tracked = (situation.sightings > 0) | (not self._plan.scenario.planner.over_cue)
            camera = situation.problem.camera
            return aim_points(camera, self.route, steps, basis.courses, situation.courses, tracked)
        # On a detour it watches the nearest target, and on the way home the USV.
        now_m = positions_m(situation.courses, np.array([situation.state.t_s]))[:, 0, :-1]
        nearest = np.hypot(*(now_m.T - situation.state[1:3]).T).argmin()
        points_m = positions_m(situation.courses, np.array(steps) * STEP_S)
        x_m, y_m = points_m[..., nearest if self.report_s is None else -1]
        return np.array([x_m, y_m, np.zeros(len(steps))])

    def save(self) -> dict[str, Any]:
        """Return, as plain data, what lets another pilot with the same plan fly on."""
        own = {"route": self.route.trajectories, "report_s": self.report_s}
        survey = {"end_s": self._survey.end_s, "basis": self._survey.basis}
        return {"counts": dict(self.counts), **{k: to_plain(v) for k, v in (own | survey).items()}}

    def restore(self, saved: dict[str, Any]) -> None:
        """Take back what `save` returned. A route that comes without its basis is solved again."""
        kinds = Trajectory, Basis, Margins, Margin
        self.route, self.report_s = Route(*from_plain(saved["route"], kinds)), saved["report_s"]
        self.counts.update(saved["counts"])
        surveys = (each for each in self.route.trajectories if each.end_s == saved["end_s"])
        self._survey.solved = next(surveys, self._plan.survey)
        self._survey.end_s = float(saved["end_s"])
        if "basis" in saved or self._plan.scenario.guidance.replan:
            self._survey.basis = from_plain(saved.get("basis"), kinds)

    def _schedule_survey(self, step: int) -> None:
        """Set the next decision, or end the survey."""
        plan, pending = self._plan, self._replanner.pending
        end_step = step_after(self._survey.end_s)
        if pending and step < step_after(plan.scenario.mission.max_time_s):
            handover = step_after(pending.start.t_s)
            if step < max(end_step, handover + step_after(self._replanner.lead_s)):
                check = handover if handover > step else step + _LATE_STEPS
                self.due_step = min(self.due_step, check)
                return
        if step >= end_step:
            self._end_survey(step)
        elif plan.scenario.guidance.replan or plan.problem.camera.gimbal or not self._survey.basis:
            self.due_step = min(self.due_step, end_step)
        else:
            self.due_step = end_step

    def _end_survey(self, step: int) -> None:
        self._replanner.abandon()
        self.report_s, self.due_step = step * STEP_S, step + 1

    def _go_home(self, situation: Situation) -> None:
        """Keep a route that is safe, and passes over the place where the USV is sought."""
        route, room = self.route, self._search.room_m
        self._homing = homing = self._homing or Homing(situation)
        astray = homing.misses(route, situation) or self._aborted or situation.is_off(route)
        if astray or situation.has_strayed(route) or danger_m(situation, route, room) > SLACK_M:
            limits, start = situation.limits(), situation.start_on(route)
            path = path_home(situation, limits, start, room, homing.offset_m)
            self.route, self._aborted = route.then(path.trajectory), False
