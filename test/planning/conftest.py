import os

import pytest

from bolo_ros.logs.tables import write_plan
from bolo_ros.planning.problem import problem_of

#: Every test here must hold for any seed. Set PLANNER_SEED to try another.
SEED = int(os.environ.get("PLANNER_SEED", 0))
NO_MARGINS = {"margin_sigmas": 0, "tracking_margin_m": 0}


@pytest.fixture(scope="session")
def seed():
    return SEED


@pytest.fixture(scope="session")
def quick(scenario):
    """Return a function that loads a shipped scenario with a short search and no margins."""

    def load(name, planner=(), **changes):
        settings = {"effort": 0.1, "seed": SEED, **dict(planner)}
        return scenario(name, planner=settings, **{"guidance": NO_MARGINS, **changes})

    return load


@pytest.fixture(scope="session")
def problem(quick):
    """Return a function that gives the problem of a shipped scenario's first UAV."""
    return lambda *args, **keys: problem_of(mission := quick(*args, **keys), mission.uavs[0])


@pytest.fixture(scope="session")
def referee(ideal_referee, field_referee, tmp_path_factory):
    """Return a function that gives an independent referee's verdict on a plan."""

    def judge(mission, made, with_errors=False):
        path = tmp_path_factory.mktemp("plan") / "plan.csv"
        write_plan(path, made.drawn or made.trajectories)
        keys, plans = mission.model_dump(exclude_none=True), ideal_referee.read_plan(path)
        verdict = ideal_referee.judge(keys, plans)
        return verdict | field_referee.judge(keys, plans) if with_errors else verdict

    return judge


@pytest.fixture(scope="session")
def changed():
    """Return a function that changes every airframe, camera, UAV or target of a scenario."""

    def change(mission, section, **keys):
        old = getattr(mission, section)
        if isinstance(old, dict):
            new = {name: each.model_copy(update=keys) for name, each in old.items()}
        else:
            new = tuple(each.model_copy(update=keys) for each in old)
        return mission.model_copy(update={section: new})

    return change
