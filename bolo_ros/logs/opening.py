"""Opening a bag or a table with the files that go with it, and choosing each UAV's settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bolo_ros.estimation.intake.corrections import FleetCorrections
from bolo_ros.logs.bag import is_bag
from bolo_ros.logs.bag_recording import BagRecording
from bolo_ros.logs.bearing_log import BearingLog
from bolo_ros.logs.drone_rows import DroneFiles
from bolo_ros.logs.parameters import ParameterFile
from bolo_ros.logs.positions import Cues, read_cues
from bolo_ros.logs.recording import Recording
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.presets import PRESETS

#: The noise that is assumed, with a warning, when neither the recording nor the user states it.
ASSUMED_SIGMA_MRAD = 10.0
_AS_WRITTEN, _NO_FILES = FleetCorrections(), DroneFiles()


def open_recording(
    path: Path,
    priors: Path | None = None,
    scenario: Path | None = None,
    remap: Mapping[str, str] | None = None,
    *,
    corrections: FleetCorrections = _AS_WRITTEN,
    origin: Origin | None = None,
    files: DroneFiles = _NO_FILES,
) -> Recording:
    """Open and check a bag, a bearing log or a drone log, with the files that go with it."""
    if not path.exists():
        raise InputError(f"{path}: No such file or directory")
    mission, warnings = load_scenario(scenario) if scenario else None, list[str]()

    def cues(scenarios: Origin | None) -> Cues:
        if origin and scenarios and origin != scenarios:
            raise InputError("--origin: the scenario has another origin; leave out one of the two")
        given, order = origin or scenarios, corrections.common.coordinate_order
        return read_cues(priors, given, warnings, order) if priors else Cues((), given)

    recording: Recording
    if is_bag(path):
        if files.cameras or files.poses or files.mounts_deg:
            raise InputError(f"{path}: is a bag, so --camera, --poses and --mount-deg do not apply")
        recording = BagRecording(path, None, mission, remap, corrections, cues)
    else:
        if remap:
            raise InputError(f"{path}: is not a bag, so --remap does not apply to it")
        own = cues(mission.origin.frame if mission and mission.origin else None)
        recording = BearingLog(path, own.priors, mission, corrections, own.origin, files)
    if not recording.is_geodetic and recording.origin and not origin and not _has_origin(recording):
        recording.close()
        raise InputError(
            f"{priors}: is in latitude and longitude, but the poses are in metres; "
            "give where their (0, 0, 0) lies with --origin LAT,LON,ALT"
        )
    if not recording.priors:
        recording.warn(
            "has no priors, so every object is taken to lie on the sea, at a height of 0 unless "
            "--set sea_height_m=M gives another"
        )
    recording.warnings[:0] = warnings
    return recording


def choose_settings(
    recording: Recording,
    parameters: Path | None = None,
    preset: str | None = None,
    **overrides: Any,
) -> dict[str, FilterSettings]:
    """Return each UAV's settings: those recorded, under a preset's, a file's and `overrides`."""
    known = PRESETS[preset].model_dump(exclude_unset=True) if preset else {}
    settings = {uav: recording.settings_of(uav).model_copy(update=known) for uav in recording.uavs}
    if parameters:
        file = ParameterFile(parameters)
        if not any(map(file.reaches, settings)):
            raise InputError(
                f"{parameters}: has no section for /** or /{recording.uavs[0]}/estimator"
            )
        if file.of_a_robot:
            recording.warnings.append(
                f"{parameters}: passed over {', '.join(file.of_a_robot)}; only `filter` is read "
                "here, so give the rest as options"
            )
        settings = {uav: file.settings_for(uav, own) for uav, own in settings.items()}
    settings = {uav: own.model_copy(update=overrides) for uav, own in settings.items()}
    unstated = [uav for uav, own in settings.items() if own.sigma_mrad is None]
    if unstated and recording.scenario is None:
        recording.warn(
            f"does not state its noise, so {ASSUMED_SIGMA_MRAD:g} mrad is assumed; give "
            "--sigma-mrad, --preset gps_drone, or --params from bolo tune"
        )
        for uav in unstated:
            settings[uav] = settings[uav].model_copy(update={"sigma_mrad": ASSUMED_SIGMA_MRAD})
    return settings


def _has_origin(recording: Recording) -> bool:
    return bool(recording.scenario and recording.scenario.origin)
