import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from bolo_ros.model.airframe import State
from bolo_ros.model.frames import matrix_of
from bolo_ros.model.pose import Pose, exponential, interpolate, pose_of


def test_the_exponential_is_scipys_even_at_zero():
    vectors = np.r_[np.zeros((1, 3)), np.random.default_rng(0).normal(size=(20, 3))]
    expected = Rotation.from_rotvec(vectors).as_matrix()
    np.testing.assert_allclose(exponential(vectors), expected, atol=1e-12)


def test_a_states_pose_has_the_states_camera_axes():
    state = State(*np.random.default_rng(1).normal(size=(8, 20)))
    np.testing.assert_allclose(pose_of(state).map_R_camera(), matrix_of(state.axes()), atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("turn_rad", [0.0, 1e-9, 2.5])
def test_interpolation_takes_the_shorter_way(sign, turn_rad):
    first = Rotation.from_euler("zyx", [0.4, -1.0, 2.0])
    second = first * Rotation.from_rotvec(turn_rad * np.array([0.6, 0.0, 0.8]))
    before = Pose(np.zeros(3), first.as_quat(), 3.0, 0.0)
    after = Pose(np.array([4.0, 8.0, 0.0]), sign * second.as_quat(), -3.0, 1.0)
    pose = interpolate(before, after, 0.25)
    body = Slerp([0, 1], Rotation.concatenate([first, second]))(0.25)
    camera = body * Rotation.from_euler("ZY", [3 + (2 * np.pi - 6) / 4, 0.25])
    np.testing.assert_allclose(pose.map_R_camera(), camera.as_matrix(), atol=1e-9)
    np.testing.assert_allclose(pose.position_m, [1, 2, 0])
