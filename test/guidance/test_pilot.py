import json
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.follower import Follower
from bolo_ros.guidance.loop import GuidanceLoop
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.guidance.uav_plan import uav_plans
from bolo_ros.model.airframe import State
from bolo_ros.model.camera import bearing
from bolo_ros.planning.view import in_view
from bolo_ros.simulation.vehicle import Vehicle

AS_MADE = {"replan": False}


class NeverBegun(Executor):
    def submit(self, *_):
        return Future()


class Raising(Executor):
    def submit(self, *_):
        future = Future()
        future.set_exception(RuntimeError("the solver broke"))
        return future


class Slow(Executor):
    """Takes a fixed number of the flight's steps over each replan."""

    def __init__(self, steps):
        self.steps, self.running = steps, []

    def submit(self, solve, request):
        future = Future()
        future.set_running_or_notify_cancel()
        self.running.append([self.steps, future, lambda: solve(request)])
        return future

    def tick(self):
        for job in self.running[:1]:
            job[0] -= 1
            if job[0] == 0:
                job[1].set_result(self.running.pop(0)[2]())


class Flight:
    """One UAV that is handed its estimate, in a world that may differ from its scenario."""

    def __init__(self, on_board, plan, world=None, executor=None):
        self.scenario, self.executor, self.errors, self.states = on_board, executor, [], []
        self.plan = uav_plans(on_board, plan, plan_returns(on_board, plan))["uav1"]
        self.vehicle = Vehicle(world or on_board, (world or on_board).uavs[0], 1, [0])
        self.sightings = np.ones(2, int)
        self.start_guidance()

    def start_guidance(self):
        self.pilot = Pilot(self.plan, self.executor, self.errors.append)
        self.follower = Follower(self.scenario, self.plan.uav, 1)
        self.loop = GuidanceLoop(self.plan, [self.pilot], self.follower)

    def fly(self, seconds, target=(500, 0), usv=(0, 0)):
        covariances_m2 = np.tile(0.01 * np.eye(2), (2, 1, 1))
        means_m, camera = np.array([target, usv], float), self.plan.problem.camera
        for _ in range(round(10 * seconds)):
            true = self.vehicle.true
            if len(self.states) % 10 == 0:  # The shipped cameras expose a frame each second.
                self.sightings = self.sightings + in_view(camera, true, means_m.T[:, None])[0]
            self.states.append(np.ravel(true))
            estimate = Estimate.of_still(("target", "usv"), means_m, covariances_m2, self.sightings)
            given = [estimate._replace(t_s=true.t_s[0])]
            command = self.loop.command(
                self.vehicle.believed, lambda _, e=given: e, np.ones(1, bool)
            )
            self.vehicle.step(command)
            if isinstance(self.executor, Slow):
                self.executor.tick()
        return State(*np.transpose(self.states))


def started_at(scenario, name, position_m, yaw_deg):
    uav = {**scenario(name).uavs[0].model_dump(), "position_m": position_m, "yaw_deg": yaw_deg}
    return scenario(name, uavs=[uav])


def test_in_calm_air_the_plan_is_flown_to_centimetres(scenario, planned):
    plan = planned("fixed_1")
    path = Flight(scenario("fixed_1", guidance=AS_MADE), plan).fly(plan["uav1"].end_s - 1)
    assert np.abs(path.position - plan["uav1"].sample(path.t_s).position).max() < 0.1


def test_feedback_holds_the_path_in_a_wind_that_nobody_forecast(scenario, planned):
    plan, windy = planned("fixed_1"), scenario("fixed_1", wind={"velocity_mps": (0, 3)})
    path = Flight(scenario("fixed_1", guidance=AS_MADE), plan, windy).fly(12)
    wanted = plan["uav1"].sample_evenly(20).position
    assert np.abs(path.position[-1] - wanted).min() < 3  # the wind alone moves it 36 m


def test_it_steers_for_its_own_estimate_of_the_usv_and_comes_round_again(scenario, planned):
    plan = planned("fixed_1")
    flight = Flight(scenario("fixed_1", guidance=AS_MADE), plan)
    path = flight.fly(110, usv=(-20, 45))
    assert 0 <= flight.pilot.report_s - plan["uav1"].end_s + 1e-6 < 0.1
    near = np.abs(path.position[path.t_s > flight.pilot.report_s] - (-20 + 45j)) < 15
    assert np.count_nonzero(near[1:] & ~near[:-1]) >= 2


@pytest.mark.parametrize(
    ("executor", "count"), [(NeverBegun(), "replans_late"), (Raising(), "replans_raised")]
)
def test_it_stays_on_a_valid_plan_when_replans_are_late_or_fail(scenario, planned, executor, count):
    plan = planned("fixed_1")
    flight = Flight(scenario("fixed_1"), plan, executor=executor)
    path = flight.fly(25, target=(800, 0))
    assert flight.pilot.counts[count] > 0
    assert flight.pilot.counts["replans"] == 0
    assert np.abs(path.position - plan["uav1"].sample(path.t_s).position).max() < 0.1
    assert len(flight.errors) == flight.pilot.counts["replans_raised"]
    assert all("the solver broke" in line for line in flight.errors)


@pytest.mark.parametrize("executor", [NeverBegun, Raising, lambda: Slow(150)])
@pytest.mark.parametrize("replan_time_s", [0.5, 10])
def test_it_turns_away_from_a_zone_whatever_replans_do(scenario, planned, executor, replan_time_s):
    plan, own = planned("fixed_1"), scenario("fixed_1", guidance={"replan_time_s": replan_time_s})
    blocked, flight = plan["uav1"].sample(12.0), Flight(own, plan, executor=executor())
    path = flight.fly(30, target=(blocked.x_m, blocked.y_m))
    assert np.abs(path.position - blocked.position).min() > 100
    assert flight.pilot.counts["evasions"] > 0


@pytest.mark.parametrize("executor", [None, Slow(25), NeverBegun()], ids=["quick", "slow", "never"])
def test_it_joins_from_afar_and_surveys_however_busy_the_computer(scenario, planned, executor):
    elsewhere = started_at(scenario, "fixed_1", (-100, 250), 200)
    flight = Flight(scenario("fixed_1"), planned("fixed_1"), elsewhere, executor)
    path = flight.fly(75)
    survey = path.position[path.t_s <= flight.pilot.report_s]
    assert 100 < np.abs(survey - 500).min() < 200
    assert abs(survey[-1]) < 15
    assert flight.pilot.counts["joins"] == 1
    assert (flight.pilot.counts["replans"] > 0) == (not isinstance(executor, NeverBegun))


def test_it_does_not_replan_while_nothing_changes(scenario, planned):
    flight = Flight(scenario("fixed_1"), planned("fixed_1"))
    flight.fly(33, target=(510, 20))
    assert flight.pilot.counts.total() <= 2


def test_a_pilot_that_is_restored_flies_on_as_the_first_would(scenario, planned):
    steady, restarted = (Flight(scenario("fixed_1"), planned("fixed_1")) for _ in range(2))
    restarted.fly(12.8, target=(450, 60))
    assert restarted.pilot.counts["replans"] > 0
    saved = json.loads(json.dumps([restarted.pilot.save(), restarted.follower.save()]))
    restarted.start_guidance()
    restarted.pilot.restore(saved[0])
    restarted.follower.restore(saved[1])
    paths = steady.fly(30, target=(450, 60)), restarted.fly(17.2, target=(450, 60))
    assert np.abs(paths[0].position - paths[1].position).max() < 0.5


def test_a_gimbal_looks_at_the_estimate_and_not_at_the_cue(scenario, planned):
    path = Flight(scenario("gimbal", guidance=AS_MADE), planned("gimbal")).fly(10, (500, 150))
    frames = path.at(np.s_[20::10])
    off_axis_rad = np.hypot(*bearing(frames.axes(), frames.offset_to(500, 150)))
    assert np.median(off_axis_rad) < np.radians(1)
