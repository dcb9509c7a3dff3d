"""Reading a scenario from YAML."""

from pathlib import Path
from typing import Any

from bolo_ros.model.text import fold_key, fold_name
from bolo_ros.scenario.scenario import FORMAT, Scenario
from bolo_ros.scenario.section_reader import SectionReader
from bolo_ros.scenario.vessels import read_track
from bolo_ros.scenario.yaml_tree import parse_yaml, read_yaml_text


def parse_scenario(text: str, source: str = "scenario", folder: Path | None = None) -> Scenario:
    """Return the scenario in YAML or JSON text.

    `source` names the text in errors, and `folder` holds the files that it names.
    """
    tree = parse_yaml(text, source)
    reader = SectionReader(tree)
    # The version comes first, since a later format's keys would be reported as misspelt.
    if pair := reader.pairs(tree.root, (), fold_key).get("format"):
        version = reader.values(pair[1], float, ("format",))
        if version != FORMAT:
            advice = "; update bolo_ros" if version > FORMAT else ""
            cause = f"is {version:g}, but this release reads only format {FORMAT}{advice}"
            raise tree.error(pair[1], ("format",), cause)
    values = reader.values(tree.root, Scenario)
    _respell_references(values)
    others = *values.get("targets", ()), *values.get("bystanders", ())
    for vessel in (values.get("usv", {}), *others):
        if folder and isinstance(track := vessel.get("true_track"), str):
            vessel["true_track"] = read_track(folder / track)
    for section in (values.get("area", {}), *values.get("no_fly_zones", ())):
        if folder and section.get("polygon_file"):
            section["polygon_file"] = str(folder / section["polygon_file"])
    return reader.validate(Scenario, values)


def load_scenario(path: str | Path) -> Scenario:
    """Return the scenario in a file."""
    return parse_scenario(read_yaml_text(path), str(path), Path(path).parent)


def _respell_references(values: dict[str, Any]) -> None:
    """Give each name that refers to an airframe, a camera or a UAV that one's letter case."""
    uavs = values.get("uavs", ())
    for key in ("airframe", "camera"):
        known = {fold_name(name): name for name in values.get(f"{key}s", ())}
        for uav in uavs:
            if key in uav:
                uav[key] = known.get(fold_name(uav[key]), uav[key])
    if lost := values.get("faults", {}).get("lost_at_s"):
        known = {fold_name(uav["name"]): uav["name"] for uav in uavs if "name" in uav}
        values["faults"]["lost_at_s"] = {known.get(fold_name(n), n): t for n, t in lost.items()}
