"""What to mind inside a user's launch file, all of whose arguments `ros2 launch` hands on to us."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

_OUR_NODES = ("estimator", "fusion", "pixels")
_OUR_GROUPS = ("filter", "priors", "camera", "conventions")
#: The options of `bolo` that errors name, and the launch arguments that do their jobs.
_LAUNCH_WORDS = {
    r"--force\b": "force:=true",
    r"--remap ": "remap:=",
    r"--scenario or --priors\b|--scenario\b": "scenario:=FILE",
    r"--params\b": "params_file:=FILE",
    r"--(autopilot|backend|filter|seed|speed) ": r"\1:=",
}


def in_launch_words(error: str) -> str:
    """Return an error that names launch arguments in place of the options of `bolo`."""
    for option, argument in _LAUNCH_WORDS.items():
        error = re.sub(rf"(?<![\w/-])(?:{option})", argument, error)
    return error


def not_for_us(given: Mapping[str, str], pushed_namespace: str) -> list[str]:
    """Return the arguments that have one of our names, but that a parent means for its own use."""
    params_file = given.get("params_file")
    foreign = {
        "params_file": params_file and _is_for_other_nodes(Path(params_file)),
        "output": given.get("output") in ("screen", "log", "both", "own_log", "full"),
        "namespace": pushed_namespace and given.get("namespace", "").strip("/") == pushed_namespace,
    }
    return [name for name, is_foreign in foreign.items() if is_foreign]


def _is_for_other_nodes(path: Path) -> bool:
    """A file that cannot be read may be ours, and is then refused with its cause."""
    try:
        sections = list(_sections(yaml.safe_load(path.read_bytes()), ""))
    except (OSError, yaml.YAMLError, RecursionError):
        return False
    return bool(sections) and not any(
        node in _OUR_NODES
        or ("*" in node and any(str(name).split(".")[0] in _OUR_GROUPS for name in parameters))
        for node, parameters in sections
    )


def _sections(tree: Any, node: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    """Yield each ros__parameters, with the last part of the node's name above it."""
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield node, value if isinstance(value, dict) else {}
        else:
            yield from _sections(value, str(key).rpartition("/")[2])
