import json
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.identification import FlightModel
from bolo_ros.guidance.situation import Situation
from bolo_ros.model.camera import bearing

AS_MADE = {"replan": False}


class NeverBegun(Executor):
    def submit(self, *_):
        return Future()


class Raising(Executor):
    def submit(self, *_):
        future = Future()
        future.set_exception(RuntimeError("the solver broke"))
        return future


class Dear(Executor):
    def submit(self, solve, request):
        future, found = Future(), solve(request)
        future.set_result(found._replace(basis=found.basis._replace(cost=1e9)))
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


def started_at(scenario, position_m, yaw_deg):
    uav = {**scenario("fixed_1").uavs[0].model_dump(), "position_m": position_m, "yaw_deg": yaw_deg}
    return scenario("fixed_1", uavs=[uav])


def distances_m(path, x_m, y_m):
    return np.hypot(path.x_m - x_m, path.y_m - y_m)


def off_the_plan_m(flight, path):
    return distances_m(path, *flight.plan.survey.sample(path.t_s)[1:3]).max()


def test_feedback_holds_the_path_in_a_wind_that_nobody_forecast(rig, scenario):
    flight = rig(world=scenario("fixed_1", wind={"velocity_mps": (0, 3)}), guidance=AS_MADE)
    path = flight.fly(10)
    wanted = flight.plan.survey.sample_evenly(20)
    assert distances_m(wanted, path.x_m[-1], path.y_m[-1]).min() < 3  # the wind alone makes 30 m


def test_it_steers_for_its_own_estimate_of_the_usv_and_comes_round_again(rig):
    flight = rig(guidance=AS_MADE)
    path = flight.fly(85, usv=(-20, 45))
    assert 0 <= flight.pilot.report_s - flight.plan.survey.end_s + 1e-6 < 0.1
    near = distances_m(path, -20, 45)[path.t_s > flight.pilot.report_s] < 15
    assert np.count_nonzero(near[1:] & ~near[:-1]) >= 2


def test_a_survey_is_solved_again_to_end_over_a_usv_that_lies_elsewhere(rig):
    path = rig(usv={"weight": 0}).fly(60, usv=(-10, 30), until_report=True)
    assert distances_m(path, -10, 30)[-1] < 15


def test_an_aborted_survey_ends_at_once_and_the_uav_goes_home(rig):
    flight = rig()
    flight.fly(5.5)
    flight.pilot.abort()
    path = flight.fly(18)
    assert (flight.pilot.report_s, flight.pilot.phase) == (5.5, "homing")
    assert distances_m(path, 0, 0)[60:].min() < 15


@pytest.mark.parametrize(
    ("executor", "count"), [(NeverBegun(), "replans_late"), (Raising(), "replans_raised")]
)
def test_it_stays_on_a_valid_plan_when_replans_are_late_or_fail(rig, executor, count):
    flight = rig(executor=executor)
    path = flight.fly(20, target=(800, 0))
    assert flight.pilot.counts[count] > 0
    assert flight.pilot.counts["replans"] == 0
    assert off_the_plan_m(flight, path) < 0.1
    assert len(flight.errors) == flight.pilot.counts["replans_raised"]
    assert all("the solver broke" in line for line in flight.errors)


def test_the_route_outlasts_a_survey_that_waits_for_a_late_replan(rig):
    flight = rig(executor=Slow(10**6), guidance={"replan_time_s": 10})
    flight.fly(flight.plan.survey.end_s - 3)
    for _ in range(8):
        now_s = flight.fly(1, usv=(0, 20)).t_s[-1]
        assert flight.pilot.route.end_s > now_s + 1
    assert flight.pilot.report_s is None


def test_a_replan_that_costs_more_than_the_route_is_not_taken(rig):
    flight = rig(executor=Dear())
    assert off_the_plan_m(flight, flight.fly(3, target=(600, 0))) < 0.1
    assert flight.pilot.counts == {"replans_no_better": 1}


@pytest.mark.parametrize(
    ("executor", "replan_time_s"), [(NeverBegun, 0.5), (Raising, 10), (lambda: Slow(150), 0.5)]
)
def test_it_turns_away_from_a_zone_whatever_replans_do(rig, executor, replan_time_s):
    flight = rig(executor=executor(), guidance={"replan_time_s": replan_time_s})
    blocked = flight.plan.survey.sample(12.0)[1:3]
    assert distances_m(flight.fly(22, target=blocked), *blocked).min() > 100
    assert flight.pilot.counts["evasions"] > 0


def test_a_zone_that_lies_nearer_is_met_by_a_replan_and_not_by_turning_away(rig):
    flight = rig()
    assert distances_m(flight.fly(22, target=(440, 0)), 440, 0).min() > 100
    assert flight.pilot.counts["replans"] > 0 == flight.pilot.counts["evasions"]


@pytest.mark.parametrize("executor", [None, Slow(25), NeverBegun()], ids=["quick", "slow", "never"])
def test_it_joins_from_afar_and_surveys_however_busy_the_computer(rig, scenario, executor):
    flight = rig(world=started_at(scenario, (-100, 250), 200), executor=executor)
    path = flight.fly(100, until_report=True)
    furthest_m = distances_m(flight.plan.survey.sample_evenly(2), 0, 0).max()
    assert distances_m(path, 0, 0).max() > furthest_m - 100
    assert distances_m(path, 500, 0).min() > 100
    assert distances_m(path, 0, 0)[-1] < 15
    assert flight.pilot.counts["joins"] == 1
    assert (flight.pilot.counts["replans"] > 0) == (not isinstance(executor, NeverBegun))


def test_a_plan_that_turns_faster_than_the_aircraft_can_is_solved_again(rig, scenario):
    slipping = {"small": {**scenario("fixed_1").airframes["small"].model_dump(), "turn_gain": 0.7}}
    flight = rig(airframes=slipping)
    flight.fly(30)
    assert flight.follower.largest_error_m[0] < 1


def test_a_lag_that_noise_could_explain_takes_no_bank_from_the_plan(rig):
    plan, zeros = rig().plan, np.zeros((2, 2))
    estimate = Estimate.of_still(("target", "usv"), zeros, np.zeros((2, 2, 2)), zeros[0])

    def bank_deg(lag_sigma_s):
        model = FlightModel(1.0, 0.0, 0.1, lag_sigma_s, (0.0, 0.0), 0.0)
        situation = Situation(plan, plan.problem.start, np.array([25, 0]), model, estimate)
        return situation.problem.airframe.max_roll_deg

    assert bank_deg(0.2) == 45 > bank_deg(0.02)


@pytest.mark.parametrize(("sigma_m", "searches"), [(1, 0), (40, 1)])
def test_a_vague_estimate_that_frames_do_not_bear_out_is_lost_again(rig, sigma_m, searches):
    flight = rig(executor=NeverBegun())
    flight.fly(5, sigma_m=sigma_m, sees=False)
    assert flight.pilot.counts["searches"] == searches


def test_a_pilot_that_is_restored_flies_on_as_the_first_would(rig):
    steady, restarted = rig(), rig()
    restarted.fly(12.8, target=(450, 60))
    assert restarted.pilot.counts["replans"] > 0
    saved = json.loads(json.dumps([restarted.pilot.save(), restarted.follower.save()]))
    restarted.start_guidance()
    restarted.pilot.restore(saved[0])
    restarted.follower.restore(saved[1])
    first, second = steady.fly(24, target=(450, 60)), restarted.fly(11.2, target=(450, 60))
    assert distances_m(first, *second[1:3]).max() < 0.5


def test_a_gimbal_looks_at_the_estimate_and_not_at_the_cue(rig):
    frames = rig("gimbal", guidance=AS_MADE).fly(10, (500, 150)).at(np.s_[20::10])
    off_axis_rad = np.hypot(*bearing(frames.axes(), frames.offset_to(500, 150)))
    assert np.median(off_axis_rad) < np.radians(1)
