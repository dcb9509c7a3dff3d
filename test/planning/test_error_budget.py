import numpy as np
import pytest

from bolo_ros.planning.controls import ramps
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.fleet.shares import own_problems
from bolo_ros.planning.problem import problem_of
from bolo_ros.planning.result import judge
from bolo_ros.planning.solvers.refine import information_of


def flown(mission):
    """Return the plan in which every UAV flies straight out, turns about and comes back."""
    knots = np.r_[0, np.arange(36) + 0.5]  # a rate that jumps at a frame has no one value there
    rolls = 0.75 * ((knots > 12) & (knots < 23))
    problems = [problem_of(mission, uav) for uav in mission.uavs]
    angles = [np.array([rolls, *np.outer(p.start[6:], np.ones_like(knots))]) for p in problems]
    pairs = zip(problems, angles, strict=True)
    return judge(mission, "fixed", {p.uav: ramps(p, knots, own, knots[-1]) for p, own in pairs})


def test_a_heading_error_has_the_share_that_its_lever_gives_it(scenario, changed):
    def vague(**errors):
        mission = scenario("fixed_1", navigation=errors, usv={"sigma_m": 1e4})
        return flown(changed(mission, "targets", sigma_m=1e4)).error_budget["target"]

    exact_m, budget = vague().bound_m, vague(heading_sigma_mrad=2)
    heading = "navigation.heading_sigma_mrad"
    assert budget.bound_m == pytest.approx(np.hypot(exact_m, 1.0), rel=1e-3)  # 2 mrad x 500 m
    assert budget.shares[heading] == pytest.approx(1.0 / budget.bound_m**2, rel=1e-3)
    assert budget.halved_m[heading] == pytest.approx(np.hypot(exact_m, 0.5), rel=1e-3)
    assert budget.without_m[heading] == pytest.approx(exact_m, rel=1e-3)
    assert budget.with_another_uav_m == pytest.approx(budget.bound_m / 2**0.5, rel=1e-3)


def test_the_budget_names_every_stated_error_and_agrees_with_the_referee(scenario, referee):
    mission = scenario("adrift")
    made = flown(mission)
    (budget,) = made.error_budget.values()
    assert len(budget.shares) == 11
    assert list(budget.shares.values()) == sorted(budget.shares.values(), reverse=True)
    better = referee(
        scenario("adrift", navigation={"attitude_sigma_mrad": 2}), made, with_errors=True
    )
    halved_m = budget.halved_m["navigation.attitude_sigma_mrad"]
    assert halved_m == pytest.approx(better["relative_bound_m"]["raft"], rel=0.01)


def test_a_vessels_manoeuvres_are_a_source(scenario, changed):
    straight = scenario("under_way")
    budget = flown(changed(straight, "targets", motion="under_way")).error_budget["ferry"]
    without_m = flown(straight).error_budget["ferry"].bound_m
    assert budget.without_m["vessels.motion"] == pytest.approx(without_m, rel=0.01)
    assert next(iter(budget.shares)) == "vessels.motion"


def test_each_uavs_own_problem_gives_the_plan_the_fleets_cost(scenario):
    mission = scenario("adrift", planner={"frame_margin_deg": 0})
    made = flown(mission)
    time_cost = mission.mission.time_weight * made.time_s
    for problem in own_problems(mission, made.trajectories):
        own = made.trajectories[problem.uav]
        cost = Cost(problem)
        accuracy_cost = cost.of_traces(cost.traces(information_of(problem, own), made.time_s))
        assert accuracy_cost + time_cost == pytest.approx(made.cost, rel=0.01)
