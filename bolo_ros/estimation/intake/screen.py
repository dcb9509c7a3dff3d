"""Which bearings a filter can use."""

from collections import Counter
from itertools import islice

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.model.arrays import Array

#: A number this large in a bearing is as useless as NaN.
_LARGEST = 1e12
#: A repeat is recognized among at least this many of the latest bearings.
_REMEMBERED = 4096


class Screen:
    """Counts bearings as `accepted`, `not_finite`, `unknown_object` or `repeated`.

    Two detections of an object in one frame are both real; only a copy is a repeat.
    """

    def __init__(self, objects: int) -> None:
        self.objects = objects
        self.counts: Counter[str] = Counter()
        #: The stamp, object and azimuth of the latest bearings, oldest first.
        self.seen: dict[tuple[float, ...], None] = {}

    def __call__(self, table: Array) -> Array:
        """Return the accepted rows of a table of bearings."""
        size = np.abs(table)
        size[np.isnan(size[:, column.ELEVATION]), column.ELEVATION] = 0.0
        sound, objects = size.max(axis=1) < _LARGEST, table[:, column.OBJECT]
        known = sound & (objects >= 0) & (objects < self.objects)
        if not known.all():
            self.counts += Counter(
                not_finite=int(np.sum(~sound)), unknown_object=int(np.sum(sound & ~known))
            )
            table = table[known]
        keys = list(
            zip(*table.T[[column.STAMP, column.OBJECT, column.AZIMUTH]].tolist(), strict=True)
        )
        fresh = dict.fromkeys(keys)
        if len(fresh) == len(keys) and self.seen.keys().isdisjoint(fresh):
            self._remember(fresh)
        else:
            kept = []
            for row, key in enumerate(keys):
                if key in self.seen:
                    self.counts["repeated"] += 1
                else:
                    self._remember({key: None})
                    kept.append(row)
            table = table[kept]
        self.counts["accepted"] += len(table)
        return table

    def _remember(self, keys: dict[tuple[float, ...], None]) -> None:
        self.seen.update(keys)
        if len(self.seen) >= 2 * _REMEMBERED:
            forgotten = (len(self.seen) // _REMEMBERED - 1) * _REMEMBERED
            self.seen = dict.fromkeys(islice(self.seen, forgotten, None))
