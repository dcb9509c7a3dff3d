"""Bearings made with SciPy's rotations, so that they share no equation with the filter."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.bearings import Bearings


def _angles(bearings, positions_m, bias_rad=(0, 0, 0)):
    true = bearings.map_R_camera @ Rotation.from_rotvec(np.array(bias_rad, float)).as_matrix()
    x, y, z = np.einsum("nab,na->bn", true, positions_m - bearings.camera_m)
    return np.array([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _look(random, t_s, objects, positions_m, phase=0.0, sigma_rad=3e-3, bias_rad=(0, 0, 0)):
    t_s, objects = np.asarray(t_s, float), np.asarray(objects)
    turn = phase + t_s / 12
    camera_m = np.c_[250 + 400 * np.cos(turn), 400 * np.sin(turn), np.full(len(t_s), 100.0)]
    attitude = np.c_[turn + np.pi, 0.3 + 0.1 * np.sin(t_s), 0.4 * np.cos(t_s / 3)]
    rotation = Rotation.from_euler("ZYX", attitude).as_matrix()
    posed = Bearings(t_s, objects, camera_m, rotation, t_s, t_s)
    noisy = _angles(posed, positions_m, bias_rad) + random.normal(0, sigma_rad, (2, len(t_s)))
    return posed._replace(azimuth_rad=noisy[0], elevation_rad=noisy[1])


@pytest.fixture(scope="session")
def angles():
    """Return a function that gives the exact angles (2, n) of positions (n, 3)."""
    return _angles


@pytest.fixture(scope="session")
def look():
    """Return a function that gives noisy bearings of positions (n, 3) from a circling camera."""
    return _look
