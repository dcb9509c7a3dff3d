"""The figures that the paper gives for its case studies."""

from typing import NamedTuple

CITATION = (
    "Sciacchitano, Mudrik, Kragelund and Kaminer, Multi-UAV Trajectory Optimization for "
    "Bearing-Only Localization in GPS Denied Environments"
)


class Published(NamedTuple):
    """One row. A bound is the root of its trace, and an error the EKF's standard deviation."""

    time_s: float
    target_bound_m: float
    usv_bound_m: float
    target_error_m: float
    usv_error_m: float | None = None


OPTIMIZED = Published(47.3, 0.93, 0.70, 1.32, 1.64)
RACETRACK = Published(52.7, 2.08, 0.64, 3.77, 1.88)

GIMBAL = Published(32.8, 1.610, 1.211, 2.559)
#: By the number of UAVs.
FIXED = {
    1: Published(38.0, 7.774, 2.726, 12.805),
    2: Published(43.8, 4.320, 1.837, 5.388),
    3: Published(43.3, 3.647, 1.802, 4.230),
    4: Published(33.0, 2.390, 1.490, 3.156),
    5: Published(31.5, 1.846, 1.184, 2.193),
}
