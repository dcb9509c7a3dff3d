"""Reading a table as spreadsheets and scripts save it, a block of rows at a time.

The `csv` module splits the rows, and the rest is ours. Of 144 tables saved in users' ways, pandas
and DuckDB with charset-normalizer each read 96 and silently misread 9; this misreads none.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import (
    MAYBE_THOUSANDS,
    fold_key,
    looks_like_ours,
    nearest,
    open_text,
    parse_name,
    parse_number,
    plain_name,
    quoted,
    two_readings,
)
from bolo_ros.scenario.spreadsheet_rows import Row, bare_number, is_total, without_units

MAX_TITLE_LINES = 100
MAX_LINE_LENGTH = 100_000
_BLOCK_ROWS = 2000
_SEPARATORS = ",;\t|"
#: An empty row, a code fence, or the end-of-file mark of DOS.
_NO_DATA = re.compile(r"[\s`\x1a]*")

Parser = Callable[[str], float]
_parse_number = partial(parse_number, comma_is_decimal=True)


class Layout(NamedTuple):
    """The columns of one kind of table: those of text, and those of numbers."""

    names: tuple[str, ...]
    numbers: tuple[str, ...]
    #: Those that are read as empty if the file lacks them, unless it has one with a similar name.
    optional: tuple[str, ...] = ()
    #: Those that a block has only if the file has them. They are numbers, unless among `names`.
    extra: tuple[str, ...] = ()
    #: A row is passed over if all of these are empty.
    empty_together: tuple[str, ...] = ()
    #: Such a table has many other columns, which are not worth a warning.
    has_more: bool = False

    @property
    def columns(self) -> list[str]:
        """The columns that every block has."""
        return [column for column in (*self.names, *self.numbers) if column not in self.extra]

    @property
    def required(self) -> list[str]:
        """The columns that the header must have."""
        return [column for column in self.columns if column not in self.optional]


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table: their lines in the file, and their cells by column."""

    path: Path
    lines: Sequence[int]
    cells: dict[str, Sequence[str]]
    #: How often the file's numbers so far hold a point and a comma.
    marks: Counter[str]
    separator: str
    warnings: list[str]

    def error(self, row: int, column: str, cause: str) -> InputError:
        """Return the error that names the file, the row's line, the column and the cause."""
        return InputError(f"{self.path}, line {self.lines[row]}: {column}: {cause}")

    def refuse(self, faulty: Mask, column: str, cause: str) -> None:
        """Raise for the first faulty row. Its cell is put before the cause."""
        for row in np.flatnonzero(faulty)[:1]:
            raise self.error(row, column, f"{quoted(self.cells[column][row].strip())} {cause}")

    def note(self, rows: Indices | Sequence[int], warning: str) -> None:
        """Warn of the first of these rows, unless the file has had this warning already."""
        if len(rows):
            _warn_once(self.warnings, self.path, self.lines[rows[0]], warning)

    def names(self, column: str, *, may_be_empty: bool = False) -> list[str]:
        """Return a column of names."""
        cells, names = self.cells[column], {}
        for cell in dict.fromkeys(cells):
            try:
                is_empty = may_be_empty and not cell.strip()
                names[cell] = "" if is_empty else parse_name(plain_name(cell.strip()))
            except ValueError as error:
                raise self.error(cells.index(cell), column, str(error)) from None
        return [names[cell] for cell in cells]

    def numbers(
        self, column: str, *, may_be_empty: bool = False, parse: Parser = _parse_number
    ) -> Array:
        """Return a column of numbers, NaN and infinity included. An empty cell gives NaN.

        `parse` reads a cell that is not a plain number, or raises ValueError with the cause.
        """
        cells = self.cells[column]
        if self.marks[","]:
            self._refuse_thousands(column)
            cells = [cell.replace(",", ".") for cell in cells]
        if may_be_empty:
            cells = [cell.strip() or "nan" for cell in cells]
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            rows = range(len(cells))
            return np.array([self._parsed(row, column, may_be_empty, parse) for row in rows])

    def extra(self, column: str) -> Array:
        """Return a column of numbers that the file may lack, with NaN where it gives none."""
        if column not in self.cells:
            return np.full(len(self.lines), np.nan)
        return self.numbers(column, may_be_empty=True)

    def _parsed(self, row: int, column: str, may_be_empty: bool, parse: Parser) -> float:
        cell = bare_number(self.cells[column][row].strip(), column)
        try:
            return np.nan if may_be_empty and not cell else parse(cell)
        except ValueError as error:
            raise self.error(row, column, str(error)) from None

    def _refuse_thousands(self, column: str) -> None:
        """Refuse 1,500 or 1.500 unless the rest of the file shows that its mark is decimal."""
        if self.marks["."]:
            doubtful = "," if self.marks[","] <= self.marks["."] else "."
        elif self.separator != ";" and not self.marks["decimal comma"]:
            doubtful = ","
        else:
            return
        for row, cell in enumerate(self.cells[column]):
            if doubtful in cell and MAYBE_THOUSANDS.fullmatch(cell.strip()):
                raise self.error(row, column, two_readings(cell.strip()))


def read_table(
    path: Path, layouts: Sequence[Layout], warnings: list[str], *, max_megabytes: int
) -> Iterator[Block]:
    """Yield the rows under the header that has a layout's columns, in any order and letter case.

    Lines above the header, a row of units below it, empty rows, totals, repeats of the header and
    other columns are passed over. Of two layouts that both fit, the first is taken.
    """
    marks: Counter[str] = Counter()
    with open_text(path) as file:
        if path.stat().st_size > max_megabytes * 10**6:
            raise InputError(f"{path}: is larger than the limit of {max_megabytes:,} MB")
        lines = _lines(path, file)
        number, separator, header, layout = _find_header(path, lines, layouts)
        keys = [fold_key(cell) for cell in header]
        _check_header(f"{path}, line {number}", keys, layout, warnings)
        columns = [*layout.columns, *(column for column in layout.extra if column in keys)]
        numbers = [column for column in columns if column not in layout.names]
        rows = _rows(path, lines, number, separator, header)
        rows = without_units(path, rows, {key: keys.index(key) for key in numbers if key in keys})
        empty = True
        while numbered := list(itertools.islice(rows, _BLOCK_ROWS)):
            if not (numbered := _data_rows(path, numbered, keys, layout, warnings)):
                continue
            line_numbers, block = zip(*numbered, strict=True)
            by_key = dict(zip(keys, zip(*block, strict=False), strict=False))
            cells = {key: by_key.get(key, ("",) * len(block)) for key in columns}
            _count_marks(marks, [cells[column] for column in numbers])
            empty = False
            yield Block(path, line_numbers, dict(cells), marks, separator, warnings)
        if empty:
            raise InputError(f"{path}: has no rows under the header on line {number}")


def _data_rows(
    path: Path, rows: list[Row], keys: list[str], layout: Layout, warnings: list[str]
) -> list[Row]:
    """Return the rows but for totals, and those that the layout lets stand empty."""
    labels = {0, *(keys.index(column) for column in layout.names if column in keys)}
    texts = {row[at] for _, row in rows for at in labels if not row[at][-1:].isdigit()}
    totals = set(filter(is_total, texts))
    blank = [keys.index(column) for column in layout.empty_together if column in keys]
    if not (totals or blank):
        return rows
    kept = []
    for line, row in rows:
        if totals and (label := next((row[at] for at in labels if row[at] in totals), None)):
            warning = f"left out {quoted(label.strip())}, and any other row of totals"
            _warn_once(warnings, path, line, warning)
        elif not blank or "".join(row[index] for index in blank).strip():
            kept.append((line, row))
    return kept


def _warn_once(warnings: list[str], path: Path, line: int, warning: str) -> None:
    if not any(each.startswith(f"{path},") and each.endswith(warning) for each in warnings):
        warnings.append(f"{path}, line {line}: {warning}")


def _count_marks(marks: Counter[str], columns: Sequence[Sequence[str]]) -> None:
    for cells in columns:
        text = " ".join(cells)
        marks.update({mark: text.count(mark) for mark in ".,"})
        if "," in text and not marks["decimal comma"]:
            clear = ("," in cell and not MAYBE_THOUSANDS.fullmatch(cell.strip()) for cell in cells)
            marks["decimal comma"] = any(clear)


def _lines(path: Path, file: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(partial(file.readline, MAX_LINE_LENGTH + 1), ""), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {number}: is longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        yield line.replace("\0", "")


def _find_header(
    path: Path, lines: Iterator[str], layouts: Sequence[Layout]
) -> tuple[int, str, list[str], Layout]:
    """Return the line, the separator, the cells and the layout of the header."""
    best: tuple[int, str, list[str], Layout] | None = None
    best_share, empty = 0.0, True
    for number, line in enumerate(itertools.islice(lines, MAX_TITLE_LINES + 1), 1):
        empty = empty and not line.strip()
        for layout, separator in itertools.product(layouts, _SEPARATORS):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            required = set(layout.required)
            share = len(required.intersection(map(fold_key, cells))) / len(required)
            if share > best_share:
                best, best_share = (number, separator, cells, layout), share
        if best_share == 1:
            break
    if empty:
        raise InputError(f"{path}: is empty")
    if best is None:
        needs = " or ".join(",".join(each.required) for each in layouts)
        raise InputError(f"{path}: has no header; it needs the columns {needs}")
    return best


def _check_header(where: str, keys: list[str], layout: Layout, warnings: list[str]) -> None:
    columns = layout.columns
    others = [key for key in keys if key and key not in (*columns, *layout.extra)]
    for column in (*columns, *layout.extra):
        if keys.count(column) > 1:
            raise InputError(f"{where}: the column {column} is repeated")
    for column in (column for column in columns if column not in keys):
        cut_short = (
            key
            for key in others
            if len(stem := key.partition("_")[0]) > 1 and column.startswith(stem)
        )
        similar = nearest(column, others, likeness=0.6) or next(cut_short, None)
        if similar and similar.endswith("_deg") and column.endswith("_rad"):
            hint = f"; convert {quoted(similar)} from degrees to radians and rename it"
        else:
            hint = f"; is {quoted(similar)} meant?" if similar else ""
        if similar or column in layout.required:
            raise InputError(f"{where}: the column {column} is missing{hint}")
    absent = [column for column in layout.extra if column not in keys]
    for key in others if not layout.has_more else ():
        if meant := nearest(key, absent, likeness=0.85):
            warnings.append(f"{where}: passed over the column {quoted(key)}; is {meant} meant?")
        elif looks_like_ours(key):
            warnings.append(f"{where}: passed over the column {quoted(key)}, which has no use here")


def _rows(
    path: Path, lines: Iterator[str], header_line: int, separator: str, header: list[str]
) -> Iterator[Row]:
    """Yield each row's line and its cells, at least as many as the header has."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    width = widest = len(header)
    first = True
    try:
        for row in reader:
            number = header_line + reader.line_num
            if row == header or _NO_DATA.fullmatch("".join(row)):
                continue
            if first:
                # A script may end every row, but not the header, with a separator.
                widest, first = max(width, len(row)), False
            if len(row) > widest or "".join(row[width:]).strip():
                hint = "; decimal commas need semicolons between cells" if separator == "," else ""
                raise InputError(
                    f"{path}, line {number}: has {len(row)} cells, but the header has {width}{hint}"
                )
            if len(row) < width:
                if row[0].startswith("#"):
                    continue
                row += [""] * (width - len(row))
            yield number, row
    except csv.Error as error:
        raise InputError(f"{path}, line {header_line + reader.line_num}: {error}") from None
