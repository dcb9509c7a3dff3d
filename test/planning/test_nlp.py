import math
from dataclasses import dataclass, replace

import casadi
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import Fence, KeepOut, Margin
from bolo_ros.model.information import pcrlb
from bolo_ros.model.pose_errors import PoseError, Twist
from bolo_ros.planning.controls import ramps
from bolo_ros.planning.criteria.bound import bound_of
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.derivatives import Derivatives
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.mesh import mesh_for
from bolo_ros.planning.nlp import Nlp
from bolo_ros.planning.problem import Frames, Traffic, over_cue, problem_of
from bolo_ros.planning.result import observers_of
from bolo_ros.planning.solvers import qp
from bolo_ros.planning.solvers.beam_search import Beam, beam_search
from bolo_ros.planning.solvers.refine import (
    COARSE,
    FINE,
    frames_of,
    information_of,
    refine,
    refine_jointly,
    sampled,
    sightings_near,
)
from bolo_ros.planning.solvers.single_uav import information_to_go
from bolo_ros.planning.solvers.sqp import Sqp
from bolo_ros.planning.transcription import Transcription
from bolo_ros.planning.unknowns import Unknowns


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
        ideal = scenario("gimbal", planner={"frame_margin_deg": 0})
        mission = scenario("under_way", planner={"frame_margin_deg": 0})
        mission = mission.model_copy(update={"cameras": {"wide": ideal.cameras["gimballed"]}})
        return {
            "ideal": ideal,
            "detector": changed(ideal, "cameras", detection_share=0.6, detection_range_m=420),
            "adrift": changed(ideal, "targets", motion="adrift"),
            "wander": changed(mission, "targets", process_noise_m2ps=0.3),
            "under_way": changed(mission, "targets", motion="under_way"),
        }.get(name, mission)

    return make


def weaving(problem, end_s=20.0, seed=3):
    """Return a flight that turns about, with the gimbal near the middle of its travel."""
    angles = np.random.default_rng(seed).uniform(-0.3, 0.3, (3, 21)) + np.c_[[0.45, 0.0, 0.4]]
    angles[:, 0] = problem.start[5:]
    return ramps(problem, np.arange(21.0), angles, end_s)


def out_and_back(problem, straight_s=8.0, side=1):
    """Return a flight that turns about and comes nearly home."""
    knots_s = np.cumsum([0, straight_s, 1, 9, 1])
    angles = np.array(
        [np.array([0, 0, 0.75, 0.75, 0]) * side, *np.outer(problem.start[6:], [1] * 5)]
    )
    return ramps(problem, knots_s, angles, 2 * straight_s + 11)


def transcribed(problem, guess):
    mesh = mesh_for(problem, guess, 80)
    return Transcription(Unknowns.near(problem, mesh, sampled(problem, guess, mesh), (0, math.inf)))


def assert_derivatives(nlp, z):
    iterate = nlp.evaluate(z)
    rows = np.flatnonzero(iterate.margins < 1e5)
    model = Derivatives(nlp, iterate, rows)
    for direction in (np.random.default_rng(0).normal(size=len(z)), *np.eye(len(z))[-2:]):
        ahead, behind = (nlp.evaluate(z + h * direction) for h in (1e-5, -1e-5))
        slope = (ahead.objective - behind.objective) / 2e-5
        assert model.gradient @ direction == pytest.approx(slope, rel=5e-3, abs=1e-5)
        slopes = (ahead.margins - behind.margins)[rows] / 2e-5
        assert model.jacobian @ direction == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max())
    return iterate


@pytest.mark.parametrize("name", ["detector", "adrift", "errors", "wander", "under_way"])
@pytest.mark.parametrize(("blur", "required_m", "degree"), [(0.1, 0.2, 1), (0.0, None, 3)])
def test_derivatives_match_finite_differences(world, name, blur, required_m, degree):
    mission, times = world(name), np.arange(0.0, 30.0, 0.1)
    problem = problem_of(mission, mission.uavs[0])
    normals = np.array([[np.cos(times / 9), np.sin(times / 9)]])
    quay = KeepOut("quay", (0, 0), 0.0, corners_m=((90, 40), (200, 60), (120, 70), (100, 150)))
    problem = replace(
        problem,
        tracks=tuple(map(over_cue, problem.tracks)) if required_m else problem.tracks,
        required_m=required_m,
        control_degree=degree,
        wind_mps=(2.0, -3.0),
        keep_outs=(replace(problem.keep_outs[0], centre_m=(150.0, -200.0)), quay),
        home=replace(problem.home, margin=Margin((0, 50), (0, -9))),
        traffic=(Traffic("other", times, 20 * times, 30 - 9 * times, 20.0),),
        fence=Fence(times, normals, 100 + times[None]),
    )
    uav = transcribed(problem, weaving(problem, 17.3))
    nlp = Nlp([uav], [sightings_near(uav, uav.unknowns.initial, 10.0, blur)])
    iterate = assert_derivatives(nlp, np.append(uav.unknowns.initial, 21.5))
    limits = {"area", "no_fly_zones", "polygons", "separation", "fence", "comm_range"}
    assert limits <= set(iterate.uavs[0].margins)


def test_a_fleets_derivatives_match_finite_differences(scenario):
    fleet = Fleet.of(scenario("adrift"))
    uavs = [transcribed(p, weaving(p, 15.3 + n, n)) for n, p in enumerate(fleet.problems)]
    starts = [uav.unknowns.initial for uav in uavs]
    sightings = [sightings_near(uav, z, 10.0, 0.1) for uav, z in zip(uavs, starts, strict=True)]
    nlp = Nlp(uavs, sightings, np.full((2, 2), 25.0))
    assert "mutual_separation" in assert_derivatives(nlp, nlp.start(starts)).uavs[1].margins


class Numeric(casadi.Callback):
    """A function of one vector, with its Jacobian, for CasADi's solvers."""

    def __init__(self, function, shape, size, jacobian=None):
        super().__init__()
        self.function, self.shape, self.size = function, shape, size
        self.jacobian_of = jacobian and Numeric(jacobian, (shape[0], size), size)
        self.construct("numeric", {})

    def get_sparsity_in(self, _):
        return casadi.Sparsity.dense(self.size)

    def get_sparsity_out(self, _):
        return casadi.Sparsity.dense(*self.shape)

    def eval(self, arguments):
        return [self.function(arguments[0].full().ravel())]

    def has_jacobian(self):
        return bool(self.jacobian_of)

    def get_jacobian(self, name, inputs, outputs, options):
        z, value = casadi.MX.sym("z", self.size), casadi.MX.sym("value", self.shape[0])
        return casadi.Function(name, [z, value], [self.jacobian_of(z)], inputs, outputs, options)


def by_ipopt(nlp, z):
    """Return IPOPT's solution. Margins of over 60 m, which cannot bind, are left out for speed."""
    rows = np.flatnonzero(nlp.evaluate(z).margins < 60)

    def values(z):
        iterate = nlp.evaluate(z)
        return np.append(100 * iterate.objective, iterate.margins[rows])

    def jacobian(z):
        model = Derivatives(nlp, nlp.evaluate(z), rows)
        return np.vstack([100 * model.gradient, model.jacobian])

    numeric, x = Numeric(values, (1 + len(rows), 1), len(z), jacobian), casadi.MX.sym("z", len(z))
    outputs, rates = numeric(x), casadi.sparsify(casadi.DM(nlp.rate_rows)) @ x
    problem = {"x": x, "f": outputs[0], "g": casadi.vertcat(outputs[1:], rates)}
    options = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 30}
    options |= {
        "tol": 1e-3,
        "max_iter": 300,
        "mu_strategy": "monotone",
        "print_level": 0,
        "sb": "yes",
    }
    solver = casadi.nlpsol("ipopt", "ipopt", problem, {"ipopt": options, "print_time": False})
    lbg, ubg = np.hstack([np.outer([0, 1e20], np.ones(len(rows))), nlp.rate_limits])
    found = solver(x0=z, lbx=nlp.bounds[0], ubx=nlp.bounds[1], lbg=lbg, ubg=ubg)
    return nlp.evaluate(found["x"].full().ravel())


@pytest.mark.parametrize(
    ("name", "blur_rad"), [("fixed_1", 0.0), ("fixed_1", 0.1), ("fixed_2", 0.0)]
)
def test_the_sqp_reaches_ipopts_cost_from_the_same_guess(scenario, name, blur_rad):
    problems = Fleet.of(scenario(name)).problems
    uavs = [transcribed(own, out_and_back(own, 6.2)) for own in problems]
    starts = [uav.unknowns.initial for uav in uavs]
    within_rad = 1.0 if blur_rad else 0.0
    nlp = Nlp(
        uavs, [sightings_near(*own, within_rad, blur_rad) for own in zip(uavs, starts, strict=True)]
    )
    sqp = Sqp(nlp, guess := nlp.start(starts))
    sqp.descend(60, 1e-6)
    sqp.restore()
    theirs = by_ipopt(nlp, guess)
    assert sqp.is_feasible and theirs.margins.min() > -0.015
    assert 0.99 * theirs.cost < sqp.iterate.cost < 1.001 * theirs.cost
    assert nlp.evaluate(guess).margins.min() < -10


@pytest.mark.parametrize(
    "name", ["ideal", "detector", "adrift", "errors", "wander", "under_way", "a new error"]
)
def test_the_planners_bound_is_the_pcrlb(world, changed, name):
    mission = changed(world(name), "cameras", fov_deg=(280, 120))
    problem = problem_of(mission, mission.uavs[0])
    if name == "a new error":
        problem = replace(problem, errors=(Scale(0.05), *problem.errors))
    uav = transcribed(problem, weaving(problem))
    flown = uav.unknowns.trajectory(z := uav.unknowns.initial)
    (observer,) = observers_of(mission, {"uav1": flown})
    assert set(observer.sightings.vessel) == {0, 1}
    exact = pcrlb(mission.priors, [observer._replace(errors=problem.errors)], 20.5)
    traces = (exact.relative_m if problem.relative else exact.in_map_m)[0, problem.counted] ** 2

    nlp = Nlp([uav], [sightings_near(uav, z, 0.0, 0.0)])
    information = nlp.evaluate(np.append(z, 20.5)).information
    assert uav.bound.traces(information, 20.5) == pytest.approx(traces, 1e-3)

    start = State(*map(float, flown.sample(8.0)))
    for own in (problem, replace(problem, start=start, flown=frames_of(problem, flown, 8.0))):
        information = uav.bound.aged(information_of(own, flown), 0.5)
        assert uav.bound.traces(information, 20.5) == pytest.approx(traces, 1e-3)


def test_a_detector_gives_its_share_of_the_information_and_none_beyond_its_range(world, changed):
    def gained(**detector):
        mission = changed(world("ideal"), "cameras", **detector)
        problem = problem_of(mission, mission.uavs[0])
        frame = problem.start._replace(t_s=np.ones(1), x_m=200.0, tilt_rad=0.3)
        bound = bound_of(problem)
        return (bound.after(Frames(frame), 1.0).information - bound.information)[0]

    assert gained(detection_share=0.6, detection_range_m=317) == pytest.approx(0.6 * gained())
    assert gained(detection_range_m=316) == pytest.approx(0 * gained())  # it is 316.2 m away


@pytest.mark.parametrize("name", ["detector", "errors", "under_way"])
def test_the_beam_search_knows_what_its_guesses_are_worth(world, name, seed):
    problem = problem_of(mission := world(name), mission.uavs[0])
    cost, problem = Cost(problem), replace(problem, end_by_s=40.0)
    guesses = beam_search(problem, Beam(150, seed, information_to_go(problem)))
    ratios = [
        cost.of(each.information, each.end_s)
        / cost.of(information_of(problem, each.trajectory), each.end_s)
        for each in guesses[-9:]
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_from_degree_two_the_roll_rate_does_not_jump(problem, degree):
    own = problem("fixed_1", planner={"control_degree": degree})
    flown = refine(own, out_and_back(own), FINE).trajectory
    before, after = (flown.rates_at(flown.knots_s[1:-1] + shift)[0] for shift in (0, 2e-5))
    assert (np.degrees(np.abs(after - before).max()) < 0.5) == (degree > 1)


def test_a_joint_solve_shortens_every_flight_and_keeps_the_uavs_apart(quick, changed):
    mission = changed(quick("fixed_2"), "uavs", altitude_m=100.0, yaw_deg=0.0)
    first, second = mission.uavs
    uavs = first, second.model_copy(update={"position_m": (0.0, 30.0)})
    fleet = Fleet.of(mission.model_copy(update={"uavs": uavs}).changed("usv", comm_range_m=60))
    guesses = [out_and_back(p, 14, side) for p, side in zip(fleet.problems, (-1, 1), strict=True)]
    assert not fleet.is_clear(1, guesses[1], guesses)
    found = [
        each.trajectory for each in refine_jointly(fleet.problems, guesses, fleet.apart_m, COARSE)
    ]
    assert fleet.is_clear(1, found[1], found)
    assert max(each.end_s for each in found) < guesses[0].end_s - 2


def test_a_flight_that_turns_all_the_time_is_refined_in_windows(problem):
    area = {"x_m": (-170, 170), "y_m": (-170, 170)}
    own = problem("fixed_1", mission={"time_weight": 0, "max_time_s": 700}, area=area)
    own = replace(own, home=replace(own.home, radius_m=170.0))
    angles = np.array([[0, 0.75], [0, 0], [own.start.tilt_rad] * 2])
    circling = ramps(own, np.array([0.0, 1.0]), angles, 700.0)
    assert len(mesh_for(own, circling, COARSE.pieces).knots_s) > 260
    found, cost = refine(own, circling, replace(COARSE, iterations=2)), Cost(own)
    assert cost.of(found.information, 700) < 0.9 * cost.of(information_of(own, circling), 700)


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
