import csv
import itertools
import json
import math
from collections import defaultdict

import numpy as np
import pytest
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.model.errors import InfeasibleError, InputError
from bolo_ros.planning.feasibility import refuse_the_impossible
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.study import scenarios, study
from bolo_ros.study.claims import Finding, Ratio, ratio_of_means
from bolo_ros.study.scenarios import (
    fixed_fleet,
    one_gimbal,
    random_starts,
    shipped,
    with_pose_errors,
)
from bolo_ros.study.trial import figures, run_trial

_OBJECTS = ("<b>", "usv")


def kit(scenario):
    """Return what a fleet is, whatever its cameras are called."""
    return [(u.model_dump(exclude={"camera"}), scenario.camera_of(u)) for u in scenario.uavs]


def quick(name):
    """Return a shipped scenario with a near target, a long radio and a brief search."""
    scenario = shipped(name).changed("planner", effort=0.1)
    scenario = scenario.changed("usv", comm_range_m=200)
    scenario = scenario.changed("area", x_m=(-250, 400), y_m=(-250, 250))
    scenario = scenario.changed("mission", max_time_s=40 if name == "retask" else 4)
    near = {"position_m": (250, 0), "no_fly_radius_m": 30, "sigma_m": 10, "name": "<b>"}
    return scenario.model_copy(update={"targets": (scenario.targets[0].model_copy(update=near),)})


def run(folder, *arguments):
    command = ["study", "-o", str(folder), "--runs", "10", *map(str, arguments)]
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    summary = json.loads((folder / "summary.json").read_text())
    return result.stdout, summary, (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("source", ["gimbal", "fixed_1", "fixed_3"])
def test_either_kind_of_camera_gives_the_papers_fleets(source):
    assert kit(one_gimbal(shipped(source))) == kit(shipped("gimbal"))
    for size in range(1, 6):
        assert kit(fixed_fleet(shipped(source), size)) == kit(shipped(f"fixed_{size}"))


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"true_position_m": (250, 0)}, 0),
        ({"true_position_m": (-5000, 3000), "velocity_sigma_mps": 0.2}, 1),
    ],
)
def test_runs_that_never_see_a_target_are_counted(keys, share):
    scenario = quick("fixed_1")
    target = scenario.targets[0].model_copy(update=keys)
    trial = run_trial(scenario.model_copy(update={"targets": (target,)}), "bernstein", 3, 0)
    assert figures([trial])["unseen_share"] == share


def test_a_mixed_fleet_keeps_its_own_uavs_and_grows_validly(scenario):
    mixed = scenario("mixed", faults={"lost_at_s": {"uav3": 1.0}})
    assert kit(fixed_fleet(mixed, 3)) == kit(mixed)
    for variant in (one_gimbal(mixed), fixed_fleet(mixed, 1), fixed_fleet(mixed, 12)):
        refuse_the_impossible(Scenario.model_validate(variant.model_dump()))


def test_a_spare_camera_is_used_and_a_made_up_one_looks_beyond_the_zone(scenario):
    side = shipped("mixed").cameras["left"]
    fleet = fixed_fleet(scenario("gimbal", cameras={"spare": side.model_dump()}), 2)
    assert [camera for _, camera in kit(fleet)] == [side, side]
    wide = {**shipped("gimbal").targets[0].model_dump(), "no_fly_radius_m": 100 * math.sqrt(3)}
    ((_, camera),) = kit(fixed_fleet(scenario("gimbal", targets=[wide]), 1))
    assert camera.tilt_deg == pytest.approx(30)


def test_random_starts_fill_the_area_and_leave_room_to_turn():
    starts = itertools.islice(random_starts(shipped("retask"), np.random.default_rng(0)), 500)
    x, y, yaw = np.array([(*s.uavs[0].position_m, s.uavs[0].yaw_deg) for s in starts]).T
    diameter = 2 * 25**2 / 9.80665
    rooms = x + 300, 900 - x, y + 500, 500 - y, np.hypot(x - 500, y) - 100
    assert all(diameter <= room.min() < diameter + 30 for room in rooms)
    assert np.ptp(yaw) > 350


def test_scenarios_are_found_where_a_wheel_installs_them(root, tmp_path, monkeypatch):
    module = tmp_path / "lib/python3/site-packages/bolo_ros/study/scenarios.py"
    monkeypatch.setattr(scenarios, "__file__", str(module))
    with pytest.raises(InputError, match="not installed"):
        shipped("gimbal")
    (tmp_path / "share/bolo_ros").mkdir(parents=True)
    (tmp_path / "share/bolo_ros/config").symlink_to(root / "config")
    assert shipped("gimbal").uavs[0].camera == "gimballed"


def test_the_interval_agrees_with_the_normal_approximation_and_keeps_pairs():
    above = np.random.default_rng(1).normal(4, 1, 400)
    ratio = ratio_of_means(above, np.ones(400))
    assert ratio.high - ratio.low == pytest.approx(2 * 1.96 * above.std() / 20, rel=0.1)
    assert ratio_of_means(above, 4 * above, 0.5) == Ratio(0.5, 0.5, 0.5)


@pytest.mark.parametrize(
    ("ratio", "verdict"),
    [
        (Ratio(0.3, 0.2, 0.4), "holds"),
        (Ratio(0.45, 0.4, 0.6), "holds, within noise"),
        (Ratio(0.55, 0.4, 0.6), "does not hold, within noise"),
        (Ratio(0.8, 0.8, 0.8), "does not hold"),
    ],
)
def test_a_verdict_follows_its_ratio(ratio, verdict):
    assert Finding("", "bound", 0.5, ratio).verdict == verdict


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """Return the folder, the printed text, the summary and the page of both studies, in small."""
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "shipped", quick)
        patch.setattr(study, "FIXED", [5])
        return folder, *run(folder, "--starts", 2)


@pytest.mark.parametrize("key", ["target", "relative"])
def test_both_case_studies_decide_their_claims_from_their_figures(paper, key):
    summary = paper[2] if key == "target" else paper[2]["realistic"]
    first, second = summary["retasking"], summary["cameras"]

    def errors(above, below):
        return [
            above["bound_m"][key] / below["bound_m"][key],
            *(above[k]["rmse_m"][key] / below[k]["rmse_m"][key] for k in ("ekf", "robust")),
        ]

    expected = [
        *errors(first["optimized"], first["racetrack"]),
        first["optimized"]["time_s"] / first["racetrack"]["time_s"],
        *errors(first["equal_time"], first["racetrack"]),
        *errors(second["own_time"]["5"], second["gimbal"]),
        *errors(second["equal_time"]["5"], second["gimbal"]),
    ]
    findings = summary["findings"]
    assert [finding["ratio"]["value"] for finding in findings] == pytest.approx(expected)
    assert any(finding["published"] for finding in findings) == (key == "target")
    assert first["equal_time"]["time_s"] <= first["racetrack"]["time_s"] + 1e-6
    assert second["equal_time"]["5"]["time_s"] <= second["gimbal"]["time_s"] + 1e-6
    assert first["optimized"]["ekf"] != first["optimized"]["robust"]


def test_the_page_and_the_printed_text_give_every_verdict(paper):
    _, printed, summary, page = paper
    findings = summary["findings"] + summary["realistic"]["findings"]
    refuted = sum(finding["ratio"]["value"] > finding["limit"] for finding in findings)
    assert printed.count("does not hold") == page.count(">does not hold") == refuted
    assert "12.805" in page and "<b>" not in page and "&lt;b&gt;" in page


def test_realistic_plans_and_flights_have_the_pose_errors(paper):
    ideal, realistic = paper[2], paper[2]["realistic"]
    assert realistic["navigation"] == shipped("dead_reckoning").navigation.model_dump()
    exact, erring = (each["retasking"]["racetrack"] for each in (ideal, realistic))
    for bound in ("bound_m", "bound_at_truth_m"):
        assert erring[bound]["relative"] > 2 * exact[bound]["relative"]


def test_the_summarys_errors_are_those_of_the_runs_file(paper):
    errors = defaultdict(list)
    with open(paper[0] / "runs.csv", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            x, y, true_x, true_y = (float(row[k]) for k in ("x_m", "y_m", "true_x_m", "true_y_m"))
            labels = row["study"], row["flight"], row["filter"], row["object"]
            errors[labels].append(complex(x - true_x, y - true_y))
    for prefix, summary in (("", paper[2]), ("realistic_", paper[2]["realistic"])):
        for name, flight, own in (
            ("retasking", "optimized", summary["retasking"]["optimized"]),
            ("cameras", "gimbal", summary["cameras"]["gimbal"]),
            ("cameras", "fixed_5_equal_time", summary["cameras"]["equal_time"]["5"]),
        ):
            for kind in ("ekf", "robust"):
                target, usv = (np.array(errors[prefix + name, flight, kind, o]) for o in _OBJECTS)
                misses = {"target": target, "usv": usv, "relative": target - usv}
                rmse_m = {key: np.sqrt(np.mean(np.abs(miss) ** 2)) for key, miss in misses.items()}
                assert own[kind]["rmse_m"] == pytest.approx(rmse_m)


def test_a_scenario_with_pose_errors_is_valid_and_keeps_its_fleet():
    erring = with_pose_errors(shipped("fixed_3"), shipped("dead_reckoning"))
    assert kit(Scenario.model_validate(erring.model_dump())) == kit(shipped("fixed_3"))
    assert [vessel.weight for vessel in erring.vessels.values()] == [1, 0]


def test_fleets_grow_until_one_matches_the_gimbal(tmp_path):
    """Two far noisier cameras are too few, and a single far sharper one is enough."""
    scenario = quick("gimbal")
    for sigma_mrad, needed, sizes in ((30.0, None, ["1", "2"]), (0.3, 1, ["1"])):
        fixed = shipped("fixed_1").cameras["fixed"].model_copy(update={"sigma_mrad": sigma_mrad})
        own = scenario.model_copy(update={"cameras": {**scenario.cameras, "spare": fixed}})
        (tmp_path / "own.yaml").write_text(own.model_dump_json())
        printed, summary, page = run(tmp_path, tmp_path / "own.yaml", "--max-uavs", 2, "--force")
        assert summary["cameras"]["matching_uavs"]["equal_time"] == needed
        assert list(summary["cameras"]["equal_time"]) == sizes
        assert f"gimbal: {needed or 'more than 2'} within" in printed
        assert "In the paper" not in page


def test_bad_input_is_refused_before_anything_is_written(root, tmp_path):
    for arguments in (["--max-uavs", 3], [root / "config/scenarios/gimbal.yaml", "--starts", 3]):
        with pytest.raises(InputError, match=arguments[-2]):
            run(tmp_path / "out", *arguments)
    assert not (tmp_path / "out").exists()


def test_an_impossible_scenario_names_its_limit(scenario):
    with pytest.raises(InfeasibleError, match="outside the area"):
        study.study_scenario(scenario("gimbal", area={"x_m": (100, 900)}), runs=10, max_uavs=2)
