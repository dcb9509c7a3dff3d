"""A drone log's rows: latitude, longitude, the camera's own angles, and pixels."""

import numpy as np

from bolo_ros.logs.positions import GEODETIC, in_map
from bolo_ros.model.arrays import Array
from bolo_ros.model.geodesy import Origin
from bolo_ros.scenario.table_reader import Block, Layout

_ATTITUDE, _PIXELS = ("yaw_deg", "pitch_deg", "roll_deg"), ("u_px", "v_px")
DRONE_LOG = Layout(
    ("uav", "object"),
    ("t_s", *GEODETIC, *_ATTITUDE, *_PIXELS),
    empty_together=("object", *_PIXELS),
)
#: So many rows show what unit a column is in.
_TELLING_ROWS = 5


def drone_poses(block: Block, origin: Origin, warnings: list[str]) -> Array:
    """Return the camera's position and quaternion (n, 7) in the map, or NaN for want of a fix."""
    from scipy.spatial.transform import Rotation

    places = np.column_stack([block.extra(column) for column in GEODETIC])
    places[(places[:, :2] == 0).all(axis=1)] = np.nan  # What a receiver logs before its first fix.
    angles_deg = np.column_stack([block.numbers(column) for column in _ATTITUDE])
    for column, values in zip(_ATTITUDE, angles_deg.T, strict=True):
        block.refuse(np.isfinite(values) & (np.abs(values) > 720), column, "is not in degrees")
    poses = np.full((len(places), 7), np.nan)
    poses[:, :3] = in_map(block, places, origin)
    known = np.isfinite(places).all(axis=1) & np.isfinite(angles_deg).all(axis=1)
    if known.any():
        # From forward-right-down in north-east-down to forward-left-up in east-north-up.
        turns_deg = angles_deg[known] * [-1, -1, 1] + [90, 0, 0]
        local_R_camera = Rotation.from_euler("ZYX", turns_deg, degrees=True)
        map_R_local = Rotation.from_matrix(origin.map_R_local(places[known]))
        poses[known, 3:] = (map_R_local * local_R_camera).as_quat()
    if known.sum() >= _TELLING_ROWS and 0 < np.abs(angles_deg[known]).max() <= 2 * np.pi:
        warning = f"{block.path}: {', '.join(_ATTITUDE)} are all below 6.3; are they in radians?"
        if warning not in warnings:
            warnings.append(warning)
    return poses


def drone_pixels(block: Block) -> Array:
    """Return the pixels (n, 2)."""
    pixels = np.column_stack([block.numbers(column) for column in _PIXELS])
    if len(pixels) >= _TELLING_ROWS and (np.abs(pixels) <= 1).all():
        cause = (
            "every value is within 1, as a share of the image is; multiply by its size in pixels"
        )
        raise block.error(0, ",".join(_PIXELS), cause)
    return pixels
