"""A vehicle's poses in an autopilot's log: a MAVLink .tlog, an ArduPilot .bin or a PX4 .ulg."""

import io
import math
from collections import defaultdict
from contextlib import closing, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from bolo_ros.logs.bag_file import first_bytes
from bolo_ros.logs.row_times import is_sparse
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.errors import InputError
from bolo_ros.model.extras import require
from bolo_ros.scenario.filter_settings import FilterSettings

#: A log's rows by their kind. Each has the number of the boot, the seconds since it, and then:
#: quaternion: x, y, z, w, from the body's forward-right-down to north-east-down;
#: euler: the same as yaw, pitch and roll in degrees;
#: geodetic: latitude, longitude and altitude;   local: metres east, north and up;
#: utc: Unix time, from GPS;   received: Unix time at the ground station.
Samples = dict[str, list[tuple[float, ...]]]

#: A stamp beyond this, in 2001, is Unix time. A smaller one counts from the autopilot's boot.
_UNIX_S = 1e9
_LONGEST_GAP_S = FilterSettings().max_pose_gap_s
#: No message is overtaken by this much, so a clock that goes back further has booted again.
_REBOOT_S = 10.0
_FORMAT_RECORD = b"\xa3\x95\x80"
_GPS_EPOCH_S, _LEAP_SECONDS, _WEEK_S = 315_964_800, 18, 604_800


class FlightLog:
    """The autopilot's own estimate of the body's position and attitude, at any time."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path, self._warnings = path, warnings
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                found = READERS[path.suffix.lower()](path)
        except InputError:
            raise
        except Exception as error:  # A damaged file fails in the libraries' parsers in every way.
            raise InputError(f"{path}: cannot be read as a {path.suffix} log: {error}") from None
        finite = (np.array(rows)[np.isfinite(rows).all(axis=1)] for rows in found.values())
        self._samples = {kind: rows for kind, rows in zip(found, finite, strict=True) if len(rows)}
        self.is_geodetic = "geodetic" in self._samples
        self._places = self._best("position", "geodetic", "local")
        self._turns = self._best("attitude", "quaternion", "euler")
        if self.is_geodetic:
            self._places[:, 3] = np.unwrap(self._places[:, 3], period=360)
        if is_sparse(self._turns[:, 1]):
            self._warn("its attitudes are too far apart to follow a roll; log them at 10 Hz")

    def at(self, t_s: Array) -> tuple[Array, Array]:
        """Return the places (n, 3) and the quaternions (n, 4). A place is NaN in a gap."""
        from scipy.spatial.transform import Rotation, Slerp

        in_utc = bool((t_s > _UNIX_S).any())
        places_s, places = self._timeline(self._places, in_utc)
        turns_s, turns = self._timeline(self._turns, in_utc)
        known = _covers(places_s, t_s) & _covers(turns_s, t_s)
        is_euler = turns.shape[1] == 3
        turn = Rotation.from_euler("ZYX", turns, True) if is_euler else Rotation.from_quat(turns)
        within_s = np.where(known, t_s, turns_s[0])
        at = np.column_stack([np.interp(within_s, places_s, column) for column in places.T])
        if self.is_geodetic:
            at[:, 1] = (at[:, 1] + 180) % 360 - 180
        if not known.any():
            span = f"{places_s[0]:.1f} to {places_s[-1]:.1f} s {'UTC' if in_utc else 'after boot'}"
            self._warn(
                f"runs from {span}, but detections are at {t_s[0]:.1f} s; for a camera on local "
                "time, or on a clock of its own, give --time-offset-s"
            )
        return np.where(known[:, None], at, np.nan), Slerp(turns_s, turn)(within_s).as_quat()

    def _best(self, what: str, *kinds: str) -> Array:
        for kind in kinds:
            if kind in self._samples and np.ptp(self._samples[kind][:, 1]) > 0:
                return self._samples[kind]
        raise InputError(f"{self.path}: holds no estimate of the vehicle's {what}")

    def _timeline(self, rows: Array, in_utc: bool) -> tuple[Array, Array]:
        """Return the samples' times on the detections' clock, in order, and their values."""
        boots, t_s = rows[:, 0], rows[:, 1].copy()
        if not in_utc and np.ptp(boots):
            raise InputError(f"{self.path}: the autopilot boots twice, so t_s must be in UTC")
        for boot in np.unique(boots) if in_utc else ():
            t_s[boots == boot] += self._booted_s(boot)
        t_s, order = np.unique(t_s, return_index=True)
        if (timed := np.isfinite(t_s)).sum() < 2:
            raise InputError(f"{self.path}: has no time from GPS, so t_s must count from the boot")
        return t_s[timed], rows[order[timed], 2:]

    def _booted_s(self, boot: float) -> float:
        """Return the Unix time of a boot, or NaN if the log does not tell it."""
        for kind in (kind for kind in ("utc", "received") if kind in self._samples):
            if len(rows := self._samples[kind][self._samples[kind][:, 0] == boot]):
                if kind == "received":
                    self._warn("has no time from GPS, so the ground station's clock is taken")
                return float(np.median(rows[:, 2] - rows[:, 1]))
        return math.nan

    def _warn(self, warning: str) -> None:
        if (sentence := f"{self.path}: {warning}") not in self._warnings:
            self._warnings.append(sentence)


def _covers(samples_s: Array, t_s: Array) -> Mask:
    after = np.searchsorted(samples_s, t_s).clip(1, len(samples_s) - 1)
    early_s, late_s = samples_s[after - 1], samples_s[after]
    return (early_s <= t_s) & (t_s <= late_s) & (late_s - early_s <= _LONGEST_GAP_S)


def _read_tlog(path: Path) -> Samples:
    found: Samples = defaultdict(list)
    poses = ["ATTITUDE", "ATTITUDE_QUATERNION", "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED"]
    systems, boot, last_s, trim_deg = set(), 0, 0.0, 0.0
    # Not mavlink_connection, which takes some file names for addresses or for programs to run.
    with closing(require("pymavlink.mavutil", "mavlink").mavmmaplog(str(path))) as log:
        while m := log.recv_match(type=[*poses, "SYSTEM_TIME", "PARAM_VALUE"]):
            if m.get_srcComponent() != 1:  # A gimbal or a ground station, and not the autopilot.
                continue
            if (kind := m.get_type()) == "PARAM_VALUE":
                if scale := {"PTCH_TRIM_DEG": 1.0, "TRIM_PITCH_CD": 0.01}.get(m.param_id):
                    trim_deg = scale * m.param_value
                continue
            t_s = m.time_boot_ms / 1e3
            boot, last_s = boot + (t_s < last_s - _REBOOT_S), t_s
            if kind == "ATTITUDE":
                systems.add(m.get_srcSystem())
                found["euler"].append((boot, t_s, *map(math.degrees, (m.yaw, m.pitch, m.roll))))
                found["received"].append((boot, t_s, m._timestamp))
            elif kind == "ATTITUDE_QUATERNION" and any(turn := (m.q2, m.q3, m.q4, m.q1)):
                systems.add(m.get_srcSystem())
                found["quaternion"].append((boot, t_s, *turn))
            elif kind == "GLOBAL_POSITION_INT" and (m.lat or m.lon):
                found["geodetic"].append((boot, t_s, m.lat / 1e7, m.lon / 1e7, m.alt / 1e3))
            elif kind == "LOCAL_POSITION_NED":
                found["local"].append((boot, t_s, m.y, m.x, -m.z))
            elif kind == "SYSTEM_TIME" and m.time_unix_usec > _UNIX_S * 1e6:
                found["utc"].append((boot, t_s, m.time_unix_usec / 1e6))
    if len(systems) > 1:
        raise InputError(
            f"{path}: holds the vehicles {sorted(systems)}; take one out with "
            "mavlogdump.py --source-system ID --quiet --output ONE.tlog"
        )
    if trim_deg and "euler" in found:  # ArduPlane takes its pitch trim off ATTITUDE.
        found["euler"] = [(*row[:3], row[3] + trim_deg, row[4]) for row in found["euler"]]
    if len(found.get("quaternion", ())) < len(found.get("euler", ())) / 2:
        found.pop("quaternion", None)
    return found


def _read_bin(path: Path) -> Samples:
    if _FORMAT_RECORD not in first_bytes(path):  # pymavlink would print a line for each byte.
        raise InputError(f"{path}: is not a log of ArduPilot")
    found: Samples = defaultdict(list)
    with closing(require("pymavlink.DFReader", "mavlink").DFReader_binary(str(path))) as log:
        while m := log.recv_match(type=["ATT", "POS", "GPS"]):
            if not hasattr(m, "TimeUS"):
                raise InputError(
                    f"{path}: is from an ArduPilot older than 3.3 (2015), which is not read"
                )
            if (kind := m.get_type()) == "ATT":
                found["euler"].append((0, m.TimeUS / 1e6, m.Yaw, m.Pitch, m.Roll))
            elif kind == "POS" and (m.Lat or m.Lng):
                found["geodetic"].append((0, m.TimeUS / 1e6, m.Lat, m.Lng, m.Alt))
            elif kind == "GPS" and m.GWk:
                utc_s = _GPS_EPOCH_S + _WEEK_S * m.GWk + m.GMS / 1e3 - _LEAP_SECONDS
                found["utc"].append((0, m.TimeUS / 1e6, utc_s))
    return found


def _read_ulog(path: Path) -> Samples:
    topics: dict[str, tuple[str, dict[str, float]]] = {
        "vehicle_attitude": ("quaternion", {"q[1]": 1, "q[2]": 1, "q[3]": 1, "q[0]": 1}),
        "vehicle_global_position": ("geodetic", {"lat": 1, "lon": 1, "alt": 1}),
        "vehicle_local_position": ("local", {"y": 1, "x": 1, "z": -1}),
        "vehicle_gps_position": ("utc", {"time_utc_usec": 1e-6}),
    }
    found: Samples = {}
    for topic in require("pyulog", "ulog").ULog(str(path), list(topics)).data_list:
        (kind, scales), data = topics[topic.name], topic.data
        values = np.column_stack([data[field] * scale for field, scale in scales.items()])
        # The sample's own time, where there is one, is earlier than that of its publication.
        sampled = data.get("timestamp_sample", 0)
        t_s = np.where(sampled, sampled, data["timestamp"]) / 1e6
        valid = values.any(axis=1) & (data.get("xy_valid", data.get("lat_lon_valid", 1)) != 0)
        if valid.any() and not topic.multi_id:
            found[kind] = [(0, *row) for row in np.c_[t_s, values][valid].tolist()]
    return found


#: By the file's suffix.
READERS = {".tlog": _read_tlog, ".bin": _read_bin, ".ulg": _read_ulog}
