"""The `navigation` section of a scenario, whose keys each pose error declares for itself."""

from typing import Annotated, Any

from pydantic import Field, create_model

from bolo_ros.model.pose_errors import KEYS, PoseError, pose_errors
from bolo_ros.scenario.section import Section


def pose_error_keys(*, optional: bool) -> Any:
    """Return a section with every pose error's keys. An optional key is None unless it is set."""
    fields: dict[str, Any] = {}
    for key in KEYS:
        number = Annotated[float, Field(ge=key.least, le=key.most)]
        kind, default = (number | None, None) if optional else (number, key.default)
        fields[key.name] = kind, Field(default, description=key.description)
    return create_model("PoseErrorKeys", __base__=Section, **fields)


_Keys: Any = pose_error_keys(optional=False)


class Navigation(_Keys):
    """The sizes of a UAV's pose errors: standard deviations, unless a key says otherwise."""

    @property
    def errors(self) -> tuple[PoseError, ...]:
        """The errors that are not 0."""
        return pose_errors(dict(self))
