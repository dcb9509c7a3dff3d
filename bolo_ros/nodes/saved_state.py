"""What lets a killed estimator or fusion node resume, and the mission that it belongs to."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bolo_ros.model.errors import InputError
from bolo_ros.nodes.base import BoloNode
from bolo_ros.scenario.scenario import Scenario


def mission_id(scenario: Scenario, start_ns: int) -> str:
    """Return a short name for one flight of a scenario. A machine's own tuning does not count."""
    world = scenario.model_dump(mode="json", exclude={"filter", "guidance", "planner"})
    text = json.dumps([start_ns, world], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


class SavedState:
    """One node's file in the folder that its parameter `state` names."""

    def __init__(self, node: BoloNode) -> None:
        description = "Folder for the state from which it resumes after a crash. Empty: none."
        folder = node.parameter("state", str, "", description)
        name = node.full_name.strip("/").replace("/", ".")
        self._path = Path(folder, f"{name}.json") if folder else None
        self._log = node.get_logger()
        if self._path:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{folder}: cannot hold saved state: {error.strerror}") from None

    def resume(self, restore: Callable[[dict[str, Any]], None]) -> bool:
        """Hand the saved state to `restore`. Return False if there is none that it can use."""
        if not self._path or not self._path.exists():
            return False
        try:
            restore(json.loads(self._path.read_text("utf-8")))
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            self._log.warning(f"{self._path}: not resumed from: {error}")
            return False
        self._log.info(f"resumed from {self._path}")
        return True

    def save(self, state: dict[str, Any], durable: bool) -> None:
        """Replace the file in one stroke. A `durable` state also outlives a loss of power."""
        if not self._path:
            return
        draft = self._path.with_suffix(".draft")
        with open(draft, "w", encoding="utf-8") as file:
            file.write(json.dumps(state))
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(draft, self._path)
        if durable:
            folder = os.open(self._path.parent, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)
