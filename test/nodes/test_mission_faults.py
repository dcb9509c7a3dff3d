"""Missions on the real nodes in which something fails."""

import json
from contextlib import ExitStack

import numpy as np
import pytest
from rclpy.serialization import serialize_message

from bolo_ros.bringup.arguments import MissionArguments
from bolo_ros.bringup.deployment import mission_processes
from bolo_ros.bringup.supervisor import Supervisor
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import body_pose, stamp_ns
from bolo_ros.simulation.sea import Sea

AS_PLANNED = {"replan": False}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def nodes_of(fleet, out):
    return [node for process in mission_processes(fleet, out) for node in process.nodes]


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def test_nothing_is_fused_before_a_uav_is_in_range_and_nodes_start_in_any_order(
    short, graph, out, numbers, without_ros
):
    # The USV is far from its cue, so that the plans end out of range.
    usv = short().scenario.usv.model_dump() | {"sigma_m": 40, "true_position_m": (45, -30)}
    fleet = short(usv=usv, guidance=AS_PLANNED)
    poses = graph.listen(topics.TRUE_ODOMETRY.of("uav1"))
    sent, fused = graph.listen(topics.REPORT.of("uav1")), graph.listen(topics.FUSED)
    nodes = nodes_of(fleet, out)
    for index in np.random.default_rng(1).permutation(len(nodes)):
        graph.diagnostics(graph.start(nodes[index]))
    graph.until(lambda: any("uav1" in message.uavs for message in fused))
    graph.until(lambda: len(sent) > 1)
    assert graph.finish() == 0
    usv_m = Sea(fleet.scenario, 0).positions_m(0.0)[-1]
    range_m = {stamp_ns(p.header.stamp): np.hypot(*(body_pose(p)[0][:2] - usv_m)) for p in poses}
    *unheard, heard = (range_m[stamp_ns(report.header.stamp)] for report in sent)
    assert len(unheard) > 5 and min(unheard) > 25 >= heard
    np.testing.assert_allclose(
        numbers(out / "estimates.csv"), without_ros(fleet.scenario), atol=1e-6
    )

    truth = (topics.TRUE_VESSELS, topics.TRUE_ODOMETRY.of("uav1"))
    readers = [graph.probe.get_subscriptions_info_by_topic(topic.name) for topic in truth]
    names = {each.node_name for infos in readers for each in infos}
    assert names == {"camera", "link", "probe"}  # and the recorder, which has ended


def test_a_lost_uav_is_named_and_fusion_ends_at_its_deadline(
    short, graph, out, numbers, without_ros
):
    fleet = short(faults={"lost_at_s": {"uav2": 3}}, guidance=AS_PLANNED)
    nodes = {node.executable: graph.start(node) for node in nodes_of(fleet, out)}
    assert graph.finish() == 0
    assert (summary_of(out)["reported"], summary_of(out)["missing"]) == (["uav1"], ["uav2"])
    assert nodes["fusion"].now_ns > fleet.scenario.mission.deadline_s * 1e9
    assert "ended without uav2" in graph.diagnostics(nodes["fusion"])[0].message.split("; ")
    alone = numbers(out / "estimates.csv")
    np.testing.assert_allclose(alone, without_ros(fleet.scenario), atol=1e-6)
    both = without_ros(short(guidance=AS_PLANNED).scenario)
    assert alone[0, 2] + alone[0, 4] > both[0, 2] + both[0, 4]
    (x, y, xx, xy, yy), truth = alone[0], numbers(out / "truth.csv")[0]
    error = np.array([x, y]) - truth
    assert error @ np.linalg.solve([[xx, xy], [xy, yy]], error) < 9.21


def test_a_mission_fails_when_every_uav_is_lost(short, graph, out):
    for node in nodes_of(short(faults={"lost_at_s": {"uav1": 0, "uav2": 1}}), out):
        graph.start(node)
    assert graph.finish() == 1
    assert summary_of(out)["missing"] == ["uav1", "uav2"]
    assert summary_of(out)["status"] == "failed"


def test_an_infeasible_mission_names_the_limit(short, graph, out):
    zone = {"name": "harbour", "position_m": (0, 0), "radius_m": 50}
    for node in nodes_of(short(no_fly_zones=[zone]), out):
        graph.start(node)
    assert graph.finish() == 1
    assert summary_of(out)["status"] == "infeasible" and "harbour" in summary_of(out)["failure"]


def test_a_bad_link_gives_the_result_of_a_clean_one(short, graph, out, numbers, without_ros):
    link = {"loss_share": 0.5, "repeat_share": 0.5, "delay_s": 0.3, "jitter_s": 1.0}
    reports = graph.listen(topics.USV_REPORTS)
    fleet = short(link=link, guidance=AS_PLANNED)
    nodes = {node.executable: graph.start(node) for node in nodes_of(fleet, out)}
    assert graph.finish() == 0
    clean = without_ros(short(guidance=AS_PLANNED).scenario)
    np.testing.assert_allclose(numbers(out / "estimates.csv"), clean, atol=1e-6)
    _, counts = graph.diagnostics(nodes["fusion"])
    assert counts["accepted"] == "2" and int(counts["repeat"]) > 0
    assert max(len(serialize_message(report)) for report in reports) < 1000 * 2


def test_killed_estimators_and_fusion_resume_and_change_nothing(
    short, graph, out, numbers, without_ros
):
    first, second = (uav.model_dump() for uav in short().scenario.uavs)
    third = first | {"name": "uav3", "altitude_m": 100}
    # The wait for a lost UAV keeps the mission going, at its set speed, while nodes are killed.
    fleet = short(
        uavs=[first, second, third],
        faults={"lost_at_s": {"uav3": 2}},
        link={"delay_s": 0.5},
        guidance=AS_PLANNED,
    )
    estimates = graph.listen(topics.ESTIMATE.of("uav1"))
    sent = graph.listen(topics.REPORT.of("uav1"))
    answers = graph.listen(topics.USV_ACKNOWLEDGEMENTS)
    with ExitStack() as cleanup:
        processes = (
            MissionArguments(scenario=fleet.file, output=out, speed=20).prepare(cleanup).processes
        )
        supervisor = cleanup.enter_context(Supervisor(graph.environment))
        for process in reversed(processes):
            supervisor.start(process)

        def kill(name, condition):
            graph.until(lambda: supervisor.poll() or condition())
            assert not (out / "summary.json").exists()
            supervisor.running[name][1].kill()

        kill("estimators1", lambda: len(estimates) > 6)
        kill("estimators1", lambda: sent)
        kill("usv.fusion", lambda: answers)
        assert graph.until(supervisor.poll).status == 0
    np.testing.assert_allclose(
        numbers(out / "estimates.csv"), without_ros(fleet.scenario), atol=1e-6
    )
