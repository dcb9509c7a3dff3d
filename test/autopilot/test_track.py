"""Loss of GPS, position resets and reboots, scripted and as ArduPlane's simulator recorded them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

SECOND = 10**9
RELATIVE_ONLY = 303
HOME = 368_000_000, -1_220_000_000, 0


def fly(wire, start_s, end_s, error_m=lambda _: 0, boot_s=0, **status):
    """Fly north at 25 m/s, and return the time and the track's error to the north at each pose."""
    rows = []
    for ms in range(round(1000 * start_s), round(1000 * end_s), 250):
        t_s = ms / 1000
        north_m, north_mps = 25 * t_s + error_m(t_s), 25 + error_m(t_s + 1) - error_m(t_s)
        for pose in wire.pose(ms - 1000 * boot_s, (0, 0, 0), (north_m, 0, 0), (north_mps, 0, 0)):
            rows.append((t_s, pose.position_m[1] - 25 * t_s))
        if status.get("fix") != "untold":
            wire.status(**status)
    return np.reshape(rows, (-1, 2)).T


@pytest.fixture
def wire(connect):
    wire = connect()
    wire.heartbeat()
    return wire


@pytest.mark.parametrize(
    ("status", "since_s", "words"),
    [
        ({"fix": 1}, 29.75, "lost GPS"),
        ({"flags": RELATIVE_ONLY}, 20, "stopped using GPS"),
        ({"fix": "untold"}, 29.75, "tells nothing of its GPS"),
    ],
)
def test_dead_reckoning_is_dated_from_the_last_use_of_gps(wire, status, since_s, words):
    fly(wire, 15, 30)
    assert wire.bridge.track.dead_reckoning_ns is None and wire.bridge.troubles == []
    fly(wire, 30, 35, **status)
    fly(wire, 35, 36)
    assert wire.bridge.track.dead_reckoning_ns == since_s * SECOND
    assert words in wire.bridge.troubles[0]


def test_a_loss_from_before_the_bridge_started_is_dated_by_the_receiver(wire):
    fly(wire, 90, 91, fix=1, flags=RELATIVE_ONLY)
    wire.mav.gps_raw_int_send(42_000_000, 1, 0, 0, 0, 0, 0, 0, 0, 0)
    wire.deliver()
    assert wire.bridge.track.dead_reckoning_ns == 42 * SECOND


def test_the_wait_for_a_first_fix_on_the_ground_is_no_loss(connect):
    wire = connect()
    wire.heartbeat(armed=False, flying=False)
    wire.status(fix=1, flags=0)
    fly(wire, 1, 2, fix=1, flags=RELATIVE_ONLY)
    _, error_m = fly(wire, 2, 3, lambda _: 40)
    wire.heartbeat()
    fly(wire, 3, 9, lambda _: 40)
    assert error_m[1:] == pytest.approx(40) and wire.bridge.troubles == []


def test_an_estimator_with_no_position_gives_no_pose(wire):
    wire.status(fix=1, flags=167)  # Constant-position mode.
    assert wire.pose(1000) == []
    assert "estimator has no position" in wire.bridge.troubles[0]


def test_a_reset_is_taken_out_until_the_next_mission(wire):
    fly(wire, 1, 5)
    _, error_m = fly(wire, 5, 10, lambda _: 30)
    assert error_m == pytest.approx(0, abs=1e-3) and wire.bridge.track.resets == 1
    assert "reset its position by 30 m" in wire.bridge.troubles[0]
    wire.bridge.track.begin_mission(12 * SECOND)
    assert fly(wire, 10, 12, lambda _: 30)[1] == pytest.approx(30)
    assert wire.bridge.track.dead_reckoning_ns == 12 * SECOND


def test_the_error_keeps_its_rate_when_gps_comes_back(wire):
    fly(wire, 1, 10.25)
    fly(wire, 10.25, 40, lambda t_s: 2 * (t_s - 10), fix=1)
    t_s, error_m = fly(wire, 40, 60)
    assert error_m == pytest.approx(2 * (t_s - 10), abs=0.5)


def test_a_reboot_in_flight_withholds_poses_until_the_new_origin_is_known(wire):
    wire.mav.gps_global_origin_send(*HOME)
    fly(wire, 50, 55)
    wire.bridge.beat(0)
    wire.heard()
    # 0.01 degrees of a great circle, on a sphere of 6378.1 km.
    moved = {"error_m": lambda _: -1113.188, "boot_s": 60}
    assert fly(wire, 61, 62, **moved).size == 0 and "rebooted" in wire.bridge.troubles[0]
    wire.bridge.beat(0)
    assert (512, 49) in [(m.command, m.param1) for m in wire.commands()]
    wire.mav.gps_global_origin_send(HOME[0] + 100_000, *HOME[1:])
    t_s, error_m = fly(wire, 62, 64, **moved)
    assert len(t_s) == 8 and error_m == pytest.approx(0, abs=0.01)
    assert "origin moved by 1113 m" in wire.bridge.troubles[0]


def test_a_reboot_with_no_origin_to_compare_is_not_trusted(wire):
    fly(wire, 50, 52)
    fly(wire, 61, 62, boot_s=60)
    assert "may have moved" in wire.bridge.troubles[0]
    assert wire.bridge.track.dead_reckoning_ns is not None


def recorded(shared, name):
    return np.genfromtxt(shared / "arduplane" / name, delimiter=",", names=True)


def test_the_recorded_flight_gives_the_simulators_truth(shared, connect):
    from pymavlink.mavutil import mavlogfile

    wire, poses = connect(), []
    log = mavlogfile(str(shared / "arduplane" / "arduplane_fixed_1.tlog"))
    while message := log.recv_msg():
        if message.get_srcComponent() == 1 and message.get_type() != "COMMAND_ACK":
            wire.write(message.get_msgbuf())
            poses += wire.deliver()
    log.close()
    truth = recorded(shared, "fixed_1_truth_vs_estimate.csv")
    by_ms = {pose.stamp_ns // 10**6: pose for pose in poses}
    poses = [by_ms[round(1000 * t_s)] for t_s in truth["boot_s"]]
    true_m = np.c_[truth["true_east_m"], truth["true_north_m"], -truth["true_down_m"]]
    assert np.linalg.norm([pose.position_m for pose in poses] - true_m, axis=1).max() < 1.5
    angles = np.pi / 2 - truth["true_yaw_rad"], -truth["true_pitch_rad"], truth["true_roll_rad"]
    believed = Rotation.from_quat([pose.quaternion for pose in poses])
    assert (
        believed * Rotation.from_euler("ZYX", np.transpose(angles)).inv()
    ).magnitude().max() < 0.02
    assert wire.bridge.track.dead_reckoning_ns is None and wire.bridge.obstacle is None


def test_the_recorded_loss_and_return_of_gps_leave_an_error_that_grows_evenly(shared, wire):
    rows, errors_m = recorded(shared, "turns_gps_off_wind_change.csv"), []
    # The file has no velocities, so they are the median of the nearest few differences.
    at_m = np.c_[rows["north_m"], rows["east_m"], rows["down_m"]]
    steps_mps = np.diff(at_m, axis=0) / np.diff(rows["boot_s"])[:, None]
    for index, row in enumerate(rows):
        velocity_mps = np.median(steps_mps[max(index - 2, 0) : index + 3], axis=0)
        (pose,) = wire.pose(round(1000 * row["boot_s"]), (0, 0, 0), at_m[index], velocity_mps)
        errors_m.append(pose.position_m[:2] - (row["true_east_m"], row["true_north_m"]))
        if index % 12 == 0:
            wire.status(int(row["gps_fix"]), int(row["ekf_flags"]))
    track = wire.bridge.track
    assert track.dead_reckoning_ns / SECOND == pytest.approx(116, abs=0.6) and track.resets >= 1
    reckoned_s = np.maximum(rows["boot_s"] - track.dead_reckoning_ns / SECOND, 0)[:, None]
    rate_mps, *_ = np.linalg.lstsq(reckoned_s, errors_m, rcond=None)
    assert np.linalg.norm(rate_mps) == pytest.approx(2, abs=0.3)
    assert np.linalg.norm(errors_m - reckoned_s @ rate_mps, axis=1).max() < 5
