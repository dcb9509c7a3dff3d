"""The simulated aircraft: takes commands, and gives odometry as believed and as true."""

import math
from typing import Any

import numpy as np

import bolo_ros.msg as msg
from bolo_ros.bringup.identity import MissionIdentity
from bolo_ros.guidance.follower import Command
from bolo_ros.guidance.route import STEP_S, step_before
from bolo_ros.interfaces import topics
from bolo_ros.model.airframe import State
from bolo_ros.model.frames import camera_axes, into
from bolo_ros.model.pose import Pose, pose_of
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.fallback import Fallback
from bolo_ros.nodes.messages import gimbal_message, odometry_message, set_pose, time_message
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.steps import is_lost, step_of
from bolo_ros.simulation.vehicle import Vehicle

#: How often a free-running vehicle looks at its clock, and so how fast it can catch up.
_POLL_S = STEP_S / 5
_SAVE_STEPS = 10


class VehicleNode(BoloNode):
    """Flies a step on the simulator's turn or, running free, when its clock says so.

    It counts as recovered once guidance has ended.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("vehicle", **options)
        self._uav, self._seed = self.own_uav(), self.seed_parameter()
        self._true, self._believed = map(self.publisher, (topics.TRUE_ODOMETRY, topics.ODOMETRY))
        gimballed = self.scenario.camera_of(self._uav).gimbal
        self._gimbal = self.publisher(topics.GIMBAL) if gimballed else None
        self._odometry = odometry_message(self._uav.name)
        self._launch(MissionIdentity("", 0) if self.lockstep else None)
        self._state = SavedState(self)
        self.subscribe(topics.COMMAND, self._on_command)
        if self.lockstep:
            self.subscribe(topics.STEP_FLY, self._on_turn)
        else:
            self._state.follow_mission(self._launch, self._restore)
            self.subscribe(topics.GUIDANCE_STATUS, self._on_status)
            self.create_timer(_POLL_S, self._on_timer)
            self.say_ready()

    def _launch(self, mission: MissionIdentity | None) -> None:
        self._mission, self._vehicle = mission, Vehicle(self.scenario, self._uav, self._seed)
        start = self.scenario.start_of(self._uav)
        self._command = Command(start.roll_rad, start.pan_rad, start.tilt_rad)
        self._step = self._turn = self._commanded = -1
        #: The command of each step so far, which with the seed fixes the whole flight.
        self._flown: list[Command] = []
        self._recovered = False
        self._fallback, self._velocity_mps = Fallback(self), np.zeros(2)

    def _restore(self, saved: dict[str, Any]) -> None:
        """Fly the saved commands again. The steps since are flown with wings level."""
        for angles in saved["commands"]:
            self._flown.append(command := Command(*angles))
            self._vehicle.step(command)
            self._command = command._replace(roll_rad=0.0)
        self._step = len(self._flown)

    def _on_command(self, command: msg.Command) -> None:
        angles = Command(command.roll_rad, command.pan_rad, command.tilt_rad)
        if self._mission and math.isfinite(sum(angles)):
            self._command, self._commanded = angles, step_of(command, self._mission.start_ns)
            self._fallback.hear(command)
            self._fly_in_turn()

    def _on_status(self, status: msg.GuidanceStatus) -> None:
        if self._mission and status.mission_id == self._mission.id:
            self._recovered = status.phase == "ended"
            self._fallback.learn(status)

    def _on_turn(self, turn: msg.Step) -> None:
        if self._uav.name in turn.uavs:
            self._turn = step_of(turn)
            self._fly_in_turn()

    def _fly_in_turn(self) -> None:
        if self._turn > self._step and self._commanded == self._step:
            self._fly()

    def _on_timer(self) -> None:
        lost = is_lost(self.scenario, self._uav.name, self._step + 1)
        if not self._mission or self._recovered or lost:
            return
        if step_before((self.now_ns - self._mission.start_ns) / 1e9) > self._step:
            if self._fallback.in_force:
                position_m = np.array(self._vehicle.believed[1:3])
                roll_rad = self._fallback.roll_rad(position_m, self._velocity_mps)
                self._command = self._command._replace(roll_rad=roll_rad)
            self._fly()
            if self._step % _SAVE_STEPS == 0:
                self._state.save({"commands": self._flown}, durable=False)

    def _fly(self) -> None:
        vehicle, odometry = self._vehicle, self._odometry
        start_ns = self._mission.start_ns if self._mission else 0
        true_before, believed_before = vehicle.true, vehicle.believed
        if self._step >= 0:
            vehicle.step(self._command)
            self._flown.append(self._command)
        self._step += 1
        self._velocity_mps = np.subtract(vehicle.believed[1:3], believed_before[1:3]) / STEP_S
        odometry.header.stamp = time_message(self._step * STEP_S, start_ns)
        if self._gimbal:
            angles = float(vehicle.true.pan_rad), float(vehicle.true.tilt_rad)
            self._gimbal.publish(gimbal_message(odometry.header.stamp, *angles))
        _fill(odometry, true_before, vehicle.true, pose_of(vehicle.true))
        self._true.publish(odometry)
        if vehicle.believed is not vehicle.true:
            _fill(
                odometry, believed_before, vehicle.believed, vehicle.navigation.pose(vehicle.true)
            )
        self._believed.publish(odometry)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell how long it has flown."""
        return "", {"t_s": round(max(self._step, 0) * STEP_S, 1)}


def _fill(odometry: Any, before: State, now: State, pose: Pose) -> None:
    """Set the pose, and the twist over the last step in the body frame."""
    set_pose(odometry.pose.pose, *pose[:2])
    _, east, north, up, yaw_rate, roll_rate, *_ = (
        (float(late) - float(early)) / STEP_S for early, late in zip(before, now, strict=True)
    )
    body = camera_axes(float(now.yaw_rad), float(now.roll_rad), 0.0, 0.0)
    linear, angular = odometry.twist.twist.linear, odometry.twist.twist.angular
    linear.x, linear.y, linear.z = map(float, into(body, (east, north, up)))
    _, angular.y, angular.z = map(float, into(body, (0.0, 0.0, yaw_rate)))
    angular.x = roll_rate
