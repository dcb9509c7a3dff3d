"""The `cameras` section of a scenario."""

import math
from typing import Annotated

from pydantic import Field, model_validator

from bolo_ros.scenario.section import (
    Interval,
    KeyProblem,
    Positive,
    Section,
    Share,
)


class Gimbal(Section):
    """The travel and speed of a steerable camera."""

    pan_deg: Interval
    """Least and greatest pan, positive left."""
    tilt_deg: Interval
    """Least and greatest tilt, positive down."""
    max_rate_dps: Positive
    """Fastest change of either angle."""

    @model_validator(mode="after")
    def _within_a_turn(self) -> "Gimbal":
        for key, limit in (("pan_deg", 360), ("tilt_deg", 180)):
            if max(map(abs, getattr(self, key))) > limit:
                raise KeyProblem((key,), f"must lie between -{limit} and {limit}")
        return self


class Camera(Section):
    """A kind of camera: either fixed `pan_deg` and `tilt_deg`, or a `gimbal`."""

    fov_deg: tuple[Annotated[float, Field(gt=0, le=360)], Annotated[float, Field(gt=0, le=180)]]
    """Full horizontal and vertical field of view."""
    rate_hz: Annotated[float, Field(gt=0, le=120)]
    """Frames per second."""
    sigma_mrad: Annotated[float, Field(ge=1e-3, le=1000)]
    """Standard deviation of azimuth and of elevation."""
    pan_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """Fixed pan, positive left; 0 if left out."""
    tilt_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Fixed tilt, positive down."""
    gimbal: Gimbal | None = None
    """Makes the camera steerable."""
    outlier_share: Share = 0.0
    """Share of simulated bearings that point anywhere in the frame."""
    detection_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The chance that the detector finds a vessel that is in frame and in range."""
    detection_range_m: Positive | None = None
    """The distance from the camera beyond which it finds none."""
    false_per_frame: Annotated[float, Field(ge=0, le=100)] = 0.0
    """The mean number of false detections in a frame, a Poisson count spread evenly over it."""
    names_objects: bool = True
    """Whether the detector tells which vessel each detection is of."""

    @model_validator(mode="after")
    def _one_mount(self) -> "Camera":
        if self.gimbal and (self.pan_deg, self.tilt_deg) != (None, None):
            raise ValueError("give either gimbal, or pan_deg and tilt_deg, not both")
        if not self.gimbal and self.tilt_deg is None:
            raise ValueError("tilt_deg is missing: a camera without a gimbal needs it")
        return self

    @property
    def sigma_rad(self) -> float:
        """The standard deviation of either angle."""
        return self.sigma_mrad * 1e-3

    @property
    def reach_m(self) -> float:
        """The detection range, which is infinite if none is stated."""
        return self.detection_range_m or math.inf

    @property
    def half_fov_rad(self) -> tuple[float, float]:
        """The greatest azimuth and elevation in frame."""
        return math.radians(self.fov_deg[0]) / 2, math.radians(self.fov_deg[1]) / 2

    @property
    def pan_range_rad(self) -> tuple[float, float]:
        """The least and greatest pan, equal for a fixed camera."""
        low, high = self.gimbal.pan_deg if self.gimbal else (self.pan_deg or 0.0,) * 2
        return math.radians(low), math.radians(high)

    @property
    def tilt_range_rad(self) -> tuple[float, float]:
        """The least and greatest tilt, equal for a fixed camera."""
        low, high = self.gimbal.tilt_deg if self.gimbal else (self.tilt_deg or 0.0,) * 2
        return math.radians(low), math.radians(high)

    @property
    def mount_rad(self) -> tuple[float, float] | None:
        """A fixed camera's pan and tilt, or None for a gimbal."""
        return None if self.gimbal else (self.pan_range_rad[0], self.tilt_range_rad[0])

    @property
    def slew_rate_radps(self) -> float:
        """The fastest change of pan or tilt, 0 for a fixed camera."""
        return math.radians(self.gimbal.max_rate_dps) if self.gimbal else 0.0
