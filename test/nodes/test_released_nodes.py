"""The messages, topics and parameters of both earlier releases, on today's nodes."""

import json
import socket
from functools import reduce
from pathlib import Path

import pytest

from bolo_ros import action, msg, srv
from bolo_ros.bringup.deployment import Node
from bolo_ros.bringup.supervisor import executables_folder
from bolo_ros.interfaces import topics

FILES = Path(__file__).parents[1] / "released" / "files"
SECOND = FILES.parent / "62c5ba3" / "files"
SURFACES = [json.loads((each / "surface.json").read_text()) for each in (FILES, SECOND)]


def node(executable, namespace, **parameters):
    return Node(executable, namespace, {"scenario": str(FILES / "scenario.yaml"), **parameters})


@pytest.mark.parametrize("surface", SURFACES)
def test_every_message_field_is_there_with_its_type(surface):
    modules = {"PlanMission": action, "EstimateAt": srv}
    for name, fields in surface["messages"].items():
        parts = name.split(".")
        kind = reduce(getattr, parts, modules.get(parts[0], msg))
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


@pytest.mark.parametrize("executable", SURFACES[-1]["nodes"])
def test_every_node_has_its_parameters_and_topics(executable, graph, root, tmp_path):
    releases = [each["nodes"][executable] for each in SURFACES if executable in each["nodes"]]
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
    started = graph.start(node(executable, releases[0]["namespace"], **given))
    for released in releases:
        assert_offers(started, released)


@pytest.mark.parametrize("executable", SURFACES[-1]["robot_nodes"])
def test_every_node_of_a_robot_has_its_parameters_and_topics(executable, graph):
    started = graph.start(Node(executable, "uav1", {"priors": str(SECOND / "priors.csv")}))
    assert_offers(started, SURFACES[-1]["robot_nodes"][executable])


def assert_offers(started, released):
    assert set(released.get("services", ())) <= {each.srv_name for each in started.services}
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


@pytest.mark.parametrize("files", [FILES, SECOND], ids=["first", "second"])
def test_the_estimator_loads_the_parameter_file(files, graph):
    heard = graph.listen(topics.FILTER_SETTINGS.of("uav2"))
    graph.start(
        node("estimator", "uav2", scenario=str(files / "scenario.yaml")),
        "--ros-args",
        "--params-file",
        str(files / "params.yaml"),
    )
    gave = json.loads((files / "replay_params/summary.json").read_text())["filter"]["uav2"]
    assert gave.items() <= json.loads(graph.until(lambda: heard)[0].data).items()
