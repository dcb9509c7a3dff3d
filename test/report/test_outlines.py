import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from bolo_ros.report.outlines import ellipse, footprint, semi_axes


@given(st.floats(0.01, 100), st.floats(0.01, 100), st.floats(-0.99, 0.99))
def test_an_ellipse_lies_at_the_95_percent_quantile(east_m, north_m, correlation):
    cross = correlation * east_m * north_m
    covariance = np.array([[east_m**2, cross], [cross, north_m**2]])
    outline = ellipse(np.array([3.0, -4.0]), covariance) - (3 - 4j)
    offsets = np.array([outline.real, outline.imag])
    squared = np.sum(offsets * np.linalg.solve(covariance, offsets), axis=0)
    assert squared == pytest.approx(chi2.ppf(0.95, 2), rel=1e-5)
    assert outline[0] == pytest.approx(outline[-1])


def test_the_longer_semi_axis_comes_first():
    longer, shorter = semi_axes(np.diag([1.0, 4.0]))
    radius = np.sqrt(chi2.ppf(0.95, 2))
    assert (abs(longer.imag), abs(shorter.real)) == pytest.approx((2 * radius, radius))


@pytest.mark.parametrize(
    "angles_deg", [(0, 0, 0, 45), (70, 40, 90, 20), (200, -30, 10, 90), (0, 0, 0, 5)]
)
def test_a_footprint_holds_the_sea_that_is_in_frame(angles_deg):
    yaw, roll, pan, tilt = angles_deg
    attitude = Rotation.from_euler("ZX", [yaw, roll], degrees=True)
    attitude *= Rotation.from_euler("ZY", [pan, tilt], degrees=True)
    position, half_fov = np.array([50.0, -20.0, 100.0]), (0.7, 0.5)
    outline = footprint(position, attitude.as_matrix(), half_fov)

    sea = position[:2] + np.random.default_rng(0).uniform(-500, 500, (20_000, 2))
    x, y, z = attitude.inv().apply(np.c_[sea, np.zeros(len(sea))] - position).T
    room = np.minimum(0.7 - abs(np.arctan2(y, x)), 0.5 - abs(np.arctan2(z, np.hypot(x, y))))
    inside = Polygon(np.c_[outline.real, outline.imag]).contains_points(sea)
    assert inside[room > 0.02].all() and (room > 0.02).sum() > 100
    assert not inside[room < -0.02].any()
