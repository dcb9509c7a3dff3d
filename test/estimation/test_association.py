"""Association through the public filter and fusion, on bearings drawn with closed forms."""

import itertools
import json
from importlib import import_module

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from bolo_ros.api import Bearings, FilterSettings, Fusion, LocalFilter, Prior
from bolo_ros.estimation.association.assignment import _given_other_pairs, assign
from bolo_ros.estimation.association.labels import Labels
from bolo_ros.logs.opening import choose_settings, open_recording
from bolo_ros.logs.replay import raw_bearings, replay

SETTINGS = FilterSettings(sigma_mrad=3, compass_sigma_mrad=10, attitude_sigma_mrad=4)
#: Each vessel's position at time 0, and its velocity.
RAFT, YACHT, FERRY = (0, 0, 0, 0), (70, 0, 0, 1.5), (-60, -40, 3, 0)
CUE = Prior("raft", (8, -5), 0, 15)


def frames(local, vessels, seconds=30, label=lambda t_s, i: "", false=1, seed=0, shown=None):
    """Return what a camera that circles the origin detects at 1 Hz. It misses a fifth."""
    rng, rows = np.random.default_rng(seed), []
    compass = 0.01 * rng.normal()
    for t_s in np.arange(1.0, seconds + 1):
        turn = seed + t_s / 8
        camera_m = np.array([200 * np.cos(turn), 200 * np.sin(turn), 100])
        true = Rotation.from_euler("ZY", [turn + np.pi, np.arctan(0.5)])
        found = [("", *rng.uniform(-0.4, 0.4, 2)) for _ in range(rng.poisson(false))]
        for i, vessel in enumerate(vessels):
            x, y, z = true.inv().apply([*at(vessel, t_s), 0] - camera_m)
            angles = np.arctan2([y, z], [x, np.hypot(x, y)]) + 0.003 * rng.normal(size=2)
            if rng.random() < 0.8 and (not shown or shown(t_s, i)):
                found.append((label(t_s, i), *angles))
        believed = (Rotation.from_rotvec([0, 0, compass]) * true).as_matrix()
        rows += [(t_s, local.labels.code(name), camera_m, believed, *two) for name, *two in found]
    return Bearings(*map(np.array, zip(*rows, strict=True)))


def at(vessel, t_s):
    return np.add(vessel[:2], np.multiply(vessel[2:], t_s))


def filtered(priors, vessels, uav="uav1", **world):
    local = LocalFilter.for_log(priors, uav, SETTINGS)
    local.start_at((0, 0), 0.0)
    local.add(frames(local, vessels, **world))
    return local


def fused(priors, *filters, t_s=30.0):
    fusion = Fusion(priors, sorted({each.uav for each in filters}))
    for each in filters:
        assert fusion.add(each.report(t_s)).acknowledged
    return fusion.estimate()


def found(estimate, vessels, t_s=30.0):
    """Return by name which vessel each estimate that has bearings lies on."""
    truths_m = np.array([at(vessel, t_s) for vessel in vessels])
    distances_m = np.linalg.norm(estimate.means_m[:, None] - truths_m, axis=-1)
    seen = estimate.sightings > 0
    assert distances_m[seen].min(axis=1).max() < 8
    return dict(zip(np.array(estimate.names)[seen], distances_m[seen].argmin(axis=1), strict=True))


def test_conditioning_on_the_other_pairs_is_that_of_a_gaussian():
    root, paired = np.random.default_rng(0).normal(size=(8, 8)), np.array([0, 2, 3])
    covariance, values = root @ root.T, np.arange(6.0).reshape(3, 2)
    means, covariances = _given_other_pairs(covariance.reshape(4, 2, 4, 2), paired, values)

    def density(rows, x):
        lines = (2 * np.array(rows)[:, None] + [0, 1]).ravel()
        return multivariate_normal(cov=covariance[np.ix_(lines, lines)]).logpdf(np.ravel(x))

    for row in range(4):
        others, x = paired != row, [0.3, -0.2]
        joint = density([row, *paired[others]], [x, *values[others]])
        given = multivariate_normal(means[row], covariances[row]).logpdf(x)
        assert given == pytest.approx(joint - density(paired[others], values[others]))


def test_a_detection_that_does_not_share_the_frames_shift_is_passed_over():
    predicted = np.array([[0.0, 0], [50, 0], [100, 0], [150, 0]])
    detections = np.array([*(predicted + np.array([0, 9])), [150, -1]])
    covariance = np.eye(8) + np.kron(np.ones((4, 4)), 100 * np.eye(2))
    pairs = assign(
        detections - predicted[:, None], covariance, np.full((4, 5), 12.0), np.ones(4, bool)
    )
    assert pairs.columns.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "label",
    [
        lambda t_s, i: "",
        lambda t_s, i: "ship",
        lambda t_s, i: "raft",
        lambda t_s, i: f"ship#{(i + t_s // 10) % 3}",
        lambda t_s, i: "raft" if i == 0 and t_s > 15 else "",
    ],
    ids=["unnamed", "a class", "the cue's name as a class", "ids that rotate", "named late"],
)
def test_each_vessel_gets_one_track_and_the_cue_names_its_own(label):
    vessels = RAFT, YACHT, FERRY
    local = filtered([CUE], vessels, label=label)
    for estimate in (local.estimate(30.0), whole := fused([CUE], local)):
        names = found(estimate, vessels)
        assert names.pop("raft") == 0
        assert sorted(names.values()) == [1, 2]
        assert all(name.startswith("track_") for name in names)
    assert all(whole.trusted), whole.doubts
    assert 15 < local.counts["unassociated"] < 45


def test_false_detections_alone_start_no_track():
    local = filtered([CUE], [], seconds=200, false=5)
    assert local.names == ("raft",)
    assert set(+local.counts) == {"unassociated"}


def test_with_no_priors_a_vessel_keeps_the_name_that_it_was_given():
    local = filtered([], [RAFT, YACHT], label=lambda t_s, i: ("buoy", "7")[i])
    assert found(fused([], local), [RAFT, YACHT]) == {"buoy": 0, "track_1": 1}


def test_a_cue_that_two_tracks_fit_is_doubted():
    cue = Prior("raft", (30, 0), 0, 50, velocity_sigma_mps=2)
    estimate = fused([cue], filtered([cue], [RAFT, YACHT]))
    assert estimate.trusted == (False, True)
    assert estimate.names[1] in estimate.doubts[0][0]


def test_a_name_moves_to_the_track_that_fits_better():
    cue, vessels = CUE._replace(sigma_m=20, velocity_sigma_mps=1), [RAFT, YACHT]
    world = {"shown": lambda t_s, i: i == 1 or t_s > 12}
    assert found(filtered([cue], vessels, seconds=12, **world).estimate(12.0), vessels, 12) == {
        "raft": 1
    }
    assert found(filtered([cue], vessels, **world).estimate(30.0), vessels) == {
        "raft": 0,
        "track_1": 1,
    }


def test_a_vessel_that_comes_back_into_sight_keeps_its_track():
    local = filtered([CUE], [RAFT, FERRY], shown=lambda t_s, i: not 10 < t_s < 22)
    assert found(local.estimate(30.0), [RAFT, FERRY]) == {"raft": 0, "track_1": 1}


def test_a_vessel_with_no_cue_is_adrift_only_while_it_is_seen_to_drift():
    vessels = [(0, 0, 0.4, 0), FERRY, (70, 0, 0, 0)]
    local = filtered([], vessels, seconds=40, shown=lambda t_s, i: i < 2 or t_s < 33)
    estimate = local.estimate(40.0)
    motions = {
        i: local.priors[estimate.names.index(n)].motion
        for n, i in found(estimate, vessels, 40).items()
    }
    assert motions == {0: "adrift", 1: "under_way", 2: "under_way"}


def test_single_glimpses_of_a_known_vessel_are_used():
    local = filtered([CUE], [RAFT], seconds=80, shown=lambda t_s, i: t_s < 11 or t_s % 7 == 0)
    stamps_s = local.contents().table[:, 0]
    assert (stamps_s > 11).sum() >= 6
    assert not (stamps_s[stamps_s > 11] % 7).any()


@pytest.mark.parametrize(("swapped_s", "trusted"), [(np.inf, True), (42, True), (15, False)])
def test_given_names_are_followed_through_a_swap(swapped_s, trusted):
    cues = [Prior(name, (30, 0), 0, 100, velocity_sigma_mps=2) for name in ("raft", "yacht")]
    world = {"label": lambda t_s, i: cues[i - (t_s > swapped_s)].name, "false": 0, "seconds": 60}
    local = filtered(cues, [RAFT, YACHT], **world)
    estimate = fused(cues, local, t_s=60.0)
    assert found(estimate, [RAFT, YACHT], 60) == {"raft": 0, "yacht": 1}
    assert estimate.trusted == (trusted, trusted), estimate.doubts
    if swapped_s == np.inf:
        plain = LocalFilter(cues, "uav1", SETTINGS, local.noise, start_s=0.0)
        plain.check_names = False
        plain.add(frames(plain, [RAFT, YACHT], **world))
        assert plain.estimate().means_m == pytest.approx(local.estimate().means_m, abs=1e-6)


def test_neither_batches_nor_a_restart_change_the_result():
    whole = filtered([CUE], [RAFT, YACHT, FERRY], seconds=15)
    local, bearings = (
        LocalFilter.for_log([CUE], "uav1", SETTINGS),
        frames(whole, [RAFT, YACHT, FERRY], 15),
    )
    local.start_at((0, 0), 0.0)
    for t_s in np.unique(bearings.t_s):
        local.add(bearings.at(bearings.t_s == t_s))
        saved = json.loads(json.dumps(local.save(), allow_nan=False))
        local = LocalFilter.for_log([CUE], "uav1", SETTINGS)
        local.restore(saved)
    assert local.save() == whole.save()


def test_fusion_matches_the_tracks_of_uavs_that_named_different_vessels():
    cue, vessels = CUE._replace(sigma_m=17, velocity_sigma_mps=1), [RAFT, YACHT, FERRY]
    filters = [
        filtered([cue], vessels, "uav1", seed=1, shown=lambda t_s, i: i == 1),
        filtered([cue], vessels, "uav2", seed=2),
        filtered([cue], vessels, "uav3", seed=3, shown=lambda t_s, i: i == 2 or t_s < 20),
    ]
    assert found(filters[0].estimate(30.0), vessels) == {"raft": 1}
    first, *others = (fused([cue], *order, order[0]) for order in itertools.permutations(filters))
    names = found(first, vessels)
    assert names["raft"] == 0
    assert sorted(names.values()) == [0, 1, 2]
    assert all(
        each.names == first.names and (each.means_m == first.means_m).all() for each in others
    )


def test_fusion_matches_a_given_name_with_one_that_a_cue_gave():
    named = filtered([CUE], [RAFT], "uav1", label=lambda t_s, i: "raft", false=0, seconds=10)
    estimate = fused([CUE], named, filtered([CUE], [RAFT], "uav2", seed=1, seconds=10))
    assert estimate.names == ("raft",)
    assert estimate.used.all()


def test_a_flood_is_limited_and_told_of_while_known_vessels_are_still_followed():
    local = filtered([CUE], [RAFT], seconds=12, shown=lambda t_s, i: True)
    flood = frames(local, [RAFT], seconds=16, false=150)
    local.add(flood.at(flood.t_s > 12))
    assert found(local.estimate(16.0), [RAFT]) == {"raft": 0}
    assert local.association.flooded > 0
    assert "a flood of detections" in local.association.take_notices()[0]


def test_the_vessels_that_have_been_out_of_sight_the_longest_are_forgotten(monkeypatch):
    monkeypatch.setattr("bolo_ros.estimation.association.associator.MOST_TRACKS", 2)
    vessels = [(-90, 0, 0, 0), RAFT, (90, 0, 0, 0)]
    local = filtered([], vessels, false=0, shown=lambda t_s, i: 8 * i < t_s < 10 + 10 * i)
    assert found(local.estimate(20.0), vessels) == {"track_2": 1, "track_3": 2}
    assert "are forgotten" in local.association.take_notices()[0]


def test_labels_tell_cues_names_and_ids_apart():
    labels = Labels(["raft"])
    codes = [labels.code(text) for text in (" RAFT", "", "7", "ship#7", "Kayak", "kayak")]
    assert codes[:2] == [0, -1]
    assert len(set(codes[2:])) == 3
    assert list(labels.names.values()) == ["Kayak"]
    assert len(labels.take_notices()) == 1


def test_a_crowd_of_real_boats_is_replayed_and_its_cued_boat_can_be_tuned_on(
    shared, referees, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(referees)
    import_module("sea_referee").write_case(
        "turning", 60, 0, tmp_path, True, shared / "real/tracks"
    )
    with open_recording(tmp_path / "bearings.csv", scenario=tmp_path / "scenario.yaml") as log:
        estimate, cued = replay(log, choose_settings(log)).estimate, raw_bearings(log)["uav1"]
    truths_m = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    names = found(estimate, np.pad(truths_m, [(0, 0), (0, 2)]))
    assert (names["boat"], sorted(names.values())) == (0, [0, 1, 2])
    named = np.loadtxt(tmp_path / "named.csv", str, delimiter=",", skiprows=1, usecols=(2, 10))
    assert cued.angles[:, 0] == pytest.approx(named[named[:, 0] == "boat", 1].astype(float))
