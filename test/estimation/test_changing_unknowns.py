"""A filter whose unknowns change: edited sigmas, new flights, GPS outages, tracks and heights."""

import json

import numpy as np
import pytest

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.health.consistency import nees
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

PRIORS = (Prior("target", (450.0, 50.0), 0.0, 50.0), Prior("usv", (0.0, 0.0), 0.0, 10.0))
TRUTH_M = np.array([[430.0, 65.0, 0.0], [8.0, -6.0, 0.0]])
ERRORS = {"height_sigma_m": 5.0, "mount_sigma_mrad": 5.0, "attitude_sigma_mrad": 2.0}


def filter_of(*batches, priors=PRIORS, uav="uav1", **keys):
    local = LocalFilter.for_log(priors, uav, FilterSettings(sigma_mrad=3.0, **keys))
    local.check_names = False
    for batch in batches:
        local.add(batch)
    return local


@pytest.fixture(scope="module")
def flight(look):
    def fly(count=80, shift_m=(0, 0, 0), truth_m=TRUTH_M, phase=0.0):
        objects, t_s = np.arange(count) % 2, 1 + np.arange(count) / 2
        true = look(np.random.default_rng(count), t_s, objects, truth_m[objects], phase)
        return true._replace(camera_m=true.camera_m + shift_m)

    return fly


def assert_alike(found, expected, objects=slice(None)):
    covariances_m2 = expected.covariances_m2[objects]
    assert nees(found.means_m[objects] - expected.means_m[objects], covariances_m2).max() < 0.02
    spreads = np.linalg.eigvalsh([found.covariances_m2[objects], covariances_m2])
    np.testing.assert_allclose(*spreads, rtol=0.05)


def resumed(local, **keys):
    other = filter_of(window=32, **keys)
    other.restore(json.loads(json.dumps(local.save(), allow_nan=False)))
    return other


def test_a_saved_state_is_carried_over_to_edited_sigmas(flight):
    bearings, edited = (
        flight(shift_m=(0, 0, 6)),
        ERRORS | {"height_sigma_m": 20, "mount_sigma_mrad": 1},
    )
    priors = [PRIORS[0]._replace(sigma_m=200.0), PRIORS[1]]
    other = resumed(filter_of(bearings, window=32, **ERRORS), priors=priors, **edited)
    assert_alike(other.estimate(), filter_of(bearings, priors=priors, **edited).estimate())
    assert other.estimate().errors["height"][0] == pytest.approx(6, abs=1.5)


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ({"compass_sigma_mrad": 5}, "compass_sigma_mrad"),
        ({"height_sigma_m": 0}, "height_sigma_m"),
        ({"height_offset_m": 3}, "height_offset_m"),
        ({"priors": [PRIORS[0]._replace(motion="adrift"), PRIORS[1]]}, "motion of target"),
    ],
)
def test_what_folded_bearings_rest_on_is_refused_by_name(flight, edit, named):
    with pytest.raises(InputError, match=named):
        resumed(filter_of(flight(40), window=32, **ERRORS), **(ERRORS | edit))
    assert resumed(filter_of(flight(20), window=32, **ERRORS), **(ERRORS | edit)).counts


def test_after_a_long_gap_the_pose_errors_are_those_of_another_flight(flight):
    first, second = flight(40, (0, 0, 6)), flight(42, (0, 0, -6), phase=2.0)
    local = filter_of(first, second._replace(t_s=second.t_s + 86400), **ERRORS)
    fusion = Fusion(PRIORS, ["uav0", "uav1"])
    for index, bearings in enumerate((first, second)):
        fusion.add(filter_of(bearings, uav=f"uav{index}", **ERRORS).report(30.0))
    assert_alike(local.estimate(), fusion.estimate())
    assert local.estimate().errors["height"][0] == pytest.approx(-6, abs=2)


@pytest.mark.parametrize("window", [32, 2000])
def test_each_outage_of_gps_has_errors_of_its_own(flight, window):
    exact, outages = flight(120), ((10.2, 20.2, (2, 1, 0)), (40.2, np.inf, (-1, 1.5, 0)))
    local = filter_of(velocity_sigma_mps=2, drift_m2ps=0.01, starts_with_gps=True, window=window)
    t_s, shift_m = exact.t_s[:, None], 0.0
    for lost_s, back_s, wind_mps in outages:
        shift_m += (t_s - lost_s) * ((t_s > lost_s) & (t_s < back_s)) * wind_mps
    for call, t_s in (("regain", 20.2), ("lose", 40.2), ("lose", 10.2), ("lose", 10.2)):
        getattr(local, f"{call}_gps")(t_s)
    bearings = exact._replace(camera_m=exact.camera_m + shift_m)
    local.add(bearings.at(slice(60)))
    assert not local.estimate().navigation.velocity_covariance_m2ps2.any()
    assert local.estimate().navigation.shift_m == pytest.approx([0, 0, 0], abs=1e-3)
    local.add(bearings.at(slice(60, None)))
    estimate = local.estimate()
    assert estimate.sightings.tolist() == [60, 60]
    assert nees(estimate.means_m - TRUTH_M[:, :2], estimate.covariances_m2).max() < 12
    assert estimate.navigation.velocity_mps == pytest.approx([-1, 1.5], abs=0.2)


def test_a_vessel_may_join_and_leave_after_bearings_were_folded(flight):
    bearings, track = (
        flight(120, (0, 0, 4)),
        Prior("track_1", (20, 0), 0, 50, motion="adrift", t_s=30),
    )
    bearings = bearings.at((bearings.objects == 0) | (bearings.t_s > 31))
    local = filter_of(bearings.at(slice(30)), priors=PRIORS[:1], window=24, **ERRORS)
    local.follow([PRIORS[0], track])
    local.append(bearings.at(slice(30, None)).table())
    expected = filter_of(bearings, priors=[PRIORS[0], track], **ERRORS).estimate()
    assert_alike(local.estimate(), expected, 0)
    fusion = Fusion(PRIORS[:1], ["uav1"])
    fusion.add(local.report(expected.t_s))
    assert fusion.estimate().names == ("target", "track_1")
    assert_alike(fusion.estimate(), local.estimate())
    local.follow(PRIORS[:1])
    left = local.estimate()
    assert left.names == ("target",)
    assert nees(left.means_m - TRUTH_M[0, :2], left.covariances_m2) < 12


@pytest.mark.parametrize("errors", [{}, ERRORS], ids=["exact", "erring"])
@pytest.mark.parametrize(
    ("guess_m", "sigma_m"), [(30, 10), (0, np.inf), (-900, np.inf), (700, np.inf)]
)
def test_two_uavs_find_a_height_that_is_uncertain_or_unknown(flight, errors, guess_m, sigma_m):
    truth_m = TRUTH_M + np.array([[0, 0, 40], [0, 0, 0]])
    priors = [PRIORS[0]._replace(height_m=guess_m, z_sigma_m=sigma_m), PRIORS[1]]
    fusion = Fusion(priors, ["uav0", "uav1"])
    for index in range(2):
        bearings = flight(40 + index, truth_m=truth_m, phase=2.0 * index)
        bearings.azimuth_rad[[2, 16]] += 0.5
        fusion.add(filter_of(bearings, priors=priors, uav=f"uav{index}", **errors).report(30.0))
    fused = fusion.estimate()
    assert fused.sightings.tolist() == [37, 40] and all(fused.trusted), fused.doubts
    assert nees(fused.means_m - truth_m[:, :2], fused.covariances_m2).max() < 12
    assert abs(fused.heights_m[0] - 40) < 3.5 * fused.height_sigmas_m[0] < 6


def test_the_ekf_removes_a_known_height_offset(flight):
    plain = filter_of(flight(), kind="ekf").estimate()
    local = filter_of(flight(shift_m=(0, 0, 30)), kind="ekf", height_offset_m=30)
    np.testing.assert_allclose(local.estimate().means_m, plain.means_m, atol=1e-6)
