"""What every node has: described parameters, the scenario, typed topics and diagnostics."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from pydantic import TypeAdapter, ValidationError
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from bolo_ros.bringup.deployment import Seed, Speed
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import Qos, Topic
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.silence import SilenceWatch
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.scenario import Scenario, Uav

_DIAGNOSTICS_PERIOD_S = 1.0
_shared_scenario = lru_cache(maxsize=1)(load_scenario)
_adapter = lru_cache(TypeAdapter)


def message_type(topic: Topic) -> Any:
    """Return the generated class of a topic's messages."""
    package, kind, name = topic.type.split("/")
    return getattr(import_module(f"{package}.{kind}"), name)


def qos_profile(qos: Qos) -> QoSProfile:
    """Return rclpy's form of a quality of service."""
    reliability, durability = ReliabilityPolicy, DurabilityPolicy
    return QoSProfile(
        depth=qos.depth,
        reliability=reliability.RELIABLE if qos.reliable else reliability.BEST_EFFORT,
        durability=durability.TRANSIENT_LOCAL if qos.transient_local else durability.VOLATILE,
    )


class Fault(str):
    """Trouble that /diagnostics gives as an ERROR. Any other text is a WARN."""


class BoloNode(Node):
    """A node of this package. `options` are those of `rclpy.node.Node`.

    One that can do without a scenario says so, and asks `has_scenario` before it reads it.
    """

    def __init__(self, name: str, *, needs_scenario: bool = True, **options: Any) -> None:
        super().__init__(name, **options)
        #: A node sets this to end its process.
        self.exit_status: int | None = None
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        path = self.parameter("scenario", str, "", "The scenario's YAML file.")
        description = "Read if `scenario` is gone, as a launch's copy is after that launch."
        original = self.parameter("original_scenario", str, "", description)
        if original and not Path(path).exists():
            self.get_logger().warning(f"{path} is gone, so the scenario is read from {original}")
            path = original
        self.has_scenario = bool(path)
        self._scenario = _shared_scenario(path) if path else None
        if needs_scenario:
            self._scenario = self.scenario
        self.lockstep = self.parameter(
            "lockstep", bool, False, "Take each step in turn with the simulator, and lose nothing."
        )
        description = "The namespace that holds /mission, /plan, /usv and each UAV's namespace."
        self._fleet = f"/{self.parameter('fleet_namespace', str, '/', description).strip('/')}"
        self._readiness: Any = None
        self._ready: bool | None = None
        self._watches: dict[str, SilenceWatch] = {}
        self._diagnostics = self.publisher(topics.DIAGNOSTICS)
        self.every_wall(_DIAGNOSTICS_PERIOD_S, self.publish_diagnostics)

    @property
    def scenario(self) -> Scenario:
        """The scenario in the parameter of that name."""
        if self._scenario is None:
            raise InputError(f"{self.full_name}: the parameter scenario is missing")
        return self._scenario

    @property
    def full_name(self) -> str:
        """The node's namespace and name."""
        return f"{self.get_namespace().rstrip('/')}/{self.get_name()}"

    @property
    def name_in_fleet(self) -> str:
        """The full name without the fleet's namespace, such as uav1/estimator."""
        return self.full_name.removeprefix(f"{self._fleet}/").lstrip("/")

    @property
    def now_ns(self) -> int:
        """The node's clock: /clock with `use_sim_time`, and otherwise the system's."""
        return int(self.get_clock().now().nanoseconds)

    def parameter(self, name: str, kind: Any, default: Any, description: str) -> Any:
        """Declare a read-only parameter, and return its value as a `kind`: 25 serves for 25.0."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        # `ros2 param dump` writes null for a parameter that is not set, and ROS reads that as text.
        given = self._parameter_overrides.get(name)
        unset = default is None and given is not None and given.value == "null"
        value = self.declare_parameter(name, default, descriptor, ignore_override=unset).value
        if hasattr(value, "tolist"):
            value = value.tolist()
        try:
            return _adapter(kind).validate_python(value)
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise InputError(f"{self.full_name}: parameter {name}: {cause}, not {value}") from None

    def set_parameters_atomically(self, parameter_list: Sequence[Parameter]) -> Any:
        """Take a read-only parameter's own value as no change, so that a dump loads back."""
        changes = [each for each in parameter_list if not self._already_has(each)]
        if not changes:
            return SetParametersResult(successful=True)
        return super().set_parameters_atomically(changes)

    def _already_has(self, given: Parameter) -> bool:
        if not self.has_parameter(given.name):
            return False
        own, new = (
            list(value) if isinstance(value, Sequence) and not isinstance(value, str) else value
            for value in (self.get_parameter(given.name).value, given.value)
        )
        return bool(own == new or (own is None and new in ("None", "null")))

    def seed_parameter(self) -> int:
        """Declare the seed of a simulated part."""
        description = "Fixes the simulated truth and noise. Give every node the same."
        return int(self.parameter("seed", Seed, 0, description))

    def speed_parameter(self) -> float:
        """Declare the pace of the node that publishes /clock."""
        description = "Seconds of /clock per second. 0: as fast as the nodes keep up."
        return float(self.parameter("speed", Speed, 0.0, description))

    def own_uav(self) -> Uav:
        """Return the UAV whose namespace this node is in."""
        name, known = self.name_in_fleet.rpartition("/")[0], [u.name for u in self.scenario.uavs]
        if name not in known:
            raise InputError(
                f"{self.full_name}: the namespace must be one of the UAVs ({', '.join(known)})"
            )
        return self.scenario.uav(name)

    def name_of(self, topic: Topic) -> str:
        """Return a topic's name, which has the fleet's namespace in front if it starts with /."""
        if not topic.name.startswith("/") or topic.name in topics.GLOBAL:
            return topic.name
        return self._fleet.rstrip("/") + topic.name

    def publisher(self, topic: Topic) -> Any:
        """Return a new publisher."""
        profile = qos_profile(topic.qos)
        return self.create_publisher(message_type(topic), self.name_of(topic), profile)

    def subscribe(self, topic: Topic, callback: Callable[[Any], Any], raw: bool = False) -> None:
        """Call back with each message, or with its bytes if `raw`.

        Once a steady topic falls silent, /diagnostics warns of it. In lockstep, where any node
        may keep the others waiting, it does not.
        """
        name, profile = self.name_of(topic), qos_profile(topic.qos)
        if topic.steady and not self.lockstep:
            watch = self._watches[self.resolve_topic_name(name)] = SilenceWatch(callback)
            callback = watch.hear
        self.create_subscription(message_type(topic), name, callback, profile, raw=raw)

    def sensor(self, topic: Topic) -> Topic:
        """Return a sensor's topic as it is to be heard: from any publisher, unless in lockstep."""
        return topic if self.lockstep else topic._replace(qos=topics.SENSOR)

    def every_wall(self, period_s: float, callback: Callable[[], Any]) -> Any:
        """Return a new timer that runs even while /clock stands still."""
        return self.create_timer(period_s, callback, clock=self._wall_clock)

    def say_ready(self, ready: bool = True) -> None:
        """Tell the planner, as a UAV's vehicle, whether mission time may start."""
        self._readiness = self._readiness or self.publisher(topics.READY)
        if ready != self._ready:
            self._ready = ready
            self._readiness.publish(Bool(data=ready))

    def diagnose(self) -> tuple[str, Mapping[str, Any]]:
        """Return what is amiss (a `Fault` if it is grave, "" if nothing is), and the counts."""
        return "", {}

    def publish_diagnostics(self) -> None:
        """Publish what `diagnose` returns, and name the inputs that have fallen silent."""
        trouble, values = self.diagnose()
        level = DiagnosticStatus.ERROR if isinstance(trouble, Fault) else DiagnosticStatus.WARN
        troubles = [str(trouble)] if trouble else []
        for name, watch in self._watches.items():
            if silent_s := watch.silent_s:
                troubles.append(f"{name} has been silent for {silent_s:.0f} s")
        status = DiagnosticStatus(
            level=level if troubles else DiagnosticStatus.OK,
            name=self.full_name,
            message="; ".join(troubles) or "ok",
            hardware_id=self.get_namespace().strip("/"),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def close(self) -> None:
        """Finish what must not be left half done. The process calls this however it ends."""
