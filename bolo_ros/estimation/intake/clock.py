"""Time that runs on when a vehicle's clock is set, or a recording starts again."""

import math
from collections import deque
from typing import Any

from bolo_ros.estimation.intake.stream import SAME_S, Jump

#: No gap in a flight's poses lasts this long.
DAY_S = 86_400.0
#: A shorter leap ahead does little harm, and may well be a gap.
_LEAST_STEP_S = 10.0
#: A recording that starts again is known by one of its first, or of its latest, frames.
_FIRST_FRAMES, _LATEST_FRAMES = 16, 2000

#: A frame's stamp, its first azimuth, and the clock's offset at the time.
_Mark = tuple[float, float, float]


class Clock:
    """Adds `offset_s` to the messages' stamps, so that a filter keeps its bearings over a reset."""

    def __init__(self) -> None:
        self.offset_s = self._former_offset_s = 0.0
        self._reached_s = -math.inf
        self._first: list[_Mark] = []
        self._latest: deque[_Mark] = deque(maxlen=_LATEST_FRAMES)
        #: The offset of each frame that is remembered from before the last reset.
        self._before_reset: dict[tuple[float, float], float] = {}
        self._repeating = False
        #: The clock went back, and either the vehicle leapt with it or a frame came again.
        self.starts_again = False

    def follow(self, jump: Jump, period_s: float) -> bool:
        """Take a jump of the poses' stamps, and tell whether it was the clock being set."""
        if jump.back:
            self.offset_s, self._repeating = self._former_offset_s, False
            return False
        self._former_offset_s, last_s = self.offset_s, jump.before[-1][0]
        if not self._first or (jump.after[0] > last_s and not _stepped_ahead(jump)):
            return False
        self._before_reset = {mark[:2]: mark[2] for mark in (*self._first, *self._latest)}
        self.offset_s = max(last_s + self.offset_s, self._reached_s) + period_s - jump.after[0]
        self._repeating = False
        self.starts_again |= jump.after[0] < last_s and _has_leapt(jump)
        return True

    def is_new(self, t_s: float, azimuth: float) -> bool:
        """Note a frame, unless it is from a stretch that is being played again."""
        if self._before_reset and (t_s, azimuth) in self._before_reset:
            self.offset_s, self._repeating = self._before_reset[t_s, azimuth], True
            self.starts_again = True
        if self._repeating and t_s + self.offset_s <= self._reached_s + SAME_S:
            return False
        self._repeating, self._reached_s = False, max(self._reached_s, t_s + self.offset_s)
        if math.isfinite(azimuth):
            marks = self._first if len(self._first) < _FIRST_FRAMES else self._latest
            marks.append((t_s, azimuth, self.offset_s))
        return True

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        return {
            "offset_s": self.offset_s,
            "reached_s": self._reached_s if self._first else None,
            "first": list(self._first),
            "repeating": self._repeating,
        }

    @classmethod
    def restore(cls, saved: dict[str, Any] | None) -> "Clock":
        """Return the clock that `save` gave this data for, or else a new one."""
        clock = cls()
        if saved and saved["first"]:
            clock.offset_s = clock._former_offset_s = saved["offset_s"]
            clock._reached_s, clock._repeating = saved["reached_s"], saved["repeating"]
            clock._first = [(t_s, azimuth, offset_s) for t_s, azimuth, offset_s in saved["first"]]
        return clock


def _stepped_ahead(jump: Jump) -> bool:
    """Tell a clock that was set ahead from a gap: the vehicle moves, yet has got no further."""
    earlier, last = jump.before[0], jump.before[-1]
    stride_m, gap_s = math.dist(earlier[1:4], last[1:4]), jump.after[0] - last[0]
    moving = stride_m > last[0] - earlier[0]  # Faster than 1 m/s.
    usual = gap_s < max(_LEAST_STEP_S, 10 * (last[0] - earlier[0]))
    return gap_s > DAY_S or (moving and not usual and not _has_leapt(jump))


def _has_leapt(jump: Jump) -> bool:
    """Tell whether the vehicle is further on than a few of its strides, and a metre of jitter."""
    earlier_m, last_m = jump.before[0][1:4], jump.before[-1][1:4]
    return math.dist(last_m, jump.after[1:4]) >= max(3 * math.dist(earlier_m, last_m), 1.0)
