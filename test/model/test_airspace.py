import numpy as np
import pytest

from bolo_ros.model.airspace import Boundary, KeepOut, Margin

ELL = ((0, 0), (200, 0), (200, 100), (100, 100), (100, 200), (0, 200))


@pytest.mark.parametrize("corners", [ELL, ELL[::-1]])
def test_a_polygon_that_is_not_convex_has_its_true_distances(corners):
    x_m, y_m = np.array([(50, 20), (97, 96), (150, 130), (-3, -4)], float).T
    outside_m = [-20, -5, 30, 5]
    area = Boundary(corners, Margin((0, 10), (0, 4)))
    assert area.clearance(x_m, y_m, 5.0) == pytest.approx(-np.add(outside_m, 2))
    zone = KeepOut("zone", (0, 0), 1.0, (2, 0), corners_m=corners)
    assert zone.clearance(x_m + 6, y_m, 3.0) == pytest.approx(np.subtract(outside_m, 1))
    assert area.width_m == pytest.approx(400 - 200 * np.sqrt(2), rel=0.01)

    def signed_area_m2(triangles):
        return np.linalg.det(triangles[:, 1:] - triangles[:, :1]).sum() / 2

    assert signed_area_m2(zone.triangles_m) == pytest.approx(30_000)
    assert signed_area_m2(area.pockets_m) == pytest.approx(5_000)


def test_a_convex_boundary_measures_to_its_nearest_edge():
    assert Boundary(((0, 0), (0, 30), (40, 0))).clearance(12.0, 11.0) == pytest.approx(8.0)
    assert Boundary.rectangle((0, 9), (0, 20)).shifted(1, 0).clearance(3.0, 9.0) == 2.0


@pytest.mark.parametrize("corners", [(), ELL])
def test_an_outline_encloses_its_zone(corners):
    zone = KeepOut("zone", (5, 7), 20.0, corners_m=corners)
    outline_m = zone.outline_m()
    midpoints_m = (outline_m + np.roll(outline_m, 1, axis=0)) / 2
    assert zone.clearance(*midpoints_m.T) == pytest.approx(0.015, abs=0.016)


def test_a_margin_is_greatest_at_a_peak_between_two_times():
    assert Margin((0, 1, 2), (0, 6, 0)).most(np.array([0.5, 1.5, 3])).tolist() == [6, 3]
