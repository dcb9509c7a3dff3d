"""The simulator: keeps /clock and the vessels' truth, and gives each node its turn.

One step: every flying UAV moves, sees and answers with a command. Then those whose survey has
ended transmit, and the link says who has been acknowledged. Only then does time advance.
"""

import math
import time
from functools import partial
from typing import Any

from rosgraph_msgs.msg import Clock

import bolo_ros.msg as msg
from bolo_ros.guidance.route import STEP_S, step_before
from bolo_ros.interfaces import topics
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import header, time_message
from bolo_ros.nodes.steps import is_lost, step_of
from bolo_ros.nodes.true_vessels import TrueVessels
from bolo_ros.scenario.section import Positive

#: How far time may run ahead of the recorder: well within the history that publishers keep.
_RECORDER_LAG_STEPS = 20
_WATCH_S = 0.2


class SimulatorNode(BoloNode):
    """Advances time when a step's work is done, so the result does not depend on the speed."""

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", **options)
        self._world = TrueVessels(self.scenario, self.seed_parameter())
        speed = self.speed_parameter()
        self._patience_s = self.parameter(
            "patience_s", Positive, 120.0, "Fail if a step of the flight takes longer than this."
        )
        self._clock_topic, self._truth, self._fly, self._transmit = map(
            self.publisher,
            (topics.CLOCK, topics.TRUE_VESSELS, topics.STEP_FLY, topics.STEP_TRANSMIT),
        )
        self._names = [uav.name for uav in self.scenario.uavs]
        self._homing: set[str] = set()
        self._recovered: set[str] = set()
        self._recorded_step = -math.inf
        self._planned = self._ended = False
        self._paced, self._due = speed > 0, True
        for name in self._names:
            self.subscribe(topics.COMMAND.of(name), partial(self._on_command, name))
        self.subscribe(topics.STEP_ACKNOWLEDGED, self._on_acknowledged)
        self.subscribe(topics.STEP_RECORDED, self._on_recorded)
        self.subscribe(topics.MISSION, self._on_mission, raw=True)
        self.every_wall(_WATCH_S, self._watch)
        if self._paced:
            self.every_wall(max(STEP_S / speed, 1e-3), self._on_pace)
        self._begin(0)

    def _begin(self, step: int) -> None:
        self._step, self._t_s, self._since_s = step, step * STEP_S, time.monotonic()
        self._flying = [
            name
            for name in self._names
            if name not in self._recovered and not is_lost(self.scenario, name, step)
        ]
        self._awaited, self._radio_done = set(self._flying), False
        self._clock_topic.publish(Clock(clock=time_message(self._t_s)))
        if step == 0 or self._world.moves:
            self._truth.publish(self._world.message(self._t_s))
        self._fly.publish(msg.Step(header=header(self._t_s), uavs=self._flying))
        if not self._flying:
            self._open_radio()

    def _on_command(self, name: str, command: msg.Command) -> None:
        if step_of(command) != self._step or name not in self._awaited:
            return
        self._awaited.remove(name)
        if command.survey_ended:
            self._homing.add(name)
        if not self._awaited:
            self._open_radio()
            self._advance()

    def _open_radio(self) -> None:
        senders = [name for name in self._flying if name in self._homing]
        self._radio_done = not senders
        if senders:
            self._transmit.publish(msg.Step(header=header(self._t_s), uavs=senders))

    def _on_acknowledged(self, turn: msg.Step) -> None:
        if step_of(turn) == self._step:
            self._recovered, self._radio_done = self._recovered | set(turn.uavs), True
            self._advance()

    def _on_recorded(self, turn: msg.Step) -> None:
        self._recorded_step = step_of(turn)
        self._advance()

    def _on_mission(self, _: bytes) -> None:
        self._planned, self._since_s = True, time.monotonic()
        self._advance()

    def _on_pace(self) -> None:
        self._due = True
        self._advance()

    def _waiting_for(self) -> str:
        if not self._planned:
            return "the plan"
        if self._awaited:
            return f"a command from {', '.join(sorted(self._awaited))}"
        if not self._radio_done:
            return "the link or fusion"
        return "the recorder" if self._step > self._recorded_step + _RECORDER_LAG_STEPS else ""

    def _advance(self) -> None:
        deadline_s = self.scenario.mission.deadline_s
        while self._due and not self._ended and not self._waiting_for():
            self._due = not self._paced
            if len(self._recovered) == len(self._names):
                self._ended = True
            elif self._step >= step_before(deadline_s):
                # Fusion ends on its own clock, so that must pass the deadline.
                self._ended, self._t_s = True, deadline_s + STEP_S
            else:
                self._begin(self._step + 1)

    def _watch(self) -> None:
        # Nodes hear /clock best effort, so one that has just started needs it again.
        self._clock_topic.publish(Clock(clock=time_message(self._t_s)))
        awaited = self._waiting_for()
        if self._planned and awaited and time.monotonic() - self._since_s > self._patience_s:
            self.get_logger().error(
                f"waited {self._patience_s:g} s for {awaited} at {self._t_s:.1f} s of the mission"
            )
            self.exit_status = 1

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell whom a step is waiting for, if it has taken long."""
        awaited = self._waiting_for() if time.monotonic() - self._since_s > 2.0 else ""
        values = {"t_s": round(self._t_s, 1), "flying": len(self._flying)}
        return awaited and f"waiting for {awaited}", values
