"""Reading priors and truth: tables with one row for each object, in metres or in degrees."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.text import fold_name
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.scenario import USV
from bolo_ros.scenario.table_reader import Block, Layout, read_table

MAX_OBJECTS = 1000
MAX_MEGABYTES = 10
#: Room for any map projection's coordinates.
MAX_METRES = 1e8
#: The map is a plane, which serves this far from its origin.
FURTHEST_M = 200e3

GEODETIC = ("latitude_deg", "longitude_deg", "altitude_m")
_MOTION = ("vx_mps", "vy_mps", "velocity_sigma_mps")
_PRIORS = [
    Layout(("object",), (*place, "sigma_m"), extra=_MOTION)
    for place in (("x_m", "y_m", "z_m"), GEODETIC)
]
_TRUTH = [
    Layout(("object",), ("x_m", "y_m")),
    Layout(("object",), GEODETIC[:2], extra=GEODETIC[2:]),
]
_FASTEST_MPS = 100.0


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


def read_cues(path: Path, origin: Origin | None, warnings: list[str]) -> Cues:
    """Return the priors. If they are geodetic and there is no origin, the first of them is it."""
    priors: list[Prior] = []
    for block, names in _blocks(path, _PRIORS, warnings):
        if GEODETIC[0] in block.cells:
            places = np.column_stack([_finite(block, column) for column in GEODETIC])
            origin = origin or Origin(*places[0].tolist())
            places_m = in_map(block, places, origin)
        else:
            places_m = np.column_stack([_finite(block, key) for key in ("x_m", "y_m", "z_m")])
        sigmas_m = _finite(block, "sigma_m")
        block.refuse(sigmas_m < 1e-9, "sigma_m", "must be greater than 0")
        motion = [block.extra(column) for column in _MOTION]
        for column, values in zip(_MOTION, motion, strict=True):
            block.refuse(np.abs(values) > _FASTEST_MPS, column, f"is beyond {_FASTEST_MPS:g} m/s")
        block.refuse(motion[2] < 0, _MOTION[2], "must not be negative")
        rows = np.column_stack([places_m, sigmas_m, *np.nan_to_num(motion)]).tolist()
        priors += (
            Prior(name, (x, y), z, sigma, velocity_mps=(vx, vy), velocity_sigma_mps=spread)
            for name, (x, y, z, sigma, vx, vy, spread) in zip(names, rows, strict=True)
        )
    return Cues(tuple(priors), origin)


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
            stated_m = block.extra("altitude_m")
            altitudes_m = np.where(np.isfinite(stated_m), stated_m, origin.altitude_m)
            places = np.column_stack([*(_finite(block, key) for key in GEODETIC[:2]), altitudes_m])
            places_m = in_map(block, places, origin)
        for name, (x_m, y_m, *_) in zip(found, places_m.tolist(), strict=True):
            truth[spelling.get(fold_name(name), name)] = x_m, y_m
    return truth


def in_map(block: Block, places: Array, origin: Origin) -> Array:
    """Return x, y and z for a block's latitudes, longitudes and altitudes. NaN stays NaN."""
    known = np.isfinite(places).all(axis=1)
    swapped = "are latitude and longitude swapped"
    for column, values, limit, cause in zip(
        GEODETIC,
        places.T,
        (90, 360, 1e5),
        (f"is beyond 90 degrees; {swapped}?", "is beyond 360 degrees", "is beyond 100 km"),
        strict=True,
    ):
        block.refuse(known & (np.abs(values) > limit), column, cause)
    places_m = np.full(places.shape, np.nan)
    places_m[known] = origin.to_map(places[known])
    block.refuse(
        np.linalg.norm(places_m, axis=1) > FURTHEST_M,
        GEODETIC[0],
        f"and its longitude lie more than {FURTHEST_M / 1e3:g} km from the map's origin, "
        f"{origin.latitude_deg:.5f}, {origin.longitude_deg:.5f}; {swapped}, or is a sign missing?",
    )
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
