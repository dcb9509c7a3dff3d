import math
import operator
import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from bolo_ros.model.airspace import Fence, KeepOut
from bolo_ros.model.bound import posterior_bound
from bolo_ros.parallel import Workers
from bolo_ros.planning import check, kernels
from bolo_ros.planning.legs import first_leg
from bolo_ros.planning.objective import Objective, trace_of_inverse
from bolo_ros.planning.polish import polish
from bolo_ros.planning.program import Program
from bolo_ros.planning.route import Route, follow
from bolo_ros.planning.search import Beam, search
from bolo_ros.planning.solo import hoped_gain
from bolo_ros.planning.view import View


@pytest.fixture(scope="module")
def leg(scenario):
    return first_leg(scenario("gimbal"), scenario("gimbal").uavs[0])


def random_route(leg, seed):
    knots = np.arange(41) / 2
    return follow(leg, knots, np.random.default_rng(seed).uniform(-1.5, 1.5, (3, len(knots))))


@given(seed=st.integers(0, 10_000), bank=st.sampled_from([20.0, 45.0, 85.0]))
def test_margins_are_tight_lower_bounds_on_a_finely_sampled_flight(leg, seed, bank):
    leg = replace(leg, airframe=leg.airframe.model_copy(update={"max_roll_deg": bank}))
    route = random_route(leg, seed)
    flown = route.trajectory(leg)
    path = flown.sample_evenly(200)
    zone = KeepOut("buoy", (path.x_m[1234] + 3, path.y_m[1234]), 1.0)
    times = np.arange(0.0, 21.0, 3.0)
    fence = Fence(times, np.array([[np.cos(times / 9), np.sin(times / 9)]]), 600 + 0 * times[None])
    found = check.margins(replace(leg, keep_outs=(zone,), fence=fence), flown)
    sampled = {
        "area_m": leg.area.clearance(path.x_m, path.y_m).min(),
        "no_fly_zone[buoy]_m": zone.clearance(path.x_m, path.y_m).min(),
        "fence_m": fence.clearance(path.t_s, path.x_m, path.y_m).min(),
        "roll_deg": bank - np.degrees(np.abs(path.roll_rad).max()),
        "roll_rate_dps": 60 - 200 * np.degrees(np.abs(np.diff(path.roll_rad)).max()),
        "pan_rate_dps": 300 - 200 * np.degrees(np.abs(np.diff(path.pan_rad)).max()),
    }
    for key, room in sampled.items():
        assert room - 0.3 < found[key] <= room + 1e-6, key
    assert found["roll_rate_dps"] > 0
    assert np.abs(path.roll_rad - route.at(path.t_s)[0]).max() < 1e-4


def test_a_zone_between_two_samples_is_noticed(leg):
    flown = Route(np.array([0.0, 4.0]), np.zeros((3, 2))).trajectory(leg)
    mast = KeepOut("mast", (51.3, 0.0), 0.02)
    found = check.margins(replace(leg, keep_outs=(mast,), home_range_m=200), flown)
    assert check.broken(found) == ["no-fly zone (mast) by 0.02 m"]


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("blur", [0.1, 0.0])
def test_derivatives_match_finite_differences(leg, noise, blur):
    aims = tuple(replace(aim, process_noise_m2ps=noise) for aim in leg.aims)
    leg = replace(leg, aims=aims, time_weight=0.0, wind_mps=(2.0, -3.0))
    program = Program(leg, random_route(leg, 3).until(17.3), (0.0, math.inf))
    view = View(program.objective, program.frames_s, 1, *np.indices((17, 2)).reshape(2, -1), blur)
    point = program.evaluate(program.first, view)
    model = program.model(point, view, np.zeros_like(point.room))
    for direction in (
        np.random.default_rng(0).normal(size=len(program.first)),
        np.eye(len(program.first))[-1],
    ):
        ahead, behind = (
            program.evaluate(program.first + h * direction, view) for h in (1e-6, -1e-6)
        )
        slope = math.log(ahead.cost / behind.cost) / 2e-6
        assert model.gradient @ direction == pytest.approx(slope, rel=0.03, abs=1e-6)
        rooms = (ahead.room - behind.room)[model.active] / 2e-6
        assert model.rows @ direction == pytest.approx(rooms, abs=0.02 * np.abs(rooms).max())


def test_the_planners_recursion_for_a_wandering_vessel_is_the_posterior_bound(leg):
    leg = replace(leg, aims=(replace(leg.aims[0], process_noise_m2ps=0.3),))
    objective, times = Objective(leg), np.arange(1.0, 20.0)
    gains = objective.gains(random_route(leg, 1).trajectory(leg).sample(times))
    matrices = gains[[0, 1, 1, 2], :, 0].T.reshape(-1, 2, 2)
    bound = posterior_bound(2500 * np.eye(2), times, matrices, 0.3, 23.5)
    assert gains.any()
    assert trace_of_inverse(objective.known(times, gains, 23.5)) == pytest.approx(np.trace(bound))


def test_a_long_flight_is_polished_in_windows(scenario):
    mission = scenario("fixed_1", mission={"time_weight": 0, "max_time_s": 200})
    leg = first_leg(mission, mission.uavs[0])
    sketch = search(leg, Beam(100, (0,), hoped_gain(leg)))[-1]
    flight = polish(leg, sketch.route)
    assert flight.end_s > 190
    assert flight.cost < Objective(leg).cost(sketch.known, sketch.end_s)


def test_workers_keep_the_order_and_raise_a_tasks_error():
    with Workers(2) as pool:
        while len(set(pool.map(os.getpid, [()] * 2000))) < 2:
            pass
        assert pool.map(operator.neg, [(i,) for i in range(500)]) == [-i for i in range(500)]
        with pytest.raises(ZeroDivisionError):
            pool.map(operator.truediv, [(1, 0)] * 50)
        assert pool.map(abs, [(-3,)] * 4) == [3] * 4


def test_blas_keeps_to_one_thread_until_the_last_of_two_plans_ends():
    def threads():
        return {
            pool["num_threads"] for pool in kernels._thread_pools().select(user_api="blas").info()
        }

    with threadpool_limits(2):
        before, first, second = threads(), kernels.one_thread(), kernels.one_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == before
