"""A mission, as a scenario file describes it. A key's name carries its unit."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Boundary, KeepOut
from bolo_ros.model.text import fold_name, nearest
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.airspace import Area, NoFlyZone
from bolo_ros.scenario.bystander import Bystander
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.disturbances import Faults, Link, Wind
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.guidance_settings import GuidanceSettings
from bolo_ros.scenario.mission import Mission
from bolo_ros.scenario.navigation import Navigation
from bolo_ros.scenario.places import GeodeticOrigin, Placed, in_metres
from bolo_ros.scenario.planner_settings import PlannerSettings
from bolo_ros.scenario.polygon_files import with_polygon_files_read
from bolo_ros.scenario.section import (
    KeyProblem,
    Name,
    Point,
    RosName,
    Section,
)
from bolo_ros.scenario.vessels import Target, Usv, Vessel

USV = "usv"
FORMAT = 1
_OWN_NAMESPACES = ("truth", "simulation")


class Uav(Placed):
    """One aircraft and its start pose, which is exact."""

    name: RosName
    """Also its ROS namespace."""
    airframe: Name
    """A key of `airframes`."""
    camera: Name
    """A key of `cameras`."""
    position_m: Point
    """Where it starts."""
    altitude_m: Annotated[float, Field(gt=0, le=20000)]
    """Its constant height above the sea."""
    yaw_deg: Annotated[float, Field(ge=-720, le=720)]
    """Its start heading, counter-clockwise from east."""
    navigation: Navigation | None = None
    """Its own pose errors, in place of the fleet's."""


def _refer(location: tuple[str | int, ...], name: str, key: str, known: Collection[str]) -> None:
    if name not in known:
        hint = f"; did you mean {nearest(name, known)!r}?" if known else ""
        raise KeyProblem(location, f"{name!r} is not among the {key}{hint}")


class Scenario(Section):
    """One mission."""

    format: Literal[1]
    """The version of this file format."""
    area: Area
    """Where the UAVs may fly."""
    mission: Mission
    """What the fleet trades, and its common limits."""
    usv: Usv
    """The fleet's own surface vessel."""
    targets: Annotated[tuple[Target, ...], Field(min_length=1, max_length=50)]
    """The vessels to locate."""
    airframes: dict[Name, Airframe]
    """Kinds of aircraft, by a name of your choice."""
    cameras: dict[Name, Camera]
    """Kinds of camera, by a name of your choice."""
    uavs: Annotated[tuple[Uav, ...], Field(min_length=1, max_length=200)]
    """The fleet."""
    origin: GeodeticOrigin | None = None
    """Ties the map to the earth, so that positions can be in latitude and longitude."""
    no_fly_zones: Annotated[tuple[NoFlyZone, ...], Field(max_length=200)] = ()
    """Fixed circles and polygons to keep out of."""
    bystanders: Annotated[tuple[Bystander, ...], Field(max_length=50)] = ()
    """Vessels that only the simulator knows of."""
    wind: Wind = Wind()
    """Moving air."""
    navigation: Navigation = Navigation()
    """Every UAV's pose errors."""
    link: Link = Link()
    """Faults of the radio."""
    faults: Faults = Faults()
    """Failures to simulate."""
    planner: PlannerSettings = PlannerSettings()
    """How the planner searches."""
    guidance: GuidanceSettings = GuidanceSettings()
    """How a UAV departs from the fleet's plan."""
    filter: FilterSettings = FilterSettings()
    """The filter and its noise model."""

    @model_validator(mode="before")
    @classmethod
    def _positions_in_metres(cls, keys: Any) -> Any:
        return in_metres(with_polygon_files_read(keys)) if isinstance(keys, dict) else keys

    @model_validator(mode="after")
    def _names_agree(self) -> "Scenario":
        # Zones share the targets' names because both name a keep-out; UAVs share the USV's
        # because both name a namespace.
        for keys, taken in ((("targets", "no_fly_zones"), ()), (("uavs",), _OWN_NAMESPACES)):
            owners = {USV: "the USV", **dict.fromkeys(taken, "a namespace of the simulator")}
            for key in keys:
                for index, item in enumerate(getattr(self, key)):
                    if owner := owners.get(fold_name(item.name)):
                        cause = f"the name {item.name!r} is repeated: {owner} already has it"
                        raise KeyProblem((key, index, "name"), cause)
                    owners[fold_name(item.name)] = f"{key}[{index}]"
        for index, uav in enumerate(self.uavs):
            _refer(("uavs", index, "airframe"), uav.airframe, "airframes", self.airframes)
            _refer(("uavs", index, "camera"), uav.camera, "cameras", self.cameras)
        for name in self.faults.lost_at_s:
            _refer(("faults", "lost_at_s", name), name, "uavs", [uav.name for uav in self.uavs])
        return self

    @property
    def vessels(self) -> dict[str, Vessel]:
        """The targets and, last, the USV, by name. Arrays over vessels keep this order."""
        return {**{target.name: target for target in self.targets}, USV: self.usv}

    @property
    def priors(self) -> tuple[Prior, ...]:
        """The vessels' cues, in their order."""
        return tuple(vessel.prior(name) for name, vessel in self.vessels.items())

    @property
    def boundary(self) -> Boundary:
        """The edge of the area."""
        return self.area.boundary

    @property
    def fixed_keep_outs(self) -> tuple[KeepOut, ...]:
        """The zones that belong to no target."""
        return tuple(zone.keep_out for zone in self.no_fly_zones)

    @property
    def keep_outs(self) -> tuple[KeepOut, ...]:
        """Every zone, with the targets at their cues."""
        cued = (
            KeepOut(t.name, t.position_m, t.no_fly_radius_m, t.velocity_mps) for t in self.targets
        )
        return (*(zone for zone in cued if zone.radius_m > 0), *self.fixed_keep_outs)

    def changed(self, section: str, **keys: Any) -> "Scenario":
        """Return the scenario with these keys of one section replaced, and not checked."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=keys)})

    def uav(self, name: str) -> Uav:
        """Return the UAV of this name."""
        return {uav.name: uav for uav in self.uavs}[name]

    def airframe_of(self, uav: Uav) -> Airframe:
        """Return a UAV's airframe."""
        return self.airframes[uav.airframe]

    def camera_of(self, uav: Uav) -> Camera:
        """Return a UAV's camera."""
        return self.cameras[uav.camera]

    def navigation_of(self, uav: Uav) -> Navigation:
        """Return a UAV's pose errors."""
        return uav.navigation or self.navigation

    def start_of(self, uav: Uav) -> State[float]:
        """Return a UAV's state at time 0: wings level, and a gimbal in the middle of its travel."""
        camera = self.camera_of(uav)
        pan, tilt = sum(camera.pan_range_rad) / 2, sum(camera.tilt_range_rad) / 2
        yaw = math.radians(uav.yaw_deg)
        return State(0.0, *uav.position_m, uav.altitude_m, yaw, 0.0, pan, tilt)

    def horizontal_separation_m(self, a: Uav, b: Uav) -> float:
        """Return the horizontal distance that two UAVs must keep, given their heights."""
        squared = self.mission.min_separation_m**2 - (a.altitude_m - b.altitude_m) ** 2
        return math.sqrt(squared) if squared > 1e-9 else 0.0
