import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.planner import plan
from bolo_ros.report.chart import Axis, Chart, Dots, Line, histogram
from bolo_ros.report.montecarlo import write_campaign_report
from bolo_ros.report.page import number
from bolo_ros.report.plan import plot_plan, view_map
from bolo_ros.report.svg import figure
from bolo_ros.simulation.montecarlo import run_campaign


@pytest.fixture(scope="module")
def trajectories(awkward):
    return plan(awkward, workers=1).trajectories


def drawn(chart):
    """Return the pixels of a chart's first mark, and the place of each word on its axes."""
    tree = ElementTree.fromstring(figure(chart))
    pixels = re.findall(r"(-?\d+\.\d) (-?\d+\.\d)", tree.find("svg/svg/path").get("d"))
    words = {text.text: text.attrib for text in tree.iterfind("svg/g/text")}
    return np.array(pixels, float), words


def test_a_point_is_drawn_at_its_ticks():
    axes = Axis("x", -10, 30), Axis("y", 0.1, 1000, log=True)
    pixels, words = drawn(Chart("", *axes, [Dots([20 + 100j], "red")], (400, 200)))
    assert pixels.tolist() == [[300, 50]]
    assert float(words["20"]["x"]) == 300
    assert float(words["100"]["y"]) == pytest.approx(50, abs=5)


def test_a_map_has_one_scale_and_north_up():
    line = Line(1e6 + np.array([0, 100, 100 + 100j]), "red")
    pixels, _ = drawn(Chart("", Axis("x"), Axis("y"), [line], (400, 200), equal=True))
    (east, _), (_, down) = np.diff(pixels, axis=0)
    assert east == pytest.approx(-down, abs=0.2) and east > 150


def test_a_histogram_counts_what_lies_beyond_its_edges():
    bars = histogram(np.array([0.5, 1.5, 1.6, 99.0]), np.array([0.0, 1.0, 2.0]), "red", "")
    assert bars.points.tolist() == [0, 25j, 1 + 25j, 1 + 75j, 2 + 75j, 2]


def test_numbers_keep_three_digits_and_no_exponent():
    values = 0, 0.012345, -1.2345, 123456.7, np.inf, None
    assert [number(value) for value in values] == ["0", "0.0123", "-1.23", "123457", "–", "–"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plan_is_plotted_with_any_names_and_the_same_bytes(awkward, trajectories, tmp_path):
    for name in ("a.png", "b.png"):
        plot_plan(awkward, trajectories, tmp_path / name)
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()
    pixels = np.round(255 * imread(tmp_path / "a.png")[..., :3])
    for colour in ((0x00, 0x72, 0xB2), (0xE6, 0x9F, 0x00)):
        assert (pixels == colour).all(axis=-1).sum() > 500


def test_paths_are_coloured_by_what_is_in_frame(scenario):
    """This camera sees from straight down to the horizon, so it loses each vessel overhead."""
    level, tilt = np.zeros((1, 2)), np.full((1, 2), np.pi / 4)
    east = Trajectory("uav1", np.array([0.0, 28]), level, level, tilt, (-100, 0, 100), 0.0, 25.0)
    chart = view_map(scenario("fixed_1"), {"uav1": east}, "", (9, 9))
    lines = {mark.label: mark.points for mark in chart.legend()}
    spans_m = {"both": (-100, 0), "target": (0, 500), "nothing in frame": (500, 600)}
    for label, span_m in spans_m.items():
        assert lines[label].real[[0, -2]] == pytest.approx(span_m, abs=3)
    assert not len(lines["USV"])


@pytest.mark.parametrize("runs", [1, 12])
def test_the_campaign_page_gives_the_rmse_and_keeps_names_as_text(
    awkward, trajectories, runs, visit, tmp_path
):
    campaign = run_campaign(awkward, trajectories, runs, workers=1)
    for name in ("a.html", "b.html"):
        write_campaign_report(tmp_path / name, awkward, campaign)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()

    page = visit(tmp_path / "a.html")
    name, rmse_m = page.locator("tbody tr").first.locator("td").all_text_contents()[:2]
    errors_m = campaign.means_m[:, 0] - campaign.truth_m[:, 0]
    assert name == awkward.targets[0].name
    assert float(rmse_m) == pytest.approx(np.linalg.norm(errors_m) / runs**0.5, rel=0.01)
    assert awkward.no_fly_zones[0].name in page.locator("text").all_text_contents()
