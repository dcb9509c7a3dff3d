"""Each move of the search gains what the others cannot. The flights to start from are stored."""

import numpy as np
import pytest

from bolo_ros.parallel import Workers
from bolo_ros.planning.controls import ramps
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.fleet.refinement import refine_fleet
from bolo_ros.planning.fleet.search import _Search
from bolo_ros.planning.solvers.refine import COARSE, ROUGH, refine


@pytest.fixture
def search_from(quick, seed):
    """Return a function that gives a search whose best flights go straight on, and turn about."""

    def start(name, straight_s, **changes):
        fleet, flights = Fleet.of(quick(name, **changes)), []
        for problem in fleet.problems:
            knots_s = np.cumsum([0, straight_s, 1, 9, 1])
            angles = np.array([[0, 0, 1, 1, 0], *np.outer(problem.start[6:], [1] * 5)])
            angles[0] *= 0.95 * problem.airframe.max_roll_rad
            flights.append(
                refine(problem, ramps(problem, knots_s, angles, 2 * straight_s + 14), ROUGH)
            )
        search = _Search(fleet, np.random.default_rng(seed), Workers(1), lambda _: None)
        search.best.consider([flights])
        return search

    return start


def test_a_flight_that_is_far_too_long_gains_more_by_stretching_than_by_refining(search_from):
    search = search_from("fixed_1", 13.0, mission={"time_weight": 0.1})
    refined = search.fleet.cost_of(refine_fleet(search.fleet, search.best.flights, ROUGH))
    for _ in range(2):
        search._retime(ROUGH)
    assert search.best.cost < 0.995 * refined


def test_polishing_gains_on_a_coarse_mesh(search_from):
    search = search_from("fixed_2", 5.0)
    coarse = search.best.cost
    search._polish()
    assert search.best.cost < 0.999 * coarse


@pytest.mark.parametrize("move", ["_generate", "_respond"])
def test_a_search_finds_another_shape_of_flight_where_refining_finds_none(search_from, move):
    search = search_from("fixed_1", 10.0)
    search.best.consider([refine_fleet(search.fleet, search.best.flights, COARSE)])
    local = search.best.cost
    for _ in range(2):
        getattr(search, move)()
    assert search.best.cost < 0.99 * local
