"""The `airframes` section of a scenario."""

import math
from typing import Annotated

from pydantic import Field

from bolo_ros.model.airframe import turn_radius
from bolo_ros.scenario.section import (
    Section,
)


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
