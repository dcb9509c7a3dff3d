"""Declaring a node's parameters from the sections that describe them, and reading the priors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bolo_ros.autopilot.pose_defaults import PoseDefaults, with_default_errors
from bolo_ros.logs.positions import read_priors
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.text import nearest
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.nodes.base import BoloNode
from bolo_ros.scenario.places import GeodeticOrigin
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.section import Section

_Kind = TypeVar("_Kind", bound=Section)


def section_parameters(node: BoloNode, group: str, defaults: _Kind) -> _Kind:
    """Declare `GROUP.KEY`, or with no group `KEY`, for each key of a section, and return it."""
    kind = type(defaults)
    return _validated(
        node, group, kind, _declare(node, group, kind, defaults.model_dump(mode="json"))
    )


def scenario_to_plan(node: BoloNode) -> Scenario:
    """Declare `pose_defaults`, and return the scenario with those errors."""
    description = "Plan for a real vehicle's default pose errors: none, gps or dead_reckoning."
    defaults = node.parameter("pose_defaults", PoseDefaults, "none", description)
    return with_default_errors(node.scenario, defaults)


def map_of(node: BoloNode) -> tuple[tuple[Prior, ...], Origin | None]:
    """Return the priors and the map's origin: the scenario's, or else those in the parameters."""
    path = node.parameter("priors", str, "", "In place of a scenario: a table of priors.")
    if node.has_scenario:
        if path:
            raise InputError(f"{node.full_name}: give either the parameter scenario or priors")
        place = node.scenario.origin
        return tuple(node.scenario.priors), place.frame if place else None
    if not path:
        node.get_logger().info("with no scenario and no priors, objects are found on the sea")
    stated, origin = _declare(node, "origin", GeodeticOrigin, {}), None
    if stated := {key: value for key, value in stated.items() if value is not None}:
        origin = _validated(node, "origin", GeodeticOrigin, stated).frame
    return read_priors(Path(path), origin) if path else (), origin


def _declare(
    node: BoloNode, group: str, kind: type[Section], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    fields, prefix = kind.model_fields, group and f"{group}."
    for name in node._parameter_overrides if group else ():
        if name.startswith(prefix) and (key := name.removeprefix(prefix)) not in fields:
            advice = f"; did you mean {prefix}{meant}?" if (meant := nearest(key, fields)) else ""
            raise InputError(f"{node.full_name}: unknown parameter {name}{advice}")
    return {
        key: node.parameter(
            prefix + key,
            field.rebuild_annotation() if key in defaults else field.rebuild_annotation() | None,
            defaults.get(key),
            field.description or "",
        )
        for key, field in fields.items()
    }


def _validated(node: BoloNode, group: str, kind: type[_Kind], values: dict[str, Any]) -> _Kind:
    try:
        return kind(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        name = ".".join(filter(None, (group, *map(str, fault["loc"]))))
        cause = "is missing" if fault["type"] == "missing" else fault["msg"]
        raise InputError(f"{node.full_name}: parameter {name}: {cause}") from None
