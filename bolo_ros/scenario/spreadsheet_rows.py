"""What a spreadsheet has besides its data: units, under the header or in cells, and totals."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from bolo_ros.model.errors import InputError
from bolo_ros.model.text import fold_key, fold_name, quoted

#: A row's line in the file, and its cells.
Row = tuple[int, list[str]]

_TOTAL = re.compile(
    r"((grand|sub)_?)?(totals?|totale|totaal|sum|summe|gesamt|gesamtergebnis|average|mean)"
)
#: How the unit that ends a column's name may be written.
_UNITS = {
    "m": r"m|met(re|er)s?",
    "s": r"s|secs?|seconds?",
    "rad": r"rad|rads|radians?",
    "deg": r"°[ne]?|degs?|(decimal )?degrees?([ _](north|east))?",
    "px": r"px|pix|pixels?",
    "mps": r"mps|m/s(ec)?|m s-1|met(re|er)s? per second",
    "radps": r"radps|rad/s(ec)?|1/s|radians? per second",
}
_OTHER_UNITS = r"[mcdk]m|ft|feet|foot|nmi|[mμun]s|min|h|mrad|gon|kn|kts?|knots?|km/h|(deg|°)/s"
#: What stands for no unit.
_NO_UNIT = r"|-+|–|—|1|n/?a|none|unitless|dimensionless"
_NO_VALUE = re.compile(r"(?i)-|#?n/?a|null|none")


def is_total(cell: str) -> bool:
    """Tell whether a cell is the label of a row that sums up the others."""
    return bool(_TOTAL.fullmatch(fold_key(cell)))


def bare_number(cell: str, column: str) -> str:
    """Return a cell without its column's own unit, or nothing if it says that it has no value."""
    unit = _UNITS.get(column.rpartition("_")[2], "")
    return "" if _NO_VALUE.fullmatch(cell) else re.sub(rf"(?<=\d)\s?({unit})$", "", cell)


def without_units(path: Path, rows: Iterator[Row], numbers: Mapping[str, int]) -> Iterator[Row]:
    """Yield the rows but for a first one of units, which must be those of the columns' names.

    `numbers` gives the place in a row of each column of numbers.
    """
    if (first := next(rows, None)) is None:
        return
    line, cells = first
    units = {column: fold_name(cells[at]).strip().strip("[]() ") for column, at in numbers.items()}
    any_unit = "|".join([*_UNITS.values(), _OTHER_UNITS])
    stated = {column: unit for column, unit in units.items() if re.fullmatch(any_unit, unit)}
    others = (unit for column, unit in units.items() if column not in stated)
    if not stated or any(
        re.match(r"[-+.,]?\d", u) for u in others if not re.fullmatch(_NO_UNIT, u)
    ):
        yield first
    else:
        for column, unit in stated.items():
            if not re.fullmatch(_UNITS.get(column.rpartition("_")[2], any_unit), unit):
                cause = (
                    f"is said to be in {quoted(unit)}; convert it to the unit that ends its name"
                )
                raise InputError(f"{path}, line {line}: {column}: {cause}")
    yield from rows
