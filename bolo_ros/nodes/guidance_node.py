"""Guidance: follows the plan, replans from the UAV's own estimate, and brings the report home."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import bolo_ros.msg as msg
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.route import STEP_S, Route, step_before
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import (
    body_pose,
    estimate_of,
    has_pose,
    mission_time_s,
    stamp_ns,
    trajectory_of,
)
from bolo_ros.model.airframe import State
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose import rotation_of
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import header, trajectory_message
from bolo_ros.nodes.steps import frame_is_due, lockstep_delay_s

#: Odometry stamped further ahead than this of the node's clock is on some other clock.
_CLOCK_SLACK_S = 10.0
#: Odometry more steps behind than this is not merely out of order: its clock has jumped back.
_JUMP_STEPS = 10


class GuidanceNode(BoloNode):
    """Answers the first odometry of each step with a command.

    In lockstep it first waits for the estimate of every frame so far. Running free it takes the
    latest estimate, and replans in a thread.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("guidance", **options)
        self._uav = self.own_uav()
        self._camera = self.scenario.camera_of(self._uav)
        self._delay_s = lockstep_delay_s(self, self._uav)
        self._commands, self._routes, self._survey_end = map(
            self.publisher, (topics.COMMAND, topics.ROUTE, topics.SURVEY_END)
        )
        self._replanner = None if self.lockstep else ThreadPoolExecutor(1)
        self._pilot: Pilot | None = None
        self._odometry: Any = None
        self._trouble = ""
        self._launch(0)
        self.subscribe(topics.PLAN, self._on_plan)
        self.subscribe(self.sensor(topics.ODOMETRY), self._on_odometry)
        self.subscribe(topics.ESTIMATE, self._on_estimate)

    def _launch(self, start_ns: int) -> None:
        self._start_ns, self._step, self._announced = start_ns, -1, False
        self._route: Route | None = None
        self._estimate = LocalFilter.for_uav(self.scenario, self._uav.name).estimate(0.0)
        self._estimate_s = 0.0

    def _on_plan(self, plan: msg.Plan) -> None:
        if plan.failure:
            return
        trajectories, returns = (
            {each.uav: trajectory_of(each) for each in part}
            for part in (plan.trajectories, plan.returns)
        )
        if not trajectories.keys() == returns.keys() == {uav.name for uav in self.scenario.uavs}:
            raise InputError(f"{self.full_name}: the plan is for another scenario's fleet")
        if self._pilot or not self.lockstep:
            self._launch(stamp_ns(plan.header.stamp))
        briefing = Briefing(self.scenario, self._uav.name, trajectories, returns)
        self._pilot = Pilot(briefing, self._replanner)
        self.get_logger().info("following the plan")
        self._steer()

    def _on_odometry(self, odometry: Any) -> None:
        self._odometry = odometry
        self._steer()

    def _on_estimate(self, estimate: msg.Vessels) -> None:
        t_s = mission_time_s(estimate.header.stamp, self._start_ns)
        if t_s >= self._estimate_s:
            self._estimate, self._estimate_s = estimate_of(estimate.vessels), t_s
            self._steer()

    def _steer(self) -> None:
        pilot, odometry = self._pilot, self._odometry
        if not pilot or not odometry:
            return
        t_s = mission_time_s(odometry.header.stamp, self._start_ns)
        if t_s < 0 or 0 <= self._step - step_before(t_s) <= _JUMP_STEPS:
            return
        if self.lockstep and frame_is_due(self._camera, self._estimate_s, t_s, self._delay_s):
            return
        if not (state := self._state(odometry, t_s)):
            return
        self._step = step_before(t_s)
        roll, pan, tilt = map(float, pilot.command(state, self._estimate))
        if pilot.route is not self._route:
            self._route, legs = pilot.route, list(map(trajectory_message, pilot.route.legs))
            self._routes.publish(msg.Plan(header=odometry.header, trajectories=legs))
        if pilot.report_s is not None and not self._announced:
            self._announced = True
            self._survey_end.publish(header(pilot.report_s, self._start_ns))
        angles = {"roll_rad": roll, "pan_rad": pan, "tilt_rad": tilt}
        self._commands.publish(
            msg.Command(header=odometry.header, survey_ended=self._announced, **angles)
        )

    def _state(self, odometry: Any, t_s: float) -> State | None:
        """Return the believed state, or None if the odometry cannot be used."""
        (x_m, y_m, z_m), quaternion = body_pose(odometry)
        ahead_s = 0.0 if self.lockstep else (stamp_ns(odometry.header.stamp) - self.now_ns) / 1e9
        if not has_pose(odometry):
            self._trouble = "the odometry's pose is not valid"
        elif ahead_s > _CLOCK_SLACK_S:
            self._trouble = f"the odometry is {ahead_s:.0f} s ahead of this node's clock"
        else:
            self._trouble, rotation = "", rotation_of(np.array(quaternion))
            yaw, roll = math.atan2(*rotation[1::-1, 0]), math.atan2(*rotation[2, 1:])
            # The pilot takes a gimbal's angles from its route, and never from the state.
            return State(t_s, x_m, y_m, z_m, yaw, roll, 0.0, 0.0)
        return None

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell what it lacks, and count replans, their failures and evasions."""
        if not self._pilot:
            return "waiting for the plan", {}
        silent_s = (self.now_ns - self._start_ns) / 1e9 - max(self._step, 0) * STEP_S
        silent = not self.lockstep and silent_s > 1.0
        trouble = self._trouble or (f"no odometry for {silent_s:.0f} s" if silent else "")
        return trouble, {"survey_ended": self._announced, **self._pilot.counts}

    def close(self) -> None:
        """Drop any replan that has not begun."""
        if self._replanner:
            self._replanner.shutdown(wait=False, cancel_futures=True)
