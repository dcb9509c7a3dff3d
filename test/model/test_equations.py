import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.interpolate import BPoly
from scipy.spatial.transform import Rotation

from bolo_ros.model import bernstein
from bolo_ros.model.airframe import distance_to_reach
from bolo_ros.model.camera import bearing, bearing_gradients, frame_times, information
from bolo_ros.model.frames import axes_of, camera_axes, matrix_of, wrap
from bolo_ros.model.trajectory import Trajectory, joined

angles = st.floats(-3.1, 3.1)
seeds = st.integers(0, 2**32 - 1)


@given(angles, angles, angles, angles)
def test_camera_axes_are_the_contracts_rotations(yaw, roll, pan, tilt):
    expected = Rotation.from_euler("ZX", [yaw, roll]) * Rotation.from_euler("ZY", [pan, tilt])
    assert matrix_of(camera_axes(yaw, roll, pan, tilt)) == pytest.approx(expected.as_matrix())


def test_a_camera_tilted_45_degrees_looks_at_the_sea_one_height_ahead():
    axes = camera_axes(np.pi / 2, 0.0, 0.0, np.pi / 4)
    assert bearing(axes, (0.0, 100.0, -100.0)) == pytest.approx((0, 0))
    assert bearing(axes, (-10.0, 100.0, -100.0))[0] > 0  # west is left of north


@given(st.floats(-100, 100))
def test_wrap_keeps_the_direction(angle):
    assert abs(wrap(angle)) <= np.pi
    assert np.exp(1j * wrap(angle)) == pytest.approx(np.exp(1j * angle))


@given(seeds)
def test_gradients_match_finite_differences(seed):
    random = np.random.default_rng(seed)
    axes = axes_of(Rotation.from_rotvec(random.normal(size=3)).as_matrix())
    offset = random.normal(size=3) * 100
    steps = 1e-5 * np.eye(3)
    changes = [np.subtract(bearing(axes, offset + d), bearing(axes, offset - d)) for d in steps]
    expected = wrap(np.transpose(changes)) / 2e-5
    assert np.array(bearing_gradients(axes, offset)) == pytest.approx(expected, abs=1e-7)


def test_value_and_gradient_are_finite_on_the_cameras_z_axis():
    axes, offset = camera_axes(0.0, 0.0, 0.0, 0.0), (0.0, 0.0, -50.0)
    assert bearing(axes, offset)[1] == pytest.approx(-np.pi / 2)
    assert np.isfinite(bearing_gradients(axes, offset)).all()


def test_information_straight_down_is_that_of_height_times_sigma():
    gains = information(camera_axes(0.3, 0.0, 0.0, np.pi / 2), (0.0, 0.0, -100.0), 0.01)
    assert gains == pytest.approx((1, 0, 1))


def test_frames_fall_in_exactly_one_step():
    steps = [frame_times(3.0, 0.1 * k, 0.1 * (k + 1)) for k in range(100)]
    assert np.concatenate(steps) == pytest.approx(np.arange(1, 31) / 3)


@given(seeds, st.integers(1, 30))
def test_bernstein_calculus_matches_scipy(seed, degree):
    coefficients, at = np.random.default_rng(seed).normal(size=degree + 1), np.linspace(0, 1, 9)
    expected = BPoly(coefficients[:, None], [0, 1])
    for ours, theirs in (
        (coefficients, expected),
        (bernstein.derivative(coefficients), expected.derivative()),
        (bernstein.antiderivative(coefficients), expected.antiderivative()),
    ):
        assert bernstein.evaluate(ours, at) == pytest.approx(theirs(at))


def test_a_trajectory_solves_the_bank_to_turn_equations():
    knots, tan_roll = np.array([2.0, 3.5, 12.0]), np.array([[0, 0.4, 1, 0.8], [0.8, -1, -0.5, 0.2]])
    level = np.zeros((2, 1))
    flight = Trajectory("a", knots, tan_roll, level, level, (5, -7, 90), 1.0, 20.0, (3.0, -1.0))
    roll = BPoly(tan_roll.T, knots)

    def rates(t, state):
        return 20 * np.cos(state[2]) + 3, 20 * np.sin(state[2]) - 1, -9.80665 / 20 * roll(t)

    times = np.linspace(2, 12, 23)
    expected = solve_ivp(rates, (2, 12), [5, -7, 1], t_eval=times, rtol=1e-11, atol=1e-11).y
    states = flight.sample(times)
    assert np.array([states.x_m, states.y_m, states.yaw_rad]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("east", "north", "length"),
    [(80, 0, 80), (0, 100, 50 * np.pi), (0, -100, 50 * np.pi), (-30, 100, 50 * np.pi + 30)],
)
def test_distance_to_reach_closed_forms(east, north, length):
    assert distance_to_reach(east, north, 0.0, 50.0) == pytest.approx(length, abs=1e-4)


def test_joined_parts_of_unlike_degree_fly_as_the_parts_do():
    level, sweep = np.zeros((1, 1)), np.array([[0.0, 1.0]])
    rolls = np.array([[0, 0.9, -0.5, 0.3]])
    first = Trajectory("a", np.array([0.0, 9.0]), rolls, sweep, level, (0, 0, 90), 0.2, 20.0)
    at = first.sample(4.3)
    rolls, start = np.array([[np.tan(at.roll_rad), -1]]), (at.x_m, at.y_m, 90)
    second = Trajectory("a", np.array([4.3, 7]), rolls, level + 0.5, level, start, at.yaw_rad, 20.0)
    whole = joined([first, second])
    for part, times in ((first, np.linspace(0, 4.2, 9)), (second, np.linspace(4.4, 7, 9))):
        assert np.array(whole.sample(times)) == pytest.approx(
            np.array(part.sample(times)), abs=1e-7
        )
