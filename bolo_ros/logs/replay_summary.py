"""What a replay's summary holds besides the fused estimate."""

from collections.abc import Mapping, Sequence
from typing import Any

from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.logs.recording import Recording
from bolo_ros.logs.replay import Replay
from bolo_ros.model.pose_errors import KINDS
from bolo_ros.scenario.filter_settings import FilterSettings

_UNITS = {kind.name: kind.unit for kind in KINDS}
_MOST_NAMES = 25


def replay_summary(
    recording: Recording, settings: Mapping[str, FilterSettings], result: Replay
) -> dict[str, Any]:
    """Return how the recording was read, and what became of its bearings."""
    t_s = result.estimate.t_s
    return {
        "t_s": t_s + recording.zero_s,
        **({"origin": recording.origin._asdict()} if recording.origin else {}),
        "bearings": dict(result.counts),
        "bearings_by_uav": {uav: dict(own) for uav, own in result.counts_by_uav.items()},
        "pose_errors": {
            uav: _pose_errors(local, t_s)
            for uav, local in result.filters.items()
            if local.noise.errors
        },
        "filter": {uav: own.model_dump() for uav, own in settings.items()},
        "corrections": {
            uav: options for uav, own in recording.corrections.items() if (options := own.options())
        },
        "warnings": recording.warnings,
    }


def doubt_lines(objects: Mapping[str, Mapping[str, Any]], but: Sequence[str] = ()) -> list[str]:
    """Return each doubt in a summary's objects once, after the names of those that it is about."""
    names: dict[str, list[str]] = {}
    for name, own in objects.items():
        for doubt in own["doubts"]:
            names.setdefault(doubt, []).append(name)
    return [f"{listed(about)}: {doubt}" for doubt, about in names.items() if doubt not in but]


def listed(names: Sequence[str]) -> str:
    """Return names with commas between, and only the first of a great many."""
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def _pose_errors(local: LocalFilter, t_s: float) -> dict[str, dict[str, Any]]:
    """Return what a UAV's own bearings show of each pose error that is stated."""
    return {
        name: {"mean": mean, "sigma": sigma, "unit": _UNITS[name]}
        for name, (mean, sigma) in local.estimate(t_s).errors.items()
        if name in _UNITS
    }
