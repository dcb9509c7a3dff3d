"""What localize.launch.py makes of its arguments, its priors and its parameter file."""

import re
from contextlib import ExitStack

import pytest
import yaml

from bolo_ros.bringup.localize import LocalizeArguments
from bolo_ros.bringup.robot_file import read_robot_file
from bolo_ros.bringup.robot_settings import RobotSettings
from bolo_ros.logs.parameters import ParameterFile
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.filter_settings import FilterSettings

HEAD = "/**:\n  ros__parameters:\n"


@pytest.fixture
def prepare(tmp_path):
    (tmp_path / "p.csv").write_text("object,x_m,y_m,z_m,sigma_m\nbuoy,1,2,0,5\n")

    def nodes(text=None, pushed="", **given):
        if text is not None:
            (file := tmp_path / "robot.yaml").write_text(text)
            given["params_file"] = file
        run, _ = LocalizeArguments.parse({"priors": tmp_path / "p.csv"} | given).under(pushed)
        with ExitStack() as cleanup:
            return [process.nodes[0] for process in run.prepare(cleanup).processes]

    return nodes


def test_the_shipped_file_shows_every_parameter_with_its_default(root, tmp_path):
    file = root / "config/localize.yaml"
    assert (
        read_robot_file(file, ["/estimator"], []).settings.model_dump()
        == RobotSettings().model_dump()
    )
    assert ParameterFile(file).settings_for("a", FilterSettings()) == RobotSettings().filter

    examples = re.sub(r"(?m)^( +)# ( *\w+:( \S+)?( +#.*)?)$", r"\1\2", file.read_text())
    (tmp_path / "all.yaml").write_text(examples)
    settings, priors = read_robot_file(tmp_path / "all.yaml", ["/estimator"], [])
    assert priors == tmp_path / "priors.csv" and settings.origin.latitude_deg == 36.6
    assert settings.classes == ("boat",)
    shown = yaml.safe_load(examples)["/**"]["ros__parameters"]
    assert set(shown) == {*RobotSettings.model_fields, "priors"} - {"use_sim_time"}
    for group in ("camera", "origin", "conventions"):
        assert set(shown[group]) == set(dict(getattr(settings, group)))


@pytest.mark.parametrize(
    ("given", "pushed", "namespace"),
    [("", "", ""), ("a/b", "", "a/b"), ("b", "a", "a/b"), ("", "a", "a"), ("/b/", "a", "b")],
)
def test_the_nodes_share_any_namespace(prepare, given, pushed, namespace):
    nodes = prepare(namespace=given, pushed=pushed, odometry_topic="/mavros/odom")
    assert [node.executable for node in nodes] == ["estimator", "fusion", "pixels"]
    assert {node.namespace for node in nodes} == {namespace}
    assert nodes[0].remappings == {"odometry": "/mavros/odom"}


def test_sections_add_up_and_other_nodes_keys_are_passed_over(prepare):
    text = (
        f"{HEAD}    camera.tilt_deg: 30\n    priors: p.csv\n    robot_description: x\n"
        "    filter: {sigma_mrad: 3}\n    use_sim_time: true\n"
        "/drone/fusion:\n  ros__parameters: {camera: {pan_deg: 5}}\n"
        "/other/estimator:\n  ros__parameters: {camera: {pan_deg: 6}}\n"
    )
    for node in prepare(text, namespace="drone", priors=None):
        given = node.parameters
        assert (given["camera.pan_deg"], given["camera.tilt_deg"]) == (5, 30)
        assert given["filter.sigma_mrad"] == 3 and given["use_sim_time"]
        assert given["filter.mount_sigma_mrad"] == RobotSettings().filter.mount_sigma_mrad > 0


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        (f"{HEAD}    camera: {{tilt: 3}}", {}, "line 3: camera: unknown key 'tilt'; .* 'tilt_deg'"),
        (f"{HEAD}    camra: {{tilt_deg: 3}}", {}, "line 3: .*did you mean 'camera'"),
        (f"{HEAD}    tilt_deg: 3", {}, "line 3: .*belongs under camera"),
        (f"{HEAD}    filter.sigma_mrad: -1", {}, "line 3: filter.sigma_mrad: must be"),
        (f"{HEAD}    origin: {{latitude_deg: 3}}", {}, "origin.longitude_deg: is missing"),
        (f"{HEAD}    conventions: {{map_axes: nwu}}", {}, "'enu' or 'ned'"),
        (f"{HEAD}    priors: [a]", {}, "line 3: priors: needs the path"),
        ("/b/estimator:\n  ros__parameters: {a: 1}", {}, r"no section for /\*\* or /estimator"),
        (None, {"priors": "absent.csv"}, "absent.csv"),
        (None, {"namespace": "my drone"}, "namespace: 'my drone' is not a name"),
        (None, {"odometry_topic": "1/odom"}, "odometry_topic: "),
    ],
)
def test_a_mistake_is_named_before_any_node_starts(prepare, text, given, message):
    with pytest.raises(InputError, match=message):
        prepare(text, **given)


def test_priors_in_degrees_need_an_origin(prepare, tmp_path):
    (tmp_path / "p.csv").write_text(
        "object,latitude_deg,longitude_deg,altitude_m,sigma_m\nbuoy,36.6,-121.9,0,5\n"
    )
    with pytest.raises(InputError, match="origin must be given"):
        prepare()
    assert prepare(f"{HEAD}    origin: {{latitude_deg: 36.6, longitude_deg: -121.9}}")


def test_a_key_that_looks_like_ours_is_not_passed_over_in_silence(tmp_path):
    (file := tmp_path / "a.yaml").write_text(f"{HEAD}    lever_arm_m: 1\n    robot_description: x")
    read_robot_file(file, ["/estimator"], warnings := [])
    assert warnings == [f"{file}, line 3: passed over 'lever_arm_m'"]
