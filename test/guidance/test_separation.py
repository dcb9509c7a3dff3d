import itertools

import numpy as np
import pytest

from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.timetable import plan_returns


@pytest.fixture(scope="module")
def briefings(scenario, planned):
    mixed, plan = scenario("mixed"), planned("mixed")
    returns = plan_returns(mixed, plan)
    return [Briefing(mixed, uav.name, plan, returns) for uav in mixed.uavs]


def test_each_uav_gets_several_turns_over_the_usv(briefings):
    for briefing in briefings:
        near = np.abs(briefing.route.between(briefing.survey_end_s, 180).position) < 30
        assert np.count_nonzero(near[1:] & ~near[:-1]) >= 3


def test_the_timetable_lies_within_its_own_cells(briefings):
    for briefing in briefings:
        path = briefing.route.between(0, 170)
        assert briefing.cell.clearance(path.t_s, path.x_m, path.y_m).min() > -1e-6


def test_any_two_points_in_their_cells_are_separated(briefings):
    random = np.random.default_rng(0)
    for t_s in np.arange(0, 170, 1.7):
        clouds = []
        for briefing in briefings:
            here = briefing.route.at(t_s)
            points = here.position + random.normal(size=(400, 2)) @ [40, 40j]
            inside = briefing.cell.clearance(np.full(400, t_s), points.real, points.imag) >= 0
            clouds.append((np.append(points[inside], here.position), here.z_m))
        for (a, z_a), (b, z_b) in itertools.combinations(clouds, 2):
            assert np.hypot(np.abs(a[:, None] - b), z_a - z_b).min() > 25 - 1e-6


def test_uavs_that_height_separates_are_free(scenario, planned):
    pair, plan = scenario("fixed_2"), planned("fixed_2")
    assert Briefing(pair, "uav1", plan, plan_returns(pair, plan)).cell is None


def test_the_timetable_keeps_the_cues_whole_margin_from_every_zone(scenario, briefings):
    for briefing, target in itertools.product(briefings, scenario("mixed").targets):
        nearest_m = np.abs(briefing.route.between(0, 170).position - complex(*target.position_m))
        assert nearest_m.min() > target.no_fly_radius_m + 3 * target.sigma_m
