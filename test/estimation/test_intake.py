import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.intake import Intake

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
    feed(intake, pose(5.9), pose(12.0), ("add_gimbal", 12.0, 0, 0), frame(9.0), FRAMES[3])
    assert intake.counts == {
        "accepted": 1,
        "repeated": 1,
        "no_pose": 2,
        "zero_stamp": 2,
        "unknown_object": 1,
        "not_finite": 1,
        "bad_pose": 3,
        "late": 1,
    }


def test_a_clock_that_jumps_back_resets_it_but_one_stray_pose_does_not(new_intake):
    once, twice = new_intake(), new_intake()
    feed(once, *POSES, *ANGLES, *FRAMES[:3])
    feed(twice, *POSES, *ANGLES, *FRAMES, POSES[0], pose(6.5))
    assert twice.filter.estimate().sightings.tolist() == [len(FRAMES), 0]
    feed(twice, *POSES, *ANGLES, *FRAMES[:3])
    assert twice.counts["clock_resets"] == 1
    assert twice.filter.report(6).save() == once.filter.report(6).save()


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
