"""What a mission's estimator, fusion and markers make of a vehicle that is not the simulator's."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import JointState

from bolo_ros import msg
from bolo_ros.bringup.deployment import unlinked
from bolo_ros.bringup.identity import new_mission
from bolo_ros.interfaces import topics
from bolo_ros.nodes.messages import header, odometry_message, set_pose
from bolo_ros.nodes.vessel_topics import FIX
from bolo_ros.srv import EstimateAt

START_NS = 1_700_000_000 * 10**9
TARGET_M = np.array([203.0, 4, 0])
TARGET = {"name": "target", "position_m": (200, 0), "sigma_m": 10, "weight": 1}
TARGET |= {"no_fly_radius_m": 50}


class Vehicle:
    """Flies level to the north-east from (10, -60), nose east, with the camera 35 degrees down."""

    def __init__(self, graph, deployment, uav="uav1", *arguments, announced=True):
        self.graph, self.uav, self._rng = graph, uav, np.random.default_rng(1)
        self.estimator = graph.start(unlinked(deployment.estimator(uav)), *arguments)
        self.estimates = graph.listen(topics.ESTIMATE.of(uav))
        self.reports = graph.listen(topics.USV_REPORTS)
        self.poses, self.frames, self.ends = (
            graph.publisher(topic.of(uav))
            for topic in (topics.ODOMETRY, topics.BEARINGS, topics.SURVEY_END)
        )
        self.missions, self.scenario = graph.publisher(topics.MISSION), deployment.scenario
        graph.until(lambda: self.estimates)
        if announced:
            self.announce()

    def announce(self):
        self.mission = new_mission(self.scenario, START_NS, serial=True)
        count = len(self.estimates)
        self.missions.publish(msg.Mission(header=header(0, START_NS), id=self.mission.id))
        self.graph.until(lambda: len(self.estimates) > count)

    def pose(self, t_s, stamp_s=None):
        odometry = odometry_message(self.uav)
        odometry.header = header(t_s if stamp_s is None else stamp_s, START_NS)
        set_pose(odometry.pose.pose, position_m := (10 + 5 * t_s, -60 + 12 * t_s, 60), (0, 0, 0, 1))
        self.poses.publish(odometry)
        return odometry.header, position_m

    def fly(self, first_s, last_s, clock_s=0, wrong_rad=0.0, also=lambda _: None):
        tilt = np.radians(35)
        for t_s in np.arange(first_s, last_s + 0.1, 0.5).tolist():
            stamped, position_m = self.pose(t_s, t_s + clock_s)
            also(stamped)
            east, y, up = TARGET_M - position_m
            x, z = east * np.cos(tilt) - up * np.sin(tilt), east * np.sin(tilt) + up * np.cos(tilt)
            angles = np.array([np.arctan2(y, x) + wrong_rad, np.arctan2(z, np.hypot(x, y))])
            azimuth, elevation = angles + 2e-3 * self._rng.normal(size=2)
            if t_s > 0:
                bearing = msg.Bearing(object="target", azimuth_rad=azimuth, elevation_rad=elevation)
                count = len(self.estimates)
                self.frames.publish(msg.Bearings(header=stamped, bearings=[bearing]))
                self.graph.until(lambda count=count: len(self.estimates) > count)

    def report(self, stamp_s):
        self.ends.publish(header(stamp_s, START_NS))
        return self.graph.until(lambda: self.reports)[0]


def test_both_ends_count_the_bearings_used_and_trust_a_sound_survey(short, graph):
    deployment = short(lockstep=False, origin={"latitude_deg": 10, "longitude_deg": 20})
    fusion, fused = graph.start(deployment.fusion()), graph.listen(topics.FUSED)
    vehicle = Vehicle(graph, deployment)
    vehicle.fly(0, 10)
    vehicle.report(10)
    graph.until(lambda: fused)
    for node in (vehicle.estimator, fusion):
        status, values = graph.diagnostics(node)
        assert status.level == DiagnosticStatus.OK, status.message
        assert values["trusted"] == "target"
        assert (values["used/uav1/target"], values["used/uav1/usv"]) == ("20 of 20", "0 of 0")
    fixes = graph.listen(FIX._replace(name="/usv/vessels/target/fix"))
    assert graph.until(lambda: fixes)[0].longitude == pytest.approx(20 + 203 / 109_640, abs=2e-5)

    client = graph.probe.create_client(EstimateAt, "/usv/fusion/estimate_at")
    graph.until(client.service_is_ready)
    request = EstimateAt.Request(stamp=header(70, START_NS).stamp)
    later = graph.until(client.call_async(request).result).estimate
    assert later.header.stamp == request.stamp and later.mission_id == vehicle.mission.id


def test_a_doubt_is_an_error_in_flight_and_at_the_usv(short, graph):
    deployment = short(lockstep=False)
    fusion, fused = graph.start(deployment.fusion()), graph.listen(topics.FUSED)
    vehicle = Vehicle(graph, deployment)
    vehicle.fly(0, 10, wrong_rad=1.5)
    graph.until(lambda: "target is not trusted" in vehicle.estimator.diagnose()[0])
    vehicle.report(10)
    graph.until(lambda: fused)
    for node in (vehicle.estimator, fusion):
        status, values = graph.diagnostics(node)
        assert status.level == DiagnosticStatus.ERROR and values["trusted"] == ""


def test_navigation_starts_where_the_vehicle_is_at_time_0(short, graph):
    vehicle = Vehicle(graph, short(lockstep=False, navigation={"heading_sigma_mrad": 20}))
    vehicle.pose(-0.75)
    vehicle.pose(-0.25)
    vehicle.fly(0.25, 2.25)
    assert vehicle.report(2).start_m == pytest.approx([10, -60])


def test_what_is_seen_before_the_mission_does_no_harm(short, graph):
    errors = {"velocity_sigma_mps": 1.5, "drift_m2ps": 0.5, "attitude_sigma_mrad": 8}
    deployment = short(lockstep=False, filter=errors, targets=[TARGET | {"velocity_sigma_mps": 1}])
    vehicle = Vehicle(graph, deployment, announced=False)
    vehicle.fly(0, 3, clock_s=-20)
    assert not vehicle.estimator.diagnose()[0]
    vehicle.announce()
    vehicle.fly(0.5, 10.5, clock_s=-2.25)
    assert not vehicle.estimator.diagnose()[0]
    target = vehicle.estimates[-1].vessels[0]
    error_m = target.position_m - TARGET_M[:2]
    assert error_m @ np.linalg.solve(target.covariance_m2.reshape(2, 2), error_m) < 13.8


def test_dead_reckoning_begins_when_the_vehicle_says_so(short, graph, capfd):
    errors = {"starts_with_gps": True, "drift_m2ps": 0.5}
    vehicle = Vehicle(graph, short(lockstep=False, filter=errors))
    vehicle.fly(0, 4)
    assert vehicle.estimates[-1].shift_covariance_m2[0] < 1e-6
    graph.publisher(topics.DEAD_RECKONING.of("uav1")).publish(header(4, START_NS))
    graph.until(lambda: "lost GPS" in capfd.readouterr().err)
    vehicle.fly(4.5, 6)
    assert 0.1 < vehicle.estimates[-1].shift_covariance_m2[0] <= 0.5 * 2

    vehicle.announce()
    vehicle.fly(0, 6)
    assert 0.1 < vehicle.estimates[-1].shift_covariance_m2[0] <= 0.5 * 2


def test_a_clock_reset_is_logged_and_keeps_the_survey(short, graph, capfd):
    vehicle = Vehicle(graph, short(lockstep=False))
    vehicle.fly(0, 5)
    for t_s in np.arange(5.25, 7, 0.25).tolist():
        vehicle.pose(t_s, t_s - 100)
    graph.until(lambda: "the clock went back" in capfd.readouterr().err)
    vehicle.fly(7, 10, clock_s=-100)
    assert vehicle.estimates[-1].header.stamp == header(-90, START_NS).stamp
    report = vehicle.report(-90)
    assert report.t_s == pytest.approx(10, abs=0.5)
    assert vehicle.estimator.diagnose()[1]["used/uav1/target"] == "17 of 17"


def test_another_mission_forgets_the_end_of_the_last_survey(short, graph):
    vehicle = Vehicle(graph, short(lockstep=False))
    vehicle.fly(0, 1)
    vehicle.report(1)
    vehicle.announce()
    vehicle.fly(0, 3)
    assert vehicle.estimator.diagnose()[1]["report"] == "none"


def test_the_joints_of_a_missions_gimbal_may_have_other_names(short, graph):
    names = ("--ros-args", "-p", "camera.pan_joint:=yaw", "-p", "camera.tilt_joint:=pitch")
    vehicle = Vehicle(graph, short(lockstep=False), "uav2", *names)
    gimbal, angles = graph.publisher(topics.GIMBAL.of("uav2")), [np.radians(35), 0.0]

    def joints(stamped):
        gimbal.publish(JointState(header=stamped, name=["pitch", "yaw"], position=angles))

    vehicle.fly(0, 10, also=joints)
    assert vehicle.estimates[-1].vessels[0].position_m == pytest.approx(TARGET_M[:2], abs=1)


def test_markers_follow_a_vessel_that_moves(short, graph):
    deployment = short(lockstep=False, targets=[TARGET | {"velocity_mps": (0, 3)}])
    graph.start(deployment.node("markers"))
    heard = graph.listen(topics.MARKERS)
    graph.publisher(topics.MISSION).publish(msg.Mission(header=header(0, START_NS)))
    poses, odometry = graph.publisher(topics.ODOMETRY.of("uav1")), odometry_message("uav1")

    def centred(group, x_m, y_m):
        lines = [m.points for m in heard[-1].markers if (m.ns, m.id) == (group, 0)] if heard else []
        return lines and np.allclose(np.mean([(p.x, p.y) for p in lines[0][1:]], 0), (x_m, y_m))

    odometry.header = header(10, START_NS)
    poses.publish(odometry)
    graph.until(lambda: centred("zones", 200, 30))

    vessels = [
        msg.Vessel(name=name, position_m=[190.0, 20.0], covariance_m2=np.eye(2).ravel())
        for name in ("target", "usv")
    ]
    vessels[0].velocity_mps[0] = 1.0
    graph.publisher(topics.FUSED).publish(
        msg.FusedEstimate(header=odometry.header, vessels=vessels)
    )
    graph.until(lambda: centred("zones", 190, 20))
    odometry.header = header(15, START_NS)
    poses.publish(odometry)
    graph.until(lambda: centred("zones", 195, 20) and centred("fused", 195, 20))
