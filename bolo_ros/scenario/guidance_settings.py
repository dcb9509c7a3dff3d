"""The `guidance` section of a scenario."""

from typing import Annotated

from pydantic import Field

from bolo_ros.scenario.section import NotNegative, Section


class GuidanceSettings(Section):
    """The margins that plans and flights keep, and how a UAV solves its problem again."""

    replan: bool = True
    """Whether each UAV replans on board from its own estimate."""
    margin_sigmas: Annotated[float, Field(ge=0, le=10)] = 3.0
    """Margin from a limit, in standard deviations of where it lies as seen from the UAV."""
    tracking_margin_m: NotNegative = 2.0
    """Further margin for straying from the path; gusts, lag and the measured error add to it."""
    replan_time_s: Annotated[float, Field(ge=0.1, le=10)] = 0.5
    """How long a replan may take: it starts this far ahead, or further after a late one."""
