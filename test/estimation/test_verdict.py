import re

import numpy as np
import pytest

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.health.suspects import CHECKED, TESTED
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.model.pose_errors import Compass
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

BOAT, TRUTH_M = Prior("boat", (480.0, 20.0), 0.0, 50.0), np.array([450.0, 40.0, 0.0])


@pytest.fixture(scope="module")
def seen(look):
    def fly(count=80, at_m=TRUTH_M, seed=0, **keys):
        t_s = 1 + np.arange(count) / 2
        return look(np.random.default_rng(seed), t_s, np.zeros(count, int), at_m, **keys)

    return fly


def fused(*batches, prior=BOAT, **keys):
    fusion = Fusion([prior], [f"uav{i}" for i in range(len(batches))])
    for uav, bearings in zip(fusion.uavs, batches, strict=True):
        local = LocalFilter.for_log([prior], uav, FilterSettings(sigma_mrad=3, **keys))
        local.add(bearings)
        fusion.add(local.report(1000.0))
    return fusion.estimate()


def doubts(*batches, **keys):
    return " ".join(fused(*batches, **keys).doubts[0])


def scattered(bearings, rows):
    wild = np.random.default_rng(1).uniform(-0.5, 0.5, (2, len(bearings.t_s)))
    bearings.azimuth_rad[rows], bearings.elevation_rad[rows] = wild[:, rows]
    return bearings


@pytest.mark.parametrize("keys", [{}, {"window": 16}, {"kind": "ekf"}])
def test_clean_bearings_are_trusted_and_counted(seen, keys):
    estimate = fused(seen(), seen(30, seed=1, phase=2), seen(0), **keys)
    assert estimate.trusted == (True,) and estimate.empty == ("uav2",)
    assert estimate.read.tolist() == estimate.used.tolist() == [[80], [30], [0]]


def test_a_minority_of_outliers_is_no_cause_for_doubt(seen):
    estimate = fused(scattered(seen(), slice(0, None, 4)))
    assert (estimate.trusted, estimate.read.tolist(), estimate.used.tolist()) == (
        (True,),
        [[80]],
        [[60]],
    )


def test_an_object_that_was_never_seen(seen):
    assert "never seen" in doubts(seen(0))
    assert "never seen" in Fusion([BOAT], ["uav"]).estimate().doubts[0][0]


@pytest.mark.parametrize("window", [32, 2000])
def test_most_bearings_rejected(seen, window):
    assert "of its 80 bearings were rejected" in doubts(
        scattered(seen(), slice(25, None)), window=window
    )


def test_one_uav_whose_bearings_are_rejected_is_named(seen):
    assert "from uav1 were rejected" in doubts(seen(), scattered(seen(20, phase=2), slice(None)))


@pytest.mark.parametrize("window", [32, 2000])
def test_many_bearings_that_agree_on_another_place(seen, window):
    bearings, other = seen(), seen(at_m=np.array([520.0, -10.0, 0.0]))
    bearings.azimuth_rad[44:], bearings.elevation_rad[44:] = other[4][44:], other[5][44:]
    assert "agree on another place" in doubts(bearings, window=window)


@pytest.mark.parametrize(("kind", "times"), [("robust", 1.6), ("ekf", 2.5)])
def test_residuals_of_another_size_than_stated(seen, kind, times):
    said = re.search(
        r"are ([\d.]+) times as large", doubts(seen(sigma_rad=3e-3 * times), kind=kind)
    )
    assert float(said[1]) == pytest.approx(times, rel=0.2)


def test_smaller_residuals_are_a_note_unless_the_bearings_are_copies(seen):
    estimate = fused(seen(sigma_rad=6e-4))
    assert estimate.trusted == (True,) and "of their stated size" in estimate.notes[0]
    for rows in (np.arange(80) // 10, np.zeros(80, int)):
        assert "correlate" in doubts(seen().at(rows)._replace(t_s=np.arange(80.0)))


@pytest.mark.parametrize("window", [32, 2000])
def test_a_moving_vessel_whose_latest_bearings_are_rejected(seen, window):
    bearings, moving = scattered(seen(), slice(75, None)), BOAT._replace(velocity_sigma_mps=1.0)
    assert "latest 5 bearings from uav0" in doubts(bearings, prior=moving, window=window)
    assert not doubts(bearings, window=window)


@pytest.mark.parametrize("keys", [{}, {"attitude_sigma_mrad": 4, "height_sigma_m": 2}])
def test_a_score_is_the_gain_in_likelihood_and_folding_keeps_it(seen, keys):
    def solved(**more):
        local = LocalFilter.for_log([BOAT], "uav", FilterSettings(sigma_mrad=3, **keys, **more))
        local.add(seen(bias_rad=(0, 0, 0.002)))
        return local

    whole, folded = (solved(window=n).report(41.0).findings.reliability[0] for n in (99, 16))
    # The last is the focal length's score, for which so short a window shows too little change.
    np.testing.assert_allclose(
        folded[:-1], whole[:-1], rtol=0.1, atol=0.01 * abs(whole[3:17]).max()
    )
    at = TESTED.index(Compass)
    information, score = whole[-2 * CHECKED + at], whole[-CHECKED + at]
    # For a Gaussian prior on the error, the change of cost follows from those two.
    variance = 0.01**2
    gain = score**2 / (information + 1 / variance) - np.log1p(variance * information)
    costs = [solved(**more).solution().cost[0] for more in ({}, {"compass_sigma_mrad": 10})]
    assert costs[0] - costs[1] == pytest.approx(gain, abs=0.1)


def hover(seen, phase=0.0):
    first, noise = seen(1, sigma_rad=0, phase=phase).at(np.zeros(60, int)), np.random.default_rng(0)
    angles = np.array(first[4:6]) + noise.normal(0, 3e-3, (2, 60))
    return first._replace(t_s=np.arange(60.0), azimuth_rad=angles[0], elevation_rad=angles[1])


@pytest.mark.parametrize("window", [16, 2000])
def test_a_hover_leaves_the_height_unchecked_until_another_uav_looks(seen, window):
    vague = BOAT._replace(sigma_m=500.0)
    (unchecked,) = fused(alone := hover(seen), prior=vague, window=window).unchecked
    range_m = np.linalg.norm(alone.camera_m[0, :2] - TRUTH_M[:2])
    assert unchecked["height"] == pytest.approx(range_m / 100, rel=0.02)
    assert unchecked["compass"] == pytest.approx(range_m, rel=0.02)
    assert "height" not in fused(alone, hover(seen, 2.0), prior=vague, window=window).unchecked[0]


def test_a_slow_drift_that_no_one_uav_can_show(seen):
    """The UAVs fly side by side, so that they agree on where it is."""
    course_m = TRUTH_M + np.outer(np.arange(20) / 2, [0.0, 0.3, 0.0])
    batches = [seen(20, course_m, seed, phase=0.01 * seed) for seed in range(6)]
    assert sum(bool(doubts(each)) for each in batches) <= 2
    assert "a motion that is not stated" in doubts(*batches)
    assert not doubts(*batches, prior=BOAT._replace(velocity_sigma_mps=0.5))


def test_errors_that_last_are_doubted_unless_they_are_stated(seen):
    bearings, errors = seen(400, sigma_rad=0), np.random.default_rng(0).normal(0, 3e-3, (400, 2))
    for row in range(1, 400):
        errors[row] = 0.6 * errors[row - 1] + 0.8 * errors[row]
    bearings.azimuth_rad[:], bearings.elevation_rad[:] = (np.array(bearings[4:6]).T + errors).T
    assert "Its residuals" in doubts(bearings)
    assert not doubts(bearings, correlation_time_s=-0.5 / np.log(0.6))


@pytest.mark.parametrize("apart_m", [3.0, 100.0])
def test_uavs_that_contradict_each_other(seen, apart_m):
    elsewhere = seen(20, TRUTH_M + np.array([0, apart_m, 0]), seed=1, phase=1)
    assert "contradict those from" in doubts(seen(), elsewhere)


def test_a_refuted_cue_is_doubted_and_pulls_no_more(seen):
    wrong, vague = BOAT._replace(position_m=(900, 300), sigma_m=2), BOAT._replace(sigma_m=1e4)
    estimate, free = fused(seen(4), prior=wrong), fused(seen(4), prior=vague)
    assert "sigmas from its cue" in estimate.doubts[0][0]
    np.testing.assert_allclose(estimate.means_m, free.means_m, atol=0.2)
    np.testing.assert_allclose(estimate.covariances_m2, free.covariances_m2, rtol=0.05)


def test_the_papers_ekf_is_not_trusted_with_an_unknown_velocity(seen):
    assert "EKF" in doubts(seen(), prior=BOAT._replace(velocity_sigma_mps=0.1), kind="ekf")
