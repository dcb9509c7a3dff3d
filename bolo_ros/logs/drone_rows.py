"""A drone log's rows: pixels, with a pose in the row itself or in another file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.intake.corrections import (
    ENU_R_NED,
    FLU_IN,
    Corrections,
    FleetCorrections,
    own_or_common,
)
from bolo_ros.logs.calibration import read_calibration
from bolo_ros.logs.flight_log import READERS, FlightLog
from bolo_ros.logs.photo_table import PhotoTable
from bolo_ros.logs.positions import GEODETIC, fault_of, is_on_earth, read_places, to_map
from bolo_ros.logs.refraction import FURTHEST_SEEN_M, range_to_height_m, rays_in_map
from bolo_ros.logs.row_times import read_stamps
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.pose import camera_rates, rotation_of
from bolo_ros.scenario.table_reader import Block, Layout

_ATTITUDE, _PIXELS, _ZOOM = ("yaw_deg", "pitch_deg", "roll_deg"), ("u_px", "v_px"), "zoom_ratio"
DRONE_LOG = Layout(
    ("uav", "object"),
    ("t_s", *GEODETIC, *_ATTITUDE, *_PIXELS),
    optional=("object",),
    extra=(_ZOOM,),
    empty_together=("object", *_PIXELS),
)
#: What a log needs when its poses are in another file.
DETECTIONS = Layout(
    ("image", "uav", "object"),
    _PIXELS,
    optional=("object",),
    extra=("image", "uav", "t_s", _ZOOM),
    empty_together=("object", *_PIXELS),
)
#: So many rows show what unit a column is in.
_TELLING_ROWS = 5
#: Rates are the mean over this time, which is about a camera's delay.
_RATE_SPAN_S = 0.05
_LEFT_OUT = "left out this row and any like it"


class DroneFiles(NamedTuple):
    """What goes with a drone log: by UAV, or under "" for all the others."""

    cameras: Mapping[str, Path] = MappingProxyType({})
    poses: Mapping[str, Path] = MappingProxyType({})
    #: The camera's pan and tilt, where the attitude is the body's.
    mounts_deg: Mapping[str, tuple[float, float]] = MappingProxyType({})
    rectified: bool = False

    def mount(self, uav: str, own: Corrections) -> Array:
        """Return a UAV's pan and tilt in the unit of a gimbal's angles."""
        mount_deg = np.array(own_or_common(self.mounts_deg, uav) or (0.0, 0.0))
        return mount_deg if own.gimbal_unit == "deg" else np.radians(mount_deg)


class DroneRows:
    """Turns blocks of a drone log into poses in the map, and bearings.

    It `may_choose_origin` if no cue is in a map already.
    """

    def __init__(
        self,
        files: DroneFiles,
        asked: FleetCorrections,
        origin: Origin | None,
        may_choose_origin: bool,
        warnings: list[str],
    ) -> None:
        self.origin, self._may_choose_origin = origin, may_choose_origin
        self._files, self._asked = files, asked
        self._lenses = {
            uav: read_calibration(path, files.rectified, warnings)
            for uav, path in files.cameras.items()
        }
        self._sources = {
            uav: (FlightLog if path.suffix.lower() in READERS else PhotoTable)(path, warnings)
            for uav, path in files.poses.items()
        }
        logs = [each for each in self._sources.values() if isinstance(each, FlightLog)]
        self.is_geodetic = all(log.is_geodetic for log in logs)
        #: How many rows have a fix, how many of those cannot be, and why the first cannot.
        self._fixes, self._impossible, self._first_fault = 0, 0, ""

    def offset_s(self, uav: str) -> float:
        """Return what is taken off a UAV's stamps before its poses are looked up."""
        looked_up = isinstance(own_or_common(self._sources, uav), FlightLog)
        return self._asked.of(uav).time_offset_s if looked_up else 0.0

    def read(self, block: Block, uavs: Indices, names: Sequence[str]) -> Array:
        """Return each row's stamp, position, quaternion and angles, and with --poses its rates."""
        pixels = np.column_stack([block.numbers(column) for column in _PIXELS])
        if len(pixels) >= _TELLING_ROWS and (np.abs(pixels) <= 1).all():
            cause = "every value is within 1, as a share of the image is; multiply by its size"
            raise block.error(0, ",".join(_PIXELS), f"{cause} in pixels")
        zoom = block.extra(_ZOOM)
        block.refuse((zoom <= 0) | np.isinf(zoom), _ZOOM, "must be a factor greater than 0")
        table = np.full((len(uavs), 16 if self._sources else 10), np.nan)
        for index in np.unique(uavs):
            uav, rows = names[index], np.flatnonzero(uavs == index)
            if not (lens := own_or_common(self._lenses, uav)):
                needs = f"--camera {f'{uav}=' if self._lenses else ''}YAML, a calibration file"
                raise InputError(f"{block.path}: has pixels, so it needs {needs}")
            way = 1 if self._asked.of(uav).pixel_order == "uv" else -1
            angles = lens.bearings(pixels[rows, ::way], np.nan_to_num(zoom[rows], nan=1.0))
            table[rows, 8:10] = np.column_stack(angles)
            t_s, places, turns = self._poses(block, uav, rows)
            if self.is_geodetic and not self.origin and is_on_earth(places).any():
                self.origin = self._choose_origin(block, uav, places, turns, table[rows, 8:10])
            table[rows, 0], table[rows, 1:8] = t_s, self._in_map(places, turns)
            self._count_fixes(block, rows, places, table[rows, 1])
            if isinstance(source := own_or_common(self._sources, uav), FlightLog):
                earlier = self._in_map(*source.at(t_s - _RATE_SPAN_S))
                table[rows, 10:] = _rates(earlier, table[rows, 1:8])
        block.note(
            np.flatnonzero(np.isnan(table[:, 8])),
            f"its pixel lies outside the calibrated image, or is NaN; {_LEFT_OUT}. "
            "Is --camera for images of this size?",
        )
        return table

    def finish(self) -> None:
        """Refuse the log if impossible fixes are its rule, and not its exception."""
        if self._impossible > self._fixes / 2:
            raise InputError(self._first_fault)

    def _poses(self, block: Block, uav: str, rows: Indices) -> tuple[Array, Array, Array]:
        """Return the stamps, places and north-east-down quaternions of one UAV's rows."""
        from scipy.spatial.transform import Rotation

        source, own = own_or_common(self._sources, uav), self._asked.of(uav)
        t_s = read_stamps(block)[rows] if "t_s" in block.cells else None
        if isinstance(source, FlightLog):
            if t_s is None:
                raise InputError(f"{block.path}: needs the column t_s to find its poses")
            if own_or_common(self._files.mounts_deg, uav) is None:
                raise InputError(
                    f"{source.path}: has the attitude of the body, so give the camera's pan (left) "
                    "and tilt (down) from it: --mount-deg 0,90 looks straight down"
                )
            return t_s - own.time_offset_s, *source.at(t_s - own.time_offset_s)
        if source:
            t_s, places, angles_deg = source.of(block, rows, t_s)
        elif self._sources or t_s is None:
            raise InputError(f"{block.path}: has rows of {uav}, so it needs --poses {uav}=FILE")
        else:
            places = read_places(block, own.coordinate_order, may_be_empty=True)[rows]
            angles_deg = _angles_deg(block)[rows]
        places[(places[:, :2] == 0).all(axis=1)] = np.nan  # Logged before the first fix.
        places[~np.isfinite(angles_deg).all(axis=1)] = np.nan
        angles_deg = np.where(np.isfinite(angles_deg), angles_deg, 0)
        angles_deg[:, 1] -= 90 * (own.pitch_from == "nadir")
        return t_s, places, Rotation.from_euler("ZYX", angles_deg, degrees=True).as_quat()

    def _in_map(self, places: Array, turns: Array, origin: Origin | None = None) -> Array:
        """Return positions and quaternions (n, 7) in the map, or NaN for want of a sound fix."""
        from scipy.spatial.transform import Rotation

        map_R_body = ENU_R_NED @ rotation_of(turns) @ FLU_IN["frd"]
        if self.is_geodetic and (origin := origin or self.origin):
            map_R_body = origin.map_R_local(np.nan_to_num(places)) @ map_R_body
            places = to_map(places, origin)
        elif self.is_geodetic:
            places = np.full(places.shape, np.nan)
        return np.column_stack([places, Rotation.from_matrix(map_R_body).as_quat()])

    def _choose_origin(
        self, block: Block, uav: str, places: Array, turns: Array, angles: Array
    ) -> Origin:
        """Return a point at sea level that the camera looks at, as the map is level only there."""
        if not self._may_choose_origin:
            raise InputError(
                f"{block.path}: its poses are in latitude and longitude, but the cues are in "
                "metres; give the priors as object,latitude_deg,longitude_deg,altitude_m,sigma_m, "
                "or give --origin"
            )
        fixes = sorted(places[is_on_earth(places), :2].tolist())
        below = Origin(*fixes[len(fixes) // 2])
        mount = np.tile(self._files.mount(uav, own := self._asked.of(uav)), (len(places), 1))
        camera_m, map_R_camera = own.camera(np.c_[self._in_map(places, turns, below), mount])
        rays = rays_in_map(map_R_camera, *angles.T)
        points_m = camera_m + rays * range_to_height_m(camera_m, rays, 0.0)[:, None]
        near_m = points_m[np.linalg.norm(points_m, axis=1) < FURTHEST_SEEN_M]
        if not len(near_m):
            return below
        return Origin(*below.to_geodetic(np.median(near_m, axis=0))[:2].round(6).tolist())

    def _count_fixes(self, block: Block, rows: Indices, places: Array, x_m: Array) -> None:
        has_fix = np.isfinite(places).all(axis=1)
        why = "--poses has no pose for it" if self._sources else "has no fix, or no attitude"
        block.note(rows[~has_fix], f"{why}; {_LEFT_OUT}")
        (impossible,) = np.nonzero(has_fix & np.isnan(x_m))
        block.note(rows[impossible], f"its fix is impossible; {_LEFT_OUT}")
        self._fixes += int(has_fix.sum())
        self._impossible += len(impossible)
        if len(impossible) and not self._first_fault:
            fault = fault_of(places[impossible[0]], self.origin)
            self._first_fault = str(block.error(rows[impossible[0]], *fault))


def _angles_deg(block: Block) -> Array:
    angles_deg = np.column_stack([block.extra(column) for column in _ATTITUDE])
    for column, values in zip(_ATTITUDE, angles_deg.T, strict=True):
        if (wild := np.abs(values) > 720).mean() > 0.5:
            block.refuse(wild, column, "is not in degrees")
        values[wild] = np.nan
    known = angles_deg[np.isfinite(angles_deg).all(axis=1)]
    if len(known) >= _TELLING_ROWS and 0 < np.abs(known).max() <= 2 * np.pi:
        block.note([0], f"{', '.join(_ATTITUDE)} are all below 6.3; are they in radians?")
    return angles_deg


def _rates(early: Array, late: Array) -> Array:
    """Return the velocity and angular velocity between poses (n, 7)."""
    poses = early[:, :3], rotation_of(early[:, 3:]), late[:, :3], rotation_of(late[:, 3:])
    return np.hstack(camera_rates(*poses, _RATE_SPAN_S))
