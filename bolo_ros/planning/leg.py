"""One UAV's planning problem from a given state, with all that it believes at that moment."""

from dataclasses import dataclass

from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Fence, KeepOut
from bolo_ros.model.arrays import Array
from bolo_ros.model.scenario import Airframe, Area, Camera


@dataclass(frozen=True, eq=False)
class Aim:
    """A vessel to look at. It costs `weight` times the bound's trace, averaged over `points_m`."""

    name: str
    weight: float
    points_m: Array  # (points, 2): where it may be
    probabilities: Array  # (points,)
    information: Array  # (2, 2): what is known without this leg's frames, prior included
    process_noise_m2ps: float = 0.0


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
