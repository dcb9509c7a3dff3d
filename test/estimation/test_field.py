"""The filter and fusion on logs that the field referee draws, with its bound as the truth."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.health.consistency import nees
from bolo_ros.estimation.local_filter import LocalFilter, estimate_many, report_many
from bolo_ros.scenario.scenario import Scenario

END_S = 40.0
KNOTS_S = [0, 2.3, 4.7, 7.2, 12.4, 14.1, 21.6, 23.3, 27.8, 31.2, END_S]
ROLLS_RAD = np.arctan([0, 0.3, -0.4, 0.1, 0.0, -0.9, -0.9, 0.0, -0.3, 0.2, 0.0])


@pytest.fixture(scope="module")
def world(root, field_referee):
    """Return a function that gives a scenario's keys, and its UAVs' flights out and back."""

    def make(name, rate_hz=1, **changes):
        keys = (
            yaml.safe_load((root / "config" / "scenarios" / f"{name}.yaml").read_text()) | changes
        )
        for camera in keys["cameras"].values():
            camera["rate_hz"] = rate_hz
        level = np.zeros(len(KNOTS_S))
        plan = {
            "t_s": np.array(KNOTS_S),
            "roll_rad": ROLLS_RAD,
            "pan_rad": level,
            "tilt_rad": level,
        }
        return keys, field_referee.flights_of(keys, {uav["name"]: plan for uav in keys["uavs"]})

    return make


@pytest.fixture(scope="module")
def drawn(field_referee):
    """Return a function that gives the true x, y, vx and vy, and each UAV's bearings."""

    def draw(keys, flights, seed, outlier_share=0.0):
        random, (means, sigmas) = np.random.default_rng(seed), field_referee.cues(keys)
        states, logs = means + sigmas * random.normal(size=means.shape), []
        for uav in keys["uavs"]:
            camera, sizes = keys["cameras"][uav["camera"]], field_referee.errors_of(keys, uav)
            rows = np.array(
                field_referee.observe(flights[uav["name"]], camera, sizes, states, random)
            )
            wild = random.random(len(rows)) < outlier_share
            rows[wild, 9:11] = random.uniform(-0.6, 0.6, (wild.sum(), 2))
            pose = rows[:, 2:5], Rotation.from_quat(rows[:, 5:9]).as_matrix()
            logs.append(Bearings(*rows.T[:2], *pose, *rows.T[9:11], rows[:, 11:14], rows[:, 14:]))
        return states, logs

    return draw


def filters_of(keys, logs, **settings):
    scenario = Scenario.model_validate(keys | {"filter": settings})
    filters = [LocalFilter.for_uav(scenario, uav.name) for uav in scenario.uavs]
    for local, bearings in zip(filters, logs, strict=True):
        local.add(bearings)
    return filters


def fusions_of(keys, draws, **settings):
    filters = [local for _, logs in draws for local in filters_of(keys, logs, **settings)]
    reports, scenario = iter(report_many(filters, [END_S] * len(filters))), Scenario(**keys)
    fusions = [Fusion.for_scenario(scenario) for _ in draws]
    for fusion in fusions:
        assert all(fusion.add(next(reports)).acknowledged for _ in scenario.uavs)
    return fusions


@pytest.mark.parametrize("name", ["dead_reckoning", "adrift", "under_way"])
def test_the_stated_covariance_is_the_referees_bound(world, drawn, field_referee, name):
    """They differ in that the filter can only linearize at its estimate."""
    keys, flights = world(name)
    draws = [drawn(keys, flights, seed) for seed in range(4)]
    for (states, _), fusion in zip(draws, fusions_of(keys, draws), strict=True):
        fused, verdict = fusion.estimate(), field_referee.bounds(keys, flights, states)
        for key, covariances_m2 in (
            ("bound_m", fused.covariances_m2),
            ("relative_bound_m", fused.relative_covariances_m2[:-1]),
        ):
            spreads_m = np.sqrt(np.trace(covariances_m2, axis1=1, axis2=2))
            assert spreads_m == pytest.approx(list(verdict[key].values()), rel=0.1)


@pytest.mark.parametrize(
    ("name", "outlier_share", "window"),
    [("dead_reckoning", 0.0, 2000), ("under_way", 0.05, 2000), ("adrift", 0.05, 24)],
)
def test_positions_and_velocities_are_as_good_as_stated(world, drawn, name, outlier_share, window):
    """The mean of 100 chi-squares of 2 degrees lies within 2 +- 0.6, but for 1 time in 300."""
    keys, flights = world(name)
    draws = [drawn(keys, flights, seed, outlier_share) for seed in range(100)]
    fusions, squares = fusions_of(keys, draws, window=window, outlier_share=outlier_share), []
    for (states, _), fusion in zip(draws, fusions, strict=True):
        squares.append([])
        for fused in (fusion.estimate(), fusion.estimate(END_S + 60)):
            truth_m = states[:, :2] + fused.t_s * states[:, 2:]
            error_m = fused.relative_means_m[0] - truth_m[0] + truth_m[-1]
            squares[-1].append(nees(error_m, fused.relative_covariances_m2[0]))
        if name != "dead_reckoning":
            error_mps = fused.velocities_mps[0] - states[0, 2:]
            squares[-1].append(nees(error_mps, fused.velocity_covariances_m2ps2[0]))
    assert np.mean(squares, axis=0) == pytest.approx(2, abs=0.6)
    assert sum(not fusion.estimate().trusted[0] for fusion in fusions) <= 1


def with_errors(bearings, height_m=0.0, wind_mps=(0, 0), from_s=0.0, compass_rad=0.0, delay_s=0.0):
    turns = Rotation.from_rotvec(delay_s * bearings.angular_velocity_radps)
    turns = Rotation.from_euler("z", compass_rad) * turns
    blown_m = np.maximum(bearings.t_s - from_s, 0)[:, None] * wind_mps
    shift_m = np.c_[blown_m, np.full(len(blown_m), height_m)] + delay_s * bearings.velocity_mps
    attitude = turns.as_matrix() @ bearings.map_R_camera
    return bearings._replace(camera_m=bearings.camera_m + shift_m, map_R_camera=attitude)


def test_a_uav_finds_its_own_errors_and_so_its_true_pose(world, drawn):
    keys, flights = world("fixed_1", rate_hz=5)
    states, (exact,) = drawn(keys, flights, 0)
    truth = {"height": [3.0], "velocity": [0.6, -0.4], "compass": [0.02], "delay": [-0.03]}
    erring = with_errors(exact, 3.0, (0.6, -0.4), compass_rad=0.02, delay_s=-0.03)
    stated = {"height_sigma_m": 3, "velocity_sigma_mps": 1, "compass_sigma_mrad": 30}
    (local,) = filters_of(keys, [erring], **stated, delay_sigma_s=0.05, mount_sigma_mrad=5)
    estimate = local.estimate(END_S)
    for name, values in truth.items():
        mean, sigma = estimate.errors[name]
        assert (np.abs(mean - values) < 3.5 * sigma).all() and (sigma < 0.2 * np.abs(values)).all()
    own = estimate.navigation
    assert nees(own.shift_m[:2] - np.array([0.6, -0.4]) * END_S, own.shift_covariance_m2) < 12
    assert own.shift_m[2] == estimate.errors["height"][0]
    assert (*own.velocity_mps, own.turn_rad[2]) == pytest.approx((0.6, -0.4, 0.02), rel=0.15)
    # The UAV's believed position is its true one plus the shift.
    errors_m = estimate.means_m - states[:, :2] + own.shift_m[:2] - np.array([0.6, -0.4]) * END_S
    assert nees(errors_m, estimate.from_uav_ahead_m2(0.0)).max() < 12


def test_known_offsets_are_removed(world, drawn):
    keys, flights = world("fixed_1")
    _, (exact,) = drawn(keys, flights, 0)
    (plain,) = filters_of(keys, [exact])
    erring = with_errors(exact, height_m=30, delay_s=0.1)
    (local,) = filters_of(keys, [erring], height_offset_m=30, delay_s=0.1)
    np.testing.assert_allclose(local.estimate().means_m, plain.estimate().means_m, atol=1e-6)


def test_dead_reckoning_begins_when_gps_is_lost(world, drawn):
    keys, flights = world("fixed_1", rate_hz=2)
    states, (exact,) = drawn(keys, flights, 0)
    stated = {"velocity_sigma_mps": 2, "drift_m2ps": 0.01, "starts_with_gps": True}
    (plain,), (with_gps,) = filters_of(keys, [exact]), filters_of(keys, [exact], **stated)
    np.testing.assert_allclose(
        with_gps.estimate().covariances_m2, plain.estimate().covariances_m2, atol=1e-4
    )
    assert not with_gps.estimate().navigation.velocity_covariance_m2ps2.any()

    (local,) = filters_of(keys, [with_errors(exact, wind_mps=(2, 1), from_s=8)], **stated)
    local.estimate()
    local.lose_gps(8.0)
    estimate = local.estimate(END_S)
    assert nees(estimate.means_m - states[:, :2], estimate.covariances_m2).max() < 12
    assert estimate.navigation.shift_m[:2] == pytest.approx([64, 32], abs=3)


def test_once_gps_is_lost_the_compass_error_turns_the_path_too(scenario):
    stated = {"heading_sigma_mrad": 5, "compass_sigma_mrad": 12, "starts_with_gps": True}
    local = LocalFilter.for_uav(scenario("fixed_1", filter=stated), "uav1")
    assert local.report(20.0).heading_sigma_rad == pytest.approx(0.005)
    local.lose_gps(8.0)
    sigmas_rad = [local.report(t_s).heading_sigma_rad for t_s in (7.0, 20.0)]
    assert sigmas_rad == pytest.approx([0.005, 0.013])


def test_a_paced_estimate_solves_once_a_period_whenever_it_is_asked(world, drawn):
    keys, flights = world("dead_reckoning", rate_hz=10)
    _, (bearings,) = drawn(keys, flights, 0)
    (asked,), beliefs = filters_of(keys, [bearings.at(slice(0))], window=40), []
    for t_s in np.unique(bearings.t_s)[:60]:
        asked.add(bearings.at(bearings.t_s == t_s))
        estimate = asked.estimate(t_s, paced=True)
        beliefs.append(asked.solved[1])
    assert len({id(belief) for belief in beliefs}) <= 6 / 0.5 + 4
    once = filters_of(keys, [bearings.at(bearings.t_s <= t_s)], window=40)
    np.testing.assert_equal(estimate_many(once, [t_s], paced=True)[0], estimate)
    assert (
        estimate.sightings.sum() <= asked.estimate(t_s).sightings.sum() == asked.counts["accepted"]
    )


def test_an_unstated_motion_or_pose_error_is_doubted(world, drawn):
    keys, flights = world("fixed_1", rate_hz=2)
    states, (exact,) = drawn(keys, flights, 0)
    assert fusions_of(keys, [(states, [exact])])[0].estimate().trusted == (True, True)
    for errors in (
        {"height_m": 4},
        {"wind_mps": (0.3, 0)},
        {"compass_rad": 0.02},
        {"delay_s": 0.05},
    ):
        (fusion,) = fusions_of(keys, [(states, [with_errors(exact, **errors)])])
        assert not fusion.estimate().trusted[0], errors
    (fusion,) = fusions_of(keys, [(states, [with_errors(exact, height_m=15)])], height_sigma_m=1)
    assert any("fail the height test" in doubt for doubt in fusion.estimate().doubts[0])
