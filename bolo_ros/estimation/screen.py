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
        sound = size.max(axis=1, initial=0) < _LARGEST
        keys = table[:, [column.STAMP, column.OBJECT, column.AZIMUTH]].tolist()
        seen, kept = self.seen, []
        for row, (key, finite) in enumerate(zip(map(tuple, keys), sound.tolist(), strict=True)):
            if not finite:
                self.counts["not_finite"] += 1
            elif not 0 <= key[1] < self.objects:
                self.counts["unknown_object"] += 1
            elif key in seen:
                self.counts["repeated"] += 1
            else:
                seen[key] = None
                kept.append(row)
                if len(seen) == 2 * _REMEMBERED:
                    seen = self.seen = dict.fromkeys(islice(seen, _REMEMBERED, None))
        self.counts["accepted"] += len(kept)
        return table if len(kept) == len(table) else table[kept]
