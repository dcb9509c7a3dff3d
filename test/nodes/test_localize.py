"""localize.launch.py's nodes, fed by a multirotor that shares no code with the package."""

import shutil
import signal
import subprocess
from contextlib import ExitStack
from importlib.util import find_spec

import numpy as np
import pytest
import rclpy
import yaml
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from pyproj import Geod
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, JointState, NavSatStatus
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from bolo_ros import msg
from bolo_ros.bringup.localize import LocalizeArguments
from bolo_ros.bringup.robot_settings import RobotSettings
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import Topic
from bolo_ros.nodes.fusion_node import ROBOT_FUSED
from bolo_ros.nodes.pixels_node import BOXES
from bolo_ros.nodes.vessel_topics import FIX, POSE, ros_names
from bolo_ros.srv import EstimateAt

NAMESPACE, START_S = "lab/drone_1", 1_700_000_000
TRUTH_M = {"buoy": np.array([7.0, -4, 0]), "Boat 2": np.array([-16.0, 12, 1])}
PRIORS = "object,x_m,y_m,z_m,sigma_m,velocity_sigma_mps\nbuoy,0,0,0,10,0\nBoat 2,-10,20,1,10,{}\n"
ORIGIN = {"latitude_deg": 36.6, "longitude_deg": -121.9, "altitude_m": 5}
FOCAL, CENTRE, TILT_DEG, SIGMA_RAD = 500.0, np.array([639.5, 479.5]), 30, 0.003
#: The defaults' errors that this robot does not have. Its mount's stays stated.
ABSENT_ERRORS = RobotSettings().filter.model_fields_set - {"mount_sigma_mrad", "attitude_time_s"}
ENU_R_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def stamp(t_s):
    sec, nanosec = divmod(START_S * 10**9 + round(t_s * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def body_at(t_s):
    """It circles the origin in 12 s, with its left side inwards."""
    angle = 2 * np.pi * t_s / 12
    position_m = np.array([70 * np.cos(angle), 70 * np.sin(angle), 40])
    return position_m, Rotation.from_euler("ZYX", [angle + np.pi / 2, 0.1, -0.05])


def gimbal_at(t_s):
    return np.radians([90 + 8 * np.sin(t_s), TILT_DEG + 5 * np.cos(t_s)])


class Robot:
    """Publishes best effort, as MAVROS and most detectors do."""

    def __init__(self, graph, nodes):
        self.graph, self.nodes, self._publishers = graph, nodes, {}
        self.fused = graph.listen(ROBOT_FUSED.of(NAMESPACE))
        self.estimates = graph.listen(topics.ESTIMATE.of(NAMESPACE))
        self.velocity_mps, self._rng = np.zeros(3), np.random.default_rng(5)

    def send(self, topic, message):
        if topic not in self._publishers:
            own = topic.of(NAMESPACE)._replace(qos=topics.SENSOR)
            self._publishers[topic] = self.graph.publisher(own)
        self._publishers[topic].publish(message)

    def truth_m(self, t_s):
        return TRUTH_M | {"Boat 2": TRUTH_M["Boat 2"] + t_s * self.velocity_mps}

    def odometry(self, t_s, ned=False):
        (position_m, turn), frame = body_at(t_s), "odom"
        if ned:
            position_m = ENU_R_NED.inv().apply(position_m)
            turn, frame = ENU_R_NED.inv() * turn * Rotation.from_rotvec([np.pi, 0, 0]), "odom_ned"
        message = Odometry(header=Header(stamp=stamp(t_s), frame_id=frame))
        at, q = message.pose.pose.position, message.pose.pose.orientation
        (at.x, at.y, at.z), (q.x, q.y, q.z, q.w) = position_m.tolist(), turn.as_quat().tolist()
        self.send(topics.ODOMETRY, message)

    def rays(self, t_s, pan_and_tilt):
        position_m, turn = body_at(t_s)
        camera = turn * Rotation.from_euler("ZY", pan_and_tilt)
        for name, place_m in self.truth_m(t_s).items():
            noise = Rotation.from_rotvec(SIGMA_RAD * self._rng.normal(size=3))
            yield name, (camera * noise).inv().apply(place_m - position_m)

    def bearings(self, t_s, rays):
        found = [
            msg.Bearing(
                object=name,
                azimuth_rad=np.arctan2(y, x),
                elevation_rad=np.arctan2(z, np.hypot(x, y)),
            )
            for name, (x, y, z) in rays
        ]
        self.send(topics.BEARINGS, msg.Bearings(header=Header(stamp=stamp(t_s)), bearings=found))

    def in_image(self, rays):
        matrix = [FOCAL, 0, CENTRE[0], 0, FOCAL, CENTRE[1], 0, 0, 1]
        self.send(topics.CAMERA_INFO, CameraInfo(width=1280, height=960, k=np.array(matrix)))
        return [(name, *(CENTRE - FOCAL * ray[1:] / ray[0]).tolist()) for name, ray in rays]

    def pixels(self, t_s, rays):
        found = [msg.PixelDetection(object=name, u=u, v=v) for name, u, v in self.in_image(rays)]
        frame = msg.PixelDetections(header=Header(stamp=stamp(t_s)), detections=found)
        self.send(topics.DETECTIONS, frame)

    def fly(self, detector=None, joints=(), first_s=0, last_s=12, **odometry):
        """Give a pose and a frame twice a second, and wait for each frame's estimate."""
        for t_s in np.arange(first_s, last_s + 0.1, 0.5).tolist():
            angles = np.radians([90, TILT_DEG])
            for axis, name in enumerate(joints):
                angles[axis] = gimbal_at(t_s)[axis] if name else angles[axis]
            if joints:
                header = Header(stamp=stamp(t_s))
                self.send(topics.GIMBAL, JointState(header=header, name=["leg"], position=[1.0]))
                named = {name: a for name, a in zip(joints, angles.tolist(), strict=True) if name}
                state = JointState(header=header, name=list(named), position=list(named.values()))
                self.send(topics.GIMBAL, state)
            self.odometry(t_s, **odometry)
            count = len(self.estimates)
            (detector or self.bearings)(t_s, self.rays(t_s, angles))
            self.graph.until(lambda count=count: len(self.estimates) > count)

    def call(self, name, kind=Trigger, **request):
        client = self.graph.probe.create_client(kind, f"/{NAMESPACE}/{name}")
        self.graph.until(client.service_is_ready)
        return self.graph.until(client.call_async(kind.Request(**request)).result)

    def result(self):
        count = len(self.fused)
        assert self.call("estimator/report_now").success
        self.graph.until(lambda: len(self.fused) > count)
        return self.fused[-1]

    def latest(self, topic, vessel):
        heard = self.graph.listen(topic._replace(name=topic.name.format(vessel)).of(NAMESPACE))
        return self.graph.until(lambda: heard)[-1]

    def assert_holds_truth(self, fused, t_s=12, within_m=0.3):
        assert fused.trusted, fused.trust
        for vessel, place_m in zip(fused.vessels, self.truth_m(t_s).values(), strict=True):
            error_m, covariance_m2 = vessel.position_m - place_m[:2], vessel.covariance_m2
            assert error_m @ np.linalg.solve(covariance_m2.reshape(2, 2), error_m) < 13.8
            assert np.hypot(*error_m) < within_m


def write_files(folder, boat_sigma_mps=0, **parameters):
    (folder / "priors.csv").write_text(PRIORS.format(boat_sigma_mps))
    parameters = {
        "camera": {"pan_deg": 90, "tilt_deg": TILT_DEG},
        "filter": dict.fromkeys(ABSENT_ERRORS, 0) | {"sigma_mrad": 1e3 * SIGMA_RAD},
        "report_period_s": 3600,
    } | parameters
    (folder / "robot.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    return {"priors": folder / "priors.csv", "params_file": folder / "robot.yaml"}


@pytest.fixture
def localize(graph, tmp_path):
    """Return a function that starts the launch file's nodes with these parameters."""

    def start(**parameters):
        arguments = LocalizeArguments(namespace=NAMESPACE, **write_files(tmp_path, **parameters))
        described = [process.nodes[0] for process in arguments.prepare(cleanup).processes]
        robot = Robot(graph, {node.executable: graph.start(node) for node in described})
        robot.described = described
        return robot

    with ExitStack() as cleanup:
        yield start


def test_bearings_give_each_vessel_as_an_estimate_a_pose_and_a_fix(localize, graph):
    robot = localize(origin=ORIGIN)
    robot.fly()
    fused = robot.result()
    robot.assert_holds_truth(fused)
    assert (fused.header.stamp, fused.header.frame_id) == (stamp(12), "odom")
    assert robot.estimates[-1].header == fused.header and fused.uavs == ["drone_1"]
    assert "mount" in [error.name for error in robot.estimates[-1].pose_errors]

    boat, pose = fused.vessels[1], robot.latest(POSE, "Boat_2")
    at = pose.pose.pose.position
    assert pose.header == fused.header and (at.x, at.y, at.z) == (*boat.position_m, 1)
    assert pose.pose.covariance[[0, 1, 6, 7]].tolist() == boat.covariance_m2.tolist()
    assert np.linalg.eigvalsh(pose.pose.covariance.reshape(6, 6)).min() > 0

    fix = robot.latest(FIX, "Boat_2")
    azimuth_deg, _, distance_m = Geod(ellps="WGS84").inv(-121.9, 36.6, fix.longitude, fix.latitude)
    east_north_m = distance_m * np.array([np.sin(a := np.radians(azimuth_deg)), np.cos(a)])
    np.testing.assert_allclose(east_north_m, boat.position_m, atol=1e-3)
    np.testing.assert_allclose(fix.position_covariance[[0, 1, 3, 4]], boat.covariance_m2, atol=1e-3)
    assert fix.altitude == pytest.approx(6, abs=1e-3) and fix.status.status == fix.status.STATUS_FIX

    for node in robot.nodes.values():
        status, values = graph.diagnostics(node)
        assert (status.level, status.message) == (DiagnosticStatus.OK, "ok")
        assert node is robot.nodes["pixels"] or values["used/drone_1/buoy"] == "25 of 25"


def test_it_publishes_as_it_goes_and_a_reset_forgets_everything(localize, graph):
    robot = localize(report_period_s=0.05)
    robot.fly(last_s=3)
    graph.until(lambda: robot.fused and robot.fused[-1].vessels[0].sightings == 7)
    assert robot.call("estimator/reset").success
    graph.until(lambda: not robot.fused[-1].vessels[0].sightings)
    buoy = robot.fused[-1].vessels[0]
    np.testing.assert_allclose([*buoy.position_m, *buoy.covariance_m2], [0, 0, 100, 0, 0, 100])
    status, _ = graph.diagnostics(robot.nodes["fusion"])
    assert status.level == DiagnosticStatus.WARN and "never seen" in status.message
    robot.fly(first_s=3.5, last_s=5)
    graph.until(lambda: robot.fused[-1].header.stamp == stamp(5))
    assert robot.result().vessels[0].sightings == 4


@pytest.mark.parametrize("joints", [("yaw", "pitch"), (None, "pitch")])
def test_pixels_through_a_gimbal_whose_joints_have_any_names(localize, joints):
    named = dict(zip(("pan_joint", "tilt_joint"), joints, strict=True))
    robot = localize(camera={"pan_deg": 90} | {key: name for key, name in named.items() if name})
    robot.fly(robot.pixels, joints)
    robot.assert_holds_truth(robot.result())


def test_a_wrong_frame_is_an_error_and_is_never_published_as_precise(localize, graph, capfd):
    robot = localize(origin=ORIGIN)
    robot.fly(ned=True)
    assert not any(each.trusted for each in robot.result().trust)
    for name in ("estimator", "fusion"):
        status, values = graph.diagnostics(robot.nodes[name])
        assert status.level == DiagnosticStatus.ERROR and "buoy is not trusted" in status.message
        assert values["trusted"] == ""
    assert "set conventions.map_axes to ned" in robot.nodes["estimator"].diagnose()[0]
    assert "buoy is not trusted" in capfd.readouterr().err
    assert robot.latest(POSE, "buoy").pose.covariance[[0, 7]].min() > 99
    assert robot.latest(FIX, "buoy").status.status == NavSatStatus.STATUS_NO_FIX


def test_conventions_mend_a_wrong_frame(localize):
    robot = localize(conventions={"map_axes": "ned", "body_axes": "frd"})
    robot.fly(ned=True)
    robot.assert_holds_truth(fused := robot.result())
    assert fused.header.frame_id == "map"


def test_fusion_gives_a_moving_vessel_at_a_later_time(localize):
    robot = localize(boat_sigma_mps=2)
    assert not robot.call("fusion/estimate_at", EstimateAt, stamp=stamp(1)).success
    robot.velocity_mps = np.array([1.5, -1, 0])
    robot.fly()
    now = robot.result()
    later = robot.call("fusion/estimate_at", EstimateAt, stamp=stamp(32)).estimate
    assert later.header.stamp == stamp(32)
    robot.assert_holds_truth(later, 32, within_m=5)
    assert later.vessels[1].covariance_m2[0] > now.vessels[1].covariance_m2[0]
    np.testing.assert_allclose(later.vessels[0].position_m, now.vessels[0].position_m, atol=1e-6)
    assert "use_sim_time" in robot.call("fusion/estimate_at", EstimateAt).message


def test_a_restarted_estimator_goes_on_from_its_last_report(localize, graph):
    robot = localize()
    robot.fly(last_s=6)
    robot.result()
    graph.kill(robot.nodes["estimator"])
    estimator = graph.start(robot.described[0])
    graph.until(lambda: all(each.get_subscription_count() for each in robot._publishers.values()))
    robot.fly(first_s=6.5)
    robot.assert_holds_truth(fused := robot.result())
    assert fused.vessels[0].sightings == 25 and estimator.diagnose()[1]["resumed"]

    graph.kill(estimator)
    remounted = graph.start(robot.described[0], "--ros-args", "-p", "camera.tilt_deg:=31")
    assert not remounted.diagnose()[1]["resumed"]


def test_diagnostics_name_what_is_missing(localize, graph):
    robot = localize(camera={"pan_joint": "pan", "tilt_joint": "tilt"})

    def says(node, words):
        graph.until(lambda: words in robot.nodes[node].diagnose()[0])

    assert not robot.call("estimator/report_now").success
    says("fusion", f"nothing heard on /{NAMESPACE}/report")
    says("estimator", f"nothing heard on /{NAMESPACE}/odometry")
    robot.odometry(0)
    robot.send(topics.GIMBAL, JointState(header=Header(stamp=stamp(0)), name=["a"], position=[0.0]))
    says("estimator", "has the joints a, and not pan and tilt")

    # One context cannot have two types on a topic.
    rclpy.init(args=[], context=(other := rclpy.Context()), domain_id=graph.context.get_domain_id())
    try:
        stranger = rclpy.create_node("stranger", context=other)
        stranger.create_publisher(PoseStamped, f"/{NAMESPACE}/bearings", 1)
        says("estimator", "bearings, which carries geometry_msgs/msg/PoseStamped")
    finally:
        rclpy.shutdown(context=other)


def test_both_ends_log_a_report_on_other_priors(localize, graph, tmp_path, capfd):
    robot = localize()
    graph.kill(robot.nodes["fusion"])
    (other := tmp_path / "other.csv").write_text(PRIORS.format(0).replace("-10", "-11"))
    fusion = graph.start(robot.described[1], "--ros-args", "-p", f"priors:={other}")
    robot.fly(last_s=1)
    assert robot.call("estimator/report_now").success
    for node in (fusion, robot.nodes["estimator"]):
        graph.until(lambda node=node: "other_mission" in node.diagnose()[0])
        assert graph.diagnostics(node)[0].level == DiagnosticStatus.ERROR
    logged = capfd.readouterr().err
    assert "refused the report of drone_1" in logged and "the report is refused" in logged


def test_any_names_become_distinct_topics():
    names = ["Boat 2", "Boat_2", "boat-2", "7", "Bøje é", "船", "艇", "a__b", "usv"]
    expected = "Boat_2_2 Boat_2 boat_2 vessel_7 B_je_e vessel vessel_2 a_b usv"
    assert ros_names(names) == expected.split()


def test_tf_has_the_body_the_camera_and_the_vessels(localize, graph):
    pytest.importorskip("tf2_msgs", reason="tf2_msgs comes with ROS 2, and not from PyPI")
    heard = graph.listen(Topic("/tf", "tf2_msgs/msg/TFMessage", topics.RELIABLE))
    robot = localize(camera={"pan_joint": "yaw", "tilt_joint": "pitch"})
    robot.fly(joints=("yaw", "pitch"))
    fused = robot.result()

    def frames():
        stamped = [each for message in heard for each in message.transforms]
        now = {each.child_frame_id: each for each in stamped if each.header.stamp == stamp(12)}
        return len(now) == 4 and now

    found, prefix = graph.until(frames), f"{NAMESPACE}/bolo/"
    position_m, turn = body_at(12)
    for child, (parent, place_m, rotation) in {
        "base_link": ("odom", position_m, turn),
        "camera": (f"{prefix}base_link", [0, 0, 0], Rotation.from_euler("ZY", gimbal_at(12))),
        "vessels/buoy": ("odom", [*fused.vessels[0].position_m, 0], Rotation.identity()),
    }.items():
        own = found[prefix + child]
        at, q = own.transform.translation, own.transform.rotation
        assert own.header.frame_id == parent
        np.testing.assert_allclose([at.x, at.y, at.z], place_m, atol=1e-9)
        # The gimbal's message for this stamp may be heard just after the odometry.
        slack_rad = 0.1 if child == "camera" else 1e-9
        assert (Rotation.from_quat([q.x, q.y, q.z, q.w]) * rotation.inv()).magnitude() < slack_rad


def test_boxes_are_named_by_their_id_or_class(localize, graph):
    vision = pytest.importorskip(
        "vision_msgs.msg", reason="vision_msgs comes with ROS 2, and not from PyPI"
    )
    robot = localize(min_score=0.3, box_point="bottom")

    def box(u, v, track, **scores):
        detection = vision.Detection2D(id=track)
        detection.bbox.center.position.x, detection.bbox.center.position.y = u, v - 20
        detection.bbox.size_x = detection.bbox.size_y = 40.0
        for label, score in scores.items():
            hypothesis = vision.ObjectHypothesis(class_id=label, score=score)
            detection.results.append(vision.ObjectHypothesisWithPose(hypothesis=hypothesis))
        return detection

    def boxes(t_s, rays):
        (_, *buoy), (_, *boat) = robot.in_image(rays)
        found = [
            box(50.0, 50.0, "3", buoy=0.5),
            box(*buoy, "4", gull=0.1, Buoy=0.9),
            box(*boat, "boat 2", ship=0.4),
            box(90.0, 90.0, "", gull=0.9),
            box(70.0, 70.0, "", buoy=0.2),
        ]
        robot.send(
            BOXES, vision.Detection2DArray(header=Header(stamp=stamp(t_s)), detections=found)
        )

    robot.fly(boxes)
    robot.assert_holds_truth(robot.result())
    _, counts = graph.diagnostics(robot.nodes["pixels"])
    for why in ("no such object", "below min_score", "a better one"):
        assert counts[f"boxes dropped: {why}"] == "25"


@pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")),
    reason="needs ros2 launch and launch_ros, which come with ROS 2 and not from PyPI",
)
def test_under_ros2_launch(graph, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", graph.environment["ROS_DOMAIN_ID"])
    given = write_files(tmp_path) | {"namespace": NAMESPACE}
    command = ["ros2", "launch", "--noninteractive", "bolo_ros", "localize.launch.py"]
    launch = subprocess.Popen([*command, *(f"{k}:={v}" for k, v in given.items())], cwd=tmp_path)
    try:
        robot = Robot(graph, {})
        assert not robot.call("estimator/report_now").success
        rays = list(robot.rays(0.0, np.radians([90, TILT_DEG])))
        # Best effort loses what is sent before the processes have found each other.
        graph.until(lambda: robot.odometry(0.0) or robot.pixels(0.0, rays) or robot.estimates)
        graph.until(lambda: graph.probe.count_publishers(ROBOT_FUSED.of(NAMESPACE).name))
        robot.fly(robot.pixels, first_s=0.5)
        robot.assert_holds_truth(robot.result())
    finally:
        launch.send_signal(signal.SIGINT)
    assert launch.wait(60) == 0
