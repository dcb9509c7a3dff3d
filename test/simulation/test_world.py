import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.guidance.follower import Command
from bolo_ros.model.errors import InputError
from bolo_ros.model.frames import camera_axes, matrix_of
from bolo_ros.model.pose import pose_of
from bolo_ros.scenario.file import load_scenario, parse_scenario
from bolo_ros.simulation.camera import SimulatedCamera
from bolo_ros.simulation.draws import Purpose
from bolo_ros.simulation.radio import Channel
from bolo_ros.simulation.sea import Sea
from bolo_ros.simulation.vehicle import Vehicle

RUNS = range(1500)
SMALL = {"speed_mps": 25, "max_roll_deg": 45, "max_roll_rate_dps": 60}
DOWN = matrix_of(camera_axes(0.0, 0.0, 0.0, np.pi / 2))


def flown(world, roll, steps, runs=0):
    vehicle, states = Vehicle(world, world.uavs[0], 3, runs), []
    for _ in range(steps):
        vehicle.step(Command(roll, 9.0, 9.0))
        states.append(vehicle.true)
    return vehicle, states


def test_a_steady_right_bank_flies_the_textbook_circle_clockwise(scenario):
    _, states = flown(scenario("fixed_1"), 2.0, 200)
    radius = 25**2 / 9.80665
    centres = [s.position - 1j * radius * np.exp(1j * s.yaw_rad) for s in states[10:]]
    assert np.abs(centres - centres[0]).max() < 1e-4
    assert np.degrees([s.roll_rad for s in states[:9]]) == pytest.approx([*range(6, 43, 6), 45, 45])


def test_roll_lags_by_its_time_constant(scenario):
    _, states = flown(
        scenario("fixed_1", airframes={"small": {**SMALL, "roll_lag_s": 0.5}}), 0.2, 5
    )
    assert states[-1].roll_rad == pytest.approx(0.2 * (1 - np.exp(-1)))


def test_a_gimbal_keeps_to_its_rate_and_travel(scenario):
    _, states = flown(scenario("gimbal"), 0.0, 4)
    assert np.degrees([s.pan_rad for s in states]) == pytest.approx([30, 60, 90, 90])


def test_wind_and_gusts_move_a_uav_as_a_gauss_markov_process_does(scenario):
    world = scenario("fixed_1", wind={"velocity_mps": (0, 2), "gust_sigma_mps": 1.5})
    north_m = flown(world, 0.0, 100, RUNS)[0].true.y_m
    assert north_m.mean() == pytest.approx(20, abs=0.7)
    assert north_m.var() == pytest.approx(2 * 1.5**2 * 2 * (10 - 2 * (1 - np.exp(-5))), rel=0.1)


def test_navigation_errs_by_drift_and_by_heading_times_distance(scenario):
    world = scenario("fixed_1", navigation={"drift_m2ps": 0.4, "heading_sigma_mrad": 10})
    vehicle, _ = flown(world, 0.0, 100, RUNS)
    error = vehicle.believed.position - vehicle.true.position
    assert (error.real.var(), error.imag.var()) == pytest.approx((4, 4 + 2.5**2), rel=0.1)


def test_a_run_is_the_same_alone_and_in_a_batch(scenario):
    world = scenario("fixed_1", wind={"gust_sigma_mps": 2}, navigation={"drift_m2ps": 1})
    alone, batch = flown(world, 0.3, 80, 7)[0], flown(world, 0.3, 80, [5, 7])[0]
    assert np.array(alone.believed) == pytest.approx(np.array(batch.believed)[:, 1], abs=1e-12)


def test_the_truth_is_drawn_from_the_cue_unless_given_and_then_wanders(scenario):
    world = scenario("fixed_1", usv={"true_position_m": (3, 4), "process_noise_m2ps": 0.5})
    sea = Sea(world, 0, RUNS)
    assert sea.positions_m(0)[:, 0].std(axis=0) == pytest.approx([50, 50], rel=0.06)
    assert (sea.positions_m(0)[:, 1] == (3, 4)).all()
    assert sea.positions_m(8)[:, 1].var(axis=0) == pytest.approx([4, 4], rel=0.12)
    assert (sea.positions_m(8)[:, 0] == sea.positions_m(0)[:, 0]).all()


def test_a_camera_has_a_hard_edge_its_noise_and_its_outliers(scenario):
    lens = {
        "fov_deg": (90, 90),
        "tilt_deg": 90,
        "rate_hz": 1,
        "sigma_mrad": 3,
        "outlier_share": 0.2,
    }
    world = scenario("fixed_1", cameras={"fixed": lens})
    camera = SimulatedCamera(world, world.uavs[0], 0, RUNS)
    frame = camera.expose(1.0, np.array([0, 0, 100.0]), DOWN, np.array([[0, 99.9], [0, 100.1]]))
    assert frame.seen[:, 0].all()
    assert not frame.seen[:, 1].any()
    errors = frame.azimuth_rad[:, 0] - np.arctan(0.999)
    wild = np.abs(errors) > 0.015
    assert wild.mean() == pytest.approx(0.2, abs=0.03)
    assert errors[~wild].std() == pytest.approx(0.003, rel=0.1)


def test_a_real_detector_has_a_range_misses_invents_and_sees_bystanders(scenario):
    lens = {"fov_deg": (90, 60), "tilt_deg": 90, "rate_hz": 1, "sigma_mrad": 3}
    lens |= {"detection_share": 0.8, "detection_range_m": 125, "false_per_frame": 2}
    bystander = {"position_m": (0, -60), "velocity_mps": (0, 10)}
    world = scenario(
        "fixed_1", cameras={"fixed": lens | {"names_objects": False}}, bystanders=[bystander]
    )
    camera = SimulatedCamera(world, world.uavs[0], 0, RUNS)
    vessels_m = np.tile([[0, 74.9], [0, 75.1]], (len(RUNS), 1, 1))
    frame = camera.expose(1.0, np.array([0, 0, 100.0]), DOWN, vessels_m)
    assert frame.seen[:, :3].mean(axis=0) == pytest.approx([0.8, 0, 0.8], abs=0.03)
    assert frame.azimuth_rad[:, 2].mean() == pytest.approx(-np.arctan(0.5), abs=1e-3)
    false = frame.seen[:, 3:]
    assert (false.sum(axis=1).mean(), false.sum(axis=1).var()) == pytest.approx((2, 2), rel=0.1)
    assert frame.elevation_rad[:, 3:][false].std() == pytest.approx(np.pi / 3 / 12**0.5, rel=0.05)
    assert set(camera.names) == {""}


def test_a_bad_link_drops_repeats_delays_and_reorders(scenario):
    link = {"loss_share": 0.5, "repeat_share": 0.3, "delay_s": 1, "jitter_s": 2}
    world = scenario("fixed_1", link=link)
    channel = Channel(world, world.uavs[0], 0, Purpose.UPLINK)
    for packet in range(2000):
        channel.send(0.0, packet)
    assert channel.receive(0.99) == []
    arrived = channel.receive(3.0)
    assert len(set(arrived)) == pytest.approx(1000, rel=0.06)
    assert len(arrived) / len(set(arrived)) == pytest.approx(1.3, abs=0.05)
    assert arrived != sorted(arrived)


def test_the_believed_pose_is_the_true_one_with_each_error_as_the_docs_write_it(scenario):
    world = scenario("dead_reckoning", navigation={"heading_sigma_mrad": 100})
    vehicle, _ = flown(world, 0.4, 50)
    truth, true = vehicle.navigation.truth, pose_of(vehicle.true)
    e = {error.name: value for error, value in zip(truth.errors, truth.values, strict=True)}
    heading, believed = (
        Rotation.from_rotvec([0, 0, *e["heading"]]),
        vehicle.navigation.pose(vehicle.true),
    )
    moved_m = heading.apply(true.position_m) + np.r_[5 * e["velocity"] + e["drift"], e["height"]]
    assert believed.position_m == pytest.approx(moved_m)
    wobble = Rotation.from_rotvec(e["attitude"] + [0, 0, *e["compass"]])
    attitude = heading * wobble * Rotation.from_quat(true.quaternion)
    assert (attitude.inv() * Rotation.from_quat(believed.quaternion)).magnitude() < 2e-3
    yaw, _, roll = Rotation.from_quat(believed.quaternion).as_euler("ZYX")
    assert (vehicle.believed.yaw_rad, vehicle.believed.roll_rad) == pytest.approx((yaw, roll))


def test_the_attitudes_error_keeps_its_size_and_forgets_in_its_time(scenario):
    world = scenario("fixed_1", navigation={"attitude_sigma_mrad": 8, "attitude_time_s": 2})
    early, late = (flown(world, 0.0, steps, RUNS)[0].believed.roll_rad for steps in (10, 30))
    assert (early.std(), late.std()) == pytest.approx((0.008, 0.008), rel=0.06)
    assert np.corrcoef(early, late)[0, 1] == pytest.approx(np.exp(-1), abs=0.06)


def test_a_vessel_keeps_a_velocity_that_is_drawn_from_its_cue_unless_given(scenario):
    sea = Sea(scenario("under_way", usv={"true_velocity_mps": (1, -2)}), 0, RUNS)
    velocities_mps = (sea.positions_m(20) - sea.positions_m(0)) / 20
    assert velocities_mps == pytest.approx(sea.velocities_mps(7))
    assert velocities_mps[:, 0].mean(axis=0) == pytest.approx(
        [0, 4], abs=4 * 1.5 / len(RUNS) ** 0.5
    )
    assert velocities_mps[:, 0].std(axis=0) == pytest.approx([1.5, 1.5], rel=0.06)
    assert velocities_mps[:, 1] == pytest.approx(np.tile([1, -2], (len(RUNS), 1)))


def test_a_vessel_follows_its_true_track_from_its_true_start(root, tmp_path):
    text = (root / "config" / "scenarios" / "fixed_1.yaml").read_text()
    keys = "true_position_m: [490, 5], motion: under_way, true_track: boat.csv, sigma_m: 50"
    (file := tmp_path / "own.yaml").write_text(text.replace("sigma_m: 50", keys))
    (tmp_path / "boat.csv").write_text("t_s,x_m,y_m\n100,7,7\n110,27,7\n120,27,37\n")
    sea = Sea(parse_scenario(load_scenario(file).model_dump_json()), 0, [0, 1])
    found_m = [sea.positions_m(t_s)[1, 0] for t_s in (0, 5, 15, 30)]
    np.testing.assert_allclose(found_m, [[490, 5], [500, 5], [510, 20], [510, 65]])
    np.testing.assert_allclose(sea.velocities_mps(15)[:, 0], [[0, 3]] * 2)
    (tmp_path / "boat.csv").write_text("t_s,x_m,y_m\n1,0,0\n1,2,0\n")
    with pytest.raises(InputError, match=r"own\.yaml.*true_track.*times must rise"):
        load_scenario(file)
