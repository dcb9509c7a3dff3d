"""Which nodes run, with which parameters, in which processes: plain data, and no ROS.

The launch files and `bolo mission` both start what is described here.
"""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field

from bolo_ros.autopilot.pose_defaults import PoseDefaults
from bolo_ros.interfaces import topics
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import USV, Scenario

Seed: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]
Speed: TypeAlias = Annotated[float, Field(ge=0, le=1e6)]
LogLevel: TypeAlias = Literal["debug", "info", "warn", "error", "fatal"]
#: When mission time starts: at once, when every UAV is ready, or only on the operator's word.
Start: TypeAlias = Literal["now", "ready", "operator"]

#: Nodes that need no state or resume from a saved one, and so are started again if they die.
RESUMING = ("estimator", "fusion", "guidance", "planner", "markers", "origin", "pixels")
#: Simulated parts that resume as well, unless in lockstep, whose result would change.
_RESUMING_FREE = ("vehicle", "camera", "link")
#: Nodes that end a run by exiting.
FINAL = ("recorder", "player")
_MOST_RESTARTS = 5
#: Up to this many UAVs, every node has a process of its own.
_SMALL_FLEET = 2
#: Two processes a group and the common ones stay within the 32 that find each other on localhost.
_MOST_GROUPS = 8
#: A UAV's ends of the radio, and the USV's.
_RADIO = {
    topics.REPORT.name: topics.USV_REPORTS.name,
    topics.ACKNOWLEDGEMENT.name: topics.USV_ACKNOWLEDGEMENTS.name,
}


@dataclass(frozen=True)
class Node:
    """One node: an executable of this package, and what it is given."""

    executable: str
    namespace: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    remappings: Mapping[str, str] = field(default_factory=dict)

    def arguments(self) -> list[str]:
        """Return its ROS arguments. JSON is YAML, and keeps a string such as "1" a string."""
        words = ["--ros-args", "-r", f"__ns:=/{self.namespace}"]
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        for name, target in self.remappings.items():
            words += ["-r", f"{name}:={target}"]
        return [*words, "--"]

    def under(self, fleet: str, own_clock: bool) -> "Node":
        """Return it in a fleet's namespace. A run that keeps its `own_clock` takes /clock along."""
        if not (fleet := fleet.strip("/")):
            return self
        remappings = {
            name: f"/{fleet}{target}" if target in _RADIO.values() else target
            for name, target in self.remappings.items()
        }
        if own_clock:
            remappings[topics.CLOCK.name] = f"/{fleet}{topics.CLOCK.name}"
        parameters = {**self.parameters, "fleet_namespace": f"/{fleet}"}
        namespace = f"{fleet}/{self.namespace}".rstrip("/")
        return Node(self.executable, namespace, parameters, remappings)


@dataclass(frozen=True)
class NodeProcess:
    """One or more nodes on one executor."""

    name: str
    nodes: tuple[Node, ...]

    @property
    def executable(self) -> str:
        """The node's own executable, or `group` for several."""
        return self.nodes[0].executable if len(self.nodes) == 1 else "group"

    def arguments(self, log_level: str) -> list[str]:
        """Return what follows the executable on its command line."""
        own = self.nodes[0].arguments()
        if len(self.nodes) > 1:
            own = [json.dumps([(node.executable, node.arguments()) for node in self.nodes])]
        return [*own, "--ros-args", "--log-level", log_level, "--disable-external-lib-logs", "--"]

    def under(self, fleet: str, own_clock: bool) -> "NodeProcess":
        """Return it with its nodes in a fleet's namespace."""
        return replace(self, nodes=tuple(node.under(fleet, own_clock) for node in self.nodes))

    def after_exit(self, status: int, restarts: int) -> Literal["restart", "end", "fail"]:
        """Return what is to follow when this process exits by itself, or is killed."""
        executables = {node.executable for node in self.nodes}
        # The recorder's own exit statuses are the mission's, so it resumes only if it is killed.
        resuming = [*RESUMING, *(["recorder"] if status < 0 else [])]
        if not any(node.parameters.get("lockstep") for node in self.nodes):
            resuming += _RESUMING_FREE
        if executables.issubset(resuming) and status != 2 and restarts < _MOST_RESTARTS:
            return "restart"
        return "end" if executables.issubset(FINAL) and status == 0 else "fail"

    def describe_exit(self, status: int) -> str:
        """Return how this process ended, in words."""
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"{self.name} {how}"


@dataclass(frozen=True)
class Deployment:
    """What the nodes of one run have in common. `file` holds `scenario`."""

    scenario: Scenario
    file: Path
    state: Path
    #: By UAV, the filter's settings where they are not the scenario's.
    filters: Mapping[str, FilterSettings] = field(default_factory=dict)
    seed: int = 0
    lockstep: bool = False
    use_sim_time: bool = False
    #: The user's own file, where `file` is a copy that goes when the run ends.
    original: Path | None = None
    #: The real vehicle's errors that the plan and the replans allow for.
    pose_defaults: PoseDefaults = "none"
    #: The planner's method.
    method: str = "bernstein"

    def node(self, executable: str, namespace: str = "", **parameters: Any) -> Node:
        """Return a node with the common parameters and these."""
        common: dict[str, Any] = {"scenario": str(self.file), "lockstep": self.lockstep}
        common |= {"use_sim_time": self.use_sim_time, "state": str(self.state)}
        if self.original:
            common["original_scenario"] = str(self.original.absolute())
        return Node(executable, namespace, common | parameters)

    def estimator(self, uav: str) -> Node:
        """Return a UAV's estimator."""
        settings = self.filters.get(uav, self.scenario.filter).model_dump(exclude_none=True)
        given = {f"filter.{key}": value for key, value in settings.items()}
        return self.node("estimator", uav, **given, **self._frame_timing())

    def guidance(self, uav: str) -> Node:
        """Return a UAV's guidance."""
        return self.node("guidance", uav, pose_defaults=self.pose_defaults, **self._frame_timing())

    def planner(self, **parameters: Any) -> Node:
        """Return the planner."""
        return self.node(
            "planner", pose_defaults=self.pose_defaults, method=self.method, **parameters
        )

    def fusion(self, **parameters: Any) -> Node:
        """Return the USV's fusion."""
        return self.node("fusion", USV, **parameters)

    def simulated(self, executable: str, namespace: str = "", **parameters: Any) -> Node:
        """Return a node that knows the truth, which the seed fixes."""
        return self.node(executable, namespace, seed=self.seed, **parameters)

    def _frame_timing(self) -> dict[str, int]:
        """In lockstep, the seed tells a node at which step a frame with a late stamp is due."""
        return {"seed": self.seed} if self.lockstep else {}


def apart(nodes: Sequence[Node]) -> list[NodeProcess]:
    """Return a process for each node."""
    return [
        NodeProcess(f"{node.namespace}.{node.executable}".lstrip("."), (node,)) for node in nodes
    ]


def unlinked(node: Node) -> Node:
    """Return a UAV's node that talks to fusion directly, over whatever network there is."""
    return replace(node, remappings={**node.remappings, **_RADIO})


def on_own_odometry(node: Node) -> Node:
    """Return a simulated part for a vehicle that has no truth: its odometry stands for that."""
    return replace(node, remappings={topics.TRUE_ODOMETRY.name: topics.ODOMETRY.name})


def mission_processes(
    deployment: Deployment,
    output: Path,
    speed: float = 0.0,
    vehicles: Mapping[str, Sequence[Node]] | None = None,
) -> list[NodeProcess]:
    """Return a whole simulated mission. `vehicles` gives each UAV other nodes to fly it."""
    names = [uav.name for uav in deployment.scenario.uavs]
    world = [deployment.simulated("simulator", speed=speed), deployment.simulated("link")]
    ashore = [deployment.planner(), deployment.node("markers")]
    single = [deployment.fusion(), deployment.simulated("recorder", output=str(output))]
    flights = {
        uav: [
            *(vehicles[uav] if vehicles else [deployment.simulated("vehicle", uav)]),
            deployment.simulated("camera", uav),
            deployment.guidance(uav),
        ]
        for uav in names
    }
    if len(names) <= _SMALL_FLEET:
        aloft = [node for uav in names for node in (*flights[uav], deployment.estimator(uav))]
        return apart([*ashore, *world, *single, *aloft])
    processes = [
        NodeProcess("planner", tuple(ashore)),
        NodeProcess("world", tuple(world)),
        *apart(single),
    ]
    for number, group in enumerate(_groups(names), 1):
        flying = tuple(node for uav in group for node in flights[uav])
        processes.append(NodeProcess(f"flights{number}", flying))
        processes.append(
            NodeProcess(f"estimators{number}", tuple(map(deployment.estimator, group)))
        )
    return processes


def replay_processes(
    deployment: Deployment, uavs: Sequence[str], **player: Any
) -> list[NodeProcess]:
    """Return a player with these parameters, and the estimators and fusion that it feeds."""
    # A bag may go on for longer than its scenario says, and the player knows when it is over.
    processes = apart([deployment.node("player", **player), deployment.fusion(deadline_s=1e7)])
    for number, group in enumerate(_groups(uavs), 1):
        estimators = tuple(unlinked(deployment.estimator(uav)) for uav in group)
        processes.append(NodeProcess(f"estimators{number}", estimators))
    return processes


def usv_processes(
    deployment: Deployment, output: Path, start_delay_s: float, start: Start = "now"
) -> list[NodeProcess]:
    """Return what runs on the USV of a fleet that runs free."""
    planner = deployment.planner(start=start, start_delay_s=start_delay_s)
    recorder = deployment.node("recorder", output=str(output))
    return apart([planner, deployment.node("markers"), deployment.fusion(), recorder])


def uav_processes(
    deployment: Deployment,
    uav: str,
    vehicle: Sequence[Node],
    sight: Sequence[Node],
    link: Node | None,
) -> list[NodeProcess]:
    """Return what runs on a UAV, around the nodes that give it odometry and bearings."""
    own = deployment.guidance(uav), deployment.estimator(uav)
    return apart([*vehicle, *sight, *((*own, link) if link else map(unlinked, own))])


def _groups(uavs: Sequence[str]) -> list[Sequence[str]]:
    """Deal the UAVs out, one group to a core."""
    count = min(len(uavs), os.cpu_count() or 1, _MOST_GROUPS)
    return [uavs[first::count] for first in range(count)]
