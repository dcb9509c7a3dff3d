"""The JSBSim plane, driven over loopback MAVLink."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.autopilot.arduplane import ROLL_ONLY, Mode
from bolo_ros.autopilot.bridge import Bridge
from bolo_ros.autopilot.bridge_settings import BridgeSettings
from bolo_ros.autopilot.plane import Plane, origin_of
from bolo_ros.autopilot.port import free_udp_ports
from bolo_ros.simulation.navigation import DeadReckoning

pytest.importorskip("jsbsim")
pytest.importorskip("pymavlink")


class Rig:
    def __init__(self, scenario, **settings):
        (port,) = free_udp_ports(1)
        self.bridge = Bridge(
            BridgeSettings(address=f"udpin:127.0.0.1:{port}", timesync=False, **settings), scenario
        )
        self.mav = self.bridge.port.mav
        self.plane = Plane(scenario, scenario.uavs[0], 0, f"udpout:127.0.0.1:{port}")
        self.plane.send()
        assert self.bridge.port.wait(5)
        self.poses = self.bridge.receive(0)
        self.deliver()

    def deliver(self):
        assert self.plane.autopilot.port.wait(5)
        self.plane.receive(self.plane.time_ms * 10**6)

    def fly(self, seconds):
        """Return the true roll at the end."""
        for _ in range(round(50 * seconds)):
            self.plane.fly()
            self.plane.send()
            self.poses += self.bridge.receive(0)
        return Rotation.from_quat(self.plane.true.quaternion).as_euler("ZYX")[2]

    def target(self, roll_rad, mask=ROLL_ONLY, system=1):
        quaternion = math.cos(roll_rad / 2), math.sin(roll_rad / 2), 0, 0
        self.mav.set_attitude_target_send(0, system, 1, mask, quaternion, 0, 0, 0, 0)
        self.deliver()

    def command(self, number, *values):
        self.mav.command_long_send(1, 1, number, 0, *values, 0, 0, 0, 0, 0)
        self.deliver()
        assert self.bridge.port.wait(5)
        return next(m.result for m in self.bridge.port.receive() if m.get_type() == "COMMAND_ACK")


@pytest.fixture
def rig(scenario):
    rigs = []

    def rig(settings=None, **changes):
        rigs.append(Rig(scenario("retask", **changes), **settings or {}))
        return rigs[-1]

    yield rig
    for each in rigs:
        each.bridge.port.close()
        each.plane.autopilot.port.close()


def test_the_bridge_reads_the_start_pose_and_a_positive_roll_turns_clockwise(rig, scenario):
    flight = rig(wind={"velocity_mps": (3, -4)})
    origin_m, (first,) = origin_of(scenario("retask").uavs[0]), flight.poses
    map_R_body, yaw = Rotation.from_quat(first.quaternion), math.radians(160)
    assert first.position_m + origin_m == pytest.approx([250, -350, 100], abs=1e-3)
    assert map_R_body.as_euler("ZYX")[0] == pytest.approx(yaw, abs=1e-3)
    velocity = [25 * math.cos(yaw) + 3, 25 * math.sin(yaw) - 4, 0]
    assert map_R_body.apply(first.velocity_mps) == pytest.approx(velocity, abs=0.01)
    flight.bridge.command(0, 0.5)
    flight.deliver()
    assert flight.fly(2) == pytest.approx(0.5, abs=0.01)
    last, true = flight.poses[-1], flight.plane.true
    assert Rotation.from_quat(last.quaternion).as_euler("ZYX")[0] < yaw - 0.25
    assert last.stamp_ns == true.stamp_ns
    assert last.position_m + origin_m == pytest.approx(true.position_m, abs=1e-4)
    assert abs(last.quaternion @ true.quaternion) == pytest.approx(1, abs=1e-12)
    assert set(np.diff([pose.stamp_ns for pose in flight.poses])) == {40_000_000}


def test_a_command_lapses_after_three_seconds_into_a_circle(rig):
    flight = rig()
    flight.target(-0.3)
    assert flight.fly(3) == pytest.approx(-0.3, abs=0.01)
    assert flight.fly(0.5) > -0.1
    flight.fly(50)
    distances = [np.hypot(*pose.position_m[:2]) for pose in flight.poses[-400:]]
    assert max(distances) < 110 and np.ptp(distances) < 5


def test_commands_count_only_in_guided_and_only_for_this_system(rig):
    flight = rig()
    flight.target(-0.5, system=2)
    assert flight.command(176, 1, Mode.LOITER) == 0
    flight.target(-0.5)
    assert flight.fly(1) > 0.2
    assert "not GUIDED" in flight.bridge.obstacle
    assert flight.command(176, 1, Mode.GUIDED) == 0
    flight.target(-0.5)
    assert flight.fly(2.5) == pytest.approx(-0.5, abs=0.02)
    assert flight.command(400, 0, 0) != 0  # It does not disarm in flight.


@pytest.mark.parametrize(("mask", "holds_height"), [(ROLL_ONLY, True), (0b01000111, False)])
def test_only_the_roll_mask_leaves_the_height_to_the_autopilot(rig, mask, holds_height):
    flight = rig()
    for _ in range(8):
        flight.target(0.75, mask)
        flight.fly(1)
    assert (abs(flight.plane.true.position_m[2] - 100) < 1) == holds_height


def test_mavlink_carries_the_pose_that_navigation_believes(rig, scenario):
    navigation = {"heading_sigma_mrad": 50}
    flight, mission = rig(navigation=navigation), scenario("retask", navigation=navigation)
    flight.fly(4)
    turn = Rotation.from_euler("z", DeadReckoning(mission, mission.uavs[0], 0).truth.values[0][0])
    believed, true = flight.poses[-1], flight.plane.true
    assert turn.magnitude() > 0.005
    flown_m = true.position_m - origin_of(mission.uavs[0])
    assert believed.position_m == pytest.approx(turn.apply(flown_m), abs=1e-3)
    attitude = turn * Rotation.from_quat(true.quaternion)
    assert (attitude.inv() * Rotation.from_quat(believed.quaternion)).magnitude() < 1e-5
    assert believed.velocity_mps == pytest.approx(true.velocity_mps, abs=1e-3)
