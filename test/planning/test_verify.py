from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bolo_ros.model.airspace import Boundary, Fence, KeepOut, Margin
from bolo_ros.model.bernstein import Spline
from bolo_ros.planning import verify
from bolo_ros.planning.controls import ramps, trajectory_of
from bolo_ros.planning.problem import problem_of


@pytest.fixture(scope="module")
def problem(scenario):
    return problem_of(scenario("gimbal"), scenario("gimbal").uavs[0])


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10_000),
    bank=st.sampled_from([20.0, 45.0, 85.0]),
    gain=st.sampled_from([0.7, 1.0, 1.3]),
    degree=st.integers(1, 4),
)
def test_margins_are_tight_lower_bounds_on_a_finely_sampled_flight(
    problem, seed, bank, gain, degree
):
    airframe = problem.airframe.model_copy(update={"max_roll_deg": bank, "turn_gain": gain})
    problem = replace(problem, airframe=airframe)
    spline, most = Spline(np.arange(41) / 2, degree), np.radians(bank)
    changes = np.random.default_rng(seed).choice([-1.04, 0, 1.04], (3, 39 + degree))
    points = np.clip(np.cumsum(changes * np.diff(spline.abscissae), axis=1), -most, most)

    def angles_at(times_s):
        index, weights = spline.weights(times_s)
        return (np.c_[np.zeros(3), points][:, index] * weights).sum(axis=-1)

    flown = trajectory_of(problem, spline.knots, angles_at, degree)
    path = flown.sample_evenly(200)
    zone = KeepOut("ferry", (path.x_m[1234] + 3, path.y_m[1234] - 25), 1.0, (0.0, 4.0))
    zone = replace(zone, margin=Margin((0, 100), (0, 10)))
    times = np.arange(0.0, 21.0, 3.0)
    fence = Fence(times, np.array([[np.cos(times / 9), np.sin(times / 9)]]), 600 + 0 * times[None])
    found = verify.margins(replace(problem, keep_outs=(zone,), fence=fence), flown)
    to_zone = np.abs(path.position - complex(*zone.centre_m) - 4j * path.t_s)
    sampled = {
        "area_m": problem.area.clearance(path.x_m, path.y_m).min(),
        "no_fly_zone[ferry]_m": (to_zone - 1 - 0.1 * path.t_s).min(),
        "fence_m": fence.clearance(path.t_s, path.x_m, path.y_m).min(),
        "roll_deg": bank - np.degrees(np.abs(path.roll_rad).max()),
        "roll_rate_dps": 60 - 200 * np.degrees(np.abs(np.diff(path.roll_rad)).max()),
        "pan_rate_dps": 300 - 200 * np.degrees(np.abs(np.diff(path.pan_rad)).max()),
    }
    for key, margin in sampled.items():
        hull = 15 * (degree > 2 and key.startswith(("roll", "pan")))  # wider than the curve
        assert margin - 0.3 - hull < found[key] <= margin + 1e-6, key
    assert found["roll_rate_dps"] > 0
    assert np.abs(path.roll_rad - angles_at(path.t_s)[0]).max() < 1e-4


@pytest.mark.parametrize(
    "mast", [KeepOut("mast", (51.3, 0.0), 0.02), KeepOut("mast", (51.25, -20.5), 0.02, (0, 10))]
)
def test_a_zone_between_two_samples_is_noticed(problem, mast):
    flown = ramps(problem, np.zeros(1), np.zeros((3, 1)), 4.0)
    home = KeepOut("usv", (0.0, 0.0), 1.0, (25.0, 0.0))
    found = verify.margins(replace(problem, keep_outs=(mast,), home=home), flown)
    assert verify.broken(found) == ["no-fly zone (mast) by 0.02 m"]


def test_a_thin_wall_between_two_samples_is_noticed(problem):
    flown = ramps(problem, np.zeros(1), np.zeros((3, 1)), 4.0)
    wall = ((51.31, -9), (51.32, -9), (51.32, 9), (51.31, 9))
    slit = ((-9, -9), *wall[:1], *wall[:1:-1], wall[1], (200, -9), (200, 20), (-9, 20))
    zones = (KeepOut("wall", (0, 0), 0.0, corners_m=wall),)
    found = verify.margins(replace(problem, keep_outs=zones, area=Boundary(slit)), flown)
    assert found["no_fly_zone[wall]_m"] < -0.1 > found["area_m"]
