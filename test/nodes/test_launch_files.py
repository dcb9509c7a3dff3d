"""The launch files, under the real `ros2 launch` where there is one."""

import json
import os
import shutil
import signal
import subprocess
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import psutil
import pytest

from bolo_ros.interfaces import topics

pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")),
    reason="needs ros2 launch and launch_ros, which come with ROS 2 and not from PyPI",
)


@pytest.fixture
def launch(tmp_path):
    started = []

    def start(name, **arguments):
        """Launch one of our files by its name, or a user's own by its path."""
        given = [f"{key}:={value}" for key, value in arguments.items()]
        file = ["bolo_ros", f"{name}.launch.py"] if isinstance(name, str) else [name]
        log = tmp_path / f"launch{len(started)}.log"
        with log.open("w") as both:
            command = ["ros2", "launch", *file, *given]
            options = {"stdout": both, "stderr": both, "stdin": subprocess.DEVNULL}
            started.append(
                subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **options)
            )
        started[-1].said = log.read_text
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
            process.wait()
        print(process.said())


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
    (tmp_path / "used/bag").mkdir(parents=True)
    refused = launch("mission", scenario=short().file, output="used")
    assert refused.wait(300) == 2 and "force:=true" in refused.said()
    inside = short(no_fly_zones=[{"name": "harbour", "position_m": (0, 0), "radius_m": 50}])
    assert launch("mission", scenario=inside.file, output="out").wait(300) == 1


@pytest.fixture
def one_uav(short, graph, monkeypatch):
    """A scenario, with the launches in the domain that the test listens in."""
    monkeypatch.setenv("ROS_DOMAIN_ID", graph.environment["ROS_DOMAIN_ID"])
    scenario = short().scenario
    # The reserve outlasts a restart, even on a busy machine.
    mission = scenario.mission.model_dump() | {"reserve_s": 600}
    return short(uavs=[scenario.uavs[0].model_dump()], mission=mission, guidance={"replan": False})


def test_the_same_commands_resume_a_mission_after_each_machine_loses_power(
    one_uav, launch, graph, tmp_path
):
    missions, commands = graph.listen(topics.MISSION), graph.listen(topics.COMMAND.of("uav1"))
    usv = partial(launch, "usv", scenario=one_uav.file, state="state", output="out")
    uav = partial(launch, "uav", scenario=one_uav.file, state="state")
    machines = usv(), uav()
    graph.until(lambda: len(commands) > 30)
    for machine in machines:
        os.killpg(machine.pid, signal.SIGKILL)
    again = uav()
    graph.until(lambda: "guidance]: resumed" in again.said())
    assert usv().wait(300) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["reported"], summary["mission_id"]) == (["uav1"], missions[0].id)
    assert summary["objects"]["target"]["sightings"] > 0


PARENT = """
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import *
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetParameter

def generate_launch_description():
    ours = get_package_share_directory("bolo_ros") + "/launch/mission.launch.py"
    return LaunchDescription([
        DeclareLaunchArgument("params_file", default_value="nav2.yaml"),
        SetParameter("use_sim_time", False),
        PushRosNamespace("sea/north"),
        IncludeLaunchDescription(PythonLaunchDescriptionSource(ours)),
        DeclareLaunchArgument("speed", default_value="the parent's"),
        LogInfo(msg=["speed is ", LaunchConfiguration("speed")]),
        ExecuteProcess(cmd=["sleep", "600"]),
    ])
"""


def test_a_mission_is_included_under_a_namespace_in_its_parents_domain(
    one_uav, launch, graph, tmp_path, numbers, without_ros
):
    (tmp_path / "nav2.yaml").write_text("costmap: {ros__parameters: {filters: [keepout]}}")
    (file := tmp_path / "parent.launch.py").write_text(PARENT)
    fused = graph.listen(topics.FUSED._replace(name="/sea/north/usv/estimate"))
    parent = launch(file, scenario=one_uav.file, output="out")
    graph.until(lambda: fused or parent.poll() is not None)
    published = {
        name
        for name, _ in graph.probe.get_topic_names_and_types()
        if graph.probe.count_publishers(name)
    }
    outside = {name for name in published if not name.startswith("/sea/north/")}
    assert fused and outside - {"/tf"} == {"/diagnostics", "/parameter_events", "/rosout"}
    graph.until(lambda: [it.name() for it in psutil.Process(parent.pid).children()] == ["sleep"])
    assert "speed is the parent's" in parent.said()
    live = numbers(tmp_path / "out/estimates.csv")
    np.testing.assert_allclose(live, without_ros(one_uav.scenario), atol=1e-6, rtol=0)
    assert launch("replay", bag="out/bag", output="again").wait(300) == 0


def test_ctrl_c_while_the_nodes_start_prints_no_traceback(one_uav, launch, wait_for):
    started = launch("mission", scenario=one_uav.file, output="out")
    wait_for(lambda: "uav1.estimator" in started.said())
    # launch itself fails if the signal comes while it is still connecting to its last process.
    last = max(psutil.Process(started.pid).children(), key=psutil.Process.create_time)
    wait_for(lambda: last.cpu_times().user > 0.1)
    os.killpg(started.pid, signal.SIGINT)
    started.wait(300)
    assert "Traceback" not in started.said() and "process has died" not in started.said()


def test_a_dump_of_each_nodes_parameters_loads_back(one_uav, graph, tmp_path):
    def ros2_param(*words):
        command = ["ros2", "param", words[0], "--no-daemon", "--spin-time", "3", *words[1:]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as tool:
            graph.until(lambda: tool.poll() is not None)
            return tool.stdout.read().decode()

    for described in (one_uav.estimator("uav1"), one_uav.fusion()):
        node, file = graph.start(described), tmp_path / "dump.yaml"
        dumped = ros2_param("dump", node.full_name)
        # Jazzy's `ros2 param load` on Kilted's rclpy reads only a wildcard's section.
        file.write_text(dumped.replace(node.full_name, "/**", 1))
        loaded = ros2_param("load", node.full_name, file)
        assert "successful" in loaded and "fail" not in loaded
        assert "read-only" in ros2_param("set", node.full_name, "lockstep", "false")
        graph.kill(node)
        file.write_text(dumped)
        bare = replace(described, parameters={})
        node = graph.start(bare, "--ros-args", "--params-file", str(file))
        assert ros2_param("dump", node.full_name) == dumped
        graph.kill(node)
