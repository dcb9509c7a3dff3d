"""Whether the USV's launch resumes the mission in its `state` folder, or begins another.

The planner's file holds the mission and its plan. The recorder's holds the output folder, and
whether the mission has ended: that is, whether its files are written.
"""

import time
from pathlib import Path
from typing import Any, NamedTuple

from bolo_ros.bringup.identity import MissionIdentity, as_flown_with
from bolo_ros.bringup.outcome import read_summary
from bolo_ros.bringup.state_files import read_state, set_aside, state_file
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.scenario import USV, Scenario

#: The planner's key for the system's time at which it announced the mission.
BEGAN = "announced_s"
_PLANNER, _RECORDER, _FUSION = "planner", "recorder", f"{USV}/fusion"


class Unfinished(NamedTuple):
    """A run that was cut short. It has no id if that was before mission time was set."""

    id: str
    output: Path | None

    def continues_in(self, output: Path | None) -> bool:
        """Tell whether `output` means this run's own folder, and no other run has used it since."""
        if self.output is None or (output is not None and output.resolve() != self.output):
            return False
        summary = read_summary(self.output)
        return not summary or (
            "status" in summary and summary.get("mission_id", self.id) == self.id
        )


def has_ended(state: Path, mission_id: str) -> bool:
    """Tell whether the recorder has written this mission's files."""
    recorder = _saved(state, _RECORDER)
    return bool(recorder.get("ended")) and recorder.get("mission_id") == mission_id


def find_unfinished(
    state: Path, scenario: Scenario, output: Path | None, resume: bool | None
) -> Unfinished | None:
    """Return the run to resume, if there is one. `resume` overrules the default.

    By default that is an unfinished mission of this scenario, until its deadline: its UAVs may
    still be in the air. After the deadline, naming another output folder begins a new mission.
    """
    planner, recorder = _saved(state, _PLANNER), _saved(state, _RECORDER)
    earlier = Path(recorder["output"]) if recorder.get("output") else None
    same_output = output is None or earlier == output.resolve()
    if resume is False:
        return None
    try:
        mission = MissionIdentity(str(planner["mission_id"]), int(planner["start_ns"]))
        overdue = time.time() > planner[BEGAN] + scenario.mission.deadline_s
    except (KeyError, TypeError, ValueError):
        unannounced = earlier and same_output and "mission_id" not in recorder
        if resume and not unannounced:
            raise InputError(f"resume: {state} holds no mission") from None
        return Unfinished("", earlier) if unannounced else None
    if has_ended(state, mission.id):
        cause = "has ended"
    elif as_flown_with(scenario, mission) != mission:
        cause = "flew another scenario"
    else:
        return Unfinished(mission.id, earlier) if resume or same_output or not overdue else None
    if resume:
        raise InputError(f"resume: mission {mission.id}, in {state}, {cause}")
    return None


def set_mission_aside(state: Path) -> None:
    """Clear the way for a new mission. The UAVs' files may share the folder, and stay."""
    try:
        for node in (_PLANNER, _FUSION, _RECORDER):
            set_aside(state_file(state, node))
    except OSError as error:
        raise InputError(f"{state}: cannot hold saved state: {error.strerror}") from None


def _saved(state: Path, node: str) -> dict[str, Any]:
    try:
        return read_state(state_file(state, node))
    except (OSError, ValueError):
        return {}
