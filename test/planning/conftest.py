import pytest

from bolo_ros.logs.tables import write_plan

QUICK = {"effort": 0.1}


@pytest.fixture(scope="session")
def quick(scenario):
    """Return a function that loads a shipped scenario with a short search and no margins."""

    def load(name, planner=(), **changes):
        changes.setdefault("guidance", {"margin_sigmas": 0, "tracking_margin_m": 0})
        return scenario(name, planner={**QUICK, **dict(planner)}, **changes)

    return load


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
