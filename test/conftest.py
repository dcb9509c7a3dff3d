import csv
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from bolo_ros.guidance.plain_data import from_plain
from bolo_ros.model.trajectory import Trajectory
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
def planned():
    """Return a function that gives a shipped scenario's stored plan, the same on any processor."""
    stored = json.loads((ROOT / "test" / "guidance" / "plans.json").read_text())
    plans = {name: from_plain(plain, [Trajectory]) for name, plain in stored.items()}
    return lambda name: {trajectory.uav: trajectory for trajectory in plans[name]}


@pytest.fixture(scope="session")
def released():
    """Return the folder of the files that release 0.1.0 made."""
    return ROOT / "test" / "released" / "files"


@pytest.fixture(scope="session")
def assert_as_released():
    """Return a check that estimates, by name, are those that the release gave.

    Another solver of the same problem may differ a little: by a fifth of a standard deviation in
    the mean, and by a tenth in the length of the ellipse along any direction.
    """

    def check(found, gave):
        assert list(found) == list(gave)
        for name, old in gave.items():
            root = np.linalg.cholesky(np.reshape(old["covariance_m2"], (2, 2)))
            whiten, new = np.linalg.inv(root), found[name]
            shift = whiten @ np.subtract(new["position_m"], old["position_m"])
            spread = whiten @ np.reshape(new["covariance_m2"], (2, 2)) @ whiten.T
            assert np.linalg.norm(shift) < 0.2, name
            assert np.sqrt(np.linalg.eigvalsh(spread)) == pytest.approx([1, 1], abs=0.1), name
            assert new["sightings"] == pytest.approx(old["sightings"], rel=0.03), name

    return check


@pytest.fixture(scope="session")
def assert_no_worse_than_released(released):
    """Return a check for what is solved anew from the bearings of the released mission.

    The release took a UAV's drift as each object's own, so a better estimate is another one. It
    must lie in the released 95% ellipse, be no less precise, and hold the truth in its own
    99.9% one.
    """
    with open(released / "mission/truth.csv") as file:
        truth_m = {name: np.array(xy, float) for name, *xy in list(csv.reader(file))[1:]}

    def check(found, gave):
        assert list(found) == list(gave)
        for name, old in gave.items():
            new = found[name]
            old_m2, new_m2 = (np.reshape(each["covariance_m2"], (2, 2)) for each in (old, new))
            shift_m = np.subtract(new["position_m"], old["position_m"])
            error_m = new["position_m"] - truth_m[name]
            assert shift_m @ np.linalg.solve(old_m2, shift_m) < 5.99, name
            assert np.linalg.eigvals(np.linalg.solve(old_m2, new_m2)).real.max() < 1.1**2, name
            assert error_m @ np.linalg.solve(new_m2, error_m) < 13.8, name
            assert new["sightings"] == pytest.approx(old["sightings"], rel=0.03), name

    return check
