"""From a user's arguments to processes: each kind of run checks its input before anything starts.

The fields of a run are the arguments of its launch file.
"""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from bolo_ros.autopilot.bridge_settings import VehicleOptions
from bolo_ros.autopilot.handling import fit_scenario, fit_uav
from bolo_ros.autopilot.port import dialect, parse_address
from bolo_ros.autopilot.pose_defaults import PoseDefaults, real_vehicle_filter
from bolo_ros.autopilot.signing import read_key
from bolo_ros.autopilot.sitl_setup import find_simulator, fit_stock_plane
from bolo_ros.bringup import outcome
from bolo_ros.bringup.autopilots import UnknownWind, arduplane_processes, jsbsim_vehicles
from bolo_ros.bringup.common_arguments import (
    Arguments,
    FilterArguments,
    OnboardArguments,
    OutputArguments,
    Prepared,
    ScenarioArguments,
    deploy,
)
from bolo_ros.bringup.deployment import (
    Deployment,
    Node,
    Seed,
    Speed,
    Start,
    mission_processes,
    on_own_odometry,
    replay_processes,
    uav_processes,
    usv_processes,
)
from bolo_ros.bringup.discovery import own_domain
from bolo_ros.bringup.resumption import find_unfinished, set_mission_aside
from bolo_ros.interfaces import topics
from bolo_ros.logs.output import prepare_output
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.section import NotNegative

#: Their poses have only the errors that the scenario states.
_EXACT_BACKENDS = ("sim", "jsbsim")
_LOCKSTEP: dict[str, Any] = {"lockstep": True, "use_sim_time": True}
UavBackend: TypeAlias = Literal["sim", "jsbsim", "mavlink", "odometry"]


class PlannerArguments(OutputArguments):
    """A run with the planner, and the markers that show its plan."""

    method: Literal["bernstein", "collocation", "racetrack"] = "bernstein"
    """How the launch plan is made, as for `bolo plan`."""
    rviz: bool = False
    """Show the mission in RViz."""


class MissionArguments(FilterArguments, PlannerArguments, ScenarioArguments):
    """A whole mission, simulated in lockstep."""

    backend: Literal["sim", "jsbsim", "arduplane"] = "sim"
    """The vehicles: our kinematic ones or, over MAVLink, JSBSim's or ArduPlane's simulator."""
    autopilot: Path | None = None
    """Your build of ArduPlane's simulator, for the backend arduplane."""
    gps_off: bool = False
    """Turn that simulator's GPS off at mission time 0."""
    unknown_wind_mps: UnknownWind = 0.0
    """A wind that rises in that simulator at mission time 0, from a direction drawn by the seed."""
    seed: Seed = 0
    """The same seed gives the same result."""
    speed: Speed = 0.0
    """Simulated seconds per second. 0: as fast as the nodes keep up."""
    replan: bool | None = None
    """Whether the UAVs replan on board. Default: as the scenario says."""

    def prepare(self, cleanup: ExitStack) -> Prepared:
        """Check the input, and describe the mission's nodes."""
        scenario = load_scenario(self.scenario)
        if self.replan is not None:
            scenario = scenario.changed("guidance", replan=self.replan)
        simulator = self.model_dump(include={"autopilot", "gps_off", "unknown_wind_mps"})
        if self.backend == "arduplane":
            simulator |= {"autopilot": str(find_simulator(self.autopilot)), "speed": self.speed}
            scenario = fit_stock_plane(scenario, str(self.scenario))
        elif given := [name for name, value in simulator.items() if value]:
            raise InputError(f"{given[0]}: only the backend arduplane takes it")
        elif self.backend == "jsbsim":
            scenario = fit_scenario(scenario, str(self.scenario))
        defaults = "dead_reckoning" if self.gps_off else _pose_defaults(scenario, self.backend)
        filters = self._filters(_filter_settings(scenario, self.backend))
        environment = self._discovery() | own_domain(cleanup)
        output = prepare_output(self.output, "mission", outcome.MISSION_FILES, self.force)
        common = {"seed": self.seed, "pose_defaults": defaults, "method": self.method}
        deployment = deploy(
            scenario, self.scenario, cleanup, filters=filters, **common, **_LOCKSTEP
        )
        if self.backend == "arduplane":
            processes = arduplane_processes(deployment, output, **simulator)
        else:
            jsbsim = (
                jsbsim_vehicles(deployment, list(filters)) if self.backend == "jsbsim" else None
            )
            processes = mission_processes(deployment, output, self.speed, jsbsim)
        return Prepared(processes, environment, output)


class ReplayArguments(FilterArguments, OutputArguments):
    """A bag, played into the estimator and fusion nodes."""

    bag: Path
    """The bag's folder or storage file."""
    scenario: Path | None = None
    """In place of the bag's own scenario."""
    remap: str = ""
    """FROM:=TO rules for the bag's topics or namespaces, separated by spaces."""
    speed: Speed = 0.0
    """Recorded seconds per second. 0: as fast as the nodes keep up."""

    def prepare(self, cleanup: ExitStack) -> Prepared:
        """Check the bag, and describe its player and the nodes that it feeds."""
        from bolo_ros.logs.bag import parse_remap
        from bolo_ros.logs.bag_recording import BagRecording

        given = load_scenario(self.scenario) if self.scenario else None
        with BagRecording(self.bag, None, given, parse_remap(self.remap.split())) as recording:
            scenario, uavs = recording.scenario, recording.uavs
            filters = self._filters({uav: recording.settings_of(uav) for uav in uavs})
        assert scenario, "a bag with neither a scenario nor priors is refused"
        environment = self._discovery() | own_domain(cleanup)
        output = prepare_output(self.output, "replay", outcome.REPLAY_FILES, self.force)
        player = {"bag": str(self.bag), "remap": self.remap, "output": str(output)}
        deployment = deploy(scenario, self.scenario, cleanup, filters=filters, **_LOCKSTEP)
        return Prepared(
            replay_processes(deployment, uavs, speed=self.speed, **player), environment, output
        )


class UsvArguments(PlannerArguments, OnboardArguments):
    """The USV's nodes, running free."""

    backend: UavBackend = "sim"
    """The UAVs' backend. The plan allows for the default pose errors of mavlink and odometry."""
    resume: bool | None = None
    """Whether to resume the mission in `state`. Default: if it was cut short."""
    start: Start | None = None
    """When mission time starts: ready, operator or now. Default: ready; on /clock, now."""
    start_delay_s: NotNegative = 2.0
    """Time from the plan's publication to mission time 0."""

    def prepare(self, cleanup: ExitStack) -> Prepared:
        """Check the input, and describe the USV's nodes."""
        scenario = load_scenario(self.scenario)
        planning = {"pose_defaults": _pose_defaults(scenario, self.backend), "method": self.method}
        deployment = self._deployment(scenario, cleanup, **planning)
        unfinished = find_unfinished(
            deployment.state, deployment.scenario, self.output, self.resume
        )
        if unfinished and unfinished.continues_in(self.output):
            output = prepare_output(unfinished.output, "mission", (), force=True)
        else:
            output = prepare_output(self.output, "mission", outcome.MISSION_FILES, self.force)
        notes: tuple[str, ...] = ()
        if not unfinished:
            set_mission_aside(deployment.state)
        elif unfinished.id:
            notes = (f"Resuming mission {unfinished.id}. To begin another, give resume:=false.",)
        # Whoever publishes /clock decides when time runs, and may give no pose until it does.
        start = self.start or ("now" if self.use_sim_time else "ready")
        processes = usv_processes(deployment, output, self.start_delay_s, start)
        return Prepared(processes, self._discovery(), output, notes)


class UavArguments(VehicleOptions, FilterArguments, OnboardArguments):
    """One UAV's nodes, running free."""

    namespace: str | None = None
    """The UAV's name in the scenario. Default: the scenario's only UAV."""
    backend: UavBackend = "sim"
    """The vehicle: ours, JSBSim, ArduPlane, or one that gives odometry as MAVROS does."""
    odometry_topic: str = "mavros/local_position/odom"
    """Where the backend `odometry` listens, in the UAV's namespace unless it starts with /."""
    bearings: Literal["camera", "detector", "pixels"] = "camera"
    """Their source: our simulated camera, or a detector that gives `bearings` or `detections`."""
    rectified: bool = False
    """The pixels in `detections` are of the rectified image, and not the raw one."""
    link: Literal["simulated", "direct"] | None = None
    """Whether reports pass only near the simulated USV. Default: with the simulated camera."""
    seed: Seed = 0
    """Fixes the simulated truth and noise. Give every UAV the same."""

    def under(self, pushed_namespace: str) -> tuple[Arguments, str]:
        """Take a namespace that ends in the UAV's name as its own, below the fleet's."""
        fleet, _, last = pushed_namespace.rpartition("/")
        names = [uav.name for uav in load_scenario(self.scenario).uavs] if last else []
        if last in names and (self.namespace or last).strip("/") == last:
            return self.model_copy(update={"namespace": last}), fleet
        return self, pushed_namespace

    def prepare(self, cleanup: ExitStack) -> Prepared:
        """Check the input, and describe the UAV's nodes."""
        scenario = load_scenario(self.scenario)
        names = [uav.name for uav in scenario.uavs]
        uav = (self.namespace or (names[0] if len(names) == 1 else "")).strip("/")
        if uav not in names:
            raise InputError(f"namespace: must be a UAV of {self.scenario} ({', '.join(names)})")
        defaults = _pose_defaults(scenario, self.backend)
        filters = self._filters(_filter_settings(scenario, self.backend))
        deployment = self._deployment(
            scenario, cleanup, filters=filters, seed=self.seed, pose_defaults=defaults
        )
        linked = self.link == "simulated" if self.link else self.bearings == "camera"
        link = self._truthful(deployment, "link", uav) if linked else None
        vehicle, sight = self._vehicle(deployment, uav), self._sight(deployment, uav)
        return Prepared(uav_processes(deployment, uav, vehicle, sight, link), self._discovery())

    def _vehicle(self, deployment: Deployment, uav: str) -> list[Node]:
        if self.backend == "sim":
            return [deployment.simulated("vehicle", uav)]
        if self.backend == "jsbsim":
            # Only a check: the scenario has to stay the USV's, or fusion refuses the report.
            fit_uav(deployment.scenario, deployment.scenario.uav(uav), str(self.scenario))
            return jsbsim_vehicles(deployment, [uav])[uav]
        if self.backend == "mavlink":
            dialect()
            parse_address(self.address)
            given = self.model_dump(include=set(VehicleOptions.model_fields), exclude_none=True)
            if self.signing_key_file:
                read_key(self.signing_key_file)
                given["signing_key_file"] = str(Path(self.signing_key_file).expanduser().absolute())
            return [deployment.node("bridge", uav, **given)]
        origin = deployment.node("origin", uav, origin_m=self.origin_m or (0.0, 0.0, 0.0))
        return [replace(origin, remappings={topics.LOCAL_ODOMETRY.name: self.odometry_topic})]

    def _sight(self, deployment: Deployment, uav: str) -> list[Node]:
        if self.bearings == "pixels":
            return [deployment.node("pixels", uav, rectified=self.rectified)]
        return [self._truthful(deployment, "camera", uav)] if self.bearings == "camera" else []

    def _truthful(self, deployment: Deployment, executable: str, uav: str) -> Node:
        """Return a simulated part that needs the vehicle's true pose, or else makes do."""
        node = deployment.simulated(executable, uav)
        return node if self.backend in _EXACT_BACKENDS else on_own_odometry(node)


def _filter_settings(scenario: Scenario, backend: str) -> dict[str, FilterSettings]:
    if backend in _EXACT_BACKENDS:
        return {uav.name: scenario.filter for uav in scenario.uavs}
    tells_gps_loss = backend != "odometry"
    return {uav.name: real_vehicle_filter(scenario, uav, tells_gps_loss) for uav in scenario.uavs}


def _pose_defaults(scenario: Scenario, backend: str) -> PoseDefaults:
    if backend in _EXACT_BACKENDS:
        return "none"
    settings, *_ = _filter_settings(scenario, backend).values()
    return "gps" if settings.starts_with_gps else "dead_reckoning"
