"""Estimating again from a bag or a bearing log, on the filter and fusion that the nodes run."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion import FusedEstimate, Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.noise import noise_of_log
from bolo_ros.logs.bag import is_bag
from bolo_ros.logs.bag_recording import BagRecording
from bolo_ros.logs.bearing_log import BearingLog
from bolo_ros.logs.parameters import ParameterFile
from bolo_ros.logs.positions import read_priors
from bolo_ros.logs.recording import Progress, Recording
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.filter_settings import FilterSettings

#: The noise that is assumed, with a warning, when neither the recording nor the user states it.
ASSUMED_SIGMA_MRAD = 10.0


class Replay(NamedTuple):
    """The fused estimate, and the bearings' counts by what became of them."""

    estimate: FusedEstimate
    counts: Counter[str]


def open_recording(
    path: Path,
    priors: Path | None = None,
    scenario: Path | None = None,
    remap: Mapping[str, str] | None = None,
) -> Recording:
    """Open and check a bag or a bearing log. Only a mission's bag needs no other file."""
    if not path.exists():
        raise InputError(f"{path}: No such file or directory")
    cues = read_priors(priors) if priors else None
    if is_bag(path):
        return BagRecording(path, cues, load_scenario(scenario) if scenario else None, remap)
    if scenario or remap:
        raise InputError(f"{path}: is not a bag, so --scenario and --remap do not apply to it")
    if cues is None:
        raise InputError(f"{path}: a bearing log needs --priors with object,x_m,y_m,z_m,sigma_m")
    return BearingLog(path, cues)


def choose_settings(
    recording: Recording, parameters: Path | None = None, **overrides: Any
) -> dict[str, FilterSettings]:
    """Return each UAV's settings: those recorded, under a parameter file's, under `overrides`."""
    settings = {uav: recording.settings_of(uav) for uav in recording.uavs}
    if parameters:
        file = ParameterFile(parameters)
        if not any(map(file.reaches, settings)):
            raise InputError(
                f"{parameters}: has no section for /** or /{recording.uavs[0]}/estimator"
            )
        settings = {uav: file.settings_for(uav, own) for uav, own in settings.items()}
    settings = {uav: own.model_copy(update=overrides) for uav, own in settings.items()}
    unstated = [uav for uav, own in settings.items() if own.sigma_mrad is None]
    if unstated and recording.scenario is None:
        recording.warnings.append(
            f"{recording.path}: does not state its noise, so {ASSUMED_SIGMA_MRAD:g} mrad is "
            "assumed; give --sigma-mrad, or --params from bolo tune"
        )
        for uav in unstated:
            settings[uav] = settings[uav].model_copy(update={"sigma_mrad": ASSUMED_SIGMA_MRAD})
    return settings


def replay(
    recording: Recording,
    settings: Mapping[str, FilterSettings],
    progress: Progress = lambda _: None,
) -> Replay:
    """Run each UAV's filter over its bearings, and fuse their reports."""
    filters = {uav: recording.new_filter(uav, settings[uav]) for uav in recording.uavs}
    report_times_s, counts = recording.feed(filters, progress, as_flown=True)
    _require_bearings(recording, counts)
    fleet = [uav.name for uav in recording.scenario.uavs] if recording.scenario else recording.uavs
    fusion = Fusion(recording.priors, fleet)
    for uav, t_s in report_times_s.items():
        if not (verdict := fusion.add(filters[uav].report(t_s))).acknowledged:
            recording.warnings.append(f"{recording.path}: fusion refused {uav}: {verdict.value}")
    return Replay(fusion.estimate(), counts)


def paired_bearings(
    recording: Recording, progress: Progress = lambda _: None
) -> dict[str, Bearings]:
    """Return every bearing that a filter accepts, with its pose, for each UAV that has any."""
    collectors = {uav: _Collector(recording, uav) for uav in recording.uavs}
    _, counts = recording.feed(collectors, progress, as_flown=False)
    _require_bearings(recording, counts)
    return {
        uav: Bearings(*map(np.concatenate, zip(*collector.batches, strict=True)))
        for uav, collector in collectors.items()
        if collector.batches
    }


class _Collector(LocalFilter):
    """Screens bearings as a filter does, and keeps them all instead of solving."""

    def __init__(self, recording: Recording, uav: str) -> None:
        settings = recording.settings_of(uav).model_copy(update={"sigma_mrad": ASSUMED_SIGMA_MRAD})
        super().__init__(recording.priors, uav, settings, noise_of_log(settings))

    def reset(self) -> None:
        super().reset()
        self.batches: list[Bearings] = []

    def add(self, bearings: Bearings) -> None:
        if len(rows := self._screen(bearings.table())):
            self.batches.append(Bearings.of_table(rows))


def _require_bearings(recording: Recording, counts: Counter[str]) -> None:
    if not counts["accepted"]:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
        lines = f"{recording.path}: has no bearings that can be used ({reasons or 'none at all'})"
        raise InputError("\n".join([lines, *recording.warnings]))
