"""Reading the text of the options that describe a recording."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from bolo_ros.estimation.intake.corrections import Corrections, FleetCorrections
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.text import fold_key, fold_name, parse_finite, quoted

_MOVING, _FASTEST_MPS = "velocity_sigma_mps", 100.0
_LARGEST = 1e11


def parse_corrections(options: Mapping[str, Sequence[str]]) -> FleetCorrections:
    """Return the corrections, given the texts [NAME=]VALUE of each option by its field's name."""
    kinds = get_type_hints(Corrections) | {_MOVING: float}
    by_field = {}
    for field, texts in options.items():
        option = "--" + field.replace("_", "-")
        try:
            by_field[field] = {
                name: _value(text, kinds[field]) for name, text in _by_name(texts).items()
            }
        except ValueError as error:
            raise InputError(f"{option}: {error}") from None
    moving = by_field.pop(_MOVING, {})
    if not all(0 <= sigma <= _FASTEST_MPS for sigma in moving.values()):
        raise InputError(f"--velocity-sigma-mps: must lie between 0 and {_FASTEST_MPS:g}")

    def of(name: str, base: Corrections) -> Corrections:
        return base._replace(**{field: own[name] for field, own in by_field.items() if name in own})

    common = of("", Corrections())
    uavs = {name: of(name, common) for own in by_field.values() for name in own if name}
    return FleetCorrections(common, uavs, moving)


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


def parse_cameras(texts: Iterable[str]) -> dict[str, Path]:
    """Return the calibration files by UAV, or under "" for all, from texts [UAV=]YAML."""
    try:
        named = _by_name(f"={text}" if Path(text).is_file() else text for text in texts)
    except (ValueError, OSError) as error:
        raise InputError(f"--camera: {error}") from None
    return {name: Path(file).expanduser() for name, file in named.items()}


def _by_name(texts: Iterable[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = text.partition("=") if "=" in text else ("", "", text)
        if values.setdefault(fold_name(name.strip()), value) != value:
            raise ValueError(f"is given twice for {name or 'all'}")
    return values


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
