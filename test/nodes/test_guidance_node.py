"""Guidance running free, on an aircraft, a clock and a USV that the test plays."""

import json

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from std_srvs.srv import Trigger

from bolo_ros import msg
from bolo_ros.bringup.identity import new_mission
from bolo_ros.guidance.follower import Command
from bolo_ros.guidance.path_search import trajectory_of_rolls
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.model.pose import pose_of
from bolo_ros.nodes.messages import (
    header,
    odometry_message,
    set_pose,
    time_message,
    trajectory_message,
)
from bolo_ros.nodes.services import serve_fleet
from bolo_ros.planning.problem import problem_of
from bolo_ros.simulation.vehicle import Vehicle

START_NS = 1_800_000_000 * 10**9
SLIPPING = {"speed_mps": 20, "max_roll_deg": 55, "max_roll_rate_dps": 90, "true_turn_gain": 0.75}


class Rig:
    """One UAV's guidance, with a plan that runs straight for three seconds."""

    def __init__(self, graph, short):
        self.fleet = short(
            lockstep=False,
            uavs=[short().scenario.uavs[0].model_dump()],
            airframes={"agile": SLIPPING},
            guidance={"replan": False},
            mission={"max_time_s": 4, "reserve_s": 2, "min_separation_m": 10},
        )
        self.graph, self.scenario = graph, self.fleet.scenario
        self.mission = new_mission(self.scenario, START_NS, serial=True)
        self.vehicle = Vehicle(self.scenario, self.scenario.uavs[0], 0)
        self.commands, self.statuses, self.survey_ends = (
            graph.listen(topic.of("uav1"))
            for topic in (topics.COMMAND, topics.GUIDANCE_STATUS, topics.SURVEY_END)
        )
        self.guidance = graph.start(self.fleet.guidance("uav1"))
        self.clock = graph.publisher(topics.CLOCK)
        self.odometry = graph.publisher(topics.ODOMETRY.of("uav1")._replace(qos=topics.RELIABLE))

    def announce(self):
        """Publish the mission and its plan, and return their publishers."""
        uav, start = self.scenario.uavs[0], header(0.0, START_NS)
        problem = problem_of(self.scenario, uav)
        plan = {"uav1": trajectory_of_rolls(problem, problem.start, np.zeros(4), 1.0)}
        parts = plan, plan_returns(self.scenario, plan)
        surveys, returns = ([trajectory_message(part["uav1"])] for part in parts)
        publishers = self.graph.publisher(topics.PLAN), self.graph.publisher(topics.MISSION)
        publishers[0].publish(msg.Plan(header=start, trajectories=surveys, returns=returns))
        publishers[1].publish(msg.Mission(header=start, id=self.mission.id))
        self.graph.until(lambda: "survey_ended" in self.guidance.diagnose()[1])
        return publishers

    def sense(self, t_s, stamp_s=None):
        """Publish the clock and the pose, and wait until guidance has them."""
        odometry = odometry_message("uav1")
        odometry.header = header(t_s if stamp_s is None else stamp_s, START_NS)
        set_pose(odometry.pose.pose, *pose_of(self.vehicle.true)[:2])
        now = time_message(t_s, START_NS)
        self.graph.until(
            lambda: self.clock.publish(Clock(clock=now)) or self.guidance.now_ns == stamp_ns(now)
        )
        self.odometry.publish(odometry)
        self.graph.until(lambda: self.guidance._odometry == odometry)

    def fly(self, first_step, last_step):
        for step in range(first_step, last_step + 1):
            self.commands.clear()
            self.sense(step / 10)
            command = self.graph.until(lambda: self.commands)[-1]
            self.vehicle.step(Command(command.roll_rad, 0.0, 0.0))

    def status(self, **wanted):
        def matching():
            return [s for s in self.statuses if all(getattr(s, k) == v for k, v in wanted.items())]

        return self.graph.until(matching)[-1]

    def call(self, service):
        client = self.graph.probe.create_client(Trigger, service)
        self.graph.until(client.service_is_ready)
        return self.graph.until(client.call_async(Trigger.Request()).result)

    def restart(self):
        self.graph.kill(self.guidance)
        self.guidance = self.graph.start(self.fleet.guidance("uav1"))
        self.graph.until(self.odometry.get_subscription_count)


@pytest.fixture
def rig(graph, short):
    return Rig(graph, short)


def test_it_learns_from_the_loiter_commands_nothing_before_time_0_and_then_joins(rig):
    rig.announce()
    for step in range(-40, 0):
        rig.sense(step / 10)
        rig.vehicle.step(Command(0.7, 0.0, 0.0))
    rig.statuses.clear()
    assert rig.status(phase="waiting", ready=True).turn_gain == pytest.approx(0.75, abs=0.02)
    assert not rig.commands
    rig.sense(0.02)  # between two steps, as a real autopilot's stamps are
    joining = rig.status(phase="joining")
    assert joining.mission_id == rig.mission.id
    assert joining.tracking_error_m < 1  # The distance from the plan's start is no straying.


def test_it_stops_at_its_own_acknowledgement_and_stays_silent_after_a_restart(rig, graph):
    rig.announce()
    answers = graph.publisher(topics.ACKNOWLEDGEMENT.of("uav1")._replace(qos=topics.STREAM))
    answers.publish(msg.Acknowledgement(mission_id="another", uav="uav1"))
    answers.publish(msg.Acknowledgement(mission_id=rig.mission.id, uav="uav1", refusal="stale"))
    rig.fly(0, 32)
    answers.publish(msg.Acknowledgement(mission_id=rig.mission.id, uav="uav1"))
    assert rig.status(phase="ended").end_reason == "acknowledged"
    graph.probe.destroy_publisher(answers)
    rig.commands.clear()
    rig.sense(3.3)
    rig.restart()
    rig.statuses.clear()
    rig.sense(3.4)
    assert rig.status(phase="ended").end_reason == "acknowledged"
    assert not rig.commands


def test_it_stops_at_the_deadline_and_says_so(rig, graph):
    rig.announce()
    rig.fly(0, 60)
    rig.commands.clear()
    rig.sense(6.1)
    assert rig.status(phase="ended").end_reason == "deadline"
    status, _ = graph.diagnostics(rig.guidance)
    assert status.level == DiagnosticStatus.ERROR and "deadline" in status.message
    for step in range(62, 80):  # It can still tell when another mission may start.
        rig.vehicle.step(Command(0.0, 0.0, 0.0))
        rig.sense(step / 10)
    rig.statuses.clear()
    rig.status(phase="ended", ready=True)
    assert not rig.commands


def test_restarted_out_of_the_usvs_reach_it_resumes_its_plan(rig, graph):
    for publisher in rig.announce():
        graph.probe.destroy_publisher(publisher)
    rig.fly(0, 9)
    rig.restart()
    for _ in range(5):
        rig.vehicle.step(Command(0.0, 0.0, 0.0))
    rig.fly(15, 30)
    assert rig.vehicle.true.position == pytest.approx(62, abs=0.5)
    assert stamp_ns(graph.until(lambda: rig.survey_ends)[0].stamp) == START_NS + 3 * 10**9


def test_one_stray_stamp_does_not_take_it_off_its_route(rig):
    rig.announce()
    rig.fly(0, 4)
    rig.sense(0.45, stamp_s=8.0)
    rig.fly(5, 8)
    assert "joins" not in rig.guidance.diagnose()[1]


def test_a_damaged_saved_route_is_set_aside(rig):
    rig.announce()
    rig.fly(0, 2)
    (file,) = rig.fleet.state.glob("uav1.guidance.json")
    saved = json.loads(file.read_text())
    file.write_text(json.dumps({**saved, "pilot": {**saved["pilot"], "route": 7}}))
    rig.restart()
    rig.graph.until(lambda: "survey_ended" in rig.guidance.diagnose()[1])
    assert not rig.guidance.diagnose()[1]["resumed"]
    rig.fly(3, 4)


def test_the_operator_pauses_resumes_and_aborts_one_uav_or_all(rig, graph):
    serve_fleet(graph.start(rig.fleet.node("markers")))
    assert "no mission" in rig.call("/uav1/pause").message
    rig.announce()
    rig.fly(0, 2)
    assert graph.until(lambda: rig.call("/pause").success)
    rig.fly(3, 12)
    assert "operator" in rig.status(phase="survey").paused
    assert abs(rig.vehicle.true.roll_rad) > 0.3  # The route runs straight.
    rig.restart()
    assert "paused" in rig.guidance.diagnose()[0]
    assert rig.call("/uav1/resume").success
    rig.fly(13, 14)
    assert "paused" not in rig.guidance.diagnose()[0] and not rig.survey_ends
    assert graph.until(lambda: rig.call("/abort").success)
    rig.fly(15, 26)
    assert stamp_ns(graph.until(lambda: rig.survey_ends)[0].stamp) < START_NS + 2.6e9


def test_after_a_takeover_it_commands_nothing_until_the_bridge_agrees_to_resume(rig, graph):
    answers = [Trigger.Response(success=True), Trigger.Response(message="not GUIDED")]
    graph.probe.create_service(Trigger, "/uav1/bridge/resume", lambda *_: answers.pop())
    rig.announce()
    rig.fly(0, 2)
    graph.publisher(topics.TAKEOVER.of("uav1")).publish(String(data="the fence"))
    rig.status(paused="the fence")
    rig.commands.clear()
    rig.sense(0.3)
    graph.until(lambda: "not GUIDED" in rig.call("/uav1/resume").message)
    rig.sense(0.4)
    assert not rig.commands and rig.call("/uav1/resume").success
    rig.fly(5, 6)


def test_when_it_dies_the_simulated_vehicle_turns_away_from_the_zone_and_circles(rig, graph):
    """The plan runs straight at the zone, whose edge is at 150 m."""
    vehicle = graph.start(rig.fleet.simulated("vehicle", "uav1"))
    poses = graph.listen(topics.TRUE_ODOMETRY.of("uav1"))
    rig.announce()
    graph.until(lambda: vehicle._mission)
    for step in range(200):
        now = time_message(step / 10, START_NS)
        graph.until(lambda n=now, s=step: rig.clock.publish(Clock(clock=n)) or len(poses) > s)
        if step == 25:
            last = graph.until(lambda: rig.commands)[-1]
            graph.kill(rig.guidance)
    at_m = np.array([(each.pose.pose.position.x, each.pose.pose.position.y) for each in poses])
    assert np.hypot(*(at_m - (200, 0)).T).min() > 50
    assert np.hypot(*(at_m[-30:] - last.loiter_centre_m).T).max() < 2 * last.loiter_radius_m
