"""Reading localize.launch.py's parameter file, so that a mistake is named before a node starts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from bolo_ros.bringup.robot_settings import CameraMount, Conventions, RobotSettings
from bolo_ros.logs.parameters import entries_of, matches
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import looks_like_ours, nearest, quoted
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.places import GeodeticOrigin
from bolo_ros.scenario.section import Section
from bolo_ros.scenario.section_reader import SectionReader
from bolo_ros.scenario.yaml_tree import parse_yaml, read_yaml_text

_PRIORS = "priors"
_KNOWN = (*RobotSettings.model_fields, _PRIORS)
_GROUPS: dict[str, type[Section]] = {
    "camera": CameraMount,
    "origin": GeodeticOrigin,
    "conventions": Conventions,
    "filter": FilterSettings,
}
_GROUP_OF = {key: group for group, kind in _GROUPS.items() for key in kind.model_fields}


class RobotFile(NamedTuple):
    """What a parameter file says. A relative path of priors counts from the file's folder."""

    settings: RobotSettings
    priors: Path | None


def read_robot_file(path: Path, nodes: Sequence[str], warnings: list[str]) -> RobotFile:
    """Return what the file gives to any of these nodes, which all share it. Later sections win."""
    tree = parse_yaml(read_yaml_text(path), str(path))
    reader, priors = SectionReader(tree), None
    values: dict[str, Any] = {"filter": RobotSettings().filter.model_dump(exclude_unset=True)}
    entries = list(entries_of(tree))
    ours = [each for each in entries if any(matches(each.pattern, node) for node in nodes)]
    if entries and not ours:
        raise InputError(f"{path}: has no section for /** or {nodes[0]}")
    for _, name, key, value in ours:
        if name in _GROUPS:
            if found := reader.values(value, _GROUPS[name], (name,)):
                values[name] = values.get(name, {}) | found
        elif name in RobotSettings.model_fields:
            kind = RobotSettings.model_fields[name].annotation
            values[name] = reader.values(value, kind, (name,))
        elif name == _PRIORS:
            if not (isinstance(value, yaml.ScalarNode) and value.value):
                raise tree.error(value, (_PRIORS,), "needs the path of a table")
            priors = path.parent / value.value
        elif name in _GROUP_OF:
            cause = f"unknown key {quoted(name)}; it belongs under {_GROUP_OF[name]}"
            raise tree.error(key, (), cause)
        elif meant := nearest(name, _KNOWN, likeness=0.8):
            raise tree.error(key, (), f"unknown key {quoted(name)}; did you mean {meant!r}?")
        elif looks_like_ours(name):  # Any other key is another node's.
            warnings.append(str(tree.error(key, (), f"passed over {quoted(name)}")))
    return RobotFile(reader.validate(RobotSettings, values), priors)
