"""Tuning on logs that the field referee draws, with errors of known size."""

import json
from importlib import import_module

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.estimation.causes.case import Fit
from bolo_ros.logs.parameters import ParameterFile
from bolo_ros.logs.replay import open_recording, paired_bearings
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose_errors import Attitude
from bolo_ros.scenario.filter_settings import FilterSettings


@pytest.fixture
def logs(referees, monkeypatch):
    monkeypatch.syspath_prepend(referees)
    return import_module("mistaken_logs")


@pytest.fixture
def run(logs, tmp_path):
    def run(command, drawn, *options):
        logs.write(drawn, tmp_path)
        files = tmp_path / "bearings.csv", "--priors", tmp_path / "priors.csv"
        words = command, *files, "-o", tmp_path / command, *options
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        return json.loads((tmp_path / command / "summary.json").read_text()), result.stdout

    return run


def test_the_likelihood_is_that_of_one_dense_gaussian(logs, field_referee, tmp_path):
    drawn = logs.draw(0, {"attitude_sigma_mrad": 4}, objects=1, seconds=10)
    logs.write(drawn, tmp_path)
    with open_recording(tmp_path / "bearings.csv", tmp_path / "priors.csv") as recording:
        bearings = paired_bearings(recording)

    def ours(noise_rad, attitude):
        keys = {"attitude_sigma_mrad": 1e3 * attitude.sigma, "attitude_time_s": attitude.time_s}
        stated = FilterSettings(
            sigma_mrad=1e3 * noise_rad, height_sigma_m=0.5, outlier_share=0, **keys
        )
        filters = {uav: recording.new_filter(uav, stated) for uav in bearings}
        for uav, local in filters.items():
            local.add(bearings[uav])
        return Fit([], filters).cost

    def dense(noise_rad, attitude):
        misses, by_place, covariance = [], [], np.zeros((80, 80))
        for index, own in enumerate(drawn.log.values()):
            place = np.tile(drawn.truth, (20, 1))
            base = field_referee.angles(own.xyz, own.body, place)
            turns = [Rotation.from_rotvec(nudge) for nudge in 1e-6 * np.eye(3)]
            poses = [(own.xyz - nudge, own.body) for nudge in 1e-6 * np.eye(3)]
            poses += [(own.xyz, turn * own.body) for turn in turns]
            slopes = np.array([field_referee.angles(*pose, place) - base for pose in poses])
            level, up, turned = np.split(slopes.reshape(6, -1).T / 1e-6, [2, 3], axis=1)
            gaps_s = np.abs(np.subtract.outer(*[own.t_s.repeat(2)] * 2))
            rows = slice(40 * index, 40 * index + 40)
            covariance[rows, rows] = noise_rad**2 * np.eye(40) + 0.5**2 * up @ up.T
            fading = attitude.sigma**2 * np.exp(-gaps_s / attitude.time_s)
            covariance[rows, rows] += fading * (turned @ turned.T)
            misses.append((own.angles - base).ravel() + level @ (drawn.truth - drawn.cues)[0])
            by_place.append(level)
        covariance += 20**2 * np.vstack(by_place) @ np.vstack(by_place).T
        return -2 * multivariate_normal(cov=covariance).logpdf(np.concatenate(misses))

    models = [
        (3e-3, Attitude(4e-3, 5.0)),
        (2e-3, Attitude(0.02, 0.5)),
        (6e-3, Attitude(1e-3, 50.0)),
    ]
    wanted = np.diff([dense(*model) for model in models])
    assert np.diff([ours(*model) for model in models]) == pytest.approx(wanted, rel=0.02)


def test_it_finds_the_delay_the_height_and_the_attitude_error(logs, run, tmp_path):
    errors = {"attitude_sigma_mrad": 10, "attitude_time_s": 2}
    drawn = logs.draw(1, errors, objects=3, seconds=80)
    truth = {"uav1": (0.05, 6.0), "uav2": (-0.08, -25.0)}
    for uav, sizes in truth.items():
        for mistake, size in zip(("late", "height"), sizes, strict=True):
            logs.MISTAKES[mistake][0](drawn.log[uav], size)
    summary, _ = run("tune", drawn)
    assert summary["cannot_show"] == {}
    parameters = tmp_path / "tune" / "params.yaml"
    for uav, (delay_s, height_m) in truth.items():
        own = ParameterFile(parameters).settings_for(uav, FilterSettings())
        assert own.delay_s == pytest.approx(delay_s, abs=3 * own.delay_sigma_s)
        assert own.height_offset_m == pytest.approx(height_m, abs=3 * own.height_sigma_m)
        assert own.delay_sigma_s < 0.015
        assert own.height_sigma_m < 1.5
        assert own.sigma_mrad == pytest.approx(logs.SIGMA_MRAD, rel=0.15)
        assert own.attitude_sigma_mrad == pytest.approx(10, rel=0.2)
        assert own.attitude_time_s == pytest.approx(2, rel=0.4)
    replayed, _ = run("replay", drawn, "--params", parameters)
    assert replayed["trusted"]
    for own, truth_m in zip(replayed["objects"].values(), drawn.truth, strict=True):
        miss_m = own["position_m"] - truth_m
        assert miss_m @ np.linalg.solve(own["covariance_m2"], miss_m) < 12


def test_it_says_what_a_short_straight_pass_cannot_show(logs, field_referee, run):
    drawn = logs.draw(0, uavs=1, objects=1, seconds=8)
    own = drawn.log["uav1"]
    own.xyz = np.c_[25 * own.t_s, 0 * own.t_s, 100 + 0 * own.t_s]
    own.body, own.rates = Rotation.identity(16), np.tile([25.0, 0, 0, 0, 0, 0], (16, 1))
    own.angles = field_referee.angles(own.xyz, own.body, np.tile(drawn.truth, (16, 1)))
    own.angles += np.random.default_rng(0).normal(0, 3e-3, (16, 2))
    summary, printed = run("tune", drawn, "--set", "delay_sigma_s=0.03")
    assert {"delay_s", "height_offset_m", "attitude_time_s"} <= summary["cannot_show"].keys()
    assert "cannot show the delay of uav1" in printed
    tuned = summary["filter"]["uav1"]
    assert (tuned["delay_s"], tuned["delay_sigma_s"], tuned["height_offset_m"]) == (0, 0.03, 0)
    assert "attitude_sigma_mrad" not in tuned


@pytest.mark.parametrize(
    ("mistake", "words"), [("optical", "--body-axes optical"), ("mirrored_map", "no camera's")]
)
def test_it_refuses_to_fit_noise_to_a_wrong_frame(logs, run, tmp_path, mistake, words):
    drawn = logs.draw(0, uavs=1, seconds=40)
    logs.MISTAKES[mistake][0](drawn.log["uav1"], None)
    with pytest.raises(InputError, match=words):
        run("tune", drawn)
    assert not (tmp_path / "tune").exists()
