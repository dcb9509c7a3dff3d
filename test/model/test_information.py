import numpy as np
import pytest
import yaml

from bolo_ros.model.camera import frame_times
from bolo_ros.model.information import Observer, cued_courses_m, pcrlb, sightings_along
from bolo_ros.model.normal_equations import Chain, Information, NormalEquations, Steps
from bolo_ros.model.pose import Pose, pose_of
from bolo_ros.model.pose_errors import KINDS
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.file import parse_scenario

COLUMNS = ("t_s", "x_m", "y_m", "z_m", "yaw_rad", "roll_rad", "pan_rad", "tilt_rad")


def weaving(world, uav):
    """Return a flight out, round the target and back that needs no planner."""
    knots_s = np.array([0, 2.3, 4.7, 7.2, 12.4, 14.1, 21.6, 23.3, 27.8, 31.2, 40.0])
    tan_roll = np.array([0, 0.3, -0.4, 0.1, 0.0, -0.9, -0.9, 0.0, -0.3, 0.2, 0.0])
    start = world.start_of(uav)
    pan, tilt = (np.full((10, 1), angle) for angle in (start.pan_rad, start.tilt_rad))
    pieces = np.c_[tan_roll[:-1], tan_roll[1:]]
    return Trajectory(uav.name, knots_s, pieces, pan, tilt, start[1:4], start.yaw_rad, 25.0)


def observer_of(world, uav):
    camera, flight = world.camera_of(uav), weaving(world, uav)
    frames_s = frame_times(camera.rate_hz, 0.0, flight.end_s)
    vessels_m = cued_courses_m(world.priors, frames_s)
    seen = sightings_along(
        lambda t_s: pose_of(flight.sample(t_s)), frames_s, vessels_m, camera.half_fov_rad
    )
    return Observer(camera.sigma_rad, world.navigation_of(uav).errors, uav.position_m, seen)


@pytest.mark.parametrize(
    ("name", "alone"),
    [
        *((name, None) for name in ("fixed_2", "dead_reckoning", "adrift", "under_way")),
        *(("dead_reckoning", kind.keys[0].name) for kind in KINDS if kind.name != "focal"),
    ],
)
def test_the_bound_is_the_referees(root, field_referee, name, alone):
    keys = yaml.safe_load((root / "config" / "scenarios" / f"{name}.yaml").read_text())
    if alone:
        keys["navigation"] = {alone: keys["navigation"][alone]}
    world = parse_scenario(yaml.safe_dump(keys))
    plans = {
        uav.name: dict(zip(COLUMNS, weaving(world, uav).sample_evenly(200), strict=True))
        for uav in world.uavs
    }
    verdict = field_referee.judge(keys, plans)
    bound = pcrlb(world.priors, [observer_of(world, uav) for uav in world.uavs], 40.0)
    assert bound.in_map_m[0] == pytest.approx(list(verdict["bound_m"].values()), rel=2e-3)
    relative_m = list(verdict["relative_bound_m"].values())
    assert bound.relative_m[0, :-1] == pytest.approx(relative_m, rel=2e-3)


def test_the_bound_of_a_wandering_vessel_is_the_scalar_kalman_recursion():
    """Two cameras hang 100 m over a vessel, so that each frame measures both axes to 1 m."""

    def hanging(t_s):
        level = np.tile([0, 0, 0, 1.0], (len(t_s), 1))
        return Pose(np.tile([0, 0, 100.0], (len(t_s), 1)), level, 0.0, np.pi / 2)

    frames = np.array([1.0, 2.0, 5.0]), np.array([2.0, 3.5])
    observers = [
        Observer(0.01, (), (0, 0), sightings_along(hanging, t, np.zeros((len(t), 1, 2)), (1, 1)))
        for t in frames
    ]
    variance, then_s = 4.0, 0.0
    for t_s in np.sort(np.concatenate(frames)):
        variance, then_s = 1 / (1 / (variance + 0.3 * (t_s - then_s)) + 1), t_s
    bound = pcrlb([Prior("boat", (0, 0), 0, 2, 0.3)], observers, 6.0)
    assert bound.covariance_m2[0, 0, :, 0] == pytest.approx((variance + 0.3) * np.eye(2), abs=1e-6)


def test_the_banded_solution_is_the_dense_one():
    rng, d, b = np.random.default_rng(0), 3, 2
    problem, t_s = np.repeat([0, 1], 7), np.tile([0.0, 1, 1, 2, 4, 4.5, 7], 2)
    chain = Chain(d, b, np.zeros(2), problem, t_s)
    roots = rng.normal(size=(2, d + b, d + b))
    start = Information(roots @ roots.transpose(0, 2, 1), rng.normal(size=(2, d + b)))
    F, Q = rng.uniform(0.2, 1, (12, b, b)), rng.uniform(0.2, 1, (12, 1, 1)) * (np.eye(b) + 0.5)
    columns = np.array([rng.integers(0, 2, 14), np.full(14, 2), d + rng.integers(0, b, 14)])
    jacobian, values = rng.normal(size=(2, 3, 14)), rng.normal(size=(2, 14))
    equations, pattern = (
        NormalEquations(chain, start, Steps(F, Q, np.linalg.inv(Q))),
        chain.pattern(chain.row_node, columns),
    )
    equations.add(pattern, jacobian, values)
    posterior = equations.solve(np.full((2, d), 2.0))

    matrix, vector, rows, steps = np.zeros((d + 6 * b,) * 2), np.zeros(d + 6 * b), [], []
    matrix[: d + b, : d + b], vector[: d + b] = start.matrix[1], start.vector[1]
    matrix[:d, :d] += np.eye(d) / 2
    for node in range(1, 6):
        steps.append(step := np.zeros((b, len(vector))))
        step[:, d + (node - 1) * b :][:, : 2 * b] = np.c_[-F[6 + node], np.eye(b)]
        matrix += step.T @ np.linalg.solve(Q[6 + node], step)
    for i in range(7, 14):
        rows.append(row := np.zeros((2, len(vector))))
        row[:, columns[:, i] + [0, 0, b * (chain.row_node[i] - 6)]] = jacobian[..., i]
        matrix, vector = matrix + row.T @ row, vector + row.T @ values[:, i]
    covariance = np.linalg.inv(matrix)
    mean, ends = covariance @ vector, [0, 1, 2, -2, -1]
    assert np.r_[posterior.mean[1], posterior.varying_mean[6:].ravel()] == pytest.approx(mean)
    spread = posterior.spread(pattern, jacobian)[..., 7:].transpose(2, 0, 1)
    assert spread == pytest.approx(np.array([row @ covariance @ row.T for row in rows]))
    assert posterior.latest()[1][1] == pytest.approx(covariance[np.ix_(ends, ends)])
    ties = posterior.covariance_with(np.tile(np.eye(d + b), (2, 1, 1)))
    assert np.r_[ties[d : 2 * d], ties[-6 * b :]] == pytest.approx(covariance[:, ends])
    noises, spreads = posterior.disturbances(F, slice(None))
    assert noises[6:] == pytest.approx(np.array(steps) @ mean)
    assert spreads[6:] == pytest.approx(np.array([step @ covariance @ step.T for step in steps]))
    carried = posterior.carried()
    whole = carried.matrix[1] + np.diag([0.5] * d + [0] * b)
    assert whole == pytest.approx(np.linalg.inv(covariance[np.ix_(ends, ends)]))
    assert np.linalg.solve(whole, carried.vector[1]) == pytest.approx(mean[ends])
    maps, nodes = rng.normal(size=(2, 2, d + b)), np.array([[1, 2], [7, 10]])
    dense = np.zeros((2, len(vector)))
    dense[:, :d], dense[0, 5:7], dense[1, 11:13] = maps[1, :, :d], *maps[1, :, d:]
    means, covariances = posterior.of(maps, nodes)
    assert means[1] == pytest.approx(dense @ mean)
    assert covariances[1] == pytest.approx(dense @ covariance @ dense.T)
