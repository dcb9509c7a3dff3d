from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.model.errors import InputError
from bolo_ros.model.lens import Lens


def camera_info(model="plumb_bob", d=(), corner=(0, 0), binning=0, **changes):
    fields = {
        "width": 1280,
        "height": 960,
        "k": [700, 0, 630, 0, 690, 485, 0, 0, 1],
        "p": [600, 0, 640, 0, 0, 600, 480, 0, 0, 0, 1, 0],
        "r": [0] * 9,
        "roi": SimpleNamespace(x_offset=corner[0], y_offset=corner[1], width=0, height=0),
    }
    binnings = {"binning_x": binning, "binning_y": binning}
    return SimpleNamespace(**fields | binnings | changes, distortion_model=model, d=d)


def project(azimuth, elevation, model, d):
    """OpenCV's projection, as its manual writes it."""
    x, y = -np.tan(azimuth), -np.tan(elevation) / np.cos(azimuth)
    r2 = x * x + y * y
    if model == "equidistant":
        theta = np.arctan(np.sqrt(r2))
        scale = theta * (1 + sum(k * theta ** (2 * i + 2) for i, k in enumerate(d))) / np.sqrt(r2)
        x, y = scale * x, scale * y
    else:
        k1, k2, p1, p2, k3, k4, k5, k6 = (*d, *[0] * (8 - len(d)))
        scale = (1 + k1 * r2 + k2 * r2**2 + k3 * r2**3) / (1 + k4 * r2 + k5 * r2**2 + k6 * r2**3)
        x, y = (
            x * scale + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
            y * scale + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y,
        )
    return np.c_[700 * x + 630, 690 * y + 485]


def test_right_in_the_image_is_negative_azimuth_and_down_is_negative_elevation():
    azimuth, elevation = Lens(camera_info()).bearings([(630, 485), (980, 485), (630, 830)])
    assert azimuth == pytest.approx([0, -np.arctan(0.5), 0])
    assert elevation == pytest.approx([0, 0, -np.arctan(0.5)])


@pytest.mark.parametrize(
    ("model", "d"),
    [
        ("", [0.0] * 5),
        ("plumb_bob", [-0.3, 0.1, 0.002, -0.003, -0.01]),
        ("plumb_bob", [0.1, 0.02, 0.0, 0.0, 0.0]),
        ("rational_polynomial", [0.5, -0.1, 0.001, 0.002, 0.01, 0.8, 0.05, -0.02]),
        ("equidistant", [-0.03, 0.02, -0.01, 0.002]),
    ],
)
def test_distortion_is_undone(model, d):
    truth = np.random.default_rng(0).uniform(-1, 1, (2, 200)) * [[0.65], [0.45]]
    found = Lens(camera_info(model, d)).bearings(project(*truth, model, d))
    assert np.array(found) == pytest.approx(truth, abs=1e-8)


def test_a_rectified_image_uses_p_and_r_and_no_distortion():
    turned = Rotation.from_euler("y", 0.02).as_matrix().ravel()
    lens = Lens(camera_info(d=[-0.3, 0.1], r=turned), rectified=True)
    assert np.ravel(lens.bearings([(940, 480)])) == pytest.approx([0.02 - np.arctan(0.5), 0])


def test_a_cropped_and_binned_image_sees_the_same_ray():
    whole = Lens(camera_info(d=[-0.2])).bearings([(300.5, 140.5)])
    part = Lens(camera_info(d=[-0.2], corner=(100, 40), binning=2)).bearings([(100, 50)])
    assert np.ravel(part) == pytest.approx(np.ravel(whole))


def test_pixels_that_no_ray_reaches_give_nan():
    lens = Lens(camera_info(d=[-0.4]))
    azimuth, _ = lens.bearings([(-5, 10), (10, 2000), (np.nan, 1), (1270, 950), (700, 500)])
    assert np.isnan(azimuth).tolist() == [True] * 4 + [False]
    assert lens.bearings([])[0].shape == (0,)


@pytest.mark.parametrize(
    ("info", "cause"),
    [
        (camera_info(k=[0] * 9), "calibrate"),
        (camera_info("omni", [0.1]), "'omni' is not one of"),
        (camera_info("equidistant", [0.1] * 5), "d does not fit"),
    ],
)
def test_an_unusable_calibration_is_explained(info, cause):
    with pytest.raises(InputError, match=cause):
        Lens(info)
