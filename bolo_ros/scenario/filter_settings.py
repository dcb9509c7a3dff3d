"""The `filter` section of a scenario, which is also the estimator node's parameters."""

from typing import Annotated, Any, Literal

from pydantic import Field

from bolo_ros.scenario.navigation import pose_error_keys
from bolo_ros.scenario.section import NotNegative, Positive

_Sigma = Annotated[float, Field(ge=1e-3, le=1000)]
_Angle = Annotated[float, Field(ge=-1000, le=1000)]
_PoseErrorKeys: Any = pose_error_keys(optional=True)


class FilterSettings(_PoseErrorKeys):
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
    delay_s: Annotated[float, Field(ge=-10, le=10)] = 0.0
    """Known delay: a frame's stamp minus its time of exposure."""
    height_offset_m: Annotated[float, Field(ge=-1e4, le=1e4)] = 0.0
    """Known height error: the stated height minus the true one."""
    offset_sigma_m: NotNegative = 0.0
    """Standard deviation per axis of a lasting error in where this camera sees each object."""
    sea_height_m: Annotated[float, Field(ge=-1e4, le=1e4)] | None = None
    """The height of vessels that have no cue. If unset, the median of the cues' heights, or 0."""
    starts_with_gps: bool = False
    """Whether the velocity and drift errors begin only when the vehicle says it has lost GPS."""
    window: Annotated[int, Field(ge=16, le=100_000)] = 2000
    """Most bearings kept for relinearizing; older ones are folded into a summary."""
    estimate_period_s: Annotated[float, Field(gt=0, le=60)] = 0.5
    """In flight, the filter solves at the first frame of each such period, and predicts between."""
    max_delay_s: Annotated[float, Field(gt=0, le=3600)] = 10.0
    """How long poses are kept for bearings that arrive late."""
    max_pose_gap_s: Positive = 2.0
    """Longest gap between two poses across which a bearing's pose is interpolated."""
