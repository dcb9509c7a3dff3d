"""The launch files, under the real `ros2 launch` where there is one."""

import json
import shutil
import signal
import subprocess
from importlib.util import find_spec

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")),
    reason="needs ros2 launch and launch_ros, which come with ROS 2 and not from PyPI",
)


@pytest.fixture
def launch(tmp_path):
    started = []

    def start(name, **arguments):
        given = [f"{key}:={value}" for key, value in arguments.items()]
        command = ["ros2", "launch", "--noninteractive", "bolo_ros", f"{name}.launch.py", *given]
        started.append(subprocess.Popen(command, cwd=tmp_path))
        return started[-1]

    yield start
    for process in started:
        process.send_signal(signal.SIGINT)
        process.wait()


def test_mission_and_its_replay(short, launch, tmp_path, numbers, without_ros):
    fleet = short()
    assert launch("mission", scenario=fleet.file, output="out", seed=4, speed=20).wait(300) == 0
    live = numbers(tmp_path / "out/estimates.csv")
    np.testing.assert_allclose(live, without_ros(fleet.scenario, 4), atol=1e-6, rtol=0)
    assert (tmp_path / "out/report.html").is_file()
    assert launch("replay", bag="out/bag", output="again").wait(300) == 0
    np.testing.assert_allclose(numbers(tmp_path / "again/estimates.csv"), live, atol=1e-6, rtol=0)


def test_exit_statuses(short, launch, tmp_path):
    assert launch("mission", scenario="absent.yaml", output="out").wait(300) == 2
    assert not (tmp_path / "out").exists()
    inside = short(no_fly_zones=[{"name": "harbour", "position_m": (0, 0), "radius_m": 50}])
    assert launch("mission", scenario=inside.file, output="out").wait(300) == 1


def test_usv_and_uavs_launched_apart(short, launch, tmp_path, graph, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", graph.environment["ROS_DOMAIN_ID"])
    file = short().file
    for uav in ("uav1", "uav2"):
        launch("uav", scenario=file, namespace=uav)
    assert launch("usv", scenario=file, output="out").wait(300) == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["reported"] == ["uav1", "uav2"]
