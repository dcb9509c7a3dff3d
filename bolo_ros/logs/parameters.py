"""The ROS parameter file that holds a filter's settings, for replay and the estimator node."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from bolo_ros.model.errors import InputError
from bolo_ros.model.text import fold_key, fold_name, nearest, quoted
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.section_reader import SectionReader
from bolo_ros.scenario.yaml_tree import YamlTree, parse_yaml, read_yaml_text

_PARAMETERS, _GROUP = "ros__parameters", "filter"


class ParameterFile:
    """The `filter` parameters of a file, by the pattern of node names that they are given to.

    Other parameters are the nodes' business, and are passed over.
    """

    def __init__(self, path: Path) -> None:
        self._tree = parse_yaml(read_yaml_text(path), str(path))
        self._reader = SectionReader(self._tree)
        self._groups = [
            (pattern, group)
            for pattern, parameters in sections_of(self._tree)
            if (group := self._filter_group(parameters)).value
        ]
        if not self._groups:
            raise InputError(f"{path}: sets no {_GROUP} parameter under {_PARAMETERS}")
        for _, group in self._groups:
            self._apply(FilterSettings(), group)

    def settings_for(self, uav: str, base: FilterSettings) -> FilterSettings:
        """Return `base` with the file's values for a UAV's estimator. Later sections win."""
        for pattern, group in self._groups:
            if matches(pattern, _node_of(uav)):
                base = self._apply(base, group)
        return base

    def reaches(self, uav: str) -> bool:
        """Tell whether any section is for this UAV's estimator."""
        return any(matches(pattern, _node_of(uav)) for pattern, _ in self._groups)

    def _apply(self, base: FilterSettings, group: yaml.Node) -> FilterSettings:
        values = self._reader.values(group, FilterSettings)
        return self._reader.validate(FilterSettings, base.model_dump(exclude_unset=True) | values)

    def _filter_group(self, parameters: yaml.Node) -> yaml.MappingNode:
        """Return the filter's keys, whether they are nested or written as filter.key."""
        found: list[tuple[yaml.Node, yaml.Node]] = []
        for name, (key, value) in self._reader.pairs(parameters, (), fold_name).items():
            group, _, rest = name.partition(".")
            if name == _GROUP:
                found += self._reader.pairs(value, (_GROUP,), fold_key).values()
            elif group == _GROUP:
                found.append((yaml.ScalarNode("", rest, key.start_mark, key.end_mark), value))
            elif name in FilterSettings.model_fields or nearest(group, [_GROUP], likeness=0.8):
                meant = f"{_GROUP}.{name}" if name in FilterSettings.model_fields else _GROUP
                cause = f"unknown key {quoted(key.value)}; did you mean {meant!r}?"
                raise self._tree.error(key, (), cause)
        return yaml.MappingNode("", found, parameters.start_mark, parameters.end_mark)


def sections_of(
    tree: YamlTree, node: yaml.Node | None = None, pattern: str = ""
) -> Iterator[tuple[str, yaml.Node]]:
    """Yield each ros__parameters, with the namespaces and node name above it joined."""
    for name, (key, value) in SectionReader(tree).pairs(node or tree.root, (), fold_name).items():
        if name == _PARAMETERS:
            yield pattern, value
        elif isinstance(value, yaml.MappingNode) and not nearest(name, [_PARAMETERS], likeness=0.8):
            yield from sections_of(tree, value, f"{pattern}/{name.strip('/')}")
        else:
            cause = f"expected a node's name or {_PARAMETERS}, not {quoted(key.value)}"
            raise tree.error(key, (), cause)


def _node_of(uav: str) -> str:
    """Return a UAV's estimator. A log may name a UAV as ROS cannot, so `7-b` is /uav7x2db."""
    name = re.sub(r"[^A-Za-z0-9_]", lambda letter: f"x{ord(letter[0]):x}", uav)
    return f"/{'uav' if name[0].isdigit() else ''}{name}/estimator"


def matches(pattern: str, node: str) -> bool:
    """Match as ROS does: /* stands for one name, and /** for any number of them."""
    wildcards = {"*": "/[^/]+", "**": "(/.+)?"}
    parts = (wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/")[1:])
    return bool(re.fullmatch("".join(parts), fold_name(node)))


def write_parameters(
    path: Path, settings: FilterSettings, by_uav: Mapping[str, FilterSettings] | None = None
) -> None:
    """Write the keys that were set: for every estimator and, where they differ, for each UAV's."""

    def given(each: FilterSettings) -> dict[str, Any]:
        return each.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    common = given(settings)
    sections = {"/**": common}
    for uav, own in (by_uav or {}).items():
        sections[_node_of(uav)] = {k: v for k, v in given(own).items() if v != common.get(k)}
    with open(path, "w", encoding="utf-8") as file:
        file.write("# Load with `bolo replay --params FILE`, or as the nodes' params_file.\n")
        document = {node: {_PARAMETERS: {_GROUP: keys}} for node, keys in sections.items() if keys}
        yaml.safe_dump(document, file, sort_keys=False, allow_unicode=True)
