"""The simulated camera and detector: one message a frame, from the true pose at its time."""

from collections import deque
from typing import Any

import numpy as np

import bolo_ros.msg as msg
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import (
    body_pose,
    gimbal_angles,
    has_angles,
    has_pose,
    mission_time_s,
)
from bolo_ros.model.camera import frame_times
from bolo_ros.model.pose import Pose, interpolate
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import bearing_message, header
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.simulation.camera import SimulatedCamera
from bolo_ros.simulation.sea import Sea

#: Frames are not made up across a longer silence of the vehicle than this.
_LONGEST_GAP_S = 2.0


class CameraNode(BoloNode):
    """Exposes a frame once the true odometry, and a gimbal's angles, have passed its time."""

    def __init__(self, **options: Any) -> None:
        super().__init__("camera", **options)
        self._uav, self._seed = self.own_uav(), self.seed_parameter()
        self._lens, self._sea = self.scenario.camera_of(self._uav), Sea(self.scenario, self._seed)
        self._bearings = self.publisher(topics.BEARINGS)
        self._launch(0 if self.lockstep else None)
        self.subscribe(self.sensor(topics.TRUE_ODOMETRY), self._on_odometry)
        if self._lens.gimbal:
            self.subscribe(self.sensor(topics.GIMBAL), self._on_gimbal)
        if not self.lockstep:
            SavedState(self).follow_mission(lambda mission: self._launch(mission.start_ns))

    def _launch(self, start_ns: int | None) -> None:
        self._start_ns, self._camera = (
            start_ns,
            SimulatedCamera(self.scenario, self._uav, self._seed),
        )
        self._bodies: deque[tuple[float, Any]] = deque(maxlen=500)
        self._angles: deque[tuple[float, float, float]] = deque(maxlen=500)
        self._exposed_s, self._counts = 0.0, {"frames": 0, "bearings": 0}

    def _on_odometry(self, odometry: Any) -> None:
        if has_pose(odometry):
            self._add(self._bodies, odometry, body_pose(odometry))

    def _on_gimbal(self, joints: Any) -> None:
        if has_angles(joints):
            self._add(self._angles, joints, *gimbal_angles(joints))

    def _add(self, samples: deque[Any], message: Any, *values: Any) -> None:
        if self._start_ns is None:
            return
        t_s = mission_time_s(message.header.stamp, self._start_ns)
        if t_s > self.scenario.mission.deadline_s + 1 or (samples and t_s <= samples[-1][0]):
            return
        if not samples or t_s > samples[-1][0] + _LONGEST_GAP_S:
            self._exposed_s = max(self._exposed_s, t_s)
        samples.append((t_s, *values))
        streams = (self._bodies, self._angles) if self._lens.gimbal else (self._bodies,)
        reached_s = min(stream[-1][0] if stream else 0.0 for stream in streams)
        for frame_s in frame_times(self._lens.rate_hz, self._exposed_s, reached_s).tolist():
            self._expose(frame_s, self._start_ns)
            self._exposed_s = frame_s

    def _pose_at(self, t_s: float) -> Pose:
        if self._lens.mount_rad:
            pan, tilt = self._lens.mount_rad
        else:
            stamps_s, pans, tilts = np.array(self._angles).T
            pan, tilt = (float(np.interp(t_s, stamps_s, np.unwrap(each))) for each in (pans, tilts))
        bodies = self._bodies
        after = len(bodies) - 1
        while after > 1 and bodies[after - 1][0] >= t_s:
            after -= 1
        (early_s, early), (late_s, late) = bodies[after - 1], bodies[after]
        poses = (Pose(np.array(at), np.array(turn), pan, tilt) for at, turn in (early, late))
        return interpolate(next(poses), next(poses), (t_s - early_s) / (late_s - early_s or 1.0))

    def _expose(self, t_s: float, start_ns: int) -> None:
        pose = self._pose_at(t_s)
        frame = self._camera.expose(
            t_s, pose.position_m, pose.map_R_camera(), self._sea.positions_m(t_s)
        )
        bearings = [
            bearing_message(self._camera.names[source], azimuth_rad, elevation_rad)
            for source, seen, azimuth_rad, elevation_rad in zip(*frame, strict=True)
            if seen
        ]
        stamped = header(t_s + float(self._camera.delay_s), start_ns, f"{self._uav.name}/camera")
        self._bearings.publish(msg.Bearings(header=stamped, bearings=bearings))
        self._counts["frames"] += 1
        self._counts["bearings"] += len(bearings)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the frames and the bearings in them."""
        return "", self._counts
