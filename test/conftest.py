from functools import cache
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings

from bolo_ros.planning.planner import plan
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.scenario import Scenario

ROOT = Path(__file__).resolve().parents[1]
REFEREES = ROOT / "test" / "referees"

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "real").is_dir():
        pytest.skip("the real bearings and public bags are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def referees():
    """Return the folder of the two referees, which share no code with the package."""
    return REFEREES


def _referee(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(REFEREES)
        return import_module(name)


@pytest.fixture(scope="session")
def ideal_referee():
    """Return the module that checks a plan's limits, and bounds it for exact poses."""
    return _referee("referee")


@pytest.fixture(scope="session")
def field_referee():
    """Return the module that bounds a plan, and draws logs, when poses err and vessels move."""
    return _referee("field_referee")


@pytest.fixture(scope="session")
def scenario():
    """Return a function that loads a shipped scenario and merges changes into its sections."""

    def load(name, **changes):
        keys = load_scenario(ROOT / "config" / "scenarios" / f"{name}.yaml").model_dump()
        for section, change in changes.items():
            keys[section] = {**keys[section], **change} if isinstance(change, dict) else change
        return Scenario.model_validate(keys)

    return load


@pytest.fixture(scope="session")
def planned(scenario):
    """Return a function that gives a shipped scenario's trajectories, from a brief search."""
    return cache(lambda name: plan(scenario(name, planner={"effort": 0.3}), workers=1).trajectories)
