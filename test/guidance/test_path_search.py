import numpy as np
import pytest

from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.limits import Limits
from bolo_ros.guidance.path_search import PassOver, find_path
from bolo_ros.guidance.probability_map import ProbabilityMap
from bolo_ros.guidance.route import Route
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.scenario.mission import Area

SMALL = Airframe(speed_mps=25, max_roll_deg=45, max_roll_rate_dps=60)
OPEN_SEA = Area(x_m=(-2000, 2000), y_m=(-2000, 2000))
ORIGIN, HOME = KeepOut("goal", (0, 0), 5.0), KeepOut("home", (-500, 0), 10.0)


def state(x, y, yaw, roll=0.0):
    return State(10.0, x, y, 100.0, yaw, roll, 0.0, 0.5)


def envelope(airframe=SMALL, wind=(0.0, 0.0)):
    turn_s = airframe.turn_radius_m / airframe.speed_mps
    return Envelope("a", airframe, complex(*wind), turn_s, 0.0, 1 / turn_s, 1 / turn_s)


def way_to_origin(start, limits, airframe=SMALL, wind=(0.0, 0.0), width=30, goal=ORIGIN, **more):
    own = envelope(airframe, wind)
    way = find_path(own, start, limits, PassOver(own, goal), width, 1.0, **more)
    return way, way.trajectory.sample_evenly(50)


@pytest.mark.parametrize("seed", range(12))
def test_a_path_passes_its_goal_within_the_airframes_limits(seed):
    random = np.random.default_rng(seed)
    airframe = Airframe(
        speed_mps=random.uniform(15, 35),
        max_roll_deg=random.uniform(25, 55),
        max_roll_rate_dps=random.uniform(20, 90),
        turn_gain=random.uniform(0.65, 1.1),
    )
    start = state(*random.normal(size=2) * 150, random.uniform(-9, 9), random.uniform(-0.4, 0.4))
    way, path = way_to_origin(
        start, Limits(OPEN_SEA, ()), airframe, tuple(random.normal(size=2) * 3)
    )
    assert way.clear
    assert np.abs(path.position).min() < 5.5
    assert np.abs(path.roll_rad).max() <= airframe.max_roll_rad + 1e-9
    assert np.abs(np.diff(path.roll_rad) / np.diff(path.t_s)).max() <= airframe.max_roll_rate_radps


def test_coming_round_takes_little_more_than_one_circle():
    way, _ = way_to_origin(state(12.0, 0.0, 0.0), Limits(OPEN_SEA, ()))
    assert way.arrival_s - 10 < 1.15 * 2 * np.pi * SMALL.turn_radius_m / 25


def test_a_path_goes_round_a_zone():
    _, path = way_to_origin(
        state(600.0, 0.0, np.pi), Limits(OPEN_SEA, (KeepOut("z", (300, 0), 120),))
    )
    assert np.abs(path.position - 300).min() > 119.8
    assert np.abs(path.position).min() < 5.5


def test_a_path_turns_round_in_a_corridor_little_wider_than_a_turn():
    corridor = Limits(Area(x_m=(-900, 900), y_m=(-75, 75)), ())
    _, path = way_to_origin(state(50.0, 0.0, 0.0), corridor, width=100)
    assert np.abs(path.y_m).max() < 75.1
    assert np.abs(path.position).min() < 5.5


def test_a_margin_that_cannot_be_kept_is_relaxed_to_what_a_hard_turn_gives():
    zones = KeepOut("near", (200, 0), 180), KeepOut("far", (0, 900), 100)
    relaxed = Limits(OPEN_SEA, zones).relaxed(envelope(), state(0.0, 0.0, 0.0), HOME)
    instant_turn_m = np.hypot(200, SMALL.turn_radius_m) - SMALL.turn_radius_m
    assert instant_turn_m - 20 < relaxed.keep_outs[0].radius_m < instant_turn_m
    assert relaxed.keep_outs[1] == zones[1]


def test_no_margin_is_relaxed_while_the_route_passes_between_the_zones():
    limits = Limits(OPEN_SEA, (KeepOut("port", (60, 130), 120), KeepOut("stbd", (60, -130), 120)))
    start = state(0.0, 0.0, 0.0)
    straight = Route(envelope().trajectory(start, np.zeros(20), 1.0))
    assert limits.relaxed(envelope(), start, HOME).keep_outs != limits.keep_outs
    kept = limits.relaxed(envelope(), start, HOME, straight)
    assert kept.keep_outs == limits.keep_outs


def test_a_path_meets_a_moving_goal_and_clears_a_moving_zone():
    boat, ferry = KeepOut("boat", (0, 0), 5, (4, 3)), KeepOut("ferry", (350, -200), 100, (0, 10))
    _, path = way_to_origin(state(600.0, 0.0, np.pi), Limits(OPEN_SEA, (ferry,)), goal=boat)
    assert np.abs(path.position - (350 - 200j + 10j * path.t_s)).min() > 99.8
    assert np.abs(path.position - (4 + 3j) * path.t_s).min() < 5.5


def test_a_distant_goal_is_searched_only_as_far_as_the_horizon():
    way, path = way_to_origin(state(1900.0, 0.0, np.pi), Limits(OPEN_SEA, ()), horizon_s=20)
    assert path.t_s[-1] == pytest.approx(30, abs=1)
    assert way.arrival_s - 10 == pytest.approx(1900 / 25, abs=1)


def test_the_likeliest_place_is_the_cue_until_that_has_been_searched():
    unseen, spacing_m = ProbabilityMap(10.0), 3
    assert abs(unseen.likeliest(1, 10.0)[0][0]) < spacing_m
    unseen.update((unseen.offsets_m.real > 0).astype(float))
    assert unseen.remaining == pytest.approx(0.5, abs=0.02)
    assert (unseen.likeliest(3, 10.0)[0].real > 0).all()


def test_a_zone_over_the_usv_gives_up_its_margin_and_no_more():
    limits = Limits(OPEN_SEA, (KeepOut("ferry", (60, 0), 130),), least_radii_m={"ferry": 102})
    usv = KeepOut("usv", (0, 0), 30)
    (zone,) = limits.relaxed(envelope(), state(-900.0, 0.0, 0.0), usv).keep_outs
    assert zone.radius_m == 102
