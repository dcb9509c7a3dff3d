"""The autopilot's positions as one unbroken track, and the time from which it is dead reckoning."""

from typing import NamedTuple

import numpy as np

from bolo_ros.autopilot.arduplane import GPS_TIMEOUT_MS, offset_m
from bolo_ros.model.arrays import Array

#: A position is a reset if it is further than this from where its velocity would have taken it,
#: allowing for any turn of up to 2 g in between.
_RESET_M, _ACCELERATION_MPS2 = 2.0, 20.0
#: Positions that come for this long with no word of GPS are not taken for GPS's.
_UNTOLD_S = 3.0
_LONGEST_STEP_S = 0.5


class Position(NamedTuple):
    """A LOCAL_POSITION_NED."""

    boot_ms: int
    position_m: Array
    velocity_mps: Array


class Track:
    """Positions from the origin that the vehicle had when it first flew. Stamps are on our clock.

    The estimator models a position's error as growing steadily from the loss of GPS, so a jump
    would be taken for a move of the vessels. Each reset is therefore taken out, as from the `odom`
    frame of REP 105. A reset that ends dead reckoning also shows how fast the error grew, and the
    track keeps that rate: the error that the estimator has learnt then stays true.
    """

    def __init__(self) -> None:
        #: The last time at which the track was GPS's, or None while it still is.
        self.dead_reckoning_ns: int | None = None
        self.resets = 0
        #: Before the first flight, every position is passed on as it is.
        self.flown = False
        self._cause = self._reboot = ""
        self._has_fix = self._absolute = True
        self._first_ns: int | None = None
        self._fix_ns: int | None = None
        self._untold_s = 0.0
        self._last: Position | None = None
        self._first_origin: Array | None = None
        #: From the first origin to the present one, or None while a reboot has left that unknown.
        self._origin_m: Array | None = np.zeros(3)
        self._shift_m, self._shift_ns, self._shift_mps = np.zeros(3), 0, np.zeros(3)

    @property
    def needs_origin(self) -> bool:
        """Whether the autopilot has yet to say where its origin is."""
        return self._first_origin is None or self._origin_m is None

    @property
    def troubles(self) -> list[str]:
        """What has happened to the track, in words."""
        errors = self._cause and f"{self._cause}: the errors of dead reckoning apply"
        return [each for each in (self._reboot, errors) if each]

    def note_fix(self, stamp_ns: int, has_fix: bool) -> None:
        """Take the receiver's own word, which comes at once."""
        self._has_fix, self._untold_s = has_fix, 0.0
        if has_fix:
            self._fix_ns = stamp_ns
        else:
            self._lose(self._fix_ns or self._first_ns or stamp_ns, "the autopilot lost GPS")

    def note_last_fix(self, stamp_ns: int) -> None:
        """Take the time of a lost receiver's last fix, which may be from before the track began."""
        if self.dead_reckoning_ns is not None and self._fix_ns is None:
            self.dead_reckoning_ns = min(self.dead_reckoning_ns, stamp_ns)

    def note_estimator(self, stamp_ns: int, absolute: bool) -> None:
        """Take the estimator's word, which comes late, and also covers a fix that it rejects."""
        self._absolute, self._untold_s = absolute, 0.0
        if not absolute:
            since_ns = max(stamp_ns - GPS_TIMEOUT_MS * 10**6, self._first_ns or stamp_ns)
            self._lose(since_ns, "the autopilot stopped using GPS")

    def note_origin(self, origin: Array) -> None:
        """Take a GPS_GLOBAL_ORIGIN."""
        if self._first_origin is None:
            self._first_origin = origin
        elif self._origin_m is None:
            self._origin_m = offset_m(self._first_origin, origin)
            moved_m = np.linalg.norm(self._origin_m)
            self._reboot = f"the autopilot rebooted, and its origin moved by {moved_m:.0f} m"

    def note_reboot(self, stamp_ns: int) -> None:
        """Expect a new origin, wherever the autopilot next gets a fix."""
        self._last = None
        if not self.flown:
            self._first_origin = None
        elif self._first_origin is None:
            self._reboot = "the autopilot rebooted, and never told its origin, which may have moved"
            self._lose(stamp_ns, "the track is broken")
        else:
            self._origin_m = None
            self._reboot = "the autopilot rebooted, and has yet to tell its new origin"

    def begin_mission(self, start_ns: int) -> None:
        """Go back to the autopilot's own positions, if those are GPS's again."""
        on_gps = self._has_fix and self._absolute and self._untold_s < _UNTOLD_S
        if on_gps and self._origin_m is not None:
            self._shift_m, self._shift_mps, self._reboot = np.zeros(3), np.zeros(3), ""
            if self.dead_reckoning_ns is not None:  # What has been announced cannot be unsaid.
                self.dead_reckoning_ns = start_ns

    def follow(self, stamp_ns: int, told: Position) -> Position | None:
        """Return a position on the track, or None if its origin is unknown."""
        if self._origin_m is None:
            return None
        last, self._last = self._last, told
        if not self.flown:
            return told
        if self._first_ns is None:
            self._first_ns = stamp_ns
        if last:
            gap_s = (told.boot_ms - last.boot_ms) / 1000
            self._untold_s += min(gap_s, _LONGEST_STEP_S)
            if self._untold_s > _UNTOLD_S:
                self._lose(self._fix_ns or self._first_ns, "the autopilot tells nothing of its GPS")
            flown_m = gap_s * (last.velocity_mps + told.velocity_mps) / 2
            jump_m = told.position_m - last.position_m - flown_m
            if np.linalg.norm(jump_m) > _RESET_M + _ACCELERATION_MPS2 * gap_s**2 / 4:
                self._take_out(stamp_ns, jump_m)
        position_m = told.position_m + self._origin_m + self._shift_at(stamp_ns)
        return Position(told.boot_ms, position_m, told.velocity_mps + self._shift_mps)

    def _shift_at(self, stamp_ns: int) -> Array:
        return self._shift_m + self._shift_mps * (stamp_ns - self._shift_ns) / 1e9

    def _take_out(self, stamp_ns: int, jump_m: Array) -> None:
        self.resets += 1
        self._shift_m, self._shift_ns = self._shift_at(stamp_ns) - jump_m, stamp_ns
        self._lose(stamp_ns, f"the autopilot reset its position by {np.linalg.norm(jump_m):.0f} m")
        assert self.dead_reckoning_ns is not None
        reckoned_s = (stamp_ns - self.dead_reckoning_ns) / 1e9
        if reckoned_s > _UNTOLD_S:
            self._shift_mps = self._shift_m * (1, 1, 0) / reckoned_s

    def _lose(self, since_ns: int, cause: str) -> None:
        if self.flown and self.dead_reckoning_ns is None:
            self.dead_reckoning_ns, self._cause = since_ns, cause
