"""ArduPlane's simulators, one for each UAV: their common clock, their truth, and their weather."""

import cmath
import math
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

import bolo_ros.msg as msg
from bolo_ros.autopilot.ned import BodyMotion
from bolo_ros.autopilot.sitl import Simulator
from bolo_ros.autopilot.sitl_setup import find_simulator, wind_parameters
from bolo_ros.bringup.autopilots import UnknownWind
from bolo_ros.guidance.follower import Command
from bolo_ros.guidance.route import STEP_S, step_before
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.mavlink_io import PortWatcher, fill_odometry
from bolo_ros.nodes.messages import (
    gimbal_message,
    odometry_message,
    time_message,
)
from bolo_ros.nodes.steps import is_lost
from bolo_ros.nodes.true_vessels import TrueVessels
from bolo_ros.simulation.gusts import Gusts
from bolo_ros.simulation.vehicle import slew_gimbal

_TAKE_OFF_SPEED = 10.0
#: Every node wakes for each /clock, and none needs it more often than this.
_TICK_MS = 80
#: A simulator is held when it is this far ahead of the slowest, or of its latest command.
_LEAD_MS = 200
#: In wall time: how long a command is waited for, and how long a simulator may be silent.
_COMMAND_PATIENCE_S, _SILENCE_S = 2.0, 60.0
_WATCH_S = 0.2
#: A topic of each node that has to run before the planes take off.
_FLEET_NEEDS = (topics.PLANNED, topics.FUSED)
_UAV_NEEDS = (topics.ODOMETRY, topics.BEARINGS, topics.COMMAND, topics.ESTIMATE)


class _Plane:
    """A simulator, with what it lacks of the scenario: the gimbal and the gusts."""

    def __init__(self, node: BoloNode, simulator: Simulator, seed: int) -> None:
        scenario, uav = node.scenario, simulator.uav
        self.simulator, self.name = simulator, uav.name
        self.truth = node.publisher(topics.TRUE_ODOMETRY.of(uav.name))
        self.odometry, self.camera = odometry_message(uav.name), scenario.camera_of(uav)
        self.joints = node.publisher(topics.GIMBAL.of(uav.name)) if self.camera.gimbal else None
        self.gimbal = scenario.start_of(uav)
        self.aim = Command(0.0, self.gimbal.pan_rad, self.gimbal.tilt_rad)
        self.gusts, self.step = Gusts(scenario, uav, seed), -1
        #: The stamp of the latest command, while more are expected.
        self.commanded_ms: int | None = None
        self.heard_s = time.monotonic()


class ArduplaneNode(BoloNode):
    """Takes off, starts the mission as its operator, and feeds the simulated camera and link.

    /clock is the simulators' time since boot. Each is held while it is ahead of another, or of
    its guidance, so that a busy machine slows the flight down and does not delay its commands.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("arduplane", **options)
        given = self.parameter("autopilot", str, "", "The binary of ArduPlane's simulator.")
        binary, seed = find_simulator(Path(given) if given else None), self.seed_parameter()
        description = "Two ports of loopback for each UAV: this node's, and its bridge's."
        ports = self.parameter("ports", list[int], [], description)
        if len(ports) != 2 * len(self.scenario.uavs):
            raise InputError(f"{self.full_name}: parameter ports: needs two for each UAV")
        self._speed = self.speed_parameter() or 1.0
        self._gps_off = self.parameter("gps_off", bool, False, "Turn GPS off at mission time 0.")
        description = "A wind that rises at mission time 0, from a direction that the seed draws."
        unknown_mps = self.parameter("unknown_wind_mps", UnknownWind, 0.0, description)
        turns = np.random.default_rng(seed).random(1 + len(self.scenario.uavs))
        self._wind_mps = complex(*self.scenario.wind.velocity_mps)
        self._wind_mps += cmath.rect(unknown_mps, math.tau * turns[0])
        self._sea, self._vessels = (
            TrueVessels(self.scenario, seed),
            self.publisher(topics.TRUE_VESSELS),
        )
        self._clock_topic, self._clock_ms, self._sea_step = self.publisher(topics.CLOCK), 0, -1
        self._operator = self.create_client(Trigger, self.name_of(topics.START_MISSION))
        self._start_ms: int | None = None
        self._planned = self._cleared = self._slowed = self._called = False
        self.subscribe(topics.PLANNED, self._on_planned)
        self.subscribe(topics.MISSION, self._on_mission)
        self._planes: list[_Plane] = []
        with ExitStack() as cleanup:
            for index, uav in enumerate(self.scenario.uavs):
                own, heading_deg = (ports[2 * index], ports[2 * index + 1]), 360 * turns[1 + index]
                simulator = Simulator(binary, self.scenario, uav, own, heading_deg, _TAKE_OFF_SPEED)
                self._planes.append(plane := _Plane(self, simulator, seed))
                watcher = PortWatcher(self, simulator.port, partial(self._on_mavlink, plane))
                cleanup.callback(watcher.close)
                cleanup.callback(simulator.close)
                self.subscribe(topics.COMMAND.of(uav.name), partial(self._on_command, plane))
            self._cleanup = cleanup.pop_all()
        self.every_wall(_WATCH_S, self._watch)

    def _on_planned(self, _: Any) -> None:
        self._planned = True

    def _on_mission(self, mission: msg.Mission) -> None:
        if self._start_ms is None:
            self._start_ms = stamp_ns(mission.header.stamp) // 10**6
            for plane in self._planes:
                plane.commanded_ms = self._start_ms

    def _on_command(self, plane: _Plane, command: msg.Command) -> None:
        plane.commanded_ms = stamp_ns(command.header.stamp) // 10**6
        if math.isfinite(command.pan_rad + command.tilt_rad):
            plane.aim = Command(0.0, command.pan_rad, command.tilt_rad)
        self._keep_time()

    def _on_mavlink(self, plane: _Plane) -> None:
        for truth in plane.simulator.receive():
            plane.heard_s = time.monotonic()
            if plane in self._planes:
                self._tell(plane, truth)
        self._keep_time()

    def _tell(self, plane: _Plane, truth: BodyMotion) -> None:
        if self._start_ms is None:
            return
        start_ns = self._start_ms * 10**6
        while plane.step < step_before((truth.stamp_ns - start_ns) / 1e9):
            plane.step += 1
            if is_lost(self.scenario, plane.name, plane.step):
                plane.simulator.hold(True)
                self._planes.remove(plane)
                return
            self._step(plane, start_ns)
        plane.truth.publish(fill_odometry(plane.odometry, truth))

    def _step(self, plane: _Plane, start_ns: int) -> None:
        t_s = plane.step * STEP_S
        if plane.step == 0 and self._gps_off:
            plane.simulator.set({"SIM_GPS1_ENABLE": 0})
        if plane.step == 0 or self.scenario.wind.gust_sigma_mps:
            plane.simulator.set(wind_parameters(self._wind_mps + complex(plane.gusts.velocity_mps)))
            plane.gusts.step()
        if plane.joints:
            pan_rad, tilt_rad = map(float, slew_gimbal(plane.camera, plane.gimbal, plane.aim))
            plane.gimbal = plane.gimbal._replace(pan_rad=pan_rad, tilt_rad=tilt_rad)
            plane.joints.publish(gimbal_message(time_message(t_s, start_ns), pan_rad, tilt_rad))
        if plane.step > self._sea_step and (self._sea.moves or self._sea_step < 0):
            self._sea_step = plane.step
            self._vessels.publish(self._sea.message(t_s, start_ns))

    def _keep_time(self) -> None:
        # With every UAV lost, only fusion's deadline is left to come.
        end_ms = (self._start_ms or 0) + round(1000 * (self.scenario.mission.deadline_s + 1))
        slowest_ms = min((plane.simulator.time_ms for plane in self._planes), default=end_ms)
        if slowest_ms >= self._clock_ms + _TICK_MS:
            self._clock_ms = slowest_ms
            self._clock_topic.publish(Clock(clock=time_message(slowest_ms / 1000)))
        for plane in self._planes:
            time_ms, now_s = plane.simulator.time_ms, time.monotonic()
            ahead = time_ms > slowest_ms + _LEAD_MS or (time_ms > 0 and not self._cleared)
            unsteered = plane.commanded_ms is not None and time_ms > plane.commanded_ms + _LEAD_MS
            if unsteered and now_s > plane.heard_s + _COMMAND_PATIENCE_S:
                plane.commanded_ms, unsteered = None, False
            elif ahead and not unsteered:
                plane.heard_s = now_s
            plane.simulator.hold(ahead or unsteered)

    def _watch(self) -> None:
        self._cleared = self._cleared or not self._awaited()
        self._keep_time()
        if not self._planes:  # Nodes hear /clock best effort.
            self._clock_topic.publish(Clock(clock=time_message(self._clock_ms / 1000)))
        for plane in self._planes:
            if failure := self._failure(plane):
                if not plane.simulator.time_ms:
                    raise InputError(f"autopilot: not ArduPlane's simulator? {failure}")
                self.get_logger().error(f"{plane.name}: {failure}")
                self.exit_status = 1
                return
        if not self._called:
            self._start_when_circling()

    def _failure(self, plane: _Plane) -> str:
        simulator = plane.simulator
        if ended := simulator.exit():
            return ended
        if time.monotonic() > plane.heard_s + _SILENCE_S:
            return f"the simulator has sent no SIM_STATE for {_SILENCE_S:g} s"
        if simulator.late and not self._slowed:
            return f"the take-off has failed: {simulator.progress}"
        if plane.step * STEP_S > 5 and "SIM_GPS1_ENABLE" in simulator.unconfirmed:
            return "GPS stays on: this version of ArduPlane has no SIM_GPS1_ENABLE"
        return ""

    def _awaited(self) -> str:
        """Return what the take-off waits for, or "" if for nothing."""
        needs = [topic.of(plane.name) for plane in self._planes for topic in _UAV_NEEDS]
        for name in map(self.name_of, (*_FLEET_NEEDS, *needs)):
            if not self.count_publishers(name):
                return f"a publisher of {name}"
        if not self.count_subscribers(self.name_of(topics.TRUE_VESSELS)):
            return "the recorder"
        return "" if self._planned else "the plan"

    def _start_when_circling(self) -> None:
        simulators = [plane.simulator for plane in self._planes]
        if not self._slowed and all(each.ready for each in simulators):
            self._slowed = True
            for simulator in simulators:
                simulator.set({"SIM_SPEEDUP": self._speed})
        elif self._slowed and not any(each.unconfirmed for each in simulators):
            self._called = self._operator.service_is_ready()
            if self._called:
                self._operator.call_async(Trigger.Request())

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Tell what the take-off waits for, or how far it has come."""
        values = {"boot_s": self._clock_ms / 1000}
        if not self._cleared:
            return f"waiting for {self._awaited()}", values
        climbing = [each for each in self._planes if not (self._slowed or each.simulator.ready)]
        return "; ".join(f"{each.name}: {each.simulator.progress}" for each in climbing), values

    def close(self) -> None:
        """End the simulators."""
        self._cleanup.close()
