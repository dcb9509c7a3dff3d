"""An autopilot's time since boot, on our clock."""

from collections import deque

#: Enough exchanges to hold a quick one, and few enough that two crystals drift under 1 ms apart.
_EXCHANGES = 10


class BootClock:
    """Cristian's algorithm on MAVLink's TIMESYNC: the quickest recent exchange sets the offset.

    A pose is thus stamped when it was measured, whatever delays it on its way here.
    """

    def __init__(self) -> None:
        self._asked_ns: deque[int] = deque(maxlen=_EXCHANGES)
        self._exchanges: deque[tuple[int, int]] = deque(maxlen=_EXCHANGES)

    def ask(self, now_ns: int) -> None:
        """Note that a request goes out with this time in it."""
        if self._asked_ns and now_ns < self._asked_ns[-1]:
            self._exchanges.clear()
        self._asked_ns.append(now_ns)

    def answer(self, asked_ns: int, boot_ns: int, now_ns: int) -> bool:
        """Take a reply. Return False if it is to somebody else's request."""
        if asked_ns not in self._asked_ns or asked_ns > now_ns:
            return False
        self._exchanges.append((now_ns - asked_ns, (asked_ns + now_ns) // 2 - boot_ns))
        return True

    @property
    def settled(self) -> bool:
        """Whether there are enough exchanges to choose from."""
        return len(self._exchanges) == _EXCHANGES

    @property
    def boot_ns(self) -> int | None:
        """When the autopilot booted, or None before its first reply."""
        return min(self._exchanges)[1] if self._exchanges else None
