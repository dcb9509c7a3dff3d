"""A frame holds a vessel that lies inside its four edges (22), and within the detector's range."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.model.arrays import Real, Vector
from bolo_ros.model.camera import bearing
from bolo_ros.model.frames import Axes, dot

EDGES = 5
#: Puts the margin to an edge on the scale of the margin to an obstacle.
METRES_PER_RAD = 100.0
#: More than a solver may miss an edge by.
SPARE_RAD = 4e-4


def inside_view(axes: Axes, offset_m: Vector, view: Sequence[Real]) -> list[Real]:
    """Return the margins to the left, right, upper and lower edge, and to the range.

    `view` holds the greatest azimuth, elevation and range. The last margin is a share of the range,
    so that one sigmoid suits all five.
    """
    (azimuth, elevation), (across, up, reach_m) = bearing(axes, offset_m), view
    nearer = 1 - np.sqrt(dot(offset_m, offset_m)) / reach_m
    return [across - azimuth, across + azimuth, up - elevation, up + elevation, nearer]


def sigmoid(margin: Real, width: Real) -> Real:
    """Return (23): 1 well inside a limit, and 0 well outside it."""
    return (1 + np.tanh(margin / (2 * width))) / 2
