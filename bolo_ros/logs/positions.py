"""Reading priors and truth: tables with one row for each object, in metres or in degrees."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.logs.notation import parse_degrees
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.text import fold_key, fold_name
from bolo_ros.model.vessel_motion import MOTIONS, Prior
from bolo_ros.scenario.scenario import USV
from bolo_ros.scenario.table_reader import Block, Layout, read_table

MAX_OBJECTS = 1000
MAX_MEGABYTES = 10
#: Room for any map projection's coordinates.
MAX_METRES = 1e8
#: The map is a plane, which serves this far from its origin.
FURTHEST_M = 200e3

GEODETIC = ("latitude_deg", "longitude_deg", "altitude_m")
_GEODETIC_LIMITS = (90, 360, 1e5)
_VELOCITY = ("vx_mps", "vy_mps", "velocity_sigma_mps")
_PRIORS = [
    Layout(("motion", "object"), (*place, "sigma_m"), extra=(*_VELOCITY, "motion", "z_sigma_m"))
    for place in (("x_m", "y_m", "z_m"), GEODETIC)
]
_TRUTH = [
    Layout(("object",), ("x_m", "y_m"), has_more=True),
    Layout(("object",), GEODETIC[:2], extra=GEODETIC[2:], has_more=True),
]
FASTEST_MPS = 100.0


class Cues(NamedTuple):
    """Priors, and the origin of the map that they are in, if it is known."""

    priors: tuple[Prior, ...]
    origin: Origin | None


def read_priors(
    path: Path, origin: Origin | None = None, warnings: list[str] | None = None
) -> tuple[Prior, ...]:
    """Return the rows of a table of priors. One in latitude and longitude needs the origin."""
    priors, chosen = read_cues(path, origin, [] if warnings is None else warnings)
    if chosen != origin:
        raise InputError(f"{path}: is in latitude and longitude, so the map's origin must be given")
    return priors


def read_cues(
    path: Path, origin: Origin | None, warnings: list[str], order: str = "lat-lon"
) -> Cues:
    """Return the priors. If they are geodetic and there is no origin, the first of them is it."""
    priors: list[Prior] = []
    for block, names in _blocks(path, _PRIORS, warnings):
        if is_geodetic := GEODETIC[0] in block.cells:
            places = read_places(block, order)
        else:
            places = np.column_stack(
                [_finite(block, "x_m"), _finite(block, "y_m"), block.extra("z_m")]
            )
        height = GEODETIC[2] if is_geodetic else "z_m"
        unknown = np.array([not cell.strip() for cell in block.cells[height]])
        block.refuse(~unknown & ~(np.abs(places[:, 2]) <= MAX_METRES), height, "is not a height")
        if unknown.all():  # The filter needs a guess.
            places[:, 2] = origin.altitude_m if origin and is_geodetic else 0.0
        else:
            places[unknown, 2] = np.median(places[~unknown, 2])
        if is_geodetic:
            if not is_on_earth(places[0]):
                raise block.error(0, *fault_of(places[0], None))
            origin = origin or Origin(*places[0].tolist())
            places = _in_map(block, places, origin)
        sigmas_m, z_sigmas_m = _finite(block, "sigma_m"), block.extra("z_sigma_m")
        block.refuse(sigmas_m < 1e-9, "sigma_m", "must be greater than 0")
        block.refuse(z_sigmas_m < 0, "z_sigma_m", "must not be negative")
        z_sigmas_m = np.where(unknown, np.inf, np.nan_to_num(z_sigmas_m, posinf=np.inf))
        rows = np.column_stack([places, sigmas_m, z_sigmas_m]).tolist()
        priors += (
            Prior(name, (x_m, y_m), z_m, sigma_m, z_sigma_m=z_sigma_m, **motion)
            for name, (x_m, y_m, z_m, sigma_m, z_sigma_m), motion in zip(
                names, rows, _motions(block), strict=True
            )
        )
    return Cues(tuple(priors), origin)


def _motions(block: Block) -> Iterator[dict[str, Any]]:
    """Yield how each object moves. One with a velocity sigma is under way, unless it is stated."""
    numbers = [block.extra(column) for column in _VELOCITY]
    for column, values in zip(_VELOCITY, numbers, strict=True):
        block.refuse(np.abs(values) > FASTEST_MPS, column, f"is beyond {FASTEST_MPS:g} m/s")
    block.refuse(numbers[2] < 0, _VELOCITY[2], "must not be negative")
    kinds = [fold_key(cell) for cell in block.cells.get("motion", [""] * len(block.lines))]
    kinds = [kind.replace("underway", "under_way") for kind in kinds]
    block.refuse(~np.isin(kinds, ["", *MOTIONS]), "motion", f"is not one of {', '.join(MOTIONS)}")
    for kind, (vx, vy, sigma) in zip(kinds, np.nan_to_num(numbers).T.tolist(), strict=True):
        motion = kind or ("under_way" if sigma else "straight")
        yield {"velocity_mps": (vx, vy), "velocity_sigma_mps": sigma, "motion": motion}


def read_truth(
    path: Path,
    names: Sequence[str] = (),
    origin: Origin | None = None,
    warnings: list[str] | None = None,
) -> dict[str, tuple[float, float]]:
    """Return x and y by object from a table of truth, in the letter case of `names`."""
    spelling, truth = {fold_name(name): name for name in names}, {}
    layouts = _TRUTH[::-1] if origin else _TRUTH
    for block, found in _blocks(path, layouts, [] if warnings is None else warnings):
        if GEODETIC[0] not in block.cells:
            places_m = np.column_stack([_finite(block, "x_m"), _finite(block, "y_m")])
        elif origin is None:
            raise InputError(
                f"{path}: is in latitude and longitude, but the priors are not; give --origin"
            )
        else:
            places = read_places(block)
            places[np.isnan(places[:, 2]), 2] = origin.altitude_m
            places_m = _in_map(block, places, origin)
        for name, (x_m, y_m, *_) in zip(found, places_m.tolist(), strict=True):
            truth[spelling.get(fold_name(name), name)] = x_m, y_m
    return truth


def read_places(
    block: Block,
    order: str = "lat-lon",
    columns: Sequence[str] = GEODETIC,
    *,
    may_be_empty: bool = False,
) -> Array:
    """Return a block's latitudes, longitudes and altitudes (n, 3). An empty altitude is NaN."""
    pair = zip(columns[:2] if order == "lat-lon" else columns[1::-1], ("NS", "EW"), strict=True)
    degrees = [
        block.numbers(column, may_be_empty=may_be_empty, parse=partial(parse_degrees, hemispheres))
        for column, hemispheres in pair
    ]
    return np.column_stack([*degrees, block.extra(columns[2])])


def is_on_earth(places: Array) -> Mask:
    """Tell which rows of latitude, longitude and altitude can be one."""
    return np.asarray((np.abs(places) <= _GEODETIC_LIMITS).all(axis=-1))


def to_map(places: Array, origin: Origin) -> Array:
    """Return x, y and z, or NaN for a place that is not on the earth or is far from the origin."""
    places_m, known = np.full(places.shape, np.nan), is_on_earth(places)
    places_m[known] = origin.to_map(places[known])
    places_m[np.linalg.norm(places_m, axis=1) > FURTHEST_M] = np.nan
    return places_m


def fault_of(place: Array, origin: Origin | None) -> tuple[str, str]:
    """Return the column and the cause, for a place that `to_map` does not take."""
    swapped = "are latitude and longitude swapped (--coordinate-order lon-lat)"
    for column, value, limit in zip(GEODETIC, place, _GEODETIC_LIMITS, strict=True):
        if not abs(value) <= limit:
            hint = f"; {swapped}?" if column == GEODETIC[0] else ""
            return column, f"{value:.10g} is not between -{limit:g} and {limit:g}{hint}"
    assert origin
    return GEODETIC[0], (
        f"{place[0]:.5f}, {place[1]:.5f} lies more than {FURTHEST_M / 1e3:g} km from the map's "
        f"origin, {origin.latitude_deg:.5f}, {origin.longitude_deg:.5f}; {swapped}, or is a sign "
        "missing?"
    )


def _in_map(block: Block, places: Array, origin: Origin) -> Array:
    places_m = to_map(places, origin)
    for row in np.flatnonzero(np.isnan(places_m[:, 0]))[:1]:
        raise block.error(row, *fault_of(places[row], origin))
    return places_m


def _finite(block: Block, column: str) -> Array:
    values = block.numbers(column)
    block.refuse(~np.isfinite(values), column, "is not a finite number")
    block.refuse(np.abs(values) > MAX_METRES, column, f"is beyond {MAX_METRES:g}")
    return values


def _blocks(
    path: Path, layouts: Sequence[Layout], warnings: list[str]
) -> Iterator[tuple[Block, list[str]]]:
    """Yield each block with its objects' names, none of which is repeated."""
    lines: dict[str, int] = {}
    for block in read_table(path, layouts, warnings, max_megabytes=MAX_MEGABYTES):
        names = block.names("object")
        for row, name in enumerate(names):
            if (folded := fold_name(name)) in lines:
                cause = f"the name {name!r} is repeated; it is also on line {lines[folded]}"
                raise block.error(row, "object", cause)
            if len(lines) == MAX_OBJECTS:
                raise block.error(row, "object", f"there are more than the limit of {MAX_OBJECTS}")
            lines[folded] = block.lines[row]
        yield block, [USV if fold_name(name) == USV else name for name in names]
