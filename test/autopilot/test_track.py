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
        ({"innovation": 3}, 30, "glitch"),
        ({"flags": 831 + 2**15}, 30, "glitch"),
        ({"fix": "untold"}, 29.75, "tells nothing of its GPS"),
    ],
)
def test_dead_reckoning_is_dated_from_the_last_use_of_gps(wire, status, since_s, words):
    fly(wire, 15, 30)
    assert wire.bridge.troubles == []
    fly(wire, 30, 35, **status)
    assert wire.bridge.track.changes == [(since_s * SECOND, False)]
    assert words in wire.bridge.troubles[0]
    fly(wire, 35, 46)
    assert wire.bridge.track.on_gps and wire.bridge.troubles == []


def test_matching_the_clocks_better_is_no_jump(connect):
    wire = connect(timesync=True)
    wire.heartbeat()
    for second, back_ms in (1, 900), (2, 2):
        wire.bridge.beat(second * SECOND)
        wire.mav.timesync_send(second * SECOND, second * SECOND)
        wire.deliver(second * SECOND + back_ms * 10**6)
        assert fly(wire, second, second + 1).size
    assert wire.bridge.track.changes == []


def test_a_second_receivers_fix_will_do(wire):
    wire.mav.gps2_raw_send(0, 3, *[0] * 10)
    fly(wire, 1, 3, fix=1)
    assert wire.bridge.track.changes == []


def test_a_loss_from_before_the_bridge_started_is_dated_by_the_receiver(wire):
    fly(wire, 90, 91, fix=1, flags=RELATIVE_ONLY)
    wire.mav.gps_raw_int_send(42_000_000, 1, 0, 0, 0, 0, 0, 0, 0, 0)
    wire.deliver()
    assert wire.bridge.track.changes[-1] == (42 * SECOND, False)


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
    assert "estimator has no position" in wire.bridge.troubles[-1]


def test_a_glitch_and_its_end_leave_no_error_and_gps_is_used_again(wire):
    # As ArduPlane does: it rejects the fixes, gives in to them, and then does both again.
    legs = (1, 10, 0, 0), (10, 20, 0, 4), (20, 25, 33, 0), (25, 35, 33, 4), (35, 60, 0, 0)
    for start_s, end_s, off_m, innovation in legs:
        _, error_m = fly(wire, start_s, end_s, lambda _, m=off_m: m, innovation=innovation)
        assert error_m == pytest.approx(0, abs=1e-3)
    assert wire.bridge.track.changes == [(10 * SECOND, False), (45.25 * SECOND, True)]


def test_gps_that_is_further_off_than_dead_reckoning_could_be_is_not_believed(wire):
    fly(wire, 1, 5)
    t_s, error_m = fly(wire, 5, 40, lambda _: 135)
    assert error_m == pytest.approx(135 * (t_s > 4.75 + 135 / 4.5), abs=1e-3)


def test_each_outage_ends_with_a_jump_back_to_gps(wire):
    for start_s in 10, 40:
        fly(wire, start_s - 5, start_s)
        t_s, error_m = fly(wire, start_s, start_s + 15, lambda t, s=start_s: 3 * (t - s), fix=1)
        assert error_m == pytest.approx(3 * (t_s - start_s), abs=1e-3)
        t_s, error_m = fly(wire, start_s + 15, start_s + 25)
        lost, back = wire.bridge.track.changes[-2:]
        assert lost == ((start_s - 0.25) * SECOND, False)
        assert back == ((start_s + 15.25) * SECOND, True)
        assert error_m == pytest.approx(45 * (t_s < start_s + 15.25), abs=0.5)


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
    fly(wire, 62, 75, boot_s=60)
    assert not wire.bridge.track.on_gps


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
    assert wire.bridge.track.changes == [] and wire.bridge.obstacle is None


def test_the_recorded_error_grows_evenly_without_gps_and_ends_with_its_return(shared, wire):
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
    lost_s, back_s = (change.stamp_ns / SECOND for change in wire.bridge.track.changes[:2])
    fixed_s = rows["boot_s"][rows["gps_fix"] < 3][-1]
    assert lost_s == pytest.approx(116, abs=0.6) and 0 < back_s - fixed_s < 3
    reckoned_s = (np.maximum(rows["boot_s"] - lost_s, 0) * (rows["boot_s"] < back_s - 1e-6))[
        :, None
    ]
    rate_mps, *_ = np.linalg.lstsq(reckoned_s, errors_m, rcond=None)
    assert np.linalg.norm(rate_mps) == pytest.approx(2, abs=0.3)
    assert np.linalg.norm(errors_m - reckoned_s @ rate_mps, axis=1).max() < 5
