"""--poses. A plane circles a buoy; its logs are written here, from the formats' specifications."""

import struct
from functools import cache

import numpy as np
import pytest
from pyproj import Geod
from scipy.spatial.transform import Rotation

from bolo_ros.model.errors import InputError

pytestmark = pytest.mark.usefixtures("estimate_only")

EARTH, BUOY, BOOTED_S = Geod(ellps="WGS84"), (-16.8, 179.9995), 1_777_715_000
#: The camera looks out of the left side, and 25 degrees down.
BODY_R_CAMERA = Rotation.from_euler("ZY", [-90, -25], degrees=True)
CAMERA = "camera_matrix: [1000, 0, 1000, 0, 1000, 1000, 0, 0, 1]"
SAMPLES_S, FRAMES_S = np.arange(100, 130, 0.1), np.arange(101.03, 129, 2)


@cache
def body_at(t_s):
    """Return latitude, longitude, altitude, and yaw, pitch and roll in degrees."""
    longitude, latitude, inwards = EARTH.fwd(*BUOY[::-1], -12 * t_s, 120)
    return latitude, longitude, 80, (inwards + 85) % 360, 4, -15 + 5 * np.sin(t_s)


def attitude(angles_deg):
    return Rotation.from_euler("ZYX", angles_deg, degrees=True)


def pixel(ned_R_camera, ned_m):
    forward, right, down = ned_R_camera.inv().apply(ned_m)
    return f"{1000 + 1000 * right / forward},{1000 + 1000 * down / forward}"


def buoy_at(t_s):
    latitude, longitude, altitude, *angles = body_at(t_s)
    course, _, range_m = EARTH.inv(longitude, latitude, *BUOY[::-1])
    ned = range_m * np.exp(1j * np.radians(course))
    return pixel(attitude(angles) * BODY_R_CAMERA, [ned.real, ned.imag, altitude])


@cache
def tlog(systems=(1,)):
    mavlink = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega")

    def packed(message, system, component=1):
        received = struct.pack(">Q", 10**15)
        return received + message.pack(mavlink.MAVLink(None, system, component))

    data = packed(mavlink.MAVLink_param_value_message(b"PTCH_TRIM_DEG", 3, 9, 1, 0), 1)
    for t_s in SAMPLES_S:
        (latitude, longitude, altitude, yaw, pitch, roll), ms = body_at(t_s), round(t_s * 1e3)
        fix = round(latitude * 1e7), round(longitude * 1e7), altitude * 1000
        for message in (
            mavlink.MAVLink_attitude_message(ms, *np.radians([roll, pitch - 3, yaw]), 0, 0, 0),
            mavlink.MAVLink_global_position_int_message(ms, *fix, 0, 0, 0, 0, 0),
            mavlink.MAVLink_system_time_message(BOOTED_S * 10**6 + ms * 1000, ms),
        ):
            data += b"".join(packed(message, system) for system in systems)
        data += packed(mavlink.MAVLink_attitude_message(ms + 30, 1, 1, 1, 0, 0, 0), 1, 154)
    return data


def dataflash():
    pytest.importorskip("pymavlink")
    kinds = {
        128: (b"FMT", b"BBnNZ", "BB4s16s64s", b"Type,Length,Name,Format,Columns"),
        1: (b"ATT", b"Qfff", "Qfff", b"TimeUS,Yaw,Pitch,Roll"),
        2: (b"POS", b"QLLf", "Qiif", b"TimeUS,Lat,Lng,Alt"),
        3: (b"GPS", b"QIH", "QIH", b"TimeUS,GMS,GWk"),
    }

    def packed(kind, *values):
        return struct.pack("<BBB" + kinds[kind][2], 0xA3, 0x95, kind, *values)

    data = b"".join(
        packed(128, kind, 3 + struct.calcsize("<" + layout), name, letters, columns)
        for kind, (name, letters, layout, columns) in kinds.items()
    )
    for t_s in SAMPLES_S:
        (latitude, longitude, altitude, *angles), us = body_at(t_s), round(t_s * 1e6)
        week, ms = divmod((BOOTED_S + 18 - 315_964_800) * 1000 + us // 1000, 604_800_000)
        data += packed(3, us, ms, week) + packed(1, us, *angles)
        data += packed(2, us, round(latitude * 1e7), round(longitude * 1e7), altitude)
    return data


def ulog():
    pytest.importorskip("pyulog")
    topics = {
        b"vehicle_attitude": b"float[4] q;",
        b"vehicle_global_position": b"double lat;double lon;float alt;",
        b"vehicle_gps_position": b"uint64_t time_utc_usec;",
    }

    def packed(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += b"".join(packed(b"F", b"%s:uint64_t timestamp;%s" % each) for each in topics.items())
    data += b"".join(packed(b"A", struct.pack("<BH", 0, n) + t) for n, t in enumerate(topics))
    for t_s in SAMPLES_S:
        body, us = body_at(t_s), round(t_s * 1e6)
        data += packed(b"D", struct.pack("<HQ4f", 0, us, *np.roll(attitude(body[3:]).as_quat(), 1)))
        data += packed(b"D", struct.pack("<HQddf", 1, us, *body[:3]))
        data += packed(b"D", struct.pack("<HQQ", 2, us, BOOTED_S * 10**6 + us))
    return data


def exiftool():
    text = "SourceFile,AbsoluteAltitude,DateTimeOriginal,GPSLatitude,GPSLatitudeRef,GPSLongitude,"
    text += "GimbalYawDegree,GimbalPitchDegree,GimbalRollDegree,RelativeAltitude\nclip.MP4\n"
    for n, t_s in enumerate(FRAMES_S):
        latitude, longitude, altitude, *angles = body_at(t_s)
        camera = (attitude(angles) * BODY_R_CAMERA).as_euler("ZYX", degrees=True)
        text += f"./100MEDIA/DJI_{n}.JPG,+{altitude},2026:05:02 10:00:{2 * n:02},{-latitude},South,"
        text += f"{longitude},{','.join(map(str, camera))},+70\n"
    return text.encode()


@pytest.fixture
def replay(bolo, tmp_path):
    def replay(name, poses, column, cells, *options):
        rows = (f"{cell},buoy,{buoy_at(t_s)}\n" for cell, t_s in zip(cells, FRAMES_S, strict=True))
        (tmp_path / "log.csv").write_text(f"{column},object,u_px,v_px\n" + "".join(rows))
        (tmp_path / "p.csv").write_text(
            "object,latitude_deg,longitude_deg,altitude_m,sigma_m\nbuoy,-16.8001,179.9996,0,30"
        )
        (tmp_path / "c.yaml").write_text(CAMERA)
        (tmp_path / name).write_bytes(poses)
        files = "--priors", tmp_path / "p.csv", "--camera", tmp_path / "c.yaml"
        poses = "--poses", tmp_path / name
        run = bolo("replay", tmp_path / "log.csv", *files, *poses, "--sigma-mrad", 1, *options)
        buoy = run.objects["buoy"]
        assert EARTH.inv(buoy["longitude_deg"], buoy["latitude_deg"], *BUOY[::-1])[2] < 0.02
        return run

    return replay


MOUNT = "--mount-deg", "90,25"


@pytest.mark.parametrize(
    ("name", "write"), [("a.tlog", tlog), ("1.BIN", dataflash), ("a.ulg", ulog)]
)
def test_an_autopilots_log_on_either_clock(replay, name, write):
    data = write()
    for stamps_s, offset_s in ((FRAMES_S, 0), (FRAMES_S + BOOTED_S + 7200, 7200)):
        run = replay(name, data, "t_s", stamps_s, *MOUNT, "--time-offset-s", offset_s)
        assert run.objects["buoy"]["sightings"] == len(FRAMES_S) and "left out" not in run.stderr
    # A log that is cut short serves as far as it goes.
    run = replay(name, data[: len(data) // 2], "t_s", FRAMES_S, *MOUNT)
    assert run.objects["buoy"]["sightings"] == 7 and "line 9: --poses has no pose" in run.stderr
    for junk in (b"", b"no log" * 99):
        with pytest.raises(InputError, match=name):
            replay(name, junk, "t_s", FRAMES_S, *MOUNT)


def test_refusals(replay):
    with pytest.raises(InputError, match=r"attitude of the body.*--mount-deg"):
        replay("a.tlog", tlog(), "t_s", FRAMES_S)
    with pytest.raises(InputError, match=r"runs from .* UTC.*--time-offset-s"):
        replay("a.tlog", tlog(), "t_s", FRAMES_S + BOOTED_S + 7200, *MOUNT)
    with pytest.raises(InputError, match=r"holds the vehicles \[1, 2\]"):
        replay("a.tlog", tlog((1, 2)), "t_s", FRAMES_S, *MOUNT)
    with pytest.raises(InputError, match="boots twice"):
        replay("a.tlog", tlog() * 2, "t_s", FRAMES_S, *MOUNT)
    twice = exiftool() + exiftool().replace(b"100MEDIA", b"101MEDIA")
    with pytest.raises(InputError, match="line 2: image: 'DJI_0' fits 2 photos"):
        replay("e.csv", twice, "image", [f"DJI_{n}" for n in range(len(FRAMES_S))])


@pytest.mark.parametrize(
    ("column", "cell"),
    [("image", "dji_{}.jpg"), ("image", r"C:\100MEDIA\DJI_{}"), ("t_s", "2026-05-02 10:00:{1:02}")],
)
def test_photos_by_name_or_by_time(replay, column, cell):
    run = replay("e.csv", exiftool(), column, [cell.format(n, 2 * n) for n in range(len(FRAMES_S))])
    assert run.objects["buoy"]["sightings"] == len(FRAMES_S)
    assert "take-off at an altitude of 10.0 m" in run.stderr


def test_arduplanes_own_log_against_its_simulators_truth(bolo, shared, tmp_path):
    pytest.importorskip("pymavlink")
    folder, buoy_m, rows = shared / "arduplane", np.array([-50, 850, 0]), ["t_s,object,u_px,v_px"]
    truth = np.loadtxt(folder / "fixed_1_truth_vs_estimate.csv", delimiter=",", skiprows=1)
    for row in truth[::10]:
        camera = Rotation.from_euler("ZYX", row[11:8:-1]) * attitude([0, -90, 0])
        forward, *across = camera.inv().apply(buoy_m - row[12:15])
        if np.abs(across).max() < forward:
            rows.append(f"{row[0]},buoy,{pixel(camera, buoy_m - row[12:15])}")
    (tmp_path / "log.csv").write_text("\n".join(rows))
    (tmp_path / "p.csv").write_text("object,x_m,y_m,z_m,sigma_m\nbuoy,870,-30,0,30")
    (tmp_path / "c.yaml").write_text(CAMERA)
    files = "--priors", tmp_path / "p.csv", "--camera", tmp_path / "c.yaml", "--preset", "gps_drone"
    poses = "--poses", folder / "arduplane_fixed_1.tlog", "--mount-deg", "0,90"
    run = bolo("replay", tmp_path / "log.csv", *files, *poses)
    assert run.objects["buoy"]["sightings"] == len(rows) - 1 > 10
    assert np.linalg.norm(run.means_m["buoy"] - [850, -50]) < 1.5
