"""The files in a `state` folder: one for each node, in JSON, replaced in one stroke."""

import itertools
import json
import os
from pathlib import Path
from typing import Any

_EARLIER = "earlier"


def state_file(folder: Path, node: str) -> Path:
    """Return a node's file: usv.fusion.json for /usv/fusion."""
    return folder / f"{node.strip('/').replace('/', '.')}.json"


def read_state(path: Path) -> dict[str, Any]:
    """Return a file's state. Raise OSError or ValueError if it holds none."""
    state = json.loads(path.read_text("utf-8"))
    if not isinstance(state, dict):
        raise ValueError("it is not a node's saved state")
    return state


def write_state(path: Path, state: dict[str, Any], durable: bool) -> None:
    """Replace a file. A `durable` state also outlives a loss of power."""
    draft = path.with_suffix(".draft")
    with open(draft, "w", encoding="utf-8") as file:
        file.write(json.dumps(state))
        if durable:
            file.flush()
            os.fsync(file.fileno())
    os.replace(draft, path)
    if durable:
        folder = os.open(path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)


def set_aside(path: Path) -> None:
    """Move a state that is not to be resumed into the folder `earlier`, so that it is not lost."""
    if not path.exists():
        return
    (folder := path.parent / _EARLIER).mkdir(exist_ok=True)
    numbered = (folder / f"{path.stem}.{n}.json" for n in itertools.count(1))
    path.rename(next(each for each in numbered if not each.exists()))
