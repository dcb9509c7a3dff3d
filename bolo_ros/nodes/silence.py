"""Noticing that an input which should keep coming has stopped."""

import statistics
import time
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any

#: An input is silent after this long, or after so many of its usual gaps if that is longer.
#: Both leave room for a busy computer and for a lost message or two.
SHORTEST_SILENCE_S, _GAPS = 3.0, 3


class SilenceWatch:
    """Passes a topic's messages on to a callback, and remembers when the latest ones came."""

    def __init__(self, callback: Callable[[Any], Any]) -> None:
        self._callback = callback
        self._arrivals_s: deque[float] = deque(maxlen=8)

    def hear(self, message: Any) -> None:
        """Take a message."""
        self._arrivals_s.append(time.monotonic())
        self._callback(message)

    @property
    def silent_s(self) -> float:
        """For how long it has been silent, or 0 if it has not, or has yet to begin."""
        if not self._arrivals_s:
            return 0.0
        gaps_s = [later - earlier for earlier, later in pairwise(self._arrivals_s)] or [0.0]
        since_s = time.monotonic() - self._arrivals_s[-1]
        limit_s = max(SHORTEST_SILENCE_S, _GAPS * statistics.median_low(gaps_s))
        return since_s if since_s > limit_s else 0.0
