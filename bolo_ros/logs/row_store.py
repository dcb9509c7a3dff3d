"""Rows of numbers in a scratch file, so that a long log need not fit in memory."""

import math
import tempfile
from collections.abc import Iterator

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError

_ROWS_AT_ONCE = 20_000


class RowStore:
    """Takes rows of one width in any order, and gives them back by their first column, a stamp."""

    def __init__(self) -> None:
        self.rows = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._width, self._latest_s, self._in_order = 0, -math.inf, True

    def append(self, rows: Array) -> None:
        """Add rows at the end."""
        stamps_s = np.r_[self._latest_s, rows[np.isfinite(rows[:, 0]), 0]]
        self._in_order &= bool((np.diff(stamps_s) >= 0).all())
        self._latest_s, self._width = float(stamps_s.max()), rows.shape[1]
        self.rows += len(rows)
        try:
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(f"{tempfile.gettempdir()}: {error.strerror}") from None

    def in_time_order(self) -> Iterator[Array]:
        """Yield every row, some thousands at a time."""
        if self._in_order:
            yield from self._in_file_order()
            return
        stamps_s = np.concatenate([rows[:, 0].copy() for rows in self._in_file_order()])
        order = np.argsort(stamps_s, kind="stable")
        for first in range(0, self.rows, _ROWS_AT_ONCE):
            # Mapped anew each time, so that the pages read earlier can leave memory.
            table = np.memmap(self._file, np.float64, "r", shape=(self.rows, self._width))
            yield np.asarray(table[order[first : first + _ROWS_AT_ONCE]])

    def close(self) -> None:
        """Remove the file."""
        self._file.close()

    def _in_file_order(self) -> Iterator[Array]:
        self._file.seek(0)
        while data := self._file.read(_ROWS_AT_ONCE * self._width * 8):
            yield np.frombuffer(data).reshape(-1, self._width)
