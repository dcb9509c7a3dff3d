"""The JSBSim, bridge and pixel nodes, on real DDS and loopback MAVLink."""

import json
import math
import socket
from contextlib import ExitStack, suppress

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo

from bolo_ros import msg
from bolo_ros.autopilot.port import free_udp_ports
from bolo_ros.bringup.arguments import MissionArguments, UavArguments
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import body_pose, stamp_ns
from bolo_ros.logs.bag import Bag
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.messages import header, time_message
from bolo_ros.scenario.file import load_scenario

pytest.importorskip("jsbsim")
mavlink = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega")
EPOCH_NS = 1_800_000_000 * 10**9


@pytest.fixture
def uav_nodes(root):
    """Return a function that gives uav.launch.py's nodes by executable."""
    with ExitStack() as cleanup:

        def nodes(scenario, **arguments):
            file = root / "config" / "scenarios" / f"{scenario}.yaml"
            processes = (
                UavArguments.parse({"scenario": file} | arguments).prepare(cleanup).processes
            )
            return {node.executable: node for process in processes for node in process.nodes}

        yield nodes


def test_one_command_flies_a_fleet_that_shares_processes_in_six_degrees_of_freedom(
    short, start_bolo, tmp_path, numbers
):
    uavs = [uav.model_dump() for uav in short().scenario.uavs]
    fleet = short(
        uavs=[*uavs, uavs[0] | {"name": "uav3", "altitude_m": 100, "yaw_deg": -20}],
        airframes={"agile": {"speed_mps": 24, "max_roll_deg": 55, "max_roll_rate_dps": 90}},
        mission=short().scenario.mission.model_dump() | {"max_time_s": 20},
    )
    out = tmp_path / "out"
    command = start_bolo("mission", fleet.file, "--backend", "jsbsim", "-o", out)
    _, errors = command.communicate(timeout=300)
    assert command.returncode == 0, errors
    assert json.loads((out / "summary.json").read_text())["missing"] == []
    assert (out / "plan.csv").is_file() and (out / "report.html").is_file()
    truth_m = numbers(out / "truth.csv")
    assert np.hypot(*(numbers(out / "estimates.csv")[:, :2] - truth_m).T).max() < 2
    with Bag(out / "bag") as bag:
        true, believed = (
            np.array([sum(body_pose(m), ()) for _, _, m in bag.messages([topic.of("uav1").name])])
            for topic in (topics.TRUE_ODOMETRY, topics.ODOMETRY)
        )
    to_target_m, to_usv_m = (np.hypot(*(true[:, :2] - vessel).T) for vessel in truth_m)
    assert to_target_m.min() > 50
    assert to_usv_m[len(true) // 2 :].min() <= 25
    # Pitch and height move, as they never do in the kinematic vehicle, and they cross MAVLink.
    assert np.ptp(Rotation.from_quat(true[:, 3:]).as_euler("ZYX")[:, 1]) > 0.02
    assert 0.1 < np.ptp(true[:, 2]) < 4
    both = min(len(true), len(believed))
    assert both > len(true) - 10
    np.testing.assert_allclose(believed[:both, :3], true[:both, :3], atol=1e-3)
    np.testing.assert_allclose(abs((believed[:both, 3:] * true[:both, 3:]).sum(axis=1)), 1)


def test_a_speed_that_the_aircraft_cannot_fly_is_refused_before_anything_starts(short, tmp_path):
    fast = {"speed_mps": 80, "max_roll_deg": 45, "max_roll_rate_dps": 60}
    arguments = {"scenario": short(airframes={"agile": fast}).file, "backend": "jsbsim"}
    for run in (
        MissionArguments.parse(arguments | {"output": tmp_path / "out"}),
        UavArguments.parse(arguments | {"namespace": "uav1"}),
    ):
        with ExitStack() as cleanup, pytest.raises(InputError, match=r"airframes\.agile\.speed"):
            run.prepare(cleanup)
    assert not (tmp_path / "out").exists()


def test_running_free_the_aircraft_follows_roll_and_gimbal_commands(root, graph, uav_nodes):
    nodes = uav_nodes("gimbal", backend="jsbsim", use_sim_time=True)
    flown = load_scenario(nodes["estimator"].parameters["scenario"])
    assert flown == load_scenario(root / "config" / "scenarios" / "gimbal.yaml")  # The USV's too.
    plane, bridge = graph.start(nodes["jsbsim"]), graph.start(nodes["bridge"])
    true, believed, gimbal = (
        graph.listen(topic.of("uav1"))
        for topic in (topics.TRUE_ODOMETRY, topics.ODOMETRY, topics.GIMBAL)
    )
    clock, commands = graph.publisher(topics.CLOCK), graph.publisher(topics.COMMAND.of("uav1"))
    graph.publisher(topics.MISSION).publish(msg.Mission(header=header(0.0, EPOCH_NS)))
    for loop in range(1, 151):
        stamped = header(0.02 * loop, EPOCH_NS)

        def flown_there(stamp=stamped.stamp):
            clock.publish(Clock(clock=stamp))
            return true and true[-1].header.stamp == stamp and bridge.now_ns == plane.now_ns

        graph.until(flown_there)
        # Time must not run ahead of the commands, or the aircraft would circle by itself.
        graph.until(lambda: "heartbeat" not in bridge.diagnose()[0])
        commands.publish(msg.Command(header=stamped, roll_rad=-0.4, pan_rad=0.5, tilt_rad=0.2))
        graph.until(lambda: plane.diagnose()[1]["commanded_ms"] is not None)
    graph.until(lambda: believed and stamp_ns(believed[-1].header.stamp) > EPOCH_NS + 2.9e9)
    position_m, quaternion = body_pose(believed[-1])
    stamped_ns = stamp_ns(believed[-1].header.stamp)
    then = min(true, key=lambda each: abs(stamp_ns(each.header.stamp) - stamped_ns))
    assert position_m == pytest.approx(body_pose(then)[0], abs=0.6)
    assert position_m[1] > 3
    assert Rotation.from_quat(quaternion).as_euler("ZYX")[2] == pytest.approx(-0.4, abs=0.02)
    assert list(gimbal[-1].position) == pytest.approx([0.5, 0.2])


@pytest.mark.parametrize(
    ("asked", "commands"), [({}, ()), ({"arm": "true", "set_guided": "true"}, (176, 400))]
)
def test_the_bridge_arms_and_changes_mode_only_if_launched_so(graph, uav_nodes, asked, commands):
    (port,) = free_udp_ports(1)
    arguments = {"address": f"udpin:127.0.0.1:{port}", "system_id": "7", "origin_m": "5, 6, 2"}
    bridge = graph.start(uav_nodes("fixed_1", backend="mavlink", **arguments, **asked)["bridge"])
    odometry, heard = graph.listen(topics.ODOMETRY.of("uav1")), []
    with socket.socket(type=socket.SOCK_DGRAM) as wire, wire.makefile("wb", buffering=0) as out:
        wire.connect(("127.0.0.1", port))
        wire.setblocking(False)
        autopilot = mavlink.MAVLink(out, 7, 1)
        autopilot.heartbeat_send(1, 3, 1, 0, 3)  # ArduPlane, disarmed, in MANUAL.

        def answered():
            with suppress(BlockingIOError):
                heard.append(autopilot.parse_char(wire.recv(999)))
                if heard[-1].get_type() == "TIMESYNC":
                    autopilot.timesync_send(10**9, heard[-1].ts1)
                    autopilot.local_position_ned_send(1000, 10, 20, -100, 0, 0, 0)
                    autopilot.attitude_quaternion_send(1000, 1, 0, 0, 0, 0, 0, 0)
            return odometry and "HEARTBEAT" in {each.get_type() for each in heard[3:]}

        graph.until(answered)
    sent = {each.command for each in heard if each.get_type() == "COMMAND_LONG"}
    assert sent == {511, 512, *commands}
    assert body_pose(odometry[0])[0] == pytest.approx((25, 16, 102))
    assert stamp_ns(odometry[0].header.stamp) == pytest.approx(bridge.now_ns, abs=120e9)
    assert "not GUIDED" in bridge.diagnose()[0] or "no heartbeat" in bridge.diagnose()[0]


def test_pixels_become_bearings_once_there_is_a_calibration(graph, uav_nodes):
    nodes = uav_nodes("fixed_1", bearings="pixels")
    assert "camera" not in nodes
    node, bearings = graph.start(nodes["pixels"]), graph.listen(topics.BEARINGS.of("uav1"))
    detections, info = (
        graph.publisher(topic.of("uav1")) for topic in (topics.DETECTIONS, topics.CAMERA_INFO)
    )
    pixels = [
        msg.PixelDetection(object="target", u=70.0, v=240.0),
        msg.PixelDetection(object="usv", u=900.0, v=240.0),
    ]
    detections.publish(msg.PixelDetections(header=header(1.5), detections=pixels))
    detections.publish(msg.PixelDetections(header=header(2.0)))
    assert "/uav1/camera_info" in node.diagnose()[0]
    info.publish(CameraInfo())
    graph.until(lambda: "calibrate" in node.diagnose()[0])
    info.publish(CameraInfo(width=640, height=480, k=[500.0, 0, 320, 0, 500, 240, 0, 0, 1]))
    graph.until(lambda: len(bearings) == 2)
    ((bearing,), empty) = (frame.bearings for frame in bearings)
    assert (bearing.object, bearing.elevation_rad, len(empty)) == ("target", 0, 0)
    assert bearing.azimuth_rad == pytest.approx(math.atan(0.5))
    assert bearings[0].header.stamp == time_message(1.5)
    assert node.diagnose()[1]["pixels dropped: off the image"] == 1


def test_the_bridge_warns_while_the_battery_will_not_last_the_plan(graph, uav_nodes):
    (port,) = free_udp_ports(1)
    nodes = uav_nodes("fixed_1", backend="mavlink", address=f"udpin:127.0.0.1:{port}")
    bridge = graph.start(nodes["bridge"])
    with socket.socket(type=socket.SOCK_DGRAM) as wire, wire.makefile("wb", buffering=0) as out:
        wire.connect(("127.0.0.1", port))
        autopilot = mavlink.MAVLink(out, 1, 1)
        autopilot.heartbeat_send(1, 3, 1, 0, 3)
        # 50 s are left, and with no plan the survey may take all of max_time_s.
        autopilot.battery_status_send(0, 0, 0, 0, [0] * 10, 1000, 3000, -1, 20, 50)
        graph.until(lambda: "battery will not last" in bridge.diagnose()[0])
    start = header(0.0, bridge.now_ns)
    graph.publisher(topics.MISSION).publish(msg.Mission(header=start))
    short_flight = msg.Trajectory(uav="uav1", knots_s=[0.0, 30.0])
    graph.publisher(topics.PLAN).publish(msg.Plan(header=start, trajectories=[short_flight]))
    graph.until(lambda: "battery" not in bridge.diagnose()[0])
