"""The backend arduplane, and what a real vehicle gets by default.

The flight needs BOLO_ARDUPLANE to name a build of ArduPlane's simulator.
"""

import json
import math
import os
import socket
import sys
import time
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest
from std_srvs.srv import Trigger

from bolo_ros import msg
from bolo_ros.autopilot.port import free_udp_ports
from bolo_ros.autopilot.pose_defaults import with_default_errors
from bolo_ros.autopilot.sitl_setup import LOITER_REACH, home_of, loiter_radius_m, wind_parameters
from bolo_ros.bringup.arguments import MissionArguments, UavArguments
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.logs.bag import Bag
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.file import load_scenario

mavlink = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega")


@pytest.fixture
def fixed_1(root, tmp_path):
    """Return a function that gives a copy of fixed_1, with one text replaced and lines added."""

    def write(old="", new="", added=""):
        text = (root / "config" / "scenarios" / "fixed_1.yaml").read_text()
        (tmp_path / "scenario.yaml").write_text(text.replace(old, new) + added)
        return tmp_path / "scenario.yaml"

    return write


def nodes_of(arguments, cleanup):
    processes = arguments.prepare(cleanup).processes
    return {node.executable: node for process in processes for node in process.nodes}


@pytest.mark.parametrize("backend", ["sim", "mavlink", "odometry"])
def test_a_real_vehicles_poses_are_exact_only_where_the_filter_says_so(fixed_1, backend):
    file = fixed_1(added="navigation: {compass_sigma_mrad: 40}\nfilter: {delay_sigma_s: 0}\n")
    with ExitStack() as cleanup:
        nodes = nodes_of(UavArguments.parse({"scenario": file, "backend": backend}), cleanup)
        given = nodes["estimator"].parameters
        flown = load_scenario(given["scenario"])
        assert flown == load_scenario(file)  # It is the USV's too.
    for key in "attitude_sigma_mrad", "mount_sigma_mrad", "velocity_sigma_mps", "height_sigma_m":
        assert (given.get(f"filter.{key}", 0) > 0) == (backend != "sim")
    assert "filter.compass_sigma_mrad" not in given and given["filter.delay_sigma_s"] == 0
    assert given.get("filter.starts_with_gps", False) == (backend == "mavlink")
    planned = with_default_errors(flown, nodes["guidance"].parameters["pose_defaults"])
    errors = planned.navigation_of(planned.uavs[0])
    assert (errors.compass_sigma_mrad, errors.delay_sigma_s) == (40, 0)
    assert errors.mount_sigma_mrad == given.get("filter.mount_sigma_mrad", 0)
    assert (errors.velocity_sigma_mps > 0) == (backend == "odometry")


@pytest.mark.parametrize(
    ("arguments", "change", "cause"),
    [
        ({"autopilot": None}, (), "needs your own build"),
        ({"autopilot": "absent"}, (), "absent: no such file"),
        ({"autopilot": __file__}, (), "not executable"),
        ({"backend": "sim"}, (), "autopilot: only the backend arduplane"),
        ({"unknown_wind_mps": -1}, (), "unknown_wind_mps"),
        ({}, ("speed_mps: 25", "speed_mps: 40"), r"airframes\.small\.speed_mps"),
        ({}, ("altitude_m: 100", "altitude_m: 5"), r"uavs\[0\]\.altitude_m"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(fixed_1, tmp_path, arguments, change, cause):
    given = {"scenario": fixed_1(*change), "backend": "arduplane", "autopilot": sys.executable}
    with ExitStack() as cleanup, pytest.raises(InputError, match=cause):
        MissionArguments.parse(given | arguments | {"output": tmp_path / "out"}).prepare(cleanup)
    assert not (tmp_path / "out").exists()


def test_a_program_that_is_no_simulator_is_named_with_its_last_words(fixed_1, tmp_path, graph):
    program = tmp_path / "other"
    program.write_text("#!/bin/sh\necho unknown option\nexit 3\n")
    program.chmod(0o755)
    given = {"scenario": fixed_1(), "backend": "arduplane", "autopilot": program}
    with ExitStack() as cleanup:
        nodes = nodes_of(MissionArguments.parse(given | {"output": tmp_path / "out"}), cleanup)
        graph.start(nodes["arduplane"])
        with pytest.raises(InputError, match="other exited with status 3: 'unknown option'"):
            graph.finish()


def test_the_loiter_is_at_the_start_unless_that_is_near_an_edge_or_a_zone(fixed_1):
    scenario = load_scenario(fixed_1())
    uav = scenario.uavs[0]
    assert home_of(scenario, uav) == (0, 0, 0)
    radius_m = LOITER_REACH * loiter_radius_m(scenario, uav)
    for start_m, nearest_m in (
        ((350, 0), (250 - radius_m, 0)),
        ((-290, 490), (radius_m - 300, 500 - radius_m)),
    ):
        x_m, y_m, _ = home_of(scenario, uav.model_copy(update={"position_m": start_m}))
        assert np.hypot(x_m - 500, y_m) > 100 + 3 * 50 + radius_m
        assert scenario.boundary.clearance(x_m, y_m) > radius_m
        assert np.hypot(x_m - start_m[0], y_m - start_m[1]) < math.dist(start_m, nearest_m) + 10


def test_a_wind_is_named_by_where_it_comes_from():
    assert wind_parameters(3 + 0j) == {"SIM_WIND_DIR": 270, "SIM_WIND_SPD": 3}
    assert wind_parameters(-2j) == {"SIM_WIND_DIR": 0, "SIM_WIND_SPD": 2}


def test_the_bridge_node_tells_of_gps_outlives_guidance_yields_and_asks_for_the_end_mode(
    fixed_1, graph
):
    (port,) = free_udp_ports(1)
    given = {"backend": "mavlink", "address": f"udpin:127.0.0.1:{port}", "end_mode": "rtl"}
    with ExitStack() as cleanup:
        nodes = nodes_of(UavArguments.parse({"scenario": fixed_1()} | given), cleanup)
        bridge = graph.start(nodes["bridge"])
        back, takeovers = (graph.listen(t.of("uav1")) for t in (topics.GPS_RETURN, topics.TAKEOVER))
        ready, lost, odometry = (
            graph.listen(topic.of("uav1"))
            for topic in (topics.READY, topics.DEAD_RECKONING, topics.ODOMETRY)
        )
        wire = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        wire.connect(("127.0.0.1", port))
        wire.setblocking(False)
        plane = mavlink.MAVLink(cleanup.enter_context(wire.makefile("wb", buffering=0)), 1, 1)
        heard, boot_ns = [], time.monotonic_ns()

        def fly(until, fix):
            def step():
                ms = (time.monotonic_ns() - boot_ns) // 10**6
                plane.heartbeat_send(1, 3, 129, 15, 4)
                plane.local_position_ned_send(ms, ms / 40, 0, -100, 25, 0, 0)
                plane.attitude_quaternion_send(ms, 1, 0, 0, 0, 0, 0, 0)
                plane.gps_raw_int_send(0, fix, 0, 0, 0, 0, 0, 0, 0, 0)
                with suppress(BlockingIOError):
                    while message := plane.parse_char(wire.recv(999)):
                        heard.append(message.to_dict())
                        if message.get_type() == "TIMESYNC":
                            plane.timesync_send(time.monotonic_ns() - boot_ns, message.ts1)
                return until()

            graph.until(step)

        fly(lambda: odometry and ready and ready[-1].data, fix=3)
        assert not lost and bridge.diagnose()[0] == ""
        fly(lambda: lost, fix=1)
        assert stamp_ns(lost[0].stamp) == pytest.approx(bridge.now_ns, abs=60e9)
        assert "lost GPS" in bridge.diagnose()[0]
        commands = graph.publisher(topics.COMMAND.of("uav1"))

        def commanded():
            commands.publish(msg.Command(header=odometry[-1].header))
            return any("type_mask" in each for each in heard)

        fly(commanded, fix=1)
        assert not any(each.get("command") == 176 for each in heard)
        fly(lambda: back, fix=3)
        # Guidance dies, with a loiter to the left of a vehicle that flies north.
        last = {"loiter_centre_m": [-100.0, -500.0], "loiter_radius_m": 100.0}
        commands.publish(msg.Command(header=odometry[-1].header, **last))
        fly(lambda: any(each.get("q", [0, 0])[1] < -0.2 for each in heard), fix=3)
        assert "guidance is silent" in bridge.diagnose()[0]
        plane.fence_status_send(0, 0, 0, 0)
        plane.fence_status_send(0, 1, 0, 0)
        fly(lambda: takeovers and not ready[-1].data, fix=3)
        assert "fence" in takeovers[0].data
        resume = graph.probe.create_client(Trigger, "/uav1/bridge/resume")
        fly(lambda: resume.service_is_ready() and "; " not in bridge.diagnose()[0], fix=3)
        fly(resume.call_async(Trigger.Request()).done, fix=3)
        heard.clear()
        fly(commanded, fix=3)
        status = graph.publisher(topics.GUIDANCE_STATUS.of("uav1"))
        status.publish(msg.GuidanceStatus(phase="ended"))
        fly(lambda: any((e.get("command"), e.get("param2")) == (176, 11) for e in heard), fix=1)


@pytest.mark.skipif(
    not os.environ.get("BOLO_ARDUPLANE"),
    reason="BOLO_ARDUPLANE does not name a build of ArduPlane's simulator",
)
def test_one_command_flies_arduplane_without_gps_on_loopback(
    fixed_1, start_bolo, wait_for, tmp_path, numbers
):
    binary, out = os.path.abspath(os.environ["BOLO_ARDUPLANE"]), tmp_path / "out"
    options = "--backend=arduplane", f"--autopilot={binary}", "--gps-off", "--unknown-wind=2"
    command = start_bolo("mission", fixed_1(), *options, "-o", out)

    def simulator():
        with suppress(psutil.Error):
            for child in command.children(recursive=True):
                if child.cmdline()[:1] == [binary] and len(child.net_connections()) >= 2:
                    return child
        return command.poll() is not None

    child, children = wait_for(simulator), command.children(recursive=True)
    wait_for((out / "plan.csv").exists)
    assert {each.laddr.ip for each in child.net_connections()} == {"127.0.0.1"}
    _, errors = command.communicate(timeout=900)
    assert command.returncode == 0, errors
    assert not any(each.is_running() for each in children)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["reported"] == ["uav1"] and "lost GPS" in errors
    target_m, usv_m = numbers(out / "truth.csv")
    own = summary["objects"]["target"]
    error_m = own["relative_position_m"] - (target_m - usv_m)
    assert error_m @ np.linalg.solve(own["relative_covariance_m2"], error_m) < 13.8  # 99.9%
    assert np.trace(own["relative_covariance_m2"]) < 25**2
    with Bag(out / "bag") as bag:
        poses = [m.pose.pose.position for *_, m in bag.messages(["/uav1/truth/odometry"])]
    assert min(np.hypot(at.x - target_m[0], at.y - target_m[1]) for at in poses) > 100
