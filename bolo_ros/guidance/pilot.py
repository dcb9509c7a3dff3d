"""One UAV's decisions, from launch until its report is acknowledged."""

import logging
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.belief import Belief
from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.gimbal import aim_points
from bolo_ros.guidance.homing import Homing
from bolo_ros.guidance.identification import FlightModel
from bolo_ros.guidance.plain_data import from_plain, to_plain
from bolo_ros.guidance.replanner import Replanner
from bolo_ros.guidance.route import STEP_S, Route, step_after, step_before
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.survey import Survey
from bolo_ros.guidance.triggers import Assumptions, quiet_s
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.trajectory import Trajectory

#: Steps between decisions in the survey and on the way home, and between checks on a late replan.
_SURVEY_STEPS, _HOMING_STEPS, _LATE_STEPS = 10, 25, 2
#: What a survey keeps across a restart.
_SAVED = (
    "end_s",
    "assumed",
    "sweeps",
    "waypoint",
    "margin_shares",
    "time_share",
    "falls_short",
    "disappointments",
    "expected_shortfall",
)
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
        self._survey = Survey(plan, self._replanner, self.counts)
        self._homing: Homing | None = None
        self._belief: Belief | None = None

    @property
    def phase(self) -> str:
        """One of joining, survey and homing."""
        if self.report_s is not None:
            return "homing"
        return "survey" if self._survey.waypoint is None else "joining"

    def decide(
        self, state: State[float], velocity_mps: complex, model: FlightModel, estimate: Estimate
    ) -> None:
        """Revise the route, given the state and the velocity by odometry, and set `due_step`."""
        plan, step = self._plan, step_before(state.t_s)
        self._belief, envelope = (
            Belief.of(estimate, state.t_s),
            Envelope.of(plan.scenario, plan.uav, model),
        )
        shares = self._survey.margin_shares
        situation = Situation(plan, state, velocity_mps, self._belief, envelope, shares)
        if not plan.keeps_time and not self._replanner.pending:
            self._keep_in_step(situation)
        if self.report_s is None:
            self.route = self._survey.revise(self.route, situation)
            self._schedule_survey(step, situation)
            return
        self._homing = self._homing or Homing(situation)
        self.route = self._homing.revise(self.route, situation)
        self.due_step = min(step + _HOMING_STEPS, step_before(self.route.end_s) - _SURVEY_STEPS)

    def aim_points(self, steps: range) -> Array:
        """Return where a gimbal is to look in these steps, as `gimbal.aim_points` does."""
        belief, assumed = self._belief or Belief.cued(self._plan.scenario), self._survey.assumed
        if assumed and self.report_s is None:
            tracked = (belief.sightings > 0) | (not self._survey.sweeps)
            return aim_points(self._plan.camera, self.route, steps, assumed.belief, belief, tracked)
        # On a detour it watches the nearest vessel, and on the way home the USV.
        ranges_m = np.abs(belief.positions - self.route.state_at(belief.t_s).point)
        index = ranges_m.argmin() if self.report_s is None else -1
        points = belief.positions_at(np.array(steps) * STEP_S)[:, index]
        return np.array([points.real, points.imag, np.zeros(len(steps))])

    def save(self) -> dict[str, Any]:
        """Return, as plain data, what lets another pilot with the same plan fly on."""
        survey = {name: getattr(self._survey, name) for name in _SAVED}
        own = {"route": self.route.trajectories, "report_s": self.report_s}
        return {"counts": dict(self.counts), **{k: to_plain(v) for k, v in (own | survey).items()}}

    def restore(self, saved: dict[str, Any]) -> None:
        """Take back what `save` returned."""
        kinds = Trajectory, Belief, Assumptions
        self.route, self.report_s = Route(*from_plain(saved["route"], kinds)), saved["report_s"]
        self.counts.update(saved["counts"])
        for name in _SAVED:
            setattr(self._survey, name, from_plain(saved[name], kinds))

    def _keep_in_step(self, situation: Situation) -> None:
        """Shift the route's times to the UAV's progress, which wind and airspeed put off plan."""
        if situation.is_off(self.route):
            return
        behind_s = -(situation.error_from(self.route)[0] / situation.velocity_mps).real
        if steps := int(behind_s / STEP_S + np.copysign(0.4, behind_s)):
            latest_s = self._plan.scenario.mission.max_time_s
            self.route = self.route.delayed(steps)
            self._survey.end_s = min(self._survey.end_s + steps * STEP_S, latest_s)

    def _schedule_survey(self, step: int, situation: Situation) -> None:
        """Set the next decision, or end the survey."""
        plan, survey, pending = self._plan, self._survey, self._replanner.pending
        end_step, next_step = step_after(survey.end_s), (step // _SURVEY_STEPS + 1) * _SURVEY_STEPS
        if pending and step < step_after(plan.scenario.mission.max_time_s):
            handover = step_after(pending.start.t_s)
            overdue = step - handover > step_after(self._replanner.lead_s)
            if not (overdue and step >= end_step):
                self.due_step = min(next_step, handover if handover > step else step + _LATE_STEPS)
                return
        if step >= end_step:
            self._replanner.abandon()
            self.report_s, self.due_step = step * STEP_S, step + 1
        elif plan.scenario.guidance.replan or plan.camera.gimbal or not survey.assumed:
            quiet = int(quiet_s(situation, survey.end_s)) if survey.assumed else 0
            self.due_step = min(next_step + max(quiet - 1, 0) * _SURVEY_STEPS, end_step)
        else:
            self.due_step = end_step
