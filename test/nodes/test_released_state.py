"""The saved state of both earlier releases, on today's nodes."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from rclpy.serialization import deserialize_message

from bolo_ros.bringup.deployment import Node, unlinked
from bolo_ros.estimation.intake.intake import Intake
from bolo_ros.interfaces import message_fields, topics
from bolo_ros.logs.bag import Bag
from bolo_ros.scenario.file import load_scenario

FILES = Path(__file__).parents[1] / "released" / "files"
GAVE = json.loads((FILES / "state/gave.json").read_text())
SECOND = FILES.parent / "62c5ba3" / "files"
SECOND_GAVE = json.loads((SECOND / "state/gave.json").read_text())
UAVS = ("uav1", "uav2")
MID_FLIGHT_NS, END_NS = 4 * 10**9, 10 * 10**9


def node(executable, namespace, files=FILES, **parameters):
    return Node(executable, namespace, {"scenario": str(files / "scenario.yaml"), **parameters})


def by_name(message):
    fields = ("position_m", "covariance_m2", "sightings")
    return {each.name: {key: getattr(each, key) for key in fields} for each in message.vessels}


def resume(graph, tmp_path, kind, moment, files=FILES):
    """Start the estimators and fusion on a copy of the saved state."""
    state = shutil.copytree(files / "state" / f"{kind}_{moment}", tmp_path / "state")
    common = {"state": str(state), "lockstep": True, "use_sim_time": True, "files": files}
    common |= {"seed": 3} if files == SECOND else {}
    settings = GAVE[kind]["parameters"]
    estimators = [unlinked(node("estimator", uav, **common, **settings)) for uav in UAVS]
    return list(map(graph.start, estimators)), graph.start(node("fusion", "usv", **common))


def fly_the_rest(graph, files):
    """Play the bag from mid-flight on, and return the fused estimate."""
    fused = graph.listen(topics.FUSED)
    own = (topics.ODOMETRY, topics.BEARINGS, topics.SURVEY_END)
    played = [topics.GIMBAL.of("uav2"), *(topic.of(uav) for uav in UAVS for topic in own)]
    publishers = {topic.name: graph.publisher(topic) for topic in played}
    with Bag(files / "mission/bag") as bag:
        rest = [each for each in bag.raw(publishers) if each[1] > MID_FLIGHT_NS]
    for name, _, cdr in rest:
        publishers[name].publish(deserialize_message(bytes(cdr), publishers[name].msg_type))
        for _ in range(3):
            graph.executor.spin_once(0)
    graph.until(lambda: fused and fused[-1].complete)
    return by_name(fused[-1])


def add_gimbal(intake, joints, start_ns):
    t_s = message_fields.mission_time_s(joints.header.stamp, start_ns)
    intake.add_gimbal(t_s, *message_fields.gimbal_angles(joints))


@cache
def never_saved(uav, until_ns):
    """Return a UAV's estimate by today's filter, from the bearings in the bag."""
    intake = Intake.for_uav(load_scenario(FILES / "scenario.yaml"), uav)
    adders = {
        topics.ODOMETRY.of(uav).name: message_fields.add_odometry,
        topics.GIMBAL.of(uav).name: add_gimbal,
        topics.BEARINGS.of(uav).name: message_fields.add_bearings,
    }
    with Bag(FILES / "mission/bag") as bag:
        for topic, at_ns, message in bag.messages(adders):
            if at_ns <= until_ns:
                adders[topic](intake, message, 0)
    found = intake.filter.estimate(until_ns / 1e9, paced=True)
    return {
        name: {"position_m": mean_m, "covariance_m2": covariance_m2, "sightings": sightings}
        for name, mean_m, covariance_m2, sightings in zip(*found[:4], strict=True)
    }


@pytest.fixture
def assert_resumed(assert_as_released):
    """The release left the drift out of a UAV's own estimate, so that is no measure of today's."""

    def check(message, kind, moment, uav):
        found = by_name(message)
        best = never_saved(uav, MID_FLIGHT_NS if moment == "mid_flight" else END_NS)
        if kind != "folded":
            assert_as_released(found, best if kind == "whole" else GAVE[kind][moment][uav])
            return
        # Folded bearings have lost their times, so they may say less, but nothing that is wrong.
        for name, own in found.items():
            whiten = np.linalg.inv(np.linalg.cholesky(own["covariance_m2"].reshape(2, 2)))
            assert own["sightings"] == best[name]["sightings"]
            assert np.linalg.norm(whiten @ (own["position_m"] - best[name]["position_m"])) < 2
            assert np.linalg.eigvalsh(whiten @ best[name]["covariance_m2"] @ whiten.T).max() < 1.1

    return check


@pytest.mark.parametrize("kind", GAVE)
def test_a_mission_saved_at_its_end_resumes_as_it_was(
    kind, graph, tmp_path, assert_as_released, assert_resumed
):
    estimators, fusion = resume(graph, tmp_path, kind, "end")
    for uav, estimator in zip(UAVS, estimators, strict=True):
        values = graph.diagnostics(estimator)[1]
        assert (values["resumed"], values["report"]) == ("True", "acknowledged")
        heard = graph.listen(topics.ESTIMATE.of(uav))
        assert_resumed(graph.until(lambda h=heard: h)[0], kind, "end", uav)
    assert graph.diagnostics(fusion)[1]["resumed"] == "True"
    fused = graph.listen(topics.FUSED)
    first = graph.until(lambda: fused)[0]
    assert first.complete and first.uavs == list(UAVS)
    assert_as_released(by_name(first), GAVE[kind]["fused"])


@pytest.mark.parametrize("kind", GAVE)
def test_a_mission_saved_in_mid_flight_ends_as_it_did(
    kind, graph, tmp_path, assert_as_released, assert_no_worse_than_released, assert_resumed
):
    resume(graph, tmp_path, kind, "mid_flight")
    estimates = {uav: graph.listen(topics.ESTIMATE.of(uav)) for uav in UAVS}
    graph.until(lambda: all(estimates.values()))
    for uav, heard in estimates.items():
        assert_resumed(heard[0], kind, "mid_flight", uav)

    check = assert_as_released if kind == "ekf" else assert_no_worse_than_released
    check(fly_the_rest(graph, FILES), GAVE[kind]["fused"])


@pytest.mark.parametrize("moment", ["mid_flight", "end"])
@pytest.mark.parametrize("kind", SECOND_GAVE)
def test_a_mission_that_the_second_release_saved_ends_as_it_did(
    kind, moment, graph, tmp_path, assert_as_released
):
    estimators, _ = resume(graph, tmp_path, kind, moment, SECOND)
    for uav, estimator in zip(UAVS, estimators, strict=True):
        assert graph.diagnostics(estimator)[1]["resumed"] == "True"
        heard = graph.listen(topics.ESTIMATE.of(uav))
        own = by_name(graph.until(lambda h=heard: h)[0])
        assert_as_released(own, SECOND_GAVE[kind][moment][uav])
    if moment == "end":
        heard = graph.listen(topics.FUSED)
        fused = by_name(graph.until(lambda: heard)[0])
    else:
        fused = fly_the_rest(graph, SECOND)
    assert_as_released(fused, SECOND_GAVE[kind]["fused"])


def test_the_second_releases_planner_and_guidance_go_on_with_their_plan(graph, tmp_path):
    state = shutil.copytree(SECOND / "state/whole_mid_flight", tmp_path / "state")
    common = {"state": str(state), "use_sim_time": True, "files": SECOND}
    guidance = graph.start(node("guidance", "uav2", **common))
    assert graph.diagnostics(guidance)[1]["resumed"] == "True"
    commands, odometry = graph.listen(topics.COMMAND.of("uav2")), topics.ODOMETRY.of("uav2")
    publisher = graph.publisher(odometry)
    with Bag(SECOND / "mission/bag") as bag:
        planned = [message for _, _, message in bag.messages([topics.PLAN.name])][-1]
        cdr = next(cdr for _, at_ns, cdr in bag.raw([odometry.name]) if at_ns > MID_FLIGHT_NS)
    publisher.publish(deserialize_message(bytes(cdr), publisher.msg_type))
    assert abs(graph.until(lambda: commands)[0].roll_rad) <= np.radians(55)

    plans = graph.listen(topics.PLAN)
    graph.start(node("planner", "", **common))
    for new, old in zip(
        graph.until(lambda: plans)[0].trajectories, planned.trajectories, strict=True
    ):
        found, gave = (message_fields.trajectory_of(each).sample([3, 9]) for each in (new, old))
        np.testing.assert_allclose([found.x_m, found.y_m], [gave.x_m, gave.y_m], atol=0.01)
    assert not (state / "earlier").exists()


def test_a_robot_that_the_second_release_saved_resumes(graph, tmp_path, assert_as_released):
    gave = json.loads((SECOND / "state/robot_gave.json").read_text())
    state = shutil.copytree(SECOND / "state/robot", tmp_path / "state")
    given = gave["parameters"] | {"priors": str(SECOND / "priors.csv"), "state": str(state)}
    fused = graph.listen(topics.FUSED._replace(name="/uav1/fused"))
    estimator, _ = (graph.start(Node(name, "uav1", given)) for name in ("estimator", "fusion"))
    assert graph.diagnostics(estimator)[1]["resumed"] == "True"
    assert_as_released(by_name(graph.until(lambda: fused)[0]), gave["uav1"])
