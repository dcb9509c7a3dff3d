"""The options with which `bolo replay` and `bolo tune` both open a recording."""

import functools
import inspect
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bolo_ros.model.errors import InputError
from bolo_ros.model.text import fold_key

if TYPE_CHECKING:
    from bolo_ros.logs.recording import Recording
    from bolo_ros.scenario.filter_settings import FilterSettings

Log = Annotated[
    Path,
    typer.Argument(
        metavar="LOG", help="A bag's folder or storage file, a bearing log or a drone log."
    ),
]

#: For each field of `Corrections`, and some of a prior's: the option's values, and its help.
CORRECTIONS = {
    "map_axes": ("enu|ned", "The axes of the positions and attitudes."),
    "body_axes": ("flu|frd|optical", "The axes of the frame whose attitude is recorded."),
    "quaternion_order": ("xyzw|wxyz", "The order of the quaternion's numbers."),
    "quaternion_turns": ("body-to-map|map-to-body", "Which way the quaternion turns vectors."),
    "angle_order": ("azimuth-first|elevation-first", "Whether a bearing's angles are swapped."),
    "angle_unit": ("rad|deg", "The unit of a bearing's angles."),
    "azimuth_positive": ("left|right", "Where the azimuth is positive."),
    "elevation_positive": ("up|down", "Where the elevation is positive."),
    "gimbal_joints": ("PAN,TILT", "The names of a gimbal's joints. Default: pan,tilt."),
    "gimbal_unit": ("rad|deg", "The unit of a gimbal's angles."),
    "pan_positive": ("left|right", "Where a gimbal's pan is positive."),
    "tilt_positive": ("down|up", "Where a gimbal's tilt is positive."),
    "pan_from": ("nose|east|north", "Where a gimbal's pan is 0."),
    "tilt_from": ("body|horizon", "Where its tilt is 0; a gimbal that keeps level has `horizon`."),
    "pixel_order": ("uv|vu", "Whether a drone log's u_px and v_px are swapped."),
    "pitch_from": ("horizon|nadir", "Where a drone log's pitch is 0."),
    "coordinate_order": ("lat-lon|lon-lat", "Whether a drone log's and its priors' are swapped."),
    "pose_origin_m": ("X,Y,Z", "Where the poses' (0, 0, 0) lies in the map."),
    "height_offset_m": ("M", "The stated height less the true one."),
    "heading_offset_deg": ("DEG", "The stated yaw less the true one, counter-clockwise."),
    "time_offset_s": ("S", "A frame's stamp less its time of exposure on the poses' clock."),
    "clock_offset_s": ("S", "The UAV's clock less the fleet's."),
    "velocity_sigma_mps": ("MPS", "Let the vessels, or with OBJECT= one, move about this fast."),
    "motion": ("straight|adrift|under_way", "How the vessels, or with OBJECT= one, move."),
    "z_sigma_m": ("M", "How uncertain the objects' heights are, or with OBJECT= one's."),
}
_PANEL = "Other conventions (the first value is the default; UAV=VALUE is for one UAV)"


class Preset(str, Enum):
    """The kinds of vehicle whose errors are known."""

    gps_drone = "gps_drone"


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class LogOptions:
    """What goes with a recording. Each field is an option, and `corrections` is many."""

    priors: Annotated[
        Path | None, _option("CSV", "Each object's cue. Without any, objects are found on the sea.")
    ] = None
    scenario: Annotated[
        Path | None, _option("YAML", "Cues, noise and pose errors; replaces a bag's /mission.")
    ] = None
    camera: Annotated[
        list[str] | None,
        _option("[UAV=]YAML", "A drone log's camera calibration, from ROS or OpenCV."),
    ] = None
    poses: Annotated[
        list[str] | None,
        _option("[UAV=]FILE", "A drone log's poses: a .tlog, .bin or .ulg, or exiftool's table."),
    ] = None
    mount_deg: Annotated[
        list[str] | None,
        _option("[UAV=]PAN,TILT", "The camera's turn, left and down, if the attitude is a body's."),
    ] = None
    rectified: Annotated[
        bool, typer.Option("--rectified", help="The pixels are those of rectified images.")
    ] = False
    origin: Annotated[
        str | None, _option("LAT,LON[,ALT]", "Where on the earth the map's (0, 0, 0) lies.")
    ] = None
    preset: Annotated[
        Preset | None, typer.Option(help="Start from the errors of this kind of vehicle.")
    ] = None
    params: Annotated[
        Path | None, _option("YAML", "A parameter file, as from bolo tune, to start from.")
    ] = None
    keys: Annotated[
        list[str] | None, _option("KEY=VALUE", "Set a key of `filter`. May be repeated.", "--set")
    ] = None
    remap: Annotated[
        list[str] | None,
        _option("FROM:=TO", "Rename a bag's topic or namespace. May be repeated."),
    ] = None
    corrections: dict[str, list[str]] = field(default_factory=dict)

    def open(self, log: Path) -> "Recording":
        """Open and check a recording."""
        from bolo_ros.logs import option_values as values
        from bolo_ros.logs.bag import parse_remap
        from bolo_ros.logs.drone_rows import DroneFiles
        from bolo_ros.logs.opening import open_recording

        return open_recording(
            log,
            self.priors,
            self.scenario,
            parse_remap(self.remap or ()),
            corrections=values.parse_corrections(self.corrections),
            origin=None if self.origin is None else values.parse_origin(self.origin),
            files=DroneFiles(
                values.parse_files("--camera", self.camera or ()),
                values.parse_files("--poses", self.poses or ()),
                values.parse_values("--mount-deg", self.mount_deg or (), tuple[float, float]),
                self.rectified,
            ),
        )

    def settings(self, recording: "Recording", **overrides: Any) -> dict[str, "FilterSettings"]:
        """Return each UAV's settings, with `overrides` above all others."""
        from bolo_ros.logs.opening import choose_settings
        from bolo_ros.scenario.filter_settings import FilterSettings
        from bolo_ros.scenario.section_reader import parse_section

        given: dict[str, Any] = {}
        for text in self.keys or ():
            key, equals, value = text.partition("=")
            if not equals:
                raise InputError(f"--set: {text!r} is not of the form KEY=VALUE")
            line = f"{fold_key(key).removeprefix('filter_')}: {value.strip()}"
            given |= parse_section(FilterSettings, line, "--set").model_dump(exclude_unset=True)
        preset = self.preset.value if self.preset else None
        return choose_settings(recording, self.params, preset, **given | overrides)

    @contextmanager
    def reopen(
        self, log: Path, overrides: dict[str, Any], further: Iterable[tuple[str, str]]
    ) -> Iterator[tuple["Recording", dict[str, "FilterSettings"]]]:
        """Yield the recording and its settings, had these options and texts been given as well."""
        given = defaultdict(list, {name: [*own] for name, own in self.corrections.items()})
        for name, text in further:
            given[name].append(text)
        options = replace(self, keys=[*(self.keys or ()), *given.pop("set", ())], corrections=given)
        with options.open(log) as recording:
            yield recording, options.settings(recording, **overrides)


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's parameter `options`, a `LogOptions`, into typer's options."""

    def parameter(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(name, kind, default=default, annotation=annotation)

    shared = [parameter(each.name, each.type, each.default) for each in fields(LogOptions)[:-1]]
    mends = [
        parameter(name, Annotated[list[str] | None, _correction(metavar, text)])
        for name, (metavar, text) in CORRECTIONS.items()
    ]

    @functools.wraps(command)
    def spread(**arguments: Any) -> None:
        corrections = {name: texts for name in CORRECTIONS if (texts := arguments.pop(name))}
        given = {each.name: arguments.pop(each.name) for each in shared}
        command(**arguments, options=LogOptions(**given, corrections=corrections))

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters = [*own, *shared, *mends]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        print(f"bolo: warning: {warning}", file=sys.stderr)


def _correction(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=_PANEL)
