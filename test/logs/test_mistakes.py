"""The cases in test/mistakes and test/drone_mistakes, each run as its command.txt says."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml

from bolo_ros.estimation.health.consistency import nees
from bolo_ros.model.errors import InputError

CASES, DRONE_CASES = (Path(__file__).parents[1] / name for name in ("mistakes", "drone_mistakes"))
#: What mends each mistake. With it, a case is the clean log again.
MENDS = {
    "flagged/altitude_geoid_30m": "--height-offset-m 30",
    "flagged/azimuth_clockwise": "--azimuth-positive right",
    "flagged/bag_local_origin": "--pose-origin-m 250,-123.2,0 --pose-origin-m uav2=250,123.2,0",
    "flagged/camera_boot_clock_one_uav": "--time-offset-s uav2=-1789999900",
    "flagged/declination_5deg": "--heading-offset-deg 5",
    "flagged/dup_restamped_x10": "",
    "flagged/gimbal_earth_yaw": "--pan-from east",
    "flagged/gimbal_tilt_up_positive": "--tilt-positive up",
    "flagged/loop_then_stop": "",
    "flagged/ned_pose": "--map-axes ned --body-axes frd",
    "flagged/optical_frame": "--body-axes optical",
    "flagged/quat_wxyz": "--quaternion-order wxyz",
    "refused/gimbal_degrees": "--gimbal-unit deg",
    "refused/joints_named_otherwise": "--gimbal-joints pan_joint,tilt_joint",
}


#: Words of each cause that must be named, and how its mend begins. The others must get no cause.
CAUSES = {
    "altitude_geoid_30m": {"too high": "--height-offset-m 30."},
    "azimuth_clockwise": {"clockwise": "--azimuth-positive right"},
    "bag_local_origin": {"another origin": "--pose-origin-m uav1=250,-123,0"},
    "declination_5deg": {"declination": "--heading-offset-deg"},
    "gimbal_earth_yaw": {"from east": "--pan-from east"},
    "gimbal_tilt_up_positive": {"positive up": "--tilt-positive up"},
    "mission_camera_late_30ms": {"s late": "--time-offset-s 0.0"},
    "moving_half_mps": {"boat is moving": "--motion boat=straight --velocity-sigma-mps boat="},
    "ned_pose": {"NED": "--map-axes ned --body-axes frd"},
    "optical_frame": {"optical": "--body-axes optical"},
    "quat_wxyz": {"w, x, y, z": "--quaternion-order wxyz"},
    "utm_log_local_prior": {"only to 50 m": ""},
    "wrong_cue_few_bearings": {"the cue of boat": "", "another origin": ""},
    "lat_lon_swapped": {"latitude and longitude": "--coordinate-order lon-lat"},
    "off_by_one_lawn": {"s early": "--time-offset-s -"},
    "pitch_from_nadir_orbit": {"straight down": "--pitch-from nadir"},
    "slope_flyby": {"slope": "--z-sigma-m"},
    "slope_two_photos": {"slope": "--z-sigma-m", "are adrift": "--z-sigma-m"},
    "uv_swapped_lawn": {"u_px and v_px": "--pixel-order vu"},
    "yaw_jump_orbit": {"48.0 s into the log": ""},
}
UNCHECKED = {
    "feet_hover": "height",
    "off_by_one_line": "delay",
    "takeoff_cliff_hover": "height",
    "uv_swapped_tracked": "mount",
    "yaw20_hover": "compass",
}


def cases(kind, folder=CASES):
    return sorted(f"{kind}/{each.name}" for each in (folder / kind).iterdir())


def error_m(own, truth):
    if "latitude_deg" not in truth:
        return np.subtract(own["position_m"], [float(truth["x_m"]), float(truth["y_m"])])
    north, east = (own[key] - float(truth[key]) for key in ("latitude_deg", "longitude_deg"))
    return 111_250 * np.array([east * np.cos(np.radians(own["latitude_deg"])), north])


@pytest.fixture
def case(bolo, monkeypatch):
    def run(name, options=""):
        monkeypatch.chdir(CASES / name if (CASES / name).exists() else DRONE_CASES / name)
        done = bolo(*shlex.split(f"{Path('command.txt').read_text()} {options}")[1:])
        done.right = {}
        for truth in csv.DictReader(Path("truth.csv").read_text().splitlines()):
            own = done.objects[truth["object"]]
            miss_m = error_m(own, truth)
            done.right[truth["object"]] = nees(miss_m, np.array(own["covariance_m2"])) < 13.8
        return done

    return run


@pytest.mark.parametrize("name", cases("right"))
def test_the_answer_is_right_and_trusted_and_from_every_good_bearing(case, name):
    run = case(name, "--strict")
    good = {"right/roll180_tenth": 54, "right/swap_last_30pc": 58}.get(name, 60)
    assert all(run.right.values())
    assert all(run.objects[each]["trusted"] for each in run.right)
    assert {run.objects[each]["sightings"] for each in run.right} == {good}
    # The scenarios have a USV that no camera saw.
    assert run.status == ("usv" in run.objects)


def test_strict_spares_a_usv_that_has_no_weight_and_was_never_seen(case, tmp_path):
    scenario = yaml.safe_load((CASES / "right" / "bag_control" / "scenario.yaml").read_text())
    scenario["usv"]["weight"] = 0
    (path := tmp_path / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    run = case("right/bag_control", f"--strict --scenario {path}")
    assert (run.status, run.objects["usv"]["trusted"]) == (0, False)


@pytest.mark.parametrize("name", cases("flagged") + cases("flagged", DRONE_CASES))
def test_no_wrong_answer_is_trusted_before_or_after_a_mend(case, name):
    run = case(name)
    assert run.status == 0
    for each, right in run.right.items():
        assert right or not run.objects[each]["trusted"]
        assert all(doubt in run.stderr for doubt in run.objects[each]["doubts"])
    causes, mends = run.summary["causes"], run.summary["mends"]
    expected = CAUSES.get(name.split("/")[1], {})
    assert len(causes) == len(mends) == len(expected)
    page = (run.folder / "report.html").read_text()
    for words, option in expected.items():
        ((cause, mend),) = [each for each in zip(causes, mends, strict=True) if words in each[0]]
        assert cause in next(iter(run.objects.values()))["doubts"] and words in page
        assert ("equally well" in cause) == (len(causes) > 1)
        assert shlex.join(mend).startswith(option) if option else not mend
        if mend:
            assert shlex.join(mend) in cause
            mended = case(name, shlex.join(mend))
            assert all(mended.right.values())
            assert all(mended.objects[each]["trusted"] for each in mended.right)


@pytest.mark.parametrize("name", cases("right", DRONE_CASES))
def test_a_drone_log_as_people_have_it_is_right_and_trusted(case, name):
    run = case(name, "--strict")
    assert run.status == 0 and all(run.right.values())


@pytest.mark.parametrize("name", cases("warned", DRONE_CASES))
def test_a_mistake_that_cannot_show_is_unchecked(case, name):
    run, error = case(name), UNCHECKED[name.split("/")[1]]
    assert all(error in own["unchecked"] for own in run.objects.values())
    (line,) = run.summary["notes"]
    assert f"{error} (" in line and line in run.stdout
    assert line in (run.folder / "report.html").read_text()


def test_the_metres_that_an_unchecked_unit_costs_are_what_it_moves_the_estimate(case):
    plain, lower = (case("warned/yaw20_hover", f"--height-offset-m {m}") for m in (0, 1))
    moved_m = np.linalg.norm(lower.means_m["mark1"] - plain.means_m["mark1"])
    per_unit = plain.objects["mark1"]["unchecked_m_per_unit"]
    assert per_unit["height"] == pytest.approx(moved_m, rel=0.03)


def test_an_orbit_leaves_nothing_unchecked_and_a_good_drone_gets_only_a_note(case):
    assert case("right/iso_time").summary["notes"] == []
    (note,) = case("right/good_drone_lawn").summary["notes"]
    assert "of their stated size" in note


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gimbal_degrees", "/uav1/gimbal: .* can only be in degrees.* --gimbal-unit deg"),
        (
            "joints_named_otherwise",
            "'tilt_joint', but .*'pan'.* --gimbal-joints pan_joint,tilt_joint",
        ),
    ],
)
def test_a_refusal_names_what_was_found_and_what_is_needed(case, name, message):
    with pytest.raises(InputError, match=message):
        case(f"refused/{name}")


@pytest.mark.parametrize("name", MENDS)
def test_its_option_mends_a_mistake(case, name):
    boat, clean = case(name, MENDS[name]).objects["boat"], case("right/control").objects["boat"]
    assert (boat["trusted"], boat["sightings"]) == (True, 60)
    assert boat["position_m"] == pytest.approx(clean["position_m"], abs=0.02)
    assert np.trace(boat["covariance_m2"]) == pytest.approx(np.trace(clean["covariance_m2"]), 0.02)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("mission_camera_late_30ms", "--time-offset-s 0.03"),
        ("mission_camera_late_30ms", "--set delay_s=0.03"),
        ("mission_camera_late_30ms", "--set delay_sigma_s=0.05"),
        ("moving_half_mps", "--velocity-sigma-mps boat=1"),
        ("altitude_geoid_30m", "--set height_sigma_m=50"),
    ],
)
def test_an_error_that_is_stated_does_no_harm(case, name, options):
    run = case(f"flagged/{name}", f"{options} --strict")
    assert all(run.right.values())
    assert run.status == 0


def test_a_uav_that_gave_nothing_is_named_and_not_fused(case):
    run = case("flagged/camera_boot_clock_one_uav")
    assert (run.summary["reported"], run.summary["empty"]) == (["uav1"], ["uav2"])
    assert run.stdout.startswith("Fused uav1.")
    assert run.objects["boat"]["bearings"]["uav1"] == {"read": 30, "used": 30}
    assert "uav2 gave no bearing that can be used (30 late)" in run.stderr
    assert "--time-offset-s uav2=-1789999900." in run.stderr


def test_the_verdict_is_in_the_console_the_status_and_the_top_of_the_page(case):
    run = case("flagged/wrong_cue_few_bearings", "--strict")
    (doubt, *_), page = run.objects["boat"]["doubts"], (run.folder / "report.html").read_text()
    assert (run.status, run.summary["trusted"]) == (1, False)
    assert "NOT TRUSTED: boat" in run.stdout
    assert page.index("Not trusted") < page.index(doubt) < page.index("<h2>")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--map-axes uav3=ned", "has no UAV 'uav3', which an option names"),
        ("--velocity-sigma-mps boot=1", "has no object 'boot'.* did you mean 'boat'"),
        ("--tilt-positive up", "has no gimbal's angles of uav1 for --tilt-positive"),
        ("--time-offset-s 50", "at most 10 s for a table"),
        ("--set hieght_sigma_m=5", "--set.*did you mean 'height_sigma_m'"),
        ("--at -3", "no bearings that can be used .*--at is on the log's own clock"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(case, options, message):
    with pytest.raises(InputError, match=message):
        case("right/control", options)
