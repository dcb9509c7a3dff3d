"""The programs and files of both earlier releases, on today's code. README.md describes them."""

import csv
import inspect
import json
import runpy
from contextlib import ExitStack
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import typer.main
import yaml
from typer.testing import CliRunner

from bolo_ros import api
from bolo_ros.bringup import arguments, localize
from bolo_ros.cli.main import app
from bolo_ros.interfaces.message_fields import trajectory_of
from bolo_ros.logs.bag import Bag
from bolo_ros.logs.tables import write_plan
from bolo_ros.report.mission import write_mission_report

HERE = Path(__file__).parent
RELEASES = {"9dacba2": HERE, "62c5ba3": HERE / "62c5ba3"}
SECOND = RELEASES["62c5ba3"] / "files"


@pytest.fixture(params=RELEASES)
def files(request):
    return RELEASES[request.param] / "files"


@pytest.fixture
def surface(files):
    return json.loads((files / "surface.json").read_text())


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
    first, second = (each / "programs/plan_and_campaign.py" for each in RELEASES.values())
    assert first.read_text() == second.read_text()
    names = runpy.run_path(str(first))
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


def test_the_example_that_filters_and_fuses(files, assert_as_released):
    names = runpy.run_path(str(files.parent / "programs/filter_and_fuse.py"))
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


def test_the_scenario_reads_as_it_is_written(files):
    file = files / "scenario.yaml"
    assert_holds(api.load_scenario(file).model_dump(mode="json"), yaml.safe_load(file.read_text()))


def test_the_bag_opens_whole_and_holds_its_scenario_and_plan(files, tmp_path):
    with Bag(files / "mission/bag") as bag:
        heard = {topic: message for topic, _, message in bag.messages(bag.topics)}
    assert not bag.warnings
    assert set(heard) == {name for name, stored in bag.topics.items() if stored.messages}
    stored = heard["/mission"].scenario
    assert_holds(api.parse_scenario(stored).model_dump(mode="json"), stated(json.loads(stored)))

    flights = {each.uav: trajectory_of(each) for each in heard["/plan"].trajectories}
    write_plan(tmp_path / "plan.csv", flights)
    (new_head, *new), (head, *old) = (
        rows(tmp_path / "plan.csv"),
        rows(files / "mission/plan.csv"),
    )
    assert new_head[: len(head)] == head and [row[0] for row in new] == [row[0] for row in old]
    numbers = (np.array([row[1 : len(head)] for row in each], float) for each in (new, old))
    np.testing.assert_allclose(*numbers, atol=1e-6)


def stated(data):
    """Return nested data without the keys that were left to a default of None."""
    if isinstance(data, dict):
        return {key: stated(value) for key, value in data.items() if value is not None}
    return list(map(stated, data)) if isinstance(data, list) else data


def test_the_bag_gives_a_report_of_its_mission(files, tmp_path):
    write_mission_report(files / "mission/bag", tmp_path / "report.html")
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


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("own", "mission/bag"),
        ("params", "mission/bag --params params.yaml"),
        ("ekf", "mission/bag --filter ekf"),
        (
            "drone",
            "drone/photos.csv --priors drone/priors.csv --camera drone/camera.yaml"
            " --preset gps_drone",
        ),
    ],
)
def test_replay_gives_what_the_second_release_gave(
    name, words, assert_as_released, tmp_path, monkeypatch
):
    monkeypatch.chdir(SECOND)
    done = CliRunner().invoke(app, ["replay", *words.split(), "-o", str(tmp_path)])
    assert done.exit_code == 0, (done.output, done.exception)
    folders = tmp_path, SECOND / f"replay_{name}"
    new, old = (json.loads((folder / "summary.json").read_text()) for folder in folders)
    assert key_paths(old) <= key_paths(new)
    same = ("log", "t_s", "reported", "missing", "bearings", "filter", "corrections")
    assert_holds(new, stated({key: old[key] for key in same}))
    assert new["trusted"] or not old["trusted"]
    assert_as_released(new["objects"], old["objects"])
    assert {path.name for path in folders[1].iterdir()} <= {p.name for p in tmp_path.iterdir()}
    (new_head, *new_rows), (head, *old_rows) = (rows(each / "estimates.csv") for each in folders)
    assert new_head == head and [row[0] for row in new_rows] == [row[0] for row in old_rows]


def test_the_robots_parameter_file_reads_as_it_is_written():
    file = SECOND / "localize.yaml"
    given = localize.LocalizeArguments(priors=SECOND / "priors.csv", params_file=file)
    with ExitStack() as cleanup:
        taken = given.prepare(cleanup).processes[0].nodes[0].parameters
    for name, value in yaml.safe_load(file.read_text())["/**"]["ros__parameters"].items():
        group = value if isinstance(value, dict) else {"": value}
        for key, own in group.items():
            assert taken[f"{name}.{key}".rstrip(".")] == own


def test_every_scenario_key_is_there(root):
    released = json.loads((SECOND / "surface.json").read_text())["scenario_keys"]
    sections = json.loads((root / "config/scenario.schema.json").read_text())["$defs"]
    for name, keys in released.items():
        assert set(keys) <= set(sections[name]["properties"]), name


def test_every_flag_is_there(surface):
    commands = typer.main.get_command(app).commands
    for name, flags in surface["commands"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}, name


def test_every_launch_argument_is_there(root, surface):
    for name, released in surface["launch_arguments"].items():
        assert (root / "launch" / f"{name}.launch.py").is_file()
        kind = getattr(localize if name == "localize" else arguments, f"{name.title()}Arguments")
        assert set(released) <= set(kind.model_fields)


def test_every_call_takes_its_arguments_in_their_order(surface):
    assert set(surface["api"]) <= set(api.__all__)
    for name, recorded in surface["calls"].items():
        released = [key for key in recorded if key != "paced"]  # docs/api.md never listed that one.
        parameters = inspect.signature(reduce(getattr, name.split("."), api)).parameters
        assert set(released) <= set(parameters), name
        by_position = [key for key, each in parameters.items() if each.kind != each.KEYWORD_ONLY]
        assert not by_position or by_position[: len(released)] == released, name
        for key, added in parameters.items():
            assert key in released or added.default is not added.empty, (name, key)
