import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from bolo_ros.cli.main import app


@pytest.fixture
def bolo(tmp_path):
    """Return a function that runs a command, and gives its result and summary."""

    def run(*arguments):
        folder = tmp_path / "out"
        words = [*map(str, arguments), "-o", str(folder), "--force"]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code < 2, result.stderr
        summary = json.loads(Path(folder, "summary.json").read_text())
        objects = summary.get("objects", {})
        return SimpleNamespace(
            folder=folder,
            summary=summary,
            objects=objects,
            means_m={name: np.array(own["position_m"]) for name, own in objects.items()},
            status=result.exit_code,
            stdout=result.stdout,
            stderr=result.stderr,
        )

    return run


@pytest.fixture
def estimate_only(monkeypatch):
    """Spare a test of the readers the report and the search for causes, which have their own."""
    monkeypatch.setattr("bolo_ros.report.replay.write_replay_report", lambda *_: None)
    monkeypatch.setattr("bolo_ros.logs.causes.find_causes", lambda *given: (given[2], []))
