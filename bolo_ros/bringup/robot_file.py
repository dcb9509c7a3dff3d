"""Reading localize.launch.py's parameter file, so that a mistake is named before a node starts."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from bolo_ros.bringup.robot_settings import Conventions, Mount, RobotSettings
from bolo_ros.logs.parameters import matches, sections_of
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import fold_key, nearest, quoted
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.places import GeodeticOrigin
from bolo_ros.scenario.section import Section
from bolo_ros.scenario.section_reader import SectionReader
from bolo_ros.scenario.yaml_tree import YamlTree, parse_yaml, read_yaml_text

_PRIORS = "priors"
_KNOWN = (*RobotSettings.model_fields, _PRIORS)
_GROUPS: dict[str, type[Section]] = {
    "camera": Mount,
    "origin": GeodeticOrigin,
    "conventions": Conventions,
    "filter": FilterSettings,
}
_GROUP_OF = {key: group for group, kind in _GROUPS.items() for key in kind.model_fields}


class RobotFile(NamedTuple):
    """What a parameter file says. A relative path of priors counts from the file's folder."""

    settings: RobotSettings
    priors: Path | None


def read_robot_file(path: Path, nodes: Sequence[str]) -> RobotFile:
    """Return what the file gives to any of these nodes, which all share it. Later sections win."""
    tree = parse_yaml(read_yaml_text(path), str(path))
    reader, priors = SectionReader(tree), None
    values: dict[str, Any] = {"filter": RobotSettings().filter.model_dump(exclude_unset=True)}
    ours = [each for each in sections_of(tree) if any(matches(each[0], node) for node in nodes)]
    if not ours:
        raise InputError(f"{path}: has no section for /** or {nodes[0]}")
    for name, value in (pair for _, section in ours for pair in _our_keys(tree, section)):
        if name in _GROUPS:
            if found := reader.values(value, _GROUPS[name], (name,)):
                values[name] = values.get(name, {}) | found
        elif name != _PRIORS:
            kind = RobotSettings.model_fields[name].annotation
            values[name] = reader.values(value, kind, (name,))
        elif isinstance(value, yaml.ScalarNode) and value.value:
            priors = path.parent / value.value
        else:
            raise tree.error(value, (_PRIORS,), "needs the path of a table")
    return RobotFile(reader.validate(RobotSettings, values), priors)


def _our_keys(tree: YamlTree, section: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    """Yield our keys, with `group.key` as a group of one. Other nodes' keys are passed over."""
    for key, value in SectionReader(tree).pairs(section, (), fold_key).values():
        first, _, rest = key.value.partition(".")
        if (name := fold_key(first)) in _GROUPS and rest:
            span = key.start_mark, key.end_mark
            yield name, yaml.MappingNode("", [(yaml.ScalarNode("", rest, *span), value)], *span)
        elif name in _KNOWN:
            yield name, value
        elif name in _GROUP_OF:
            cause = f"unknown key {quoted(key.value)}; it belongs under {_GROUP_OF[name]}"
            raise tree.error(key, (), cause)
        elif meant := nearest(name, _KNOWN, likeness=0.8):
            raise tree.error(key, (), f"unknown key {quoted(key.value)}; did you mean {meant!r}?")
