"""The `planner` section of a scenario."""

from typing import Annotated

from pydantic import Field

from bolo_ros.scenario.section import Positive, Section


class PlannerSettings(Section):
    """How the planner searches."""

    frame_margin_deg: Annotated[float, Field(ge=0, le=90)] = 0.5
    """How far inside the frame's edge the plan keeps the vessels that it counts on."""
    over_cue: bool = False
    """Minimize the bound expected over each cue's spread, instead of the bound at the cue."""
    centre_gimbal: bool = False
    """Count a gimbal's sightings as centred, as they are flown. A required accuracy implies it."""
    control_degree: Annotated[int, Field(ge=1, le=5)] = 2
    """Of the splines of roll, pan and tilt. From 2 upwards their rates are continuous."""
    effort: Annotated[float, Field(ge=0.1, le=1000)] = 1.0
    """Length of the search, as a multiple of the usual one."""
    time_limit_s: Positive | None = None
    """Stop searching after this long, with the best valid plan so far. Results then vary."""
    seed: Annotated[int, Field(ge=0, le=2**63 - 1)] = 0
    """Seeds the search. The same seed gives the same plan."""
