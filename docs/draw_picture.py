"""Draw the README's picture: the player of a mission's report, stopped in mid-flight.

    bolo mission config/scenarios/real_sea.yaml -o runs/demo
    python docs/draw_picture.py runs/demo/report.html 27

It needs chromium on PATH, and the package's `test` extra.
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

_STYLE = "#player { padding: 4px 12px } #player .grid { display: none }"
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def draw(report: Path, t_s: float, picture: Path) -> None:
    """Write the map and the close views at this time, in few enough colours for a small file."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 900}, device_scale_factor=1.5)
        page.goto(f"{report.absolute().as_uri()}#t={t_s}")
        shot = page.locator("#player").screenshot(style=_STYLE)
    Image.open(io.BytesIO(shot)).convert("RGB").quantize(256).save(picture, optimize=True)


if __name__ == "__main__":
    draw(Path(sys.argv[1]), float(sys.argv[2]), Path(__file__).parent / "pictures/mission.png")
