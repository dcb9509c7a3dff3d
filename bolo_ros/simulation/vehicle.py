"""A simulated aircraft: bank-to-turn flight in gusts, and the pose that its navigation believes."""

import math

import numpy as np

from bolo_ros.guidance.follower import Command
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State, ground_velocity, roll_response, yaw_rate
from bolo_ros.model.arrays import Value
from bolo_ros.model.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Draws, Purpose, Runs


def pose_biases(scenario: Scenario, uav: Uav, seed: int, runs: Runs) -> tuple[Value, Value]:
    """Return a flight's heading error, and its camera's mount bias as a rotation vector."""
    navigation = scenario.navigation_of(uav)
    sigmas = 1e-3 * np.array([navigation.heading_sigma_mrad, *[navigation.mount_sigma_mrad] * 3])
    biases = np.zeros((*np.shape(runs), 4))
    if sigmas.any():
        biases = sigmas * Draws(seed, runs, Purpose.BIAS, (4,), scenario.uavs.index(uav)).next()
    return biases[..., 0], biases[..., 1:]


class Vehicle:
    """One UAV, in one run or in many at once. `true` and `believed` are its present state."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        self._airframe, self._camera = scenario.airframe_of(uav), scenario.camera_of(uav)
        self._wind, self._start = scenario.wind, complex(*uav.position_m)
        self._drift_stride_m = math.sqrt(scenario.navigation_of(uav).drift_m2ps * STEP_S)
        self._heading_error = pose_biases(scenario, uav, seed, runs)[0]
        index = scenario.uavs.index(uav)
        self._drifts = Draws(seed, runs, Purpose.DRIFT, (2,), index)
        self._gusts = Draws(seed, runs, Purpose.GUST, (2,), index)
        self._drift_m: Value = 0j
        self._gust_mps = _stride(self._gusts, self._wind.gust_sigma_mps)
        self._step = 0
        self.true = State(*(np.full(np.shape(runs), field) for field in scenario.start_of(uav)))
        self.believed = self._navigate()

    def step(self, command: Command) -> None:
        """Fly one step. Each angle moves evenly towards its command, as far as its limits allow."""
        airframe, camera, state = self._airframe, self._camera, self.true
        wanted = np.clip(command.roll_rad, -airframe.max_roll_rad, airframe.max_roll_rad)
        lagged = state.roll_rad + roll_response(airframe.roll_lag_s, STEP_S) * (
            wanted - state.roll_rad
        )
        roll = _slew(state.roll_rad, lagged, airframe.max_roll_rate_radps)
        pan, tilt = state.pan_rad, state.tilt_rad
        if camera.gimbal:
            pan = _slew(
                pan, np.clip(command.pan_rad, *camera.pan_range_rad), camera.slew_rate_radps
            )
            tilt = _slew(
                tilt, np.clip(command.tilt_rad, *camera.tilt_range_rad), camera.slew_rate_radps
            )
        early, late = (yaw_rate(np.tan(r), airframe.speed_mps) for r in (state.roll_rad, roll))
        mean_yaw = state.yaw_rad + STEP_S * (early / 3 + late / 6)
        yaw = state.yaw_rad + STEP_S * (early + late) / 2
        wind = complex(*self._wind.velocity_mps) + self._gust_mps
        chord_mps = airframe.speed_mps * (1 - (yaw - state.yaw_rad) ** 2 / 24)
        east, north = ground_velocity(mean_yaw, chord_mps, (wind.real, wind.imag))
        self._step += 1
        t_s = np.full_like(state.t_s, self._step * STEP_S)
        x, y = state.x_m + STEP_S * east, state.y_m + STEP_S * north
        self.true = State(t_s, x, y, state.z_m, yaw, roll, pan, tilt)
        memory = math.exp(-STEP_S / self._wind.gust_time_s)
        renewal = self._wind.gust_sigma_mps * math.sqrt(1 - memory**2)
        self._gust_mps = memory * self._gust_mps + _stride(self._gusts, renewal)
        self._drift_m = self._drift_m + _stride(self._drifts, self._drift_stride_m)
        self.believed = self._navigate()

    def _navigate(self) -> State:
        true = self.true
        if not (self._drift_stride_m or self._heading_error.any()):
            return true
        flown = true.x_m + 1j * true.y_m - self._start
        position = self._start + flown * np.exp(1j * self._heading_error) + self._drift_m
        yaw = true.yaw_rad + self._heading_error
        return true._replace(x_m=position.real, y_m=position.imag, yaw_rad=yaw)


def _slew(angle: Value, wanted: Value, rate_radps: float) -> Value:
    return angle + np.clip(wanted - angle, -rate_radps * STEP_S, rate_radps * STEP_S)


def _stride(draws: Draws, sigma: float) -> Value:
    """Return a horizontal Gaussian vector as x + iy. Nothing is drawn for a sigma of 0."""
    return sigma * (draws.next() @ np.array([1, 1j])) if sigma else 0j
