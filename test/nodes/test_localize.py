"""localize.launch.py's nodes, fed by a multirotor that shares no code with the package."""

import shutil
import signal
import subprocess
from contextlib import ExitStack
from importlib.util import find_spec

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, TransformStamped
from pyproj import Geod
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, JointState, NavSatStatus
from std_msgs.msg import Header

from bolo_ros.bringup.localize import LocalizeArguments
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import Topic
from bolo_ros.nodes import silence
from bolo_ros.nodes.base import qos_profile
from bolo_ros.nodes.fusion_node import ROBOT_FUSED
from bolo_ros.nodes.vessel_topics import FIX, POSE, ros_names
from bolo_ros.srv import EstimateAt

from .mock_robot import (
    INFO,
    NAMESPACE,
    ORIGIN,
    PRIORS,
    TILT_DEG,
    TRUTH_M,
    Robot,
    body_at,
    box,
    gimbal_at,
    stamp,
    write_files,
)


@pytest.fixture
def localize(graph, tmp_path, monkeypatch):
    """Return a function that starts the launch file's nodes with these parameters."""
    monkeypatch.setattr(silence, "SHORTEST_SILENCE_S", 3600)  # The test itself pauses.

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


def test_an_input_that_falls_silent_is_a_warning_until_it_is_back(localize, graph, monkeypatch):
    robot = localize()
    robot.fly(robot.pixels, last_s=1.5)
    robot.result()
    monkeypatch.setattr(silence, "SHORTEST_SILENCE_S", 0.1)
    for node, topic in (("estimator", "odometry"), ("pixels", "detections")):
        words = f"/{NAMESPACE}/{topic} has been silent"
        graph.until(lambda n=node, w=words: w in graph.diagnostics(robot.nodes[n])[0].message)
        assert graph.diagnostics(robot.nodes[node])[0].level == DiagnosticStatus.WARN
    robot.odometry(2)
    monkeypatch.setattr(silence, "SHORTEST_SILENCE_S", 3600)
    assert graph.diagnostics(robot.nodes["estimator"])[0].level == DiagnosticStatus.OK


def test_a_camera_info_that_was_latched_before_the_start_is_heard(localize, graph):
    name = topics.CAMERA_INFO.of(NAMESPACE).name
    graph.probe.create_publisher(CameraInfo, name, qos_profile(topics.LATCHED)).publish(INFO)
    robot = localize()
    robot.sends_info = False
    robot.fly(robot.pixels, last_s=1)
    assert robot.result().vessels[0].sightings == 3


@pytest.mark.parametrize("last_s", [5, 12])  # After 12 s the robot is where it began.
def test_a_looped_bag_starts_afresh(localize, graph, last_s):
    robot = localize(boat_sigma_mps=2)
    robot.velocity_mps = np.array([1.5, -1, 0])
    robot.fly(last_s=last_s)
    robot.play_again(until_s=4)
    graph.until(lambda: robot.estimates[-1].header.stamp == stamp(4))
    fused = robot.result()
    assert (fused.header.stamp, fused.vessels[0].sightings) == (stamp(4), 9)
    robot.assert_holds_truth(fused, 4, within_m=10)


@pytest.mark.parametrize(("frame", "gimbal"), [("eye", False), ("eye_optical", True)])
def test_the_mount_and_the_lever_arm_come_from_tf(localize, graph, frame, gimbal):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes with ROS 2, and not from PyPI")

    def link(parent, child, turn, place_m=(0, 0, 0), t_s=0):
        stamped = TransformStamped(header=Header(stamp=stamp(t_s), frame_id=parent))
        stamped.child_frame_id, at, q = (
            child,
            stamped.transform.translation,
            stamped.transform.rotation,
        )
        (at.x, at.y, at.z), (q.x, q.y, q.z, q.w) = map(float, place_m), turn.as_quat().tolist()
        return stamped

    robot = localize(camera={})
    robot.frame, robot.lever_m = frame, np.array([2.0, 1, -3])
    links = [
        link("root", "base_link", Rotation.identity(), [1, 0, 0]),
        link("head", frame, Rotation.from_euler("ZYX", [-90, 0, -90], degrees=True)),
    ]
    if not gimbal:
        links.append(
            link("root", "head", Rotation.from_euler("ZY", [90, TILT_DEG], True), [3, 1, -3])
        )
    graph.publisher(Topic("/tf_static", "tf2_msgs/msg/TFMessage", topics.LATCHED)).publish(
        tf.TFMessage(transforms=links)
    )
    moving = graph.publisher(Topic("/tf", "tf2_msgs/msg/TFMessage", topics.RELIABLE))

    def detector(t_s, _):
        for at_s in (t_s - 0.02, t_s + 0.03) if gimbal else ():
            head = link(
                "root", "head", Rotation.from_euler("ZY", gimbal_at(at_s)), [3, 1, -3], at_s
            )
            moving.publish(tf.TFMessage(transforms=[head]))
        graph.settle()
        robot.pixels(t_s, robot.rays(t_s, gimbal_at(t_s) if gimbal else np.radians([90, TILT_DEG])))

    robot.fly(detector)
    robot.assert_holds_truth(fused := robot.result())
    assert fused.vessels[0].sightings == 25
    assert robot.nodes["estimator"].diagnose()[1]["mount"] == f"tf, to {frame}"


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


@pytest.mark.parametrize("frame", ["", "odom"])
def test_neither_our_own_frame_nor_the_maps_is_taken_for_a_mount(localize, graph, frame):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes with ROS 2, and not from PyPI")
    robot = localize(camera={})
    robot.frame, body = frame, TransformStamped(header=Header(frame_id="odom"))
    body.child_frame_id = "base_link"
    static = graph.publisher(Topic("/tf_static", "tf2_msgs/msg/TFMessage", topics.LATCHED))
    static.publish(tf.TFMessage(transforms=[body]))
    robot.fly(robot.pixels, last_s=2)
    assert robot.nodes["estimator"].diagnose()[1]["mount"] == "parameters"


@pytest.mark.parametrize("boxes", [False, True])
def test_a_trackers_ids_and_no_priors_give_tracks(localize, graph, boxes):
    if boxes:
        pytest.importorskip("vision_msgs", reason="vision_msgs comes with ROS 2, and not from PyPI")
    robot = localize(priors=False)

    def tracker(t_s, rays):
        numbered = [(str(n + 2 * (t_s > 6)), ray) for n, (_, ray) in enumerate(rays)]
        if boxes:
            robot.boxes(t_s, [box(u, v, n, ship=0.9) for n, u, v in robot.in_image(numbered)])
        else:
            robot.pixels(t_s, numbered)

    robot.fly(tracker)
    fused = robot.result()
    assert [vessel.name for vessel in fused.vessels] == ["track_1", "track_2"]
    for vessel in fused.vessels:
        assert min(np.hypot(*(vessel.position_m - at[:2])) for at in TRUTH_M.values()) < 3
        assert (vessel.last_seen, vessel.sightings) == (stamp(12), 25)
        assert robot.latest(POSE, vessel.name).pose.pose.position.x == vessel.position_m[0]


def test_boxes_are_named_by_their_id_or_class(localize, graph):
    pytest.importorskip("vision_msgs", reason="vision_msgs comes with ROS 2, and not from PyPI")
    robot = localize(min_score=0.3, box_point="bottom", classes=["ship"])

    def boxes(t_s, rays):
        (_, *buoy), (_, *boat) = robot.in_image(rays)
        found = [
            box(50.0, 50.0, "3", buoy=0.5),
            box(60.0, 60.0, "7", ship=0.35),
            box(buoy[0], buoy[1] - 20, "4", gull=0.1, Buoy=0.9),
            box(boat[0], boat[1] - 20, "boat 2", ship=0.4),
            box(90.0, 90.0, "", gull=0.9),
            box(70.0, 70.0, "", buoy=0.2),
        ]
        robot.boxes(t_s, found)

    frames = graph.listen(topics.BEARINGS.of(NAMESPACE))
    robot.fly(boxes)
    assert [each.object for each in frames[0].bearings] == ["buoy", "buoy#3", "Boat 2", "ship#7"]
    robot.assert_holds_truth(robot.result())
    _, counts = graph.diagnostics(robot.nodes["pixels"])
    for why in ("of another class", "below min_score"):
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
