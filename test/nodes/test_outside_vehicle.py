"""A UAV's nodes running free, on a vehicle and a clock that are not theirs."""

import json
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock

from bolo_ros.bringup.arguments import UavArguments, UsvArguments
from bolo_ros.bringup.deployment import on_own_odometry
from bolo_ros.guidance.follower import Command
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.logs.replay import choose_settings, open_recording, replay
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose import pose_of
from bolo_ros.model.pose_errors import KINDS
from bolo_ros.nodes.messages import odometry_message, set_pose, time_message
from bolo_ros.simulation.sea import Sea
from bolo_ros.simulation.vehicle import Vehicle

EPOCH_NS = 1_800_000_000 * 10**9
ORIGIN_M = (120, -40, 3)


def test_an_outside_simulator_and_detector_fly_a_mission_over_a_direct_link(
    short, graph, tmp_path, numbers
):
    """It has its own origin, publishes best effort, and gives no pose until it hears /mission."""
    # This vehicle's poses are exact, which a backend for real ones has to be told.
    exact = {kind.keys[0].name: 0 for kind in KINDS} | {"offset_sigma_m": 0}
    fleet, out = short(uavs=[short().scenario.uavs[0].model_dump()], filter=exact), tmp_path / "out"
    common = {"scenario": fleet.file, "use_sim_time": "true"}
    uav = UavArguments.parse(
        common | {"backend": "odometry", "origin_m": "[120, -40, 3]", "bearings": "detector"}
    )
    usv = UsvArguments.parse(common | {"output": out, "start_delay_s": "0", "start": "ready"})
    with ExitStack() as cleanup:
        processes = [*uav.prepare(cleanup).processes, *usv.prepare(cleanup).processes]
        nodes = {n.executable: graph.start(n) for process in processes for n in process.nodes}
        assert not {"link", "camera"} & set(nodes)
        detector = replace(fleet, lockstep=False, seed=5).simulated("camera", "uav1")
        graph.start(on_own_odometry(detector))
        clock = graph.publisher(topics.CLOCK)
        mavros = graph.publisher(
            topics.LOCAL_ODOMETRY._replace(name="/uav1/mavros/local_position/odom")
        )
        commands = graph.listen(topics.COMMAND.of("uav1"))
        clock.publish(Clock(clock=time_message(0.0, EPOCH_NS)))
        graph.until(lambda: "no odometry" in nodes["planner"].diagnose()[0])  # As a real vehicle.
        missions = graph.listen(topics.MISSION)
        graph.until(lambda: missions and "survey_ended" in nodes["guidance"].diagnose()[1])
        vehicle, odometry = (
            Vehicle(fleet.scenario, fleet.scenario.uavs[0], 0),
            odometry_message("x"),
        )
        nearest_m, target_m = np.inf, Sea(fleet.scenario, 5).positions_m(0.0)[0]

        def ended():
            return nodes["guidance"].diagnose()[1].get("end_reason")

        while not ended():
            pose = pose_of(vehicle.true)
            nearest_m = min(nearest_m, np.hypot(*(pose.position_m[:2] - target_m)))
            odometry.header.stamp = stamp = time_message(vehicle.true.t_s, EPOCH_NS)
            set_pose(odometry.pose.pose, pose.position_m - ORIGIN_M, pose.quaternion)
            clock.publish(Clock(clock=stamp))
            commands.clear()
            mavros.publish(odometry)
            graph.until(lambda: commands or ended())
            for command in commands:
                assert stamp_ns(command.header.stamp) == stamp_ns(stamp)
                vehicle.step(Command(command.roll_rad, command.pan_rad, command.tilt_rad))
        assert ended() == "acknowledged" and graph.finish() == 0
    live = numbers(out / "estimates.csv")
    assert np.hypot(*(live[0, :2] - target_m)) < 2 and nearest_m > 50
    summary = json.loads((out / "summary.json").read_text())
    assert summary["warnings"] == []
    assert summary["uavs"]["uav1"]["least_clearance_m"] == pytest.approx(nearest_m - 50, abs=5)
    with open_recording(out / "bag") as recording:
        again = replay(recording, choose_settings(recording)).estimate
    np.testing.assert_allclose(again.means_m, live[:, :2], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({}, "namespace: must be a UAV"),
        ({"namespace": "uav1", "backend": "px5"}, "backend"),
        ({"namespace": "uav1", "origin_m": "1, 2"}, "origin_m"),
        ({"scenario": ""}, "scenario"),
    ],
)
def test_a_bad_launch_argument_is_named(short, arguments, named):
    with ExitStack() as cleanup, pytest.raises(InputError, match=named):
        UavArguments.parse({"scenario": short().file} | arguments).prepare(cleanup)


def test_discovery_stays_on_localhost_unless_the_user_opts_out(short):
    with ExitStack() as cleanup:
        run = UavArguments(scenario=short().file, namespace="uav1")
        assert run.prepare(cleanup).environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert run.model_copy(update={"network": True}).prepare(cleanup).environment == {}
