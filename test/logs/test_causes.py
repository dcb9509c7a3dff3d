"""The cause of a doubt is named, with what mends it, and a wrong one is not."""

import csv
import shlex
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from bolo_ros.logs.causes import case_of
from bolo_ros.logs.replay import choose_settings, open_recording, replay


@pytest.fixture
def logs(referees, monkeypatch):
    monkeypatch.syspath_prepend(referees)
    return import_module("mistaken_logs")


@pytest.fixture
def replayed(logs, bolo, tmp_path):
    def run(drawn, options=""):
        logs.write(drawn, tmp_path)
        files = tmp_path / "bearings.csv", "--priors", tmp_path / "priors.csv"
        return bolo("replay", *files, "--sigma-mrad", logs.SIGMA_MRAD, *shlex.split(options))

    return run


def offered(run):
    (cause,) = run.summary["causes"]
    assert cause.startswith("The likely cause")
    return shlex.join(run.summary["mends"][0])


@pytest.mark.parametrize(
    ("mistakes", "uavs", "options"),
    [
        ({"inverse": None}, ["uav2"], ["--quaternion-turns uav2=map-to-body"]),
        ({"heading": -130}, ["uav1"], ["--heading-offset-deg uav1=-1"]),
        ({"focal_length": 0.2}, ["uav1", "uav2"], ["focal_sigma_percent"]),
        ({"mount": 0.3}, ["uav1", "uav2"], ["mount_sigma_mrad"]),
        ({"height": 40, "wxyz": None}, ["uav1", "uav2"], ["--height-offset-m", "wxyz"]),
    ],
)
def test_the_options_that_are_offered_mend_the_log(logs, replayed, mistakes, uavs, options):
    drawn = logs.draw(7)
    for uav in uavs:
        for mistake, size in mistakes.items():
            logs.MISTAKES[mistake][0](drawn.log[uav], size)
    mend = offered(replayed(drawn))
    assert all(words in mend for words in options)
    mended = replayed(drawn, mend)
    assert mended.summary["trusted"]
    assert np.array(list(mended.means_m.values())) == pytest.approx(drawn.truth, abs=2)


def test_an_option_that_is_given_wrongly_is_taken_back(logs, replayed):
    run = replayed(logs.draw(7, uavs=1), "--azimuth-positive right")
    assert offered(run) == "--azimuth-positive left"


@pytest.mark.parametrize("errors", [{"attitude_sigma_mrad": 10}, {"drift_m2ps": 2}])
def test_no_cause_is_named_for_what_no_suspect_explains(logs, replayed, errors):
    run = replayed(logs.draw(7, errors))
    assert (run.summary["trusted"], run.summary["causes"]) == (False, [])
    assert "no usual mistake" in run.stderr


def test_a_long_log_is_searched_on_a_sample_of_all_of_it(logs, tmp_path):
    drawn = logs.draw(7, uavs=1, objects=3, seconds=100, rate_hz=10)
    logs.MISTAKES["azimuth"][0](drawn.log["uav1"], None)
    logs.write(drawn, tmp_path)
    with open_recording(tmp_path / "bearings.csv", tmp_path / "priors.csv") as recording:
        settings = choose_settings(recording, sigma_mrad=3)
        (raw,) = (
            case_of(recording, settings, replay(recording, settings).estimate, None)
            .sample({})
            .raw.values()
        )
    assert np.bincount(raw.objects) == pytest.approx([107] * 3, abs=1)
    assert np.histogram(raw.t_s, 4, (0, 100))[0].min() > 40


def test_a_real_drones_altitudes_in_another_datum_are_found(shared, bolo, tmp_path):
    data = shared / "real" / "thunderstorm"
    rows = list(csv.DictReader((data / "raw.csv").read_text().splitlines()))
    with (log := tmp_path / "published.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows({**row, "altitude_m": float(row["altitude_m"]) + 57} for row in rows)
    files = log, "--priors", data / "raw_priors.csv", "--camera", data / "camera.yaml"
    option, value, _, sigma = offered(bolo("replay", *files, "--preset", "gps_drone")).split()
    # The log's own heights err too, so the offset is held to the sigma that the mend states.
    sigma_m = float(sigma.removeprefix("height_sigma_m="))
    assert (option, float(value)) == ("--height-offset-m", pytest.approx(57, abs=sigma_m))
    assert sigma_m <= 4
    tuned = bolo("tune", *files, "--preset", "gps_drone").summary
    assert tuned["filter"]["x2"]["height_offset_m"] == pytest.approx(57, abs=2.5)


def test_a_boat_that_is_stated_straight_and_turns_is_told_its_motion(bolo, root, monkeypatch):
    monkeypatch.chdir(root / "test" / "drone_mistakes" / "right" / "boat_turns_late")
    command = shlex.split(Path("command.txt").read_text())[1:]
    run = bolo(*command, "--motion", "straight")
    assert "were all rejected" in run.objects["boat"]["doubts"][0]
    assert offered(run) == "--motion boat=under_way"


@pytest.mark.parametrize("flight", ["hover", "flyby", "orbit"])
@pytest.mark.usefixtures("logs")
def test_a_wrong_height_on_any_flight_is_doubted_or_unchecked(bolo, tmp_path, monkeypatch, flight):
    drones = import_module("drone_logs")
    log = drones.draw(3, flight, marks=1)
    drones.MISTAKES["height"][0](log, np.random.default_rng(3))
    drones.write(log, tmp_path)
    monkeypatch.chdir(tmp_path)
    (own,) = bolo(*drones.COMMAND.split()).objects.values()
    assert ("height" in own["unchecked"]) == own["trusted"] == (flight == "hover")
