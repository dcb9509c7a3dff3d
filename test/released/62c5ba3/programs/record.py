"""Made ../files from scenario.yaml, priors.csv and drone/. It runs on commit 62c5ba3 alone."""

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

from bolo_ros import action, api, msg, srv
from bolo_ros.bringup import arguments, localize
from bolo_ros.bringup.discovery import localhost_only, own_domain
from bolo_ros.bringup.supervisor import executables_folder
from bolo_ros.cli.main import app
from bolo_ros.interfaces import topics
from bolo_ros.logs.bag import Bag
from bolo_ros.nodes.base import message_type, qos_profile
from bolo_ros.nodes.process import create_node

FILES = Path(__file__).resolve().parents[1] / "files"
FIXED_1 = FILES.parents[3] / "config/scenarios/fixed_1.yaml"
UAVS = ("uav1", "uav2")
SEED, MID_FLIGHT_S = 3, 4.0
SETTINGS = {
    "whole": {},
    "folded": {"filter.window": 16},
    "ekf": {"filter.window": 16, "filter.kind": "ekf"},
}
CALLS = (
    "load_scenario parse_scenario plan run_campaign Prior Bearings FilterSettings "
    "LocalFilter.for_uav LocalFilter.for_log LocalFilter.add LocalFilter.report "
    "LocalFilter.estimate Fusion Fusion.for_scenario Fusion.add Fusion.estimate"
).split()


def bolo(*words):
    subprocess.run([Path(sys.executable).with_name("bolo"), *map(str, words)], check=True)


def run_commands(scratch):
    bolo("mission", "scenario.yaml", "--seed", SEED, "-o", "mission")
    bolo("tune", "mission/bag", "--truth", "mission/truth.csv", "-o", scratch / "tuned")
    shutil.copy(scratch / "tuned/params.yaml", FILES)
    options = {"own": [], "params": ["--params", "params.yaml"], "ekf": ["--filter", "ekf"]}
    for name, given in options.items():
        bolo("replay", "mission/bag", *given, "-o", f"replay_{name}")
    drone = "--priors drone/priors.csv --camera drone/camera.yaml --preset gps_drone".split()
    bolo("replay", "drone/photos.csv", *drone, "-o", "replay_drone")
    for page in FILES.glob("*/report.html"):
        page.unlink()


class Graph:
    def __init__(self):
        self.executor, self.probe = SingleThreadedExecutor(), rclpy.create_node("probe")
        self.executor.add_node(self.probe)
        self.nodes, self.publishers = [], {}

    def start(self, executable, namespace, *words, **parameters):
        words = ["--ros-args", "-r", f"__ns:=/{namespace}", *words]
        if "priors" not in parameters:
            parameters = {"scenario": "scenario.yaml", **parameters}
        for name, value in parameters.items():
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
            self.spin(20, 0.005)
        self.publishers[topic].publish(deserialize_message(bytes(cdr), message_type(topic)))
        self.spin(12)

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
    common = {"state": str(state), "lockstep": True, "use_sim_time": True, "seed": SEED}
    direct = ["-r", "report:=/usv/reports", "-r", "acknowledgement:=/usv/acknowledgements"]
    savers = [graph.start("estimator", uav, *direct, **common, **settings)._role for uav in UAVS]
    graph.start("fusion", "usv", **common)
    if name == "whole":
        savers += [graph.start("guidance", uav, *direct, **common) for uav in UAVS]
        plan = graph.listen(topics.PLAN)
        graph.start("planner", "", **common)
        while not plan:
            graph.spin(1, 0.05)
    fused = graph.listen(topics.FUSED)
    estimates = {uav: graph.listen(topics.ESTIMATE.of(uav)) for uav in UAVS}
    own = (topics.ODOMETRY, topics.GIMBAL, topics.BEARINGS, topics.SURVEY_END)
    played = {t.name: t for t in (topics.MISSION, *(t.of(uav) for uav in UAVS for t in own))}

    def keep(moment):
        graph.spin(200, 0.002)
        for saver in savers:
            saver._save(durable=False)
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


def save_robot_state(scratch):
    """Play uav1's first seconds into an estimator that flies no mission, and keep its file."""
    graph, given = Graph(), {"priors": "priors.csv", "camera.tilt_deg": 35.0}
    robot = graph.start("estimator", "uav1", state=str(scratch / "robot"), **given)
    estimates = graph.listen(topics.ESTIMATE.of("uav1"))
    played = {t.name: t for t in (topics.ODOMETRY.of("uav1"), topics.BEARINGS.of("uav1"))}
    with Bag("mission/bag") as bag:
        for topic, at_ns, cdr in bag.raw(played):
            if at_ns <= MID_FLIGHT_S * 1e9:
                graph.publish(played[topic], cdr)
    robot._role._report()
    robot._role._live.publish_estimate()
    graph.spin(200, 0.002)
    shutil.copytree(scratch / "robot", FILES / "state/robot")
    graph.close()
    return {"parameters": given, "uav1": vessels(estimates[-1])}


def surface(scratch):
    """Return every name that a user's program can depend on."""
    types = {name: kind for name, kind in vars(msg).items() if isinstance(kind, type)}
    for part in ("Goal", "Result", "Feedback"):
        types[f"PlanMission.{part}"] = getattr(action.PlanMission, part)
    for part in ("Request", "Response"):
        types[f"EstimateAt.{part}"] = getattr(srv.EstimateAt, part)
    needs = {
        "player": {"bag": "mission/bag", "output": str(scratch / "played")},
        "recorder": {"output": str(scratch / "recorded")},
        "bridge": {"address": "udpin:127.0.0.1:24551"},
        "jsbsim": {"address": "udpout:127.0.0.1:24552", "scenario": str(FIXED_1)},
    }
    homes = dict.fromkeys(["planner", "markers", "player", "recorder", "simulator"], "")
    homes |= {"fusion": "usv", "jsbsim": "uav1"}
    nodes = {}
    executables = {path.name for path in executables_folder().iterdir()} - {"group", "arduplane"}
    for executable in sorted(executables):
        graph, namespace = Graph(), homes.get(executable, "uav2")
        node = graph.start(executable, namespace, **needs.get(executable, {}))
        nodes[executable] = described(node, namespace)
        graph.close()
    robot_nodes = {}
    for executable in ("estimator", "fusion", "pixels"):
        graph = Graph()
        robot_nodes[executable] = described(
            graph.start(executable, "uav1", priors="priors.csv"), "uav1"
        )
        graph.close()
    launches = ("mission", "replay", "uav", "usv")
    kinds = {name: getattr(arguments, f"{name.title()}Arguments") for name in launches}
    kinds["localize"] = localize.LocalizeArguments
    return {
        "messages": {name: kind.get_fields_and_field_types() for name, kind in types.items()},
        "nodes": nodes,
        "robot_nodes": robot_nodes,
        "launch_arguments": {name: list(kind.model_fields) for name, kind in kinds.items()},
        "commands": {
            name: sorted(flag for each in command.params for flag in each.opts if flag[0] == "-")
            for name, command in typer.main.get_command(app).commands.items()
        },
        "calls": {name: signature(name) for name in CALLS},
        "api": api.__all__,
        "scenario_keys": {
            name: sorted(section.get("properties", ()))
            for name, section in json.loads(SCHEMA.read_text())["$defs"].items()
        },
    }


def described(node, namespace):
    return {
        "namespace": namespace,
        "parameters": sorted(node.get_parameters_by_prefix("")),
        "publishes": ends(node.publishers),
        "subscribes": ends(node.subscriptions),
        "services": sorted(
            each.srv_name for each in node.services if "rcl_interfaces" not in str(each.srv_type)
        ),
    }


def ends(entities):
    found = {}
    for each in entities:
        if not each.topic_name.startswith(("/simulation/", "/parameter_events")):
            kind, qos = each.msg_type, each.qos_profile
            name = f"{kind.__module__.split('.')[0]}/{kind.__name__}"
            found[each.topic_name] = f"{name} {qos.reliability.name} {qos.durability.name}"
    return dict(sorted(found.items()))


def signature(name):
    member = api
    for part in name.split("."):
        member = getattr(member, part)
    return list(inspect.signature(member).parameters)


SCHEMA = FIXED_1.parents[1] / "scenario.schema.json"

os.chdir(FILES)
with ExitStack() as cleanup:
    scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    if not (FILES / "mission").exists():
        run_commands(scratch)
    os.environ.update(localhost_only() | own_domain(cleanup))
    rclpy.init(args=[])
    shutil.rmtree(FILES / "state", ignore_errors=True)
    gave = {name: save_states(name, settings, scratch) for name, settings in SETTINGS.items()}
    (FILES / "state/gave.json").write_text(json.dumps(gave, indent=1) + "\n")
    robot = save_robot_state(scratch)
    (FILES / "state/robot_gave.json").write_text(json.dumps(robot, indent=1) + "\n")
    (FILES / "surface.json").write_text(json.dumps(surface(scratch), indent=1) + "\n")
