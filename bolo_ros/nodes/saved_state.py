"""What lets a node resume after a crash, and the mission that it belongs to."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bolo_ros.bringup.identity import (
    MissionIdentity,
    as_flown_with,
    identity_of,
    mission_id,
    new_mission,
)
from bolo_ros.bringup.state_files import read_state, set_aside, state_file, write_state
from bolo_ros.interfaces import topics
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.base import BoloNode

Restore = Callable[[dict[str, Any]], None]
_IDENTITY = {"mission_id", "start_ns"}


class SavedState:
    """One node's file in the folder that its parameter `state` names."""

    def __init__(self, node: BoloNode) -> None:
        description = "Folder for the state from which it resumes after a crash. Empty: none."
        folder = node.parameter("state", str, "", description)
        self.folder = Path(folder) if folder else None
        self._path = self.folder and state_file(self.folder, node.name_in_fleet)
        self._node, self._log = node, node.get_logger()
        #: The mission that every state is saved under, once it is known.
        self.mission: MissionIdentity | None = None
        if self._path:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{folder}: cannot hold saved state: {error.strerror}") from None

    def follow_mission(
        self, begin: Callable[[MissionIdentity], None], restore: Restore | None = None
    ) -> bool:
        """Call `begin` once for each mission: the saved one at once, and any other on /mission.

        `restore` is then handed what was saved in that mission. So a node that starts again out of
        the USV's reach knows its mission. In lockstep it is known from the start. Return whether
        the node has resumed.
        """

        def resume(saved: dict[str, Any]) -> None:
            begin(mission := self.saved_mission(saved))
            if restore and saved.keys() - _IDENTITY:
                restore(saved)
            self.mission = mission

        def on_mission(message: Any) -> None:
            announced = identity_of(message)
            if (mission := as_flown_with(self._node.scenario, announced)) != announced:
                self._log.error(
                    "the scenario is not the one on /mission, so reports will be refused; "
                    "give every machine the same"
                )
            if mission != self.mission:
                self.enter(mission)
                begin(mission)

        resumed = self.resume(resume)
        if not resumed and self._node.lockstep:
            self.mission = new_mission(self._node.scenario, 0, serial=False)
            begin(self.mission)
        self._node.subscribe(topics.MISSION, on_mission)
        return resumed

    def saved_mission(self, saved: dict[str, Any]) -> MissionIdentity:
        """Return the mission of a saved state. Raise ValueError if it flew another scenario."""
        scenario, start_ns = self._node.scenario, int(saved["start_ns"] or 0)
        mission = MissionIdentity(saved.get("mission_id", mission_id(scenario, start_ns)), start_ns)
        if as_flown_with(scenario, mission) != mission:
            raise ValueError("it was saved with another scenario")
        return mission

    def enter(self, mission: MissionIdentity, state: dict[str, Any] | None = None) -> None:
        """Save under this mission from here on, and set the state of any other aside."""
        if self._path:
            set_aside(self._path)
        self.mission = mission
        self.save(state or {}, durable=True)

    def resume(self, restore: Restore) -> bool:
        """Hand the saved state to `restore`. Set it aside and return False if it is of no use."""
        if not self._path or not self._path.exists():
            return False
        try:
            restore(read_state(self._path))
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            self._log.warning(f"{self._path}: not resumed from: {error}")
            set_aside(self._path)
            return False
        self._log.info(f"resumed from {self._path}")
        return True

    def save(self, state: dict[str, Any], durable: bool) -> None:
        """Replace the file in one stroke. A `durable` state also outlives a loss of power."""
        if not self._path:
            return
        if self.mission:
            state = state | {"mission_id": self.mission.id, "start_ns": self.mission.start_ns}
        write_state(self._path, state, durable)
