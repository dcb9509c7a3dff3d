"""The definitions of ROS messages, the package's own included, without importing ROS."""

import struct
from functools import cache
from pathlib import Path

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore


def _definition_files() -> list[Path]:
    """Return the package's .msg files, from a checkout or from the prefix it is installed in."""
    here = Path(__file__).absolute()
    folders = [
        here.resolve().parents[2] / "msg",
        *(prefix / "share" / "bolo_ros" / "msg" for prefix in here.parents),
    ]
    return next((files for folder in folders if (files := sorted(folder.glob("*.msg")))), [])


@cache
def typestore() -> Typestore:
    """Return the standard message types and those of bolo_ros."""
    store = get_typestore(Stores.ROS2_KILTED)
    types = {}
    for path in _definition_files():
        types.update(get_types_from_msg(path.read_text("utf-8"), f"bolo_ros/msg/{path.stem}"))
    store.register(types)
    return store


def unpack_pose(cdr: bytes) -> tuple[int, tuple[float, ...], tuple[float, ...]] | None:
    """Return the stamp in ns, position and quaternion of a little-endian nav_msgs/Odometry.

    Odometry is most of a bag, and this is several times as quick as decoding all of its fields.
    Any other bytes give None.
    """
    try:
        encoding, sec, nanosec, frame_size = struct.unpack_from("<HxxiII", cdr)
        # Each field is aligned to its own size, counted from the end of the first four bytes.
        child = 16 + frame_size + -frame_size % 4
        end = child + struct.unpack_from("<I", cdr, child)[0]
        pose = struct.unpack_from("<7d624x", cdr, 4 + end + -end % 8)
    except struct.error:
        return None
    return (sec * 10**9 + nanosec, pose[:3], pose[3:]) if encoding == 0x100 else None
