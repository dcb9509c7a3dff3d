"""When mission time may start: at once, when every UAV is ready, or when the operator says so."""

from contextlib import suppress
from functools import partial
from typing import Any

from std_srvs.srv import Trigger

from bolo_ros.bringup.deployment import Start
from bolo_ros.interfaces import topics
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.services import serve_fleet

#: The nodes that a UAV needs, by a topic that each of them publishes. One that came late could miss
#: the survey, or miss /mission before the UAV is out of reach.
_NEEDED = {"guidance": topics.COMMAND, "estimator": topics.ESTIMATE, "bearings": topics.BEARINGS}


class StartGate:
    """Declares the planner's parameter `start`, and serves the operator.

    A UAV is ready when its guidance, estimator and detector run and its vehicle says so on `ready`.
    For a vehicle that says nothing there, guidance judges by the odometry. A simulator that
    listens to /mission, and has given no pose, is taken to be waiting for that.
    """

    def __init__(self, node: BoloNode) -> None:
        description = "When mission time starts: now, when the UAVs are ready, or operator."
        self._node, self._start = node, node.parameter("start", Start, "now", description)
        #: The planner sets this when the mission has been announced.
        self.started = False
        self._released = self._start == "now"
        self._vehicles: dict[str, bool] = {}
        self._guidance: dict[str, Any] = {}
        if not node.lockstep:
            serve_fleet(node)
        if not self._released:
            node.create_service(Trigger, node.name_of(topics.START_MISSION), self._on_operator)
            newest = topics.GUIDANCE_STATUS._replace(qos=topics.LATCHED)
            for name in (uav.name for uav in node.scenario.uavs):
                node.subscribe(topics.READY.of(name), partial(self._on_vehicle, name))
                node.subscribe(newest.of(name), partial(self._on_guidance, name))

    def awaited(self) -> str:
        """Return what the start waits for, or "" if for nothing."""
        if self._released:
            return ""
        service = self._node.name_of(topics.START_MISSION)
        if self._start == "operator":
            return f"the operator to call {service}"
        unready = self._unready()
        return unready and f"{unready}; call {service} to start without"

    def _unready(self) -> str:
        obstacles = {uav.name: self._obstacle(uav.name) for uav in self._node.scenario.uavs}
        return ", ".join(f"{uav} ({cause})" for uav, cause in obstacles.items() if cause)

    def _obstacle(self, uav: str) -> str:
        node = self._node
        for name, topic in _NEEDED.items():
            if not node.count_publishers(node.name_of(topic.of(uav))):
                return f"no {name}"
        if node.count_publishers(node.name_of(topics.READY.of(uav))):
            return "" if self._vehicles.get(uav) else "its vehicle is not ready"
        status = self._guidance.get(uav)
        if status and (status.ready or (not status.has_pose and self._awaits_mission(uav))):
            return ""
        return "no odometry of flight inside the area"

    def _awaits_mission(self, uav: str) -> bool:
        """Tell whether the node that is to give a UAV's poses subscribes to /mission."""
        node = self._node
        sources = node.get_publishers_info_by_topic(node.name_of(topics.ODOMETRY.of(uav)))
        for origin in [each for each in sources if each.node_name == "origin"]:
            with suppress(RuntimeError):  # That node has just gone.
                heard = node.get_subscriber_names_and_types_by_node("origin", origin.node_namespace)
                for name in (name for name, types in heard if topics.ODOMETRY.type in types):
                    sources += node.get_publishers_info_by_topic(name)
        listeners = node.get_subscriptions_info_by_topic(node.name_of(topics.MISSION))
        # The bridge listens too, but stands for a real vehicle, which is always waited for.
        return any(name != "bridge" for _, name in _node_names(sources) & _node_names(listeners))

    def _on_vehicle(self, uav: str, ready: Any) -> None:
        self._vehicles[uav] = ready.data

    def _on_guidance(self, uav: str, status: Any) -> None:
        self._guidance[uav] = status

    def _on_operator(self, _: Any, response: Any) -> Any:
        if self.started:
            response.message = "the mission has already started"
            return response
        unready = "" if self._released else self._unready()
        self._released = response.success = True
        response.message = "the mission starts as soon as it is planned"
        if unready:
            response.message += f", though these are not ready: {unready}"
        self._node.get_logger().info(f"the operator has spoken: {response.message}")
        return response


def _node_names(endpoints: list[Any]) -> set[tuple[str, str]]:
    """DDS may know of an endpoint before it knows the name of its node."""
    names = {(each.node_namespace, each.node_name) for each in endpoints}
    return {name for name in names if name[1] != "_NODE_NAME_UNKNOWN_"}
