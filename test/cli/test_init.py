import json
import re

import jsonschema
import pytest
import yaml
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.file import load_scenario, parse_scenario
from bolo_ros.scenario.template import scenario_schema, scenario_template


def init(*arguments):
    return CliRunner().invoke(app, ["init", *map(str, arguments)], catch_exceptions=False)


def test_the_scenario_loads_and_fits_the_schema_beside_it(tmp_path):
    init("-o", tmp_path)
    text = (tmp_path / "scenario.yaml").read_text()
    schema = json.loads((tmp_path / re.search(r"\$schema=(.*)", text)[1]).read_text())
    jsonschema.validate(yaml.safe_load(text), schema)
    assert load_scenario(tmp_path / "scenario.yaml").uavs[0].name == "uav1"
    with pytest.raises(jsonschema.ValidationError, match="does not match"):
        jsonschema.validate(yaml.safe_load(text.replace("uav1", "uav-1")), schema)


def test_the_commented_keys_show_their_defaults():
    text = scenario_template()
    uncommented = re.sub(r"(?m)^( {0,6})# (\w+:)", r"\1\2", text)
    assert "\nwind:" in uncommented
    assert parse_scenario(uncommented) == parse_scenario(text)


def test_an_earlier_file_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        init(path)
    assert path.read_text() == "mine"
    init(path, "--force")
    assert load_scenario(path).format == 1


def test_the_shipped_schema_is_current(root):
    shipped = json.loads((root / "config" / "scenario.schema.json").read_text())
    advice = "run: bolo init --schema > config/scenario.schema.json"
    assert shipped == json.loads(init("--schema").stdout), advice


def test_the_shipped_scenarios_fit_the_schema(root):
    validator = jsonschema.Draft202012Validator(json.loads(scenario_schema()))
    for path in (root / "config" / "scenarios").glob("*.yaml"):
        assert not list(validator.iter_errors(yaml.safe_load(path.read_text())))


def test_the_page_on_the_scenario_names_every_key(root):
    page, schema = (root / "docs" / "scenario.md").read_text(), json.loads(scenario_schema())
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section["properties"]}
    assert {key for key in keys if f"`{key}`" not in page} == set()
