"""Breaches of flights whose depths are known in closed form."""

import numpy as np
import pytest

from bolo_ros.report.breaches import Track, find_breaches, least_clearance_m

T_S = np.linspace(0, 20, 201)
FAR = np.array([[900.0, 400.0], [0.0, 0.0]])


def straight(start_m, velocity_mps, vessels_m=lambda t: FAR + 0 * t[:, None, None], **options):
    t_s, roll_deg = options.pop("t_s", T_S), options.pop("roll_deg", 0.0)
    position_m = np.add(start_m, np.outer(t_s, [*velocity_mps, 0]))
    return Track(t_s, position_m, np.radians(roll_deg) + 0 * t_s, vessels_m, **options)


def level(world):
    """Return the scenario with the whole fleet at 100 m."""
    uavs = tuple(uav.model_copy(update={"altitude_m": 100}) for uav in world.uavs)
    return world.model_copy(update={"uavs": uavs})


def test_a_zone_moves_with_its_target(scenario):
    world = scenario("under_way")

    def ferry(t_s):
        return np.stack([np.c_[250 + 0 * t_s, -150 + 4 * t_s], np.zeros((len(t_s), 2))], axis=1)

    # The ferry's cue is 150 m from the track. Relative to it the UAV starts at (-250, 150), and
    # moves by (25, -4) each second.
    (breach,) = find_breaches(world, {"uav1": straight((0, 0, 100), (25, 0), ferry)})
    assert breach[:3] == ("no_fly_zone", "uav1", "ferry")
    assert breach.depth == pytest.approx(120 - abs(-250 * -4 - 150 * 25) / np.hypot(25, 4))
    assert breach.t_s == pytest.approx((250 * 25 + 150 * 4) / (25**2 + 4**2))
    assert breach.summary()["depth_m"] == breach.depth and breach.summary()["judged_by"] == "truth"
    assert not find_breaches(world, {"uav1": straight((0, 20, 100), (25, 0), ferry)})


def test_a_fixed_zone_the_area_and_roll_are_each_named(scenario):
    world = scenario(
        "under_way", no_fly_zones=[{"name": "pier", "position_m": [-101, 1], "radius_m": 2}]
    )
    flight = straight((0, 0, 100), (-25, 0), roll_deg=-50.0, true_poses=False)
    found = {each.limit: each for each in find_breaches(world, {"uav1": flight})}
    depths = {limit: each.depth for limit, each in found.items()}
    assert depths == pytest.approx({"no_fly_zone": 1, "area": 100, "roll": 5})
    assert (
        str(found["area"]) == "uav1 flew 100.0 m outside the area, at 20.0 s, by its own estimate"
    )


def test_a_plane_that_sinks_breaks_its_height_and_its_clearances_are_given(scenario):
    world = scenario("fixed_1")
    uav, flight = world.uavs[0], straight((0, 0, 100), (-10, 0))
    flight.position_m[:, 2] -= 33 * np.sin(T_S * np.pi / 20)
    (breach,) = find_breaches(world, {"uav1": flight})
    assert str(breach) == "uav1 flew 33.0 m off its altitude_m, at 10.0 s"
    assert least_clearance_m(world, uav, flight, "area") == pytest.approx(100)
    clearance_m = least_clearance_m(world, uav, flight, "no_fly_zone")
    assert clearance_m == pytest.approx(np.hypot(900, 400) - 100)


def test_separation_is_judged_between_poses_in_three_dimensions_and_at_equal_times(scenario):
    world, east = level(scenario("adrift")), straight((-101, 0, 100), (25, 0))
    west = straight((101, 0, 106), (-25, 0), t_s=T_S + 0.03)
    (breach,) = find_breaches(world, {"uav1": east, "uav2": west})
    assert breach[:3] == ("separation", "uav1", "uav2")
    assert (breach.depth, breach.t_s) == pytest.approx((4, 4.04))
    for clear in (straight((101, 0, 110), (-25, 0)), straight((-151, 0, 100), (25, 0))):
        assert not find_breaches(world, {"uav1": east, "uav2": clear})


def test_nothing_is_made_up_across_a_gap_or_for_a_uav_that_was_never_heard(scenario):
    world = scenario(
        "adrift", no_fly_zones=[{"name": "pier", "position_m": [250, 0], "radius_m": 50}]
    )
    cut = straight((0, 0, 100), (25, 0), t_s=T_S[abs(T_S - 10) > 3])
    for other in (straight((250, 0, 100), (0, 0), t_s=T_S[:0]), straight((250, 60, 100), (0, 0))):
        assert not find_breaches(level(world), {"uav1": cut, "uav2": other})
