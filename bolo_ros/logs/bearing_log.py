"""A bearing log: a table of bearings, each with its camera's pose."""

import math
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.logs.positions import MAX_METRES
from bolo_ros.logs.recording import Progress, Recording
from bolo_ros.logs.table_reader import Block, read_table
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose import rotation_of
from bolo_ros.model.text import fold_key, fold_name, nearest
from bolo_ros.model.vessel_motion import Prior

MAX_MEGABYTES = 4000
MAX_UAVS = 200
_POSITION, _QUATERNION = ("x_m", "y_m", "z_m"), ("qx", "qy", "qz", "qw")
_NUMBERS = ("t_s", *_POSITION, *_QUATERNION, "azimuth_rad", "elevation_rad")
LOG_COLUMNS = ("t_s", "uav", "object", *_NUMBERS[1:])
#: A row of the scratch file: the numbers, then the indices of the UAV and of the object.
_ROW = np.dtype((np.float64, len(_NUMBERS) + 2))
_ROWS_AT_ONCE = 50_000


class BearingLog(Recording):
    """Reads and checks the whole log into a scratch file, and feeds it from there in time order."""

    def __init__(self, path: Path, priors: Sequence[Prior]) -> None:
        self.path, self.priors, self.warnings = path, tuple(priors), []
        self._objects = {fold_name(prior.name): index for index, prior in enumerate(priors)}
        self._uavs: dict[str, tuple[int, str]] = {}
        self._unknown: dict[str, int] = {}
        self._not_finite_line: int | None = None
        self._scratch = tempfile.TemporaryFile()  # noqa: SIM115
        self._rows, self._end_s, self._in_order = 0, -math.inf, True
        try:
            self._read()
        except BaseException:
            self.close()
            raise
        self.uavs = tuple(name for _, name in self._uavs.values())
        alike: dict[str, str] = {}
        for name in self.uavs:
            if (other := alike.setdefault(fold_key(name), name)) != name:
                self.warnings.append(f"{path}: {other!r} and {name!r} are taken as two UAVs")

    def feed(
        self, filters: Mapping[str, LocalFilter], progress: Progress, *, as_flown: bool
    ) -> tuple[dict[str, float], Counter[str]]:
        """Give each UAV's bearings to its filter. All report at the log's last stamp."""
        for number, rows in enumerate(self._in_time_order()):
            for index in np.unique(rows[:, -2]):
                own = rows[rows[:, -2] == index]
                with np.errstate(all="ignore"):
                    rotation = rotation_of(own[:, 4:8])
                bearings = Bearings(own[:, 0], own[:, -1], own[:, 1:4], rotation, *own.T[8:10])
                filters[self.uavs[int(index)]].add(bearings)
            progress((number * _ROWS_AT_ONCE + len(rows)) / self._rows)
        counts = sum((each.counts for each in filters.values()), Counter[str]())
        return dict.fromkeys(self.uavs, self._end_s), counts

    def close(self) -> None:
        """Remove the scratch file."""
        self._scratch.close()

    def _read(self) -> None:
        blocks = read_table(
            self.path,
            ("uav", "object"),
            _NUMBERS,
            max_megabytes=MAX_MEGABYTES,
            optional=["elevation_rad"],
        )
        for block in blocks:
            rows = np.column_stack([*_numbers(block), self._uav_of(block), self._object_of(block)])
            usable = np.isfinite(rows[:, :9]).all(axis=1) & ~np.isinf(rows[:, 9])
            if not usable.all() and self._not_finite_line is None:
                self._not_finite_line = block.lines[int(usable.argmin())]
            stamps_s = np.r_[self._end_s, rows[usable, 0]]
            self._in_order &= bool((np.diff(stamps_s) >= 0).all())
            self._end_s = float(stamps_s.max())
            self._rows += len(rows)
            try:
                self._scratch.write(rows.tobytes())
                self._scratch.flush()
            except OSError as error:
                raise InputError(f"{tempfile.gettempdir()}: {error.strerror}") from None
        if self._not_finite_line is not None:
            self.warnings.append(
                f"{self.path}, line {self._not_finite_line}: holds NaN or infinity; "
                "left out this row and any like it"
            )
        for name, line in self._unknown.items():
            similar = nearest(name, (prior.name for prior in self.priors), likeness=0.6)
            self.warnings.append(
                f"{self.path}, line {line}: left out the bearings of {name!r}, which has no prior"
                + (f"; the nearest name is {similar!r}" if similar else "")
            )

    def _uav_of(self, block: Block) -> list[int]:
        names, indices = block.names("uav"), {}
        for name in dict.fromkeys(names):
            indices[name], _ = self._uavs.setdefault(fold_name(name), (len(self._uavs), name))
            if len(self._uavs) > MAX_UAVS:
                cause = f"there are more UAVs than the limit of {MAX_UAVS}"
                raise block.error(names.index(name), "uav", cause)
        return [indices[name] for name in names]

    def _object_of(self, block: Block) -> list[int]:
        names = block.names("object")
        indices = {name: self._objects.get(fold_name(name), -1) for name in dict.fromkeys(names)}
        for name, index in indices.items():
            if index < 0 and len(self._unknown) < 5:
                self._unknown.setdefault(name, block.lines[names.index(name)])
        return [indices[name] for name in names]

    def _in_time_order(self) -> Iterator[Array]:
        if self._in_order:
            yield from self._in_file_order()
            return
        stamps_s = np.concatenate([rows[:, 0].copy() for rows in self._in_file_order()])
        order = np.argsort(stamps_s, kind="stable")
        for first in range(0, self._rows, _ROWS_AT_ONCE):
            # Mapped anew each time, so that the pages read earlier can leave memory.
            table = np.memmap(self._scratch, _ROW.base, "r", shape=(self._rows, *_ROW.shape))
            yield np.asarray(table[order[first : first + _ROWS_AT_ONCE]])

    def _in_file_order(self) -> Iterator[Array]:
        self._scratch.seek(0)
        while data := self._scratch.read(_ROWS_AT_ONCE * _ROW.itemsize):
            yield np.frombuffer(data, _ROW)


def _numbers(block: Block) -> list[Array]:
    """Return a block's columns of numbers, and refuse those that are plainly in another unit."""
    numbers = {key: block.numbers(key, may_be_empty=key == "elevation_rad") for key in _NUMBERS}
    in_degrees = "and can only be in degrees; convert the angles to radians"
    for key, limit, cause in (
        ("t_s", 1e11, "is too large for seconds; convert it from milli-, micro- or nanoseconds"),
        *((key, MAX_METRES, f"is beyond {MAX_METRES:g} m") for key in _POSITION),
        ("azimuth_rad", 2 * np.pi + 0.1, f"is beyond a whole turn, {in_degrees}"),
        ("elevation_rad", np.pi / 2 + 0.1, f"is beyond a quarter turn, {in_degrees}"),
    ):
        block.refuse(np.isfinite(numbers[key]) & (np.abs(numbers[key]) > limit), key, cause)
    length = np.hypot.reduce([numbers[key] for key in _QUATERNION])
    for row in np.flatnonzero(np.isfinite(length) & (np.abs(length - 1) > 0.1))[:1]:
        cause = f"the quaternion's length is {length[row]:.3g}, not 1"
        raise block.error(row, ",".join(_QUATERNION), cause)
    return list(numbers.values())
