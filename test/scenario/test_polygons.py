import json

import numpy as np
import pytest
import yaml

from bolo_ros.model.errors import InputError
from bolo_ros.scenario.file import load_scenario, parse_scenario

#: Metres in a thousandth of a degree at 60° north, on WGS 84.
EAST_M, NORTH_M = 55.80, 111.41
BAY = [(-9, -9), (20, -9), (20, 9), (5, 2), (-9, 9)]
ROCK = [(4, -6), (6, -6), (5, -4)]


def ring(corners):
    """Return GeoJSON's closed ring of longitude, latitude and altitude."""
    return [[10 + x / 1000, 60 + y / 1000, 0] for x, y in (*corners, corners[0])]


def fence(corners, inclusion):
    return {"inclusion": inclusion, "polygon": [p[1::-1] for p in ring(corners)[:-1]], "version": 1}


def circle(radius, inclusion):
    return {"circle": {"center": [60.002, 10], "radius": radius}, "inclusion": inclusion}


@pytest.fixture
def load(root, tmp_path):
    def load(document=None, **changes):
        keys = yaml.safe_load((root / "config/scenarios/fixed_1.yaml").read_text())
        keys |= {"origin": {"latitude_deg": 60, "longitude_deg": 10}, **changes}
        text = document if isinstance(document, str) else json.dumps(document)
        (tmp_path / "air.json").write_text(text)
        (tmp_path / "s.yaml").write_text(yaml.safe_dump(keys))
        return load_scenario(tmp_path / "s.yaml")

    return load


@pytest.mark.parametrize(
    "document",
    [
        {
            "type": "FeatureCollection",
            "features": [
                {"type": "Feature", "geometry": {"type": "Point", "coordinates": [10, 60]}},
                {
                    "type": "Feature",
                    "geometry": {"type": "MultiPolygon", "coordinates": [[ring(BAY), ring(ROCK)]]},
                },
            ],
        },
        {"fileType": "Plan", "geoFence": {"polygons": [fence(ROCK, False), fence(BAY, True)]}},
    ],
)
def test_a_file_gives_the_area_and_its_holes_and_the_scenario_stands_without_it(load, document):
    scenario = load(document, area={"polygon_file": "air.json"})
    (rock,) = scenario.no_fly_zones
    for found, corners in ((scenario.area.polygon_m, BAY), (rock.polygon_m, ROCK)):
        assert np.array(found) == pytest.approx(np.multiply(corners, (EAST_M, NORTH_M)), abs=0.5)
    assert scenario.boundary.clearance(5 * EAST_M, 5 * NORTH_M) < 0
    assert scenario.fixed_keep_outs[0].clearance(5 * EAST_M, -5 * NORTH_M) < 0
    assert parse_scenario(scenario.model_dump_json()) == scenario


def test_a_fences_circles_are_an_area_and_zones(load):
    document = {"geoFence": {"circles": [circle(900, True), circle(30, False), circle(40, False)]}}
    area = load(document, area={"polygon_file": "air.json"}).boundary
    assert 897 < area.clearance(0.0, 2 * NORTH_M) < 900
    zones = load(document, no_fly_zones=[{"name": "rig", "polygon_file": "air.json"}]).no_fly_zones
    assert [(zone.name, zone.radius_m) for zone in zones] == [("rig", 30), ("rig_2", 40)]


@pytest.mark.parametrize(
    ("document", "area", "words"),
    [
        (None, {"polygon_m": [[0, 0], [9, 9], [9, 0], [0, 9]]}, "polygon_m: its edges cross"),
        (None, {"polygon_m": [[0, 0], [9, 9], [0, 0]]}, "polygon_m: needs 3 to 500"),
        (None, {"polygon_m": BAY, "x_m": [0, 9]}, "area.x_m: give either"),
        (None, {"x_m": [0, 9]}, "area.y_m: is missing"),
        (None, {"polygon_file": "none.json"}, "none.json: No such file"),
        ("<kml>", None, "air.json, line 1: is not JSON"),
        ([1], None, "air.json: is neither GeoJSON nor"),
        ({"geoFence": {"polygons": []}}, None, "must hold one area to fly in, and holds 0"),
        ({"type": "Polygon", "coordinates": [[p[1::-1] for p in ring(BAY)]]}, None, "swapped"),
        ({"type": "Polygon", "coordinates": [[[5e5, 6e6]] * 4]}, None, "no latitude and longitude"),
    ],
)
def test_a_bad_polygon_is_refused_by_name(load, document, area, words):
    with pytest.raises(InputError, match=words):
        load(document, area=area or {"polygon_file": "air.json"})
