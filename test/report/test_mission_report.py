"""The report of a mission that the real nodes flew, and of parts of its bag."""

import csv
import math
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from bolo_ros.interfaces.message_types import typestore
from bolo_ros.logs.bag import Bag
from bolo_ros.logs.bag_writer import BagWriter
from bolo_ros.logs.opening import choose_settings, open_recording
from bolo_ros.logs.replay import replay
from bolo_ros.report.mission import write_mission_report
from bolo_ros.report.mission_errors import fleet_bound
from bolo_ros.report.mission_log import read_mission
from bolo_ros.simulation.montecarlo import run_campaign

pytestmark = pytest.mark.skipif(not find_spec("rclpy"), reason="rclpy is not installed")


@pytest.fixture(scope="module")
def awkward(awkward):
    """The same with a bystander, and with a real detector behind the fixed camera."""
    keys = awkward.model_dump()
    keys["cameras"]["fixed"] |= {"names_objects": False, "false_per_frame": 1, "rate_hz": 4}
    keys["bystanders"] = [{"name": "7", "position_m": [200, 130], "velocity_mps": [2, 0]}]
    return type(awkward).model_validate(keys)


@pytest.fixture(scope="module")
def flown(awkward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    (folder / "scenario.yaml").write_text(awkward.model_dump_json(), "utf-8")
    command = [sys.executable, "-m", "bolo_ros", "mission", "scenario.yaml", "-o", "."]
    subprocess.run(command, cwd=folder, check=True, timeout=300)
    return folder


@pytest.fixture
def report_of(flown, visit, tmp_path):
    """Return a function that opens the report of those of the bag's messages that it keeps."""

    def make(keep, *more):
        with Bag(flown / "bag") as bag, BagWriter(tmp_path / "bag") as writer:
            for name, topic in bag.topics.items():
                writer.add_topic(name, topic.type)
            for name, stamp_ns, data in bag.raw(bag.topics):
                if keep(name, stamp_ns / 1e9):
                    writer.write(name, stamp_ns, data)
            for name, data in more:
                writer.write(name, 0, data)
        write_mission_report(tmp_path / "bag", tmp_path / "report.html")
        return visit(tmp_path / "report.html")

    return make


def rows(page, heading):
    lines = page.locator("section", has=page.get_by_role("heading", name=heading)).locator(
        "tbody tr"
    )
    return [line.locator("td").all_text_contents() for line in lines.all()]


def positions(path):
    with open(path, encoding="utf-8") as file:
        return [complex(float(row["x_m"]), float(row["y_m"])) for row in csv.DictReader(file)]


def length(shape):
    return shape.evaluate("e => e.getTotalLength()")


def box(shape):
    return shape.evaluate("e => { const b = e.getBBox(); return [b.x, b.y, b.width, b.height] }")


def test_the_tables_agree_with_the_missions_files(flown, awkward, visit):
    page = visit(flown / "report.html")
    (target, usv, _), truth = positions(flown / "estimates.csv"), positions(flown / "truth.csv")
    ((name, range_m, direction, east_m, north_m, _, error_m, _),) = rows(
        page, "relative to the USV"
    )
    offset = target - usv
    assert name == awkward.targets[0].name
    assert complex(float(east_m), float(north_m)) == pytest.approx(offset, abs=0.01)
    assert float(range_m) == pytest.approx(abs(offset), abs=0.01)
    assert float(direction) == pytest.approx(90 - math.degrees(np.angle(offset)), abs=0.01)
    assert float(error_m) == pytest.approx(abs(offset - truth[0] + truth[1]), rel=0.06)
    assert [row[:2] for row in rows(page, "Reports")] == [["steered", "fused"], ["fixed", "fused"]]
    assert {name, awkward.no_fly_zones[0].name} <= set(page.locator("text").all_text_contents())
    assert page.locator("script").count() == 1


def test_a_real_detectors_tracks_and_false_detections_are_shown(flown, visit):
    page = visit(flown / "report.html")
    (*_, track), (*_, bystander) = (positions(flown / f) for f in ("estimates.csv", "truth.csv"))
    ((name, *_, error_m, _, _),) = rows(page, "Vessels with no cue")
    assert name == "track_1"
    assert float(error_m) == pytest.approx(abs(track - bystander), rel=0.06)
    assert abs(track - bystander) < 30
    (*_, steered_false), (_, frames, _, false) = rows(page, "Detections")
    assert steered_false == "0"
    assert int(false) == pytest.approx(int(frames), rel=0.35)
    assert {"false detection", "bystander"} <= set(page.locator(".legend > *").all_text_contents())


def test_the_replay_of_its_bag_is_the_live_result(flown):
    with open_recording(flown / "bag") as recording:
        again = replay(recording, choose_settings(recording)).estimate
    assert again.means_m @ [1, 1j] == pytest.approx(positions(flown / "estimates.csv"), abs=1e-6)


def test_bound_and_room_are_those_of_the_same_run_without_ros(flown, awkward, visit):
    with Bag(flown / "bag") as bag:
        log = read_mission(bag)
    campaign = run_campaign(awkward, {each.uav: each for each in log.plan}, runs=1, workers=1)
    first_m, *_, last_m = fleet_bound(log, np.linspace(0, log.fused[-1].t_s, 7)).in_map_m
    assert first_m == pytest.approx(np.sqrt(2) * np.array([20, 10]))
    assert last_m == pytest.approx(campaign.bounds_m[0], rel=1e-4)
    rooms_m = [float(row[-1]) for row in rows(visit(flown / "report.html"), "Reports")]
    assert min(rooms_m) == pytest.approx(campaign.zone_margin_m[0], rel=0.01, abs=0.1)


def test_the_slider_moves_footprints_and_shrinks_ellipses(flown, visit):
    page = visit(flown / "report.html")
    slider, moving = page.get_by_role("slider"), page.locator(".stage > figure [data-sets=d]")
    footprint, fused, own = moving.first, moving.last, moving.nth(-2)
    scale = page.locator(".insets text").first

    def at(t_s):
        slider.fill(t_s)
        assert page.locator("output").text_content() == f"{float(t_s):.1f} s"
        return box(footprint), length(own), length(fused), float(scale.text_content()[:-2])

    start, later, end = at("0"), at("4"), at(slider.get_attribute("max").removesuffix(".0"))
    assert start[0][2] > 0 and later[0][2] > 0 and later[0] != start[0] and end[0][2] == 0
    assert start[1] > 10 * end[1]
    assert start[2] == later[2] == 0 < end[2]
    assert start[3] >= 30 and end[3] <= 3


def test_play_runs_to_the_end_and_an_address_can_give_the_time(flown, visit):
    page = visit(flown / "report.html", "#t=2.5")
    slider = page.get_by_role("slider")
    assert slider.input_value() == "2.5"
    page.get_by_label("Speed").select_option("16")
    page.get_by_role("button", name="Play").click()
    page.get_by_text(f"{float(slider.get_attribute('max')):.1f} s", exact=True).wait_for()
    page.get_by_role("button", name="Play").wait_for()


def test_the_same_bag_gives_the_same_bytes(flown, tmp_path):
    write_mission_report(flown / "bag", tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == (flown / "report.html").read_bytes()


@pytest.mark.parametrize(
    ("keep", "word"),
    [
        (lambda topic, t_s: False, "Not started"),
        (lambda topic, t_s: topic == "/mission", "No result"),
        (lambda topic, t_s: t_s < 5, "No result"),
        (lambda topic, t_s: "/fixed/" not in topic, "Complete"),
    ],
)
def test_a_partial_bag_still_gives_a_page(report_of, keep, word):
    page = report_of(keep)
    assert page.locator("header p").text_content().startswith(word)
    assert "nan" not in page.content().lower()


def test_a_missing_uav_is_named(report_of, flown):
    with Bag(flown / "bag") as bag:
        fused = next(m for _, _, m in bag.messages(["/usv/estimate"]) if len(m.uavs) == 1)
    fused.complete = True
    data = typestore().serialize_cdr(fused, "bolo_ros/msg/FusedEstimate")
    page = report_of(lambda topic, _: topic != "/usv/estimate", ("/usv/estimate", data))
    lead = page.locator("header p").text_content()
    assert lead.startswith("Incomplete") and f"Missing: {fused.missing[0]}." in lead
    assert [fused.missing[0], "missing"] in [row[:2] for row in rows(page, "Reports")]


def test_an_infeasible_mission_gives_its_cause(report_of, flown, awkward):
    with Bag(flown / "bag") as bag:
        ((_, _, plan),) = bag.messages(["/plan"])
    plan.trajectories, plan.failure = [], f"inside the no-fly zone of {awkward.targets[0].name}"
    data = typestore().serialize_cdr(plan, "bolo_ros/msg/Plan")
    page = report_of(lambda topic, _: topic == "/mission", ("/plan", data))
    assert page.locator("header p").text_content() == f"Failed {plan.failure}"


def test_without_the_truth_no_error_is_claimed(report_of):
    page = report_of(lambda topic, _: "truth" not in topic)
    assert rows(page, "relative to the USV")[0][-2] == "–"
    assert "Stated uncertainty of usv" in page.locator("figcaption").all_text_contents()


def test_a_bag_cut_by_a_crash_is_drawn_with_a_warning(flown, tmp_path):
    (file,) = (flown / "bag").glob("*.mcap")
    with open(shutil.copy(file, tmp_path), "r+b") as copy:
        copy.truncate(file.stat().st_size // 2)
    write_mission_report(tmp_path, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "Warning: " in text and "No result" in text and 'id="player"' in text
