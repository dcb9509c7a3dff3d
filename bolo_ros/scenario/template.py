"""The commented scenario and the JSON Schema, both made from the sections' own descriptions."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

from bolo_ros.scenario.scenario import FORMAT, Scenario

SCHEMA_FILE = "scenario.schema.json"

_HEADING = f"""\
# yaml-language-server: $schema={SCHEMA_FILE}
# A mission for bolo_ros. Try it with `bolo plan FILE` or `bolo mission FILE`.
# x is east, y is north, and a key's name carries its unit.
# A key that is commented out is optional, and shows its default.
"""
_EXAMPLE = {
    "format": FORMAT,
    "area": {"x_m": [-300, 800], "y_m": [-400, 400]},
    "mission": {
        "objective": "relative",
        "time_weight": 0.3,
        "max_time_s": 120,
        "min_separation_m": 10,
    },
    "usv": {"position_m": [0, 0], "sigma_m": 10, "weight": 0, "comm_range_m": 80},
    "targets": [
        {
            "name": "target",
            "position_m": [450, 50],
            "sigma_m": 40,
            "velocity_sigma_mps": 0.3,
            "weight": 1,
            "no_fly_radius_m": 100,
        }
    ],
    # A cheap autopilot with no GPS.
    "navigation": {
        "heading_sigma_mrad": 3,
        "compass_sigma_mrad": 17,
        "attitude_sigma_mrad": 8,
        "mount_sigma_mrad": 10,
        "velocity_sigma_mps": 0.5,
        "drift_m2ps": 0.1,
        "height_sigma_m": 2,
        "delay_sigma_s": 0.02,
    },
    "airframes": {"small": {"speed_mps": 25, "max_roll_deg": 45, "max_roll_rate_dps": 60}},
    "cameras": {"forward": {"fov_deg": [90, 70], "rate_hz": 2, "sigma_mrad": 3, "tilt_deg": 40}},
    "uavs": [
        {
            "name": "uav1",
            "airframe": "small",
            "camera": "forward",
            "position_m": [0, 0],
            "altitude_m": 100,
            "yaw_deg": 0,
        }
    ],
}
#: For keys whose default is empty, and so does not show what they take.
_SUGGESTIONS = {
    "gimbal": "{pan_deg: [-90, 90], tilt_deg: [0, 90], max_rate_dps: 120}",
    "no_fly_zones": "[{name: rig, position_m: [200, 250], radius_m: 60}]",
    "polygon_m": "[[-300, -400], [800, -400], [800, 400], [200, 100], [-300, 400]]",
    "lost_at_s": "{uav1: 20}",
    "true_position_m": "[20, -10]",
    "true_velocity_mps": "[0.5, 0]",
    "origin": "{latitude_deg: 54.32, longitude_deg: 10.15}",
}


def scenario_schema() -> str:
    """Return the text of the scenario's JSON Schema."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(schema | Scenario.model_json_schema(), indent=2) + "\n"


def scenario_template() -> str:
    """Return a scenario that flies as it is, and that explains every key."""
    lines = _section(Scenario.model_validate(_EXAMPLE), _EXAMPLE, "")
    return _HEADING + "".join(f"{line}\n" for line in lines)


def _section(section: Any, given: dict[str, Any], indent: str) -> Iterator[str]:
    """Yield a section's lines: the keys that are `given`, then the others commented out."""
    fields = type(section).model_fields
    for key in {**given, **fields}:
        value, shown = getattr(section, key), given.get(key)
        line = f"{indent}{key}:" if key in given else f"{indent}# {key}:"
        below: list[str] = []
        if hasattr(type(value), "model_fields"):
            below += _section(value, shown or {}, indent + "  ")
        elif isinstance(shown, dict):
            for name, keys in shown.items():
                below += f"{indent}  {name}:", *_section(value[name], keys, indent + "    ")
        elif isinstance(shown, list) and isinstance(shown[0], dict):
            for item, keys in zip(value, shown, strict=True):
                first, *rest = _section(item, keys, indent + "    ")
                below += f"{indent}  - {first.lstrip()}", *rest
        else:
            line += f" {_flow(given.get(key, value))}"
        if not indent:
            yield ""
        description = (fields[key].description or "").replace("`", "")
        if key in _SUGGESTIONS:
            description += f" For example: {_SUGGESTIONS[key]}"
        for part in textwrap.wrap(description, 66) or [""]:
            yield f"{line:<31} # {part}"
            line = ""
        yield from below


def _flow(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]
