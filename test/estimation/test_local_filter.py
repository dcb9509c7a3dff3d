import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.health.consistency import nees
from bolo_ros.estimation.local_filter import LocalFilter, estimate_many, report_many
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

PRIORS = (Prior("target", (500.0, 0.0), 0.0, 50.0), Prior("usv", (0.0, 0.0), 7.0, 10.0))
TRUTH_M = np.array([[430.0, 65.0, 0.0], [8.0, -6.0, 7.0]])
KINDS = ["robust", "ekf"]


def new_filter(*batches, priors=PRIORS, **keys):
    local = LocalFilter.for_log(priors, "uav1", FilterSettings(**{"sigma_mrad": 3.0, **keys}))
    for batch in batches:
        local.add(batch)
    return local


@pytest.fixture(scope="module")
def flight(look):
    def fly(count, seed=0, rate_hz=2.0, **keys):
        objects, t_s = np.arange(count) % 2, 1 + np.arange(count) / rate_hz
        return look(np.random.default_rng(seed), t_s, objects, TRUTH_M[objects], **keys)

    return fly


def assert_near_truth(estimate, within_m):
    errors_m = estimate.means_m - TRUTH_M[:, :2]
    assert np.linalg.norm(errors_m, axis=1).max() < within_m
    assert nees(errors_m, estimate.covariances_m2).max() < 15


@pytest.mark.parametrize("mount_mrad", [0.0, 10.0])
@pytest.mark.parametrize("azimuth_only", [False, True])
def test_it_equals_a_batch_least_squares_fit(flight, angles, azimuth_only, mount_mrad):
    bearings = flight(60, bias_rad=1e-3 * mount_mrad * np.array([0.5, -1.0, 0.8]))
    if azimuth_only:
        bearings = bearings._replace(elevation_rad=np.full(60, np.nan))

    def residuals(unknowns):
        positions_m = np.c_[unknowns[:4].reshape(2, 2), TRUTH_M[:, 2]][bearings.objects]
        predicted = angles(bearings, positions_m, 1e-3 * mount_mrad * unknowns[4:])
        errors = np.nan_to_num(np.array(bearings[4:6]) - predicted) / 3e-3
        return np.r_[
            errors.ravel(), (unknowns[:4] - [500, 0, 0, 0]) / [50, 50, 10, 10], unknowns[4:]
        ]

    fit = least_squares(residuals, np.r_[TRUTH_M[:, :2].ravel(), 0, 0, 0], xtol=1e-12, ftol=1e-12)
    joint = np.linalg.inv(fit.jac.T @ fit.jac)
    estimate = new_filter(bearings, mount_sigma_mrad=mount_mrad, outlier_share=0).estimate()
    np.testing.assert_allclose(estimate.means_m.ravel(), fit.x[:4], atol=0.01)
    blocks = [joint[:2, :2], joint[2:4, 2:4]]
    np.testing.assert_allclose(estimate.covariances_m2, blocks, rtol=0.02, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_without_bearings_it_gives_the_cue(kind):
    estimate = new_filter(kind=kind).estimate()
    np.testing.assert_allclose(estimate.means_m, [[500, 0], [0, 0]])
    np.testing.assert_allclose(estimate.covariances_m2, [2500 * np.eye(2), 100 * np.eye(2)])
    assert estimate.sightings.tolist() == [0, 0]


@pytest.mark.parametrize("kind", KINDS)
@given(cuts=st.lists(st.integers(0, 40), max_size=3))
def test_batching_and_asking_change_nothing(flight, kind, cuts):
    bearings = flight(40)
    whole, pieces = new_filter(bearings, kind=kind, window=32), new_filter(kind=kind, window=32)
    for rows in np.split(np.arange(40), sorted(cuts)):
        pieces.add(bearings.at(rows))
        pieces.estimate()
    assert pieces.save() == whole.save()
    assert np.array_equal(pieces.estimate().means_m, whole.estimate().means_m)


def test_solving_many_equals_solving_each(flight):
    wandering = [prior._replace(process_noise_m2ps=0.5) for prior in PRIORS]
    wild = flight(30, 5)
    wild.azimuth_rad[::2] += np.linspace(-1, 1, 15)
    filters = [
        new_filter(flight(9)),
        new_filter(),
        new_filter(wild),
        new_filter(flight(50, 1), window=16, mount_sigma_mrad=5),
        new_filter(flight(20, 2), priors=wandering, correlation_time_s=1),
        new_filter(flight(20, 3), kind="ekf"),
        new_filter(flight(1, 4), priors=PRIORS[:1]),
    ]
    times_s = [30.0] * len(filters)
    together = zip(estimate_many(filters, times_s), report_many(filters, times_s), strict=True)
    for local, (estimate, report) in zip(filters, together, strict=True):
        np.testing.assert_allclose(estimate.means_m, local.estimate(30).means_m, atol=1e-9)
        np.testing.assert_allclose(estimate.covariances_m2, local.estimate(30).covariances_m2, 1e-7)
        np.testing.assert_allclose(report.findings.rows, local.report(30).findings.rows, 1e-5, 1e-5)


def test_an_outlying_first_bearing_that_fits_the_cue_does_no_harm(flight, angles):
    bearings = flight(8)
    bearings.azimuth_rad[0], bearings.elevation_rad[0] = angles(bearings, [510.0, 5.0, 0.0])[:, 0]
    local = new_filter(bearings.at(slice(1)))
    assert np.linalg.norm(local.estimate().means_m[0] - [510, 5]) < 1
    local.add(bearings.at(slice(1, None)))
    assert local.estimate().sightings.tolist() == [3, 4]
    assert_near_truth(local.estimate(), 15)


@pytest.mark.parametrize("window", [64, 2000])
def test_it_survives_a_majority_of_outliers(flight, window):
    bearings, random = flight(600), np.random.default_rng(1)
    wild = random.random(600) < 0.6
    bearings.azimuth_rad[wild], bearings.elevation_rad[wild] = random.uniform(
        -1, 1, (2, wild.sum())
    )
    assert_near_truth(new_filter(bearings, window=window).estimate(), 0.6)


def test_a_folded_run_of_false_bearings_is_overturned(flight, angles):
    bearings = flight(1000)
    false = np.flatnonzero(bearings.objects == 0)[:100]
    decoy = angles(bearings.at(false), [520.0, -30.0, 0.0])
    bearings.azimuth_rad[false], bearings.elevation_rad[false] = decoy
    assert_near_truth(new_filter(bearings, window=64).estimate(), 0.5)


@pytest.mark.parametrize("cue", [((900.0, -300.0), 20.0), ((0.0, 0.0), 1e6)])
def test_bearings_overrule_a_wrong_or_vague_cue(flight, cue):
    priors = (Prior("target", cue[0], 0.0, cue[1]), PRIORS[1])
    assert_near_truth(new_filter(flight(60), priors=priors).estimate(), 1.5)


def test_one_bearing_does_not_overrule_the_cue_but_two_do(flight):
    priors = (Prior("target", (900.0, -300.0), 0.0, 20.0), PRIORS[1])
    assert new_filter(flight(2), priors=priors).estimate().sightings.tolist() == [0, 1]
    assert new_filter(flight(4), priors=priors).estimate().sightings.tolist() == [2, 2]


@pytest.mark.parametrize("seed", range(8))
def test_a_precise_azimuth_of_a_vague_wanderer_stays_finite(flight, seed):
    bearings = flight(2, seed)._replace(objects=np.zeros(2), elevation_rad=np.full(2, np.nan))
    priors = [Prior("target", (500.0, 0.0), 0.0, 1e7, 100.0)]
    estimate = new_filter(bearings, priors=priors, sigma_mrad=1e-3).estimate()
    assert np.isfinite(estimate.means_m).all()
    assert np.isfinite(estimate.covariances_m2).all()


def test_a_lone_azimuth_leaves_the_range_to_the_cue(flight):
    bearing = flight(1)._replace(elevation_rad=np.array([np.nan]))
    across_m, along_m = np.linalg.eigvalsh(new_filter(bearing).estimate().covariances_m2[0]) ** 0.5
    assert across_m < 1.5
    assert along_m == pytest.approx(50)


def test_any_attitude_serves_even_with_the_object_behind(flight, angles):
    bearings = flight(80)._replace(map_R_camera=Rotation.random(80, random_state=3).as_matrix())
    bearings.map_R_camera[0] = Rotation.from_euler("z", np.pi).as_matrix()
    azimuth, elevation = angles(bearings, TRUTH_M[bearings.objects])
    turned = bearings._replace(azimuth_rad=azimuth % (2 * np.pi), elevation_rad=elevation)
    estimate = new_filter(turned).estimate()
    assert estimate.sightings.tolist() == [40, 40]
    assert_near_truth(estimate, 0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_camera_at_the_object_gives_finite_numbers(flight, kind):
    bearings = flight(6)._replace(camera_m=np.tile([500.0, 0.0, 0.0], (6, 1)))
    local = new_filter(bearings, kind=kind)
    assert np.isfinite(local.estimate().means_m).all()
    assert np.isfinite(local.estimate().covariances_m2).all()


@pytest.mark.parametrize("rate_m2ps", [0.0, 1e-4])
def test_folding_bounds_memory_and_loses_little(flight, rate_m2ps):
    priors = [prior._replace(process_noise_m2ps=rate_m2ps) for prior in PRIORS]
    bearings = flight(3000)
    small, large = (new_filter(bearings, priors=priors, window=size) for size in (100, 4000))
    assert len(small.save()["bearings"]) < 100
    np.testing.assert_allclose(small.estimate().means_m, large.estimate().means_m, atol=0.005)
    spreads = [np.linalg.eigvalsh(each.estimate().covariances_m2) for each in (small, large)]
    np.testing.assert_allclose(*spreads, rtol=0.01)


def test_late_bearings_count_at_their_own_stamps(flight):
    priors = [prior._replace(process_noise_m2ps=0.5) for prior in PRIORS]
    bearings = flight(30)
    shuffled = bearings.at(np.r_[0, 1 + np.random.default_rng(0).permutation(29)])
    means_m = [new_filter(each, priors=priors).estimate().means_m for each in (bearings, shuffled)]
    np.testing.assert_allclose(*means_m, atol=1e-9)


def test_correlated_errors_widen_the_ellipse_as_they_should(flight):
    exact, random = flight(400, rate_hz=10, sigma_rad=0), np.random.default_rng(2)
    keep, errors = np.exp(-0.2 / 1.0), random.normal(0, 3e-3, (400, 2, 100))
    for row in range(2, 400):
        errors[row] = keep * errors[row - 2] + np.sqrt(1 - keep**2) * errors[row]
    runs = [
        exact._replace(azimuth_rad=exact[4] + azimuth, elevation_rad=exact[5] + elevation)
        for azimuth, elevation in errors.T
    ]

    def mean_nees(time_s):
        estimates = estimate_many([new_filter(run, correlation_time_s=time_s) for run in runs])
        return np.mean([nees(e.means_m - TRUTH_M[:, :2], e.covariances_m2) for e in estimates])

    assert 1.6 < mean_nees(1.0) < 2.5
    assert mean_nees(0.0) > 12


def test_bad_bearings_are_counted_by_reason(flight):
    good, bad = flight(10), flight(16).at(slice(10, None))
    bad.azimuth_rad[0], bad.camera_m[1, 2], bad.elevation_rad[2] = np.nan, np.inf, np.inf
    bad.t_s[3], bad.objects[4], bad.objects[5] = np.nan, 2, -1
    local = new_filter(good, bad, good.at([3]))
    assert local.counts == {
        "accepted": 10,
        "not_finite": 4,
        "unknown_object": 1,
        "unassociated": 1,
        "repeated": 1,
    }
    assert np.array_equal(local.estimate().means_m, new_filter(good).estimate().means_m)
    local.add(good.at([3])._replace(azimuth_rad=np.array([0.5])))
    assert local.counts["accepted"] == 11


@pytest.mark.parametrize("kind", KINDS)
def test_a_restored_filter_goes_on_as_if_never_stopped(flight, kind):
    bearings = flight(90)
    bearings.elevation_rad[::7] = np.nan
    saved = json.dumps(
        new_filter(bearings.at(slice(50)), kind=kind, window=32).save(), allow_nan=False
    )
    resumed = new_filter(kind=kind, window=32)
    resumed.restore(json.loads(saved))
    resumed.add(bearings.at(slice(45, None)))
    assert resumed.counts["repeated"] == 5
    assert resumed.report(60).save() == new_filter(bearings, kind=kind, window=32).report(60).save()
    with pytest.raises(InputError, match="another format, mission, UAV"):
        new_filter(priors=PRIORS[:1]).restore(json.loads(saved))


def test_a_report_leaves_out_later_bearings(flight):
    bearings = flight(20)
    early = bearings.at(bearings.t_s <= 5)
    assert new_filter(bearings).report(5).save() == new_filter(early).report(5).save()
