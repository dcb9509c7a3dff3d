"""A solution's residuals, bearing by bearing."""

from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.model.arrays import Array, Indices, Mask


class Residuals(NamedTuple):
    """Each bearing in a filter's window, from its corrected pose."""

    t_s: Array
    objects: Indices
    camera_m: Array
    #: The unit vector in the map along which it was measured; level for an azimuth alone.
    rays: Array
    #: Measured less fitted azimuth and elevation (2, bearings), NaN where there is no elevation.
    errors_rad: Array
    used: Mask


def residuals_of(solution: Solution) -> Residuals:
    """Return the residuals of every row."""
    window, geometry = solution.window, solution.geometry
    object_m = window.model.cues_m[window.object]
    object_m[:, :2] += window.model.cued_mps[window.object] * window.since_s[:, None]
    object_m += window.displacements_m(window.at_rows(*solution.point[:2])).T
    return Residuals(
        window.t_s,
        window.object,
        object_m - geometry.offset_m.T,
        window.rays(geometry).T,
        solution.residuals / np.where(window.gains > 0, window.gains, np.nan),
        solution.used,
    )
