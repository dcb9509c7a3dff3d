import re

import pytest
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.report.chart import RED

NAME = "<b>=boat&"


@pytest.fixture
def page(root, tmp_path):
    """Return a function that replays a log with six outliers, and gives the page's text."""
    for name in ("bearings.csv", "priors.csv"):
        text = (root / "test/mistakes/right/roll180_tenth" / name).read_text()
        (tmp_path / name).write_text(text.replace("boat", NAME))

    def replay(*options):
        files = tmp_path / "bearings.csv", "--priors", tmp_path / "priors.csv", "-o", tmp_path / "o"
        words = map(str, ("replay", *files, "--sigma-mrad", 3, *options))
        CliRunner().invoke(app, list(words), catch_exceptions=False)
        return (tmp_path / "o" / "report.html").read_text()

    return replay


def test_the_map_has_each_ray_and_marks_those_rejected(page):
    text = page()
    overview = text[text.index("Seen from above") :].partition("</figure>")[0]
    rays = re.findall(r'<path d="([^"]*)" stroke="(#\w+)"[^>]* stroke-width="0.6"', overview)
    counts = [(colour == RED, path.count("M")) for path, colour in rays if path != "M1 6h20"]
    assert sum(count for rejected, count in counts if rejected) == 6
    assert sum(count for rejected, count in counts if not rejected) == 54
    assert "uav2, elevation" in text
    assert text.index("Trusted") < text.index("<h2>")
    assert NAME not in text
    assert "&lt;b&gt;=boat&amp;" in text


def test_the_papers_filter_gets_a_page_without_rays(page):
    assert "EKF keeps no bearings" in page("--filter", "ekf")


def test_it_fits_a_phone(page, browser):
    tab = browser.new_page(viewport={"width": 380, "height": 700})
    tab.set_content(page("--set", "mount_sigma_mrad=5", "--origin", "54,10"))
    assert tab.evaluate("document.documentElement.scrollWidth") <= 380
    assert tab.locator("h2").all_inner_texts()[-1] == "Pose errors"
