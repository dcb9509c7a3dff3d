import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.tuning import Log, tune
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

TRUTH_M = np.array([[430.0, 65, 0], [8, -6, 0], [250, 120, 0], [300, -150, 0]])
PRIORS = [Prior(f"buoy{i}", (x + 9, y - 14), z, 20.0) for i, (x, y, z) in enumerate(TRUTH_M)]
TRUTH = {prior.name: row[:2] for prior, row in zip(PRIORS, TRUTH_M, strict=True)}


def log_of(look, cameras, time_s=0.0, outlier_share=0.0, count=3000):
    random, objects, bearings = np.random.default_rng(0), np.arange(count) % 4, {}
    keep = np.exp(-0.2 / time_s) if time_s else 0.0
    for phase, (uav, (sigmas_mrad, bias_mrad)) in enumerate(cameras.items()):
        t_s = 0.2 * (1 + np.arange(count) // 4)
        exact = look(random, t_s, objects, TRUTH_M[objects], phase, 0, 1e-3 * np.array(bias_mrad))
        errors = 1e-3 * random.normal(0, sigmas_mrad, (count, 2))
        for row in range(4, count):
            errors[row] = keep * errors[row - 4] + np.sqrt(1 - keep**2) * errors[row]
        wild = random.random(count) < outlier_share
        errors[wild] = random.uniform(-0.5, 0.5, (wild.sum(), 2))
        azimuth, elevation = np.array(exact[4:6]) + errors.T
        bearings[uav] = exact._replace(azimuth_rad=azimuth, elevation_rad=elevation)
    return Log(PRIORS, bearings, lambda uav, own: LocalFilter.for_log(PRIORS, uav, own))


def tuned(log, truth):
    return tune(log, dict.fromkeys(log.bearings, FilterSettings(sigma_mrad=10)), truth)


@pytest.mark.parametrize("known", [2, 0])
def test_it_finds_the_noise_bias_correlation_and_outliers(look, known):
    cameras = {"one": ((2, 4), (3, -5, 12)), "two": ((5, 3), (-6, 4, -8))}
    result = tuned(log_of(look, cameras, 0.5, 0.25), dict(list(TRUTH.items())[:known]))
    assert any("without truth" in caution for caution in result.cautions) == (not known)
    for uav, (sigmas_mrad, bias_mrad) in cameras.items():
        own = result.settings[uav]
        assert (own.sigma_mrad, own.elevation_sigma_mrad) == pytest.approx(sigmas_mrad, rel=0.1)
        assert own.bias_mrad == pytest.approx(bias_mrad, abs=1.0)
        assert own.outlier_share == pytest.approx(0.25, abs=0.03)
        assert own.correlation_time_s == pytest.approx(0.5, rel=0.25)
        assert own.variance_factor < 2.5


def test_it_invents_nothing_for_an_ideal_camera(look):
    common = tuned(log_of(look, {"one": ((40, 40), (0, 0, 0))}), TRUTH).common
    assert common.sigma_mrad == pytest.approx(40, rel=0.05)
    assert common.correlation_time_s == 0
    assert common.outlier_share < 0.01


def test_too_few_bearings_are_refused(look):
    with pytest.raises(InputError, match="has 8 bearings"):
        tuned(log_of(look, {"one": ((3, 3), (0, 0, 0))}, count=8), {})


def bolo(command, data, output, *options, log=None):
    files = [log or data / "bearings.csv", "--priors", data / "priors.csv", "-o", output]
    CliRunner().invoke(app, [command, *map(str, (*files, *options))], catch_exceptions=False)


def rows_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def errors_and_covariances(data, output):
    truth = {name: np.array(xy, float) for name, *xy in rows_of(data / "truth.csv")[1:]}
    estimates = {name: np.array(own, float) for name, *own in rows_of(output / "estimates.csv")[1:]}
    rows = np.array([estimates[name] for name in truth])
    return rows[:, :2] - list(truth.values()), rows[:, [2, 3, 3, 4]].reshape(-1, 2, 2)


@pytest.mark.parametrize(("outlier_share", "slack"), [(0.0, 1.0), (0.4, 1.15)])
@pytest.mark.parametrize(
    ("name", "sigma_mrad", "most_m"), [("mrclam6", 12, 0.043), ("starry_night", 15, 0.005)]
)
def test_real_bearings_need_only_their_sigma(
    shared, tmp_path, name, sigma_mrad, most_m, outlier_share, slack
):
    data, random = shared / "real" / name, np.random.default_rng(0)
    rows = rows_of(data / "bearings.csv")
    for row in rows[1:]:
        if random.random() < outlier_share:
            row[-2] = str(random.uniform(-0.55, 0.55))
    (log := tmp_path / "log.csv").write_text("\n".join(map(",".join, rows)))
    bolo("replay", data, tmp_path / "out", "--sigma-mrad", sigma_mrad, log=log)
    errors_m, _ = errors_and_covariances(data, tmp_path / "out")
    assert np.sqrt(np.mean(np.sum(errors_m**2, axis=1))) <= slack * most_m


@pytest.mark.parametrize("name", ["mrclam6", "starry_night"])
def test_tuning_on_half_of_the_real_landmarks_is_honest_on_the_rest(shared, tmp_path, name):
    data = shared / "real" / name
    header, *landmarks = (data / "truth.csv").read_text().splitlines()
    (tmp_path / "half.csv").write_text("\n".join([header, *landmarks[::2]]))
    bolo("tune", data, tmp_path / "tune", "--truth", tmp_path / "half.csv")
    bolo("replay", data, tmp_path / "out", "--params", tmp_path / "tune" / "params.yaml")
    squares = nees(*errors_and_covariances(data, tmp_path / "out"))
    assert np.mean(squares[1::2] <= ELLIPSE_95) >= 0.8
    assert 0.3 <= np.median(squares[1::2]) <= 3
    summary = json.loads((tmp_path / "tune" / "summary.json").read_text())
    assert summary["after"]["median_nees"] == pytest.approx(np.median(squares[::2]), rel=1e-3)
    assert (tmp_path / "tune" / "tuning.png").read_bytes().startswith(b"\x89PNG")


def test_truth_of_other_objects_is_refused_before_anything_is_written(shared, tmp_path):
    (truth := tmp_path / "truth.csv").write_text("object,x_m,y_m\nwhale,1,2\n")
    with pytest.raises(InputError, match="none is among the priors"):
        bolo("tune", shared / "real" / "starry_night", tmp_path / "out", "--truth", truth)
    assert not (tmp_path / "out").exists()
