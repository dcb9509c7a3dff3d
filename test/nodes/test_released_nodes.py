"""The messages, topics, parameters and saved state of release 0.1.0, on today's nodes."""

import json
import shutil
import socket
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
from rclpy.serialization import deserialize_message

from bolo_ros import action, msg
from bolo_ros.bringup.deployment import Node, unlinked
from bolo_ros.bringup.supervisor import executables_folder
from bolo_ros.estimation.intake.intake import Intake
from bolo_ros.interfaces import message_fields, topics
from bolo_ros.logs.bag import Bag
from bolo_ros.scenario.file import load_scenario

FILES = Path(__file__).parents[1] / "released" / "files"
SURFACE = json.loads((FILES / "surface.json").read_text())
GAVE = json.loads((FILES / "state/gave.json").read_text())
UAVS = ("uav1", "uav2")
MID_FLIGHT_NS, END_NS = 4 * 10**9, 10 * 10**9


def node(executable, namespace, **parameters):
    return Node(executable, namespace, {"scenario": str(FILES / "scenario.yaml"), **parameters})


def by_name(message):
    fields = ("position_m", "covariance_m2", "sightings")
    return {each.name: {key: getattr(each, key) for key in fields} for each in message.vessels}


def test_every_message_field_is_there_with_its_type():
    for name, fields in SURFACE["messages"].items():
        kind = reduce(getattr, name.split("."), action if "." in name else msg)
        assert fields.items() <= kind.get_fields_and_field_types().items(), name


def ends(entities):
    for each in entities:
        kind, qos = each.msg_type, each.qos_profile
        name = f"{kind.__module__.split('.')[0]}/{kind.__name__}"
        yield each.topic_name, name, qos.reliability.name, qos.durability.name


def unused_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("executable", SURFACE["nodes"])
def test_every_node_has_its_parameters_and_topics(executable, graph, root, tmp_path):
    released = SURFACE["nodes"][executable]
    given = {
        "player": {"bag": str(FILES / "mission/bag"), "output": str(tmp_path / "out")},
        "recorder": {"output": str(tmp_path / "out")},
        "bridge": {"address": f"udpin:127.0.0.1:{unused_port()}"},
        "jsbsim": {
            "address": f"udpout:127.0.0.1:{unused_port()}",
            "scenario": str(root / "config/scenarios/fixed_1.yaml"),
        },
    }.get(executable, {})
    for extra in {"bridge": ["pymavlink"], "jsbsim": ["jsbsim"]}.get(executable, ()):
        pytest.importorskip(extra)
    assert (executables_folder() / executable).is_file()
    started = graph.start(node(executable, released["namespace"], **given))
    ours = set(released["parameters"]) - {"start_type_description_service"}
    assert ours <= set(started.get_parameters_by_prefix(""))

    published = set(ends(started.publishers))
    for topic, kind in released["publishes"].items():
        assert (topic, *kind.split()) in published
    subscribed = set(ends(started.subscriptions))
    for topic, kind in released["subscribes"].items():
        name, reliability, durability = kind.split()
        hearing = {
            (topic, name, asked, kept)
            for asked in (reliability, "BEST_EFFORT")
            for kept in (durability, "VOLATILE")
        }
        assert hearing & subscribed, topic


def test_the_estimator_loads_the_parameter_file(graph):
    heard = graph.listen(topics.FILTER_SETTINGS.of("uav2"))
    graph.start(
        node("estimator", "uav2"), "--ros-args", "--params-file", str(FILES / "params.yaml")
    )
    gave = json.loads((FILES / "replay_params/summary.json").read_text())["filter"]["uav2"]
    assert gave.items() <= json.loads(graph.until(lambda: heard)[0].data).items()


def resume(graph, tmp_path, kind, moment):
    """Start the estimators and fusion on a copy of the saved state."""
    state = shutil.copytree(FILES / "state" / f"{kind}_{moment}", tmp_path / "state")
    common = {"state": str(state), "lockstep": True, "use_sim_time": True}
    settings = GAVE[kind]["parameters"]
    estimators = [unlinked(node("estimator", uav, **common, **settings)) for uav in UAVS]
    return list(map(graph.start, estimators)), graph.start(node("fusion", "usv", **common))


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

    fused = graph.listen(topics.FUSED)
    own = (topics.ODOMETRY, topics.BEARINGS, topics.SURVEY_END)
    played = [topics.GIMBAL.of("uav2"), *(topic.of(uav) for uav in UAVS for topic in own)]
    publishers = {topic.name: graph.publisher(topic) for topic in played}
    with Bag(FILES / "mission/bag") as bag:
        rest = [each for each in bag.raw(publishers) if each[1] > MID_FLIGHT_NS]
    for name, _, cdr in rest:
        publishers[name].publish(deserialize_message(bytes(cdr), publishers[name].msg_type))
        for _ in range(3):
            graph.executor.spin_once(0)
    graph.until(lambda: fused and fused[-1].complete)
    check = assert_as_released if kind == "ekf" else assert_no_worse_than_released
    check(by_name(fused[-1]), GAVE[kind]["fused"])
