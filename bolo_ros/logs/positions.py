"""Reading priors and truth: tables with one row for each object."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bolo_ros.logs.table_reader import read_table
from bolo_ros.model.text import fold_name
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.scenario import USV

MAX_OBJECTS = 1000
MAX_MEGABYTES = 10
#: Room for any map projection's coordinates.
MAX_METRES = 1e8


def read_priors(path: Path) -> tuple[Prior, ...]:
    """Return the rows of a table of object,x_m,y_m,z_m,sigma_m."""
    rows = _rows(path, ("x_m", "y_m", "z_m", "sigma_m"))
    return tuple(Prior(name, (x, y), z, sigma) for name, (x, y, z, sigma) in rows)


def read_truth(path: Path, names: Sequence[str] = ()) -> dict[str, tuple[float, float]]:
    """Return x and y by object from a table of object,x_m,y_m, in the letter case of `names`."""
    spelling = {fold_name(name): name for name in names}
    rows = _rows(path, ("x_m", "y_m"))
    return {spelling.get(fold_name(name), name): (x, y) for name, (x, y) in rows}


def _rows(path: Path, columns: Sequence[str]) -> Iterator[tuple[str, list[float]]]:
    lines: dict[str, int] = {}
    for block in read_table(path, ["object"], columns, max_megabytes=MAX_MEGABYTES):
        numbers = {column: block.numbers(column) for column in columns}
        for column, values in numbers.items():
            block.refuse(~np.isfinite(values), column, "is not a finite number")
            block.refuse(np.abs(values) > MAX_METRES, column, f"is beyond {MAX_METRES:g} m")
            if column == "sigma_m":
                block.refuse(values < 1e-9, column, "must be greater than 0")
        for row, name in enumerate(block.names("object")):
            if (folded := fold_name(name)) in lines:
                cause = f"the name {name!r} is repeated; it is also on line {lines[folded]}"
                raise block.error(row, "object", cause)
            if len(lines) == MAX_OBJECTS:
                raise block.error(row, "object", f"there are more than the limit of {MAX_OBJECTS}")
            lines[folded] = block.lines[row]
            yield USV if folded == USV else name, [float(each[row]) for each in numbers.values()]
