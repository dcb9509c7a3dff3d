"""The base of every part of a scenario, and the kinds of value that its keys take."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from bolo_ros.model.text import MAX_NAME_LENGTH, parse_name

_ROS_NAME = "^[A-Za-z](_?[A-Za-z0-9])*$"


class Section(BaseModel):
    """A group of keys that is immutable and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class KeyProblem(ValueError):
    """What a section's validator raises to blame a key that lies further down."""

    def __init__(self, location: tuple[str | int, ...], cause: str) -> None:
        super().__init__(f"{'.'.join(map(str, location))}: {cause}")
        self.location, self.cause = location, cause


def _usable_in_ros(name: str) -> str:
    if not re.match(_ROS_NAME, name):
        raise ValueError(
            f"{name!r} cannot be a ROS namespace: start with a letter, and use only ASCII "
            "letters, digits, and single underscores between them"
        )
    return name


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
Name = Annotated[
    str,
    AfterValidator(parse_name),
    Field(json_schema_extra={"minLength": 1, "maxLength": MAX_NAME_LENGTH}),
]
RosName = Annotated[
    Name,
    AfterValidator(_usable_in_ros),
    Field(json_schema_extra={"pattern": _ROS_NAME, "maxLength": MAX_NAME_LENGTH}),
]
