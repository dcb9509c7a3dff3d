from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import trapezoid

from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Fence, KeepOut, Margin
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.fleet.search import solve
from bolo_ros.planning.planner import plan
from bolo_ros.planning.problem import Frames, problem_of
from bolo_ros.planning.solvers.refine import information_of


def replan(problem, warm_start, effort=0.05):
    found = solve(Fleet([problem]), effort, warm_starts=[warm_start] if warm_start else [])
    return next(iter(found.trajectories), None)


@pytest.fixture(scope="module", params=["fixed_1", "gimbal"])
def in_flight(request, quick):
    mission = quick(request.param)
    flown = plan(mission, workers=1).trajectories["uav1"]
    start = State(*map(float, flown.sample(3.3)))
    return replace(problem_of(mission, mission.uavs[0]), start=start), flown


def moved(problem, x_m, y_m):
    tracks = problem.tracks[0].at((x_m, y_m), (0, 0), 0.0), problem.tracks[1]
    return replace(problem, tracks=tracks, keep_outs=(KeepOut("target", (x_m, y_m), 100.0),))


@pytest.mark.parametrize("effort", [0.0, 0.05])
def test_a_replan_goes_on_from_the_state_and_avoids_the_moved_zone(in_flight, effort):
    problem, flown = in_flight
    old, problem = flown.sample_evenly(50), moved(problem, 370.0, 10.0)
    path = replan(problem, flown, effort).sample_evenly(200)
    assert np.hypot(old.x_m - 370, old.y_m - 10).min() < 90
    assert path.at(0) == pytest.approx(problem.start)
    assert np.hypot(path.x_m - 370, path.y_m - 10).min() >= 100
    assert np.hypot(path.x_m[-1], path.y_m[-1]) <= 15
    assert np.abs(np.diff(path.roll_rad) / np.diff(path.t_s)).max() <= np.radians(60)


def test_a_replan_is_no_worse_than_a_warm_start_that_still_fits(in_flight):
    problem, flown = in_flight
    cost = Cost(problem).of(information_of(problem, flown), flown.end_s)
    assert solve(Fleet([problem]), 0.0, warm_starts=[flown]).cost <= cost + 1e-6


def test_a_fence_is_kept_without_a_warm_start(in_flight):
    problem, _ = in_flight
    fence = Fence(
        np.array([0.0, 120.0]), np.array([[[1.0, 1.0], [0, 0]]]), np.array([[200.0, 440.0]])
    )
    path = replan(replace(problem, fence=fence), None).sample_evenly(200)
    assert 0 <= (200 + 2 * path.t_s - path.x_m).min() < 1


def test_a_start_steeper_than_the_limit_rolls_out(in_flight):
    problem, flown = in_flight
    path = replan(
        replace(problem, start=problem.start._replace(roll_rad=1.0)), flown
    ).sample_evenly(50)
    assert path.roll_rad[0] == pytest.approx(1.0)
    assert np.abs(path.roll_rad[path.t_s > 4]).max() <= np.radians(45) + 1e-9


def test_an_impossible_problem_has_no_trajectory(in_flight):
    problem, flown = in_flight
    assert replan(replace(problem, end_by_s=6.0), flown) is None
    assert replan(replace(problem, end_by_s=1.0), flown) is None
    assert replan(moved(problem, problem.start.x_m + 50, problem.start.y_m), flown) is None


def test_a_replan_with_errors_keeps_clear_of_a_growing_zone_and_meets_the_usv(quick):
    mission = quick("under_way")
    flown = plan(mission, workers=1).trajectories["uav1"]
    problem, frames = problem_of(mission, mission.uavs[0]), flown.sample(np.arange(1.0, 6.0))
    problem = replace(
        problem,
        start=State(*map(float, flown.sample(5.4)))._replace(x_m=120.0, y_m=40.0),
        airframe=problem.airframe.model_copy(update={"turn_gain": 0.8, "max_roll_deg": 40.0}),
        keep_outs=(
            KeepOut("ferry", (550.0, -150.0), 130.0, (0.0, 4.0), margin=Margin((0, 200), (0, 200))),
        ),
        home=KeepOut("usv", (0.0, 0.0), 30.0, (3.0, -2.0)),
        flown=Frames(frames, np.tile([True, False], (5, 1))),
    )
    path = replan(problem, flown).sample_evenly(100)
    assert (np.abs(path.position - (550 - 150j) - 4j * path.t_s) - 130 - path.t_s).min() >= 0
    assert abs(path.position[-1] - (3 - 2j) * path.t_s[-1]) <= 30
    turned = trapezoid(-0.8 * 9.80665 / 25 * np.tan(path.roll_rad), path.t_s)
    assert path.yaw_rad[-1] - path.yaw_rad[0] == pytest.approx(turned, abs=1e-3)
