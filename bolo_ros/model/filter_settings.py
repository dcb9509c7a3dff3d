"""The `filter` section of a scenario, which is also the estimator node's parameters."""

from typing import Annotated, Literal

from pydantic import Field

from bolo_ros.model.section import NotNegative, Positive, Section

_Sigma = Annotated[float, Field(ge=1e-3, le=1000)]
_Spread = Annotated[float, Field(ge=0, le=200)]
_Angle = Annotated[float, Field(ge=-1000, le=1000)]


class FilterSettings(Section):
    """The noise model of a local filter. What is unset comes from the camera and the navigation."""

    kind: Literal["robust", "ekf"] = "robust"
    """`robust` relinearizes and weighs outliers down; `ekf` is the paper's filter."""
    sigma_mrad: _Sigma | None = None
    """Standard deviation of azimuth, and of elevation unless that has its own."""
    elevation_sigma_mrad: _Sigma | None = None
    """Standard deviation of elevation."""
    correlation_time_s: NotNegative = 0.0
    """How long the error of an object's bearing lasts; 0 for white noise."""
    variance_factor: Annotated[float, Field(ge=1, le=1e6)] = 1.0
    """How many times less a bearing tells than its noise and correlation would let it."""
    outlier_share: Annotated[float, Field(ge=0, le=0.9)] | None = None
    """Share of bearings that have nothing to do with their object."""
    bias_mrad: tuple[_Angle, _Angle, _Angle] = (0.0, 0.0, 0.0)
    """Known mount bias: the turn from the stated to the true camera, about its x, y and z axes."""
    mount_sigma_mrad: _Spread | None = None
    """Standard deviation per axis of the mount bias that remains unknown."""
    offset_sigma_m: NotNegative = 0.0
    """Standard deviation per axis of a lasting error in where this camera sees each object."""
    heading_sigma_mrad: _Spread | None = None
    """Standard deviation of the navigation's heading error."""
    drift_m2ps: NotNegative | None = None
    """Growth of the navigation drift's variance per horizontal axis."""
    window: Annotated[int, Field(ge=16, le=100_000)] = 2000
    """Most bearings kept for relinearizing; older ones are folded into a summary."""
    max_delay_s: Annotated[float, Field(gt=0, le=3600)] = 10.0
    """How long poses are kept for bearings that arrive late."""
    max_pose_gap_s: Positive = 2.0
    """Longest gap between two poses across which a bearing's pose is interpolated."""
