"""The cause of a doubt is named, with what mends it, and a wrong one is not."""

import csv
import re
import shlex
from importlib import import_module

import numpy as np
import pytest

from bolo_ros.logs.causes import case_of
from bolo_ros.logs.replay import choose_settings, open_recording, replay

#: Words of each cause, and the options that are offered, with their true values and tolerances.
FLAGGED = {
    "altitude_geoid_30m": ("too high", "--height-offset-m 30", 0.5),
    "azimuth_clockwise": ("clockwise", "--azimuth-positive right", 0),
    "bag_local_origin": (
        "another origin",
        "--pose-origin-m uav1=250,-123.2,0 --pose-origin-m uav2=250,123.2,0",
        0.5,
    ),
    "declination_5deg": ("declination", "--heading-offset-deg 5", 0.1),
    "gimbal_earth_yaw": ("from east", "--pan-from east", 0),
    "gimbal_tilt_up_positive": ("positive up", "--tilt-positive up", 0),
    "mission_camera_late_30ms": ("ms late", "--time-offset-s 0.03", 0.005),
    "moving_half_mps": ("boat is moving", "--velocity-sigma-mps boat=0.75", 0.3),
    "ned_pose": ("NED", "--map-axes ned --body-axes frd", 0),
    "optical_frame": ("optical", "--body-axes optical", 0),
    "quat_wxyz": ("w, x, y, z", "--quaternion-order wxyz", 0),
    "swap_last_60pc": ("names of boat and skiff are swapped", "", 0),
    "utm_log_local_prior": ("only to 50 m", "--pose-origin-m -388000,-5572000,0", 100),
}
NUMBER = r"-?\b\d+\.?\d*"


@pytest.fixture
def flagged(root, bolo, monkeypatch):
    def run(name, options=""):
        monkeypatch.chdir(folder := root / "test" / "mistakes" / "flagged" / name)
        return bolo(*shlex.split(f"{(folder / 'command.txt').read_text()} {options}")[1:])

    return run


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
    return "".join(re.findall(r"give (--.*) to mend it", cause))


@pytest.mark.parametrize("name", FLAGGED)
def test_the_cause_of_each_ordinary_mistake_is_named_and_not_applied(flagged, name):
    words, options, tolerance = FLAGGED[name]
    run = flagged(name)
    (cause,) = run.summary["causes"]
    assert words in cause
    assert re.sub(NUMBER, "", offered(run)) == re.sub(NUMBER, "", options)
    numbers = (list(map(float, re.findall(NUMBER, each))) for each in (offered(run), options))
    assert next(numbers) == pytest.approx(next(numbers), abs=tolerance)
    first = next(iter(run.objects.values()))
    assert (first["trusted"], first["doubts"][-1]) == (False, cause)
    assert cause in run.stderr
    assert words in (run.folder / "report.html").read_text()


def test_causes_that_the_log_cannot_tell_apart_are_both_named(flagged):
    (cause,) = flagged("wrong_cue_few_bearings").summary["causes"]
    assert all(words in cause for words in ("equally well", "the cue of boat", "another origin"))


@pytest.mark.parametrize(
    ("mistakes", "uavs", "options"),
    [
        ({"inverse": None}, ["uav2"], ["--quaternion-turns uav2=map-to-body"]),
        ({"heading": -130}, ["uav1"], ["--heading-offset-deg uav1=-1"]),
        ({"mount": 0.3}, ["uav1", "uav2"], ["bias_mrad"]),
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


@pytest.mark.parametrize("errors", [{"attitude_sigma_mrad": 10}, {"drift_m2ps": 2}, None])
def test_no_cause_is_named_for_what_no_suspect_explains(logs, replayed, errors):
    drawn = logs.draw(7, errors)
    for own in () if errors else drawn.log.values():
        logs.MISTAKES["focal_length"][0](own, 0.2)
    run = replayed(drawn)
    assert (run.summary["trusted"], run.summary["causes"]) == (False, [])
    assert "no usual mistake" in run.stderr


def test_a_long_log_is_searched_on_a_sample_of_all_of_it(logs, tmp_path):
    drawn = logs.draw(7, uavs=1, objects=3, seconds=100, rate_hz=10)
    logs.MISTAKES["azimuth"][0](drawn.log["uav1"], None)
    logs.write(drawn, tmp_path)
    with open_recording(tmp_path / "bearings.csv", tmp_path / "priors.csv") as recording:
        settings = choose_settings(recording, sigma_mrad=3)
        (raw,) = case_of(recording, settings, replay(recording, settings).estimate).raw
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
    option, value = offered(bolo("replay", *files, "--preset", "gps_drone")).split()
    assert (option, float(value)) == ("--height-offset-m", pytest.approx(57, abs=2.5))
    tuned = bolo("tune", *files, "--preset", "gps_drone").summary
    assert tuned["filter"]["x2"]["height_offset_m"] == pytest.approx(57, abs=2.5)
