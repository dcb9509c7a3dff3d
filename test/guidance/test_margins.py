from dataclasses import replace

import numpy as np
import pytest

from bolo_ros.guidance.path_search import trajectory_of_rolls
from bolo_ros.model.airspace import KeepOut, Margin
from bolo_ros.planning.margins import Margins, depth_m, eased, margins_along, tightened
from bolo_ros.planning.planner import plan
from bolo_ros.planning.robust import launch_problem, needed_margins
from bolo_ros.planning.uncertainty import predicted_sigma_m, reaction_s

RADIUS_M = 25**2 / 9.80665


def straight_at_the_cue(world, uav=0, seconds=16):
    problem, caution = launch_problem(world, world.uavs[uav])
    start = problem.start._replace(yaw_rad=0.0)
    return problem, caution, trajectory_of_rolls(problem, start, np.zeros(seconds + 1), 1.0)


def with_camera(scenario, **keys):
    camera = scenario("fixed_1").cameras["fixed"].model_dump()
    return scenario("fixed_1", cameras={"fixed": camera | keys})


def test_the_predicted_sigma_is_that_of_the_depression_angles_a_reaction_time_before(scenario):
    problem, caution, flight = straight_at_the_cue(scenario("fixed_1"), seconds=9)
    times_s, sigmas_m = predicted_sigma_m(problem, caution.known, 0, flight)
    ranges_m = 500 - 25 * np.arange(1, 10)
    information = 1 / 50**2 + np.cumsum((100 / (ranges_m**2 + 100**2) / 2.7386e-3) ** 2)
    for frame in (2, 4):
        found_m = np.interp(frame + reaction_s(problem) + 0.5, times_s, sigmas_m)
        assert found_m == pytest.approx(information[frame - 1] ** -0.5, rel=1e-3)


def test_a_margin_shrinks_only_once_the_camera_can_have_found_the_target(scenario):
    def margin_m(world, t_s):
        return margins_along(*straight_at_the_cue(world)).zones[0].at(t_s)

    whole_m = 2 + 3 * 50
    assert margin_m(scenario("fixed_1"), 1) < whole_m / 5
    assert margin_m(with_camera(scenario, pan_deg=90), 16) == pytest.approx(whole_m)
    short_sighted = with_camera(scenario, detection_range_m=310)  # in range from the frame at 9 s
    assert margin_m(short_sighted, 12.5) == pytest.approx(whole_m)
    assert margin_m(short_sighted, 13.5) < whole_m / 5
    nameless = with_camera(scenario, detection_range_m=310, names_objects=False)
    assert margin_m(nameless, 15.5) == pytest.approx(whole_m)


def test_the_margin_from_the_area_grows_with_the_drift(scenario):
    world = scenario("fixed_1", navigation={"velocity_sigma_mps": 0.2})
    problem, caution, flight = straight_at_the_cue(world)
    assert margins_along(problem, caution, flight).area.at(16) == pytest.approx(2 + 3 * 0.2 * 16)


def test_frames_keep_vessels_inside_their_edge_by_the_pointing_error(scenario):
    worlds = scenario("fixed_1"), scenario("fixed_1", navigation={"compass_sigma_mrad": 10})
    exact, erring = (launch_problem(each, each.uavs[0])[0].frame_margin_rad for each in worlds)
    assert erring - exact == pytest.approx(0.03)


def eased_m(scenario, zones, margin_m, flight=None):
    problem = replace(straight_at_the_cue(scenario("fixed_1"))[0], keep_outs=zones)
    problem = replace(problem, home=KeepOut("usv", (-200, 0), 30))
    margins = Margins(Margin(), (Margin(metres=(margin_m,)),) * len(zones), 0.0)
    return [zone.at(0.0) for zone in eased(problem, margins, flight).zones]


def test_a_margin_that_holds_the_uav_gives_way_to_a_hard_turn(scenario):
    zones = KeepOut("near", (200, 0), 100), KeepOut("far", (0, 900), 100)
    near_m, far_m = eased_m(scenario, zones, 80)
    instant_turn_m = np.hypot(200, RADIUS_M) - RADIUS_M - 100
    assert instant_turn_m - 20 < near_m < instant_turn_m
    assert far_m == 80


def test_no_margin_gives_way_while_the_flight_passes_between_the_zones(scenario):
    zones = KeepOut("port", (60, 130), 60), KeepOut("starboard", (60, -130), 60)
    assert min(eased_m(scenario, zones, 60)) < 60
    assert eased_m(scenario, zones, 60, straight_at_the_cue(scenario("fixed_1"))[2]) == [60, 60]


def test_a_zone_over_the_usv_keeps_a_third_of_its_margin(scenario):
    assert eased_m(scenario, (KeepOut("ferry", (-260, 0), 100),), 30) == [10]


def test_a_plan_keeps_the_margins_that_its_own_frames_leave(scenario):
    side = {"fov_deg": (60, 60), "pan_deg": 90, "tilt_deg": 25, "rate_hz": 1, "sigma_mrad": 3}
    world = scenario("fixed_1", cameras={"fixed": side}, planner={"effort": 0.1})
    flight = plan(world, workers=1).trajectories["uav1"]
    problem, caution = launch_problem(world, world.uavs[0])
    limits = tightened(problem, needed_margins(problem, caution, flight), 0.9)
    path = flight.sample_evenly(10)
    assert depth_m(limits, path) < 0.5
    assert np.hypot(path.x_m - 500, path.y_m).min() > 102


def test_margins_that_leave_no_room_to_turn_are_cut_and_the_plan_says_so(scenario):
    lagging = {"speed_mps": 25, "max_roll_deg": 45, "max_roll_rate_dps": 60, "roll_lag_s": 0.4}
    keys = {"area": {"y_m": (-5, 150)}, "airframes": {"small": lagging}}  # two tightest turns wide
    world = scenario("fixed_1", **keys, planner={"effort": 0.1})
    made = plan(world, workers=1)
    assert made.summary()["margin_share"] < 1
    assert made.time_s > 10
