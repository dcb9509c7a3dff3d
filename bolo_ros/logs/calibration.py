"""Reading a camera's calibration, as ROS or OpenCV writes it."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from yaml import MappingNode

from bolo_ros.model.errors import InputError
from bolo_ros.model.lens import Lens
from bolo_ros.model.text import fold_key, nearest, quoted
from bolo_ros.scenario.section_reader import SectionReader
from bolo_ros.scenario.yaml_tree import is_null, parse_yaml, read_yaml_text

#: Each field of sensor_msgs/CameraInfo, by the keys that calibration programs write for it.
_FIELDS = {
    "image_width": "width",
    "image_height": "height",
    "camera_matrix": "k",
    "cameramatrix": "k",
    "distortion_model": "distortion_model",
    "camera_model": "distortion_model",
    "distortion_coefficients": "d",
    "dist_coeffs": "d",
    "distcoeffs": "d",
    "rectification_matrix": "r",
    "projection_matrix": "p",
    "binning_x": "binning_x",
    "binning_y": "binning_y",
}
_SIZES = {"k": 9, "r": 9, "p": 12}
_REGION = ("x_offset", "y_offset", "width", "height")
#: OpenCV's first line and its tags are not YAML.
_OPENCV = re.compile(r"%YAML:.*|!!opencv-[\w-]+")
#: Other keys that tell of the lens, unlike those about the chessboard or the fit.
_OF_THE_LENS = re.compile(r"[fc][xy]|[kp]\d|xi|(?!fix_).*(dist|focal|zoom|intrinsic|skew).*")


def read_calibration(path: Path, rectified: bool, warnings: list[str]) -> Lens:
    """Return the lens in camera_calibration's or OpenCV's YAML, or in an echo of a CameraInfo."""
    text = _OPENCV.sub("", read_yaml_text(path)).rstrip().removesuffix("\n---")
    reader = SectionReader(tree := parse_yaml(text, str(path)))
    given = reader.pairs(tree.root, (), fold_key)
    info: dict[str, Any] = dict.fromkeys(("width", "height", "binning_x", "binning_y"), 0)
    info |= {"distortion_model": "plumb_bob", "d": [], "r": np.eye(3)}
    region, stated = dict.fromkeys(_REGION, 0), {_FIELDS.get(key, key) for key in given}
    absent = [key for key, field in _FIELDS.items() if field not in stated]
    for key, (label, node) in given.items():
        field, where = _FIELDS.get(key, key), (key,)
        if key == "roi":
            parts = reader.pairs(node, where, fold_key)
            region |= {k: reader.values(parts[k][1], int, (key, k)) for k in region if k in parts}
        elif field == "distortion_model":
            if not is_null(node) and node.value:
                info[field] = fold_key(reader.values(node, str, where))
        elif key == "fisheye_model":
            if reader.values(node, int, where):
                info["distortion_model"] = "equidistant"
        elif field in ("d", *_SIZES):
            if isinstance(node, MappingNode):
                if not (data := reader.pairs(node, where, fold_key).get("data")):
                    raise tree.error(node, (key, "data"), "is missing")
                node = data[1]
            rows = reader.values(node, list[float | list[float]], where)
            info[field] = np.hstack([[], *rows])
            if len(info[field]) != _SIZES.get(field, len(info[field])):
                raise tree.error(node, where, f"needs {_SIZES[field]} numbers, row by row")
        elif field in _FIELDS.values():
            info[field] = reader.values(node, int, where)
        elif key != "camera_name" and (meant := nearest(key, absent, likeness=0.8)):
            cause = f"unknown key {quoted(label.value)}; did you mean {meant!r}?"
            raise tree.error(label, (), cause)
        elif _OF_THE_LENS.fullmatch(key):
            warnings.append(str(tree.error(label, (), f"passed over {quoted(label.value)}")))
    key = "projection_matrix" if rectified else "camera_matrix"
    if _FIELDS[key] not in info:
        raise InputError(f"{path}: {key}: is missing; is this a ROS or OpenCV calibration file?")
    try:
        return Lens(SimpleNamespace(**info, roi=SimpleNamespace(**region)), rectified)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('camera_info: ')}") from None
