"""One UAV's decisions, from launch until its report is acknowledged."""

from collections import Counter
from concurrent.futures import Executor

import numpy as np

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.follower import Command, Follower
from bolo_ros.guidance.homing import Homing
from bolo_ros.guidance.route import STEP_S, step_after, step_before
from bolo_ros.guidance.survey import Survey
from bolo_ros.model.airframe import State
from bolo_ros.model.frames import wrap

#: Steps between decisions in the survey, and on the way home.
_DECISION_STEPS, _HOMING_STEPS = 10, 25
#: A heading error up to this is the follower crabbing, and a new route need not start from it.
_CRAB_RAD = 0.3


class Pilot:
    """Flies the survey, replanning if the scenario says so, and then homes on the USV.

    Call `command` once a step. Without an `executor` a replan is solved within that call, and the
    flight depends on its inputs alone. With one it runs there, and is dropped if it is late.
    """

    def __init__(self, briefing: Briefing, executor: Executor | None = None) -> None:
        self._briefing = briefing
        self._follower = Follower(
            briefing.scenario.airframe_of(briefing.uav), briefing.flyer.wind_mps
        )
        #: The path being flown; a new object whenever it changes. `route.legs` are its parts.
        self.route = briefing.route
        #: When the survey ended and the report fell due, or None while it goes on.
        self.report_s: float | None = None
        #: How often each kind of replan, failure and evasion has happened.
        self.counts: Counter[str] = Counter()
        replans = briefing.scenario.guidance.replan
        self._survey = Survey(briefing, self.counts, executor) if replans else None
        self._homing: Homing | None = None
        #: The next step at which `decide` has anything to do.
        self.due_step = 0 if replans else step_after(briefing.survey_end_s)

    def command(self, state: State, estimate: Estimate) -> Command:
        """Return the command for the next step, given the believed state and the local estimate."""
        if step_before(state.t_s) >= self.due_step:
            self.decide(state, estimate)
        now, ahead = self.route.at(state.t_s), self.route.at(state.t_s + STEP_S)
        return self._follower.command(state, now, ahead)

    def decide(self, state: State, estimate: Estimate) -> None:
        """Revise the route, and set `due_step`."""
        step = step_before(state.t_s)
        self.due_step = (step // _DECISION_STEPS + 1) * _DECISION_STEPS
        if self._homing:
            start, strayed = self._predict(state, 0.0)
            self.route = self._homing.revise(self.route, start, strayed, estimate)
            last_step = step_before(self.route.end_s) - _DECISION_STEPS
            self.due_step = min(step + _HOMING_STEPS, last_step)
        elif not self._survey or not self._goes_on(self._survey, state, estimate):
            self.report_s, self.due_step = step * STEP_S, step + 1
            self._homing = Homing(self._briefing, self.report_s)

    def _goes_on(self, survey: Survey, state: State, estimate: Estimate) -> bool:
        """Take the survey's next decision. Return False if it has ended."""
        step = step_before(state.t_s)
        if survey.handover_s is not None:
            self.route = survey.hand_over(self.route)
        else:
            self.route = survey.evade(self.route, self._predict(state, 0.0)[0], estimate)
            start, strayed = self._predict(state, self._briefing.scenario.guidance.replan_time_s)
            survey.consider(self.route, state.t_s, start, strayed, estimate)
        if survey.handover_s is not None:
            self.due_step = step_after(survey.handover_s)
            return True
        self.due_step = min(self.due_step, step_after(survey.end_s))
        return step < step_after(survey.end_s)

    def _predict(self, state: State, lead_s: float) -> tuple[State, bool]:
        """Return the state at a step ahead, if the present error stays, and whether it is large."""
        now, t_s = self.route.at(state.t_s), step_after(state.t_s + lead_s) * STEP_S
        then, steepest = self.route.at(t_s), self._briefing.flyer.airframe.max_roll_rad
        east_m, north_m = state.x_m - now.x_m, state.y_m - now.y_m
        veer = wrap(state.yaw_rad - now.yaw_rad)
        start = then._replace(
            t_s=t_s,
            x_m=then.x_m + east_m,
            y_m=then.y_m + north_m,
            yaw_rad=then.yaw_rad + veer - min(max(veer, -_CRAB_RAD), _CRAB_RAD),
            roll_rad=min(max(then.roll_rad, -steepest), steepest),
        )
        return start, bool(np.hypot(east_m, north_m) > max(0.6 * self._briefing.margin_m, 1.0))
