import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

from bolo_ros.logs.tables import write_plan
from bolo_ros.simulation.montecarlo import run_campaign

AS_MADE = {"replan": False}
TARGET = {"name": "target", "position_m": (500, 0), "sigma_m": 50, "weight": 0.9}
TARGET |= {"no_fly_radius_m": 100}


def summary(world, trajectories, runs):
    return run_campaign(world, trajectories, runs, workers=1).summary(world)


def test_with_the_truth_at_the_cue_the_bound_is_the_referees(
    scenario, planned, referees, root, tmp_path
):
    write_plan(tmp_path / "plan.csv", planned("fixed_2"))
    files = referees / "referee.py", root / "config/scenarios/fixed_2.yaml", tmp_path / "plan.csv"
    verdict = json.loads(subprocess.check_output([sys.executable, *files]))
    world = scenario(
        "fixed_2",
        guidance=AS_MADE,
        usv={"true_position_m": (0, 0)},
        targets=[{**TARGET, "true_position_m": (500, 0)}],
    )
    campaign = run_campaign(world, planned("fixed_2"), 1, workers=1)
    assert campaign.bounds_m[0] == pytest.approx(list(verdict["bound_m"].values()), rel=0.005)
    path = np.concatenate([t.sample_evenly(100).position for t in planned("fixed_2").values()])
    assert campaign.nearest_m[0, 0] == pytest.approx(np.abs(path - 500).min(), abs=0.1)


def test_errors_are_at_the_bound_where_the_papers_filter_is_overconfident(scenario, planned):
    ours = summary(scenario("fixed_2", guidance=AS_MADE), planned("fixed_2"), 250)
    assert ours["delivered_share"] == 1
    for figures in ours["objects"].values():
        assert figures["rmse_m"] == pytest.approx(figures["bound_m"], rel=0.12)
        assert 0.91 <= figures["coverage_95"] <= 0.99
    ekf = scenario("fixed_2", guidance=AS_MADE, filter={"kind": "ekf"})
    theirs = summary(ekf, planned("fixed_2"), 250)["objects"]["target"]
    assert theirs["coverage_95"] < ours["objects"]["target"]["coverage_95"] - 0.03


def test_a_usv_far_from_its_cue_still_gets_the_report(scenario, planned):
    world = scenario("fixed_1", guidance=AS_MADE, usv={"true_position_m": (-10, 45)})
    assert summary(world, planned("fixed_1"), 5)["delivered_share"] == 1


def test_a_bad_link_gives_the_clean_links_result(scenario, planned):
    link = {"loss_share": 0.5, "repeat_share": 0.3, "delay_s": 0.5, "jitter_s": 1.5}
    clean, bad = (
        run_campaign(scenario("fixed_2", guidance=AS_MADE, link=own), planned("fixed_2"), 10)
        for own in ({}, link)
    )
    assert bad.means_m == pytest.approx(clean.means_m, abs=1e-9)
    assert bad.flight_s.mean() > clean.flight_s.mean()


@pytest.mark.parametrize("lost_s", [0, 12])
def test_a_lost_uav_leaves_an_honest_estimate_from_the_others(scenario, planned, lost_s):
    world = scenario("fixed_2", guidance=AS_MADE, faults={"lost_at_s": {"uav2": lost_s}})
    figures = summary(world, planned("fixed_2"), 100)
    assert figures["delivered_share"] == 0.5
    assert figures["objects"]["target"]["coverage_95"] >= 0.88


def test_the_command_writes_the_contracts_files_and_repeats_itself(root, tmp_path):
    keys = yaml.safe_load((root / "config/scenarios/retask.yaml").read_text())
    (tmp_path / "s.yaml").write_text(yaml.safe_dump({**keys, "planner": {"effort": 0.1}}))
    for folder, runs in (("few", "3"), ("many", "12")):
        command = f"montecarlo s.yaml --runs {runs} --seed 4 --no-replan -o {folder}".split()
        subprocess.run([sys.executable, "-m", "bolo_ros", *command], cwd=tmp_path, check=True)
    few, many = (
        list(csv.reader((tmp_path / name / "runs.csv").read_text().splitlines()))
        for name in ("few", "many")
    )
    assert ",".join(few[0]) == (
        "run,object,x_m,y_m,var_x_m2,cov_xy_m2,var_y_m2,true_x_m,true_y_m,bound_m,nearest_m,reports"
    )
    assert len(many) == 1 + 2 * 12
    numbers = [np.array([row[2:] for row in rows[1:7]], float) for rows in (few, many)]
    assert numbers[0] == pytest.approx(numbers[1], abs=1e-6)
    assert json.loads((tmp_path / "many/summary.json").read_text())["runs"] == 12
    assert "<svg" in (tmp_path / "many/report.html").read_text()


@pytest.mark.parametrize("command", ["montecarlo", "study"])
def test_an_infeasible_scenario_leaves_a_summary_that_names_the_limit(command, root, tmp_path):
    keys = yaml.safe_load((root / "config/scenarios/fixed_1.yaml").read_text())
    keys["uavs"][0]["position_m"] = [480, 0]
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(keys))
    done = subprocess.run(
        [sys.executable, "-m", "bolo_ros", command, "s.yaml", "-o", "out"], cwd=tmp_path
    )
    assert done.returncode == 1
    assert "zone" in json.loads((tmp_path / "out/summary.json").read_text())["broken"][0]
