from dataclasses import replace

import numpy as np
import pytest

from bolo_ros.guidance.path_search import PassOver, find_path
from bolo_ros.guidance.probability_map import ProbabilityMap
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Boundary, KeepOut
from bolo_ros.planning.problem import problem_of
from bolo_ros.scenario.airframe import Airframe

OPEN_SEA = Boundary.rectangle((-2000, 2000), (-2000, 2000))
ORIGIN = KeepOut("goal", (0, 0), 5.0)


def state(x, y, yaw, roll=0.0):
    return State(10.0, x, y, 100.0, yaw, roll, 0.0, 0.5)


@pytest.fixture(scope="module")
def way_to_origin(scenario):
    world = scenario("fixed_1")

    def find(start, width=30, goal=ORIGIN, area=OPEN_SEA, keep_outs=(), **keys):
        problem = replace(problem_of(world, world.uavs[0]), area=area, keep_outs=keep_outs, **keys)
        way = find_path(problem, start, PassOver(problem, goal), width, 1.0)
        return way, way.trajectory.sample_evenly(50)

    return find


@pytest.mark.parametrize("seed", range(12))
def test_a_path_passes_its_goal_within_the_airframes_limits(way_to_origin, seed):
    random = np.random.default_rng(seed)
    airframe = Airframe(
        speed_mps=random.uniform(15, 35),
        max_roll_deg=random.uniform(25, 55),
        max_roll_rate_dps=random.uniform(20, 90),
        turn_gain=random.uniform(0.65, 1.1),
    )
    start = state(*random.normal(size=2) * 150, random.uniform(-9, 9), random.uniform(-0.4, 0.4))
    way, path = way_to_origin(start, airframe=airframe, wind_mps=tuple(random.normal(size=2) * 3))
    assert way.clear
    assert np.abs(path.position).min() < 5.5
    assert np.abs(path.roll_rad).max() <= airframe.max_roll_rad + 1e-9
    assert np.abs(np.diff(path.roll_rad) / np.diff(path.t_s)).max() <= airframe.max_roll_rate_radps


def test_coming_round_takes_little_more_than_one_circle(way_to_origin):
    way, _ = way_to_origin(state(12.0, 0.0, 0.0))
    assert way.arrival_s - 10 < 1.15 * 2 * np.pi * 63.7 / 25


def test_a_path_goes_round_a_zone(way_to_origin):
    _, path = way_to_origin(state(600.0, 0.0, np.pi), keep_outs=(KeepOut("z", (300, 0), 120),))
    assert np.abs(path.position - 300).min() > 119.8
    assert np.abs(path.position).min() < 5.5


def test_a_path_turns_round_in_a_corridor_little_wider_than_a_turn(way_to_origin):
    corridor = Boundary.rectangle((-900, 900), (-75, 75))
    _, path = way_to_origin(state(50.0, 0.0, 0.0), area=corridor, width=100)
    assert np.abs(path.y_m).max() < 75.1
    assert np.abs(path.position).min() < 5.5


def test_a_path_meets_a_moving_goal_and_clears_a_moving_zone(way_to_origin):
    boat, ferry = KeepOut("boat", (0, 0), 5, (4, 3)), KeepOut("ferry", (350, -200), 100, (0, 10))
    _, path = way_to_origin(state(600.0, 0.0, np.pi), keep_outs=(ferry,), goal=boat)
    assert np.abs(path.position - (350 - 200j + 10j * path.t_s)).min() > 99.8
    assert np.abs(path.position - (4 + 3j) * path.t_s).min() < 5.5


def test_the_likeliest_place_is_the_cue_until_that_has_been_searched():
    unseen = ProbabilityMap(10.0)
    assert np.hypot(*unseen.likeliest(10.0)) < 3
    unseen.weights = unseen.weights * (unseen.offsets_m[0] > 0)
    assert unseen.weights.sum() == pytest.approx(0.5, abs=0.02)
    assert unseen.likeliest(10.0)[0] > 3
