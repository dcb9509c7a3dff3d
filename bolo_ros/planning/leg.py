"""One UAV's planning problem from a given state, with all that it believes at that moment."""

import math
from dataclasses import dataclass

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Fence, KeepOut
from bolo_ros.model.arrays import Array
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.planning.problem import Problem, Track, Traffic
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.mission import Area


@dataclass(frozen=True, eq=False)
class Aim:
    """A vessel to look at. It costs `weight` times the bound's trace, averaged over `points_m`."""

    name: str
    weight: float
    points_m: Array  # (points, 2): where it may be
    probabilities: Array  # (points,)
    information: Array  # (2, 2): what is known without this leg's frames, prior included
    process_noise_m2ps: float = 0.0
    shared: Array | None = None  # (3, points): xx, xy and yy information that others add at the end
    required_m2: float | None = None  # if set, `weight` prices a trace above this, and little else


@dataclass(frozen=True, eq=False)
class Leg:
    """A flight to plan. Times are mission times, and every margin is already in the limits."""

    uav: str
    airframe: Airframe
    camera: Camera
    start: State
    aims: tuple[Aim, ...]
    area: Area
    keep_outs: tuple[KeepOut, ...]
    home_m: tuple[float, float]
    home_range_m: float
    end_by_s: float
    time_weight: float
    wind_mps: tuple[float, float] = (0.0, 0.0)
    frame_margin_rad: float = 0.0
    fence: Fence | None = None
    traffic: tuple[Traffic, ...] = ()
    free_until_s: float = 0.0  # time costs nothing before this, because others fly that long

    @property
    def top_speed_mps(self) -> float:
        """The greatest speed over the sea."""
        return self.airframe.speed_mps + math.hypot(*self.wind_mps)

    @property
    def half_view_rad(self) -> tuple[float, float]:
        """The greatest azimuth and elevation to count on. The margin takes at most half."""
        azimuth, elevation = (
            max(half - self.frame_margin_rad, half / 2) for half in self.camera.half_fov_rad
        )
        return 2 * math.pi if self.camera.fov_deg[0] == 360 else azimuth, elevation


def problem_from(leg: Leg) -> Problem:
    """Return the same problem for the planner."""
    aims = [aim for aim in leg.aims if aim.weight > 0]
    tracks = tuple(
        Track(Prior(a.name, (0.0, 0.0), 0.0, 1e6), a.weight, a.points_m, a.probabilities)
        for a in aims
    )
    known = [np.outer(a.information[[0, 0, 1], [0, 1, 1]], np.ones(len(a.points_m))) for a in aims]
    same = [
        "uav",
        "airframe",
        "camera",
        "start",
        "area",
        "keep_outs",
        "end_by_s",
        "time_weight",
        "wind_mps",
    ]
    same += ["frame_margin_rad", "fence", "traffic", "free_until_s"]
    return Problem(
        **{key: getattr(leg, key) for key in same},
        origin_m=(float(leg.start.x_m), float(leg.start.y_m)),
        tracks=tracks,
        home=KeepOut("usv", leg.home_m, leg.home_range_m),
        others=np.hstack([np.zeros((3, 0)), *known]).ravel(),
    )
