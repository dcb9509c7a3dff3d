"""Made all of ../files from scenario.yaml. It runs on release 0.1.0 (commit 9dacba2) alone."""

import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import rclpy
import typer.main
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message

from bolo_ros import action, api, msg
from bolo_ros.cli.main import app
from bolo_ros.logs import topics
from bolo_ros.logs.bag import Bag
from bolo_ros.nodes import runs
from bolo_ros.nodes.base import message_type, qos_profile
from bolo_ros.nodes.discovery import localhost_only, own_domain
from bolo_ros.nodes.process import create_node
from bolo_ros.nodes.supervisor import executables_folder

FILES = Path(__file__).resolve().parents[1] / "files"
UAVS = ("uav1", "uav2")
MID_FLIGHT_S = 4.0
SETTINGS = {
    "whole": {},
    "folded": {"filter.window": 16},
    "ekf": {"filter.window": 16, "filter.kind": "ekf"},
}


def bolo(*arguments):
    subprocess.run([Path(sys.executable).with_name("bolo"), *map(str, arguments)], check=True)


def run_commands(scratch):
    if not (FILES / "mission").exists():
        bolo("mission", "scenario.yaml", "--seed", 3, "-o", "mission")
        (FILES / "mission/report.html").unlink()
    bolo("tune", "mission/bag", "--truth", "mission/truth.csv", "-o", scratch / "tuned")
    shutil.copy(scratch / "tuned/params.yaml", FILES)
    options = {"own": [], "params": ["--params", "params.yaml"], "ekf": ["--filter", "ekf"]}
    for name, given in options.items():
        bolo("replay", "mission/bag", *given, "-o", f"replay_{name}", "--force")


class Graph:
    def __init__(self):
        self.executor, self.probe = SingleThreadedExecutor(), rclpy.create_node("probe")
        self.executor.add_node(self.probe)
        self.nodes, self.publishers = [], {}

    def start(self, executable, namespace, *words, **parameters):
        words = ["--ros-args", "-r", f"__ns:=/{namespace}", *words]
        for name, value in {"scenario": "scenario.yaml", **parameters}.items():
            words += ["-p", f"{name}:={json.dumps(value)}"]
        self.nodes.append(create_node(executable, cli_args=words))
        self.executor.add_node(self.nodes[-1])
        return self.nodes[-1]

    def listen(self, topic):
        heard = []
        profile = qos_profile(topic.qos)
        self.probe.create_subscription(message_type(topic), topic.name, heard.append, profile)
        return heard

    def publish(self, topic, cdr):
        if topic not in self.publishers:
            profile = qos_profile(topic.qos)
            self.publishers[topic] = self.probe.create_publisher(
                message_type(topic), topic.name, profile
            )
        self.publishers[topic].publish(deserialize_message(bytes(cdr), message_type(topic)))
        self.spin(8)

    def spin(self, times, timeout_s=0.0):
        for _ in range(times):
            self.executor.spin_once(timeout_s)

    def close(self):
        for node in (*self.nodes, self.probe):
            getattr(node, "close", lambda: None)()
            node.destroy_node()


def vessels(message):
    return {
        each.name: {
            "position_m": each.position_m.tolist(),
            "covariance_m2": each.covariance_m2.tolist(),
            "sightings": each.sightings,
        }
        for each in message.vessels
    }


def save_states(name, settings, scratch):
    """Play the bag into the nodes, and keep their files in mid-flight and at the end."""
    graph, state, gave = Graph(), scratch / name, {"parameters": settings}
    common = {"state": str(state), "lockstep": True, "use_sim_time": True}
    direct = ["-r", "report:=/usv/reports", "-r", "acknowledgement:=/usv/acknowledgements"]
    estimators = [graph.start("estimator", uav, *direct, **common, **settings) for uav in UAVS]
    graph.start("fusion", "usv", **common)
    fused = graph.listen(topics.FUSED)
    estimates = {uav: graph.listen(topics.ESTIMATE.of(uav)) for uav in UAVS}
    own = (topics.ODOMETRY, topics.GIMBAL, topics.BEARINGS, topics.SURVEY_END)
    played = {t.name: t for t in (topics.MISSION, *(t.of(uav) for uav in UAVS for t in own))}

    def keep(moment):
        graph.spin(200, 0.002)
        for estimator in estimators:
            estimator._save(durable=False)
        shutil.copytree(state, FILES / "state" / f"{name}_{moment}")
        gave[moment] = {uav: vessels(heard[-1]) for uav, heard in estimates.items()}

    with Bag("mission/bag") as bag:
        for topic, at_ns, cdr in bag.raw(played):
            if at_ns > MID_FLIGHT_S * 1e9 and "mid_flight" not in gave:
                keep("mid_flight")
            graph.publish(played[topic], cdr)
    keep("end")
    assert fused[-1].complete
    graph.close()
    return gave | {"fused": vessels(fused[-1])}


def surface(scratch):
    """Return every name that a user's program can depend on."""
    types = {name: kind for name, kind in vars(msg).items() if isinstance(kind, type)}
    for part in ("Goal", "Result", "Feedback"):
        types[f"PlanMission.{part}"] = getattr(action.PlanMission, part)
    needs = {
        "player": {"bag": "mission/bag", "output": str(scratch / "played")},
        "recorder": {"output": str(scratch / "recorded")},
        "bridge": {"address": "udpin:127.0.0.1:24551"},
        "jsbsim": {"address": "udpout:127.0.0.1:24552"},
    }
    ashore = dict.fromkeys(["planner", "markers", "player", "recorder", "simulator"], "")
    nodes = {}
    for executable in sorted({path.name for path in executables_folder().iterdir()} - {"group"}):
        graph, namespace = Graph(), (ashore | {"fusion": "usv"}).get(executable, "uav2")
        given = needs.get(executable, {})
        if executable == "jsbsim":
            namespace, given = "uav1", given | {"scenario": str(FIXED_1)}
        node = graph.start(executable, namespace, **given)
        nodes[executable] = {
            "namespace": namespace,
            "parameters": sorted(node.get_parameters_by_prefix("")),
            "publishes": ends(node.publishers),
            "subscribes": ends(node.subscriptions),
        }
        graph.close()
    kinds = {"mission": runs.MissionRun, "replay": runs.ReplayRun}
    kinds |= {"uav": runs.UavRun, "usv": runs.UsvRun}
    return {
        "messages": {name: kind.get_fields_and_field_types() for name, kind in types.items()},
        "nodes": nodes,
        "launch_arguments": {name: list(kind.model_fields) for name, kind in kinds.items()},
        "commands": {
            name: sorted(flag for each in command.params for flag in each.opts if flag[0] == "-")
            for name, command in typer.main.get_command(app).commands.items()
        },
        "calls": {name: arguments(name) for name in CALLS},
        "api": api.__all__,
    }


def ends(entities):
    found = {}
    for each in entities:
        if not each.topic_name.startswith(("/simulation/", "/parameter_events")):
            kind, qos = each.msg_type, each.qos_profile
            name = f"{kind.__module__.split('.')[0]}/{kind.__name__}"
            found[each.topic_name] = f"{name} {qos.reliability.name} {qos.durability.name}"
    return dict(sorted(found.items()))


def arguments(name):
    member = api
    for part in name.split("."):
        member = getattr(member, part)
    return list(inspect.signature(member).parameters)


CALLS = (
    "load_scenario parse_scenario plan run_campaign Prior Bearings FilterSettings "
    "LocalFilter.for_uav LocalFilter.for_log LocalFilter.add LocalFilter.report "
    "LocalFilter.estimate Fusion Fusion.for_scenario Fusion.add Fusion.estimate"
).split()
FIXED_1 = FILES.parents[2] / "config/scenarios/fixed_1.yaml"

os.chdir(FILES)
with ExitStack() as cleanup:
    scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    run_commands(scratch)
    os.environ.update(localhost_only() | own_domain(cleanup))
    rclpy.init(args=[])
    shutil.rmtree(FILES / "state", ignore_errors=True)
    gave = {name: save_states(name, settings, scratch) for name, settings in SETTINGS.items()}
    (FILES / "state/gave.json").write_text(json.dumps(gave, indent=1) + "\n")
    (FILES / "surface.json").write_text(json.dumps(surface(scratch), indent=1) + "\n")
