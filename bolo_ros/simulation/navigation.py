"""The true values of a UAV's pose errors, and the pose that navigation believes under them."""

import zlib

import numpy as np

from bolo_ros.guidance.route import STEP_S, step_after
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.frames import axes_of, components, wrap
from bolo_ros.model.measurement import total_twist
from bolo_ros.model.pose import Pose, camera_rates, pose_of, turned, yaw_and_roll
from bolo_ros.model.pose_errors import ZERO, CameraPose, Delay, Source
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Draws, Purpose, Runs

_STILL = CameraPose(0.0)


class TrueErrors:
    """The errors that arise at one source, in one run or in many at once.

    `values` has each error's components first, and then the runs. Each error has a random stream
    of its own, so that stating another changes none of its draws.
    """

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs, source: Source) -> None:
        self.errors = [each for each in scenario.navigation_of(uav).errors if each.source is source]
        self._shape, self._step, index = np.shape(runs), 0, scenario.uavs.index(uav)
        self._draws = [
            Draws(seed, runs, Purpose.POSE_ERROR, (e.size,), index, zlib.crc32(e.name.encode()))
            for e in self.errors
        ]
        self.values = [
            error.sigma * np.sqrt(error.start_variance) * draws.next().T
            for error, draws in zip(self.errors, self._draws, strict=True)
        ]

    def step(self) -> None:
        """Let one step pass."""
        self._step += 1
        for i, (error, draws) in enumerate(zip(self.errors, self._draws, strict=True)):
            if error.varies:
                decay, variance = error.transition(STEP_S)
                fresh = error.sigma * np.sqrt(variance) * draws.next().T
                self.values[i] = decay * self.values[i] + fresh

    def at(self, t_s: float) -> list[Array]:
        """Return the values at a time that is no earlier than the last one asked for."""
        while self._step < step_after(t_s):
            self.step()
        return self.values

    def twist(self, pose: CameraPose) -> tuple[Array, Array]:
        """Return the believed pose less the true one: a shift and a turn, each (..., 3)."""
        shift_m, turn_rad = both = np.zeros((2, *self._shape, 3))
        for whole, vector in zip(both, total_twist(pose, self.errors, self.values), strict=True):
            whole[..., 0], whole[..., 1], whole[..., 2] = vector
        return shift_m, turn_rad


def true_delay_s(scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> Array:
    """Return each run's stamp minus its time of exposure."""
    stamps = TrueErrors(scenario, uav, seed, runs, Delay.source)
    return sum((value[0] for value in stamps.values), np.zeros(np.shape(runs)))


class DeadReckoning:
    """One UAV's navigation, in one run or in many at once."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        self._start_m = uav.position_m
        self.truth = TrueErrors(scenario, uav, seed, runs, Source.ODOMETRY)
        #: The state last asked about, and its believed pose.
        self._latest: tuple[State, Pose] | None = None
        #: The camera's true position and attitude at this step and at the one before.
        self._camera: tuple[Array, Array] | None = None
        self._before: tuple[Array, Array] | None = None

    def step(self) -> None:
        """Let the errors change for one step."""
        self.truth.step()
        self._latest, self._before = None, self._camera

    def pose(self, true: State) -> Pose:
        """Return the pose that navigation publishes for a true state."""
        if self._latest is None or self._latest[0] is not true:
            pose, moving = pose_of(true), _STILL
            if self.truth.errors:
                self._camera = now = pose.position_m, pose.map_R_camera()
                rates = map(components, camera_rates(*(self._before or now), *now, STEP_S))
                moving = CameraPose(0.0, ZERO, axes_of(now[1]), *rates)
            self._latest = true, self.distort(float(np.max(true.t_s)), pose, moving)
        return self._latest[1]

    def distort(self, t_s: float, true: Pose, camera: CameraPose = _STILL) -> Pose:
        """Return the pose that navigation publishes for a true pose, with the camera's rates."""
        if not self.truth.errors:
            return true
        x_m, y_m, _ = true.position_m.T
        flown_m = x_m - self._start_m[0], y_m - self._start_m[1], 0.0
        shift_m, turn_rad = self.truth.twist(camera._replace(t_s=t_s, flown_m=flown_m))
        quaternion = turned(true.quaternion, turn_rad)
        return true._replace(position_m=true.position_m + shift_m, quaternion=quaternion)

    def believe(self, true: State) -> State:
        """Return the state that guidance reads from that pose."""
        if not self.truth.errors:
            return true
        pose = self.pose(true)
        (x_m, y_m, z_m), (yaw, roll) = pose.position_m.T, yaw_and_roll(pose.quaternion)
        yaw = true.yaw_rad + wrap(yaw - true.yaw_rad)
        return true._replace(x_m=x_m, y_m=y_m, z_m=z_m, yaw_rad=yaw, roll_rad=roll)
