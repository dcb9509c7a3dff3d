"""The ROS parameter file that holds a filter's settings, for replay and the estimator node."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from bolo_ros.model.errors import InputError
from bolo_ros.model.text import fold_key, fold_name, nearest, quoted
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.section_reader import SectionReader
from bolo_ros.scenario.yaml_tree import YamlTree, parse_yaml, read_yaml_text

_PARAMETERS, _GROUP = "ros__parameters", "filter"
_OF_A_ROBOT = ("camera", "conventions", "origin", "priors", "rectified")


class Entry(NamedTuple):
    """A parameter, or a group of them, and the pattern of the nodes' names that it is given to."""

    pattern: str
    name: str
    key: yaml.Node
    value: yaml.Node


class ParameterFile:
    """The `filter` parameters of a file. Other parameters are the nodes' business."""

    def __init__(self, path: Path) -> None:
        tree = parse_yaml(read_yaml_text(path), str(path))
        self._reader, entries = SectionReader(tree), list(entries_of(tree))
        for _, name, key, _ in entries:
            is_ours = name in FilterSettings.model_fields
            if is_ours or (name != _GROUP and nearest(name, [_GROUP], likeness=0.8)):
                meant = f"{_GROUP}.{name}" if is_ours else _GROUP
                raise tree.error(key, (), f"unknown key {quoted(name)}; did you mean {meant!r}?")
        self._groups = [each for each in entries if each.name == _GROUP and each.value.value]
        if not self._groups:
            raise InputError(f"{path}: sets no {_GROUP} parameter under {_PARAMETERS}")
        for pattern in {each.pattern for each in self._groups}:
            self._apply(FilterSettings(), [e for e in self._groups if e.pattern == pattern])
        #: Those that describe a robot's messages, which only localize.launch.py reads.
        self.of_a_robot = sorted({each.name for each in entries} & set(_OF_A_ROBOT))

    def settings_for(self, uav: str, base: FilterSettings) -> FilterSettings:
        """Return `base` with the file's values for a UAV's estimator. Later sections win."""
        return self._apply(base, [e for e in self._groups if matches(e.pattern, _node_of(uav))])

    def reaches(self, uav: str) -> bool:
        """Tell whether any section is for this UAV's estimator."""
        return any(matches(each.pattern, _node_of(uav)) for each in self._groups)

    def _apply(self, base: FilterSettings, groups: list[Entry]) -> FilterSettings:
        values = base.model_dump(exclude_unset=True)
        for group in groups:
            values |= self._reader.values(group.value, FilterSettings)
        return self._reader.validate(FilterSettings, values)


def entries_of(tree: YamlTree, node: yaml.Node | None = None, pattern: str = "") -> Iterator[Entry]:
    """Yield what stands under each ros__parameters. `group.key` gives a group of one."""
    reader = SectionReader(tree)
    for name, (key, value) in reader.pairs(node or tree.root, (), fold_name).items():
        if name == _PARAMETERS:
            for own_key, own in reader.pairs(value, (), fold_key).values():
                first, _, rest = own_key.value.partition(".")
                span = own_key.start_mark, own_key.end_mark
                group = yaml.MappingNode("", [(yaml.ScalarNode("", rest, *span), own)], *span)
                yield Entry(pattern, fold_key(first), own_key, group if rest else own)
        elif isinstance(value, yaml.MappingNode) and not nearest(name, [_PARAMETERS], likeness=0.8):
            yield from entries_of(tree, value, f"{pattern}/{name.strip('/')}")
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
