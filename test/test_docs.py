"""Runs the docs' bash and python blocks. A console block is one that cannot be run here."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHELLS = {"bash": ["bash", "-euc"], "python": [sys.executable, "-c"]}


def blocks(page):
    """Return each block's language and code, and the text block that follows it, if any."""
    pattern = r"^```(bash|python)\n(.*?)^```(?:\s*^```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_a_pages_blocks_run_in_turn_and_print_what_it_shows(page, tmp_path):
    (tmp_path / "config").symlink_to(ROOT / "config")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code, shown in blocks(page):
        done = subprocess.run(
            [*SHELLS[language], code],
            cwd=tmp_path,
            env={**os.environ, "PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        for line in shown.splitlines():
            before_any_number = re.split(r"(?<!\w)[-\d]", line)[0].strip()
            assert before_any_number in done.stdout, code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\(([\w./]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
