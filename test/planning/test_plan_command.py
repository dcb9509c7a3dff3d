import json
import subprocess
import sys

import pytest

from bolo_ros.planning.planner import plan


@pytest.fixture
def bolo_plan(root, tmp_path):
    def run(*options, file=root / "config/scenarios/fixed_1.yaml"):
        command = [sys.executable, "-m", "bolo_ros", "plan", file, "-o", tmp_path / "out", *options]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    return run


def summary(tmp_path):
    return json.loads((tmp_path / "out/summary.json").read_text())


def test_plan_writes_its_files_and_keeps_them(bolo_plan, tmp_path):
    done = bolo_plan("--effort", "0.1", "--accuracy-m", "0.5", "--plot", "--workers", "1")
    assert (done.returncode, done.stderr) == (0, "")
    assert 0.3 < summary(tmp_path)["bound_m"]["target"] <= 0.5
    assert summary(tmp_path)["margins"]["uav1"]["no_fly_zone[target]_m"] > 0
    assert (tmp_path / "out/plan.png").read_bytes().startswith(b"\x89PNG")
    written = (tmp_path / "out/plan.csv").read_bytes()
    refused = bolo_plan("--effort", "nan", "--force")
    assert refused.returncode == 2
    assert "--effort" in refused.stderr
    assert (tmp_path / "out/plan.csv").read_bytes() == written


def test_an_infeasible_mission_exits_1_with_no_plan(bolo_plan, scenario, tmp_path):
    file = tmp_path / "short.yaml"
    file.write_text(scenario("retask", mission={"max_time_s": 9}).model_dump_json())
    done = bolo_plan(file=file)
    assert done.returncode == 1
    assert "max_time_s" in done.stderr
    assert "max_time_s" in summary(tmp_path)["broken"][0]
    assert not (tmp_path / "out/plan.csv").exists()


def test_an_accuracy_out_of_reach_exits_1_with_the_best_plan_and_its_budget(
    bolo_plan, scenario, tmp_path
):
    file = tmp_path / "dead_reckoning.yaml"
    file.write_text(scenario("dead_reckoning", mission={"max_time_s": 30}).model_dump_json())
    done = bolo_plan("--accuracy-m", "1", "--effort", "0.1", "--workers", "1", file=file)
    found = summary(tmp_path)
    limiting = next(iter(found["error_budget"]["buoy"]["shares"]))
    assert done.returncode == 1
    assert f"{found['relative_bound_m']['buoy']:.3g} m: {limiting} limits it" in done.stderr
    assert "navigation.compass_sigma_mrad" in done.stdout
    assert "required_accuracy_m" in found["broken"][0]
    assert (tmp_path / "out/plan.csv").exists()


def test_collocation_is_written_out_and_strays_as_far_as_it_says(
    bolo_plan, scenario, ideal_referee, tmp_path
):
    assert bolo_plan("--method", "collocation").returncode == 1
    keys = scenario("fixed_1").model_dump(exclude_none=True)
    verdict = ideal_referee.judge(keys, ideal_referee.read_plan(tmp_path / "out/plan.csv"))
    (drift,) = (line for line in verdict["broken"] if "drift" in line)
    assert summary(tmp_path)["solver"]["status"] == "Solve_Succeeded"
    assert summary(tmp_path)["stray_m"]["uav1"] == pytest.approx(float(drift.split()[-1]), abs=1.5)


@pytest.mark.parametrize("name", ["gimbal", "mixed", "under_way"])
def test_the_racetrack_is_flyable_and_sees_every_vessel(name, scenario, referee):
    verdict = referee(scenario(name), plan(scenario(name), "racetrack"))
    assert verdict["broken"] == []
    assert min(verdict["sightings"].values()) >= 10


def test_a_racetrack_that_does_not_fit_says_what_it_breaks(scenario):
    made = plan(scenario("fixed_1", mission={"max_time_s": 12}), "racetrack")
    assert any("comm range" in fault for fault in made.broken)
