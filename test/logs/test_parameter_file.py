import re

import pytest
import yaml

from bolo_ros.logs.parameters import ParameterFile, write_parameters
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.filter_settings import FilterSettings


def load(tmp_path, text):
    (tmp_path / "p.yaml").write_text(text)
    return ParameterFile(tmp_path / "p.yaml")


def test_written_settings_read_back_for_each_uav(tmp_path):
    common = FilterSettings(sigma_mrad=12, drift_m2ps=1e-7)
    own = FilterSettings(sigma_mrad=12, bias_mrad=(0, 1, -14))
    write_parameters(tmp_path / "p.yaml", common, {"Robot4": own, "robot5": common})
    file, base = ParameterFile(tmp_path / "p.yaml"), FilterSettings(window=99)
    assert file.settings_for("robot1", base) == common.model_copy(update={"window": 99})
    assert file.settings_for("Robot4", common) == own.model_copy(update={"drift_m2ps": 1e-7})
    written = yaml.safe_load((tmp_path / "p.yaml").read_text())
    assert list(written) == ["/**", "/Robot4/estimator"]
    # ROS refuses a list that mixes integers and floats.
    bias = written["/Robot4/estimator"]["ros__parameters"]["filter"]["bias_mrad"]
    assert list(map(type, bias)) == [float] * 3


def test_a_uav_name_that_ros_cannot_use_gets_a_section_that_it_can(tmp_path):
    own = {name: FilterSettings(sigma_mrad=n) for n, name in enumerate(["7", "a/b", "a b", "é"], 1)}
    write_parameters(tmp_path / "p.yaml", FilterSettings(), own)
    file = ParameterFile(tmp_path / "p.yaml")
    assert {name: file.settings_for(name, FilterSettings()) for name in own} == own
    for node in yaml.safe_load((tmp_path / "p.yaml").read_text()):
        assert re.fullmatch(r"/[a-z][a-z0-9]*/estimator", node)


@pytest.mark.parametrize(
    ("nodes", "reached"),
    [
        ("/**: {}", ["a", "b"]),
        ("/**/estimator: {}", ["a", "b"]),
        ("/*/estimator: {}", ["a", "b"]),
        ("/a/**: {}", ["a"]),
        ("b: {{estimator: {}}}", ["b"]),
        ("/*: {}", []),
        ("/a/camera: {}", []),
    ],
)
def test_sections_reach_nodes_as_in_ros(tmp_path, nodes, reached):
    file = load(tmp_path, nodes.format("{ros__parameters: {speed: 2, filter.sigma_mrad: 5e1}}"))
    assert [uav for uav in "ab" if file.settings_for(uav, FilterSettings()).sigma_mrad] == reached


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "/**:\n  ros__parameters:\n    filter: {sigma: 1}",
            "line 3: unknown key 'sigma'; did you",
        ),
        ("/**: {ros__parameters: {sigma_mrad: 1}}", "did you mean 'filter.sigma_mrad'?"),
        ("/**: {ros__parameters: {filtre: {sigma_mrad: 1}}}", "did you mean 'filter'?"),
        ("/**: {ros_parameters: {filter: {}}}", "or ros__parameters, not 'ros_parameters'"),
        ("sigma_mrad: 1", "expected a node's name"),
        ("/**: {ros__parameters: {filter: {sigma_mrad: -1}}}", "sigma_mrad: must be greater"),
        ("/**: {ros__parameters: {filter: {window: 20.5}}}", "window: must be a valid integer"),
        ("/**: {ros__parameters: {speed: 1}}", "sets no filter parameter"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=f"p.yaml.*{re.escape(message)}"):
        load(tmp_path, text)
