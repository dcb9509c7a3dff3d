from concurrent.futures import Executor, Future

import numpy as np
import pytest

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.simulation.vehicle import Vehicle


class NeverDone(Executor):
    def submit(self, *_):
        return Future()


class Failing(Executor):
    def submit(self, *_):
        future = Future()
        future.set_exception(RuntimeError("the solver broke"))
        return future


def known(target=(500, 0), usv=(0, 0)):
    covariances = np.tile(0.01 * np.eye(2), (2, 1, 1))
    return Estimate(("target", "usv"), np.array([target, usv], float), covariances, np.full(2, 9))


def fly(on_board, plan, estimate, seconds, world=None, executor=None):
    """Return the pilot, its true path, and the plan's path at the same steps."""
    pilot = Pilot(Briefing(on_board, "uav1", plan, plan_returns(on_board, plan)), executor)
    world = world or on_board
    vehicle, path = Vehicle(world, world.uavs[0], seed=1), []
    for _ in range(int(10 * seconds)):
        path.append(vehicle.true.position)
        vehicle.step(pilot.command(vehicle.believed, estimate))
    return pilot, np.array(path), plan["uav1"].sample(np.arange(len(path)) / 10).position


def test_in_calm_air_the_plan_is_flown_to_centimetres(scenario, planned):
    plan = planned("fixed_1")
    blind = scenario("fixed_1", guidance={"replan": False})
    _, path, wanted = fly(blind, plan, known(), plan["uav1"].end_s - 1)
    assert np.abs(path - wanted).max() < 0.1


def test_feedback_holds_the_path_in_a_wind_that_nobody_forecast(scenario, planned):
    plan, blind = planned("fixed_1"), scenario("fixed_1", guidance={"replan": False})
    windy = scenario("fixed_1", wind={"velocity_mps": (0, 3)})
    _, path, wanted = fly(blind, plan, known(), 12, world=windy)
    assert np.abs(path[-1] - wanted).min() < 3  # the wind alone moves it 36 m


def test_it_steers_for_its_own_estimate_of_the_usv_and_comes_round_again(scenario, planned):
    plan, blind = planned("fixed_1"), scenario("fixed_1", guidance={"replan": False})
    pilot, path, _ = fly(blind, plan, known(usv=(-20, 45)), 110)
    assert 0 <= pilot.report_s - plan["uav1"].end_s + 1e-6 < 0.1
    near = np.abs(path[int(10 * pilot.report_s) :] - (-20 + 45j)) < 15
    assert np.count_nonzero(near[1:] & ~near[:-1]) >= 2


@pytest.mark.parametrize(
    ("executor", "count"), [(NeverDone(), "replans_late"), (Failing(), "replans_failed")]
)
def test_it_stays_on_a_valid_plan_when_replans_are_late_or_fail(scenario, planned, executor, count):
    plan = planned("fixed_1")
    pilot, path, wanted = fly(scenario("fixed_1"), plan, known((800, 0)), 25, executor=executor)
    assert pilot.counts[count] > 0
    assert pilot.counts["replans"] == 0
    assert np.abs(path - wanted).max() < 0.1


def test_without_a_replan_it_still_turns_away_from_a_zone(scenario, planned):
    plan = planned("fixed_1")
    blocked = plan["uav1"].sample(12.0)
    estimate = known((blocked.x_m, blocked.y_m))
    pilot, path, _ = fly(scenario("fixed_1"), plan, estimate, 40, executor=Failing())
    assert np.abs(path - blocked.position).min() > 100
    assert pilot.counts["evasions"] > 0
    assert pilot.report_s is not None
