"""Each convention is written with SciPy's rotations, and must read back as the true bearings."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.cli.log_options import CORRECTIONS
from bolo_ros.estimation.intake.corrections import (
    PRIOR_FIELDS,
    Corrections,
    FleetCorrections,
    RawBearings,
)
from bolo_ros.logs.option_values import parse_corrections
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior

T_S, SPAN_S = np.linspace(1, 9, 7), 1e-4
ANGLES = np.c_[0.3 * np.sin(T_S), 0.1 * np.cos(T_S)]


def flight(t_s):
    """Return the position; yaw, pitch and roll; and pan and tilt."""
    position_m = np.c_[25 * t_s, t_s**2, 100 + t_s]
    attitude = np.c_[0.6 * t_s, 0.1 * np.sin(t_s), 0.5 * np.cos(t_s)]
    return position_m, attitude, np.c_[1 - 0.2 * t_s, 0.3 + 0.05 * t_s]


def body(attitude):
    return Rotation.from_euler("ZYX", attitude)


def camera(t_s):
    position_m, attitude, gimbal = flight(t_s)
    return position_m, body(attitude) * Rotation.from_euler("ZY", gimbal)


def plain(p, a, g):
    return np.c_[p, body(a).as_quat(), g]


def as_an_autopilot(p, a, g):
    return np.c_[
        p[:, [1, 0, 2]] * [1, 1, -1], body(a * [-1, -1, 1] + [np.pi / 2, 0, 0]).as_quat(), g
    ]


def as_an_optical_frame(p, a, g):
    optical = Rotation.from_euler("xyz", [-np.pi / 2, 0, -np.pi / 2])
    return np.c_[p, (body(a) * Rotation.from_euler("ZY", g) * optical).as_quat(), 0 * g]


WRITERS = [
    ({}, plain),
    ({"map_axes": "ned", "body_axes": "frd"}, as_an_autopilot),
    ({"body_axes": "optical"}, as_an_optical_frame),
    ({"quaternion_order": "wxyz"}, lambda p, a, g: np.c_[p, body(a).as_quat()[:, [3, 0, 1, 2]], g]),
    ({"quaternion_turns": "map-to-body"}, lambda p, a, g: np.c_[p, body(a).inv().as_quat(), g]),
    ({"gimbal_unit": "deg"}, lambda p, a, g: plain(p, a, np.degrees(g))),
    ({"tilt_positive": "up"}, lambda p, a, g: plain(p, a, g * [1, -1])),
    ({"pan_from": "east"}, lambda p, a, g: plain(p, a, g + a[:, :1] * [1, 0])),
    (
        {"pan_from": "north", "pan_positive": "right"},
        lambda p, a, g: plain(p, a, np.c_[np.pi / 2 - a[:, 0] - g[:, 0], g[:, 1]]),
    ),
    (
        {"pose_origin_m": (5.0, 6.0, 7.0), "height_offset_m": 30.0},
        lambda p, a, g: plain(p - [5, 6, 7 - 30], a, g),
    ),
    ({"heading_offset_deg": 5.0}, lambda p, a, g: plain(p, a + np.radians([5, 0, 0]), g)),
]


def recorded(write, t_s=T_S, angles=ANGLES):
    pose, earlier = (write(*flight(t_s - ago_s)) for ago_s in (0, SPAN_S))
    none = np.zeros(len(t_s))
    rates = np.full((len(t_s), 6), np.nan)
    return RawBearings(t_s, none.astype(int), pose, angles, earlier, none + SPAN_S, rates, none)


@pytest.mark.parametrize(("fields", "write"), WRITERS, ids=[",".join(f) for f, _ in WRITERS])
def test_a_pose_reads_back_with_its_rates(fields, write):
    bearings = Corrections(**fields).apply(recorded(write))
    (position_m, turn), (later_m, later) = camera(T_S), camera(T_S + 1e-5)
    assert bearings.camera_m == pytest.approx(position_m)
    assert bearings.map_R_camera == pytest.approx(turn.as_matrix(), abs=1e-12)
    assert bearings.velocity_mps == pytest.approx((later_m - position_m) / 1e-5, abs=1e-3)
    rates = (later * turn.inv()).as_rotvec() / 1e-5
    assert bearings.angular_velocity_radps == pytest.approx(rates, abs=1e-3)


def test_a_level_gimbal_takes_only_the_yaw_of_the_body():
    _, attitude, gimbal = flight(T_S)
    wanted = Rotation.from_euler("ZY", gimbal + attitude[:, :1] * [1, 0]).as_matrix()
    bearings = Corrections(tilt_from="horizon").apply(recorded(plain))
    assert bearings.map_R_camera == pytest.approx(wanted, abs=1e-12)


def test_stated_rates_turn_with_the_map():
    raw = recorded(as_an_autopilot)._replace(rates=np.tile([1.0, 2, 3, 4, 5, 6], (len(T_S), 1)))
    bearings = Corrections(map_axes="ned", body_axes="frd").apply(raw)
    assert [*bearings.velocity_mps[0], *bearings.angular_velocity_radps[0]] == [2, 1, -3, 5, 4, -6]


@pytest.mark.parametrize(
    ("fields", "angles"),
    [
        ({"angle_unit": "deg"}, np.degrees(ANGLES)),
        ({"azimuth_positive": "right"}, ANGLES * [-1, 1]),
        (
            {"elevation_positive": "down", "angle_order": "elevation-first"},
            ANGLES[:, ::-1] * [-1, 1],
        ),
    ],
)
def test_angles_read_back(fields, angles):
    bearings = Corrections(**fields).apply(recorded(plain, angles=angles))
    assert np.c_[bearings.azimuth_rad, bearings.elevation_rad] == pytest.approx(ANGLES)


def test_a_late_stamp_gets_the_earlier_pose():
    bearings = Corrections(time_offset_s=0.03, clock_offset_s=1).apply(recorded(plain, T_S + 0.03))
    assert bearings.t_s == pytest.approx(T_S - 1)
    assert bearings.camera_m == pytest.approx(camera(T_S)[0], abs=2e-3)
    assert bearings.map_R_camera == pytest.approx(camera(T_S)[1].as_matrix(), abs=1e-3)


def test_every_field_is_an_option_that_reads_back():
    assert list(CORRECTIONS) == [*Corrections._fields, *PRIOR_FIELDS]
    own = Corrections(gimbal_joints=("a", "b"), time_offset_s=-1789999900.125)
    for fields, _ in WRITERS:
        own = own._replace(**fields)
    typed = (option.split(" ") for option in own.options("Uav2"))
    fleet = parse_corrections({name[2:].replace("-", "_"): [text] for name, text in typed})
    assert (fleet.of("UAV2"), fleet.of("uav1")) == (own, Corrections())


def test_a_uavs_own_value_replaces_the_common_one():
    fleet = parse_corrections({"map_axes": ["NED"], "height_offset_m": ["b=-2,5", "30"]})
    assert fleet.of("a") == Corrections(map_axes="ned", height_offset_m=30)
    assert fleet.of("b") == Corrections(map_axes="ned", height_offset_m=-2.5)
    priors = [Prior(name, (0, 0), 0, 1, velocity_sigma_mps=9) for name in ("Boat", "usv")]
    freed = FleetCorrections(velocity_sigma_mps={"boat": 2}).priors(priors)
    assert [prior.velocity_sigma_mps for prior in freed] == [2, 9]


def test_the_last_value_holds_so_that_a_mend_can_follow_a_command():
    assert parse_corrections({"map_axes": ["a=enu", "A=ned"]}).of("a").map_axes == "ned"


@pytest.mark.parametrize(
    ("field", "texts", "message"),
    [
        ("map_axes", ["nwu"], "--map-axes: 'nwu' is not one of enu, ned"),
        ("pose_origin_m", ["1,2"], "--pose-origin-m: needs 3 values"),
        ("height_offset_m", ["nan"], "--height-offset-m: 'nan' is not a finite number"),
        ("velocity_sigma_mps", ["-1"], "--velocity-sigma-mps: must lie between 0 and 100"),
    ],
)
def test_refused_values(field, texts, message):
    with pytest.raises(InputError, match=message):
        parse_corrections({field: texts})
