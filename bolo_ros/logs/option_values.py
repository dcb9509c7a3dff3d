"""Reading the text of the options that describe a recording."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from bolo_ros.estimation.intake.corrections import PRIOR_FIELDS, Corrections, FleetCorrections
from bolo_ros.logs.positions import FASTEST_MPS
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.text import fold_key, fold_name, parse_finite, quoted
from bolo_ros.model.vessel_motion import MotionKind

_SIGMAS = {"velocity_sigma_mps": FASTEST_MPS, "z_sigma_m": 1e5}
_LARGEST = 1e11


def parse_corrections(options: Mapping[str, Sequence[str]]) -> FleetCorrections:
    """Return the corrections, given the texts [NAME=]VALUE of each option by its field's name."""
    kinds = get_type_hints(Corrections) | dict.fromkeys(_SIGMAS, float) | {"motion": MotionKind}
    by_field = {
        field: parse_values(_option(field), texts, kinds[field]) for field, texts in options.items()
    }
    of_objects = {field: by_field.pop(field, {}) for field in PRIOR_FIELDS}
    for field, most in _SIGMAS.items():
        if not all(0 <= sigma <= most for sigma in of_objects[field].values()):
            raise InputError(f"{_option(field)}: must lie between 0 and {most:g}")

    def of(name: str, base: Corrections) -> Corrections:
        return base._replace(**{field: own[name] for field, own in by_field.items() if name in own})

    common = of("", Corrections())
    uavs = {name: of(name, common) for own in by_field.values() for name in own if name}
    return FleetCorrections(common, uavs, **of_objects)


def _option(field: str) -> str:
    return "--" + field.replace("_", "-")


def parse_origin(text: str) -> Origin:
    """Return the origin written as LAT,LON or LAT,LON,ALT."""
    try:
        numbers = [parse_finite(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"--origin: {error}") from None
    limits = zip(numbers, (90, 360, 1e5), strict=False)
    if len(numbers) not in (2, 3) or any(abs(number) > limit for number, limit in limits):
        raise InputError(f"--origin: {quoted(text)} is not LAT,LON or LAT,LON,ALT in degrees and m")
    return Origin(*numbers)


def parse_files(option: str, texts: Iterable[str]) -> dict[str, Path]:
    """Return files by UAV, or under "" for all, from texts [UAV=]FILE."""
    named = _by_name(f"={text}" if os.path.isfile(text) else text for text in texts)
    files = {name: Path(os.path.expanduser(file)) for name, file in named.items()}
    for file in files.values():
        if not os.path.exists(file):
            raise InputError(f"{option}: {file}: No such file or directory")
    return files


def parse_values(option: str, texts: Iterable[str], kind: Any) -> dict[str, Any]:
    """Return values of a type by name, or under "" for all, from texts [NAME=]VALUE."""
    try:
        return {name: _value(text, kind) for name, text in _by_name(texts).items()}
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _by_name(texts: Iterable[str]) -> dict[str, str]:
    """Of two values for one name the last holds, so that a mend can be added to a command."""
    pairs = (text.split("=", 1) if "=" in text else ("", text) for text in texts)
    return {fold_name(name.strip()): value for name, value in pairs}


def _value(text: str, kind: Any) -> Any:
    if get_origin(kind) is Literal:
        choices = {fold_key(choice): choice for choice in get_args(kind)}
        if fold_key(text) not in choices:
            raise ValueError(f"{quoted(text)} is not one of {', '.join(choices.values())}")
        return choices[fold_key(text)]
    if get_origin(kind) is tuple:
        parts, kinds = text.split(","), get_args(kind)
        if len(parts) != len(kinds):
            raise ValueError(f"needs {len(kinds)} values with commas between, not {quoted(text)}")
        return tuple(map(_value, parts, kinds))
    if kind is not float:
        return text.strip()
    if abs(number := parse_finite(text)) > _LARGEST:
        raise ValueError(f"{quoted(text)} is too large")
    return number
