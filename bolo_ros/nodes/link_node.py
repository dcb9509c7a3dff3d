"""The simulated radio: carries a report, and its answer, only within range of the true USV."""

from collections import Counter
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message

import bolo_ros.msg as msg
from bolo_ros.guidance.route import STEP_S, step_before
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.steps import step_of
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Purpose
from bolo_ros.simulation.radio import Channel, in_range
from bolo_ros.simulation.sea import Sea


class _Radio:
    """The latest messages from one UAV and to it, and its packets in the air."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int) -> None:
        self.up = Channel[msg.Report](scenario, uav, seed, Purpose.UPLINK)
        self.down = Channel[msg.Acknowledgement](scenario, uav, seed, Purpose.DOWNLINK)
        self.odometry: bytes | None = None
        self.report: msg.Report | None = None
        self.answer: msg.Acknowledgement | None = None
        #: The stamps of the reports that were delivered and that fusion has yet to answer.
        self.unanswered: set[int] = set()
        self.near = False

    def true_odometry(self) -> Odometry | None:
        """Decode the odometry only now: most of it comes while the radio is off."""
        return self.odometry and deserialize_message(self.odometry, Odometry)


class LinkNode(BoloNode):
    """Each step, passes reports up, and passes down the USV's latest answer to each UAV.

    In lockstep it serves the whole fleet, and waits for fusion between the two. Running free it
    is in one UAV's namespace, and serves that UAV.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("link", **options)
        self._seed = self.seed_parameter()
        self._sea = Sea(self.scenario, self._seed)
        self._uavs = self.scenario.uavs if self.lockstep else (self.own_uav(),)
        self._counts = Counter(sent=0, out_of_range=0, delivered=0, answers=0)
        self._begin(0 if self.lockstep else None)
        self._delivered, self._answers = self.publisher(topics.USV_REPORTS), {}
        for name in self._radios:
            self._answers[name] = self.publisher(topics.ACKNOWLEDGEMENT.of(name))
            truth = self.sensor(topics.TRUE_ODOMETRY.of(name))
            self.subscribe(truth, partial(self._on_odometry, name), raw=True)
            self.subscribe(topics.REPORT.of(name), partial(self._on_report, name))
        self.subscribe(topics.USV_ACKNOWLEDGEMENTS, self._on_answer)
        if self.lockstep:
            self._acknowledged = self.publisher(topics.STEP_ACKNOWLEDGED)
            self.subscribe(topics.STEP_TRANSMIT, self._on_turn)
        else:
            SavedState(self).follow_mission(lambda mission: self._begin(mission.start_ns))
            self.create_timer(STEP_S, self._on_timer)

    def _begin(self, start_ns: int | None) -> None:
        self._start_ns = start_ns
        self._radios = {uav.name: _Radio(self.scenario, uav, self._seed) for uav in self._uavs}
        self._turn: Any = None
        #: The UAVs of this turn whose report has yet to go up.
        self._unsent: set[str] = set()

    def _on_odometry(self, name: str, odometry: bytes) -> None:
        self._radios[name].odometry = odometry
        self._take_turn(name)

    def _on_report(self, name: str, report: msg.Report) -> None:
        self._radios[name].report = report
        self._take_turn(name)

    def _on_answer(self, answer: msg.Acknowledgement) -> None:
        radio, sent_ns = self._radios.get(answer.uav), stamp_ns(answer.header.stamp)
        if radio and sent_ns in radio.unanswered:
            radio.unanswered.remove(sent_ns)
            radio.answer = answer
            self._take_turn()

    def _on_turn(self, turn: msg.Step) -> None:
        self._turn, self._unsent = turn, set(turn.uavs)
        self._take_turn(*turn.uavs)

    def _take_turn(self, *names: str) -> None:
        """Go as far in the simulator's turn as the messages so far allow."""
        if not self._turn:
            return
        step = step_of(self._turn)
        for name in self._unsent.intersection(names):
            radio = self._radios[name]
            odometry = radio.report and step_of(radio.report) == step and radio.true_odometry()
            if odometry and step_of(odometry) == step:
                self._unsent.remove(name)
                self._send_up(radio, odometry, step * STEP_S)
        if not self._unsent and not any(radio.unanswered for radio in self._radios.values()):
            turn, self._turn = self._turn, None
            turn.uavs = [name for name in turn.uavs if self._send_down(name, step * STEP_S)]
            self._acknowledged.publish(turn)

    def _on_timer(self) -> None:
        if self._start_ns is None:
            return
        t_s = step_before((self.now_ns - self._start_ns) / 1e9) * STEP_S
        for name, radio in self._radios.items():
            if t_s <= self.scenario.mission.deadline_s and (odometry := radio.true_odometry()):
                self._send_up(radio, odometry, t_s)
                self._send_down(name, t_s)

    def _send_up(self, radio: _Radio, odometry: Odometry, t_s: float) -> None:
        at = odometry.pose.pose.position
        radio.near = bool(in_range(self.scenario, at.x, at.y, self._sea.positions_m(t_s)))
        report, radio.report = radio.report, None
        if report:
            self._counts["sent" if radio.near else "out_of_range"] += 1
            if radio.near:
                radio.up.send(t_s, report)
        for arrived in radio.up.receive(t_s):
            radio.unanswered.add(stamp_ns(arrived.header.stamp))
            self._delivered.publish(arrived)
            self._counts["delivered"] += 1

    def _send_down(self, name: str, t_s: float) -> bool:
        """Return whether an acknowledgement has reached the UAV."""
        radio = self._radios[name]
        if radio.near and radio.answer:
            radio.down.send(t_s, radio.answer)
        arrived = radio.down.receive(t_s)
        for answer in arrived:
            self._answers[name].publish(answer)
            self._counts["answers"] += 1
        return any(not answer.refusal for answer in arrived)

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the packets."""
        return "", dict(self._counts)
