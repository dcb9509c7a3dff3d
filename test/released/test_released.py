"""The programs and files of release 0.1.0, on today's code. README.md describes them."""

import csv
import inspect
import json
import runpy
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import typer.main
import yaml
from typer.testing import CliRunner

from bolo_ros import api
from bolo_ros.bringup import arguments
from bolo_ros.cli.main import app
from bolo_ros.interfaces.message_fields import trajectory_of
from bolo_ros.logs.bag import Bag
from bolo_ros.logs.tables import write_plan
from bolo_ros.report.mission import write_mission_report

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "files/surface.json").read_text())


def rows(path):
    with open(path, newline="") as file:
        return list(csv.reader(file))


def assert_holds(new, old, where=""):
    """Check that nested data has every key and value of older data."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_holds(new_item, old_item, where)
    else:
        assert new == old, where


def key_paths(data, above=""):
    if not isinstance(data, dict):
        return {above}
    return {above}.union(*(key_paths(value, f"{above}.{key}") for key, value in data.items()))


def test_the_example_that_plans_and_flies(root, monkeypatch):
    monkeypatch.chdir(root)
    names = runpy.run_path(str(HERE / "programs/plan_and_campaign.py"))
    made, campaign = names["made"], names["campaign"]
    # A better plan is no break. The release's cost was 0.542, give or take 1.3% by machine.
    assert 0 < made.cost < 0.55 and not made.broken and made.margins
    assert made.time_s == pytest.approx(made.trajectories["uav1"].end_s)
    assert made.trajectories["uav1"].start_s == 0 and made.summary()["cost"] == made.cost
    assert campaign.means_m.shape == campaign.truth_m.shape == (2, 2, 2)
    assert campaign.covariances_m2.shape == (2, 2, 2, 2)
    assert campaign.bounds_m.shape == campaign.nearest_m.shape == (2, 2)
    errors_m = np.linalg.norm(campaign.means_m - campaign.truth_m, axis=-1)
    assert (errors_m < 4 * campaign.bounds_m).all()


def test_the_example_that_filters_and_fuses(assert_as_released):
    names = runpy.run_path(str(HERE / "programs/filter_and_fuse.py"))
    local, fusion = names["local"], names["fusion"]
    own, fused = local.estimate(), fusion.estimate()
    assert local.counts["accepted"] == 3 and fusion.counts["accepted"] == 2
    assert own.names == fused.names == ("buoy",)
    assert own.means_m.shape == (1, 2) and own.covariances_m2.shape == (1, 2, 2)
    assert (fused.reported, fused.missing) == (("south", "north"), ())
    assert fused.relative_means_m is None and fused.relative_covariances_m2 is None
    found = {"position_m": fused.means_m[0], "covariance_m2": fused.covariances_m2[0]}
    gave = {"position_m": [10.00014, -0.00007], "covariance_m2": [2.02e-3, 1.8e-4, 1.8e-4, 2.02e-3]}
    assert_as_released(
        {"buoy": found | {"sightings": fused.sightings[0]}}, {"buoy": gave | {"sightings": 6}}
    )


def test_the_scenario_reads_as_it_is_written(released):
    file = released / "scenario.yaml"
    assert_holds(api.load_scenario(file).model_dump(mode="json"), yaml.safe_load(file.read_text()))


def test_the_bag_opens_whole_and_holds_its_scenario_and_plan(released, tmp_path):
    with Bag(released / "mission/bag") as bag:
        heard = {topic: message for topic, _, message in bag.messages(bag.topics)}
    assert not bag.warnings
    assert set(heard) == {name for name, stored in bag.topics.items() if stored.messages}
    stored = heard["/mission"].scenario
    assert_holds(api.parse_scenario(stored).model_dump(mode="json"), stated(json.loads(stored)))

    flights = {each.uav: trajectory_of(each) for each in heard["/plan"].trajectories}
    write_plan(tmp_path / "plan.csv", flights)
    (new_head, *new), (head, *old) = (
        rows(tmp_path / "plan.csv"),
        rows(released / "mission/plan.csv"),
    )
    assert new_head[: len(head)] == head and [row[0] for row in new] == [row[0] for row in old]
    numbers = (np.array([row[1 : len(head)] for row in each], float) for each in (new, old))
    np.testing.assert_allclose(*numbers, atol=1e-6)


def stated(data):
    """Return nested data without the keys that were left to a default of None."""
    if isinstance(data, dict):
        return {key: stated(value) for key, value in data.items() if value is not None}
    return list(map(stated, data)) if isinstance(data, list) else data


def test_the_bag_gives_a_report_of_its_mission(released, tmp_path):
    write_mission_report(released / "mission/bag", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(name in page for name in ("uav1", "uav2", "buoy")) and "Warning:" not in page


@pytest.mark.parametrize(
    ("name", "options"),
    [("own", []), ("params", ["--params", "params.yaml"]), ("ekf", ["--filter", "ekf"])],
)
def test_replay_gives_what_it_gave(
    name,
    options,
    released,
    assert_as_released,
    assert_no_worse_than_released,
    tmp_path,
    monkeypatch,
):
    monkeypatch.chdir(released)
    done = CliRunner().invoke(app, ["replay", "mission/bag", *options, "-o", str(tmp_path)])
    assert done.exit_code == 0, (done.output, done.exception)
    folders = tmp_path, released / f"replay_{name}"
    new, old = (json.loads((folder / "summary.json").read_text()) for folder in folders)
    assert key_paths(old) <= key_paths(new)
    assert_holds(new, stated({key: old[key] for key in old if key not in ("objects", "warnings")}))
    # The release had no verdict, and so no advice on a doubt. It warned of nothing else.
    assert [warning for warning in new["warnings"] if "doubts" not in warning] == old["warnings"]
    check = assert_as_released if name == "ekf" else assert_no_worse_than_released
    check(new["objects"], old["objects"])
    (new_head, *new_rows), (head, *old_rows) = (rows(each / "estimates.csv") for each in folders)
    assert new_head == head and [row[0] for row in new_rows] == [row[0] for row in old_rows]


def test_every_flag_is_there():
    commands = typer.main.get_command(app).commands
    for name, flags in SURFACE["commands"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}, name


def test_every_launch_argument_is_there(root):
    for name, released in SURFACE["launch_arguments"].items():
        assert (root / "launch" / f"{name}.launch.py").is_file()
        assert set(released) <= set(getattr(arguments, f"{name.title()}Arguments").model_fields)


@pytest.mark.parametrize("name", SURFACE["calls"])
def test_every_call_takes_its_arguments_in_their_order(name):
    assert set(SURFACE["api"]) <= set(api.__all__)
    released = SURFACE["calls"][name]
    parameters = inspect.signature(reduce(getattr, name.split("."), api)).parameters
    assert set(released) <= set(parameters)
    by_position = [key for key, each in parameters.items() if each.kind != each.KEYWORD_ONLY]
    assert not by_position or by_position[: len(released)] == released
    for key, added in parameters.items():
        assert key in released or added.default is not added.empty, key
