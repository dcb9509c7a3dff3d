"""The poses of DJI photos, in the table that `exiftool -csv` writes."""

import math
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np

from bolo_ros.logs.notation import parse_time
from bolo_ros.logs.positions import read_places
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import fold_name, quoted
from bolo_ros.scenario.table_reader import Block, Layout, read_table

_GIMBAL = ("gimbalyawdegree", "gimbalpitchdegree", "gimbalrolldegree")
_TIMES = ("subsecdatetimeoriginal", "datetimeoriginal", "createdate")
_HEMISPHERES = ("gpslatituderef", "gpslongituderef")
_TEXTS = (*_HEMISPHERES, "focallength", *_TIMES)
_LAYOUTS = [
    Layout(
        (*_TEXTS, "sourcefile"),
        ("gpslatitude", longitude, "absolutealtitude", *_GIMBAL),
        extra=(*_TEXTS, "relativealtitude", "flightyawdegree", "digitalzoomratio"),
        has_more=True,
    )
    for longitude in ("gpslongitude", "gpslongtitude")  # Some of DJI's cameras spell it so.
]
#: EXIF's times are in whole seconds.
_SAME_PHOTO_S = 0.5


class PhotoTable:
    """Each photo's time, latitude, longitude and altitude, and its camera's yaw, pitch and roll."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path = path
        blocks = list(read_table(path, _LAYOUTS, warnings, max_megabytes=4000))
        table = np.vstack([_numbers(block) for block in blocks])
        self._rows, (above_m, body_yaw_deg, zoom) = table[:, :7], table[:, 7:].T
        #: The photos under each way to name them: by any end of the path, with its suffix or not.
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for row, file in enumerate(cell for block in blocks for cell in block.cells["sourcefile"]):
            parts = _parts(file)
            for end in ("/".join(parts[first:]) for first in range(len(parts))):
                for name in {end, end.rpartition(".")[0]} - {""}:
                    self._by_name[name].append(row)
        yaw_deg, take_off_m = self._rows[:, 4], self._rows[:, 3] - above_m
        if not np.nan_to_num(yaw_deg).any() and np.nan_to_num(body_yaw_deg).any():
            yaw_deg[:] = body_yaw_deg
            warnings.append(f"{path}: GimbalYawDegree is always 0, so FlightYawDegree is taken")
        if np.isfinite(take_off_m).any():
            warnings.append(
                f"{path}: puts the take-off at an altitude of {np.nanmedian(take_off_m):.1f} m; "
                "DJI's is often tens of metres off, so give any difference as --height-offset-m"
            )
        lenses = {cell for block in blocks for cell in block.cells.get("focallength", ()) if cell}
        if len(lenses) > 1 or (zoom > 1).any():
            warnings.append(f"{path}: shows a zoom, which is used only as the log's zoom_ratio")

    def of(self, block: Block, rows: Indices, t_s: Array | None) -> tuple[Array, Array, Array]:
        """Return the stamps, places and angles for some rows of a log. No photo gives NaN."""
        if "image" in block.cells:
            found = np.array([self._named(block, row) for row in rows])
        elif t_s is not None:
            found = np.array([self._taken_at(each) for each in t_s])
        else:
            raise InputError(f"{block.path}: needs the column image or t_s to find its photos")
        if t_s is None and np.isnan(self._rows[:, 0]).all():
            raise InputError(f"{self.path}: has no DateTimeOriginal, so {block.path} needs t_s")
        photos = np.where(found[:, None] >= 0, self._rows[found], np.nan)
        return photos[:, 0] if t_s is None else t_s, photos[:, 1:4], photos[:, 4:]

    def _named(self, block: Block, row: int) -> int:
        parts = _parts(name := block.cells["image"][row])
        for end in ("/".join(parts[first:]) for first in range(len(parts))):
            if len(found := self._by_name.get(end, [])) > 1:
                cause = f"{quoted(name)} fits {len(found)} photos in {self.path}; add its folder"
                raise block.error(row, "image", cause)
            if found:
                return found[0]
        return -1

    def _taken_at(self, t_s: float) -> int:
        (near,) = np.nonzero(np.abs(self._rows[:, 0] - t_s) < _SAME_PHOTO_S)
        return int(near[0]) if len(near) == 1 else -1


def _parts(file: str) -> list[str]:
    return re.split(r"[/\\]", fold_name(file.strip()))


def _numbers(block: Block) -> Array:
    longitude = "gpslongitude" if "gpslongitude" in block.cells else "gpslongtitude"
    columns = "gpslatitude", longitude, "absolutealtitude"
    places = read_places(block, columns=columns, may_be_empty=True)
    for values, column in zip(places.T, _HEMISPHERES, strict=False):
        negative = [cell.strip()[:1] in ("S", "W") for cell in block.cells.get(column, ())]
        values[negative] = -np.abs(values[negative])
    times = [block.cells[column] for column in _TIMES if column in block.cells]
    t_s = [_first_time([cells[row] for cells in times]) for row in range(len(places))]
    more = (*_GIMBAL, "relativealtitude", "flightyawdegree", "digitalzoomratio")
    return np.column_stack([t_s, places, *map(block.extra, more)])


def _first_time(cells: list[str]) -> float:
    for cell in cells:
        with suppress(ValueError):
            return parse_time(cell.strip())
    return math.nan
