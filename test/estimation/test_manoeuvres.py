"""Vessels that turn and stop, in logs that the sea referee draws from tracks made up here."""

import json
from importlib import import_module

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.local_filter import LocalFilter, report_many
from bolo_ros.estimation.tracks import smoothed_tracks
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

ERRORS = {
    "compass_sigma_mrad": 10,
    "mount_sigma_mrad": 5,
    "attitude_sigma_mrad": 4,
    "height_sigma_m": 2,
}
BOAT = Prior("boat", (0.0, 0.0), 0.0, 20.0, 0.0, (4.0, 0.0), 1.5, "under_way")
BUOY = Prior("buoy", (100.0, 40.0), 0.0, 20.0)


def track(seconds=60, turn_s=(25, 35), turn_rad=np.pi / 2, stop_s=np.inf, speed_mps=4.0):
    """Return the positions at 1 Hz of a boat that turns once, and may stop within 5 s."""
    t_s = np.arange(seconds) + 0.5
    speeds = speed_mps * np.clip((stop_s + 5 - t_s) / 5, 0, 1)
    steps = speeds * np.exp(1j * np.interp(t_s, turn_s, [0, turn_rad]))
    return np.cumsum(np.r_[[[5.0, -8.0]], np.c_[steps.real, steps.imag]], axis=0)


@pytest.fixture(scope="module")
def log(field_referee, referees):
    """Return a function that gives one UAV's bearings of some tracks, as it circles the first."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(referees)
        sea = import_module("sea_referee")
    flights, camera = {}, {"fov_deg": [150, 100], "sigma_mrad": 3}

    def draw(seed, *tracks, errors=ERRORS, outliers=0.0):
        random, key = np.random.default_rng(seed), (tracks[0].tobytes(), seed % 4)
        if key not in flights:
            flights[key] = sea.orbit(tracks[0], np.random.default_rng(seed % 4))
        keys = {"uavs": [{"name": ""}], "cameras": {"side": camera}, "navigation": errors}
        drawn = sea.log_of(keys, flights[key], dict(enumerate(tracks)), random)
        rows = np.array([[row[0], *row[2:]] for row in drawn])
        wild = random.random(len(rows)) < outliers
        rows[wild, 9:11] = random.uniform(-0.4, 0.4, (wild.sum(), 2))
        pose = rows[:, 2:5], Rotation.from_quat(rows[:, 5:9]).as_matrix()
        return Bearings(*rows.T[:2], *pose, *rows.T[9:11], rows[:, 11:14], rows[:, 14:])

    return draw


def filter_of(priors, bearings, uav="uav1", fleet=1, errors=ERRORS, **keys):
    local = LocalFilter.for_log(priors, uav, FilterSettings(sigma_mrad=3, **errors, **keys), fleet)
    local.start_at((0, 0), 0.0)
    local.keep_track()
    local.check_names = False
    local.add(bearings)
    return local


def fusions_of(priors, fleets, t_s=60.0):
    filters = [local for fleet in fleets for local in fleet]
    reports = iter(report_many(filters, [t_s] * len(filters)))
    fusions = [Fusion(priors, [local.uav for local in fleet]) for fleet in fleets]
    for fusion in fusions:
        assert all(fusion.add(next(reports)).acknowledged for _ in fusion.uavs)
    return fusions


def judged(estimates, truth_m, index=0):
    """Return the RMSE, and each NEES."""
    errors_m = np.array([each.means_m[index] for each in estimates]) - truth_m
    squares = nees(errors_m, np.array([each.covariances_m2[index] for each in estimates]))
    return np.sqrt((errors_m**2).sum(axis=1).mean()), squares


@pytest.mark.parametrize(
    ("shape", "outliers", "window"),
    [
        ({}, 0.0, 2000),
        ({"turn_s": (52, 60), "turn_rad": np.pi}, 0.0, 2000),
        ({"turn_s": (20, 27), "turn_rad": np.pi, "speed_mps": 7}, 0.0, 32),
        ({"stop_s": 50}, 0.2, 2000),
    ],
    ids=["turns", "reverses at the end", "reverses at 3 m/s2, folded", "stops among outliers"],
)
def test_a_boat_is_followed_through_its_manoeuvre(log, shape, outliers, window):
    truth_m = track(**shape)
    logs = [log(seed, truth_m, outliers=outliers) for seed in range(20)]
    fleets = [[filter_of([BOAT], each, window=window)] for each in logs]
    fused = [fusion.estimate() for fusion in fusions_of([BOAT], fleets)]
    rmse_m, squares = judged(fused, truth_m[-1])
    assert rmse_m < 5 and squares.mean() < 3.5
    assert np.mean([each.sightings[0] for each in fused]) > 0.95 * 60 * (1 - outliers)
    own = fleets[0][0].estimate(60.0)
    assert nees(own.means_m[0] - fused[0].means_m[0], own.covariances_m2[0]) < 0.01
    np.testing.assert_allclose(own.covariances_m2, fused[0].covariances_m2, 0.05, 0.05)


def test_it_learns_when_a_boat_turns_and_smooths_its_track(log):
    truth_m = track(90, (40, 48))
    local = filter_of([BOAT], log(0, truth_m))
    scales = local.solution().scales[:, 0]
    assert scales[41:49].mean() > 2 and max(scales[5:20].mean(), scales[70:].mean()) < 0.2
    folded = filter_of([BOAT], log(0, truth_m), window=40)
    for each in (local, folded):
        (fusion,) = fusions_of([BOAT], [[each]], 90.0)
        t_s, means_m, covariances_m2 = smoothed_tracks(fusion, [each])["boat"]
        assert t_s.tolist() == list(range(1, 91))
        assert np.mean(nees(means_m - truth_m[1:], covariances_m2) < ELLIPSE_95) > 0.85
        np.testing.assert_allclose(means_m[-1], fusion.estimate().means_m[0], atol=0.1)


def test_a_boat_that_held_its_course_may_turn_once_it_is_out_of_sight(log):
    truth_m = track(100, (62, 72))
    bearings = log(0, truth_m)
    local = filter_of([BOAT], bearings.at(bearings.t_s <= 60))
    (fusion,) = fusions_of([BOAT], [[local]])
    for t_s in (70, 100):
        own, fused = local.estimate(t_s), fusion.estimate(t_s)
        assert own.last_seen_s == fused.last_seen_s == [60]
        assert 0.5 < judged([fused], truth_m[t_s])[1] < 4 * ELLIPSE_95
        np.testing.assert_allclose(own.covariances_m2, fused.covariances_m2, 0.02, 0.5)
        ahead_m2 = local.estimate(60).from_uav_ahead_m2(t_s - 60)
        np.testing.assert_allclose(ahead_m2, own.covariances_m2, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "errors"),
    [
        ((0, 24), (36, 60), ERRORS),
        ((0, 45), (15, 60), ERRORS),
        ((0, 60), (0, 60), ERRORS),
        ((0, 60), (0, 60), {}),
    ],
    ids=["with the turn between", "overlapping", "together", "together, exact"],
)
def test_two_uavs_fuse_to_an_honest_ellipse(log, first, second, errors):
    truth_m, fleets = track(), []
    for seed in range(0, 80, 2):
        logs = [log(seed + i, truth_m, errors=errors) for i in (0, 1)]
        parts = [
            b.at((b.t_s > a) & (b.t_s <= z))
            for b, (a, z) in zip(logs, (first, second), strict=True)
        ]
        fleets.append([filter_of([BOAT], b, f"uav{i}", 2, errors) for i, b in enumerate(parts)])
    fusions = fusions_of([BOAT], fleets)
    rmse_m, squares = judged([fusion.estimate() for fusion in fusions], truth_m[-1])
    alone_m, _ = judged([fleet[1].estimate(60.0) for fleet in fleets], truth_m[-1])
    assert 0.8 < squares.mean() < 2.8
    assert rmse_m < (0.85 if first == second else 1.1) * alone_m
    assert sum(not fusion.estimate().trusted[0] for fusion in fusions) <= 2

    backwards = Fusion([BOAT], ["uav0", "uav1"])
    backwards.restore(json.loads(json.dumps(fusions[0].save(), allow_nan=False)))
    for local in fleets[0][::-1]:
        assert backwards.add(local.report(60.0)).value == "repeat"
    assert np.array_equal(backwards.estimate().means_m, fusions[0].estimate().means_m)


@pytest.mark.parametrize("turn_rad", [0.4, np.pi / 2])
@pytest.mark.parametrize("window", [48, 2000])
def test_a_straight_boat_that_turns_is_doubted_and_moves_no_neighbour(log, turn_rad, window):
    priors, buoy_m = [BOAT._replace(motion="straight"), BUOY], np.array([110.0, 30.0])
    tracks = track(turn_rad=turn_rad), np.tile(buoy_m, (61, 1))
    fleets = [[filter_of(priors, log(seed, *tracks), window=window)] for seed in range(12)]
    fused = [fusion.estimate() for fusion in fusions_of(priors, fleets)]
    assert judged(fused, buoy_m, 1)[1].mean() < 3.5
    assert not any(each.trusted[0] for each in fused)


def test_manoeuvres_do_not_shrink_the_scene(field_referee):
    """A hover cannot show its height, however many boats turn beneath it."""
    t_s, objects = np.arange(1.0, 121).repeat(4), np.tile(np.arange(4), 120)
    turns = 0.15 * t_s + objects
    truth_m = np.c_[200 + 30 * np.cos(turns), 40 * objects + 30 * np.sin(turns)]
    pose = np.tile([0, 0, 100.0], (480, 1)), Rotation.from_euler("y", np.full((480, 1), 0.45))
    angles = np.random.default_rng(0).normal(field_referee.angles(*pose, truth_m), 3e-3)
    priors = [Prior(str(i), truth_m[i], 0, 100, motion="under_way") for i in range(4)]
    bearings = Bearings(t_s, objects, pose[0], pose[1].as_matrix(), *angles.T)
    local = filter_of(priors, bearings, errors={"height_sigma_m": 5}, window=300)
    mean, sigma = local.estimate().errors["height"]
    assert abs(mean) < sigma and sigma > 2
    assert all(fusions_of(priors, [[local]], 120.0)[0].estimate().trusted)
