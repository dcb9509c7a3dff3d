import json
from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.fusion.fusion import Fusion, Receipt
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.local_filter import LocalFilter, report_many
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

SIGMA_RAD = 2.7386e-3
CUES_M, SIGMAS_M = np.array([[500.0, 0.0], [0.0, 0.0]]), np.array([50.0, 10.0])
TRUTH_M = np.array([[460.0, 35.0, 0.0], [8.0, -6.0, 0.0]])
NAVIGATION = {"drift_m2ps": 0.2, "heading_sigma_mrad": 20, "mount_sigma_mrad": 8}


def wandering(scenario, rate_m2ps, **changes):
    target = {**scenario("fixed_3").targets[0].model_dump(), "process_noise_m2ps": rate_m2ps}
    return scenario("fixed_3", targets=[target], usv={"process_noise_m2ps": rate_m2ps}, **changes)


def fused(mission, reports):
    fusion = Fusion.for_scenario(mission)
    for report in reports:
        assert fusion.add(report) is Receipt.ACCEPTED
    return fusion.estimate()


def filters_of(mission, batches, **keys):
    filters = []
    for uav, bearings in zip(mission.uavs, batches, strict=False):
        filters.append(LocalFilter.for_uav(mission, uav.name, FilterSettings(**keys)))
        filters[-1].add(bearings)
    return filters


def reports_of(mission, batches, **keys):
    return [each.report(20.0) for each in filters_of(mission, batches, **keys)]


@pytest.fixture(scope="module")
def batches(look):
    random, objects = np.random.default_rng(0), np.arange(24) % 2
    t_s = 1 + np.arange(24) // 2
    return [
        look(random, t_s + 2 * i, objects, TRUTH_M[objects], 2 * i, SIGMA_RAD) for i in range(3)
    ]


def kalman(batches, angles, index, rate_m2ps, share=1.0, at_truth=True):
    """A textbook filter of one object up to 20 s, with Jacobians by finite differences."""
    mean, covariance, now = CUES_M[index], np.eye(2) * SIGMAS_M[index] ** 2 / share, 0.0
    rows = [b.at([row]) for b in batches for row in np.flatnonzero(b.objects == index)]
    for row in sorted(rows, key=lambda each: each.t_s[0]):
        covariance = covariance + np.eye(2) * rate_m2ps / share * (row.t_s[0] - now)
        now, point = row.t_s[0], np.r_[TRUTH_M[index, :2] if at_truth else mean, 0]
        steps = 1e-3 * np.eye(3)[:2]
        jacobian = (
            np.hstack([angles(row, point + h) - angles(row, point - h) for h in steps]) / 2e-3
        )
        innovation = (np.array(row[4:6]) - angles(row, point))[:, 0] - jacobian @ (mean - point[:2])
        spread = jacobian @ covariance @ jacobian.T + SIGMA_RAD**2 * np.eye(2)
        gain = covariance @ jacobian.T @ np.linalg.inv(spread)
        mean, covariance = mean + gain @ innovation, covariance - gain @ jacobian @ covariance
    return mean, covariance + np.eye(2) * rate_m2ps / share * (20 - now)


@pytest.mark.parametrize("rate_m2ps", [0.0, 0.49])
@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_it_equals_a_central_filter_whichever_uavs_report(
    scenario, batches, angles, count, rate_m2ps
):
    mission = wandering(scenario, rate_m2ps if count else 0.0)
    estimate = fused(mission, reports_of(mission, batches[:count]))
    assert estimate.missing == ("uav1", "uav2", "uav3")[count:]
    for index in range(2):
        mean, covariance = kalman(batches[:count], angles, index, rate_m2ps if count else 0.0)
        assert nees(estimate.means_m[index] - mean, covariance) < 0.01
        spreads = np.linalg.eigvalsh([estimate.covariances_m2[index], covariance])
        np.testing.assert_allclose(*spreads, rtol=0.1 if rate_m2ps else 0.02)


@pytest.mark.parametrize("rate_m2ps", [0.0, 0.49])
@pytest.mark.parametrize("window", [16, 2000])
def test_the_ekf_is_the_papers_federated_filter(scenario, batches, angles, rate_m2ps, window):
    mission = wandering(scenario, rate_m2ps)
    estimate = fused(mission, reports_of(mission, batches, kind="ekf", window=window))
    for index in range(2):
        own = [kalman([each], angles, index, rate_m2ps, 1 / 3, at_truth=False) for each in batches]
        covariance = np.linalg.inv(sum(np.linalg.inv(spread) for _, spread in own))
        mean = covariance @ sum(np.linalg.solve(spread, point) for point, spread in own)
        np.testing.assert_allclose(estimate.means_m[index], mean, atol=1e-4)
        np.testing.assert_allclose(estimate.covariances_m2[index], covariance, atol=1e-5)


def test_order_and_repeats_change_nothing(scenario, batches):
    mission = wandering(scenario, 0.49, navigation=NAVIGATION)
    reports = reports_of(mission, batches)
    expected = fused(mission, reports)
    for order in permutations(reports):
        fusion = Fusion.for_scenario(mission)
        verdicts = [fusion.add(report) for report in (*order, *order)]
        assert all(verdict.acknowledged for verdict in verdicts)
        assert fusion.counts == {"accepted": 3, "repeat": 3}
        assert np.array_equal(fusion.estimate().means_m, expected.means_m)
        assert np.array_equal(fusion.estimate().covariances_m2, expected.covariances_m2)


def test_a_later_report_replaces_an_earlier_one(scenario, batches):
    mission = scenario("fixed_3")
    (local,) = filters_of(mission, batches[:1])
    for order in permutations([local.report(5.0), local.report(20.0)]):
        fusion = Fusion.for_scenario(mission)
        for report in order:
            fusion.add(report)
        assert (fusion.estimate().t_s, fusion.estimate().sightings.tolist()) == (20, [12, 12])


def changed(report, field, index, value):
    array = getattr(report.findings, field).copy()
    array[index] = value
    return report._replace(findings=report.findings._replace(**{field: array}))


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (lambda report: report._replace(mission_id="other"), "other_mission"),
        (lambda report: report._replace(uav="stranger"), "unknown_uav"),
        (lambda report: report._replace(t_s=np.nan), "invalid_covariance"),
        (lambda report: report._replace(heading_sigma_rad=-1.0), "invalid_covariance"),
        (lambda report: changed(report, "rows", (0, 0, 0), -1), "invalid_covariance"),
        (lambda report: changed(report, "rows", (0, 0, 2), np.nan), "invalid_covariance"),
        (lambda report: changed(report, "ages_s", 0, np.inf), "invalid_covariance"),
        (lambda report: changed(report, "evidence", (0, 1), -3), "invalid_covariance"),
        (lambda report: report._replace(findings=Report.empty(3).findings), "invalid_covariance"),
    ],
)
def test_bad_reports_are_refused_and_counted(scenario, batches, spoil, verdict):
    mission = scenario("fixed_3")
    fusion = Fusion.for_scenario(mission)
    assert not fusion.add(spoil(reports_of(mission, batches[:1])[0])).acknowledged
    assert fusion.counts == {verdict: 1}
    np.testing.assert_allclose(fusion.estimate().means_m, CUES_M)


@pytest.mark.parametrize("kind", ["robust", "ekf"])
def test_a_restarted_fusion_keeps_its_reports_and_counts_none_twice(scenario, batches, kind):
    mission = scenario("fixed_3", navigation=NAVIGATION)
    reports = reports_of(mission, batches, kind=kind)
    first, second = Fusion.for_scenario(mission), Fusion.for_scenario(mission)
    first.add(reports[0])
    saved = json.loads(json.dumps(first.save(), allow_nan=False))
    second.restore(saved)
    assert [second.add(report).value for report in reports] == ["repeat", "accepted", "accepted"]
    assert np.array_equal(second.estimate().means_m, fused(mission, reports).means_m)
    with pytest.raises(InputError, match="another format or mission"):
        Fusion.for_scenario(mission, "other").restore(saved)


def test_a_lone_outlier_that_its_uav_believes_is_dropped(scenario, batches, angles):
    mission, lone = scenario("fixed_3"), batches[2].at([0])
    azimuth, elevation = angles(lone, [500.0, 10.0, 0.0])
    lone = lone._replace(azimuth_rad=azimuth, elevation_rad=elevation)
    reports = reports_of(mission, [batches[0].at([0, 1]), batches[1].at([0, 1]), lone])
    assert reports[2].evidence.used.tolist() == [1, 0]
    np.testing.assert_allclose(fused(mission, reports).means_m, fused(mission, reports[:2]).means_m)


def test_reports_that_agree_overrule_a_wrong_cue(scenario, batches):
    target = {
        **scenario("fixed_3").targets[0].model_dump(),
        "position_m": (800, 400),
        "sigma_m": 20,
    }
    mission = scenario("fixed_3", targets=[target])
    estimate = fused(mission, reports_of(mission, [each.at(slice(4)) for each in batches]))
    assert estimate.sightings.tolist() == [6, 6]
    assert np.linalg.norm(estimate.means_m[0] - TRUTH_M[0, :2]) < 3


def test_many_independent_objects_each_get_their_own_estimate(look):
    random, objects = np.random.default_rng(0), np.arange(200) % 20
    truth_m = np.c_[random.normal(200, 60, (20, 2)), np.zeros(20)]
    priors = [Prior(f"buoy{i}", (x + 5, y), z, 20.0) for i, (x, y, z) in enumerate(truth_m)]
    local, fusion = (
        LocalFilter.for_log(priors, "uav1", FilterSettings(sigma_mrad=3)),
        Fusion(priors, ["uav1"]),
    )
    local.add(look(random, np.arange(200) / 5, objects, truth_m[objects]))
    fusion.add(local.report(40.0))
    np.testing.assert_allclose(fusion.estimate().means_m, local.estimate().means_m, atol=1e-4)
    np.testing.assert_allclose(
        fusion.estimate().covariances_m2, local.estimate().covariances_m2, atol=1e-5
    )
    assert fusion.estimate().relative_means_m is None


def test_a_lasting_offset_is_a_floor_for_each_uav(scenario, batches):
    mission = scenario("fixed_3")
    estimate = fused(mission, reports_of(mission, batches, offset_sigma_m=6.0))
    np.testing.assert_allclose(np.diag(estimate.covariances_m2[0]), 36 / 3, rtol=0.03)


@pytest.mark.parametrize(("kind", "least", "most"), [("robust", 0.91, 0.99), ("ekf", 0.0, 0.5)])
def test_the_relative_ellipse_under_navigation_errors(scenario, look, kind, least, most):
    mission, random = scenario("fixed_3", navigation=NAVIGATION), np.random.default_rng(1)
    t_s, objects = 1 + np.arange(24) // 2, np.arange(24) % 2
    truths_m = CUES_M + SIGMAS_M[:, None] * random.normal(size=(300, 2, 2))
    filters = []
    for truth_m in truths_m:
        believed = []
        for phase in (0, 2):
            true = look(
                random, t_s, objects, np.c_[truth_m, [0, 0]][objects], phase, SIGMA_RAD,
                random.normal(0, 8e-3, 3),
            )  # fmt: skip
            turn = Rotation.from_euler("z", random.normal(0, 20e-3)).as_matrix()
            drift_m = np.cumsum(random.normal(0, 0.2**0.5, (12, 3)) * [1, 1, 0], 0).repeat(2, 0)
            camera_m = true.camera_m @ turn.T + drift_m
            believed.append(true._replace(camera_m=camera_m, map_R_camera=turn @ true.map_R_camera))
        filters += filters_of(mission, believed, kind=kind)
    reports, squares = report_many(filters, [12.0] * len(filters)), []
    for run, truth_m in enumerate(truths_m):
        estimate = fused(mission, reports[2 * run : 2 * run + 2])
        error_m = estimate.relative_means_m[0] - (truth_m[0] - truth_m[1])
        squares.append(nees(error_m, estimate.relative_covariances_m2[0]))
    assert least <= np.mean(np.array(squares) <= ELLIPSE_95) <= most


def test_a_still_vessel_beside_one_that_wanders_is_fused_as_its_uav_sees_it(scenario, batches):
    usv, one = {"process_noise_m2ps": 0.3}, scenario("fixed_1").model_dump()["uavs"]
    mission = scenario("fixed_3", usv=usv, uavs=one, navigation={"mount_sigma_mrad": 8})
    (local,) = filters_of(mission, batches)
    own, whole = local.estimate(20.0), fused(mission, [local.report(20.0)])
    np.testing.assert_allclose(whole.means_m, own.means_m, atol=0.01)
    np.testing.assert_allclose(whole.covariances_m2, own.covariances_m2, atol=0.01)
