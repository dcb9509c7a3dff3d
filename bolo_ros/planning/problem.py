"""One UAV's planning problem, from any state of its flight. Times are mission times."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Boundary, Fence, KeepOut
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.pose_errors import PoseError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import USV, Scenario, Uav

#: Radius in standard deviations, number of points and probability of each ring around a cue.
#: They are a coarse quadrature of a 2-D Gaussian, with a little more weight in its tail.
_RINGS = ((0.0, 1, 0.35), (1.6, 4, 0.55), (2.8, 8, 0.10))
_STEPS_S = (0.2, 0.4, 1.0, 2.0, 4.0, 10.0)


@dataclass(frozen=True, eq=False)
class WeightedVessel:
    """A vessel: the course that it is believed to keep, and the weight on its bound's trace.

    The trace is averaged over hypotheses, each of which shifts that course.
    """

    prior: Prior
    weight: float
    offsets_m: Array = field(default_factory=lambda: np.zeros((1, 2)))
    probabilities: Array = field(default_factory=lambda: np.ones(1))

    def at(self, position_m: Array, velocity_mps: Array, t_s: float) -> "WeightedVessel":
        """Return the track on the course through a position. Its cue's sigmas stay."""
        (x_m, y_m), (east, north) = map(float, position_m), map(float, velocity_mps)
        at_0_m = x_m - east * t_s, y_m - north * t_s
        prior = self.prior._replace(position_m=at_0_m, velocity_mps=(east, north))
        return replace(self, prior=prior)


class Frames(NamedTuple):
    """Exposures of one camera."""

    states: State
    seen: Mask | None = None
    """By frame and vessel. None leaves it to the field of view."""
    rates_radps: Array | None = None
    """Of roll, pan and tilt (3, frames), which only a stamp's delay depends on."""
    stride: int = 1
    """How many frames each stands for."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """Another UAV's path, to stay `distance_m` away from for as long as it lasts."""

    name: str
    times_s: Array
    x_m: Array
    y_m: Array
    distance_m: float


@dataclass(frozen=True, eq=False)
class Problem:
    """A flight to plan. Every safety margin is already in its limits."""

    uav: str
    airframe: Airframe
    camera: Camera
    start: State[float]
    origin_m: tuple[float, float]
    """Where the UAV was at time 0. Dead reckoning, and the solvers' positions, count from here."""
    tracks: tuple[WeightedVessel, ...]
    """The USV's is the last."""
    area: Boundary
    keep_outs: tuple[KeepOut, ...]
    home: KeepOut
    """The circle to end inside of."""
    end_by_s: float
    time_weight: float
    errors: tuple[PoseError, ...] = ()
    relative: bool = False
    """Whether the bound that counts is on each target's position minus the USV's."""
    required_m: float | Array | None = None
    """For all tracks or by track. If set, only a bound above it costs, at `shortfall_price_s`."""
    shortfall_price_s: float = 0.0
    """The time that is worth an e-fold excess of a trace, at a weight of 1."""
    wind_mps: tuple[float, float] = (0.0, 0.0)
    frame_margin_rad: float = 0.0
    centred: bool = False
    """Whether to count each sighting as it will be once guidance has turned the gimbal onto it."""
    control_degree: int = 2
    fence: Fence | None = None
    traffic: tuple[Traffic, ...] = ()
    flown: Frames | None = None
    """The frames before the start."""
    fleet_size: int = 1
    """The UAVs share the prior equally (30), and the process noise likewise (Carlson, 1990)."""
    fleet_has_errors: bool = False
    others: Array | None = None
    """The information that the other UAVs add at the end (31)."""
    free_until_s: float = 0.0
    """Time costs nothing before this, because others fly that long."""

    @property
    def air(self) -> tuple[float, tuple[float, float], float]:
        """The airspeed, the wind and the turn gain, as a trajectory has them."""
        return self.airframe.speed_mps, self.wind_mps, self.airframe.turn_gain

    @property
    def top_speed_mps(self) -> float:
        """The greatest speed over the sea."""
        return self.airframe.speed_mps + math.hypot(*self.wind_mps)

    @cached_property
    def turn_time_s(self) -> float:
        """The least time in which the UAV turns by a radian."""
        return self.airframe.turn_radius_m / self.airframe.speed_mps

    @cached_property
    def step_s(self) -> float:
        """The round time nearest a second in which the UAV can turn by 0.15 to 1.1 rad."""
        turn_s = self.turn_time_s
        return min(
            _STEPS_S, key=lambda s: (max(s / turn_s / 1.1, 0.15 * turn_s / s, 1), abs(s - 1))
        )

    @cached_property
    def view(self) -> tuple[float, float, float]:
        """The greatest azimuth, elevation and range to count on. The margin takes at most half."""
        azimuth, elevation = (
            max(half - self.frame_margin_rad, half / 2) for half in self.camera.half_fov_rad
        )
        all_round = self.camera.fov_deg[0] == 360
        return 2 * math.pi if all_round else azimuth, elevation, self.camera.reach_m

    @cached_property
    def counted(self) -> list[int]:
        """The indices of the tracks whose bounds are in the cost."""
        tracks = self.tracks[:-1] if self.relative else self.tracks
        return [index for index, track in enumerate(tracks) if track.weight > 0]

    @property
    def beyond_range_m(self) -> float:
        """How far outside the home circle the UAV starts."""
        return float(self.home.clearance(self.start.x_m, self.start.y_m, self.start.t_s))

    def with_exact_poses(self) -> "Problem":
        """Return the problem in the paper's world: no pose errors, and no unknown motion."""
        now_s, tracks = self.start.t_s, []
        for track in self.tracks:
            name, position_m, height_m, *_ = old = track.prior
            sigma_m = math.sqrt(old.covariance_m2(now_s, now_s))
            prior = Prior(name, position_m, height_m, sigma_m, velocity_mps=old.velocity_mps)
            tracks.append(replace(track, prior=prior))
        return replace(self, tracks=tuple(tracks), errors=(), fleet_has_errors=False, others=None)


def over_cue(track: WeightedVessel) -> WeightedVessel:
    """Return the track with hypotheses that stand for the spread of its cue."""
    rings = [
        radius * np.exp(2j * np.pi * (np.arange(count) + 0.5 * (ring % 2)) / count)
        for ring, (radius, count, _) in enumerate(_RINGS)
    ]
    offsets = track.prior.sigma_m * np.concatenate(rings)
    shares = np.concatenate([np.full(count, share / count) for _, count, share in _RINGS])
    return replace(track, offsets_m=np.c_[offsets.real, offsets.imag], probabilities=shares)


def problem_of(scenario: Scenario, uav: Uav) -> Problem:
    """Return a UAV's problem at time 0, without the other UAVs' flights."""
    mission, usv, camera = scenario.mission, scenario.usv, scenario.camera_of(uav)
    has_errors = any(scenario.navigation_of(each).errors for each in scenario.uavs)
    required_m = mission.required_accuracy_m
    tracks = [
        WeightedVessel(prior, float(vessel.weight > 0) if required_m else vessel.weight)
        for prior, vessel in zip(scenario.priors, scenario.vessels.values(), strict=True)
    ]
    return Problem(
        uav=uav.name,
        airframe=scenario.airframe_of(uav),
        camera=camera,
        start=scenario.start_of(uav),
        origin_m=uav.position_m,
        tracks=tuple(map(over_cue, tracks) if scenario.planner.over_cue else tracks),
        area=scenario.boundary,
        keep_outs=scenario.keep_outs,
        home=KeepOut(USV, usv.position_m, usv.comm_range_m, usv.velocity_mps),
        end_by_s=mission.max_time_s,
        time_weight=1.0 if required_m else mission.time_weight,
        errors=scenario.navigation_of(uav).errors,
        relative=mission.objective == "relative",
        required_m=required_m,
        shortfall_price_s=3 * mission.max_time_s,  # a trace falls as about the cube of the time
        wind_mps=scenario.wind.velocity_mps,
        frame_margin_rad=math.radians(scenario.planner.frame_margin_deg),
        centred=bool(camera.gimbal and (required_m or scenario.planner.centre_gimbal)),
        control_degree=scenario.planner.control_degree,
        fleet_size=len(scenario.uavs),
        fleet_has_errors=has_errors,
    )
