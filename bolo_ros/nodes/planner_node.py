"""The planner: publishes the fleet's plan once, and plans other scenarios on request."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from rclpy import task
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup

import bolo_ros.msg as msg
from bolo_ros.action import PlanMission
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import trajectory_of
from bolo_ros.model.errors import InfeasibleError, InputError
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import header, path_message, trajectory_message
from bolo_ros.nodes.saved_state import mission_id
from bolo_ros.planning import planner
from bolo_ros.scenario.file import parse_scenario
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.section import NotNegative

_POLL_S = 0.05


class PlannerNode(BoloNode):
    """Solves in a thread of its own, one plan at a time, so that its executor stays free."""

    def __init__(self, **options: Any) -> None:
        super().__init__("planner", **options)
        self._delay_s = self.parameter(
            "start_delay_s", NotNegative, 0.0, "Time from the plan's publication to mission time 0."
        )
        self._mission, self._plan = self.publisher(topics.MISSION), self.publisher(topics.PLAN)
        self._own = {
            uav.name: [self.publisher(t.of(uav.name)) for t in (topics.TRAJECTORY, topics.PATH)]
            for uav in self.scenario.uavs
        }
        self._closing, self._done_share = False, 0.0
        self._solver = ThreadPoolExecutor(1)
        self._result = self._solver.submit(self._solve, self.scenario, self._note_progress)
        self._poll = self.every_wall(_POLL_S, self._publish_when_solved)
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
            plan = planner.plan(scenario, progress=tell)
            returns = plan_returns(scenario, plan.trajectories)
        except InfeasibleError as error:
            return _failure(error)
        message = msg.Plan(
            trajectories=[trajectory_message(each) for each in plan.trajectories.values()],
            returns=[trajectory_message(each) for each in returns.values()],
        )
        return PlanMission.Result(plan=message, cost=float(plan.cost))

    def _publish_when_solved(self) -> None:
        # Running free on /clock, the mission cannot start until that clock has been heard.
        if not self._result.done() or not (self.lockstep or self.now_ns):
            return
        self._poll.cancel()
        result, start_ns = self._result.result(), self.now_ns + round(self._delay_s * 1e9)
        result.plan.header = start = header(0.0, start_ns)
        identity, text = mission_id(self.scenario, start_ns), self.scenario.model_dump_json()
        self._mission.publish(msg.Mission(header=start, id=identity, scenario=text))
        self._plan.publish(result.plan)
        for trajectory in result.plan.trajectories:
            coefficients, path = self._own[trajectory.uav]
            coefficients.publish(trajectory)
            path.publish(path_message(trajectory_of(trajectory), start_ns))
        self.get_logger().info(result.plan.failure or f"planned at a cost of {result.cost:.4f}")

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
            scenario = parse_scenario(text, "the goal's scenario") if text else self.scenario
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
        """Tell how far the mission's plan is, and then its cost."""
        if not self._result.done():
            return "", {"done_share": round(self._done_share, 2)}
        result = self._result.result()
        trouble = "" if self._poll.is_canceled() else "waiting for /clock"
        return result.plan.failure or trouble, {"done_share": 1.0, "cost": result.cost}

    def close(self) -> None:
        """Abandon any search, and with it its helper processes."""
        self._closing = True
        self._solver.shutdown(cancel_futures=True)


def _failure(error: Exception) -> PlanMission.Result:
    return PlanMission.Result(plan=msg.Plan(failure=str(error)), cost=math.nan)
