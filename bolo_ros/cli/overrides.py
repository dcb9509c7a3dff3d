"""Options that replace a scenario's own settings."""

from typing import TYPE_CHECKING, Any

from bolo_ros.model.errors import InputError

if TYPE_CHECKING:
    from bolo_ros.scenario.scenario import Scenario

_FLAGS = {"required_accuracy_m": "--accuracy-m"}


def override(scenario: "Scenario", section: str, **options: Any) -> "Scenario":
    """Return the scenario with those options that were given put into one of its sections."""
    from pydantic import ValidationError

    old = getattr(scenario, section)
    given = {key: value for key, value in options.items() if value is not None}
    try:
        new = type(old).model_validate({**old.model_dump(exclude_unset=True), **given})
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        flag = _FLAGS.get(key, "--" + key.replace("_", "-"))
        raise InputError(f"{flag}: {first['msg']}") from None
    return scenario.model_copy(update={section: new})
