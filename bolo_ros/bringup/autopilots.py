"""The nodes that fly ArduPlane's simulator or JSBSim: plain data, and no ROS."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import Field

from bolo_ros.autopilot.autopilot import LOOP_MS
from bolo_ros.autopilot.plane import origin_of
from bolo_ros.autopilot.port import free_udp_ports
from bolo_ros.autopilot.sitl_setup import home_of
from bolo_ros.bringup.deployment import Deployment, Node, NodeProcess, usv_processes

UnknownWind: TypeAlias = Annotated[float, Field(ge=0, le=10)]

#: Time for every node to hear of the mission before it begins.
_START_DELAY_S = 2.0
#: With this many of each kind, the processes stay within the 32 that find each other.
_MOST_GROUPS = 8
_UAVS_TO_A_GROUP = 3


def arduplane_processes(
    deployment: Deployment, output: Path, **simulator: Any
) -> list[NodeProcess]:
    """Return a whole mission. `simulator` holds parameters of the node `arduplane`.

    The nodes run free, as on a real fleet, and their clock is the autopilots' time since boot.
    """
    deployment = replace(deployment, lockstep=False, use_sim_time=True)
    scenario = deployment.scenario
    ports = free_udp_ports(2 * len(scenario.uavs))
    usv = {
        node.executable: node
        for process in usv_processes(deployment, output, _START_DELAY_S, start="operator")
        for node in process.nodes
    }
    # Nodes share processes, to save CPU time. Guidance's replans need their own.
    groups: dict[str, list[Node]] = {
        "planner": [usv.pop("planner"), usv.pop("markers")],
        "estimators1": [usv.pop("fusion")],
        **{name: [node] for name, node in usv.items()},
        # It keeps the clock, and so does not listen to it.
        "vehicles1": [
            deployment.simulated("arduplane", ports=ports, use_sim_time=False, **simulator)
        ],
    }
    for index, uav in enumerate(scenario.uavs):
        address, origin_m = f"udpin:127.0.0.1:{ports[2 * index + 1]}", home_of(scenario, uav)
        settings = {"address": address, "origin_m": origin_m, "timesync": False}
        vehicle = [
            deployment.node("bridge", uav.name, **settings),
            deployment.simulated("camera", uav.name),
            deployment.simulated("link", uav.name),
        ]
        for kind, number, nodes in (
            ("vehicles", index // _UAVS_TO_A_GROUP, vehicle),
            ("guidance", index, [deployment.guidance(uav.name)]),
            ("estimators", index // _UAVS_TO_A_GROUP, [deployment.estimator(uav.name)]),
        ):
            groups.setdefault(f"{kind}{number % _MOST_GROUPS + 1}", []).extend(nodes)
    return [NodeProcess(name, tuple(nodes)) for name, nodes in groups.items()]


def jsbsim_vehicles(deployment: Deployment, uavs: Sequence[str]) -> dict[str, list[Node]]:
    """Return each UAV's aircraft and bridge, which meet on a loopback port of their own."""
    # In lockstep both ends keep mission time, and a pose has to fall on every step.
    timing = {"timesync": False, "rate_hz": 1000 / LOOP_MS} if deployment.lockstep else {}
    vehicles = {}
    for uav, port in zip(uavs, free_udp_ports(len(uavs)), strict=True):
        origin_m, endpoint = origin_of(deployment.scenario.uav(uav)), f"127.0.0.1:{port}"
        # The aircraft says that it is ready, since it gives no pose before mission time 0.
        bridge = {"address": f"udpin:{endpoint}", "origin_m": origin_m, "say_ready": False}
        vehicles[uav] = [
            deployment.simulated("jsbsim", uav, address=f"udpout:{endpoint}"),
            deployment.node("bridge", uav, **bridge, **timing),
        ]
    return vehicles
