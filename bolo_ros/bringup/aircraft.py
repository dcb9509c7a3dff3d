"""The nodes that stand in for the simulated vehicle when JSBSim flies: plain data, and no ROS."""

from collections.abc import Sequence

from bolo_ros.autopilot.autopilot import LOOP_MS
from bolo_ros.autopilot.plane import origin_of
from bolo_ros.autopilot.port import free_udp_ports
from bolo_ros.bringup.deployment import Deployment, Node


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
