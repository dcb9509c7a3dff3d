"""Reading a `Section` from YAML. A key's declared type decides how its text is read."""

import re
from collections.abc import Callable, Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from bolo_ros.model.text import fold_key, fold_name, nearest, parse_finite, parse_name, quoted
from bolo_ros.scenario.section import KeyProblem
from bolo_ros.scenario.yaml_tree import Location, YamlTree, is_null, parse_yaml

Model = TypeVar("Model", bound=BaseModel)

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SHAPES = {MappingNode: "keys and values", SequenceNode: "a list", ScalarNode: "a single value"}


class SectionReader:
    """Turns a tree's text into plain values, and traces what is wrong with them to a line."""

    def __init__(self, tree: YamlTree) -> None:
        self._tree = tree
        self._nodes: dict[Location, Node] = {(): tree.root}

    def values(self, node: Node, annotation: Any, location: Location = ()) -> Any:
        """Return a node as the dicts, lists, numbers and text that the annotation asks for."""
        self._nodes[location] = node
        kinds = _alternatives(annotation)
        if is_null(node):
            if NoneType in kinds:
                return None
            if _shape(kinds[0]) is ScalarNode:
                raise self._tree.error(node, location, "has no value")
            return {} if _shape(kinds[0]) is MappingNode else []
        kind = next((kind for kind in kinds if isinstance(node, _shape(kind))), None)
        if kind is None:
            found = quoted(node.value) if isinstance(node, ScalarNode) else _SHAPES[type(node)]
            cause = f"needs {_SHAPES[_shape(kinds[0])]}, not {found}"
            raise self._tree.error(node, location, cause)
        if isinstance(node, MappingNode):
            return self._mapping(node, kind, location)
        if isinstance(node, SequenceNode):
            return self._sequence(node, kind, location)
        try:
            return _scalar(node.value, kind)
        except ValueError as error:
            raise self._tree.error(node, location, str(error)) from None

    def validate(self, model: type[Model], values: Any) -> Model:
        """Return the model that holds these values, or raise InputError for the first fault."""
        try:
            return model.model_validate(values)
        except ValidationError as error:
            fault = error.errors()[0]
        location, raised = fault["loc"], fault.get("ctx", {}).get("error")
        if isinstance(raised, KeyProblem):
            location, cause = (*location, *raised.location), raised.cause
        else:
            cause = str(raised or _cause(fault))
        known = next(
            way for n in range(len(location), -1, -1) if (way := location[:n]) in self._nodes
        )
        # For a key that takes several kinds of value, pydantic adds the kind that it tried.
        keys = (key for key in location[len(known) :] if not re.search(r"[-\[]", str(key)))
        raise self._tree.error(self._nodes[known], (*known, *keys), cause)

    def pairs(
        self, node: Node, location: Location, fold: Callable[[str], str]
    ) -> dict[str, tuple[ScalarNode, Node]]:
        """Return a mapping's keys and values by folded key, with `<<` merged and none repeated."""
        if not isinstance(node, MappingNode):
            raise self._tree.error(node, location, f"needs {_SHAPES[MappingNode]}")
        merged: dict[str, tuple[ScalarNode, Node]] = {}
        own: dict[str, tuple[ScalarNode, Node]] = {}
        for key, value in _rejoin_decimal_commas(node):
            if not isinstance(key, ScalarNode):
                raise self._tree.error(key, location, "a key must be a single word")
            if key.tag == "tag:yaml.org,2002:merge":
                for parent in value.value if isinstance(value, SequenceNode) else [value]:
                    merged = self.pairs(parent, location, fold) | merged
            elif (folded := fold(key.value)) in own:
                cause = f"the key {quoted(key.value)} is repeated; it is also on line "
                raise self._tree.error(
                    key, location, f"{cause}{own[folded][0].start_mark.line + 1}"
                )
            else:
                own[folded] = key, value
        return merged | own

    def _mapping(self, node: MappingNode, kind: Any, location: Location) -> dict[str, Any]:
        if get_origin(kind) is dict:
            named = {}
            for key, value in self.pairs(node, location, fold_name).values():
                name = self.values(key, str, location)
                named[name] = self.values(value, get_args(kind)[1], (*location, name))
            return named
        fields, values = kind.model_fields, {}
        for name, (key, value) in self.pairs(node, location, fold_key).items():
            if name not in fields:
                raise self._tree.error(key, location, _unknown(key.value, list(fields)))
            values[name] = self.values(value, fields[name].annotation, (*location, name))
        return values

    def _sequence(self, node: SequenceNode, kind: Any, location: Location) -> list[Any]:
        items, kinds, typed = node.value, get_args(kind), self._tree.typed(node)
        if get_origin(kind) is list or kinds[-1] is Ellipsis:
            kinds = kinds[:1] * len(items)
        elif node.flow_style and ";" in typed and "#" not in typed:
            cells = typed.strip("[]").split(";")
            items = [ScalarNode("", cell, node.start_mark, node.end_mark) for cell in cells]
        if len(items) != len(kinds):
            cause = f"needs {len(kinds)} values, but {quoted(typed.strip())} has {len(items)}"
            if len(items) > len(kinds) and re.search(r"\d,\d", typed):
                cause += "; in a list a comma parts values, so write a decimal comma as a point"
            raise self._tree.error(node, location, cause)
        return [self.values(item, kinds[i], (*location, i)) for i, item in enumerate(items)]


def parse_section(model: type[Model], text: str, source: str) -> Model:
    """Return the section in YAML or JSON text. `source` names the text in errors."""
    tree = parse_yaml(text, source)
    reader = SectionReader(tree)
    return reader.validate(model, reader.values(tree.root, model))


def _alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, without their constraints."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _alternatives(arguments[0])
    if origin in (Union, UnionType):
        return [kind for argument in arguments for kind in _alternatives(argument)]
    return [annotation]


def _shape(kind: Any) -> type[Node]:
    origin = get_origin(kind)
    if origin in (tuple, list):
        return SequenceNode
    if origin is dict or hasattr(kind, "model_fields"):
        return MappingNode
    return ScalarNode if kind is not NoneType else _Nothing


class _Nothing(Node):
    """The shape of None, which no value that is given has."""


def _scalar(text: str, kind: Any) -> Any:
    if kind in (float, int):
        return parse_finite(text)
    if kind is bool:
        if fold_key(text) not in _TRUTH:
            raise ValueError(f"{quoted(text)} is neither true nor false")
        return _TRUTH[fold_key(text)]
    if get_origin(kind) is Literal:
        choices = get_args(kind)
        if not isinstance(choices[0], str):
            return int(number) if (number := parse_finite(text)).is_integer() else number
        return {fold_key(choice): choice for choice in choices}.get(fold_key(text), text)
    return parse_name(text)


def _rejoin_decimal_commas(node: MappingNode) -> Iterator[tuple[Node, Node]]:
    """Yield the pairs, with {a: 2,5} read as a: 2,5 and not as a: 2 and an empty key 5."""
    pairs = list(node.value)
    while pairs:
        key, value = pairs.pop(0)
        while (
            pairs
            and isinstance(value, ScalarNode)
            and pairs[0][0].start_mark.index == value.end_mark.index + 1
            and is_null(pairs[0][1])
            and str(pairs[0][0].value)[:1].isdigit()
        ):
            rest = pairs.pop(0)[0]
            value = ScalarNode("", f"{value.value},{rest.value}", value.start_mark, rest.end_mark)
        yield key, value


def _unknown(key: str, known: list[str]) -> str:
    cause = f"unknown key {quoted(key)}"
    if ":" in key:
        return f"{cause}; put a space after the colon"
    if match := nearest(fold_key(key), known, likeness=0.5):
        return f"{cause}; did you mean {match!r}?"
    return f"{cause}; the keys here are {', '.join(known)}"


def _cause(fault: Any) -> str:
    limits = fault.get("ctx", {})
    if fault["type"] == "missing":
        return "is missing"
    if fault["type"] == "too_long":
        return f"has more entries than the limit of {limits['max_length']}"
    if fault["type"] == "too_short":
        return f"needs at least {limits['min_length']} entry"
    value = fault["input"]
    shown = f"{value:.12g}" if isinstance(value, float) else quoted(str(value))
    return f"{fault['msg'].replace('Input should', 'must')}, not {shown}"
