"""A mission, as a scenario file describes it. A key's name carries its unit."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from bolo_ros.model.airframe import State, turn_radius
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Value
from bolo_ros.model.disturbances import Faults, Link, Navigation, Wind
from bolo_ros.model.filter_settings import FilterSettings
from bolo_ros.model.guidance_settings import GuidanceSettings
from bolo_ros.model.planner_settings import PlannerSettings
from bolo_ros.model.section import (
    Interval,
    KeyProblem,
    Name,
    NotNegative,
    Point,
    Positive,
    RosName,
    Section,
    Share,
)
from bolo_ros.model.text import fold_name, nearest

USV = "usv"
FORMAT = 1
_OWN_NAMESPACES = ("truth", "simulation")


class Area(Section):
    """The rectangle that every UAV stays in."""

    x_m: Interval
    """West and east edges."""
    y_m: Interval
    """South and north edges."""

    def clearance(self, x_m: Value, y_m: Value) -> Value:
        """Return the distance inside the nearest edge, negative outside."""
        return np.minimum(
            np.minimum(x_m - self.x_m[0], self.x_m[1] - x_m),
            np.minimum(y_m - self.y_m[0], self.y_m[1] - y_m),
        )


class Mission(Section):
    """What the fleet trades, and its common limits."""

    time_weight: NotNegative = 0.0
    """Cost of each second until the last UAV ends its plan."""
    required_accuracy_m: Positive | None = None
    """In place of `time_weight`: plan the shortest flight whose bound is at most this."""
    max_time_s: Annotated[float, Field(gt=0, le=3600)]
    """No plan lasts longer."""
    reserve_s: Annotated[float, Field(ge=0, le=3600)] = 60.0
    """Time beyond `max_time_s` for coming round to deliver a report."""
    min_separation_m: NotNegative
    """Least 3-D distance between two UAVs."""

    @property
    def deadline_s(self) -> float:
        """When the UAVs give up and fusion ends with the reports that it has."""
        return self.max_time_s + self.reserve_s


class Vessel(Section):
    """Something at sea level whose position is estimated."""

    position_m: Point
    """The cue: the prior's mean."""
    sigma_m: Positive
    """The cue's standard deviation per axis."""
    weight: NotNegative
    """Cost of each square metre of the bound's trace."""
    true_position_m: Point | None = None
    """Where the simulator puts the vessel, instead of drawing it from the cue."""
    process_noise_m2ps: NotNegative = 0.0
    """How fast the vessel wanders: the growth of its position's variance per axis."""


class Usv(Vessel):
    """The fleet's own surface vessel."""

    comm_range_m: Positive
    """Horizontal reach of the radio."""


class Target(Vessel):
    """A vessel to locate."""

    name: Name
    """Names the vessel in bearings and results."""
    no_fly_radius_m: NotNegative
    """Horizontal distance to keep from it."""


class NoFlyZone(Section):
    """A fixed circle that belongs to no target."""

    name: Name
    """Names the zone in messages."""
    position_m: Point
    """Its centre."""
    radius_m: Positive
    """Its horizontal radius."""


class Airframe(Section):
    """A kind of fixed-wing aircraft."""

    speed_mps: Annotated[float, Field(ge=1, le=300)]
    """Constant airspeed."""
    max_roll_deg: Annotated[float, Field(ge=1, le=85)]
    """Steepest bank."""
    max_roll_rate_dps: Annotated[float, Field(ge=1, le=3600)]
    """Fastest change of bank."""
    roll_lag_s: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Time constant with which roll follows its command."""

    @property
    def max_roll_rad(self) -> float:
        """The steepest bank."""
        return math.radians(self.max_roll_deg)

    @property
    def max_roll_rate_radps(self) -> float:
        """The fastest change of bank."""
        return math.radians(self.max_roll_rate_dps)

    @property
    def turn_radius_m(self) -> float:
        """The radius of the tightest turn in still air."""
        return float(turn_radius(self.speed_mps, self.max_roll_rad))


class Gimbal(Section):
    """The travel and speed of a steerable camera."""

    pan_deg: Interval
    """Least and greatest pan, positive left."""
    tilt_deg: Interval
    """Least and greatest tilt, positive down."""
    max_rate_dps: Positive
    """Fastest change of either angle."""

    @model_validator(mode="after")
    def _within_a_turn(self) -> "Gimbal":
        for key, limit in (("pan_deg", 360), ("tilt_deg", 180)):
            if max(map(abs, getattr(self, key))) > limit:
                raise KeyProblem((key,), f"must lie between -{limit} and {limit}")
        return self


class Camera(Section):
    """A kind of camera: either fixed `pan_deg` and `tilt_deg`, or a `gimbal`."""

    fov_deg: tuple[Annotated[float, Field(gt=0, le=360)], Annotated[float, Field(gt=0, le=180)]]
    """Full horizontal and vertical field of view."""
    rate_hz: Annotated[float, Field(gt=0, le=120)]
    """Frames per second."""
    sigma_mrad: Annotated[float, Field(ge=1e-3, le=1000)]
    """Standard deviation of azimuth and of elevation."""
    pan_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """Fixed pan, positive left; 0 if left out."""
    tilt_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Fixed tilt, positive down."""
    gimbal: Gimbal | None = None
    """Makes the camera steerable."""
    outlier_share: Share = 0.0
    """Share of simulated bearings that point anywhere in the frame."""

    @model_validator(mode="after")
    def _one_mount(self) -> "Camera":
        if self.gimbal and (self.pan_deg, self.tilt_deg) != (None, None):
            raise ValueError("give either gimbal, or pan_deg and tilt_deg, not both")
        if not self.gimbal and self.tilt_deg is None:
            raise ValueError("tilt_deg is missing: a camera without a gimbal needs it")
        return self

    @property
    def sigma_rad(self) -> float:
        """The standard deviation of either angle."""
        return self.sigma_mrad * 1e-3

    @property
    def half_fov_rad(self) -> tuple[float, float]:
        """The greatest azimuth and elevation in frame."""
        return math.radians(self.fov_deg[0]) / 2, math.radians(self.fov_deg[1]) / 2

    @property
    def pan_range_rad(self) -> tuple[float, float]:
        """The least and greatest pan, equal for a fixed camera."""
        low, high = self.gimbal.pan_deg if self.gimbal else (self.pan_deg or 0.0,) * 2
        return math.radians(low), math.radians(high)

    @property
    def tilt_range_rad(self) -> tuple[float, float]:
        """The least and greatest tilt, equal for a fixed camera."""
        low, high = self.gimbal.tilt_deg if self.gimbal else (self.tilt_deg or 0.0,) * 2
        return math.radians(low), math.radians(high)

    @property
    def mount_rad(self) -> tuple[float, float] | None:
        """A fixed camera's pan and tilt, or None for a gimbal."""
        return None if self.gimbal else (self.pan_range_rad[0], self.tilt_range_rad[0])

    @property
    def slew_rate_radps(self) -> float:
        """The fastest change of pan or tilt, 0 for a fixed camera."""
        return math.radians(self.gimbal.max_rate_dps) if self.gimbal else 0.0


class Uav(Section):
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
    no_fly_zones: Annotated[tuple[NoFlyZone, ...], Field(max_length=200)] = ()
    """Fixed circles to keep out of."""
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
    def fixed_keep_outs(self) -> tuple[KeepOut, ...]:
        """The zones that belong to no target."""
        return tuple(KeepOut(z.name, z.position_m, z.radius_m) for z in self.no_fly_zones)

    @property
    def keep_outs(self) -> tuple[KeepOut, ...]:
        """Every zone, with the targets at their cues."""
        cued = (KeepOut(t.name, t.position_m, t.no_fly_radius_m) for t in self.targets)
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

    def start_of(self, uav: Uav) -> State:
        """Return a UAV's state at time 0: wings level, and a gimbal in the middle of its travel."""
        camera = self.camera_of(uav)
        pan, tilt = sum(camera.pan_range_rad) / 2, sum(camera.tilt_range_rad) / 2
        yaw = math.radians(uav.yaw_deg)
        return State(0.0, *uav.position_m, uav.altitude_m, yaw, 0.0, pan, tilt)

    def horizontal_separation_m(self, a: Uav, b: Uav) -> float:
        """Return the horizontal distance that two UAVs must keep, given their heights."""
        squared = self.mission.min_separation_m**2 - (a.altitude_m - b.altitude_m) ** 2
        return math.sqrt(squared) if squared > 1e-9 else 0.0
