import json
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_types import typestore, unpack_pose
from bolo_ros.logs.bag_writer import BagWriter
from bolo_ros.logs.replay import open_recording, paired_bearings
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.filter_settings import FilterSettings

pytestmark = pytest.mark.usefixtures("estimate_only")

NEW = {name.rpartition("/")[2]: kind for name, kind in typestore().types.items()}
TRUTH_M = np.array([[480.0, 30.0], [5.0, -8.0]])
FRAMES_S = np.arange(1, 40) * 0.5 + 0.05
SETTINGS = FilterSettings(sigma_mrad=4.0)
EPOCH_NS = 1_800_000_000 * 10**9


def header(stamp_ns, frame="map"):
    return NEW["Header"](NEW["Time"](*divmod(stamp_ns, 10**9)), frame)


def odometry(head, position, quaternion, child="base_link"):
    pose = NEW["Pose"](NEW["Point"](*position), NEW["Quaternion"](*quaternion))
    twist = NEW["TwistWithCovariance"](NEW["Twist"](*[NEW["Vector3"](0, 0, 0)] * 2), np.zeros(36))
    return NEW["Odometry"](head, child, NEW["PoseWithCovariance"](pose, np.zeros(36)), twist)


def position(index, t_s):
    return np.array([100 + 20 * t_s, 200 - 400 * index + 0 * t_s, 100 + 0 * t_s]).T


def sightings(index):
    """Return the bearings of a straight flight, with the camera tilted 45 degrees down."""
    t_s, objects = np.repeat(FRAMES_S, 2), np.tile([0, 1], len(FRAMES_S))
    camera = Rotation.from_euler("ZY", [[0.3, np.pi / 4]] * len(t_s))
    x, y, z = camera.inv().apply(np.c_[TRUTH_M[objects], 0 * t_s] - position(index, t_s)).T
    noise = np.random.default_rng(index).normal(0, 0.003, (2, len(t_s)))
    angles = np.array([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]) + noise
    return Bearings(t_s, objects, position(index, t_s), camera.as_matrix(), *angles)


def record(
    path,
    scenario,
    reports,
    *,
    start_ns=0,
    skip=(),
    prefix="",
    late_s=0.0,
    complete=True,
    lost_s=None,
):
    messages = []

    def add(topic, t_s, make, delay_s=0.0):
        stamp_ns = start_ns + round(t_s * 1e9)
        messages.append((stamp_ns + round(delay_s * 1e9), topic, make(header(stamp_ns))))

    add(topics.MISSION, 0, lambda h: NEW["Mission"](h, "id", scenario.model_dump_json()))
    for index, uav in enumerate(each.name for each in scenario.uavs):
        add(topics.FILTER_SETTINGS.of(uav), 0, lambda _: NEW["String"](SETTINGS.model_dump_json()))
        if lost_s:
            add(topics.DEAD_RECKONING.of(uav), lost_s, lambda h: h)
            add(topics.GPS_RETURN.of(uav), lost_s + 4, lambda h: h)
        yawed = Rotation.from_euler("Z", 0.3).as_quat()
        for t_s in np.arange(101) * 0.2:
            at = position(index, t_s)
            add(topics.ODOMETRY.of(uav), t_s, lambda h, at=at, q=yawed: odometry(h, at, q), late_s)
            joints = ["tilt", "pan"], np.array([np.pi / 4, 0]), np.zeros(0), np.zeros(0)
            add(topics.GIMBAL.of(uav), t_s, lambda h, j=joints: NEW["JointState"](h, *j))
        seen = sightings(index)
        for t_s in FRAMES_S:
            own = seen.at(seen.t_s == t_s)
            both = zip(("target", "usv"), own.azimuth_rad, own.elevation_rad, strict=True)
            frame = [NEW["Bearing"](*each, False) for each in both]
            add(topics.BEARINGS.of(uav), t_s, lambda h, f=frame: NEW["Bearings"](h, f))
    fused = [], [], list(reports), np.array([*reports.values()], float), [], complete
    add(topics.FUSED, 20, lambda h: NEW["FusedEstimate"](h, *fused, "", True, [], []))
    messages = [each for each in messages if not each[1].name.endswith(skip)]
    with BagWriter(path) as bag:
        for topic in {topic for _, topic, _ in messages}:
            bag.add_topic(prefix + topic.name, topic.type)
        for stamp_ns, topic, message in sorted(messages, key=lambda each: each[0]):
            bag.write(prefix + topic.name, stamp_ns, typestore().serialize_cdr(message, topic.type))
    return path


def expected(scenario, reports, settings=SETTINGS, lost_s=None):
    fusion = Fusion.for_scenario(scenario)
    for index, uav in enumerate(scenario.uavs):
        if uav.name in reports:
            local = LocalFilter.for_uav(scenario, uav.name, settings)
            local.start_at(position(index, 0.0))
            if lost_s:
                local.lose_gps(lost_s)
                local.regain_gps(lost_s + 4)
            local.add(sightings(index))
            fusion.add(local.report(reports[uav.name]))
    return fusion.estimate().means_m


def replay(bag, *options):
    folder = bag.parent / "out"
    arguments = ["replay", *map(str, (bag, "-o", folder, "--force", *options))]
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    means_m = np.loadtxt(folder / "estimates.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    return means_m, json.loads((folder / "summary.json").read_text())


@pytest.fixture
def pair(scenario):
    return scenario("fixed_2")


BOTH = {"uav1": 12.0, "uav2": 15.3}
TO_THE_END = {"uav1": FRAMES_S[-1], "uav2": FRAMES_S[-1]}


@pytest.mark.parametrize("how", [{}, {"start_ns": EPOCH_NS, "late_s": 3.0}])
def test_reports_hold_when_they_did_in_flight(tmp_path, pair, how):
    means_m, summary = replay(record(tmp_path / "bag", pair, BOTH, **how))
    assert means_m == pytest.approx(expected(pair, BOTH), abs=1e-6)
    assert means_m == pytest.approx(TRUTH_M, abs=2)
    assert summary["bearings"] == {"accepted": 106, "after_report": 50}
    assert summary["warnings"] == []


def test_dead_reckoning_begins_when_the_vehicle_says_so(tmp_path, pair):
    keys = {"starts_with_gps": True, "velocity_sigma_mps": 0.5, "heading_sigma_mrad": 10}
    options = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    means_m, _ = replay(record(tmp_path / "bag", pair, BOTH, start_ns=EPOCH_NS, lost_s=6), *options)
    settings = SETTINGS.model_copy(update=keys)
    assert means_m == pytest.approx(expected(pair, BOTH, settings, lost_s=6), abs=1e-6)
    assert means_m != pytest.approx(expected(pair, BOTH, settings), abs=0.01)


def test_a_mission_can_be_cut_short_and_a_silent_uav_is_named(tmp_path, pair):
    means_m, summary = replay(record(tmp_path / "bag", pair, BOTH), "--at", 13)
    assert means_m == pytest.approx(expected(pair, {"uav1": 12.0, "uav2": 13.0}), abs=1e-6)
    _, summary = replay(record(tmp_path / "other", pair, BOTH, skip="uav2/bearings"))
    assert summary["reported"] == ["uav1"]
    assert "has no bearings of uav2" in summary["warnings"][-1]


def test_a_gimbal_is_read_by_its_joints_names(tmp_path, scenario):
    gimballed, reports = scenario("gimbal"), {"uav1": 12.0}
    means_m, _ = replay(record(tmp_path / "bag", gimballed, reports))
    assert means_m == pytest.approx(expected(gimballed, reports), abs=1e-6)


@pytest.mark.parametrize("complete", [True, False])
def test_a_uav_that_was_never_heard_is_left_out(tmp_path, pair, complete):
    means_m, summary = replay(record(tmp_path / "bag", pair, {"uav2": 9.0}, complete=complete))
    assert means_m == pytest.approx(expected(pair, {"uav2": 9.0}), abs=1e-6)
    assert summary["missing"] == ["uav1"]


def test_a_bag_cut_short_gives_all_that_is_whole(tmp_path, pair):
    (file,) = record(tmp_path / "bag", pair, BOTH).glob("*.mcap")
    os.truncate(file, file.stat().st_size // 2)
    means_m, summary = replay(file)
    until = dict.fromkeys(BOTH, summary["t_s"])
    assert 8 < summary["t_s"] < 13
    assert means_m == pytest.approx(expected(pair, until), abs=0.3)
    assert "cut short" in summary["warnings"][0]


def test_options_replace_what_the_bag_records(tmp_path, pair):
    bag, params = record(tmp_path / "bag", pair, BOTH), tmp_path / "params.yaml"
    params.write_text("/**: {ros__parameters: {filter: {sigma_mrad: 99, bias_mrad: [0, 0, 5]}}}")
    for options, settings in (
        (["--filter", "ekf"], {"kind": "ekf", "sigma_mrad": 4}),
        (["--params", params], {"sigma_mrad": 99, "bias_mrad": (0, 0, 5)}),
        (["--params", params, "--sigma-mrad", 7], {"sigma_mrad": 7, "bias_mrad": (0, 0, 5)}),
    ):
        wanted_m = expected(pair, BOTH, FilterSettings(**settings))
        assert replay(bag, *options)[0] == pytest.approx(wanted_m, abs=1e-6)
    (tmp_path / "priors.csv").write_text("object,x_m,y_m,z_m,sigma_m\nTARGET,481,31,0,1e-3\n")
    means_m, summary = replay(bag, "--priors", tmp_path / "priors.csv")
    assert means_m[0] == pytest.approx([481, 31], abs=1)
    assert any("sigmas from its cue" in doubt for doubt in summary["objects"]["target"]["doubts"])
    assert summary["objects"]["usv"]["sightings"] > 45  # Of 53, although it has no prior.


def test_a_bag_of_sensors_alone_takes_a_scenario(tmp_path, pair):
    skip = "/mission", "/estimate", "/filter_settings"
    bag = record(tmp_path / "bag", pair, {}, start_ns=EPOCH_NS, skip=skip)
    (tmp_path / "s.yaml").write_text(pair.model_dump_json())
    means_m, _ = replay(bag, "--scenario", tmp_path / "s.yaml", "--sigma-mrad", 4)
    assert means_m == pytest.approx(expected(pair, TO_THE_END), abs=1e-4)
    (tmp_path / "p.csv").write_text("object,x_m,y_m,z_m,sigma_m\ntarget,500,0,0,50\nusv,0,0,0,10")
    means_m, _ = replay(bag, "--priors", tmp_path / "p.csv", "--sigma-mrad", 4)
    assert means_m == pytest.approx(expected(pair, TO_THE_END), abs=0.05)


def test_topics_under_other_names_are_remapped(tmp_path, pair):
    bag = record(tmp_path / "bag", pair, BOTH, prefix="/sea")
    with pytest.raises(InputError, match="--remap /sea/uav1/bearings:=/UAV/bearings"):
        replay(bag)
    assert replay(bag, "--remap", "/sea:=/")[0] == pytest.approx(expected(pair, BOTH), abs=1e-6)


def test_bearings_without_poses_are_refused_with_the_topics(tmp_path, pair):
    with pytest.raises(InputError, match=r"(?s)no /uav2/odometry.*/uav2/bearings .* 39"):
        replay(record(tmp_path / "bag", pair, BOTH, skip="uav2/odometry"))
    assert not (tmp_path / "out").exists()


def test_tuning_gets_every_bearing_with_its_pose(tmp_path, pair):
    with open_recording(record(tmp_path / "bag", pair, {"uav1": 3.0})) as recording:
        bearings = paired_bearings(recording)
    wanted = sightings(1)._replace(velocity_mps=np.array([20.0, 0, 0]))
    assert bearings["uav2"].table() == pytest.approx(wanted.table(), abs=1e-6)


def test_public_bags_are_said_to_have_no_bearings(shared, tmp_path):
    bags = [path for path in (shared / "bags").iterdir() if path.is_dir()]
    assert bags
    for bag in bags:
        with pytest.raises(InputError, match=r"(?s)has no bearings.*\n  /\w+.* \w+/msg/"):
            open_recording(bag)


@given(st.text("ab", max_size=9), st.text("ab", max_size=9), st.integers(0, 2 * 10**18))
def test_the_quick_pose_equals_the_librarys(frame, child, stamp_ns):
    message = odometry(header(stamp_ns, frame), (1, 2, 3), (4, 5, 6, 7), child)
    cdr = bytes(typestore().serialize_cdr(message, topics.ODOMETRY.type, little_endian=True))
    assert unpack_pose(cdr) == (stamp_ns, (1, 2, 3), (4, 5, 6, 7))
    assert unpack_pose(cdr[:-1]) is None
    big_endian = typestore().serialize_cdr(message, topics.ODOMETRY.type, little_endian=False)
    assert unpack_pose(bytes(big_endian)) is None
