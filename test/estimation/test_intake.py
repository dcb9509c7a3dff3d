import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.association.labels import Labels
from bolo_ros.estimation.intake.corrections import Corrections, RawBearings
from bolo_ros.estimation.intake.intake import Intake
from bolo_ros.estimation.intake.pairing import Pairing
from bolo_ros.scenario.filter_settings import FilterSettings

TARGET_M = np.array([470.0, 40.0, 0.0])
SAMPLES_S, FRAMES_S = np.arange(0, 6.5, 0.5), np.arange(0.3, 6, 0.7)


def body(t_s):
    """A motion that interpolation follows exactly: steady, and turning about one axis."""
    attitude = Rotation.from_rotvec(np.array([0.05, -0.02, 0.12]) * t_s)
    return np.array([200 + 25 * t_s, -60 + 4 * t_s, 100.0]), attitude


def gimbal(t_s):
    return 0.3 - 0.1 * t_s, 0.2 + 0.05 * t_s


def pose(t_s):
    position_m, attitude = body(t_s)
    sign = (-1) ** round(2 * t_s)
    return "add_pose", t_s, position_m.tolist(), (sign * attitude.as_quat()).tolist()


def frame(t_s):
    position_m, attitude = body(t_s)
    camera = attitude * Rotation.from_euler("ZY", gimbal(t_s))
    x, y, z = camera.inv().apply(TARGET_M - position_m).tolist()
    return "add_frame", t_s, ["target"], [np.arctan2(y, x)], [np.arctan2(z, np.hypot(x, y))]


POSES = [pose(t_s) for t_s in SAMPLES_S.tolist()]
ANGLES = [("add_gimbal", t_s, *gimbal(t_s)) for t_s in SAMPLES_S.tolist()]
FRAMES = [frame(t_s) for t_s in FRAMES_S.tolist()]


def feed(intake, *calls):
    return [t_s for name, *arguments in calls for t_s in getattr(intake, name)(*arguments)]


@pytest.fixture(scope="module")
def new_intake(scenario):
    mission = scenario("gimbal", filter={"max_delay_s": 7.0})
    return lambda: Intake.for_uav(mission, "uav1")


@given(order=st.permutations([0] * len(POSES) + [1] * len(ANGLES) + [2] * len(FRAMES)))
def test_each_bearing_gets_the_pose_at_its_stamp_however_topics_interleave(new_intake, order):
    streams, intake = [iter(POSES), iter(ANGLES), iter(FRAMES)], new_intake()
    assert feed(intake, *(next(streams[which]) for which in order)) == FRAMES_S.tolist()
    assert intake.counts == {"accepted": len(FRAMES)}
    np.testing.assert_allclose(intake.filter.estimate().means_m[0], TARGET_M[:2], atol=0.01)


def test_a_frame_waits_for_its_pose_and_a_fixed_camera_needs_no_gimbal(scenario):
    intake = Intake.for_uav(scenario("fixed_1"), "uav1")
    ahead = "add_frame", 1.0, ["usv"], [0.0], [0.0]
    level = [("add_pose", t_s, [-95.0, 3.0, 100.0], [0, 0, 0, 2.0]) for t_s in (0.5, 1.0)]
    assert (feed(intake, ahead, level[0]), intake.waiting) == ([], 1)
    assert (feed(intake, level[1]), intake.waiting) == ([1.0], 0)
    np.testing.assert_allclose(intake.filter.estimate().means_m[1], [5, 3], atol=0.05)


def test_bad_bearings_and_poses_are_counted_by_reason(new_intake):
    intake = new_intake()
    feed(intake, *POSES[1:], *ANGLES, FRAMES[2], FRAMES[2], FRAMES[0])
    feed(intake, ("add_frame", 0.0, ["target", "usv"], [0, 0], [0, 0]))
    feed(intake, ("add_frame", 2.0, ["whale", "usv"], [0, np.nan], [0, 0]))
    feed(intake, ("add_pose", 7.0, [np.nan, 0, 0], [0, 0, 0, 1]), ("add_pose", 7, [0] * 3, [0] * 4))
    feed(intake, pose(5.9))
    for t_s in (11.0, 11.5, 12.0):
        feed(intake, pose(t_s), ("add_gimbal", t_s, 0, 0))
    feed(intake, frame(9.0), FRAMES[3])
    assert intake.counts == {
        "accepted": 1,
        "repeated": 1,
        "no_pose": 2,
        "zero_stamp": 2,
        "unassociated": 1,
        "not_finite": 1,
        "bad_pose": 3,
        "late": 1,
    }


def flight(until_s=12.0, stamp=lambda t_s: t_s):
    """Return the messages, in order, of poses at 10 Hz and frames at 2 Hz, under these stamps."""
    return [(name, stamp(t_s), *values) for name, t_s, *values in messages(until_s)]


@cache
def messages(until_s):
    calls = []
    for step in range(round(10 * until_s) + 1):
        t_s = step / 10
        calls += [frame(t_s - 0.05)] * (step % 5 == 2) + [
            pose(t_s),
            ("add_gimbal", t_s, *gimbal(t_s)),
        ]
    return calls


def paired(calls):
    """Return the bearings that these messages give, and the pairing."""
    batches, plain = [], Corrections()
    pairing = Pairing(Labels(["target"]), FilterSettings(), None, plain, batches.append)
    feed(pairing, *calls)
    pairing.finish()
    return plain.apply(RawBearings.joined(batches)), pairing


CLEAN = paired(flight())[0]


def assert_true_to_the_flight(bearings, lost=0, lag_s=1e-6):
    """Check that all but a few bearings are there once, each with its own pose and time."""
    rows = np.searchsorted(CLEAN.camera_m[:, 0], bearings.camera_m[:, 0] - 1e-3)
    assert len(set(rows)) == len(rows) >= len(CLEAN.t_s) - lost
    np.testing.assert_allclose(bearings.azimuth_rad, CLEAN.azimuth_rad[rows])
    np.testing.assert_allclose(bearings.map_R_camera, CLEAN.map_R_camera[rows], atol=1e-5)
    np.testing.assert_allclose(bearings.t_s, CLEAN.t_s[rows], atol=lag_s)


@pytest.mark.parametrize("topic", ["add_pose", "add_gimbal"])
@pytest.mark.parametrize("error_s", [1.5, 30, 3600, 1.8e9, -1.5, -2.6, -3600])
@pytest.mark.parametrize(("first", "count"), [(0, 1), (1, 2), (63, 1), (60, 2), (60, 4), (120, 1)])
def test_stray_stamps_lose_nothing_else(topic, error_s, first, count):
    stray = [step / 10 for step in range(first, first + count)]
    calls = [
        (name, t_s + error_s * (name == topic and t_s in stray), *values)
        for name, t_s, *values in flight()
    ]
    bearings, pairing = paired(calls)
    assert_true_to_the_flight(bearings, lost=int(first < 2 or count > 2))
    assert not pairing.counts["clock_resets"] or count > 2


@pytest.mark.parametrize("count", [2, 8, 25])
def test_old_poses_that_are_sent_again_change_nothing(count):
    calls = flight()
    at = calls.index(pose(8.0))
    calls[at:at] = [pose(4 + step / 10) for step in range(count)]
    assert_true_to_the_flight(paired(calls)[0])


@pytest.mark.parametrize("step_s", [-1.8e9, -100, -3, 3600, 1.8e9])
def test_time_runs_on_when_the_clock_is_set(step_s):
    bearings, pairing = paired(flight(stamp=lambda t_s: t_s + step_s * (t_s > 6.01)))
    assert_true_to_the_flight(bearings, lost=1, lag_s=1e-3)
    assert pairing.counts["clock_resets"] == 1
    assert pairing.filter_time(12 + step_s) == pytest.approx(12, abs=1e-3)
    assert f"by {abs(step_s + 0.1):,.1f} s at 6.0 s" in pairing.take_notices()[0]
    assert pairing.take_notices() == []


@given(
    st.lists(
        st.tuples(
            st.integers(0, 110), st.integers(1, 60), st.sampled_from([-1e9, -7, -1.2, 0.6, 4, 1e5])
        ),
        max_size=4,
    )
)
def test_every_bearing_is_counted_once_whatever_the_stamps(faults):
    calls = flight()
    for first, length, error_s in faults:
        for index in range(2 * first, min(2 * first + length, len(calls))):
            calls[index] = (calls[index][0], calls[index][1] + error_s, *calls[index][2:])
    batches = []
    pairing = Pairing(Labels(["target"]), FilterSettings(), None, Corrections(), batches.append)
    feed(pairing, *calls)
    pairing.finish()
    json.dumps(pairing.save(), allow_nan=False)
    left_out = [n for why, n in pairing.counts.items() if why not in ("bad_pose", "clock_resets")]
    assert sum(left_out) + sum(len(raw.t_s) for raw in batches) == len(CLEAN.t_s)


def test_a_gap_in_the_poses_is_not_a_reset():
    bearings, pairing = paired([call for call in flight(30.0) if not 5 < call[1] < 25])
    assert bearings.t_s[-1] == pytest.approx(29.65)
    assert pairing.counts == {}


@pytest.mark.parametrize("again_s", [0.3, 4.0, 12.0])
def test_a_recording_that_loops_counts_once(again_s):
    bearings, pairing = paired(flight() + flight() + flight(again_s))
    assert_true_to_the_flight(bearings)
    assert pairing.filter_time(0.0) == 0


def test_a_frame_that_is_sent_again_under_new_stamps_counts_once():
    copies = [
        (name, t_s + 0.04 * copy, *values)
        for name, t_s, *values in flight()
        for copy in range(8 if name == "add_frame" else 1)
    ]
    bearings, pairing = paired(sorted(copies, key=lambda call: call[1]))
    assert_true_to_the_flight(bearings)
    assert pairing.counts == {"repeated": 7 * len(CLEAN.t_s)}


def test_a_gimbal_that_keeps_its_target_in_the_centre_sends_no_copies():
    centred = [(*c[:3], [0.0], [0.0]) if c[0] == "add_frame" else c for c in flight()]
    assert len(paired(centred)[0].t_s) == len(CLEAN.t_s)


def test_sparse_poses_serve_the_frames_that_share_their_stamps(new_intake):
    intake = new_intake()
    for t_s in (1.0, 6.0, 7.0, 30.0):
        calls = pose(t_s), ("add_gimbal", t_s, *gimbal(t_s)), frame(t_s)
        assert feed(intake, *calls) == [t_s]
    assert intake.counts == {"accepted": 4}


@pytest.mark.parametrize(
    ("stamps_s", "start_s"),
    [([-0.3, 0.1, 0.5], 0), ([900, 0, 0.1], 0), ([0.4, 0.5], 0.4), ([3], None)],
)
def test_the_pose_at_time_0_replaces_the_scenarios_start(new_intake, stamps_s, start_s):
    intake = new_intake()
    feed(intake, *map(pose, stamps_s))
    wanted_m = (0, 0) if start_s is None else body(start_s)[0][:2]
    assert intake.filter.report(1.0).start_m == pytest.approx(wanted_m)


def test_names_match_in_any_case_and_a_strange_one_is_told_of(new_intake):
    intake = new_intake()
    feed(intake, *POSES, *ANGLES, ("add_frame", 1.0, [" Target", "taget"], [0.1, 0.2], [0, 0]))
    assert intake.counts == {"accepted": 1, "unassociated": 1}
    assert "; the nearest name is 'target'" in intake.take_notices()[0]


def test_memory_stays_bounded_without_poses_and_without_bearings(new_intake):
    intake = new_intake()
    feed(intake, *(("add_frame", 1e6 + t_s, ["usv"], [0], [0]) for t_s in range(2100)))
    assert (intake.waiting, intake.counts["no_pose"]) == (2000, 100)
    intake = new_intake()
    feed(intake, *(("add_pose", t_s, [0, 0, 0], [0, 0, 0, 1]) for t_s in range(1000)))
    assert len(intake.save()["poses"]) < 20


def test_a_restored_intake_keeps_its_poses_and_held_frames(new_intake):
    azimuth_only = (*FRAMES[-1][:-1], [np.nan])
    first, second = new_intake(), new_intake()
    feed(first, *POSES[:6], *ANGLES, *FRAMES[:-1], azimuth_only)
    second.restore(json.loads(json.dumps(first.save(), allow_nan=False)))
    assert feed(second, *POSES[6:]) == feed(first, *POSES[6:])
    assert second.counts == {"accepted": len(FRAMES)}
    assert second.filter.report(6).save() == first.filter.report(6).save()
