import itertools

import numpy as np
import pytest

from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.guidance.uav_plan import uav_plans


@pytest.fixture(scope="module")
def plans(scenario, planned):
    mixed, plan = scenario("mixed"), planned("mixed")
    returns = plan_returns(mixed, plan)
    return list(uav_plans(mixed, plan, returns).values())


def test_each_uav_gets_several_turns_over_the_usv(plans):
    for own in plans:
        near = np.abs(own.route.between(own.survey.end_s, 180).position) < 30
        assert np.count_nonzero(near[1:] & ~near[:-1]) >= 3


def test_the_timetable_lies_within_its_own_cells(plans):
    for own in plans:
        path = own.route.between(0, 170)
        assert (
            own.cell.fence(2.0, np.zeros(2)).clearance(path.t_s, path.x_m, path.y_m).min() > -1e-6
        )


def test_any_two_points_in_their_cells_are_separated(plans):
    random = np.random.default_rng(0)
    for t_s in np.arange(0, 170, 1.7):
        clouds = []
        for own in plans:
            here = own.route.at(t_s)
            points = here.position + random.normal(size=(400, 2)) @ [40, 40j]
            inside = (
                own.cell.fence(2.0, np.zeros(2)).clearance(
                    np.full(400, t_s), points.real, points.imag
                )
                >= 0
            )
            clouds.append((np.append(points[inside], here.position), here.z_m))
        for (a, z_a), (b, z_b) in itertools.combinations(clouds, 2):
            assert np.hypot(np.abs(a[:, None] - b), z_a - z_b).min() > 25 - 1e-6


def test_uavs_that_height_separates_are_free(scenario, planned):
    pair, plan = scenario("fixed_2"), planned("fixed_2")
    assert uav_plans(pair, plan, plan_returns(pair, plan))["uav1"].cell is None
