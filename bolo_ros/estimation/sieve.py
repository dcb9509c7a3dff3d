"""Keeps out bearings that are broken, of no known object, or copies under a new stamp."""

from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from bolo_ros.estimation.corrections import RawBearings

#: A number this large in a bearing is as useless as NaN.
_LARGEST = 1e12
#: Whole pixels repeat by chance. A detector is taken to send copies once this share repeat.
_COPIER_SHARE = 0.3
#: Even then, the same angles from another pose are believed again after this long.
_COPY_S = 0.999
#: A copy is known among at least this many of the latest bearings.
_REMEMBERED = 4096
#: Unrelated weights, with which different numbers practically never have the same sum.
_MIX = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31])


class Sieve:
    """Counts one UAV's bearings as `not_finite`, `unknown_object` or `repeated`.

    A copy has the very angles of its object's last bearing: from the same pose, or from a detector
    that does so all the time. An azimuth of 0 is spared, as a tracking gimbal may always give it.
    From a camera that moves, the very pose and angles of any recent bearing are a copy too.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        #: By object, its last bearing's angles, a sum of its pose's numbers, and its stamp.
        self._last: dict[int, list[float]] = {}
        #: A sum of all the numbers of each recent bearing, but for its stamp.
        self._recent: dict[float, None] = {}
        #: How many bearings there were, and how many had the angles of the one before.
        self._seen = self._alike = 0

    def __call__(self, raw: RawBearings) -> RawBearings:
        """Return the bearings that pass. An object's index is negative if it is unknown."""
        azimuth, elevation = raw.angles.T
        numbers = np.column_stack([raw.t_s, raw.pose, azimuth])
        sound = (np.abs(numbers).max(axis=1) < _LARGEST) & ~(np.abs(elevation) > _LARGEST)
        kept = sound & (raw.objects >= 0)
        rows, copies = np.flatnonzero(kept), []
        angles, pose = np.nan_to_num(raw.angles[rows]), (raw.pose[rows] * _MIX[:9]).sum(axis=1)
        marks = np.column_stack([angles, pose, raw.t_s[rows]]).tolist()
        digests = (pose + (angles * _MIX[9:]).sum(axis=1) + raw.objects[rows]).tolist()
        last, recent = self._last, self._recent
        for row, index, mark, digest in zip(
            rows.tolist(), raw.objects[rows].tolist(), marks, digests, strict=True
        ):
            was, self._seen = last.get(index), self._seen + 1
            if was and (
                self._is_copy(was, mark)
                if was[0] == mark[0] and was[1] == mark[1]
                else digest in recent and was[2] != mark[2]
            ):
                copies.append(row)
                continue
            last[index], recent[digest] = mark, None
            if len(recent) == 2 * _REMEMBERED:
                recent = self._recent = dict.fromkeys(islice(recent, _REMEMBERED, None))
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
