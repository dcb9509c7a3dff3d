"""Keeps out bearings that are broken, of no known object, or copies under a new stamp."""

from collections import Counter

import numpy as np

from bolo_ros.estimation.corrections import RawBearings

#: A number this large in a bearing is as useless as NaN.
_LARGEST = 1e12
#: From a camera that moves, the very same angles are believed again after this long.
_COPY_S = 0.999


class Sieve:
    """Counts one UAV's bearings as `not_finite`, `unknown_object` or `repeated`.

    A detector that sends its last result again gives the very same angles, which noise never
    does. An azimuth of exactly 0 is spared, as a tracking gimbal may always report it.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        #: By object, its last bearing's angles, the sum of its pose's numbers, and its stamp.
        self.last: dict[int, list[float]] = {}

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
        last = self.last
        for row, index, mark in zip(
            rows.tolist(), raw.objects[rows].tolist(), marks.tolist(), strict=True
        ):
            was = last.get(index)
            if was and was[0] == mark[0] and was[1] == mark[1] and _is_copy(was, mark):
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


def _is_copy(was: list[float], now: list[float]) -> bool:
    azimuth, _, pose, t_s = now
    return pose == was[2] or (azimuth != 0 and abs(t_s - was[3]) < _COPY_S)
