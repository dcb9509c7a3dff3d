"""What a vehicle does when guidance falls silent: it flies the loiter of the last command."""

import math
from typing import Any

import bolo_ros.msg as msg
from bolo_ros.guidance.loiter import SILENCE_S, Loiter
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.arrays import Array
from bolo_ros.nodes.base import BoloNode
from bolo_ros.scenario.airframe import Airframe

#: A roll loop that lags also overshoots: ArduPlane's by a tenth of a step to its limit.
_ROLL_SHARE = 0.9


def as_learnt(airframe: Airframe, learnt: Any) -> Airframe:
    """Return the airframe to loiter with, given guidance's `turn_gain` and `roll_lag_s`."""
    share = _ROLL_SHARE if learnt.roll_lag_s > STEP_S else 1.0
    keys = {"turn_gain": learnt.turn_gain, "max_roll_deg": share * airframe.max_roll_deg}
    return airframe.model_copy(update=keys) if learnt.turn_gain > 0 else airframe


class Fallback:
    """Serves the simulated vehicle and the bridge alike."""

    def __init__(self, node: BoloNode) -> None:
        self._node, self._airframe = node, node.scenario.airframe_of(node.own_uav())
        self._stated = self._airframe
        self.loiter: Loiter | None = None
        self._heard_ns = 0

    def hear(self, command: msg.Command) -> None:
        """Keep a command's loiter. A program of the user's own may give none."""
        (x_m, y_m), radius_m = map(float, command.loiter_centre_m), command.loiter_radius_m
        given = radius_m > 0 and math.isfinite(x_m + y_m + radius_m)
        self.loiter = Loiter((x_m, y_m), radius_m, command.loiter_clockwise) if given else None
        self._heard_ns = self._node.now_ns

    def learn(self, status: msg.GuidanceStatus) -> None:
        """Take what guidance has learnt of the airframe."""
        self._airframe = as_learnt(self._stated, status)

    @property
    def silent_s(self) -> float:
        """The time since the last command."""
        return (self._node.now_ns - self._heard_ns) / 1e9

    @property
    def in_force(self) -> bool:
        """Whether there is a loiter, and commands have stopped. In lockstep they are waited for."""
        return self.loiter is not None and self.silent_s > SILENCE_S and not self._node.lockstep

    def roll_rad(self, position_m: Array, velocity_mps: Array) -> float:
        """Return the roll that steers to the loiter, from the odometry's x and y."""
        assert self.loiter
        return self.loiter.roll_rad(self._airframe, position_m[:2], velocity_mps[:2])
