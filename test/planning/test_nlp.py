import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bolo_ros.model.airspace import Fence
from bolo_ros.model.information import pcrlb
from bolo_ros.model.pose_errors import PoseError, Twist
from bolo_ros.planning.controls import within_limits
from bolo_ros.planning.criteria.cost import Cost, bound_of
from bolo_ros.planning.criteria.sightings import Sightings
from bolo_ros.planning.mesh import mesh_for
from bolo_ros.planning.nlp import Nlp
from bolo_ros.planning.problem import Frames, Traffic, over_cue, problem_of
from bolo_ros.planning.result import observers_of
from bolo_ros.planning.solvers import qp
from bolo_ros.planning.solvers.beam_search import Beam, beam_search
from bolo_ros.planning.solvers.condensing import margins_of, quadratic_model
from bolo_ros.planning.solvers.refine import ROUGHLY, _windows, frames_of, refine
from bolo_ros.planning.solvers.single_uav import hoped_information


@dataclass(frozen=True)
class Scale(PoseError):
    """An error that the product does not have: dead reckoning overstates every distance."""

    name, unit = "scale", "1"

    def twists(self, pose):
        return [Twist((pose.flown_m[0], pose.flown_m[1], 0.0))]


@pytest.fixture(scope="module")
def world(scenario, changed):
    """Return a function that gives one gimballed UAV in a world with more or fewer errors."""

    def make(name):
        if name == "ideal":
            return scenario("gimbal", planner={"frame_margin_deg": 0})
        mission = scenario("under_way", planner={"frame_margin_deg": 0})
        mission = mission.model_copy(
            update={"cameras": {"wide": make("ideal").cameras["gimballed"]}}
        )
        return changed(mission, "targets", process_noise_m2ps=0.3) if name == "wander" else mission

    return make


def weaving(problem, seed=3):
    """Return a flight that turns about, with the gimbal near the middle of its travel."""
    angles = np.random.default_rng(seed).uniform(-0.5, 0.5, (3, 41)) + np.c_[[0.45, 0.0, 0.4]]
    return within_limits(problem, np.arange(41) / 2, angles)


@pytest.mark.parametrize("name", ["ideal", "errors", "wander"])
@pytest.mark.parametrize(("blur", "required_m"), [(0.1, None), (0.0, None), (0.1, 0.2)])
def test_derivatives_match_finite_differences(world, name, blur, required_m):
    mission, times = world(name), np.arange(0.0, 30.0, 0.1)
    problem = problem_of(mission, mission.uavs[0])
    normals = np.array([[np.cos(times / 9), np.sin(times / 9)]])
    problem = replace(
        problem,
        tracks=tuple(map(over_cue, problem.tracks)) if required_m else problem.tracks,
        required_m=required_m,
        wind_mps=(2.0, -3.0),
        keep_outs=(replace(problem.keep_outs[0], centre_m=(150.0, -200.0)),),
        traffic=(Traffic("other", times, 20 * times, 30 - 9 * times, 20.0),),
        fence=Fence(times, normals, 100 + times[None]),
    )
    guess = weaving(problem).until(17.3)
    nlp = Nlp(problem, guess, mesh := mesh_for(problem, guess, 80), (0.0, math.inf))
    chosen = np.repeat(mesh.frames_s[:, None] < 17.5 + 2 * bool(blur), len(nlp.cost.bound.track), 1)
    sightings, z = Sightings(nlp.cost.bound, mesh, chosen, blur), nlp.unknowns.initial
    iterate = nlp.evaluate(z, sightings)
    assert {"area", "no_fly_zones", "separation", "fence", "comm_range"} <= set(iterate.constraints)
    model = quadratic_model(nlp, iterate, sightings, np.zeros_like(margins_of(iterate)))
    model.gradient[-1] += problem.time_weight / iterate.cost
    for direction in (np.random.default_rng(0).normal(size=len(z)), np.eye(len(z))[-1]):
        ahead, behind = (nlp.evaluate(z + h * direction, sightings) for h in (1e-5, -1e-5))
        slope = (ahead.objective - behind.objective) / 2e-5
        assert model.gradient @ direction == pytest.approx(slope, rel=5e-3, abs=1e-5)
        slopes = (margins_of(ahead) - margins_of(behind))[model.active] / 2e-5
        assert model.rows @ direction == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max())


@pytest.mark.parametrize("name", ["ideal", "errors", "wander", "a new error"])
def test_every_form_of_the_planners_bound_is_the_pcrlb(world, changed, name):
    mission = changed(world(name), "cameras", fov_deg=(280, 120))
    problem = problem_of(mission, mission.uavs[0])
    if name == "a new error":
        problem = replace(problem, errors=(Scale(0.05), *problem.errors))
    controls = weaving(problem)
    flown = controls.trajectory(problem)
    (observer,) = observers_of(mission, {"uav1": flown})
    assert set(observer.sightings.vessel) == {0, 1}
    exact = pcrlb(mission.priors, [observer._replace(errors=problem.errors)], 20.0)
    traces = (exact.relative_m if problem.relative else exact.in_map_m)[0, problem.counted] ** 2

    bound, frames = bound_of(problem), frames_of(problem, flown)
    assert bound.traces(bound.after(frames, 20.0).information, 20.0) == pytest.approx(traces, 1e-3)

    seen = np.zeros((20, 2), bool)
    seen[np.rint(observer.sightings.t_s).astype(int) - 1, observer.sightings.vessel] = True
    so_far = Frames(frames.states.at(np.s_[:8]), seen[:8], flown.rates_at(np.arange(1.0, 9.0)))
    later = replace(problem, start=flown.sample(8.0), flown=so_far)
    rest = replace(controls, knots_s=controls.knots_s[16:], angles_rad=controls.angles_rad[:, 16:])
    nlp = Nlp(later, rest, mesh := mesh_for(later, rest, 80, half_steps=80), (8.0, math.inf))
    nlp.unknowns.controls = lambda _: rest  # the gimbal has more knots here than the NLP gives it
    chosen = np.pad(seen[8:], ((0, len(mesh.frames_s) - 12), (0, 0)))
    iterate = nlp.evaluate(nlp.unknowns.initial, Sightings(nlp.cost.bound, mesh, chosen))
    assert bound.averaging @ iterate.traces.values_m2 == pytest.approx(traces, 1e-3)


@pytest.mark.parametrize("name", ["fixed_1", "under_way"])
def test_the_beam_search_knows_what_its_guesses_are_worth(scenario, name):
    mission = scenario(name)
    problem = problem_of(mission, mission.uavs[0])
    cost, bound = Cost(problem), bound_of(problem)
    guesses = beam_search(problem, Beam(200, (0,), hoped_information(problem), depth=200))
    ratios = []
    for guess in guesses[len(guesses) // 3 :]:
        flown = bound.after(frames_of(problem, guess.controls.trajectory(problem)), guess.end_s)
        ratios.append(
            cost.of(guess.information, guess.end_s) / cost.of(flown.information, guess.end_s)
        )
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_a_flight_that_turns_all_the_time_is_refined_in_windows(scenario):
    area = {"x_m": (-170, 170), "y_m": (-170, 170)}
    mission = scenario("gimbal", mission={"time_weight": 0, "max_time_s": 360}, area=area)
    problem = problem_of(mission, mission.uavs[0])
    guess = beam_search(problem, Beam(80, (0,), hoped_information(problem), depth=360))[-1]
    assert len(_windows(problem, mesh_for(problem, guess.controls, ROUGHLY.pieces))) > 1
    solution = refine(problem, guess.controls, ROUGHLY)
    assert solution.end_s > 0.95 * guess.end_s > 300
    assert solution.cost < Cost(problem).of(guess.information, guess.end_s)


def test_blas_keeps_to_one_thread_until_the_last_of_two_plans_ends():
    def threads():
        return {pool["num_threads"] for pool in qp._thread_pools().select(user_api="blas").info()}

    with threadpool_limits(2):
        before, first, second = threads(), qp.one_thread(), qp.one_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == before


def test_a_centred_sighting_tells_what_it_would_in_the_middle_of_the_frame(world):
    mission = world("ideal")
    problem, down = problem_of(mission, mission.uavs[0]), math.atan2(100, 300)

    def information(tilt_rad, centred):
        state = problem.start._replace(t_s=np.ones(1), x_m=200.0, tilt_rad=tilt_rad)
        return bound_of(replace(problem, centred=centred)).after(Frames(state), 1.0).information

    middle = information(down, False)
    assert information(down + 0.7, True) == pytest.approx(middle, rel=1e-9, abs=1e-12)
    assert information(down + 0.7, False).max() == pytest.approx(
        middle.max() / math.cos(0.7) ** 2, 1e-3
    )
