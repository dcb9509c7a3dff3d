"""The step of simulated time that a message belongs to, and what has happened by then."""

from typing import Any

from bolo_ros.guidance.route import STEP_S, step_before
from bolo_ros.interfaces.message_fields import mission_time_s
from bolo_ros.model.camera import frame_times
from bolo_ros.nodes.base import BoloNode
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.navigation import true_delay_s


def step_of(message: Any, start_ns: int = 0) -> int:
    """Return the last step at or before a message's stamp."""
    return step_before(mission_time_s(message.header.stamp, start_ns))


def is_lost(scenario: Scenario, uav: str, step: int) -> bool:
    """Tell whether a UAV has been lost by a step."""
    return step * STEP_S >= scenario.faults.lost_at_s.get(uav, float("inf")) - 1e-9


def frame_is_due(camera: Camera, latest_stamp_s: float, t_s: float, delay_s: float = 0.0) -> bool:
    """Tell whether, by a time, a frame after the latest one has been exposed and has a pose.

    `delay_s` is the simulated camera's, which only lockstep needs in order to wait for no more.
    """
    until_s = t_s - max(delay_s, 0.0)
    after_s = max(latest_stamp_s - delay_s, until_s - 2 / camera.rate_hz, 0.0)
    return len(frame_times(camera.rate_hz, after_s, max(until_s, 0.0))) > 0


def lockstep_delay_s(node: BoloNode, uav: Uav) -> float:
    """Return the simulated camera's delay in lockstep, and 0 for a node that runs free."""
    return float(true_delay_s(node.scenario, uav, node.seed_parameter())) if node.lockstep else 0.0
