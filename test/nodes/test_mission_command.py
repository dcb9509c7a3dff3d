"""`bolo mission`, as installed, with every node in a process of its own."""

import html
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from bolo_ros.bringup import supervisor
from bolo_ros.bringup.arguments import ReplayArguments
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import body_pose
from bolo_ros.logs.bag import Bag
from bolo_ros.logs.parameters import write_parameters
from bolo_ros.scenario.filter_settings import FilterSettings

FILES = {"plan.csv", "bag", "estimates.csv", "truth.csv", "report.html", "summary.json"}
TRUE_POSES = topics.TRUE_ODOMETRY.of("uav1")


def one_uav(short):
    return short(uavs=[short().scenario.uavs[0].model_dump()])


def nodes_of(command):
    """Return the command's children by executable."""
    found = {}
    for child in command.children():
        if len(words := child.cmdline()) > 1:
            found[os.path.basename(words[1])] = child
    return found


def said(command):
    """Return the output and the errors. Fast DDS may remark that another run has a port."""
    printed, errors = command.communicate()
    return printed, "".join(line for line in errors.splitlines(True) if "_SHM" not in line)


def recorded(folder, topic):
    with Bag(folder / "bag") as bag:
        return [(at_ns, message) for _, at_ns, message in bag.messages([topic.name])]


def test_mission_in_separate_processes_equals_monte_carlo_and_its_replays(
    short, start_bolo, tmp_path, numbers, without_ros, wait_for
):
    fleet, out = short(navigation={"drift_m2ps": 0.001, "heading_sigma_mrad": 1}), tmp_path / "out"
    command = start_bolo("mission", fleet.file, "--seed", 7, "-o", out)
    wait_for(lambda: len(command.children()) >= 6 + 2 * 4)
    children = command.children()
    printed, errors = said(command)
    assert (command.returncode, errors) == (0, "")
    assert "Fused uav1, uav2" in printed
    assert not any(child.is_running() for child in children)
    assert {path.name for path in out.iterdir()} == FILES
    live, truth = numbers(out / "estimates.csv"), numbers(out / "truth.csv")
    assert np.hypot(*(live[:, :2] - truth).T).max() < 2
    np.testing.assert_allclose(live, without_ros(fleet.scenario, 7), atol=1e-6, rtol=0)

    fused = recorded(out, topics.FUSED)
    assert [len(message.uavs) for _, message in fused] == [1, 2]
    for uav in ("uav1", "uav2"):
        poses = dict(recorded(out, topics.TRUE_ODOMETRY.of(uav)))
        assert list(poses) == [step * 10**8 for step in range(len(poses))]
        delivered_ns = [at for at, report in recorded(out, topics.USV_REPORTS) if report.uav == uav]
        assert np.hypot(*(body_pose(poses[delivered_ns[0]])[0][:2] - truth[-1])) <= 25

    assert start_bolo("replay", out / "bag", "-o", "again").wait() == 0
    np.testing.assert_allclose(numbers(tmp_path / "again/estimates.csv"), live, atol=1e-6, rtol=0)

    params = tmp_path / "params.yaml"
    write_parameters(params, FilterSettings(sigma_mrad=9), {"uav2": FilterSettings(sigma_mrad=4)})
    assert start_bolo("replay", out / "bag", "--params", params, "-o", "offline").wait() == 0
    with ExitStack() as cleanup:
        run = ReplayArguments(bag=out / "bag", params_file=params, output=tmp_path / "played")
        assert supervisor.run(*run.prepare(cleanup)[:2]).status == 0
    played = numbers(tmp_path / "played/estimates.csv")
    np.testing.assert_allclose(
        played, numbers(tmp_path / "offline/estimates.csv"), atol=1e-6, rtol=0
    )
    assert np.abs(played - live).max() > 1e-3


def test_a_doubt_and_a_breach_are_said_everywhere_and_fail_a_strict_mission(
    short, start_bolo, tmp_path
):
    # The target lies beside the start, where no UAV can avoid its zone, and 16 sigma off its cue.
    target = short().scenario.targets[0].model_dump() | {"true_position_m": (40, 0)}
    uavs = [short().scenario.uavs[0].model_dump()]
    file = short(targets=[target], uavs=uavs, guidance={"replan": False}).file
    command = start_bolo("mission", file, "--strict", "-o", "out")
    printed, errors = said(command)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (command.returncode, summary["status"]) == (1, "done")
    (breach,), doubts = summary["breaches"], summary["objects"]["target"]["doubts"]
    track_m = [body_pose(it)[0][:2] for _, it in recorded(tmp_path / "out", TRUE_POSES)]
    assert breach["depth_m"] == pytest.approx(
        50 - np.hypot(*np.subtract(track_m, (40, 0)).T).min(), abs=1
    )
    assert (breach["limit"], breach["uav"], breach["judged_by"]) == ("no_fly_zone", "uav1", "truth")
    assert doubts and "NOT TRUSTED" in printed and f"BREACH: {breach['text']}" in printed
    top = html.unescape((tmp_path / "out/report.html").read_text().partition("<section>")[0])
    assert all(line in errors and line in top for line in (*doubts, breach["text"]))


def test_ctrl_c_leaves_a_readable_bag_and_no_process(short, start_bolo, tmp_path, graph):
    command = start_bolo(
        "mission", one_uav(short).file, "--speed", 1, "-o", "out", start_new_session=True
    )
    domain = command.stdout.readline().strip().rpartition("=")[2]
    assert domain != graph.environment["ROS_DOMAIN_ID"]
    watcher = type(graph)(int(domain))
    frames = watcher.listen(topics.BEARINGS.of("uav1"))
    watcher.until(lambda: len(frames) > 2)
    watcher.close()
    children = command.children(recursive=True)
    os.killpg(command.pid, signal.SIGINT)
    _, errors = said(command)
    assert (command.returncode, errors) == (130, "bolo: interrupted\n")
    assert not any(child.is_running() for child in children)
    assert (tmp_path / "out/bag/metadata.yaml").is_file()
    assert len(recorded(tmp_path / "out", topics.ODOMETRY.of("uav1"))) > 5
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "stopped"


def test_a_crashed_node_fails_the_mission_by_name(short, start_bolo, tmp_path, wait_for):
    command = start_bolo("mission", one_uav(short).file, "-o", "out")
    wait_for(lambda: nodes_of(command).get("vehicle")).kill()
    _, errors = said(command)
    assert (command.returncode, errors) == (1, "bolo: uav1.vehicle was killed by signal 9\n")
    assert "vehicle" in json.loads((tmp_path / "out/summary.json").read_text())["failure"]


def test_nodes_do_not_outlive_a_killed_command(short, start_bolo, wait_for, tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    command = start_bolo("mission", one_uav(short).file, "-o", "out", env=environment)
    wait_for(lambda: "estimator" in nodes_of(command))
    children = command.children()
    command.kill()

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_for(lambda: all(map(ended, children)))


@pytest.mark.parametrize(
    ("change", "arguments", "named"),
    [
        (("comm_range_m", "com_range_m"), (), "com_range_m"),
        (("", ""), ("--speed", "-1"), "speed"),
        (("", ""), ("--speed", "nan"), "speed"),
        (("", ""), ("--params", "absent.yaml"), "absent.yaml"),
    ],
)
def test_bad_input_exits_2_before_anything_starts(
    short, start_bolo, tmp_path, change, arguments, named
):
    (tmp_path / "bad.yaml").write_text(short().file.read_text().replace(*change))
    command = start_bolo("mission", "bad.yaml", "-o", "out", *arguments)
    printed, errors = said(command)
    assert (command.returncode, printed) == (2, "")
    assert named in errors and "Traceback" not in errors
    assert not (tmp_path / "out").exists()


def test_only_the_nodes_import_ros(tmp_path):
    script = (
        "import sys, bolo_ros.cli.main, bolo_ros.bringup.arguments, bolo_ros.bringup.supervisor;"
        "print([name for name in sys.modules if name in ('rclpy', 'bolo_ros.msg')])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"[]\n"
