"""The bridge on the wire, against a scripted autopilot that uses ArduPilot's own dialect."""

import math
import select
import socket
import sys
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.autopilot.bridge import Bridge
from bolo_ros.autopilot.bridge_settings import BridgeSettings
from bolo_ros.autopilot.port import parse_address
from bolo_ros.model.errors import InputError

mavlink = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega")
MANUAL, RTL, GUIDED = 0, 11, 15
SECOND, ARM = 10**9, (400, 1, 0)


def test_the_default_address_is_loopback():
    assert parse_address(BridgeSettings().address) == ("udpin", ("127.0.0.1", 14550))


def test_ned_and_frd_become_enu_and_flu(connect):
    angles, velocity = (0.5, 0.2, 2.0), (-10, 22, -1)
    (pose,) = connect().pose(1234, angles, (10, 20, -100), velocity)
    enu_R_ned, frd_R_flu = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), np.diag([1, -1, -1])
    ned_R_frd = Rotation.from_euler("xyz", angles).as_matrix()
    map_R_body = Rotation.from_quat(pose.quaternion).as_matrix()
    assert pose.stamp_ns == 1_234_000_000
    assert pose.position_m == pytest.approx([20, 10, 100])
    assert map_R_body == pytest.approx(enu_R_ned @ ned_R_frd @ frd_R_flu, abs=1e-6)
    assert map_R_body @ pose.velocity_mps == pytest.approx([22, -10, 1])
    assert pose.rates_radps == pytest.approx([0.1, -0.2, -0.3])
    assert map_R_body[2, 0] > 0 and map_R_body[2, 1] > 0  # The nose and the left wing are up.


def test_the_position_is_carried_to_the_attitudes_time_unless_stale(connect):
    wire = connect()
    wire.pose(1000, velocity=(25, 0, 0))
    for ms in 1040, 1020, 1600:
        wire.attitude(ms)
    (pose,) = wire.deliver()
    assert (pose.stamp_ns, *pose.position_m) == pytest.approx((1.04e9, 0, 1, 0))
    assert wire.pose(1700, angles=(math.nan, 0, 0)) == []
    dropped = {key.partition(": ")[2] for key in wire.bridge.counts} - {""}
    assert dropped == {"out of order", "without a position", "not finite"}


def test_poses_are_stamped_when_measured_and_not_when_received(connect):
    wire, boot_ns = connect(timesync=True), 1_800_000_000 * SECOND
    wire.heartbeat(now_ns=boot_ns + 50 * SECOND)
    assert wire.pose(50_000) == []
    wire.heard()
    for second, out_ms, back_ms in (51, 3, 80), (52, 4, 4), (53, 60, 2):
        wire.bridge.beat(boot_ns + second * SECOND)
        *_, request = (m for m in wire.heard() if m.get_type() == "TIMESYNC")
        wire.mav.timesync_send(second * SECOND + out_ms * 10**6, request.ts1)
        wire.mav.timesync_send(7, request.ts1 + (out_ms + back_ms - 1) * 10**6)  # Another's reply.
        wire.deliver(request.ts1 + (out_ms + back_ms) * 10**6)
    (pose,) = wire.pose(54_000, now_ns=boot_ns + 55 * SECOND)
    assert pose.stamp_ns == boot_ns + 54 * SECOND
    assert wire.pose(100) == []  # After a reboot the old offset is wrong.


@pytest.mark.parametrize("wraps", [0, 1])
def test_the_boot_clock_wraps_after_49_days_and_that_is_no_reboot(connect, wraps):
    wire, boot_ns = connect(timesync=True), 1_800_000_000 * SECOND
    first_ms = (1 + wraps) * 2**32 - 60
    wire.heartbeat(now_ns=boot_ns + first_ms * 10**6)
    (request,) = (m for m in wire.heard() if m.get_type() == "TIMESYNC")
    wire.mav.timesync_send(first_ms * 10**6, request.ts1)
    wire.deliver(request.ts1)
    for ms in range(first_ms, first_ms + 160, 40):
        (pose,) = wire.pose(ms % 2**32, now_ns=boot_ns + (ms + 5) * 10**6)
        assert pose.stamp_ns == boot_ns + ms * 10**6
    assert not wire.bridge.counts["reboots"]


def test_a_roll_command_forces_roll_alone_in_arduplane(connect):
    wire = connect()
    wire.heartbeat()
    wire.heard()
    wire.bridge.command(SECOND, 0.4)
    (target,) = wire.heard()
    taken = target.type_mask ^ 0xFF  # As handle_set_attitude_target reads it.
    assert taken & 0b10000001
    assert not taken & 0b10000010 and not taken & 0b10000100 and not taken & 0b01000000
    assert (target.target_system, target.time_boot_ms) == (1, 1000)
    quaternion = Rotation.from_quat([*target.q[1:], target.q[0]])
    assert quaternion.as_rotvec() == pytest.approx([0.4, 0, 0])


@pytest.mark.parametrize(
    ("heartbeat", "cause"),
    [
        ({"mode": RTL}, "not GUIDED"),
        ({"armed": False}, "not armed"),
        ({"kind": mavlink.MAV_TYPE_QUADROTOR}, "not ArduPlane"),
        ({"autopilot": mavlink.MAV_AUTOPILOT_PX4}, "not ArduPlane"),
    ],
)
def test_commands_go_only_to_an_armed_arduplane_in_guided(connect, heartbeat, cause):
    wire = connect()
    wire.heartbeat(**heartbeat)
    wire.bridge.command(0, 0.4)
    assert "SET_ATTITUDE_TARGET" not in {m.get_type() for m in wire.heard()}
    assert cause in wire.bridge.obstacle


def test_unasked_it_neither_arms_nor_changes_mode_nor_repeats_a_command(connect):
    wire = connect(timesync=True)
    for second, (mode, armed) in enumerate([(MANUAL, False), (RTL, True), (GUIDED, True)] * 3):
        wire.heartbeat(mode, armed)
        wire.bridge.command(0, 0.1)
        wire.bridge.command(0, math.nan)
        wire.bridge.beat(second * SECOND)
    heard = wire.heard()
    kinds = [m.get_type() for m in heard]
    assert set(kinds) == {"HEARTBEAT", "TIMESYNC", "COMMAND_LONG", "SET_ATTITUDE_TARGET"}
    assert kinds.count("SET_ATTITUDE_TARGET") == 1
    asked = {(m.command, m.param1, m.param2) for m in heard if m.get_type() == "COMMAND_LONG"}
    assert {command for command, *_ in asked} == {511, 512}
    assert asked > {(511, 31, 4e4), (511, 32, 4e4), (511, 24, 5e5), (511, 193, 5e5), (512, 49, 0)}
    assert {(m.get_srcSystem(), m.get_srcComponent()) for m in heard} == {(1, 191)}


@pytest.mark.parametrize(
    ("setting", "expected"), [("set_guided", (176, 1, GUIDED)), ("arm", (400, 1, 0))]
)
def test_asked_it_does_so_once_and_never_overrules_a_takeover(connect, setting, expected):
    wire = connect(**{setting: True})
    wire.heartbeat(MANUAL, armed=False)
    wire.bridge.beat(0)
    assert wire.requests() == [expected] * 2
    wire.heartbeat(GUIDED, armed=True)
    wire.heartbeat(RTL, armed=False)
    wire.bridge.beat(0)
    assert wire.requests() == []


def test_arming_is_tried_until_the_checks_pass_and_their_reason_is_shown(connect):
    wire = connect(arm=True)
    reason = "PreArm: GPS 1: was not healthy, and this takes more than one chunk"
    for _ in range(20):
        wire.heartbeat(armed=False, flying=False)
        assert wire.requests() == [ARM]
        wire.mav.statustext_send(2, reason[:50].encode(), 7, 0)
        wire.mav.statustext_send(2, reason[50:].encode(), 7, 1)
        wire.mav.statustext_send(6, b"EKF3 IMU0 origin set")
        wire.mav.command_ack_send(400, mavlink.MAV_RESULT_FAILED)
        wire.deliver()
        wire.bridge.beat(0)
    assert wire.bridge.obstacle.endswith("trying to arm it: " + reason.removeprefix("PreArm: "))
    wire.heard()
    wire.mav.command_ack_send(400, mavlink.MAV_RESULT_ACCEPTED)
    wire.heartbeat(armed=False)  # The pilot has disarmed it at once.
    wire.bridge.beat(0)
    assert wire.requests() == []


def test_arming_is_given_up_after_its_time_or_when_a_pilot_leaves_guided(connect):
    late, taken = connect(arm=True, arm_timeout_s=3), connect(arm=True)
    for second in range(6):
        late.heartbeat(armed=False)
        taken.heartbeat(MANUAL if second else GUIDED, armed=False)
        late.bridge.beat(0)
        taken.bridge.beat(0)
    assert late.requests() == [ARM] * 3 and "gave up arming after 3 s" in late.bridge.obstacle
    assert taken.requests() == [ARM] * 2 and "taken out of GUIDED" in taken.bridge.obstacle


def test_guided_is_asked_for_after_boot_and_a_refusal_is_final(connect):
    wire = connect(set_guided=True)
    wire.heartbeat(16)  # INITIALISING
    wire.heartbeat(MANUAL)
    assert wire.requests() == []
    wire.mav.command_ack_send(176, mavlink.MAV_RESULT_FAILED, 0, 0, 255, 190)  # Another's.
    wire.deliver()
    wire.bridge.beat(0)
    wire.mav.command_ack_send(176, mavlink.MAV_RESULT_FAILED)
    wire.deliver()
    wire.bridge.beat(0)
    assert wire.requests() == [(176, 1, GUIDED)]
    assert "the request for GUIDED was refused" in wire.bridge.troubles


def test_armed_in_guided_on_the_ground_is_not_ok(connect):
    wire = connect()
    wire.heartbeat(flying=False)
    assert "on the ground" in wire.bridge.troubles[0]
    wire.heartbeat()
    assert wire.bridge.troubles == []


@pytest.mark.parametrize(
    ("end_mode", "modes", "expected"),
    [
        ("none", [], []),
        ("loiter", [], [(176, 1, 12)]),
        ("rtl", [], [(176, 1, RTL)]),
        ("rtl", [MANUAL], []),
        ("rtl", [MANUAL, GUIDED], []),
    ],
)
def test_the_end_asks_for_a_mode_only_if_told_to_and_still_in_command(
    connect, end_mode, modes, expected
):
    wire = connect(end_mode=end_mode)
    wire.heartbeat()
    wire.bridge.end()  # The latched end of an earlier mission.
    wire.bridge.command(0, 0.1)
    for mode in modes:
        wire.heartbeat(mode)
    wire.bridge.end()
    assert wire.requests() == expected
    for mode in MANUAL, GUIDED:
        wire.heartbeat(mode)
        wire.bridge.end()
        wire.bridge.beat(0)
    assert wire.requests() == []


def test_the_trimmed_pitch_of_attitude_is_a_last_resort_and_is_called_so(connect):
    wire, trim = connect(), math.radians(3)

    def pitches(ms, quaternion):
        wire.mav.local_position_ned_send(ms, 0, 0, 0, 0, 0, 0)
        wire.mav.attitude_send(ms, 0, 0.1 - trim, 0, 0, 0, 0)
        if quaternion:
            wire.attitude(ms, (0, 0.1, 0))
        poses = wire.deliver(ms * 10**6)
        return [-Rotation.from_quat(each.quaternion).as_euler("ZYX")[1] for each in poses]

    wire.heartbeat()
    wire.mav.command_ack_send(511, mavlink.MAV_RESULT_ACCEPTED)
    assert pitches(40, quaternion=False) == []
    assert pitches(1500, quaternion=False) == pytest.approx([0.1 - trim])
    assert "PTCH_TRIM_DEG" in wire.bridge.troubles[0]
    pitches(1540, quaternion=True)
    assert pitches(1580, quaternion=True) == pytest.approx([0.1])
    assert wire.bridge.troubles == []


def test_rates_are_asked_for_again_only_when_they_fall(connect):
    wire = connect()
    wire.heartbeat()
    wire.heard()
    for count, streams in (25, set()), (4, {31, 32}):
        for _ in range(count):
            wire.pose(0)
            wire.target(0, 0)
            wire.mav.nav_controller_output_send(*[0] * 8)
        wire.status()
        wire.bridge.beat(0)
        asked = {m.param1 for m in wire.commands() if m.command == 511}
        assert asked - {124, 147, 162} == streams and bool(asked) == bool(streams)


def test_other_vehicles_and_noise_are_ignored_and_silence_is_noticed(connect):
    wire = connect(system_id=2)
    wire.write(b"\xfd\x09not mavlink at all" * 3)
    wire.heartbeat()
    assert wire.pose(0) == []
    assert "no heartbeat from system 2" in wire.bridge.obstacle
    assert "heard only [1]" in wire.bridge.obstacle
    wire.mav.srcSystem = 2
    wire.heartbeat()
    assert wire.bridge.obstacle is None
    for _ in range(4):
        wire.bridge.beat(0)
    assert "no heartbeat" in wire.bridge.obstacle


def test_tcp_connects_to_a_late_server_and_again_after_a_break(monkeypatch, scenario):
    monkeypatch.setattr("bolo_ros.autopilot.port._RECONNECT_S", 0.01)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        address = f"tcp:127.0.0.1:{server.getsockname()[1]}"
        bridge = Bridge(BridgeSettings(address=address, timesync=False), scenario("fixed_1"))
        bridge.beat(0)
        server.listen()

        def poses_until(condition):
            poses, deadline = [], time.monotonic() + 5
            while not condition(poses):
                assert time.monotonic() < deadline
                poses += bridge.receive(0) if bridge.port.wait(0.01) else []
            return poses

        for ms in 100, 200:
            poses_until(lambda _: select.select([server], [], [], 0)[0])
            with server.accept()[0] as peer, peer.makefile("wb", buffering=0) as stream:
                mav = mavlink.MAVLink(stream, 1, 1)
                mav.local_position_ned_send(ms, 0, 0, 0, 0, 0, 0)
                mav.attitude_send(ms, 0, 0, 0, 0, 0, 0)
                assert poses_until(len)[0].stamp_ns == ms * 10**6
        bridge.port.close()


@pytest.mark.parametrize("address", ["", "14550", "udpin:127.0.0.1:99999", "udp:127.0.0.1:5"])
def test_a_bad_address_is_explained(address):
    with pytest.raises(InputError, match="is not udpin:HOST:PORT"):
        parse_address(address)


def test_a_port_that_is_taken_is_refused(connect, scenario):
    port = connect().socket.getpeername()[1]
    with pytest.raises(InputError, match="cannot listen"):
        Bridge(BridgeSettings(address=f"udpin:127.0.0.1:{port}"), scenario("fixed_1"))


def test_a_missing_extra_is_explained(monkeypatch, scenario):
    monkeypatch.setitem(sys.modules, "pymavlink.dialects.v20.ardupilotmega", None)
    with pytest.raises(InputError, match="pip install pymavlink"):
        Bridge(BridgeSettings(), scenario("fixed_1"))
