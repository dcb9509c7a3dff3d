"""A frame holds a vessel that lies inside its four edges (22)."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.model.arrays import Real

EDGES = 4
#: Puts the margin to an edge on the scale of the margin to an obstacle.
METRES_PER_RAD = 100.0
SPARE_RAD = 4e-4


def inside_frame(azimuth: Real, elevation: Real, half_view_rad: Sequence[Real]) -> list[Real]:
    """Return the margins, in radians, to the left, right, upper and lower edge."""
    across, up = half_view_rad
    return [across - azimuth, across + azimuth, up - elevation, up + elevation]


def sigmoid(margin: Real, width: Real) -> Real:
    """Return (23): 1 well inside a limit, and 0 well outside it."""
    return (1 + np.tanh(margin / (2 * width))) / 2
