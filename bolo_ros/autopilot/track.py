"""The autopilot's positions: its own while GPS is good, and unbroken dead reckoning in between."""

from typing import Any, NamedTuple

import numpy as np

from bolo_ros.autopilot.arduplane import EKF_GPS_GLITCHING, GPS_TIMEOUT_MS, offset_m
from bolo_ros.autopilot.port import dialect
from bolo_ros.autopilot.pose_defaults import REAL_VEHICLE
from bolo_ros.model.arrays import Array

#: A position has jumped if it is further than this from where its velocity would have taken it,
#: allowing for any turn of up to 2 g in between.
_JUMP_M, _ACCELERATION_MPS2 = 2.0, 20.0
#: Positions that come for this long with no word of GPS are not taken for GPS's.
_UNTOLD_S = 3.0
_LONGEST_STEP_S = 0.5
#: Three sigmas of the rate at which dead reckoning errs. GPS that is further off is not believed.
_MOST_DRIFT_MPS = 3 * REAL_VEHICLE["velocity_sigma_mps"]
_HORIZONTAL = np.array([1.0, 1.0, 0.0])


class LocalPosition(NamedTuple):
    """A LOCAL_POSITION_NED, stamped on our clock."""

    stamp_ns: int
    position_m: Array
    velocity_mps: Array


class GpsChange(NamedTuple):
    """A loss of GPS, or its return."""

    stamp_ns: int
    has_gps: bool


class LocalTrack:
    """Positions from the origin that the vehicle had when it first flew.

    While GPS is lost or in doubt, the track goes on from its last good position without a jump,
    since the filter models an error that grows steadily. When GPS is good again, the track jumps
    back to it. `changes` tells the filter of both.
    """

    def __init__(self) -> None:
        self._mavlink = dialect()
        self.changes: list[GpsChange] = []
        self.jumps = 0
        #: Before the first flight, every position is passed on as it is.
        self.flown = False
        #: The first origin's latitude and longitude in 1e-7 degrees, and its altitude in metres.
        self.origin: Array | None = None
        #: From the first origin to the present one, or None while a reboot has left that unknown.
        self._moved_m: Array | None = np.zeros(3)
        #: The track less the autopilot's own position, which is 0 on GPS.
        self.shift_m = np.zeros(3)
        self._last: LocalPosition | None = None
        self._cause = self._reboot = self._estimator_doubt = ""
        self._fixes = {"GPS_RAW_INT": True}
        self._untold_s = 0.0
        #: Since when the track has been GPS's, when a fix was last had, and when last doubted.
        self._since_ns: int | None = None
        self._fix_ns: int | None = None
        self._doubted_ns = 0
        self._had_outage = self._origin_is_lost = False

    @property
    def on_gps(self) -> bool:
        """Whether the track is the autopilot's own, with GPS."""
        return not self.changes or self.changes[-1].has_gps

    @property
    def troubles(self) -> list[str]:
        """What has happened to the track, in words."""
        errors = "" if self.on_gps else f"{self._cause}: the errors of dead reckoning apply"
        return [each for each in (self._reboot, errors) if each]

    def note_receiver(self, stamp_ns: int, receiver: Any, last_fix_ns: int | None) -> None:
        """Take a GPS_RAW_INT or a GPS2_RAW. A fix on either will do."""
        self._fixes[receiver.get_type()] = receiver.fix_type >= self._mavlink.GPS_FIX_TYPE_3D_FIX
        self._untold_s = 0.0
        if any(self._fixes.values()):
            self._fix_ns = stamp_ns
            return
        self._doubt(stamp_ns, self._fix_ns or 0, "the autopilot lost GPS")
        if self._fix_ns is None and last_fix_ns and not self.on_gps:  # Lost before we listened.
            self._fix_ns = last_fix_ns
            self.changes.append(GpsChange(last_fix_ns, False))
        self._had_outage = not self.on_gps

    def note_estimator(self, stamp_ns: int, report: Any) -> None:
        """Take an EKF_STATUS_REPORT, whose variance is the fix's innovation over its gate."""
        self._untold_s, self._estimator_doubt, since_ns = 0.0, "", stamp_ns
        if not report.flags & self._mavlink.EKF_POS_HORIZ_ABS:
            self._estimator_doubt = "the autopilot stopped using GPS"
            since_ns -= GPS_TIMEOUT_MS * 10**6
        elif report.pos_horiz_variance > 1 or report.flags & EKF_GPS_GLITCHING:
            self._estimator_doubt = "the autopilot finds a glitch in GPS"
        if self._estimator_doubt:
            self._doubt(stamp_ns, since_ns, self._estimator_doubt)

    def note_origin(self, origin: Array) -> None:
        """Take a GPS_GLOBAL_ORIGIN."""
        if self.origin is None:
            self.origin = origin
        elif self._moved_m is None:
            self._moved_m = offset_m(self.origin, origin)
            moved_m = np.linalg.norm(self._moved_m)
            self._reboot = f"the autopilot rebooted, and its origin moved by {moved_m:.0f} m"

    def note_reboot(self, stamp_ns: int) -> None:
        """Expect a new origin, wherever the autopilot next gets a fix."""
        self._last, self.shift_m = None, np.zeros(3)
        if not self.flown:
            self.origin = None
        elif self.origin is None:
            self._reboot = "the autopilot rebooted, and never told its origin, which may have moved"
            self._origin_is_lost = True
            self._doubt(stamp_ns, stamp_ns, "the track is broken")
        else:
            self._moved_m = None
            self._reboot = "the autopilot rebooted, and has yet to tell its new origin"

    def follow(self, told: LocalPosition, gap_s: float) -> LocalPosition | None:
        """Return a position on the track, or None if its origin is unknown.

        `gap_s` is the time since the last one by the autopilot's clock, which is never adjusted.
        """
        if self._moved_m is None:
            return None
        last, self._last = self._last, told
        if self.flown and self._since_ns is None:
            self._since_ns = told.stamp_ns
        if self.flown and last:
            self._step(last, told, gap_s)
        if not self.on_gps and self._gps_is_good(told.stamp_ns):
            self.changes.append(GpsChange(told.stamp_ns, True))
            self._since_ns = told.stamp_ns + 10**6  # The next loss is dated after this return.
            self.shift_m, self._had_outage = np.zeros(3), False
        return told._replace(position_m=told.position_m + self._moved_m + self.shift_m)

    def _step(self, last: LocalPosition, told: LocalPosition, gap_s: float) -> None:
        self._untold_s += min(gap_s, _LONGEST_STEP_S)
        if self._untold_s > _UNTOLD_S:
            self._doubt(told.stamp_ns, self._fix_ns or 0, "the autopilot tells nothing of its GPS")
        flown_m = gap_s * (last.velocity_mps + told.velocity_mps) / 2
        correction_m = (told.position_m - last.position_m - flown_m) * _HORIZONTAL
        size_m = np.linalg.norm(correction_m)
        if jumped := size_m > _JUMP_M + _ACCELERATION_MPS2 * gap_s**2 / 4:
            self.jumps += 1
            self._doubt(told.stamp_ns, last.stamp_ns, f"the position jumped by {size_m:.0f} m")
        # A fix that is in doubt also pulls the position by small steps.
        pulled = not self.on_gps and any(self._fixes.values()) and gap_s <= _LONGEST_STEP_S
        if jumped or pulled:
            self.shift_m = self.shift_m - correction_m

    def _doubt(self, stamp_ns: int, since_ns: int, cause: str) -> None:
        self._doubted_ns = stamp_ns
        if self.flown and self.on_gps:
            self._cause = cause
            self.changes.append(GpsChange(max(since_ns, self._since_ns or stamp_ns), False))

    def _gps_is_good(self, stamp_ns: int) -> bool:
        """The estimator gives in to a glitch that outlasts its timeout, so that is waited out."""
        if self._origin_is_lost or self._estimator_doubt or not any(self._fixes.values()):
            return False
        calm_s = (stamp_ns - self._doubted_ns) / 1e9
        reckoned_s = (stamp_ns - self.changes[-1].stamp_ns) / 1e9
        agrees = np.linalg.norm(self.shift_m) < _MOST_DRIFT_MPS * reckoned_s
        return bool(agrees and calm_s > (0 if self._had_outage else GPS_TIMEOUT_MS / 1000))
