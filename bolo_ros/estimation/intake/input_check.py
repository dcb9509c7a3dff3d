"""Keeps out bearings that hold no usable numbers, and those that have come before."""

import math
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.intake.corrections import RawBearings
from bolo_ros.model.arrays import Array, Mask

#: A number this large in a bearing is as useless as NaN.
_LARGEST = 1e12
#: A repeat is known among at least this many of the latest bearings, and so many are saved.
_REMEMBERED, _SAVED_WITH_POSES = 4096, 200
#: Whole pixels repeat by chance. A detector is taken to send copies once this share repeat.
_COPIER_SHARE = 0.3
#: Even then, the same angles from another pose are believed again after this long.
_COPY_S = 0.999
#: A slower camera may truly see the same pixel again, in a frame at least this much later.
_MOVING_MPS, _FRAME_S = 1.0, 0.025
#: No camera comes back by chance to the very same pose from this far away.
_ELSEWHERE_M = 0.5


class InputCheck:
    """Counts one UAV's bearings that are `not_finite` or `repeated`.

    A filter checks its table, in which a repeat has the same stamp, object and azimuth. A reader
    of a log or a topic checks bearings as recorded, where a repeat may also have a new stamp.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        #: What the latest bearings are known by, oldest first, with the stamp and pose of each.
        self.seen: dict[tuple[float, ...], Any] = {}
        #: How many recorded bearings there were, and how many of them looked like copies.
        self._recorded = self._alike = 0
        self._latest_m: list[float] = []

    def of_table(self, table: Array, cues: int) -> Array:
        """Return the rows of a filter's table that pass. An index beyond the cues' does not."""
        table = table[
            self._is_sound(np.delete(table, column.ELEVATION, 1), table[:, column.ELEVATION])
        ]
        if (unknown := table[:, column.OBJECT] >= cues).any():
            self.counts["unknown_object"] += int(unknown.sum())
            table = table[~unknown]
        keys = list(map(tuple, table[:, [column.STAMP, column.OBJECT, column.AZIMUTH]].tolist()))
        if len(fresh := dict.fromkeys(keys)) == len(keys) and self.seen.keys().isdisjoint(fresh):
            self._remember(fresh)
            return table
        kept = []
        for row, key in enumerate(keys):
            if key not in self.seen:
                self._remember({key: None})
                kept.append(row)
        self.counts["repeated"] += len(keys) - len(kept)
        return table[kept]

    def __call__(self, raw: RawBearings) -> RawBearings:
        """Return the recorded bearings that pass."""
        marks = np.column_stack([raw.t_s, raw.pose])
        kept = self._is_sound(np.column_stack([marks, raw.angles[:, 0]]), raw.angles[:, 1])
        rows = np.flatnonzero(kept)
        keys = map(tuple, np.column_stack([raw.objects, np.nan_to_num(raw.angles)])[rows].tolist())
        for row, key, mark in zip(rows.tolist(), keys, marks[rows].tolist(), strict=True):
            self._recorded += 1
            if (was := self.seen.get(key)) and self._is_copy(was, mark, azimuth=key[1]):
                kept[row] = False
                self.counts["repeated"] += 1
            else:
                self._remember({key: mark})
                self._latest_m = mark[1:4]
        return raw if kept.all() else raw.at(kept)

    def save(self) -> dict[str, Any]:
        """Return a reader's state, but for the counts, as data that JSON holds exactly."""
        latest = [
            [*key, *mark] for key, mark in islice(reversed(self.seen.items()), _SAVED_WITH_POSES)
        ]
        return {"latest": latest[::-1], "seen": self._recorded, "alike": self._alike}

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that `save` gave."""
        self.seen = {tuple(row[:3]): row[3:] for row in saved.get("latest", ())}
        self._recorded, self._alike = saved["seen"], saved["alike"]

    def _is_sound(self, numbers: Array, elevation: Array) -> Mask:
        """Tell which rows are finite. An elevation of NaN means azimuth only."""
        sound = (np.abs(numbers).max(axis=1) < _LARGEST) & ~(np.abs(elevation) > _LARGEST)
        if not sound.all():
            self.counts["not_finite"] += int(np.sum(~sound))
        return np.asarray(sound)

    def _remember(self, keys: dict[tuple[float, ...], Any]) -> None:
        self.seen.update(keys)
        if len(self.seen) >= 2 * _REMEMBERED:
            forgotten = (len(self.seen) // _REMEMBERED - 1) * _REMEMBERED
            self.seen = dict(islice(self.seen.items(), forgotten, None))

    def _is_copy(self, was: list[float], now: list[float], azimuth: float) -> bool:
        """Judge a bearing with the very angles of an earlier one, by the stamps and the poses.

        An azimuth of 0 is spared, as a tracking gimbal may always give it.
        """
        same_pose, gap_s = was[1:] == now[1:], abs(now[0] - was[0])
        if not same_pose and gap_s >= _COPY_S:
            return False
        self._alike += 1
        copier = self._alike >= _COPIER_SHARE * self._recorded
        if same_pose:
            return copier or math.dist(now[1:4], self._latest_m or now[1:4]) > _ELSEWHERE_M
        at_rest = gap_s > _FRAME_S and math.dist(now[1:4], was[1:4]) < _MOVING_MPS * gap_s
        return copier and azimuth != 0 and not at_rest
