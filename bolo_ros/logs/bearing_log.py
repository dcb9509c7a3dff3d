"""A table of bearings, each with its camera's pose: a bearing log, or a drone log."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bolo_ros.estimation.intake.corrections import FleetCorrections, RawBearings, own_or_common
from bolo_ros.estimation.intake.input_check import InputCheck
from bolo_ros.logs.drone_rows import DETECTIONS, DRONE_LOG, DroneFiles, DroneRows
from bolo_ros.logs.positions import MAX_METRES
from bolo_ros.logs.recording import Fed, Progress, Recording, Sink
from bolo_ros.logs.refraction import straightened
from bolo_ros.logs.row_store import RowStore
from bolo_ros.logs.row_times import (
    LONGEST_STRAIGHT_S,
    Span,
    is_sparse,
    is_too_fast,
    pose_just_before,
    read_stamps,
)
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.pose import INSTANT_S
from bolo_ros.model.text import fold_key, fold_name, nearest
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.table_reader import Block, Layout, read_table

MAX_MEGABYTES = 4000
MAX_UAVS = 200
_POSITION, _QUATERNION = ("x_m", "y_m", "z_m"), ("qx", "qy", "qz", "qw")
_ANGLES = ("azimuth_rad", "elevation_rad")
RATE_COLUMNS = ("vx_mps", "vy_mps", "vz_mps", "wx_radps", "wy_radps", "wz_radps")
LOG_COLUMNS = ("t_s", "uav", "object", *_POSITION, *_QUATERNION, *_ANGLES)
_BEARING_LOG = Layout(
    ("uav", "object"), ("t_s", *LOG_COLUMNS[3:]), ("object", _ANGLES[1]), RATE_COLUMNS
)
#: The columns of a stored row. Only a file that has rates has their columns.
_STAMP, _UAV, _OBJECT, _POSE, _BEARING, _RATES = 0, 1, 2, slice(3, 10), slice(10, 12), slice(12, 18)
_AS_WRITTEN, _NO_FILES = FleetCorrections(), DroneFiles()
#: The UAV of a log that has no such column.
_ONLY_UAV = "drone"
_NOT_FINITE = "holds NaN or infinity; left out this row and any like it"


class BearingLog(Recording):
    """Reads and checks the whole log into a scratch file, and feeds it from there in time order."""

    def __init__(
        self,
        path: Path,
        priors: Sequence[Prior] | None,
        scenario: Scenario | None = None,
        corrections: FleetCorrections = _AS_WRITTEN,
        origin: Origin | None = None,
        files: DroneFiles = _NO_FILES,
    ) -> None:
        self.path, self.scenario, self.origin, self.warnings = path, scenario, origin, []
        self._take_priors(priors, corrections)
        self._asked, self._files = corrections, files
        self._drone = DroneRows(files, corrections, origin, not self.priors, self.warnings)
        self.has_pixels = bool(files.cameras)
        self.is_geodetic = self.has_pixels and self._drone.is_geodetic
        self._uavs: dict[str, tuple[int, str]] = {}
        self._spans: dict[str, Span] = {}
        self._store = RowStore()
        try:
            self._read()
            self.require_known("UAV", [*files.cameras, *files.poses, *files.mounts_deg], self.uavs)
            self.gimballed = tuple(u for u in self.uavs if own_or_common(files.mounts_deg, u))
            self._take_corrections(corrections)
            self._check_clocks()
        except BaseException:
            self.close()
            raise

    def feed(
        self,
        sink: Sink,
        settings: Mapping[str, FilterSettings],
        progress: Progress,
        *,
        as_flown: bool,
    ) -> Fed:
        """Give the sink each UAV's bearings. All report at the log's last stamp."""
        checks, done = {uav: InputCheck() for uav in self.uavs}, 0
        for rows in self._store.in_time_order():
            for index in np.unique(rows[:, _UAV]):
                uav, own = self.uavs[int(index)], rows[rows[:, _UAV] == index]
                if (stray := self._spans[uav].is_stray(own[:, _STAMP])).any():
                    checks[uav].counts["stray_stamp"] += int(stray.sum())
                    self.warn(f"left out rows of {uav} whose stamps lie far from all its others")
                if len((raw := checks[uav](self._raw(uav, own[~stray]))).t_s):
                    if self.is_geodetic:
                        sea_m = settings[uav].sea_height_m or 0.0
                        raw = straightened(raw, self.corrections[uav], self.priors, sea_m)
                    earlier = pose_just_before(raw.t_s, raw.pose, settings[uav].max_pose_gap_s)
                    sink(uav, raw._replace(earlier=earlier))
                    if np.isnan(raw.rates).any() and is_sparse(raw.t_s):
                        self.rough_rates |= {uav}
            done += len(rows)
            progress(done / self._store.rows)
        return Fed(dict.fromkeys(self.uavs, math.inf), {u: s.counts for u, s in checks.items()})

    def close(self) -> None:
        """Remove the scratch file."""
        self._store.close()

    def _raw(self, uav: str, rows: Array) -> RawBearings:
        mount = np.tile(self._files.mount(uav, self.corrections[uav]), (len(rows), 1))
        pose, stated = np.c_[rows[:, _POSE], mount], rows[:, _RATES]
        return RawBearings(
            t_s=rows[:, _STAMP] - self.zero_s,
            objects=rows[:, _OBJECT].astype(np.intp),
            pose=pose,
            angles=rows[:, _BEARING],
            earlier=pose,
            span_s=np.full(len(rows), INSTANT_S),
            rates=stated if stated.size else np.full((len(rows), 6), np.nan),
            time_offset_s=np.full(len(rows), self._drone.offset_s(uav)),
        )

    def _read(self) -> None:
        layouts = [DRONE_LOG, _BEARING_LOG] if self.has_pixels else [_BEARING_LOG, DRONE_LOG]
        layouts = [DETECTIONS] if self._files.poses else layouts
        for block in read_table(self.path, layouts, self.warnings, max_megabytes=MAX_MEGABYTES):
            uavs = self._uav_of(block)
            if "u_px" in block.cells:
                numbers = self._drone.read(block, uavs, self.uavs)
            else:
                numbers = self._bearing_numbers(block, uavs)
            t_s = numbers[:, _STAMP]
            rows = np.column_stack([t_s, uavs, self._object_of(block), numbers[:, 1:]])
            finite = np.isfinite(rows[:, : _BEARING.start]).all(axis=1)
            for index in np.unique(uavs):
                span = self._spans.setdefault(self.uavs[index], Span())
                span.add(t_s[own := finite & (uavs == index)])
                if is_too_fast(t_s[own], rows[own, _POSE][:, :3]):
                    self.warn("its cameras move faster than any aircraft; is t_s in seconds?")
            self._store.append(rows)
        self._drone.finish()
        self.origin = self._drone.origin
        alike: dict[str, str] = {}
        for name in self.uavs:
            if (other := alike.setdefault(fold_key(name), name)) != name:
                self.warn(f"{other!r} and {name!r} are taken as two UAVs")

    def _bearing_numbers(self, block: Block, uavs: Indices) -> Array:
        """Return a bearing log's columns, and refuse those that are plainly in another unit."""
        if self.has_pixels:
            raise InputError(f"{self.path}: has angles and no pixels, so --camera does not apply")
        keys = (*_POSITION, *_QUATERNION, *_ANGLES)
        numbers = {key: block.numbers(key, may_be_empty=key == _ANGLES[1]) for key in keys}
        for key in _POSITION:
            far = np.isfinite(numbers[key]) & (np.abs(numbers[key]) > MAX_METRES)
            block.refuse(far, key, f"is beyond {MAX_METRES:g} m")
        asked = [self._asked.of(uav) for uav in self.uavs]
        in_radians = np.array([own.angle_unit == "rad" for own in asked])[uavs]
        swapped = np.array([own.angle_order != "azimuth-first" for own in asked])[uavs]
        for key, is_elevation in zip(_ANGLES, (swapped, ~swapped), strict=True):
            size = np.where(np.isfinite(numbers[key]) & in_radians, np.abs(numbers[key]), 0)
            cause = "turn, and can only be in degrees; convert the angles, or give --angle-unit deg"
            block.refuse(size > 2 * np.pi + 0.1, key, f"is beyond a whole {cause}")
            steep = is_elevation & (size > np.pi / 2 + 0.1)
            block.refuse(steep, key, f"is beyond a quarter {cause} (or --angle-order, if swapped)")
        length = np.hypot.reduce([numbers[key] for key in _QUATERNION])
        for row in np.flatnonzero(np.isfinite(length) & (np.abs(length - 1) > 0.1))[:1]:
            cause = f"the quaternion's length is {length[row]:.3g}, not 1"
            raise block.error(row, ",".join(_QUATERNION), cause)
        table = np.column_stack([read_stamps(block), *numbers.values()])
        broken = ~np.isfinite(table[:, :-1]).all(axis=1) | np.isinf(table[:, -1])
        block.note(np.flatnonzero(broken), _NOT_FINITE)
        has_rates = not block.cells.keys().isdisjoint(RATE_COLUMNS)
        return np.column_stack([table, *map(block.extra, RATE_COLUMNS if has_rates else ())])

    def _uav_of(self, block: Block) -> Indices:
        indices = {}
        names = block.names("uav") if "uav" in block.cells else [_ONLY_UAV] * len(block.lines)
        fleet = (
            {fold_name(uav.name): uav.name for uav in self.scenario.uavs} if self.scenario else {}
        )
        for name in dict.fromkeys(names):
            folded = fold_name(name)
            if fleet and folded not in fleet:
                meant = nearest(name, fleet.values())
                cause = f"{name!r} is not in the scenario; did you mean {meant!r}?"
                raise block.error(names.index(name), "uav", cause)
            entry = len(self._uavs), fleet.get(folded, name)
            indices[name], _ = self._uavs.setdefault(folded, entry)
            if len(self._uavs) > MAX_UAVS:
                cause = f"there are more UAVs than the limit of {MAX_UAVS}"
                raise block.error(names.index(name), "uav", cause)
        self.uavs = tuple(name for _, name in self._uavs.values())
        return np.array([indices[name] for name in names])

    def _object_of(self, block: Block) -> list[int]:
        labels = block.names("object", may_be_empty=True)
        codes = {}
        for label in dict.fromkeys(labels):
            codes[label] = self.labels.code(label)
            for notice in self.labels.take_notices():
                block.note([labels.index(label)], notice)
        return [codes[label] for label in labels]

    def _check_clocks(self) -> None:
        """Choose time 0, and warn of UAVs that seem to keep different clocks."""
        for uav, own in self.corrections.items():
            if abs(own.time_offset_s - self._drone.offset_s(uav)) > LONGEST_STRAIGHT_S:
                raise InputError(
                    f"{self.path}: --time-offset-s is at most {LONGEST_STRAIGHT_S:g} s for a table "
                    f"whose rows hold their poses; for another clock give --clock-offset-s {uav}=S"
                )
        ends_s = {
            uav: np.subtract(span.ends_s(), self.corrections[uav].clock_offset_s).tolist()
            for uav, span in self._spans.items()
            if span.count
        }
        if not ends_s:
            return
        self._take_zero(min(first_s for first_s, _ in ends_s.values()))
        late, early = (
            max(ends_s, key=lambda u: ends_s[u][0]),
            min(ends_s, key=lambda u: ends_s[u][1]),
        )
        flown_s = max(last_s - first_s for first_s, last_s in ends_s.values())
        gap_s = ends_s[late][0] - ends_s[early][1]
        if gap_s > max(flown_s, 60.0) and any(prior.moves for prior in self.priors):
            self.warn(
                f"the stamps of {late} begin {gap_s:,.0f} s after those of {early} end; "
                "if they keep different clocks, give --clock-offset-s UAV=S"
            )
