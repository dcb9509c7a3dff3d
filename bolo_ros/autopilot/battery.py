"""How long the battery will last, from the autopilot's BATTERY_STATUS."""

import math
from typing import Any

#: The current is averaged over about this many reports, so that one turn raises no warning.
_REPORTS = 20
#: The charge left is reported in whole percent, so a little must be used before it tells the rest.
_FULLEST_PERCENT = 95


class Battery:
    """The first battery. `endurance_s` is infinite while the autopilot reports too little."""

    def __init__(self) -> None:
        self.endurance_s = math.inf
        self._current_a = 0.0

    def note(self, status: Any) -> None:
        """Take a BATTERY_STATUS, in which -1 or a time of 0 means unknown."""
        if status.id != 0:
            return
        current_a, percent = max(status.current_battery, 0) / 100, status.battery_remaining
        self._current_a += (current_a - self._current_a) / (_REPORTS if self._current_a else 1)
        self.endurance_s = status.time_remaining or math.inf
        measured = self._current_a and status.current_consumed > 0
        if measured and not status.time_remaining and 0 <= percent <= _FULLEST_PERCENT:
            left_ah = status.current_consumed / 1000 * percent / (100 - percent)
            self.endurance_s = 3600 * left_ah / self._current_a
