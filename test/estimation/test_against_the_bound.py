"""Monte Carlo on the simulator, the filter and fusion, held to the bound for every kind of error.

A new pose error in `KINDS`, or a new motion in `MOTIONS`, is tested here with no change.
"""

import numpy as np
import pytest

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.local_filter import estimate_many, report_many
from bolo_ros.estimation.noise import noise_of_uav
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model import pose_errors
from bolo_ros.model.airframe import State
from bolo_ros.model.information import pcrlb
from bolo_ros.model.measurement import derivatives
from bolo_ros.model.pose_errors import KINDS, CameraPose, Delay, Mount, Source, Twist
from bolo_ros.model.process import RandomWalk
from bolo_ros.model.vessel_motion import MOTIONS
from bolo_ros.simulation.navigation import DeadReckoning
from bolo_ros.simulation.sea import Sea
from bolo_ros.simulation.sight import Sight

RUNS, END_S, RADIUS_M, SPEED_MPS = list(range(100)), 12.0, 200.0, 25.0


class WanderingMount(Mount, RandomWalk):
    """Not shipped: an error of the camera that changes."""


class LatePosition(Delay):
    """Not shipped: an error of the odometry that depends on the camera's rates."""

    source = Source.ODOMETRY

    def twists(self, pose):
        return [Twist(pose.velocity_mps)]


def stated(kind):
    """Return the key and value with which an error moves a bearing by about 15 mrad."""
    pose = CameraPose(END_S, (200.0, 0.0, 0.0), velocity_mps=(0.0, SPEED_MPS, 0.0))
    unit = kind(1.0)
    effects = np.array(derivatives(pose, (180.0, 60.0, -100.0), [unit]))[:, 3:]
    sigma = 0.015 / np.abs(effects).max() / np.sqrt(unit.variance(END_S))
    power = np.log2(kind.sigma_of(2.0) / kind.sigma_of(1.0))
    return {kind.keys[0].name: float((sigma / kind.sigma_of(1.0)) ** (1 / power))}


def circling(t_s):
    turn, level = SPEED_MPS * t_s / RADIUS_M, np.zeros(len(RUNS))
    x_m, y_m = RADIUS_M * np.sin(turn), RADIUS_M * (1 - np.cos(turn))
    return State(*(level + each for each in (t_s, x_m, y_m, 100.0, turn, 0.0, np.pi / 2, 0.45)))


@pytest.mark.parametrize(
    "case",
    [*KINDS, WanderingMount, LatePosition, *MOTIONS, "wander"],
    ids=lambda case: getattr(case, "__name__", case),
)
def test_the_error_is_the_bound(scenario, monkeypatch, case):
    """The RMSE of 100 runs is within 20% of the bound, and what is drawn is what is stated."""
    vessel, navigation = {"position_m": (40, 180), "sigma_m": 10}, {}
    if isinstance(case, str):
        moving = {"motion": case, "velocity_sigma_mps": 1}
        vessel |= moving if case in MOTIONS else {"process_noise_m2ps": 0.5}
    else:
        navigation = stated(case)
        monkeypatch.setattr(pose_errors, "KINDS", (case,))
    camera = {"fov_deg": (150, 100), "pan_deg": 90, "tilt_deg": 26, "rate_hz": 2, "sigma_mrad": 3}
    world = scenario(
        "fixed_1",
        targets=[{"name": "boat", "weight": 1, "no_fly_radius_m": 0, **vessel}],
        usv={"position_m": (-60, 240)},
        cameras={"fixed": camera},
        navigation=navigation,
    )
    noise_of_uav.cache_clear()
    uav, sea, everyone = world.uavs[0], Sea(world, 0, RUNS), np.ones(len(RUNS), bool)
    sight, odometry = Sight(world, uav, 0, RUNS, sea), DeadReckoning(world, uav, 0, RUNS)
    noise_of_uav.cache_clear()
    for step in range(round(END_S / STEP_S) + 6):
        true, surveying = circling(step * STEP_S), everyone & (step * STEP_S < END_S + 1e-6)
        sight.look(true, odometry.pose(true), surveying, surveying)
        odometry.step()

    filters, errors_m = sight.filters(RUNS), -sea.positions_m(END_S)
    for run, report in enumerate(report_many(filters, [END_S + 0.5] * len(RUNS))):
        fusion = Fusion.for_scenario(world)
        assert fusion.add(report).acknowledged
        errors_m[run] += fusion.fleet_states(END_S).states[:, :2]
    bounds_m = pcrlb(world.priors, [sight.observer()], np.full(len(RUNS), END_S)).in_map_m
    ratios = np.sqrt((errors_m**2).sum(axis=2).mean(axis=0) / (bounds_m**2).mean(axis=0))
    assert ratios == pytest.approx(1, abs=0.2)
    for error in filters[0].noise.errors:
        found = np.array([own.errors[error.name] for own in estimate_many(filters)])
        second_moment = (found**2).sum(axis=1).mean() / error.sigma**2
        assert second_moment == pytest.approx(error.variance(END_S), rel=0.35)
