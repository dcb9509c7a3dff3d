"""Bearings as they were recorded, and what to undo where a recording departs from REP 103."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.frames import camera_axes, matrix_of
from bolo_ros.model.pose import camera_rates, exponential, rotation_of
from bolo_ros.model.text import fold_name
from bolo_ros.model.vessel_motion import MotionKind, Prior

#: The columns of a recorded pose.
POSITION, QUATERNION, PAN, TILT = slice(0, 3), slice(3, 7), 7, 8

_Value = TypeVar("_Value")
ENU_R_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
#: The forward, left and up axes, as columns, in each kind of frame.
FLU_IN = {
    "frd": np.diag([1.0, -1, -1]),
    "optical": np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]),
}


class RawBearings(NamedTuple):
    """One UAV's bearings with their numbers as recorded, whatever those turn out to mean."""

    t_s: Array
    objects: Indices
    #: (n, 9): the body's position and quaternion, then the camera's pan and tilt.
    pose: Array
    #: (n, 2): azimuth and elevation.
    angles: Array
    #: The pose `span_s` earlier, which gives the rates. NaN where it is not known.
    earlier: Array
    span_s: Array
    #: (n, 6): velocity and angular velocity where the log states them, and elsewhere NaN.
    rates: Array
    #: What was taken off each stamp before its pose was looked up.
    time_offset_s: Array

    def at(self, index: Indices | Mask | slice) -> "RawBearings":
        """Index every field."""
        return RawBearings._make(field[index] for field in self)

    @classmethod
    def joined(cls, batches: Sequence["RawBearings"]) -> "RawBearings":
        """Return several batches as one."""
        return cls._make(map(np.concatenate, zip(*batches, strict=True)))

    @property
    def has_rates(self) -> Mask:
        """Which bearings' rates are stated, or follow from the poses."""
        return np.isfinite(self.earlier.sum(axis=1)) | np.isfinite(self.rates.sum(axis=1))


class Corrections(NamedTuple):
    """How one UAV's numbers were written. Each field is an option of `bolo replay` and `bolo tune`.

    The defaults are the project's own conventions. An offset is the stated value less the true one.
    """

    map_axes: Literal["enu", "ned"] = "enu"
    body_axes: Literal["flu", "frd", "optical"] = "flu"
    quaternion_order: Literal["xyzw", "wxyz"] = "xyzw"
    quaternion_turns: Literal["body-to-map", "map-to-body"] = "body-to-map"
    angle_order: Literal["azimuth-first", "elevation-first"] = "azimuth-first"
    angle_unit: Literal["rad", "deg"] = "rad"
    azimuth_positive: Literal["left", "right"] = "left"
    elevation_positive: Literal["up", "down"] = "up"
    gimbal_joints: tuple[str, str] = ("pan", "tilt")
    gimbal_unit: Literal["rad", "deg"] = "rad"
    pan_positive: Literal["left", "right"] = "left"
    tilt_positive: Literal["down", "up"] = "down"
    pan_from: Literal["nose", "east", "north"] = "nose"
    tilt_from: Literal["body", "horizon"] = "body"
    #: These three are a drone log's, and are undone as it is read.
    pixel_order: Literal["uv", "vu"] = "uv"
    pitch_from: Literal["horizon", "nadir"] = "horizon"
    coordinate_order: Literal["lat-lon", "lon-lat"] = "lat-lon"
    #: Where the poses' (0, 0, 0) lies in the map.
    pose_origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    height_offset_m: float = 0.0
    #: Of the yaw alone, counter-clockwise, as from magnetic declination.
    heading_offset_deg: float = 0.0
    #: Of the frames' stamps, against the poses'.
    time_offset_s: float = 0.0
    #: Of all this UAV's stamps, against the fleet's.
    clock_offset_s: float = 0.0

    def apply(self, raw: RawBearings) -> Bearings:
        """Return the bearings in the project's conventions. Rates that are not known are 0.

        Any `time_offset_s` beyond the one that the poses were looked up with is made good along
        the rates, which holds for a fraction of a second.
        """
        camera_m, map_R_camera = self.camera(raw.pose)
        velocity, angular_velocity = self._rates(raw, camera_m, map_R_camera)
        late_s = self.time_offset_s - raw.time_offset_s
        if late_s.any():
            camera_m = camera_m - late_s[:, None] * velocity
            map_R_camera = exponential(-late_s[:, None] * angular_velocity) @ map_R_camera
        angles = np.radians(raw.angles) if self.angle_unit == "deg" else raw.angles
        azimuth, elevation = angles.T if self.angle_order == "azimuth-first" else angles.T[::-1]
        return Bearings(
            raw.t_s - late_s - self.clock_offset_s,
            raw.objects,
            camera_m,
            map_R_camera,
            azimuth if self.azimuth_positive == "left" else -azimuth,
            elevation if self.elevation_positive == "up" else -elevation,
            velocity,
            angular_velocity,
        )

    def position_m(self, recorded_m: Array) -> Array:
        """Return recorded positions (..., 3) in the map."""
        in_enu_m = recorded_m @ ENU_R_NED.T if self.map_axes == "ned" else recorded_m
        return in_enu_m + np.subtract(self.pose_origin_m, (0, 0, self.height_offset_m))

    def options(self, uav: str = "") -> list[str]:
        """Return the command-line options that ask for this, for one UAV or for them all."""
        return [
            f"--{field.replace('_', '-')} {uav and uav + '='}{_typed(value)}"
            for field, value in self._asdict().items()
            if value != self._field_defaults[field]
        ]

    def camera(self, pose: Array) -> tuple[Array, Array]:
        """Return the camera's position and map_R_camera, for recorded poses (n, 9)."""
        quaternion = pose[:, QUATERNION]
        if self.quaternion_order == "wxyz":
            quaternion = np.roll(quaternion, -1, axis=1)
        body = rotation_of(quaternion)
        if self.quaternion_turns == "map-to-body":
            body = body.transpose(0, 2, 1)
        if self.map_axes == "ned":
            body = ENU_R_NED @ body
        if self.body_axes != "flu":
            body = body @ FLU_IN[self.body_axes]
        camera = self._through_gimbal(body, pose[:, PAN], pose[:, TILT])
        if self.heading_offset_deg:
            camera = exponential(np.radians([0, 0, -self.heading_offset_deg])) @ camera
        return self.position_m(pose[:, POSITION]), camera

    def _through_gimbal(self, body: Array, pan: Array, tilt: Array) -> Array:
        scale = math.radians(1) if self.gimbal_unit == "deg" else 1.0
        pan = pan * (scale if self.pan_positive == "left" else -scale)
        tilt = tilt * (scale if self.tilt_positive == "down" else -scale)
        if self.pan_from != "nose" or self.tilt_from == "horizon":
            yaw = np.arctan2(body[:, 1, 0], body[:, 0, 0])
            if self.pan_from != "nose":
                pan = pan - yaw + (math.pi / 2 if self.pan_from == "north" else 0.0)
            if self.tilt_from == "horizon":
                return matrix_of(camera_axes(yaw, 0.0, pan, tilt))
        if not (pan.any() or tilt.any()):
            return body
        return body @ matrix_of(camera_axes(0.0, 0.0, pan, tilt))

    def _rates(self, raw: RawBearings, camera_m: Array, camera: Array) -> tuple[Array, Array]:
        """Return the velocity and the angular velocity in the map."""
        rates = raw.rates
        if self.map_axes == "ned":
            rates = rates[:, [1, 0, 2, 4, 3, 5]] * [1, 1, -1, 1, 1, -1]
        if not (stated := np.isfinite(rates)).all():
            earlier = self.camera(raw.earlier)
            derived = np.hstack(camera_rates(*earlier, camera_m, camera, raw.span_s))
            rates = np.where(stated, rates, np.where(np.isfinite(derived), derived, 0.0))
        return rates[:, :3], rates[:, 3:]


#: The fields that have a meaning only where a bag records a gimbal's angles.
GIMBAL_FIELDS = (
    "gimbal_joints",
    "gimbal_unit",
    "pan_positive",
    "tilt_positive",
    "pan_from",
    "tilt_from",
)
#: Those that have a meaning only in a drone log.
DRONE_FIELDS = ("pixel_order", "pitch_from", "coordinate_order")
#: The options that are about objects, and not about UAVs.
PRIOR_FIELDS = ("velocity_sigma_mps", "motion", "z_sigma_m")


class FleetCorrections(NamedTuple):
    """The corrections of a whole recording. Names are matched in any letter case."""

    common: Corrections = Corrections()
    by_uav: Mapping[str, Corrections] = MappingProxyType({})
    #: These replace the priors' own: by an object's name, or under "" for all the others.
    velocity_sigma_mps: Mapping[str, float] = MappingProxyType({})
    motion: Mapping[str, MotionKind] = MappingProxyType({})
    z_sigma_m: Mapping[str, float] = MappingProxyType({})

    def of(self, uav: str) -> Corrections:
        """Return a UAV's own corrections, or else the common ones."""
        return own_or_common(self.by_uav, uav) or self.common

    def priors(self, priors: Sequence[Prior]) -> tuple[Prior, ...]:
        """Return the priors as the options ask. A still one that is set free is under way."""
        return tuple(map(self._replaced, priors))

    def _replaced(self, prior: Prior) -> Prior:
        given = {field: own_or_common(getattr(self, field), prior.name) for field in PRIOR_FIELDS}
        sigma_mps = given["velocity_sigma_mps"]
        if sigma_mps == 0 or (sigma_mps and not prior.moves):
            prior = prior._replace(motion="under_way" if sigma_mps else "straight")
        return prior._replace(**{key: value for key, value in given.items() if value is not None})


def own_or_common(values: Mapping[str, _Value], name: str) -> _Value | None:
    """Return what an option [NAME=]VALUE gives for one name."""
    own = {fold_name(key): value for key, value in values.items()}
    return own.get(fold_name(name), own.get(""))


def _typed(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_typed, value))
    return f"{value:.13g}" if isinstance(value, float) else str(value)
