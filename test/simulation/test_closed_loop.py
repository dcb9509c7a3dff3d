"""Whole flights of stored plans, with the real filter and with replans on board."""

from dataclasses import replace

import numpy as np
import pytest

from bolo_ros.planning.result import judge
from bolo_ros.simulation.montecarlo import run_campaign


@pytest.fixture
def fly(scenario, planned):
    """Return a function that flies a scenario once, with its first target somewhere else."""

    def run(name, true_position_m, target=(), **changes):
        first, *others = (each.model_dump() for each in scenario(name).targets)
        moved = first | {"true_position_m": true_position_m, **dict(target)}
        world = scenario(name, **{"targets": [moved, *others], **changes})
        plan = dict(planned(name))
        for uav in world.uavs:
            if mount_rad := world.camera_of(uav).mount_rad:  # which may be another than was planned
                pan, tilt = (0 * plan[uav.name].pan_rad + angle for angle in mount_rad)
                plan[uav.name] = replace(plan[uav.name], pan_rad=pan, tilt_rad=tilt)
        return run_campaign(world, plan, 1, workers=1).summary(world)

    return run


def assert_safe_and_delivered(figures):
    assert figures["delivered_share"] == 1
    assert min(figures["least_margin_m"].values()) > 0


@pytest.mark.parametrize("name", ["fixed_2", "gimbal", "adrift"])
def test_with_the_truth_at_the_cue_and_no_noise_the_flight_is_the_plan(
    scenario, planned, name, monkeypatch
):
    class Quiet(np.random.Generator):
        def standard_normal(self, size=None, **_):
            return np.zeros(size or ())

    monkeypatch.setattr(np.random, "default_rng", lambda seed: Quiet(np.random.PCG64(seed)))
    world, plan = scenario(name), planned(name)
    campaign, made = run_campaign(world, plan, 1, workers=1), judge(world, "bernstein", plan)
    assert not campaign.counts
    assert campaign.survey_s[0] == pytest.approx(made.time_s, abs=0.1)
    assert campaign.bounds_m[0] == pytest.approx(list(made.bound_m.values()), rel=0.03)
    for uav, track in campaign.tracks_m[0].items():
        times_s = np.arange(0, plan[uav].end_s, 0.1)
        assert np.abs(track[: len(times_s)] - plan[uav].sample(times_s).position).max() < 0.2


def test_replanning_keeps_out_of_a_zone_that_the_plan_enters(fly):
    assert fly("fixed_1", (400, 10), guidance={"replan": False})["least_margin_m"]["zone"] < -20
    assert_safe_and_delivered(fly("fixed_1", (400, 10)))


def test_uavs_that_replan_do_not_leave_the_work_to_each_other(fly):
    blind, closed = (fly("fixed_2", (580, -50), guidance={"replan": own}) for own in (False, True))
    assert closed["objects"]["target"]["bound_m"] < 0.9 * blind["objects"]["target"]["bound_m"]


def test_uavs_end_earlier_together_when_the_target_is_nearer(fly, planned):
    planned_s = max(each.end_s for each in planned("fixed_2").values())
    assert fly("fixed_2", (400, 0))["mean_survey_s"] < planned_s - 1


@pytest.mark.parametrize("true_position_m", [(430, 40), (600, -60)])
def test_replans_keep_a_required_accuracy_wherever_the_target_is(fly, true_position_m):
    flown = fly("fixed_1", true_position_m, mission={"required_accuracy_m": 0.3})
    assert 0.2 < flown["objects"]["target"]["bound_m"] <= 0.3


def test_the_loop_holds_in_wind_gusts_and_roll_lag(fly):
    airframe = {"speed_mps": 25, "max_roll_deg": 45, "max_roll_rate_dps": 60, "roll_lag_s": 0.5}
    wind = {"velocity_mps": (3, -4), "gust_sigma_mps": 1.5}
    assert_safe_and_delivered(fly("fixed_1", (460, 20), wind=wind, airframes={"small": airframe}))


def test_a_uav_keeps_to_an_area_that_is_not_convex_and_out_of_a_polygon(fly):
    area = [(-300, -500), (900, -500), (900, 500), (250, 500), (200, 30), (150, 500), (-300, 500)]
    reef = {"name": "reef", "polygon_m": [(120, -200), (260, -200), (260, -40), (120, -60)]}
    area = {"x_m": None, "y_m": None, "polygon_m": area}
    assert_safe_and_delivered(fly("fixed_1", (480, 60), area=area, no_fly_zones=[reef]))


def test_uavs_at_one_height_stay_apart_and_reach_a_usv_that_has_drifted(fly):
    usv = {"velocity_sigma_mps": 1, "true_velocity_mps": (-0.6, 0.8), "comm_range_m": 30}
    assert_safe_and_delivered(fly("mixed", (350, 220), usv=usv))


def test_a_slow_gimbal_that_looks_away_does_not_fly_into_a_zone_unseen(fly, scenario):
    camera, uav = (
        each.model_dump()
        for each in (*scenario("gimbal").cameras.values(), *scenario("gimbal").uavs)
    )
    camera |= {"fov_deg": (40, 30), "gimbal": {**camera["gimbal"], "tilt_deg": (60, 90)}}
    camera["gimbal"] |= {"tilt_deg": (0, 90), "max_rate_dps": 5}
    changes = {"cameras": {uav["camera"]: camera}, "target": {"sigma_m": 150}}
    assert_safe_and_delivered(fly("gimbal", (240, 10), **changes))


def test_a_camera_that_looks_aside_searches_a_wide_cue_before_it_flies_there(fly):
    left = {"fov_deg": (90, 70), "pan_deg": 90, "tilt_deg": 20, "rate_hz": 1, "sigma_mrad": 3}
    figures = fly("fixed_1", (260, -40), {"sigma_m": 300}, cameras={"fixed": left})
    assert_safe_and_delivered(figures)
    assert figures["objects"]["target"]["rmse_m"] < 2


@pytest.mark.parametrize(
    "camera",
    [
        {"fov_deg": (24, 18), "tilt_deg": 25, "rate_hz": 2},
        {"fov_deg": (90, 90), "tilt_deg": 45, "rate_hz": 1, "detection_range_m": 180},
    ],
    ids=["narrow lens", "short range"],
)
def test_a_target_that_moves_away_from_its_cue_is_searched_for(fly, camera):
    target = {"no_fly_radius_m": 0, "velocity_sigma_mps": 1, "true_velocity_mps": (0, 1.5)}
    figures = fly("fixed_1", (560, 130), target, cameras={"fixed": camera | {"sigma_mrad": 2}})
    assert figures["delivered_share"] == 1
    assert figures["objects"]["target"]["rmse_m"] < 5
