import json
import re

import jsonschema
import numpy as np
import pytest
import yaml

from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.scenario.file import parse_scenario
from bolo_ros.scenario.template import scenario_schema

# The lengths of a degree of latitude and of longitude at 60 degrees north, on WGS 84.
NORTH_M, EAST_M = 111_412.3, 55_800.0
SCENARIO = """\
format: 1
origin: {latitude_deg: 60, longitude_deg: 179.999}
area: {x_m: [-300, 900], y_m: [-500, 500]}
mission: {time_weight: 0.01, max_time_s: 120, min_separation_m: 10}
usv: {position_m: [0, 0], sigma_m: 10, weight: 0.1, comm_range_m: 15}
targets:
  - {name: a, latitude_deg: 60.001, longitude_deg: -179.991, sigma_m: 5, weight: 1,
     no_fly_radius_m: 0}
airframes:
  small: {speed_mps: 25, max_roll_deg: 45, max_roll_rate_dps: 60}
cameras:
  fixed: {fov_deg: [90, 90], tilt_deg: 45, rate_hz: 1, sigma_mrad: 3}
uavs:
  - {name: u, airframe: small, camera: fixed, altitude_m: 100, yaw_deg: 0,
     latitude_deg: 59.999, longitude_deg: 179.999}
"""


def test_the_map_touches_the_earth_at_its_origin():
    origin = Origin(60, 10, 40)
    places = np.array([[60.001, 10, 40], [60, 10.001, 50]])
    points_m = origin.to_map(places)
    wanted_m = np.array([[0, NORTH_M / 1e3, 0], [EAST_M / 1e3, 0, 10]])
    assert points_m == pytest.approx(wanted_m, abs=2e-3)
    assert origin.to_geodetic(points_m) == pytest.approx(places, abs=1e-7)
    assert origin.to_geodetic([0, 0, 0]) == pytest.approx([60, 10, 40], abs=1e-7)


def test_north_turns_as_the_meridians_converge():
    origin, place = Origin(60, 10), np.array([60.2, 11, 0])
    steps_m = origin.to_map(place + np.diag([1e-6, 1e-6, 1])[[1, 0, 2]]) - origin.to_map(place)
    axes = steps_m / np.linalg.norm(steps_m, axis=1, keepdims=True)
    assert origin.map_R_local(place) == pytest.approx(axes.T, abs=1e-6)
    northwards_m2 = np.outer(axes[1, :2], axes[1, :2])
    assert origin.east_north(place, northwards_m2) == pytest.approx(np.diag([0, 1]), abs=3e-4)


def test_positions_in_degrees_become_metres_across_the_date_line():
    scenario = parse_scenario(SCENARIO)
    assert scenario.targets[0].position_m == pytest.approx((EAST_M / 100, NORTH_M / 1e3), abs=0.1)
    assert scenario.uavs[0].position_m == pytest.approx((0, -NORTH_M / 1e3), abs=0.01)
    assert parse_scenario(scenario.model_dump_json()) == scenario
    jsonschema.validate(yaml.safe_load(SCENARIO), json.loads(scenario_schema()))


def test_the_area_and_a_zone_may_be_in_degrees_too():
    area = "area: {latitude_deg: [59.99, 60.01], longitude_deg: [179.989, -179.981]}\n#"
    zone = "no_fly_zones: [{name: z, latitude_deg: 60.002, longitude_deg: 179.999, radius_m: 9}]"
    scenario = parse_scenario(SCENARIO.replace("area:", area) + zone)
    assert scenario.area.x_m == pytest.approx((-EAST_M / 100, EAST_M / 50), abs=0.5)
    assert scenario.area.y_m == pytest.approx((-NORTH_M / 100, NORTH_M / 100), abs=0.5)
    assert scenario.no_fly_zones[0].position_m == pytest.approx((0, NORTH_M / 500), abs=0.01)
    with pytest.raises(InputError, match=r"area\.latitude_deg: the south edge must come first"):
        parse_scenario(SCENARIO.replace("area:", area.replace("59.99", "60.02")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("origin:", "#", "line 7: targets[0].latitude_deg: needs the scenario's origin"),
        ("latitude_deg: 60.001,", "", "line 7: targets[0].latitude_deg: is missing"),
        ("name: a,", "name: a, position_m: [0, 0],", "position_m: give either this or latitude"),
        ("59.999", "-59.999", "line 15: uavs[0].latitude_deg: lies 11,001 km from the origin"),
        ("59.999", "159.999", "line 15: uavs[0].latitude_deg: must be less than or equal to 90"),
        ("latitude_deg: 60,", "latitude_deg: 91,", "line 2: origin.latitude_deg: must be less"),
    ],
)
def test_refusals_name_the_line_and_the_key(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_scenario(SCENARIO.replace(old, new))
