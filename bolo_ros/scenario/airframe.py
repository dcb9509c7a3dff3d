"""The `airframes` section of a scenario."""

import math
from typing import Annotated

from pydantic import Field

from bolo_ros.model.airframe import turn_radius
from bolo_ros.scenario.section import Section

_Gain = Annotated[float, Field(ge=0.2, le=2)]
_Lag = Annotated[float, Field(ge=0, le=10)]


class Airframe(Section):
    """A kind of fixed-wing aircraft."""

    speed_mps: Annotated[float, Field(ge=1, le=300)]
    """Constant airspeed."""
    max_roll_deg: Annotated[float, Field(ge=1, le=85)]
    """Steepest bank."""
    max_roll_rate_dps: Annotated[float, Field(ge=1, le=3600)]
    """Fastest change of bank."""
    roll_lag_s: _Lag = 0.0
    """Time constant with which roll follows its command. Guidance refines it in flight."""
    turn_gain: _Gain = 1.0
    """Rate of turn as a share of g tan(roll) / V. Guidance refines it in flight."""
    true_roll_lag_s: _Lag | tuple[_Lag, _Lag] | None = None
    """The simulated aircraft's lag, which guidance is not told, or a range to draw it from."""
    true_turn_gain: _Gain | tuple[_Gain, _Gain] | None = None
    """The simulated aircraft's gain, which guidance is not told, or a range to draw it from."""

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
        return float(turn_radius(self.speed_mps, self.max_roll_rad)) / self.turn_gain
