"""Replay of the referee's logs, whose poses err and whose vessels move, with their scenario."""

import csv

import numpy as np
import pytest
import yaml

from bolo_ros.logs.positions import read_truth
from bolo_ros.logs.tables import write_plan
from bolo_ros.model.airframe import State
from bolo_ros.model.errors import InputError


@pytest.fixture(scope="module")
def flown(root, tmp_path_factory, ideal_referee, field_referee):
    """Return the scenario's file, and a function that writes the log of one flight past a raft."""
    folder, path = tmp_path_factory.mktemp("field"), root / "config/scenarios/adrift.yaml"
    keys, t_s = yaml.safe_load(path.read_text()), np.arange(0, 40.01, 0.02)
    roll = 0.3 * np.sin(t_s / 2) * (t_s < 4 * np.pi) - 0.45 * np.clip((t_s - 14) / 2, 0, 1)
    plans = {}
    for uav in keys["uavs"]:
        camera = keys["cameras"][uav["camera"]]
        yaw = np.radians(uav["yaw_deg"]) - np.cumsum(9.80665 / 25 * np.tan(roll) * 0.02)
        path_m = np.cumsum(0.5 * np.exp(1j * yaw))
        mount = np.radians([camera["pan_deg"], camera["tilt_deg"]])
        plans[uav["name"]] = State(
            t_s, path_m.real, path_m.imag, uav["altitude_m"], yaw, roll, *mount
        )
    write_plan(folder / "plan.csv", plans)
    flights = field_referee.flights_of(keys, ideal_referee.read_plan(folder / "plan.csv"))

    def write(seed):
        judged = field_referee.write_flight(keys, flights, seed, folder / str(seed))
        return (
            folder / str(seed) / "bearings.csv",
            read_truth(folder / str(seed) / "truth.csv"),
            judged,
        )

    return path, write


def rewritten(log, change):
    rows = [change(row) for row in csv.DictReader(log.open())]
    with log.with_name("changed.csv").open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return log.with_name("changed.csv")


def test_the_ellipse_is_the_bound_and_holds_the_truth(bolo, flown):
    scenario, write = flown
    squares = []
    for seed in range(8):
        log, truth_m, judged = write(seed)
        run = bolo("replay", log, "--scenario", scenario, "--at", judged["time_s"])
        raft, covariance_m2 = run.objects["raft"], run.objects["raft"]["relative_covariance_m2"]
        error_m = raft["relative_position_m"] - np.subtract(truth_m["raft"], truth_m["usv"])
        squares.append(error_m @ np.linalg.solve(covariance_m2, error_m))
        assert run.summary["t_s"] == judged["time_s"]
        assert list(run.summary["bearings"]) == ["accepted"]
        bound_m = judged["relative_bound_m"]["raft"]
        assert np.sqrt(np.trace(covariance_m2)) == pytest.approx(bound_m, rel=0.1)
    # The 0.1% and 99.9% points of a chi-square with 16 degrees of freedom.
    assert 3.9 < sum(squares) < 39.3


def test_a_later_time_follows_the_velocity_and_an_earlier_one_uses_less(bolo, flown):
    scenario, write = flown
    early, now, late = (
        bolo("replay", write(0)[0], "--scenario", scenario, "--at", t_s) for t_s in (20, 40, 100)
    )
    moved_m = 60 * np.array(now.objects["raft"]["velocity_mps"])
    assert late.means_m["raft"] == pytest.approx(now.means_m["raft"] + moved_m, abs=1e-3)
    assert early.summary["t_s"] == 20
    assert sum(early.summary["bearings"].values()) == now.summary["bearings"]["accepted"]
    assert early.summary["bearings"]["after_the_time"] > 0


def test_rates_from_the_poses_serve_nearly_as_well(bolo, flown):
    scenario, write = flown
    log = write(1)[0]
    bare = rewritten(log, lambda row: dict(list(row.items())[:12]))
    stated, derived = (bolo("replay", each, "--scenario", scenario) for each in (log, bare))
    spread_m = np.sqrt(np.trace(stated.objects["raft"]["covariance_m2"]))
    assert derived.means_m["raft"] == pytest.approx(stated.means_m["raft"], abs=0.2 * spread_m)
    assert derived.objects["raft"]["trusted"]


def test_another_clock_changes_nothing_once_it_is_stated(bolo, flown):
    scenario, write = flown
    log = write(2)[0]
    wanted_m = bolo("replay", log, "--scenario", scenario).means_m["raft"]
    ahead = rewritten(log, lambda r: r | {"t_s": float(r["t_s"]) + 9e4 * (r["uav"] == "uav2")})
    assert "--clock-offset-s" in bolo("replay", ahead, "--scenario", scenario).stderr
    run = bolo("replay", ahead, "--scenario", scenario, "--clock-offset-s", "uav2=9e4")
    assert run.means_m["raft"] == pytest.approx(wanted_m, abs=1e-3)
    unix = rewritten(log, lambda row: row | {"t_s": float(row["t_s"]) + 1.8e9})
    run = bolo("replay", unix, "--scenario", scenario, "--at", 1.8e9 + 40)
    assert "is taken as the scenario's time 0" in run.stderr
    assert run.summary["t_s"] == pytest.approx(1.8e9 + 40, abs=1e-3)


def test_a_uav_that_the_scenario_lacks_is_refused(bolo, flown):
    scenario, write = flown
    log = rewritten(write(0)[0], lambda row: row | {"uav": row["uav"].replace("uav", "UAV_")})
    with pytest.raises(InputError, match=r"line 2: uav: 'UAV_\d' is not in the scenario; did you"):
        bolo("replay", log, "--scenario", scenario)
