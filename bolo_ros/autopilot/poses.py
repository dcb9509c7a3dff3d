"""An autopilot's stream of positions and attitudes, as poses on our clock."""

from collections import Counter
from typing import Any

import numpy as np

from bolo_ros.autopilot.boot_clock import BootClock
from bolo_ros.autopilot.ned import BodyMotion, NedState, angles_of, motion_of
from bolo_ros.autopilot.port import dialect
from bolo_ros.autopilot.track import LocalPosition, LocalTrack

#: `time_boot_ms` has 32 bits, and so wraps after 49.7 days.
WRAP_MS = 2**32
#: A position older than this is not carried forward to an attitude's time.
_STALE_MS = 500
#: A time since boot that falls is a reboot, unless it is a packet overtaken or the wrap.
_OVERTAKEN_MS, _LONGEST_SILENCE_MS = 2000, 60_000
#: How long ATTITUDE_QUATERNION may take to begin, once the autopilot has agreed to send it.
_STREAM_START_NS = 10**9


class PoseReader:
    """Makes a pose of each attitude. With no `timesync`, time since boot is taken as our time."""

    def __init__(self, timesync: bool, counts: Counter[str]) -> None:
        self._mavlink, self._timesync, self._counts = dialect(), timesync, counts
        self.track = LocalTrack()
        self._forget_boot()

    def _forget_boot(self) -> None:
        self.clock = BootClock()
        #: The message that the attitudes come from.
        self.attitude_from = ""
        #: When the autopilot first agreed to send a stream.
        self.streams_agreed_ns: int | None = None
        #: The latest `time_boot_ms` of a position, and of an attitude.
        self._latest_ms: dict[str, int] = {}
        self._position: LocalPosition | None = None
        self._position_ms, self._navigates = 0, True

    @property
    def boot_ns(self) -> int | None:
        """When the autopilot booted, or None before the clocks are matched."""
        return self.clock.boot_ns if self._timesync else 0

    @property
    def troubles(self) -> list[str]:
        """Whatever makes the poses less than they seem."""
        found = [] if self._navigates else ["the autopilot's estimator has no position"]
        found += self.track.troubles
        if self.attitude_from == "ATTITUDE":
            found.append("no ATTITUDE_QUATERNION comes, so the pitch is wrong by any PTCH_TRIM_DEG")
        return found

    def read(self, message: Any, now_ns: int) -> BodyMotion | None:
        """Take any message. Return the pose, from the vehicle's origin, if it is an attitude."""
        # A message that has no time is dated by the latest position.
        latest_ns = self._position.stamp_ns if self._position else now_ns
        match message.get_type():
            case "LOCAL_POSITION_NED":
                self._notice_reboot(message.time_boot_ms, latest_ns)
                self._note_position(message, now_ns)
            case "ATTITUDE_QUATERNION" | "ATTITUDE":
                self._notice_reboot(message.time_boot_ms, latest_ns)
                return self._pair(message, now_ns)
            case "GPS_RAW_INT" | "GPS2_RAW":
                dated = self._position and 0 < message.time_usec < 1000 * self._position_ms
                fix_ns = self._stamp_ns(message.time_usec // 1000, now_ns) if dated else None
                self.track.note_receiver(latest_ns, message, fix_ns)
            case "EKF_STATUS_REPORT":
                either = self._mavlink.EKF_POS_HORIZ_ABS | self._mavlink.EKF_POS_HORIZ_REL
                self._navigates = bool(message.flags & either)
                self.track.note_estimator(latest_ns, message)
            case "GPS_GLOBAL_ORIGIN":
                origin = message.latitude, message.longitude, message.altitude / 1000
                self.track.note_origin(np.array(origin))
        return None

    def _stamp_ns(self, boot_ms: int, now_ns: int) -> int:
        stamp_ns, wrap_ns = (self.boot_ns or 0) + boot_ms * 10**6, WRAP_MS * 10**6
        return stamp_ns + self._timesync * round((now_ns - stamp_ns) / wrap_ns) * wrap_ns

    def _notice_reboot(self, boot_ms: int, latest_ns: int) -> None:
        if any(
            boot_ms < ms and not -_OVERTAKEN_MS <= _later_ms(boot_ms, ms) < _LONGEST_SILENCE_MS
            for ms in self._latest_ms.values()
        ):
            self._counts["reboots"] += 1
            self.track.note_reboot(latest_ns)
            self._forget_boot()

    def _is_in_order(self, kind: str, boot_ms: int) -> bool:
        if _later_ms(boot_ms, self._latest_ms.get(kind, boot_ms)) < 0:
            return False
        self._latest_ms[kind] = boot_ms
        return True

    def _note_position(self, message: Any, now_ns: int) -> None:
        values = np.array([[message.x, message.y, message.z], [message.vx, message.vy, message.vz]])
        if np.isfinite(values).all() and self._is_in_order("position", message.time_boot_ms):
            gap_s = _later_ms(message.time_boot_ms, self._position_ms) / 1000
            self._position_ms, self._position = message.time_boot_ms, None
            if self.boot_ns is not None:
                stamp_ns = self._stamp_ns(message.time_boot_ms, now_ns)
                self._position = self.track.follow(LocalPosition(stamp_ns, *values), gap_s)

    def _angles(self, attitude: Any, now_ns: int) -> Any:
        """Return roll, pitch and heading, or None if this is not the message to take them from.

        ArduPlane subtracts PTCH_TRIM_DEG from the pitch in ATTITUDE, which is thus a last resort.
        """
        if (kind := attitude.get_type()) == "ATTITUDE_QUATERNION":
            self.attitude_from = kind
            return angles_of(attitude.q1, attitude.q2, attitude.q3, attitude.q4)
        agreed_ns = self.streams_agreed_ns
        awaited = agreed_ns is not None and 0 <= now_ns - agreed_ns < _STREAM_START_NS
        if self.attitude_from != kind and (self.attitude_from or awaited):
            return None
        self.attitude_from = kind
        return np.array([attitude.roll, attitude.pitch, attitude.yaw])

    def _pair(self, attitude: Any, now_ns: int) -> BodyMotion | None:
        """Return the pose at an attitude's time.

        The position is moved to the attitude, and not the other way round, since a roll turns a
        bearing in 5 ms as far as a metre of position does at 200 m.
        """
        if (angles_rad := self._angles(attitude, now_ns)) is None:
            return None
        if not self._is_in_order("attitude", attitude.time_boot_ms):
            return self._drop("out of order")
        if self.boot_ns is None:
            return self._drop("before the clocks were matched")
        position, later_ms = self._position, _later_ms(attitude.time_boot_ms, self._position_ms)
        if not (position and self._navigates) or abs(later_ms) > _STALE_MS:
            return self._drop("without a position")
        state = NedState(
            position.position_m + position.velocity_mps * later_ms / 1000,
            position.velocity_mps,
            angles_rad,
            np.array([attitude.rollspeed, attitude.pitchspeed, attitude.yawspeed]),
        )
        if not np.isfinite(state).all():
            return self._drop("not finite")
        return motion_of(self._stamp_ns(attitude.time_boot_ms, now_ns), state)

    def _drop(self, reason: str) -> BodyMotion | None:
        self._counts[f"poses dropped: {reason}"] += 1
        return None


def _later_ms(boot_ms: int, earlier_ms: int) -> int:
    """Return the time from one `time_boot_ms` to another, across the wrap."""
    return (boot_ms - earlier_ms + WRAP_MS // 2) % WRAP_MS - WRAP_MS // 2
