"""Guidance: joins the mission, flies the survey, brings the report home, and then stops."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import bolo_ros.msg as msg
from bolo_ros.bringup.identity import MissionIdentity
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.guidance.follower import Command, Follower
from bolo_ros.guidance.loiter import Loiter
from bolo_ros.guidance.loop import GuidanceLoop
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.plain_data import from_plain, to_plain
from bolo_ros.guidance.route import STEP_S, step_before
from bolo_ros.guidance.uav_plan import uav_plans
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.estimates import own_estimate_of
from bolo_ros.interfaces.message_fields import (
    body_pose,
    has_pose,
    mission_time_s,
    stamp_ns,
    trajectory_of,
)
from bolo_ros.model.airframe import State
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose import yaw_and_roll
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.nodes.base import BoloNode, Fault
from bolo_ros.nodes.fallback import as_learnt
from bolo_ros.nodes.messages import header, trajectory_message
from bolo_ros.nodes.parameters import scenario_to_plan
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.services import OperatorOrders
from bolo_ros.nodes.steps import frame_is_due, lockstep_delay_s, step_of

#: Odometry stamped further ahead than this of the node's clock is on some other clock.
_CLOCK_SLACK_S = 10.0
#: Odometry this many steps from the last is a stray, until another one agrees with it.
_JUMP_STEPS = 12
#: Steps between two status messages, and between two saves of a route that has not changed.
_STATUS_STEPS, _SAVE_STEPS = 10, 50
_SILENT_S = 1.0
#: While paused it chooses a new loiter this often, since one is clear of moving zones for a minute.
_PAUSED_DECISION_S = 50.0
_FLYING = np.ones(1, bool)
_ENDS = {"acknowledged": "the report is acknowledged", "deadline": "the deadline has passed"}


class GuidanceNode(BoloNode):
    """Answers the first odometry of each step with a command, from time 0 until the mission ends.

    In lockstep it first waits for the estimate of every frame so far. Running free it takes the
    latest estimate, and replans in a thread. Before time 0 it only learns from the odometry.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("guidance", **options)
        self._planned = scenario_to_plan(self)
        self._uav = self._planned.uav(self.own_uav().name)
        self._camera = self.scenario.camera_of(self._uav)
        self._delay_s = lockstep_delay_s(self, self.own_uav())
        self._commands, self._routes, self._survey_end, self._status = map(
            self.publisher,
            (topics.COMMAND, topics.ROUTE, topics.SURVEY_END, topics.GUIDANCE_STATUS),
        )
        self._replanner = None if self.lockstep else ThreadPoolExecutor(1)
        self._follower = Follower(self._planned, self._uav, 1)
        self._orders = OperatorOrders(self, self._why_idle, self._on_order)
        self._plan: Any = None
        self._odometry: Any = None
        self._trouble, self._heard_ns, self._inside = "", 0, False
        self._told: tuple[str, bool] | None = None
        self._begin(MissionIdentity("", 0))
        self._state = SavedState(self)
        self._resumed = self._state.follow_mission(self._begin, self._restore)
        #: A lockstep is resumed at the simulator's turn, though older odometry is delivered again.
        self._turn = math.inf if self._resumed and self.lockstep else -math.inf
        if self._turn > 0:
            self.subscribe(topics.STEP_FLY, self._on_turn)
        self.subscribe(topics.PLAN, self._on_plan)
        self.subscribe(self.sensor(topics.ODOMETRY), self._on_odometry)
        self.subscribe(topics.ESTIMATE, self._on_estimate)
        self.subscribe(topics.ACKNOWLEDGEMENT, self._on_acknowledgement)
        self.every_wall(1.0, self._on_second)

    def _begin(self, mission: MissionIdentity) -> None:
        self._mission, self._end_reason = mission, ""
        self._loop: GuidanceLoop | None = None
        self._step: int | None = None
        self._stray_step = -math.inf
        self._shown: tuple[Trajectory, ...] = ()
        self._announced = False
        self._orders.begin_mission()
        self._loiter: Loiter | None = None
        self._decided_s, self._angles = -math.inf, Command(0.0, 0.0, 0.0)
        self._estimate = LocalFilter.for_uav(self.scenario, self._uav.name).estimate(0.0)
        self._estimate_s = 0.0
        self._follower.largest_error_m[:] = 0
        if self._plan:
            self._on_plan(self._plan)

    def _on_plan(self, plan: msg.Plan) -> None:
        self._plan, mission = plan, self._mission
        ours = mission.id and stamp_ns(plan.header.stamp) == mission.start_ns
        if ours and not plan.failure and not self._loop:
            parts = plan.trajectories, plan.returns
            self._take_plan(*(tuple(map(trajectory_of, part)) for part in parts))
            self.get_logger().info("following the plan")
            self._save(durable=True)
            self._steer()

    def _take_plan(self, *parts: tuple[Trajectory, ...]) -> Pilot:
        surveys, returns = ({each.uav: each for each in part} for part in parts)
        if not surveys.keys() == returns.keys() == {uav.name for uav in self.scenario.uavs}:
            raise InputError(f"{self.full_name}: the plan is for another scenario's fleet")
        own = uav_plans(self._planned, surveys, returns)[self._uav.name]
        pilot = Pilot(own, self._replanner, lambda text: self.get_logger().error(text))
        self._loop, self._plain_plan = GuidanceLoop(own, [pilot], self._follower), to_plain(parts)
        return pilot

    def _save(self, durable: bool) -> None:
        if self._loop:
            learnt = {"pilot": self._loop.pilots[0].save(), "follower": self._follower.save()}
            state = {"plan": self._plain_plan, "end_reason": self._end_reason, **learnt}
            self._state.save(state | {"orders": self._orders.save()}, durable)

    def _restore(self, saved: dict[str, Any]) -> None:
        try:
            pilot = self._take_plan(*from_plain(saved["plan"], [Trajectory]))
            pilot.restore(saved["pilot"])
            self._follower.restore(saved["follower"])
            self._orders.restore(saved.get("orders", {}))
        except Exception:
            self._follower = Follower(self._planned, self._uav, 1)
            self._begin(MissionIdentity("", 0))
            raise
        self._end_reason = saved["end_reason"]
        self._announce(pilot, header(0.0, self._mission.start_ns))

    def _on_turn(self, turn: msg.Step) -> None:
        self._turn = min(self._turn, step_of(turn))
        self._steer()

    def _on_odometry(self, odometry: Any) -> None:
        self._odometry = odometry
        self._steer()

    def _on_estimate(self, estimate: msg.Vessels) -> None:
        t_s = mission_time_s(estimate.header.stamp, self._mission.start_ns)
        if self._mission.id and t_s >= self._estimate_s:
            self._estimate = own_estimate_of(estimate, self._mission.start_ns)
            self._estimate_s = t_s
            self._steer()

    def _on_acknowledgement(self, answer: msg.Acknowledgement) -> None:
        ours = (answer.mission_id, answer.uav) == (self._mission.id, self._uav.name)
        if ours and not answer.refusal:
            self._end("acknowledged")

    def _why_idle(self) -> str:
        if self._end_reason:
            return f"guidance has ended: {_ENDS[self._end_reason]}"
        return "" if self._loop else "there is no mission yet"

    def _on_order(self) -> None:
        self._decided_s = -math.inf
        self._save(durable=True)
        self._publish_status(self.now_ns)

    def _on_second(self) -> None:
        if (self.now_ns - self._mission.start_ns) / 1e9 > self.scenario.mission.deadline_s + 0.05:
            self._end("deadline")
        self._publish_status(self.now_ns)

    def _end(self, reason: str) -> None:
        if self._loop and not self._end_reason:
            self._end_reason = reason
            self._save(durable=True)
            self.get_logger().info(
                f"{_ENDS[reason]}: guidance has ended, and sends no more commands"
            )
            self._publish_status(self.now_ns)

    def _steer(self) -> None:
        odometry, loop = self._odometry, self._loop
        if not odometry or (self.lockstep and not loop):
            return
        t_s = mission_time_s(odometry.header.stamp, self._mission.start_ns)
        if self.lockstep and frame_is_due(self._camera, self._estimate_s, t_s, self._delay_s):
            return
        state = self._believed(odometry, t_s)
        if not state or not self._is_next(step := step_before(t_s)):
            return
        self._step, self._heard_ns = step, self.now_ns
        self._inside = bool(self.scenario.boundary.clearance(state.x_m, state.y_m)[0] >= 0)
        if not loop or t_s < 0 or self._end_reason:
            self._follower.observe(state)
        elif step > step_before(self.scenario.mission.deadline_s):
            self._end("deadline")
        else:
            command = self._command(loop, state)
            news = self._announce(loop.pilots[0], odometry.header, self._save)
            command.header, command.survey_ended = odometry.header, self._announced
            if not self._orders.takeover:
                self._commands.publish(command)
            if not news and step % _SAVE_STEPS == 0:
                self._save(durable=False)
        if self._told != (self._phase, self._is_ready) or (t_s >= 0 and step % _STATUS_STEPS == 0):
            self._publish_status(stamp_ns(odometry.header.stamp))

    def _command(self, loop: GuidanceLoop, state: State) -> msg.Command:
        """Follow the route or, while paused, circle and decide only now and then."""
        pilot, own = loop.pilots[0], State(*np.array(state)[:, 0].tolist())
        paused = bool(self._orders.why_paused)
        if self._orders.aborted and pilot.report_s is None:
            pilot.abort()
        report_is_due = self._decided_s < self.scenario.mission.max_time_s <= own.t_s
        if paused and 0 <= own.t_s - self._decided_s < _PAUSED_DECISION_S and not report_is_due:
            self._follower.observe(state)
        else:
            angles = np.array(loop.command(state, lambda _: [self._estimate], _FLYING))
            self._angles, self._decided_s = Command(*angles.ravel().tolist()), own.t_s
            self._loiter = pilot.loiter(own) if paused or not self.lockstep else None
        command = msg.Command(**self._angles._asdict())
        if loiter := self._loiter:
            command.loiter_centre_m, command.loiter_radius_m = loiter[:2]
            command.loiter_clockwise = loiter.clockwise
        if loiter and paused:
            airframe = as_learnt(self.scenario.airframe_of(self._uav), self._follower.model(0))
            velocity_mps = self._follower.velocity_mps[:, 0]
            command.roll_rad = loiter.roll_rad(airframe, np.array(own[1:3]), velocity_mps)
        return command

    def _is_next(self, step: int) -> bool:
        """Tell whether a step is new. One far from the last counts once a second one follows it."""
        if self._step is None or self.lockstep:
            return step >= self._turn and (self._step is None or step > self._step)
        if abs(step - self._step) <= _JUMP_STEPS:
            return step > self._step
        follows, self._stray_step = 0 < step - self._stray_step <= 2 * _JUMP_STEPS, step
        return follows

    def _announce(self, pilot: Pilot, stamped: Any, save: Any = None) -> bool:
        """Publish a new route and the survey's end, once they are saved. Tell if there was any."""
        trajectories = pilot.route.trajectories
        rerouted = not self._shown or trajectories[-1].tan_roll is not self._shown[-1].tan_roll
        ended = pilot.report_s is not None and not self._announced
        if save and (rerouted or ended):
            save(durable=True)
        if rerouted:
            self._shown, messages = trajectories, list(map(trajectory_message, trajectories))
            self._routes.publish(msg.Plan(header=stamped, trajectories=messages))
        if ended and pilot.report_s is not None:
            self._announced = True
            self._survey_end.publish(header(pilot.report_s, self._mission.start_ns))
        return rerouted or ended

    def _believed(self, odometry: Any, t_s: float) -> State | None:
        """Return the state as a batch of one, or None if the odometry cannot be used."""
        position_m, quaternion = body_pose(odometry)
        ahead_s = 0.0 if self.lockstep else (stamp_ns(odometry.header.stamp) - self.now_ns) / 1e9
        if not has_pose(odometry):
            self._trouble = "the odometry's pose is not valid"
        elif ahead_s > _CLOCK_SLACK_S:
            self._trouble = f"the odometry is {ahead_s:.0f} s ahead of this node's clock"
        else:
            self._trouble = ""
            # Guidance takes a gimbal's angles from its route, and never from the state.
            fields = t_s, *position_m, *yaw_and_roll(np.array(quaternion)), 0.0, 0.0
            return State(*np.array(fields)[:, None])
        return None

    @property
    def _phase(self) -> str:
        if self._end_reason:
            return "ended"
        commanding = self._loop and self._step is not None and self._step >= 0
        return self._loop.pilots[0].phase if self._loop and commanding else "waiting"

    @property
    def _is_ready(self) -> bool:
        fresh = (self.now_ns - self._heard_ns) / 1e9 <= _SILENT_S
        return bool(fresh and self._inside and self._follower.flying[0] and not self._trouble)

    def _learnt(self) -> dict[str, float]:
        model = self._follower.model(0)
        learnt = dict(zip(model._fields[:4], model[:4], strict=True))
        return learnt | {"tracking_error_m": round(float(self._follower.largest_error_m[0]), 2)}

    def _publish_status(self, at_ns: int) -> None:
        self._told = phase, ready = self._phase, self._is_ready
        own = {"mission_id": self._mission.id, "phase": phase, "end_reason": self._end_reason}
        status = msg.GuidanceStatus(header=header(0.0, at_ns), ready=ready, **own, **self._learnt())
        status.paused, status.has_pose = self._orders.why_paused, self._odometry is not None
        self._status.publish(status)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell what it lacks or why it has stopped, what it has learnt, and count its replans."""
        values = {"phase": self._phase, **self._learnt()}
        if not self._loop:
            return self._trouble or "waiting for the plan", values
        counts = self._loop.pilots[0].counts
        values |= {"survey_ended": self._announced, "resumed": self._resumed, **counts}
        if self._end_reason:
            failed = self._end_reason == "deadline"
            trouble = Fault("the deadline passed with no acknowledgement: no more commands")
            return trouble if failed else "", values | {"end_reason": self._end_reason}
        if self._orders.why_paused:
            return f"paused, because {self._orders.why_paused}", values
        silent_s = (self.now_ns - self._mission.start_ns) / 1e9 - max(self._step or 0, 0) * STEP_S
        if not self.lockstep and silent_s > _SILENT_S:
            return self._trouble or f"no odometry for {silent_s:.0f} s", values
        raised = counts["replans_raised"] and f"{counts['replans_raised']} replans raised an error"
        return self._trouble or raised or "", values

    def close(self) -> None:
        """Drop any replan that has not begun."""
        if self._replanner:
            self._replanner.shutdown(wait=False, cancel_futures=True)
