"""The area, the fixed zones, and what the fleet trades."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bolo_ros.model.arrays import Array, Real
from bolo_ros.scenario.places import Bounded, Placed
from bolo_ros.scenario.section import Interval, Name, NotNegative, Point, Positive, Section


class Area(Bounded):
    """The rectangle that every UAV stays in."""

    x_m: Interval
    """West and east edges."""
    y_m: Interval
    """South and north edges."""

    def clearance(self, x_m: Real, y_m: Real) -> Array:
        """Return the distance inside the nearest edge, negative outside."""
        return np.minimum(
            np.minimum(x_m - self.x_m[0], self.x_m[1] - x_m),
            np.minimum(y_m - self.y_m[0], self.y_m[1] - y_m),
        )


class Mission(Section):
    """What the fleet trades, and its common limits."""

    objective: Literal["map", "relative"] = "map"
    """Whether accuracy counts in the map, or for each target's position minus the USV's."""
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


class NoFlyZone(Placed):
    """A fixed circle that belongs to no target."""

    name: Name
    """Names the zone in messages."""
    position_m: Point
    """Its centre."""
    radius_m: Positive
    """Its horizontal radius."""
