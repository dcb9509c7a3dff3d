"""When mission time starts, and which mission a `state` folder stands for."""

import json
import time
from contextlib import ExitStack

import pytest
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from bolo_ros import msg
from bolo_ros.bringup.arguments import UsvArguments
from bolo_ros.bringup.identity import mission_id, new_mission
from bolo_ros.bringup.inclusion import in_launch_words, not_for_us
from bolo_ros.bringup.resumption import Unfinished
from bolo_ros.interfaces import topics
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.base import message_type, qos_profile
from bolo_ros.scenario.file import load_scenario


def offer(graph, topic):
    return graph.probe.create_publisher(message_type(topic), topic.name, qos_profile(topic.qos))


def start_planner(graph, deployment, start):
    planner = graph.start(deployment.node("planner", start=start, use_sim_time=False))
    return lambda words: graph.until(lambda: words in planner.diagnose()[0])


def call_start(graph):
    client = graph.probe.create_client(Trigger, topics.START_MISSION.name)
    graph.until(client.service_is_ready)
    return graph.until(client.call_async(Trigger.Request()).result)


def test_mission_time_starts_when_every_uav_is_ready(short, graph):
    missions = graph.listen(topics.MISSION)
    waits_for = start_planner(graph, short(lockstep=False), "ready")
    waits_for("uav1 (no guidance), uav2 (no guidance)")
    for uav in ("uav1", "uav2"):
        offer(graph, topics.COMMAND.of(uav))
        offer(graph, topics.ESTIMATE.of(uav))
    waits_for("uav1 (no bearings), uav2 (no bearings)")
    for uav in ("uav1", "uav2"):
        offer(graph, topics.BEARINGS.of(uav))
    # Where a vehicle speaks, its word counts and not that of guidance.
    vehicle = offer(graph, topics.READY.of("uav1"))
    vehicle.publish(Bool(data=False))
    waits_for("uav1 (its vehicle is not ready), uav2 (no odometry")
    for uav in ("uav1", "uav2"):
        offer(graph, topics.GUIDANCE_STATUS.of(uav)).publish(msg.GuidanceStatus(ready=True))
    waits_for("waiting for uav1 (its vehicle is not ready);")
    ready_s = time.time()
    assert not missions
    vehicle.publish(Bool(data=True))
    stamp = graph.until(lambda: missions)[0].header.stamp
    assert stamp.sec + stamp.nanosec / 1e9 >= ready_s


def test_the_operator_starts_mission_time_once_and_is_told_who_is_not_ready(short, graph):
    missions, planned = graph.listen(topics.MISSION), graph.listen(topics.PLANNED)
    start_planner(graph, short(lockstep=False), "operator")("the operator")
    assert graph.until(lambda: planned)[0].data and not missions
    answer = call_start(graph)
    assert answer.success and "uav2 (no guidance)" in answer.message
    graph.until(lambda: missions)
    assert not call_start(graph).success


def test_the_usvs_launch_tells_the_planner_its_method_and_the_fleets_backend(root, tmp_path):
    scenario = root / "config" / "scenarios" / "fixed_1.yaml"
    run = UsvArguments(scenario=scenario, method="racetrack", backend="mavlink", output=tmp_path)
    with ExitStack() as cleanup:
        given = run.prepare(cleanup).processes[0].nodes[0].parameters
    assert (given["method"], given["pose_defaults"]) == ("racetrack", "gps")


def test_a_key_at_its_default_or_a_machines_own_tuning_leaves_the_id_alone(released, short):
    saved = json.loads((released / "state/whole_end/usv.fusion.json").read_text())
    scenario = load_scenario(released / "scenario.yaml")
    assert mission_id(scenario, saved["start_ns"]) == saved["fusion"]["identity"][0]
    plain = mission_id(short().scenario, 5)
    assert plain == mission_id(short(guidance={"replan": False}).scenario, 5)
    assert plain != mission_id(short(navigation={"height_sigma_m": 1}).scenario, 5)


@pytest.mark.parametrize(
    ("ended", "age_s", "arguments", "resumes"),
    [
        (False, 10, {"output": "first"}, True),
        (False, 10, {"output": "first", "force": True}, True),
        (False, 10, {"output": "second"}, True),
        (False, 10, {"output": "second", "resume": False}, False),
        (False, 1e5, {"output": "first"}, True),
        (False, 1e5, {}, True),
        (False, 1e5, {"output": "second"}, False),
        (False, 1e5, {"output": "second", "resume": True}, True),
        (True, 10, {"output": "second"}, False),
        (True, 10, {"output": "first"}, "already holds bag"),
        (True, 10, {"resume": True}, "resume: mission .* has ended"),
    ],
)
def test_the_usv_resumes_only_a_mission_that_was_cut_short(
    short, tmp_path, monkeypatch, ended, age_s, arguments, resumes
):
    monkeypatch.chdir(tmp_path)
    deployment, state, first = short(), tmp_path / "state", tmp_path / "first"
    mission = new_mission(deployment.scenario, 7, serial=True)
    files = {
        "planner": {"announced_s": time.time() - age_s},
        "recorder": {"output": str(first), "ended": ended},
        "usv.fusion": {},
        "uav1.estimator": {},
    }
    state.mkdir()
    (first / "bag").mkdir(parents=True)
    for name, saved in files.items():
        identity = {"mission_id": mission.id, "start_ns": 7}
        (state / f"{name}.json").write_text(json.dumps(saved | identity))
    run = UsvArguments(scenario=deployment.file, state=state, **arguments)
    with ExitStack() as cleanup:
        if isinstance(resumes, str):
            with pytest.raises(InputError, match=resumes):
                run.prepare(cleanup)
        else:
            prepared = run.prepare(cleanup)
            assert bool(prepared.notes) == resumes
            assert prepared.output.resolve() == tmp_path / arguments.get("output", "first")
    kept = {path.stem for path in state.glob("*.json")}
    assert kept == (set(files) if resumes else {"uav1.estimator"})
    assert len(list(state.rglob("*.json"))) == len(files) and (first / "bag").is_dir()


def test_a_folder_that_another_run_has_used_since_is_not_resumed_in(tmp_path):
    unfinished = Unfinished("ours", tmp_path)
    for summary, ours in (
        ({"status": "stopped", "mission_id": "ours"}, True),
        ({"status": "done", "mission_id": "theirs"}, False),
        ({"cost": 1.0}, False),
    ):
        (tmp_path / "summary.json").write_text(json.dumps(summary))
        assert unfinished.continues_in(tmp_path) == ours


@pytest.mark.parametrize(
    ("text", "ours"),
    [
        (
            "amcl: {ros__parameters: {filter: 3}}\n/**: {ros__parameters: {use_sim_time: true}}",
            False,
        ),
        ("costmap: {costmap: {ros__parameters: {filters: [keepout]}}}", False),
        ("/**: {ros__parameters: {filter: {sigma_mrad: 3}}}", True),
        ("/**: {ros__parameters: {filter.sigma_mard: 3}}", True),
        ("/uav1/estimator: {ros__parameters: {filtre: {}}}", True),
        ("filter: {sigma_mrad: 3}", True),
        ("{", True),
    ],
)
def test_a_parents_arguments_are_told_from_ours(tmp_path, text, ours):
    (file := tmp_path / "params.yaml").write_text(text)
    assert not_for_us({"params_file": str(file)}, "") == ([] if ours else ["params_file"])
    assert not_for_us({"output": "screen", "namespace": "/a"}, "a") == ["output", "namespace"]
    assert not not_for_us({"output": "run", "namespace": "uav1", "params_file": ""}, "a")


def test_an_error_names_launch_arguments_and_leaves_paths_alone():
    error = "my--force/a: replace them with --force, or use --remap /a:=/b"
    assert (
        in_launch_words(error) == "my--force/a: replace them with force:=true, or use remap:=/a:=/b"
    )
