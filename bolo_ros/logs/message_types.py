"""The definitions of ROS messages, the package's own included, without importing ROS."""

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
