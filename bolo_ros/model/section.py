"""The base of every part of a scenario, and the kinds of value that its keys take."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A group of keys that is immutable and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] > interval[1]:
        raise ValueError("the lower end must come first")
    return interval


Metres = Annotated[float, Field(ge=-1e7, le=1e7)]
Point = tuple[Metres, Metres]
Interval = Annotated[tuple[Metres, Metres], AfterValidator(_ordered)]
Positive = Annotated[float, Field(gt=0, le=1e7)]
NotNegative = Annotated[float, Field(ge=0, le=1e7)]
Share = Annotated[float, Field(ge=0, le=1)]
