"""The errors of a pose that is dead-reckoned from an exact start, as `Navigation` defines them."""

import math

import numpy as np

from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Value
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Draws, Purpose, Runs


def pose_biases(scenario: Scenario, uav: Uav, seed: int, runs: Runs) -> tuple[Value, Value]:
    """Return a flight's heading error, and its camera's mount bias as a rotation vector."""
    navigation = scenario.navigation_of(uav)
    sigmas = 1e-3 * np.array([navigation.heading_sigma_mrad, *[navigation.mount_sigma_mrad] * 3])
    biases = np.zeros((*np.shape(runs), 4))
    if sigmas.any():
        biases = sigmas * Draws(seed, runs, Purpose.BIAS, (4,), scenario.uavs.index(uav)).next()
    return biases[..., 0], biases[..., 1:]


class DeadReckoning:
    """One UAV's navigation, in one run or in many at once."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        self._start = complex(*uav.position_m)
        self._stride_m = math.sqrt(scenario.navigation_of(uav).drift_m2ps * STEP_S)
        self._heading_error = pose_biases(scenario, uav, seed, runs)[0]
        self._exact = not (self._stride_m or self._heading_error.any())
        self._strides = Draws(seed, runs, Purpose.DRIFT, (2,), scenario.uavs.index(uav))
        self._drift_m: Value = 0j

    def step(self) -> None:
        """Drift for one step."""
        self._drift_m = self._drift_m + self._strides.horizontal(self._stride_m)

    def believe(self, true: State) -> State:
        """Return the state that navigation gives for a true one."""
        if self._exact:
            return true
        flown = true.position - self._start
        position = self._start + flown * np.exp(1j * self._heading_error) + self._drift_m
        yaw = true.yaw_rad + self._heading_error
        return true._replace(x_m=position.real, y_m=position.imag, yaw_rad=yaw)
