"""Where a vehicle is at time 0, when its navigation is taken to be exact."""

import math
from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.intake.stream import SAME_S
from bolo_ros.model.arrays import Array

#: After so many poses that are too late, none will come in time.
_PATIENCE = 20


class StartFinder:
    """Looks for a pose at time 0, two around it, or else a first one soon after it."""

    def __init__(self, max_gap_s: float) -> None:
        self.done = False
        self._max_gap_s, self._too_late = max_gap_s, 0
        self._before: tuple[float, Sequence[float]] = -math.inf, ()

    def add(self, t_s: float, position_m: Sequence[float]) -> Array | None:
        """Take the next pose, and return the start when it is found."""
        if self.done or not math.isfinite(t_s + sum(position_m)):
            return None
        if t_s < -SAME_S:
            self._before = max(self._before, (t_s, tuple(position_m)))
            return None
        if t_s > self._max_gap_s:
            self._too_late += 1
            self.done = self._too_late >= _PATIENCE
            return None
        self.done, (before_s, before_m) = True, self._before
        if t_s <= SAME_S or t_s - before_s > self._max_gap_s:
            return np.array(position_m, float)
        return before_m + np.subtract(position_m, before_m) * before_s / (before_s - t_s)
