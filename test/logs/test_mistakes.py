"""The cases in test/mistakes, each run as its command.txt says."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from bolo_ros.logs.positions import read_truth
from bolo_ros.model.errors import InputError

CASES = Path(__file__).parents[1] / "mistakes"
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


def cases(kind):
    return sorted(f"{kind}/{folder.name}" for folder in (CASES / kind).iterdir())


@pytest.fixture
def case(bolo, monkeypatch):
    def run(name, options=""):
        monkeypatch.chdir(CASES / name)
        done = bolo(*shlex.split(f"{Path('command.txt').read_text()} {options}")[1:])
        truth_m = read_truth(Path("truth.csv"))
        errors_m = {name: done.means_m[name] - truth_m[name] for name in truth_m}
        done.right = {
            name: error_m @ np.linalg.solve(done.objects[name]["covariance_m2"], error_m) < 13.8
            for name, error_m in errors_m.items()
        }
        return done

    return run


@pytest.mark.parametrize("name", cases("right"))
def test_the_answer_is_right_and_trusted_and_from_every_good_bearing(case, name):
    run = case(name, "--strict")
    good = {"right/roll180_tenth": 54, "right/swap_last_30pc": 42}.get(name, 60)
    assert all(run.right.values())
    assert all(run.objects[each]["trusted"] for each in run.right)
    assert {run.objects[each]["sightings"] for each in run.right} == {good}
    # The scenarios have a USV that no camera saw.
    assert run.status == ("usv" in run.objects)


@pytest.mark.parametrize("name", cases("flagged"))
def test_no_wrong_answer_is_trusted(case, name):
    run = case(name)
    assert run.status == 0
    for each, right in run.right.items():
        assert right or not run.objects[each]["trusted"]
        assert all(doubt in run.stderr for doubt in run.objects[each]["doubts"])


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
    run = case("flagged/optical_frame", "--strict")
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
