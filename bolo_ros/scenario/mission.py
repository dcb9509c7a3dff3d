"""The `mission` section of a scenario: what the fleet trades."""

from typing import Annotated, Literal

from pydantic import Field

from bolo_ros.scenario.section import NotNegative, Positive, Section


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
