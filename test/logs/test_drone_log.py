"""Drone logs are made here in north-east-down, with geodesics, as an autopilot's user would."""

import csv
import io
import json
import re

import numpy as np
import pytest
from pyproj import Geod
from scipy.spatial.transform import Rotation

from bolo_ros.logs.calibration import read_calibration
from bolo_ros.logs.geodetic_results import add_geodetic
from bolo_ros.logs.positions import read_priors, read_truth
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin

pytestmark = pytest.mark.usefixtures("estimate_only")

EARTH = Geod(ellps="WGS84")
MARKS = {"mast": (-41.2865, 174.7762, 12.0), "=buoy": (-41.2861, 174.7768, 9.0)}
CAMERA = """\
image_width: 4000
image_height: 3000
camera_name: survey
camera_matrix: {rows: 3, cols: 3, data: [2000, 0, 1990, 0, 2010, 1510, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.1, 0, 0, 0, 0]}
projection_matrix: {rows: 3, cols: 4, data: [1800, 0, 2000, 0, 0, 1800, 1500, 0, 0, 0, 1, 0]}
"""
ECHO = """\
header: {stamp: {sec: 1, nanosec: 0}, frame_id: camera}
height: 3000
width: 4000
distortion_model: plumb_bob
d: [-0.1, 0, 0, 0, 0]
k: [2000, 0, 1990, 0, 2010, 1510, 0, 0, 1]
binning_x: 0
roi: {x_offset: 0, y_offset: 0, height: 0, width: 0, do_rectify: false}
---
"""
OPENCV = """\
%YAML:1.0
---
calibration_time: "Sat 02 May 2026"
fix_k1: 0
fisheye_model: 0
camera_matrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 2000., 0., 1990., 0.,
       2010., 1510., 0., 0., 1. ]
distortion_coefficients: !!opencv-matrix
   rows: 4
   cols: 1
   dt: d
   data: [ -1.0e-01, 0., 0., 0. ]
"""
NESTED = (
    "cameraMatrix: [[2000, 0, 1990], [0, 2010, 1510], [0, 0, 1]]\ndistCoeffs: [[-0.1, 0, 0, 0]]"
)


def rows():
    pose = "latitude_deg,longitude_deg,altitude_m,yaw_deg,pitch_deg,roll_deg"
    yield f"t_s,uav,image,{pose},object,u_px,v_px"
    for photo, around_deg in enumerate(range(0, 360, 30)):
        longitude, latitude, yaw = EARTH.fwd(174.7765, -41.2863, around_deg, 90)
        angles = yaw + 4, -40 - photo, 3 - photo
        ned_R_camera = Rotation.from_euler("ZYX", angles, degrees=True)
        for name, (north, east, altitude) in MARKS.items():
            course, _, range_m = EARTH.inv(longitude, latitude, east, north)
            ned = np.exp(1j * np.radians(course)) * range_m
            forward, right, down = ned_R_camera.inv().apply([ned.real, ned.imag, 90 - altitude])
            point = complex(right, down) / forward
            point *= 1 - 0.1 * abs(point) ** 2
            pixel = 1990 + 2000 * point.real, 1510 + 2010 * point.imag
            cells = (
                5 * photo,
                "mavic",
                f"{photo}.jpg",
                latitude,
                longitude,
                90,
                *angles,
                name,
                *pixel,
            )
            yield ",".join(map(str, cells))


LOG = "\n".join(rows()) + "\n"
PRIORS = "object,latitude_deg,longitude_deg,altitude_m,sigma_m\n" + "".join(
    f"{name},{north + 5e-5},{east - 5e-5},{altitude},10\n"
    for name, (north, east, altitude) in MARKS.items()
)


@pytest.fixture
def files(tmp_path):
    def files(log=LOG, priors=PRIORS, camera=CAMERA):
        for name, text in (("log.csv", log), ("priors.csv", priors), ("camera.yaml", camera)):
            (tmp_path / name).write_text(text or "")
        lens = ("--camera", tmp_path / "camera.yaml") if camera else ()
        return tmp_path / "log.csv", "--priors", tmp_path / "priors.csv", *lens

    return files


def errors_m(folder):
    table = list(csv.DictReader((folder / "estimates.csv").open()))
    assert list(table[0])[-2:] == ["latitude_deg", "longitude_deg"]
    return [
        EARTH.inv(float(row["longitude_deg"]), float(row["latitude_deg"]), east, north)[2]
        for row, (north, east, _) in zip(table, MARKS.values(), strict=True)
    ]


@pytest.mark.parametrize("more", [(), ("--origin", "-41.9,175.9")])
def test_the_marks_come_back_in_latitude_and_longitude(bolo, files, more):
    run = bolo("replay", *files(), "--sigma-mrad", 1, *more)
    # So far from its origin, the map's level is a degree from the marks' own.
    assert max(errors_m(run.folder)) < (0.1 if more else 0.005)
    assert run.summary["bearings"] == {"accepted": 24}
    assert run.objects["mast"]["latitude_deg"] == pytest.approx(MARKS["mast"][0], abs=1e-6)


def test_geojson_holds_each_position_and_its_95_percent_ellipse(bolo, files):
    run = bolo("replay", *files("\n".join(LOG.splitlines()[:5])), "--sigma-mrad", 20)
    features = json.loads((run.folder / "estimates.geojson").read_text())["features"]
    assert [each["properties"]["object"] for each in features] == ["mast"] * 2 + ["=buoy"] * 2
    centre, (ring,) = (each["geometry"]["coordinates"] for each in features[:2])
    assert ring[0] == ring[-1]
    assert EARTH.polygon_area_perimeter(*np.transpose(ring))[0] > 0
    course, _, range_m = EARTH.inv(*np.tile(centre, (len(ring), 1)).T, *np.transpose(ring))
    offsets_m = range_m * np.array([np.sin(np.radians(course)), np.cos(np.radians(course))])
    squares = offsets_m * np.linalg.solve(run.objects["mast"]["covariance_m2"], offsets_m)
    assert squares.sum(axis=0) == pytest.approx(5.991, rel=2e-3)
    figures = features[1]["properties"]
    assert figures["semi_major_m"] == pytest.approx(range_m.max(), rel=1e-3)
    assert figures["major_axis_bearing_deg"] == pytest.approx(course[range_m.argmax()] % 180, abs=1)


def test_rows_without_a_fix_or_a_detection_or_outside_the_image_are_left_out(bolo, files):
    more = "0,mavic,a,0,0,0,0,-40,0,mast,900,900\n1,mavic,b,-41.2,174.7,90,0,-40,0,,,\n"
    more += "2,mavic,c,-41.286,174.776,90,0,-40,0,mast,4400,9\n"
    more += "3,mavic,d,-6e155,174.776,90,0,-40,0,mast,9,9\n4,mavic,e,41,174,90,0,-40,0,mast,9,9\n"
    more += "5,mavic,f,-41.286,174.776,90,65535,-40,0,mast,9,9\n"
    run = bolo("replay", *files(LOG + more), "--sigma-mrad", 1)
    assert run.summary["bearings"] == {"accepted": 24, "not_finite": 5}
    for warning in ("26: has no fix", "28: its pixel lies outside", "29: its fix is impossible"):
        assert warning in run.stderr


def edited(table, **edits):
    """Return a table with each of these columns replaced, or added, by a function of its row."""
    given = list(csv.DictReader(table.splitlines()))
    writer = csv.DictWriter(text := io.StringIO(), given[0] | edits)
    writer.writeheader()
    writer.writerows(row | {key: edit(row) for key, edit in edits.items()} for row in given)
    return text.getvalue()


def sexagesimal(column, letter):
    def write(row):
        minutes, seconds = divmod(abs(float(row[column])) * 3600, 60)
        return f"{minutes // 60:.0f} deg {minutes % 60:.0f}' {seconds:.6f}\" {letter}"

    return write


DMS = {
    "latitude_deg": sexagesimal("latitude_deg", "S"),
    "longitude_deg": sexagesimal("longitude_deg", "E"),
}
LON_LAT = {
    "latitude_deg": lambda row: row["longitude_deg"],
    "longitude_deg": lambda row: row["latitude_deg"],
}


@pytest.mark.parametrize(
    ("edits", "options"),
    [
        (DMS | {"t_s": lambda row: f"2026:05:02 09:59:{row['t_s']:0>2}"}, ""),
        (LON_LAT, "--coordinate-order lon-lat"),
        ({"u_px": lambda row: row["v_px"], "v_px": lambda row: row["u_px"]}, "--pixel-order vu"),
        ({"pitch_deg": lambda row: float(row["pitch_deg"]) + 90}, "--pitch-from nadir"),
        (
            {
                "zoom_ratio": lambda row: 1 + int(row["t_s"]) / 50,
                "u_px": lambda row: 1990 + (float(row["u_px"]) - 1990) * (1 + int(row["t_s"]) / 50),
                "v_px": lambda row: 1510 + (float(row["v_px"]) - 1510) * (1 + int(row["t_s"]) / 50),
            },
            "",
        ),
    ],
)
def test_other_ways_to_write_a_log(bolo, files, edits, options):
    priors = edited(PRIORS, **{key: edits[key] for key in DMS if key in edits})
    run = bolo("replay", *files(edited(LOG, **edits), priors), "--sigma-mrad", 1, *options.split())
    assert max(errors_m(run.folder)) < 0.005 and "left out" not in run.stderr


def test_tracks_and_times_are_on_the_logs_clock_and_an_empty_height_is_found(bolo, files):
    log = edited("\n".join(LOG.splitlines()[:-1]), t_s=lambda row: 1000 + int(row["t_s"]))
    priors = edited(PRIORS, altitude_m=lambda _: "")
    run = bolo("replay", *files(log, priors), "--sigma-mrad", 1, "--motion", "mast=adrift")
    assert [own["last_seen_s"] for own in run.objects.values()] == [1055, 1050]
    assert run.objects["=buoy"]["altitude_m"] == pytest.approx(9, abs=0.02)
    header, *rows = csv.reader((run.folder / "tracks.csv").open())
    assert header == ["t_s", *next(csv.reader((run.folder / "estimates.csv").open()))]
    assert [float(row[0]) for row in rows] == [*range(1000, 1056, 5), *range(1000, 1051, 5)]
    for row in rows:
        assert list(map(float, row[-2:])) == pytest.approx(MARKS[row[1].lstrip("'")][:2], abs=1e-6)


def test_the_estimate_may_be_asked_for_at_a_date(bolo, files):
    log = edited(LOG, t_s=lambda row: f"1970-01-02 00:00:{row['t_s']:0>2}")
    run = bolo("replay", *files(log), "--sigma-mrad", 1, "--at", "1970-01-02T01:00:12+01:00")
    assert (run.summary["t_s"], run.objects["mast"]["sightings"]) == (86_412, 3)


def test_a_log_needs_neither_priors_nor_names(bolo, files):
    log, _, _, *camera = files(re.sub(",(object|mast|=buoy),", ",", LOG))
    run = bolo("replay", log, *camera, "--preset", "gps_drone", "--set", "sea_height_m=10.5")
    found = sorted((own["latitude_deg"], own["longitude_deg"]) for own in run.objects.values())
    assert list(run.objects) == ["track_1", "track_2"] and "has no priors" in run.stderr
    np.testing.assert_allclose(found, [mark[:2] for mark in MARKS.values()], atol=4e-5)


def test_a_column_that_looks_like_ours_is_not_passed_over_in_silence(bolo, files):
    more = dict.fromkeys(("Zoom", "gimbal_tilt", "height_m", "score", "note"), lambda _: 2)
    run = bolo("replay", *files(edited(LOG, **more)), "--sigma-mrad", 1)
    assert re.findall("the column '(.*?)'", run.stderr) == ["zoom", "gimbal_tilt", "height_m"]
    assert "is zoom_ratio meant?" in run.stderr


def test_a_distant_ship_is_seen_too_high(bolo, files):
    # On a sphere of radius R / (1 - k) the rays are straight, as surveyors reckon.
    radius_m, height_m, arc_m = 6.378e6 / (1 - 0.13), 400, 20e3
    angle = arc_m / radius_m
    ahead_m, below_m = radius_m * np.sin(angle), height_m + radius_m * (1 - np.cos(angle))
    pitch_deg, east_deg = -np.degrees(np.arctan2(below_m, ahead_m)), EARTH.fwd(0, 0, 90, arc_m)[0]
    log = f"{LOG.splitlines()[0]}\n0,a,,0,{-east_deg},400,90,{pitch_deg},0,ship,1990,1510"
    priors = f"{PRIORS.splitlines()[0]}\nship,0,0.003,0,2000"
    ship = bolo("replay", *files(log, priors), "--sigma-mrad", 0.01).objects["ship"]
    assert abs(ship["longitude_deg"]) * 111e3 < 5  # A straight ray ends 250 m beyond it.


def test_an_ellipse_on_the_antimeridian_is_cut_there(tmp_path):
    own = {"position_m": np.zeros(2), "height_m": 0, "covariance_m2": np.eye(2) * 100**2}
    add_geodetic(tmp_path, {"a": own}, Origin(-17, 179.999))
    outline = json.loads((tmp_path / "estimates.geojson").read_text())["features"][1]["geometry"]
    rings = [np.transpose(ring) for (ring,) in outline["coordinates"]]
    assert outline["type"] == "MultiPolygon" and len(rings) == 2
    assert all(np.ptp(ring[0]) < 0.01 and np.abs(ring[0]).max() == 180 for ring in rings)
    area_m2 = sum(EARTH.polygon_area_perimeter(*ring)[0] for ring in rings)
    assert area_m2 == pytest.approx(np.pi * 5.991 * 100**2, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"camera": None}, "log.csv: has pixels, so it needs --camera YAML"),
        ({"priors": "object,x_m,y_m,z_m,sigma_m\nmast,0,0,0,5"}, "the cues are in metres"),
        ({"priors": PRIORS.replace("-41", "41")}, "line 2: latitude_deg: .* more than 200 km"),
        (
            {"log": LOG.replace("latitude_deg,longitude_deg", "longitude_deg,latitude_deg")},
            "line 2: latitude_deg: .* are latitude and longitude swapped",
        ),
        ({"log": LOG.replace("yaw_deg", "yaw")}, "the column yaw_deg is missing; is 'yaw' meant"),
        ({"log": re.sub(r",[\d.]+,[\d.]+\n", ",0.4,0.6\n", LOG)}, "multiply by its size in pixels"),
        ({"camera": CAMERA.replace("camera_matrix", "matrix")}, "camera_matrix: is missing"),
        ({"camera": CAMERA.replace(", 0, 0, 1]", "]", 1)}, "line 4: camera_matrix: needs 9"),
        ({"camera": CAMERA.replace("plumb_bob", "pinhole")}, "camera.yaml: distortion_model"),
        ({"camera": CAMERA.replace("n_coefficients", "n_coeffs")}, "line 6: unknown key"),
    ],
)
def test_refusals(bolo, files, changes, message):
    with pytest.raises(InputError, match=message):
        bolo("replay", *files(**changes))


def test_poses_in_metres_need_an_origin_to_go_with_geodetic_priors(bolo, files):
    header = "t_s,uav,object,x_m,y_m,z_m,qx,qy,qz,qw,azimuth_rad,elevation_rad\n"
    log = files(header + "1,a,mast,-10,0,22,0,0,0,1,0,-0.785398\n", camera=None)
    with pytest.raises(InputError, match=r"the poses are in metres; .* --origin"):
        bolo("replay", *log)
    run = bolo("replay", *log, "--origin", "-41.2865,174.7762", "--sigma-mrad", 1)
    assert errors_m(run.folder)[0] < 0.001


def test_a_calibration_may_be_an_echoed_message_or_opencvs_or_for_rectified_images(tmp_path):
    def lens(text, rectified=False):
        (tmp_path / "a.yaml").write_text(text)
        return read_calibration(tmp_path / "a.yaml", rectified, warnings)

    warnings = []
    for text in (ECHO, OPENCV, NESTED):
        np.testing.assert_equal(*(lens(each).bearings([[300, 400]]) for each in (CAMERA, text)))
    assert lens(CAMERA, rectified=True).bearings([[200, 1500]])[0] == pytest.approx(np.pi / 4)
    fisheye = OPENCV.replace("model: 0", "model: 1").replace("-1.0e-01", "0.")
    assert lens(fisheye).bearings([[990, 1510]])[0] == pytest.approx(0.5)
    assert not warnings
    lens(CAMERA + "k3: 0.2")
    assert "line 8: passed over 'k3'" in warnings[0]


def test_geodetic_tables_are_placed_in_a_given_map(tmp_path):
    (tmp_path / "p.csv").write_text(PRIORS)
    origin = Origin(MARKS["mast"][0] + 5e-5, MARKS["mast"][1] - 5e-5, 2.0)
    mast = read_priors(tmp_path / "p.csv", origin)[0]
    assert (*mast.position_m, mast.height_m) == pytest.approx((0, 0, 10), abs=1e-6)
    assert read_truth(tmp_path / "p.csv", origin=origin)["mast"] == pytest.approx((0, 0), abs=1e-6)
    for read in (read_priors, read_truth):
        with pytest.raises(InputError, match="is in latitude and longitude"):
            read(tmp_path / "p.csv")


def judged(bolo, folder, *options, log=None):
    """Return the errors and the NEES of a real set's marks."""
    files = "--priors", folder / "raw_priors.csv", "--camera", folder / "camera.yaml"
    run = bolo("replay", log or folder / "raw.csv", *files, "--preset", "gps_drone", *options)
    truth_m = read_truth(folder / "raw_truth.csv", origin=Origin(**run.summary["origin"]))
    errors = np.array([run.means_m[name] - truth_m[name] for name in truth_m])
    covariances = np.array([run.objects[name]["covariance_m2"] for name in truth_m])
    nees = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    return np.sqrt(np.mean(np.sum(errors**2, axis=1))), nees, run


@pytest.mark.parametrize(("name", "most_m"), [("thunderstorm", 2.25), ("tanashi", 1.2)])
def test_the_preset_is_honest_about_real_drones(bolo, shared, name, most_m):
    rmse_m, nees, _ = judged(bolo, shared / "real" / name)
    assert rmse_m <= most_m
    assert np.mean(nees <= 5.991) >= 0.85
    assert 0.3 <= np.median(nees) <= 3


def test_a_wide_height_sigma_absorbs_another_datum(bolo, shared, tmp_path):
    folder = shared / "real" / "thunderstorm"
    table = list(csv.DictReader((folder / "raw.csv").open()))
    with (tmp_path / "raised.csv").open("w") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(row | {"altitude_m": float(row["altitude_m"]) + 57} for row in table)
    rmse_m, _, run = judged(
        bolo, folder, "--set", "height_sigma_m=100", log=tmp_path / "raised.csv"
    )
    assert rmse_m <= 2.5
    assert run.summary["pose_errors"]["x2"]["height"]["mean"] == pytest.approx([57], abs=3)
