import math
import os
import pickle
import runpy
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

from bolo_ros.model.airframe import distance_to_reach
from bolo_ros.model.camera import bearing, frame_times, in_frame, information
from bolo_ros.model.errors import InfeasibleError, InputError
from bolo_ros.planning.feasibility import OutOfReach
from bolo_ros.planning.planner import plan

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/planner_scenarios.py"))
BEST_KNOWN = BENCHMARK["BEST_KNOWN"]


def shortest_way_home_s(mission, uav):
    """Return the time of a turn towards the USV and a straight flight, with nothing in the way."""
    airframe, (east, north) = (
        mission.airframe_of(uav),
        np.subtract(mission.usv.position_m, uav.position_m),
    )
    length_m = distance_to_reach(east, north, math.radians(uav.yaw_deg), airframe.turn_radius_m)
    return (length_m - mission.usv.comm_range_m) / airframe.speed_mps


def holds(camera, frames, x_m, y_m):
    return in_frame(*bearing(frames.axes(), frames.offset_to(x_m, y_m)), camera.half_fov_rad)


def frames_of(mission, made):
    camera, flown = mission.camera_of(mission.uavs[0]), made.trajectories["uav1"]
    return camera, flown.sample(frame_times(camera.rate_hz, 0.0, flown.end_s))


def test_with_errors_and_motion_the_referee_agrees_with_a_short_search(quick, referee):
    mission = quick("adrift")
    verdict = referee(mission, made := plan(mission, workers=1), with_errors=True)
    assert verdict["broken"] == []
    assert verdict["cost"] < 1.1 * BEST_KNOWN["adrift"]
    assert made.cost == pytest.approx(verdict["cost"], rel=0.01)
    assert made.bound_m == pytest.approx(verdict["bound_m"], rel=0.01)
    assert made.relative_bound_m == pytest.approx(verdict["relative_bound_m"], rel=0.01)


def test_a_flight_of_kilometres_has_few_knots_and_passes_the_referee(quick, referee):
    mission = BENCHMARK["at_range"](quick("fixed_1"), 5000)
    verdict = referee(mission, made := plan(mission, workers=1))
    assert verdict["broken"] == []
    assert verdict["bound_m"]["target"] < 3
    assert len(made.trajectories["uav1"].knots_s) < 0.7 * made.time_s


def test_an_accuracy_out_of_reach_gives_the_best_and_the_error_that_limits_it(quick):
    errors = {"heading_sigma_mrad": 17, "mount_sigma_mrad": 10, "drift_m2ps": 0.1}
    mission = quick(
        "fixed_1", navigation=errors, mission={"required_accuracy_m": 1, "max_time_s": 50}
    )
    with pytest.raises(
        OutOfReach, match=r"target is 8\.\d+ m: navigation.heading_sigma_mrad"
    ) as caught:
        plan(mission, workers=1)
    # No bearing shows a turn of the whole picture, which moves the target by 17 mrad x 500 m.
    assert caught.value.best.bound_m["target"] == pytest.approx(8.5, abs=0.25)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_gimbal_leaves_no_vessel_at_an_edge_from_which_it_gains_nothing(quick):
    mission = quick("gimbal")
    camera, frames = frames_of(mission, plan(mission, workers=1))
    alone = holds(camera, frames, 500.0, 0.0) & ~holds(camera, frames, 0.0, 0.0)
    azimuth, _ = np.degrees(np.abs(bearing(frames.axes(), frames.offset_to(500.0, 0.0))))
    can_pan = np.abs(frames.pan_rad) < np.radians(85)
    assert np.median(azimuth[alone & can_pan]) < 25


@pytest.mark.parametrize("name", ["fixed_2", "retask"])
def test_the_referee_passes_a_plan_and_it_beats_the_best_known(name, quick, referee):
    mission = quick(name, planner={"effort": 0.7})
    verdict = referee(mission, made := plan(mission, workers=1))
    assert verdict["broken"] == []
    assert verdict["cost"] < BEST_KNOWN[name]
    assert made.cost == pytest.approx(verdict["cost"], abs=3e-4)
    assert made.sightings == verdict["sightings"]
    assert min(min(found.values()) for found in made.margins.values()) > -1e-9


def test_a_distant_uav_holds_up_the_fleet_little_longer_than_its_own_way_home_takes(seed):
    fleet = BENCHMARK["random_scenario"](1029).changed("planner", effort=0.5, seed=seed)
    fleet = BENCHMARK["without_margins"](fleet)
    distant = max(fleet.uavs, key=lambda uav: math.dist(uav.position_m, fleet.usv.position_m))
    assert plan(fleet, workers=1).time_s < 1.05 * shortest_way_home_s(fleet, distant)


@pytest.mark.parametrize(
    ("kind", "number"), [("random_scenario", 500), ("random_field_scenario", 501)]
)
def test_the_referee_passes_plans_for_random_scenarios(kind, number, seed, referee):
    mission = BENCHMARK[kind](number).changed("planner", effort=0.1, seed=seed)
    mission = BENCHMARK["without_margins"](mission)
    verdict = referee(mission, plan(mission, workers=1))
    assert verdict["broken"] == []
    assert min(verdict["sightings"].values()) > 0


def test_the_plan_is_the_same_for_any_workers_and_from_a_thread(quick):
    mission, made = quick("fixed_2"), []
    thread = threading.Thread(target=lambda: made.append(plan(mission, workers=2)))
    thread.start()
    alone = plan(mission, workers=1)
    thread.join()
    assert made[0].summary() == alone.summary()


def test_the_plan_is_the_same_without_the_processors_vector_code(quick):
    mission = quick("fixed_2", planner={"effort": 0.3})
    program = (
        "import sys; from bolo_ros.api import parse_scenario, plan;"
        "print(plan(parse_scenario(sys.stdin.read()), workers=1).cost)"
    )
    setting = "NPY_DISABLE_CPU_FEATURES"
    other = {setting: "" if os.environ.get(setting) else "X86_V3,X86_V4,AVX512_ICL,AVX512_SPR"}
    printed = subprocess.check_output(
        [sys.executable, "-c", program],
        input=mission.model_dump_json(),
        text=True,
        env=os.environ | other,
    )
    assert float(printed) == pytest.approx(plan(mission, workers=1).cost, rel=1e-6)


def test_progress_can_settle_for_a_valid_plan_or_abandon(scenario):
    calls = []

    def enough(fraction, cost):
        calls.append((fraction, cost))
        return True

    made = plan(scenario("fixed_1"), progress=enough, workers=1)
    assert made.broken == []
    assert calls[0][1] == math.inf
    assert calls[-1][0] < 0.5
    with pytest.raises(ZeroDivisionError):
        plan(scenario("fixed_1"), progress=lambda *_: 1 / 0, workers=2)


def test_a_time_limit_ends_a_long_search_with_a_valid_plan(scenario):
    mission = scenario("fixed_2", planner={"effort": 1000, "time_limit_s": 0.01})
    made = plan(mission, workers=1)
    assert made.broken == []
    assert made.bound_m["target"] < 1


def test_counted_sightings_keep_the_frame_margin(quick):
    mission = quick("fixed_1", planner={"frame_margin_deg": 10})
    made = plan(mission, workers=1)
    camera, frames = frames_of(mission, made)
    angles = np.degrees(np.abs(bearing(frames.axes(), frames.offset_to(500.0, 0.0)))).max(axis=0)
    entries = information(frames.axes(), frames.offset_to(500.0, 0.0), camera.sigma_rad)
    gains = np.array(entries)[[[0, 1], [1, 2]]].T
    assert angles[angles <= 35].max() > 34.5
    assert (
        np.trace(np.linalg.inv(gains[angles <= 35].sum(axis=0))) < 1.5 * made.bound_m["target"] ** 2
    )


def test_a_required_accuracy_is_only_just_met(quick):
    loose, tight = (
        plan(quick("fixed_2", mission={"required_accuracy_m": bound}), workers=1)
        for bound in (0.6, 0.3)
    )
    assert 0.55 < max(loose.bound_m.values()) <= 0.6
    assert 0.28 < max(tight.bound_m.values()) <= 0.3
    assert loose.time_s < tight.time_s


def test_planning_over_the_cue_finds_a_target_that_a_narrow_lens_would_miss(quick, changed):
    truths = np.random.default_rng(0).normal((500, 0), 50, (400, 2))
    missed = []
    for over_cue in (False, True):
        mission = quick("fixed_1", planner={"over_cue": over_cue})
        mission = changed(mission, "cameras", fov_deg=(14, 10), tilt_deg=30)
        camera, frames = frames_of(mission, plan(mission, workers=1))
        seen = holds(camera, frames.at(np.s_[:, None]), *truths.T)
        missed.append(1 - seen.any(axis=0).mean())
    assert missed[1] < 0.7 * missed[0] and missed[0] > 0.2


def test_wind_and_fixed_zones_hold_on_an_independently_flown_path(quick):
    zones = [{"name": "rig", "position_m": (200, 0), "radius_m": 90}]
    mission = quick("fixed_1", wind={"velocity_mps": (-4, 6)}, no_fly_zones=zones)
    flown = plan(mission, workers=1).trajectories["uav1"]
    path = flown.sample_evenly(100)

    def motion(t, state):
        turn = -9.80665 / 25 * math.tan(np.interp(t, path.t_s, path.roll_rad))
        return 25 * math.cos(state[2]) - 4, 25 * math.sin(state[2]) + 6, turn

    x, y, _ = solve_ivp(motion, (0, flown.end_s), (0, 0, 0), t_eval=path.t_s, max_step=0.02).y
    assert np.hypot(x - path.x_m, y - path.y_m).max() < 0.05
    assert 89.95 < np.hypot(x - 200, y).min() < 91
    assert math.hypot(x[-1], y[-1]) < 15.05


def test_a_plan_keeps_out_of_a_bay_of_the_area_and_off_a_thin_pier(quick):
    area = [(-200, -400), (700, -400), (700, 300), (260, 300), (250, -60), (240, 300), (-200, 300)]
    pier = [(120, -400), (122, -400), (122, 40), (60, 40), (60, 38), (120, 38)]
    mission = quick(
        "fixed_1",
        area={"x_m": None, "y_m": None, "polygon_m": area},
        no_fly_zones=[{"name": "pier", "polygon_m": pier}],
        mission={"time_weight": 0.001},
    )
    path = plan(mission, workers=1).trajectories["uav1"].sample_evenly(100)
    line = shapely.LineString(np.c_[path.x_m, path.y_m])
    assert shapely.Polygon(area).contains(line) and shapely.Polygon(pier).disjoint(line)
    assert path.t_s[-1] > 15  # a real flight, and not a hop that ends before the pier


def test_a_short_sighted_detector_is_flown_within_its_range(quick, changed):
    mission = changed(quick("fixed_1"), "cameras", detection_range_m=220.0, detection_share=0.5)
    camera, frames = frames_of(mission, made := plan(mission, workers=1))
    offset_m = frames.offset_to(500.0, 0.0)
    found = holds(camera, frames, 500.0, 0.0) & (np.linalg.norm(offset_m, axis=0) <= 220)
    xx, xy, yy = np.array(information(frames.axes(), offset_m, camera.sigma_rad)) @ found / 2
    bound_m2 = np.trace(np.linalg.inv([[xx + 50**-2, xy], [xy, yy + 50**-2]]))
    assert made.sightings["target"] == found.sum() > 0
    assert made.bound_m["target"] ** 2 == pytest.approx(bound_m2)


def test_a_wandering_target_is_looked_at_late(quick, changed):
    still = quick("gimbal")
    wandering = changed(still, "targets", process_noise_m2ps=0.5)
    camera, frames = frames_of(wandering, made := plan(wandering, workers=1))
    last_look_s = frames.t_s[holds(camera, frames, 500.0, 0.0)].max()
    assert last_look_s > made.time_s - 4


def test_uavs_at_one_height_keep_apart(quick, referee):
    uavs = [
        {**quick("fixed_1").uavs[0].model_dump(), "name": f"uav{i}", "position_m": (0, 26 * i - 39)}
        for i in range(4)
    ]
    mission = quick("fixed_1", uavs=uavs, mission={"min_separation_m": 25})
    verdict = referee(mission, plan(mission, workers=1))
    assert verdict["broken"] == []
    assert verdict["cost"] < 0.55


@pytest.mark.parametrize(
    ("section", "keys"),
    [
        ("uavs", {"position_m": (0.0, -500.0)}),
        ("targets", {"weight": 0.0}),
        ("cameras", {"rate_hz": 30.0}),
        ("cameras", {"rate_hz": 0.23}),
        ("cameras", {"fov_deg": (5.0, 4.0)}),
        ("airframes", {"max_roll_deg": 80.0, "max_roll_rate_dps": 400.0}),
    ],
)
def test_odd_but_legal_scenarios_pass_the_referee(section, keys, quick, changed, referee):
    mission = changed(quick("fixed_1"), section, **keys)
    verdict = referee(mission, plan(mission, workers=1))
    assert verdict["broken"] == []
    assert verdict["sightings"]["usv"] > 0


def test_a_plan_does_not_depend_on_the_origin(quick, changed):
    north = 5e6
    near = quick("fixed_1")
    far = quick("fixed_1", area={"y_m": (north - 500, north + 500)}, usv={"position_m": (0, north)})
    far = changed(changed(far, "uavs", position_m=(0, north)), "targets", position_m=(500, north))
    assert plan(far, workers=1).cost == pytest.approx(plan(near, workers=1).cost, rel=0.01)


@pytest.mark.parametrize(
    ("name", "changes", "uav", "words"),
    [
        ("fixed_1", {}, {"position_m": (450, 0)}, "starts 50.0 m inside the no-fly zone of target"),
        ("fixed_1", {}, {"position_m": (-301, 0)}, "outside the area"),
        ("fixed_1", {}, {"position_m": (390, 0)}, "cannot avoid the no-fly zone of target"),
        ("fixed_1", {"area": {"y_m": (-40, 40)}}, {}, "narrower than its turn"),
        ("fixed_1", {"mission": {"max_time_s": 5}}, {}, "too little time"),
        ("retask", {"mission": {"max_time_s": 18}}, {"yaw_deg": 0}, "too little time"),
        ("fixed_1", {"wind": {"velocity_mps": (-25, 0)}}, {}, "wind over the USV is 25 m/s"),
        ("fixed_1", {"wind": {"velocity_mps": (24.5, 0)}}, {}, "wind is too strong"),
        ("retask", {"usv": {"position_m": (520, 0)}}, {}, "comm range"),
        ("fixed_2", {}, {"altitude_m": 100}, "min_separation_m"),
        ("retask", {"mission": {"required_accuracy_m": 0.01, "max_time_s": 30}}, {}, "accuracy"),
    ],
)
def test_an_infeasible_mission_names_its_limit(name, changes, uav, words, quick, changed):
    with pytest.raises(InfeasibleError, match=words):
        plan(changed(quick(name, **changes), "uavs", **uav), workers=1)


def test_an_unknown_method_is_refused(scenario):
    with pytest.raises(InputError, match="bernstein"):
        plan(scenario("fixed_1"), "spiral")
