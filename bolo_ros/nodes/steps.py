"""The step of simulated time that a message belongs to, and what has happened by then."""

from typing import Any

from bolo_ros.guidance.route import STEP_S, step_before
from bolo_ros.interfaces.message_fields import mission_time_s
from bolo_ros.model.camera import frame_times
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import Scenario


def step_of(message: Any, start_ns: int = 0) -> int:
    """Return the last step at or before a message's stamp."""
    return step_before(mission_time_s(message.header.stamp, start_ns))


def is_lost(scenario: Scenario, uav: str, step: int) -> bool:
    """Tell whether a UAV has been lost by a step."""
    return step * STEP_S >= scenario.faults.lost_at_s.get(uav, float("inf")) - 1e-9


def frame_is_due(camera: Camera, latest_frame_s: float, t_s: float) -> bool:
    """Tell whether a camera has exposed a frame after the latest one, by a time."""
    after_s = max(latest_frame_s, t_s - 2 / camera.rate_hz)
    return len(frame_times(camera.rate_hz, after_s, t_s)) > 0
