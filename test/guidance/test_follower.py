import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bolo_ros.guidance.follower import Command, Follower, Reference, fly_step
from bolo_ros.guidance.identification import RollLag, TurnGain
from bolo_ros.guidance.path_search import trajectory_of_rolls
from bolo_ros.guidance.route import Route
from bolo_ros.model.airframe import State, propagate
from bolo_ros.planning.margins import flyable
from bolo_ros.planning.problem import problem_of
from bolo_ros.scenario.airframe import Airframe
from bolo_ros.simulation.vehicle import Vehicle, true_response

SMALL = {"speed_mps": 25, "max_roll_deg": 45, "max_roll_rate_dps": 60}
# Commands stay 7% short of the limit, and so reach 45 degrees.
ANY_PLANE = {
    "small": {
        **SMALL,
        "max_roll_deg": 45 / 0.93,
        "true_turn_gain": (0.65, 1.1),
        "true_roll_lag_s": (0, 0.6),
    }
}
RUNS = range(200)


def follow(world, tan_rolls, start_y_m=0.0):
    """Return the follower, and by step and run the true states on a route of one roll a second."""
    uav = world.uavs[0]
    start = world.start_of(uav)._replace(y_m=start_y_m)
    route = Route(
        trajectory_of_rolls(problem_of(world, uav), start, np.array(tan_rolls, float), 1.0)
    )
    table = np.repeat(route.steps(0, 10 * len(tan_rolls))[..., None], len(RUNS), axis=-1)
    follower, vehicle, states = Follower(world, uav, len(RUNS)), Vehicle(world, uav, 0, RUNS), []
    for _ in range(10 * len(tan_rolls) - 30):
        follower.observe(vehicle.believed)
        vehicle.step(Command(follower.roll(vehicle.believed, Reference(table, 0)), 0.0, 0.0))
        states.append(vehicle.true)
    return follower, State(*np.moveaxis(states, 1, 0))


def test_propagation_agrees_with_a_general_integrator():
    rates = np.random.default_rng(0).uniform(-0.4, 0.4, 31)

    def slope(t_s, x):
        rate = np.interp(t_s, np.arange(31) / 10, rates)
        return 25 * np.cos(x[2]) + 3, 25 * np.sin(x[2]) - 1, rate

    x_m, y_m, yaw = solve_ivp(slope, (0, 3), (5, 6, 0.7), max_step=0.005).y[:, -1]
    points, yaws = propagate(5 + 6j, 0.7, rates, 0.1, 25, 3 - 1j)
    assert (points[-1], yaws[-1]) == pytest.approx((x_m + 1j * y_m, yaw), abs=2e-3)


def test_roll_settles_on_a_straight_route_whatever_the_gain_and_the_lag(scenario):
    _, flown = follow(scenario("fixed_1", airframes=ANY_PLANE), [0] * 28, start_y_m=10)
    assert flown.y_m.max() < 10.5
    assert np.abs(flown.y_m[-1] - 10).max() < 0.2
    for roll in flown.roll_rad.T:
        sides = np.sign(roll[np.abs(roll) > np.radians(0.5)])
        assert np.count_nonzero(np.diff(sides)) == 1  # one turn towards the route, and one onto it


@pytest.mark.parametrize("navigation", [{}, {"attitude_sigma_mrad": 8, "compass_sigma_mrad": 17}])
def test_one_turn_teaches_the_gain_and_the_lag(scenario, navigation):
    world = scenario("fixed_1", airframes=ANY_PLANE, navigation=navigation)
    follower, _ = follow(world, [0, 0, *[0.5] * 5, *[0] * 8])
    gains, lags_s = true_response(world, world.uavs[0], 0, RUNS)
    assert (np.ptp(gains), np.ptp(lags_s)) == pytest.approx((0.45, 0.6), abs=0.02)
    models = [follower.model(run) for run in RUNS]
    gain, gain_sigma, lag_s = np.transpose([model[:3] for model in models])
    assert gain_sigma.max() < 0.05
    assert np.mean(np.abs(gain - gains) < 2 * gain_sigma) > 0.9
    assert np.abs(lag_s - lags_s).max() < 0.1  # one step
    assert follower.largest_error_m.max() < 4


@pytest.mark.parametrize("damping", [0.6, 0.4])
def test_roll_stays_within_its_limit_on_an_autopilot_that_overshoots(scenario, damping):
    """Its roll is of second order, and passes a step by 9% or 25%. The route is all reversals."""
    world = scenario("fixed_1", airframes={"small": {**SMALL, "roll_lag_s": 0.4}})
    problem, follower = problem_of(world, world.uavs[0]), Follower(world, world.uavs[0], 1)
    tan_rolls = np.r_[0, np.tile(np.repeat([1.0, -1.0], 4), 5)]
    table = Route(trajectory_of_rolls(problem, problem.start, tan_rolls, 1.0)).steps(0, 400)
    state, rate, rolls = State(*np.array(problem.start)[:, None]), 0.0, []
    for _ in range(360):
        follower.observe(state)
        wanted = follower.roll(state, Reference(table[..., None], 0))
        rate = rate + 0.1 * (9 * (wanted - state.roll_rad) - 6 * damping * rate)
        rolls.append(state.roll_rad + 0.1 * rate)
        state = fly_step(problem.airframe, state, rolls[-1], 1.0, 0.0, 0j)._replace(
            roll_rad=rolls[-1]
        )
    settled = rolls if damping > 0.5 else rolls[120:]  # an unusual overshoot is measured first
    assert np.radians(38) < np.abs(settled).max() < np.radians(45)


def test_the_margin_grows_with_the_measured_tracking_error(scenario):
    world = scenario("fixed_1")
    model = follow(world, [0] * 5, start_y_m=12)[0].model(0)
    _, stray_m = flyable(world, problem_of(world, world.uavs[0]), model.tracking_error_m)
    assert stray_m == pytest.approx(2 + 12, abs=1)


def test_an_aircraft_that_stands_tilted_teaches_nothing(scenario):
    world = scenario("fixed_1")
    follower = Follower(world, world.uavs[0], 1)
    for step in range(100):
        follower.observe(State(*np.array([[step / 10, 0, 0, 0, 1.0, 0.3, 0, 0]]).T))
    assert follower.model(0)[:2] == pytest.approx((1, 0.175), abs=0.01)
    assert not follower.flying[0]


@pytest.mark.parametrize("name", ["fixed_1_truth_vs_estimate", "turns_gps_on_then_off"])
def test_arduplanes_recordings_give_its_gain_and_lag(shared, name):
    log = np.genfromtxt(shared / f"arduplane/{name}.csv", delimiter=",", names=True)
    log = log[np.isfinite(log["command_roll_rad"])]
    airframe, zero = Airframe(**{**SMALL, "max_roll_rate_dps": 90}), np.zeros(len(log))
    fields = log["boot_s"], zero, zero, zero, -log["yaw_rad"], log["roll_rad"], zero, zero
    states = State(*np.array(fields)[..., None])
    gain, lag = TurnGain(airframe, 1), RollLag(airframe, 1)
    firsts = np.unique(log["boot_s"] // 0.1, return_index=True)[1]  # of each step, as in the node
    for i, j in itertools.pairwise(firsts):
        step = states.at(i), states.at(j), log["boot_s"][j] - log["boot_s"][i]
        gain.update(*step, np.ones(1, bool))
        lag.update(*step, log["command_roll_rad"][i + 1 : i + 2])
    assert gain.estimate()[0][0] == pytest.approx(0.73, abs=0.04)
    assert lag.estimate()[0][0] == pytest.approx(0.36, abs=0.12)
