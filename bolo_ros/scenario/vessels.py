"""The USV and the targets: their cues, and how they move."""

from typing import Annotated

from pydantic import Field

from bolo_ros.scenario.places import Placed
from bolo_ros.scenario.section import Name, NotNegative, Point, Positive

_Speed = Annotated[float, Field(ge=-100, le=100)]
Velocity = tuple[_Speed, _Speed]


class Vessel(Placed):
    """Something at sea level whose position is estimated."""

    position_m: Point
    """The cue: the prior's mean, at time 0."""
    sigma_m: Positive
    """The cue's standard deviation per axis."""
    weight: NotNegative
    """Cost of each square metre of the bound's trace."""
    true_position_m: Point | None = None
    """Where the simulator puts the vessel, instead of drawing it from the cue."""
    velocity_mps: Velocity = (0.0, 0.0)
    """The cue of its constant velocity, towards east and north."""
    velocity_sigma_mps: Annotated[float, Field(ge=0, le=100)] = 0.0
    """The standard deviation per axis of that velocity."""
    true_velocity_mps: Velocity | None = None
    """The velocity that the simulator gives it, instead of drawing it from the cue."""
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
