"""The planner: publishes the fleet's plan, starts mission time, and plans on request."""

import math
import signal
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from rclpy import task
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from std_msgs.msg import Bool

import bolo_ros.msg as msg
from bolo_ros.action import PlanMission
from bolo_ros.bringup.identity import MissionIdentity, new_mission
from bolo_ros.bringup.resumption import BEGAN, has_ended
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import trajectory_of
from bolo_ros.model.errors import InfeasibleError, InputError
from bolo_ros.nodes.base import BoloNode, Fault
from bolo_ros.nodes.messages import header, path_message, trajectory_message
from bolo_ros.nodes.parameters import scenario_to_plan
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.start_gate import StartGate
from bolo_ros.planning import planner
from bolo_ros.scenario.file import parse_scenario
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.section import NotNegative

_POLL_S = 0.05
_PARTS = ("trajectories", "returns")


class PlannerNode(BoloNode):
    """Solves in a thread of its own, one plan at a time, so that its executor stays free.

    It saves the mission before it announces it. Started again, it announces the same one.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("planner", **options)
        self._delay_s = self.parameter(
            "start_delay_s", NotNegative, 0.0, "Time from the plan's publication to mission time 0."
        )
        self._method = self.parameter(
            "method", planner.Method, "bernstein", "bernstein, collocation or racetrack."
        )
        self._to_plan = scenario_to_plan(self)
        self._state, self._gate = SavedState(self), StartGate(self)
        self._mission, self._plan = self.publisher(topics.MISSION), self.publisher(topics.PLAN)
        self._planned = self.publisher(topics.PLANNED)
        self._own = {
            uav.name: [self.publisher(t.of(uav.name)) for t in (topics.TRAJECTORY, topics.PATH)]
            for uav in self.scenario.uavs
        }
        self._closing, self._done_share = False, 0.0
        self._solver = ThreadPoolExecutor(1, initializer=_leave_ctrl_c_to_the_node)
        self._result: PlanMission.Result | None = None
        self._awaited = ""
        self._resumed = self._state.resume(self._restore)
        if not self._resumed:
            self._solving = self._solver.submit(self._solve, self._to_plan, self._note_progress)
            self._poll = self.every_wall(_POLL_S, self._start_when_ready)
        self._action = ActionServer(
            self,
            PlanMission,
            "plan_mission",
            self._serve,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def _note_progress(self, done_share: float, _cost: float) -> None:
        self._done_share = done_share

    def _solve(self, scenario: Scenario, progress: planner.Progress) -> PlanMission.Result:
        def tell(done_share: float, cost: float) -> bool | None:
            if self._closing:
                raise InfeasibleError("the planner is shutting down")
            return progress(done_share, cost)

        try:
            plan = planner.plan(scenario, self._method, tell)
            returns = plan_returns(scenario, plan.trajectories)
        except InfeasibleError as error:
            return _failure(error)
        if plan.broken:  # only a baseline does, and it is flown for comparison
            self.get_logger().warning(f"the plan breaks these limits: {'; '.join(plan.broken)}")
        message = msg.Plan(
            trajectories=[trajectory_message(each) for each in plan.trajectories.values()],
            returns=[trajectory_message(each) for each in returns.values()],
        )
        return PlanMission.Result(plan=message, cost=float(plan.cost))

    def _start_when_ready(self) -> None:
        if not self._solving.done():
            return
        if not self._result:
            self._result = self._solving.result()
            self._planned.publish(Bool(data=True))
            cost = f"planned at a cost of {self._result.cost:.4f}"
            self.get_logger().info(self._result.plan.failure or cost)
        result = self._result
        # Running free on /clock, the mission cannot start until that clock has been heard.
        awaited = "" if self.lockstep or self.now_ns else "/clock"
        if not result.plan.failure:
            awaited = awaited or self._gate.awaited()
        if awaited and awaited != self._awaited:
            self.get_logger().info(f"waiting for {awaited}")
        self._awaited = awaited
        if awaited:
            return
        self._poll.cancel()
        start_ns = self.now_ns + round(self._delay_s * 1e9)
        mission = new_mission(self.scenario, start_ns, serial=not self.lockstep)
        if not result.plan.failure:
            saved = {part: list(map(_fields, getattr(result.plan, part))) for part in _PARTS}
            self._state.enter(mission, saved | {"cost": result.cost, BEGAN: time.time()})
            self.get_logger().info(f"mission {mission.id} starts in {self._delay_s:g} s")
        self._announce(mission, result)

    def _restore(self, saved: dict[str, Any]) -> None:
        mission = self._state.saved_mission(saved)
        if self._state.folder and has_ended(self._state.folder, mission.id):
            raise ValueError(f"mission {mission.id} has ended")
        parts = {part: [msg.Trajectory(**each) for each in saved[part]] for part in _PARTS}
        self._result = PlanMission.Result(plan=msg.Plan(**parts), cost=saved["cost"])
        self._planned.publish(Bool(data=True))
        self._announce(mission, self._result)

    def _announce(self, mission: MissionIdentity, result: PlanMission.Result) -> None:
        self._gate.started = True
        result.plan.header = start = header(0.0, mission.start_ns)
        text = self.scenario.model_dump_json()
        self._mission.publish(msg.Mission(header=start, id=mission.id, scenario=text))
        self._plan.publish(result.plan)
        for trajectory in result.plan.trajectories:
            coefficients, path = self._own[trajectory.uav]
            coefficients.publish(trajectory)
            path.publish(path_message(trajectory_of(trajectory), mission.start_ns))

    async def _serve(self, goal: Any) -> PlanMission.Result:
        def progress(done_share: float, cost: float) -> bool:
            if goal.is_cancel_requested and math.isinf(cost):
                raise InfeasibleError("cancelled before there was a valid plan")
            goal.publish_feedback(
                PlanMission.Feedback(done_share=float(done_share), cost=float(cost))
            )
            return bool(goal.is_cancel_requested)

        text, solved = goal.request.scenario, task.Future()
        try:
            scenario = parse_scenario(text, "the goal's scenario") if text else self._to_plan
            work: Future[PlanMission.Result] = self._solver.submit(self._solve, scenario, progress)
            work.add_done_callback(solved.set_result)
            await solved
            result = work.result()
        except InputError as error:
            result = _failure(error)
        result.plan.header = header(0.0, self.now_ns)
        if goal.is_cancel_requested:
            goal.canceled()
        elif result.plan.failure:
            goal.abort()
        else:
            goal.succeed()
        return result

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell how far the mission's plan is, and then its cost and what the start waits for."""
        if not self._result:
            return "", {"done_share": round(self._done_share, 2)}
        values = {"done_share": 1.0, "cost": self._result.cost, "resumed": self._resumed}
        if failure := self._result.plan.failure:
            return Fault(failure), values
        return self._awaited and f"waiting for {self._awaited}", values

    def close(self) -> None:
        """Abandon any search, and with it its helper processes."""
        self._closing = True
        self._solver.shutdown(cancel_futures=True)


def _failure(error: Exception) -> PlanMission.Result:
    return PlanMission.Result(plan=msg.Plan(failure=str(error)), cost=math.nan)


def _fields(trajectory: msg.Trajectory) -> dict[str, Any]:
    names = trajectory.get_fields_and_field_types()
    return {name: np.asarray(getattr(trajectory, name)).tolist() for name in names}


def _leave_ctrl_c_to_the_node() -> None:
    """The solver's processes inherit this mask, so one that is just starting prints nothing."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
