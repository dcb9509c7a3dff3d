"""Keeps out bearings that are broken, of no known object, or copies under a new stamp."""

from collections import Counter
from typing import Any

import numpy as np

from bolo_ros.estimation.corrections import RawBearings

#: A number this large in a bearing is as useless as NaN.
_LARGEST = 1e12
#: Whole pixels repeat by chance. A detector is taken to send copies once this share repeat.
_COPIER_SHARE = 0.3
#: Even then, the same angles from another pose are believed again after this long.
_COPY_S = 0.999


class Sieve:
    """Counts one UAV's bearings as `not_finite`, `unknown_object` or `repeated`.

    A copy has the very angles of its object's last bearing: from the same pose, or from a detector
    that does so all the time. An azimuth of 0 is spared, as a tracking gimbal may always give it.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        #: By object, its last bearing's angles, the sum of its pose's numbers, and its stamp.
        self._last: dict[int, list[float]] = {}
        #: How many bearings there were, and how many had the angles of the one before.
        self._seen = self._alike = 0

    def __call__(self, raw: RawBearings) -> RawBearings:
        """Return the bearings that pass. An object's index is negative if it is unknown."""
        azimuth, elevation = raw.angles.T
        numbers = np.column_stack([raw.t_s, raw.pose, azimuth])
        sound = (np.abs(numbers).max(axis=1) < _LARGEST) & ~(np.abs(elevation) > _LARGEST)
        kept = sound & (raw.objects >= 0)
        rows, copies = np.flatnonzero(kept), []
        marks = np.column_stack(
            [np.nan_to_num(raw.angles[rows]), raw.pose[rows].sum(axis=1), raw.t_s[rows]]
        )
        last = self._last
        for row, index, mark in zip(
            rows.tolist(), raw.objects[rows].tolist(), marks.tolist(), strict=True
        ):
            was, self._seen = last.get(index), self._seen + 1
            if was and was[0] == mark[0] and was[1] == mark[1] and self._is_copy(was, mark):
                copies.append(row)
            else:
                last[index] = mark
        kept[copies] = False
        self.counts += Counter(
            not_finite=int((~sound).sum()),
            unknown_object=int(sound.sum()) - len(rows),
            repeated=len(copies),
        )
        return raw if kept.all() else raw.at(kept)

    def save(self) -> dict[str, Any]:
        """Return the state, but for the counts, as data that JSON holds exactly."""
        return {"last": list(self._last.items()), "seen": self._seen, "alike": self._alike}

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that `save` gave."""
        self._last, self._seen, self._alike = dict(saved["last"]), saved["seen"], saved["alike"]

    def _is_copy(self, was: list[float], now: list[float]) -> bool:
        azimuth, _, pose, t_s = now
        self._alike += 1
        copier = azimuth != 0 and self._alike >= _COPIER_SHARE * self._seen
        return pose == was[2] or (copier and abs(t_s - was[3]) < _COPY_S)
