"""Keeps out bearings that are broken, of no known object, or copies under a new stamp."""

import math
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from bolo_ros.estimation.intake.corrections import POSITION, RawBearings

#: A number this large in a bearing is as useless as NaN.
_LARGEST = 1e12
#: Whole pixels repeat by chance. A detector is taken to send copies once this share repeat.
_COPIER_SHARE = 0.3
#: Even then, the same angles from another pose are believed again after this long.
_COPY_S = 0.999
#: A slower camera may truly see the same pixel again, in a frame at least this much later.
_MOVING_MPS, _FRAME_S = 1.0, 0.025
#: No camera comes back by chance to the very same pose from this far away.
_ELSEWHERE_M = 0.5
#: A copy is known among at least this many of the latest bearings.
_REMEMBERED = 4096
#: Unrelated weights, with which different numbers practically never have the same sum.
_MIX = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31])


class Sieve:
    """Counts one UAV's bearings as `not_finite`, `unknown_object` or `repeated`.

    A copy has the very angles of its object's last bearing, and comes from a detector that does so
    all the time. An azimuth of 0 is spared, as a tracking gimbal may always give it.
    From a camera that moves, the very pose and angles of any recent bearing are a copy too.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        #: By object, its last bearing's angles, a sum of its pose, its stamp and its position.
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
        marks = np.column_stack([angles, pose, raw.t_s[rows], raw.pose[rows, POSITION]]).tolist()
        digests = (pose + (angles * _MIX[9:]).sum(axis=1) + raw.objects[rows]).tolist()
        last, recent = self._last, self._recent
        for row, index, mark, digest in zip(
            rows.tolist(), raw.objects[rows].tolist(), marks, digests, strict=True
        ):
            was, self._seen = last.get(index), self._seen + 1
            if was and (digest in recent or was[:2] == mark[:2]) and self._is_copy(was, mark):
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
        """Judge a bearing that is like a recent one, given its object's last."""
        azimuth, _, pose, t_s, *position_m = now
        self._alike += 1
        copier = self._alike >= _COPIER_SHARE * self._seen
        gap_s, moved_m = abs(t_s - was[3]), math.dist(position_m, was[4:])
        if was[:2] != now[:2]:
            return moved_m > _ELSEWHERE_M or (copier and moved_m > 0)
        at_rest = gap_s > _FRAME_S and moved_m < _MOVING_MPS * gap_s
        return copier and (pose == was[2] or (azimuth != 0 and gap_s < _COPY_S and not at_rest))
