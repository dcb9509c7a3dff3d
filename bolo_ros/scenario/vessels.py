"""The USV and the targets: their cues, and how they move."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from bolo_ros.model.vessel_motion import MotionKind, Prior
from bolo_ros.scenario.places import Placed
from bolo_ros.scenario.section import Metres, Name, NotNegative, Point, Positive
from bolo_ros.scenario.table_reader import Layout, read_table

_Speed = Annotated[float, Field(ge=-100, le=100)]
Velocity = tuple[_Speed, _Speed]
TrackRows = tuple[tuple[float, Metres, Metres], ...]
#: A scenario carries its tracks to every node, and its text is limited to 100,000 values.
_MOST_ROWS = 10_000


def read_track(path: Path) -> list[list[float]]:
    """Return the rows of a vessel's true track."""
    columns, rows = ("t_s", "x_m", "y_m"), []
    for block in read_table(path, [Layout((), columns)], [], max_megabytes=5):
        for name in columns:
            block.refuse(~np.isfinite(block.numbers(name)), name, "is not a finite number")
        rows += np.column_stack([block.numbers(name) for name in columns]).tolist()
    return rows


def _read_and_ordered(track: str | TrackRows | None) -> TrackRows | None:
    if isinstance(track, str):
        raise ValueError("names a file, which only a scenario that is itself a file can do")
    if track is not None and not 2 <= len(track) <= _MOST_ROWS:
        raise ValueError(f"needs from 2 to {_MOST_ROWS:,} rows, but has {len(track):,}")
    for before, after in pairwise(track or ()):
        if after[0] <= before[0]:
            raise ValueError(f"its times must rise, but {after[0]:g} s follows {before[0]:g} s")
    return track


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
    """The cue of its velocity at time 0, towards east and north."""
    velocity_sigma_mps: Annotated[float, Field(ge=0, le=100)] = 0.0
    """The standard deviation per axis of that velocity."""
    true_velocity_mps: Velocity | None = None
    """The velocity that the simulator gives it, instead of drawing it from the cue."""
    process_noise_m2ps: NotNegative = 0.0
    """How fast the vessel wanders: the growth of its position's variance per axis."""
    motion: MotionKind = "straight"
    """Whether it keeps its velocity, drifts with wind and current, or may turn and stop."""
    true_track: Annotated[str | TrackRows | None, AfterValidator(_read_and_ordered)] = None
    """The track that it follows from its true start: a CSV of `t_s,x_m,y_m`, or those rows."""

    def prior(self, name: str) -> Prior:
        """Return its cue."""
        return Prior(
            name,
            self.position_m,
            0.0,
            self.sigma_m,
            self.process_noise_m2ps,
            self.velocity_mps,
            self.velocity_sigma_mps,
            self.motion,
        )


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
