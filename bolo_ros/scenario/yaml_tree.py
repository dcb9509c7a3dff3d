"""YAML as a tree of text that knows its lines, within limits that make a refusal quick.

PyYAML parses it. A library's loader, ruamel.yaml's too, would guess each value's type, while here
the key decides: `no` may be a name, and `2,5` a number. An error must also name its line.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from bolo_ros.model.errors import InputError
from bolo_ros.model.text import open_text, quoted

MAX_CHARACTERS = 1_000_000
MAX_DEPTH = 20
MAX_ALIASES = 1_000
MAX_VALUES = 100_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "seq", "map")}

#: The way to a value: keys and list indices.
Location = tuple[str | int, ...]


def read_yaml_text(path: str | Path) -> str:
    """Return a file's text, or just enough of it to see that it is too long."""
    with open_text(path) as file:
        return file.read(MAX_CHARACTERS + 1)


@dataclass(frozen=True)
class YamlTree:
    """One YAML document. Its scalars are still text, so `no`, `010` and `1:30` are as typed."""

    source: str
    text: str
    root: yaml.Node

    def error(self, node: yaml.Node, location: Location, cause: str) -> InputError:
        """Return the error that names the file, the node's line, the key and the cause."""
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
        where = f"{self.source}, line {node.start_mark.line + 1}"
        return InputError(f"{where}: {key[1:]}: {cause}" if key else f"{where}: {cause}")

    def typed(self, node: yaml.Node) -> str:
        """Return a node's text as it stands in the file."""
        return self.text[node.start_mark.index : node.end_mark.index]


def is_null(node: yaml.Node) -> bool:
    """Tell whether a value is left empty or is a bare `null`."""
    return node.tag == "tag:yaml.org,2002:null"


def parse_yaml(text: str, source: str) -> YamlTree:
    """Return the one document in YAML or JSON text. `source` names the text in errors."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{source}: is larger than the limit of {MAX_CHARACTERS:,} characters")
    # Text copied from a web page brings no-break spaces, and from a README its code fence.
    text = re.sub(r"(?m)^```.*", "", text.lstrip("\ufeff").replace("\xa0", " "))
    try:
        _check_size(text, source)
        roots = [root for root in yaml.compose_all(text, _LOADER) if not is_null(root)]
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{source}, {_syntax_error(error, text)}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{source}: is not YAML text: it holds control characters") from None
    if not roots:
        raise InputError(f"{source}: is empty")
    tree = YamlTree(source, text, roots[0])
    if len(roots) > 1:
        raise tree.error(roots[1], (), "a second YAML document starts here; remove the --- above")
    return tree


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = "".join(text.split("\n")[number : number + 1])
    if re.match(r" *\t", line):
        return f"line {number + 1}: is indented with a tab; YAML needs spaces"
    context = ""
    if error.context and error.context_mark:
        context = f" {error.context} from line {error.context_mark.line + 1}"
    return f"line {number + 1}: is not valid YAML: {error.problem}{context}: {quoted(line.strip())}"


def _check_size(text: str, source: str) -> None:
    """Count nesting, aliases and values as the aliases would expand, without expanding them."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[Any, int] = {}
    values = aliases = 0
    for event in yaml.parse(text, _LOADER):
        cause = ""
        if isinstance(event, yaml.AliasEvent):
            aliases += 1
            values += sizes.get(event.anchor, 0)
            if event.anchor not in sizes:
                cause = f"the alias *{event.anchor} names no anchor that ends before it"
        elif isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent):
            if isinstance(event, yaml.ScalarEvent):
                sizes[event.anchor] = 1
            else:
                opened.append((event.anchor, values))
            values += 1
            if event.tag and event.tag not in _PLAIN_TAGS:
                cause = f"the tag {quoted(event.tag)} has no meaning here"
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        if len(opened) > MAX_DEPTH:
            cause = f"nesting is deeper than the limit of {MAX_DEPTH} levels"
        elif aliases > MAX_ALIASES:
            cause = f"there are more aliases than the limit of {MAX_ALIASES:,}"
        elif values > MAX_VALUES:
            cause = f"there are more values than the limit of {MAX_VALUES:,}, aliases expanded"
        if cause and event.start_mark:
            raise InputError(f"{source}, line {event.start_mark.line + 1}: {cause}")
