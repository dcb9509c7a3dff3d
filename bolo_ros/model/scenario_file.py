"""Reading a scenario from YAML."""

from pathlib import Path

import yaml
from pydantic import ValidationError

from bolo_ros.model.errors import InputError
from bolo_ros.model.scenario import Scenario


def parse_scenario(text: str, source: str = "scenario") -> Scenario:
    """Return the scenario in YAML or JSON text. `source` names the text in errors."""
    try:
        return Scenario.model_validate(yaml.safe_load(text))
    except (yaml.YAMLError, ValidationError) as error:
        raise InputError(f"{source}: {error}") from None


def load_scenario(path: str | Path) -> Scenario:
    """Return the scenario in a file."""
    try:
        return parse_scenario(Path(path).read_text(), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
