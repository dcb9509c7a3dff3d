"""The scenario's optional imperfections. Their defaults leave the world ideal."""

from typing import Annotated

from pydantic import Field

from bolo_ros.scenario.section import NotNegative, Point, Positive, Section, Share


class Wind(Section):
    """Moving air."""

    velocity_mps: Point = (0.0, 0.0)
    """Steady wind, towards east and north. The planner knows it."""
    gust_sigma_mps: Annotated[float, Field(ge=0, le=30)] = 0.0
    """Standard deviation per axis of the gusts, which nobody knows ahead."""
    gust_time_s: Positive = 2.0
    """How long a gust lasts: its correlation time."""


class Link(Section):
    """Faults of the radio, in both directions."""

    loss_share: Share = 0.0
    """Share of packets that are dropped."""
    repeat_share: Share = 0.0
    """Share of packets that arrive twice."""
    delay_s: NotNegative = 0.0
    """Least time that a packet takes."""
    jitter_s: NotNegative = 0.0
    """Greatest further delay, drawn evenly for each packet, so that packets overtake each other."""


class Faults(Section):
    """Failures to simulate."""

    lost_at_s: dict[str, NotNegative] = {}
    """By UAV name, the time at which it is lost for good."""
