import csv
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.logs import row_store
from bolo_ros.logs.bearing_log import RATE_COLUMNS, BearingLog
from bolo_ros.logs.option_values import parse_corrections
from bolo_ros.logs.positions import read_priors, read_truth
from bolo_ros.logs.replay import paired_bearings, replay
from bolo_ros.logs.tables import write_plan, write_truth
from bolo_ros.model.airframe import State
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import plain_name, text_cell
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario import table_reader
from bolo_ros.scenario.filter_settings import FilterSettings

pytestmark = pytest.mark.usefixtures("estimate_only")

PRIORS = "object,x_m,y_m,z_m,sigma_m\nbøje,11.5,-1.125,0,50\nusv,0,12,0.25,50\n"
CUES = (Prior("bøje", (11.5, -1.125), 0, 50), Prior("usv", (0, 12), 0.25, 50))
# The buoy is at (10, 0), and each camera is turned a quarter or not at all.
LOG = """\
t_s,uav,object,x_m,y_m,z_m,qx,qy,qz,qw,azimuth_rad,elevation_rad
1,a,bøje,0,0,10,0,0,0,1,0,-0.785398
2,a,bøje,10,-10,0,0,0,0.707107,0.707107,0,
3,b,bøje,0,10,0,0,0,0,1,-0.785398,0
"""


def european(text):
    return text.replace(",", ";").replace(".", ",")


def reversed_columns(text):
    return "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())


def units_of(text):
    columns = text.partition("\n")[0].split(",")
    return ",".join(
        f"[{column.rpartition('_')[2]}]" if "_" in column else "-" for column in columns
    )


SPELLINGS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "european excel": lambda text: ("sep=;\n" + european(text) + ";;;\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "title": lambda text: ('Trial 3, "x_m\nobject: boat\n\n' + text).encode(),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", "\n \n").encode(),
    "words": lambda text: re.sub("(?<=[xyz])_m", " (M)", text).replace("obj", "OBJ").encode(),
    "reversed": lambda text: reversed_columns(text).encode(),
    "more columns": lambda text: text.replace("\n", ",note,\n").encode(),
    "quoted commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text).encode(),
    "exponents": lambda text: text.replace(",50", ",5e1").replace(",10,", ",1E+1,").encode(),
    "units": lambda text: text.replace("\n", "\n" + units_of(text) + "\n", 1).encode(),
    "unit in a cell": lambda text: text.replace(",50", ",50 m").replace("\n1,", "\n1s,"),
    "no value": lambda text: text.replace("0,\n", "0,NA\n"),
    "typeset minus": lambda text: text.replace("-", "−").encode(),
}


def bearings_in(path):
    with BearingLog(path, CUES) as log:
        return {uav: own.table() for uav, own in paired_bearings(log).items()}, log.warnings


@pytest.fixture
def save(tmp_path):
    def save(content, name="t.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_values(save, spell):
    assert read_priors(save(spell(PRIORS))) == CUES
    assert read_truth(save(spell(PRIORS))) == {"bøje": (11.5, -1.125), "usv": (0, 12)}
    np.testing.assert_equal(bearings_in(save(spell(LOG))), bearings_in(save(LOG)))


def test_rows_may_come_in_any_order_case_and_block(save, monkeypatch):
    header, *rows = LOG.splitlines()
    wanted = bearings_in(save(LOG))
    monkeypatch.setattr(table_reader, "_BLOCK_ROWS", 1)
    monkeypatch.setattr(row_store, "_ROWS_AT_ONCE", 2)
    mixed = "\n".join([header, rows[2], rows[1], header, rows[0].upper()])
    np.testing.assert_equal(bearings_in(save(mixed)), wanted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            PRIORS + "BØJE,0,0,0,1",
            "line 4: object: the name 'BØJE' is repeated; it is also on line 2",
        ),
        (PRIORS.replace("11.5", "NaN"), "line 2: x_m: 'NaN' is not a finite number"),
        (PRIORS.replace("11.5", ""), "line 2: x_m: the number is missing"),
        (PRIORS.replace("0.25,50", "0.25,0"), "line 3: sigma_m: '0' must be greater than 0"),
        (PRIORS.replace("11.5", "11,5"), "line 2: has 6 cells, but the header has 5; decimal"),
        (PRIORS.replace("11.5", '"1,150"'), "line 2: x_m: '1,150' may mean 1.150 or 1150"),
        (european(PRIORS).replace("11,5", "1.150"), "'1.150' may mean 1.150 or 1150"),
        (european(PRIORS).replace("11,5", "1.150,5"), "leave out the thousands separator"),
        (PRIORS.replace("sigma_m", "sigam_m"), "sigma_m is missing; is 'sigam_m' meant?"),
        (PRIORS.replace("sigma_m", "sigma_m,X_M"), "line 1: the column x_m is repeated"),
        (PRIORS.replace("\n", "\n,m,m,ft,m\n", 1), "line 2: z_m: is said to be in 'ft'"),
        (PRIORS.partition("\n")[2], "has no header"),
        (PRIORS.partition("\n")[0], "has no rows"),
        ("\n", "is empty"),
        (PRIORS.replace("bøje", "船舶ブイ").encode("cp932"), "save the file as UTF-8"),
        (b"PK\x03\x04", "is a workbook"),
        ("x" * 200_000, "line 1: is longer than the limit"),
        ("\n" * 10_000_001, "larger than the limit of 10 MB"),
        (PRIORS + "".join(f"n{n},0,0,0,1\n" for n in range(999)), "more than the limit of 1000"),
    ],
    ids=lambda text: ascii(text[-20:]),
)
def test_refused_priors(save, text, message):
    with pytest.raises(InputError, match=f"t.csv.*{re.escape(message)}"):
        read_priors(save(text))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.785398,0", "-45,0", "line 4: azimuth_rad: '-45' is beyond a whole turn, and can only"),
        (",0,-0.785398", ",0,-4.5", "line 2: elevation_rad: '-4.5' is beyond a quarter turn"),
        ("elevation_rad", "elevation_deg", "convert 'elevation_deg' from degrees"),
        ("elevation_rad", "elev", "is 'elev' meant?"),
        ("\n3,", "\n1.7e18,", "line 4: t_s: '1.7e18' is too large for seconds"),
        (",10,-10,", ",10 ft,-10,", "line 3: x_m: '10 ft' is not a number; write the number alone"),
        ("0.707107,0.707107", "0,0", "line 3: qx,qy,qz,qw: the quaternion's length is 0"),
        ("0.707107,0,", "0.707107,0,5,", "line 3: has 13 cells"),
        ("1,-0.785398,0\n", "1", "line 4: azimuth_rad: the number is missing"),
        ("bøje", "buoy", "no bearings that can be used (3 unassociated)"),
    ],
)
def test_refused_logs(save, old, new, message):
    with pytest.raises(InputError, match=f"t.csv.*{re.escape(message)}"):
        bearings_in(save(LOG.replace(old, new)))


@pytest.mark.parametrize("label", ["Total", " TOTAL:", "Grand Total", "Summe", "Average"])
def test_a_row_of_totals_is_no_object(save, label):
    warnings = []
    assert read_priors(save(f"{PRIORS}{label},11.5,10.875,,100\n"), None, warnings) == CUES
    assert f"line 4: left out {label.strip()!r}" in warnings[0]
    assert list(read_truth(save(reversed_columns(f"{PRIORS}{label},1,2,3,4")))) == ["bøje", "usv"]
    np.testing.assert_equal(bearings_in(save(f"{LOG}{label},,,10\n"))[0], bearings_in(save(LOG))[0])


def test_priors_may_say_how_an_object_moves(save):
    table = "object,x_m,y_m,z_m,sigma_m,vx_mps,vy_mps,velocity_sigma_mps\na,0,0,0,5,1,-2,0.5\n"
    moving, still = read_priors(save(table + "b,0,0,0,5,,,\n"))
    assert (moving.velocity_mps, moving.velocity_sigma_mps, still.moves) == ((1, -2), 0.5, False)
    warnings = []
    read_priors(save(table.replace("velocity_sigma", "velocty_sigma")), None, warnings)
    assert "is velocity_sigma_mps meant?" in warnings[0]


def test_motion_and_height_have_defaults_which_options_replace(save):
    path = save(
        "object,x_m,y_m,z_m,sigma_m,velocity_sigma_mps,motion,z_sigma_m\n"
        "a,0,0,4,5,,,\nb,0,0,,5,2,,\nc,0,0,4,5,2,Straight,3\nd,0,0,4,5,,adrift,inf\n"
    )

    def read(field, **options):
        return [getattr(p, field) for p in parse_corrections(options).priors(read_priors(path))]

    assert read("motion") == ["straight", "under_way", "straight", "adrift"]
    assert read("motion", motion=["adrift", "B=under way", "b=straight"])[:2] == [
        "adrift",
        "straight",
    ]
    assert read("motion", velocity_sigma_mps=["1", "b=0"])[:3] == ["under_way", *["straight"] * 2]
    assert (read("z_sigma_m"), read("height_m")) == ([0, np.inf, 3, np.inf], [4] * 4)
    assert read("z_sigma_m", z_sigma_m=["a=7"])[:3] == [7, np.inf, 3]
    with pytest.raises(InputError, match="line 5: motion: 'fast' is not one of straight, adrift"):
        read_priors(save(path.read_text().replace("adrift", "fast")))


def flight_log(stamps_s, attitude, extra=""):
    """Return the log of a camera that flies at 20 m/s with these yaws, pitches and rolls."""
    turns = Rotation.from_euler("ZYX", attitude).as_quat()
    turns[::2] *= -1
    rows = (
        f"{t_s},a,{name},{20 * t_s},0,50,{','.join(map(str, turn))},{t_s / 1e4 % 1},0{extra}\n"
        for t_s, turn in zip(stamps_s, turns, strict=True)
        for name in ("bøje", "usv")
    )
    return (
        LOG.partition("\n")[0] + ("," + ",".join(RATE_COLUMNS)) * bool(extra) + "\n" + "".join(rows)
    )


def test_rates_are_read_or_else_derived_from_the_poses(save):
    t_s = np.array([0, 0.1, 0.3, 0.35, 0.5, 9])
    attitude = np.c_[t_s**2, 0 * t_s, 0.5 + 0 * t_s]
    derived = bearings_in(save(flight_log(t_s, attitude)))[0]["a"][::2, 16:]
    wanted = np.c_[20 + 0 * t_s, np.zeros((6, 4)), 2 * t_s]
    assert derived[1:4] == pytest.approx(wanted[1:4], abs=2e-3)
    assert derived[[0, 4]] == pytest.approx(wanted[[0, 4]], abs=0.16)
    assert derived[5] == pytest.approx([20, 0, 0, 0, 0, 0])  # Only its position has a neighbour.
    stated = bearings_in(save(flight_log(t_s, attitude, ",1,2,3,4,5,6")))[0]["a"][:, 16:]
    assert stated.tolist() == [[1, 2, 3, 4, 5, 6]] * 12


@pytest.mark.parametrize(
    ("gap_s", "warning"), [(0.1, None), (1, "poses that lie far apart"), (5, "8 bearings have no")]
)
def test_a_delay_without_good_rates_is_warned_of(save, gap_s, warning):
    with BearingLog(save(flight_log(gap_s * np.arange(4), np.zeros((4, 3)))), CUES) as log:
        replay(log, {"a": FilterSettings(sigma_mrad=10, delay_sigma_s=0.02)})
    said = " ".join(log.warnings)
    assert warning in said if warning else "rates" not in said


def test_rows_that_are_logged_again_later_count_once(save):
    header, *rows = flight_log(np.arange(1, 6), np.zeros((5, 3))).splitlines()
    again = [f"{lap}{row}" for lap in ("", "1", "2") for row in rows]
    once, thrice = (bearings_in(save("\n".join([header, *each]))) for each in (rows, again))
    np.testing.assert_equal(thrice[0], once[0])
    assert "20 repeated" in thrice[1][0]


@pytest.mark.parametrize(("name", "rows"), [("mrclam6", 15_383), ("starry_night", 9410)])
def test_whole_pixels_that_repeat_are_no_copies(shared, name, rows):
    folder = shared / "real" / name
    with BearingLog(folder / "bearings.csv", read_priors(folder / "priors.csv")) as log:
        assert sum(len(own.t_s) for own in paired_bearings(log).values()) == rows


def test_stamps_that_are_no_seconds(save):
    days = re.sub(r"\n(\d),", r"\n46144.0000\1,", LOG)
    assert "is t_s in seconds?" in bearings_in(save(days))[1][0]
    clock = re.sub(r"\n(\d),", r"\n00:00:0\1,", LOG).replace("00:00:01", "23:59:59")
    with pytest.raises(InputError, match="line 3: t_s: '00:00:02' is past midnight"):
        bearings_in(save(clock))


def test_stray_stamps_do_not_stretch_a_log(save, bolo):
    t_s = np.r_[0, 5000 + np.arange(20), 8600]
    run = bolo(
        "replay", save(flight_log(t_s, np.zeros((22, 3)))), "--priors", save(PRIORS, "p.csv")
    )
    assert (run.summary["t_s"], run.summary["bearings"]) == (
        5019,
        {"accepted": 40, "stray_stamp": 4},
    )


def test_replay_finds_the_buoy_and_tells_what_it_left_out(save, tmp_path):
    log = save(LOG + "4,b,bøje,0,0,0,0,0,0,1,nan,0\n4,b,boje,0,0,0,0,0,0,1,0,0\n")
    arguments = ["replay", log, "--priors", save(PRIORS, "p.csv"), "-o", tmp_path / "out"]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert read_truth(tmp_path / "out" / "estimates.csv") == {
        "bøje": pytest.approx((10, 0), abs=1e-3),
        "usv": pytest.approx((0, 12)),
    }
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["bearings"] == {"accepted": 3, "not_finite": 1, "unassociated": 1}
    for warning in ("line 5: holds NaN", "line 6: 'boje' has no prior", "is assumed"):
        assert warning in result.stderr
    with pytest.raises(InputError, match="--force"):
        CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@given(st.text("'=+-@ a1", max_size=5))
def test_no_cell_is_a_formula_and_every_name_comes_back(name):
    assert not text_cell(name).strip().startswith(tuple("=+-@"))
    assert plain_name(text_cell(name)) == name


def test_names_and_numbers_read_back_exactly(tmp_path):
    truth = {"=1+1": (0.1 + 0.2, -1e-17), 'a, "b"; c': (1 / 3, 2), "'=x": (0, 0), "#7": (1, 1)}
    write_truth(tmp_path / "t.csv", truth)
    assert read_truth(tmp_path / "t.csv") == truth
    assert "\n'=1+1," in (tmp_path / "t.csv").read_text()


def test_a_plan_runs_from_zero_to_its_end_at_50_hz_or_more(tmp_path):
    level = np.zeros((2, 2))
    straight = Trajectory("a", np.array([0, 0.333, 1.01]), level, level, level, (0, 0, 90), 0, 20)
    sampled = State(np.array([0, 0.02]), 1, 2, 3, 4, 5, 6, 7)
    write_plan(tmp_path / "plan.csv", {"a": straight, "b": sampled})
    header, *rows = csv.reader((tmp_path / "plan.csv").read_text().splitlines())
    assert ",".join(header) == "uav,t_s,x_m,y_m,z_m,yaw_rad,roll_rad,pan_rad,tilt_rad"
    t_s, x_m = np.array([row[1:3] for row in rows if row[0] == "a"], float).T
    assert (t_s[0], t_s[-1]) == (0, 1.01)
    assert 0.333 in t_s
    assert np.diff(t_s).max() <= 0.02
    assert x_m == pytest.approx(20 * t_s)
    assert rows[-1] == ["b", "0.02", *(f"{n}.0" for n in range(1, 8))]
