import json
import re

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bolo_ros.model.errors import InputError
from bolo_ros.scenario.file import load_scenario, parse_scenario
from bolo_ros.scenario.scenario import Scenario

TEXT = """\
format: 1
area: {x_m: [-300, 900], y_m: [-500, 500]}
mission:
  max_time_s: 120
  min_separation_m: 12.5
usv: {position_m: [0.5, 0], sigma_m: 2.5, weight: 0.1, comm_range_m: 15}
targets:
  - {name: Göteborg, position_m: [500, 0], sigma_m: 50, weight: 0.9, no_fly_radius_m: 100}
airframes:
  small: {speed_mps: 25, max_roll_deg: 45, max_roll_rate_dps: 60}
cameras:
  fixed: {fov_deg: [90, 90], tilt_deg: 45, rate_hz: 1, sigma_mrad: 3}
uavs:
  - &one {name: uav1, airframe: small, camera: fixed, position_m: [0, 0], altitude_m: 90, yaw_deg: 45}
"""  # noqa: E501
EXPECTED = Scenario.model_validate(yaml.safe_load(TEXT))


def changed(old, new):
    assert old in TEXT
    return TEXT.replace(old, new)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "s.yaml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_scenario(tmp_path / "s.yaml") == EXPECTED


def test_another_code_page_is_refused_in_a_name_but_not_in_a_comment(tmp_path):
    path = tmp_path / "s.yaml"
    path.write_bytes("# Судно\n".encode("cp1251") + TEXT.encode())
    assert load_scenario(path) == EXPECTED
    path.write_bytes(changed("Göteborg", "Судно").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 8: targets\[0\].name: .* save the file as UTF-8"):
        load_scenario(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sigma_m: 50", "sigma_m: 5e1"),
        ("sigma_m: 50", "sigma_m: '50.0'"),
        ("sigma_m: 50", "Sigma_M : 50"),
        ("yaw_deg: 45", "yaw_deg: 045"),
        ("12.5", "12,5"),
        ("2.5, weight", "2,5, weight"),
        ("[0.5, 0]", "[0,5; 0]"),
        ("[-300,", "[−300,"),
        ("format: 1", "---\nFORMAT:\xa01.0"),
        ("  small:", "  SMALL:"),
        ("Göteborg", "Go\u0308teborg"),
        ("usv:", "wind:\nusv:"),
        (TEXT, f"```yaml\n{TEXT}```\n"),
    ],
)
def test_other_spellings(old, new):
    scenario = parse_scenario(changed(old, new))
    assert scenario.model_dump_json().lower() == EXPECTED.model_dump_json().lower()


@pytest.mark.parametrize("name", ["no", "010", "1:30", "1e3", "2024-01-02", "'null'"])
def test_a_name_stays_as_typed(name):
    assert parse_scenario(changed("Göteborg", name)).targets[0].name == name.strip("'")


def test_a_merge_key_copies_and_overrides():
    uav = parse_scenario(TEXT + "  - {<<: *one, name: uav2, altitude_m: 70}\n").uavs[1]
    assert (uav.name, uav.altitude_m, uav.yaw_deg) == ("uav2", 70, 45)


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30))
FLEET = "".join(f"  - {{<<: *one, name: u{n}}}\n" for n in range(200))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("speed_mps", "sped_mps", "line 10: airframes.small: unknown key 'sped_mps'; did you mean"),
        ("yaw_deg", "yaw_rad", "did you mean 'yaw_deg'?"),
        ("altitude_m", "altitude", "did you mean 'altitude_m'?"),
        ("rate_hz: 1", "rate_hz:1", "put a space after the colon"),
        ("120\n", "120\n  MAX_TIME_S: 9\n", "line 5: mission: the key 'MAX_TIME_S' is repeated"),
        ("  max_time_s: 120\n", "", "line 4: mission.max_time_s: is missing"),
        ("120", "", "line 4: mission.max_time_s: has no value"),
        ("120", "1:30", "max_time_s: '1:30' is not a number"),
        ("120", "1,200", "may mean 1.200 or 1200"),
        ("120", "120 s", "write the number alone"),
        ("120", "yes", "'yes' is not a number"),
        ("120", ".nan", "max_time_s: '.nan' is not a finite number"),
        ("120", "1e999", "not a finite number"),
        ("120", "[120]", "needs a single value, not a list"),
        ("120", "1e5", "max_time_s: must be less than or equal to 3600, not 100000"),
        ("rate_hz: 1", "rate_hz: 1000", "rate_hz: must be less than or equal to 120"),
        ("[0.5, 0]", "[0,5, 0]", "write a decimal comma as a point"),
        ("[-300, 900]", "[900, -300]", "line 2: area.x_m: the lower end must come first"),
        ("uav1", "uav-1", "line 14: uavs[0].name: 'uav-1' cannot be a ROS namespace"),
        ("uav1", "1st", "cannot be a ROS namespace"),
        ("uav1", "a__b", "cannot be a ROS namespace"),
        ("uav1", "usv", "uavs[0].name: the name 'usv' is repeated"),
        ("Göteborg", "USV", "targets[0].name: the name 'USV' is repeated"),
        ("Göteborg", '"a\\nb"', "control character"),
        ("45}\n", "45}\n  - {<<: *one, name: UAV1}\n", "line 15: uavs[1].name: the name 'UAV1'"),
        ("camera: fixed", "camera: fixd", "uavs[0].camera: 'fixd' is not among the cameras; did"),
        ("usv:", "faults: {lost_at_s: {uav2: 1}}\nusv:", "line 6: faults.lost_at_s.uav2"),
        ("format: 1", "format: 2\nnew_key: 1", "reads only format 1; update bolo_ros"),
        ("  max_time_s", "\tmax_time_s", "line 4: is indented with a tab"),
        ("[-300, 900]", "[-300, 900", "line 2: is not valid YAML"),
        ("120", "!!python/name:os.getcwd ''", "has no meaning here"),
        ("uavs:", "---\nuavs:", "a second YAML document"),
        (TEXT, "# nothing", "is empty"),
        (TEXT, "a,b\n1,2\n", "needs keys and values"),
        (TEXT, "\x01\x02", "is not YAML text"),
        (TEXT, "a: &a [*a]", "names no anchor that ends before it"),
        (TEXT, "[" * 21 + "]" * 21, "deeper than the limit of 20"),
        (TEXT, "[" * 100_000, "nesting"),
        (TEXT, "#" * 1_000_001, "larger than the limit"),
        (TEXT, LAUGHS, "more values than the limit"),
        (TEXT, "- &a x\n" + "- *a\n" * 1001, "more aliases than the limit"),
        (TEXT, TEXT + FLEET, "uavs: has more entries than the limit of 200"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_a_refusal_names_file_line_key_and_cause(old, new, message):
    with pytest.raises(InputError, match=f"^s.yaml.*{re.escape(message)}"):
        parse_scenario(changed(old, new), "s.yaml")


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.yaml", tmp_path):
        with pytest.raises(InputError, match=re.escape(str(path))):
            load_scenario(path)


def test_shipped_scenarios_read_as_plain_yaml_does_and_survive_json(root):
    paths = sorted((root / "config" / "scenarios").glob("*.yaml"))
    assert paths
    for path in paths:
        scenario = load_scenario(path)
        assert scenario == Scenario.model_validate(yaml.safe_load(path.read_text()))
        assert parse_scenario(scenario.model_dump_json()) == scenario


@given(
    st.floats(1e-12, 1e7),
    st.sampled_from(["<<", "null", "a\xa0b", "a;b", '"#: ]', "船 👩‍🔧", "```", "=1+1", "\\n"]),
)
def test_any_number_and_name_survive_json(sigma_m, name):
    keys = json.loads(EXPECTED.model_dump_json())
    keys["targets"][0] |= {"sigma_m": sigma_m, "name": name}
    keys["airframes"][name] = keys["airframes"]["small"]
    scenario = Scenario.model_validate(keys)
    assert parse_scenario(scenario.model_dump_json()) == scenario


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text("{}[]:,&*<-?!'\"#; \n1a", max_size=4))
def test_any_slip_gives_a_scenario_or_a_message(start, length, typed):
    try:
        assert parse_scenario(TEXT[:start] + typed + TEXT[start + length :], "s.yaml").uavs
    except InputError as error:
        assert str(error).startswith("s.yaml")


def test_a_key_that_takes_a_number_or_a_range_is_named_alone(root):
    text = (root / "config" / "scenarios" / "fixed_1.yaml").read_text()
    with pytest.raises(InputError, match=r"airframes\.small\.true_turn_gain: "):
        parse_scenario(text.replace("speed_mps:", "true_turn_gain: 9, speed_mps:"))
