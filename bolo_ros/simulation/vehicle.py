"""A simulated aircraft: bank-to-turn flight with a turn gain and roll lag, in wind and gusts."""

import numpy as np

from bolo_ros.guidance.follower import Command, fly_step
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Real
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Purpose, Runs, generator
from bolo_ros.simulation.gusts import Gusts
from bolo_ros.simulation.navigation import DeadReckoning


class Vehicle:
    """One UAV, in one run or in many at once. `true` and `believed` are its present state."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        self._airframe, self._camera = scenario.airframe_of(uav), scenario.camera_of(uav)
        self._wind_mps = complex(*scenario.wind.velocity_mps)
        self._response = true_response(scenario, uav, seed, runs)
        self._gusts = Gusts(scenario, uav, seed, runs)
        self.navigation = DeadReckoning(scenario, uav, seed, runs)
        self._step = 0
        self.true = State(*(np.full(np.shape(runs), field) for field in scenario.start_of(uav)))
        self.believed = self.navigation.believe(self.true)

    def step(self, command: Command) -> None:
        """Fly one step. Each angle moves evenly towards its command, as far as its limits allow."""
        wind_mps, state = self._wind_mps + self._gusts.velocity_mps, self.true
        flown = fly_step(self._airframe, state, command.roll_rad, *self._response, wind_mps)
        pan_rad, tilt_rad = map(np.asarray, slew_gimbal(self._camera, state, command))
        self._step += 1
        t_s = np.full_like(state.t_s, self._step * STEP_S)
        self.true = flown._replace(t_s=t_s, pan_rad=pan_rad, tilt_rad=tilt_rad)
        self._gusts.step()
        self.navigation.step()
        self.believed = self.navigation.believe(self.true)


def true_response(scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> tuple[Real, Real]:
    """Return each run's true turn gain and roll lag. A range is drawn from evenly."""
    airframe, index = scenario.airframe_of(uav), scenario.uavs.index(uav)
    gain, lag_s = airframe.true_turn_gain, airframe.true_roll_lag_s
    gain, lag_s = gain or airframe.turn_gain, airframe.roll_lag_s if lag_s is None else lag_s
    if not isinstance(gain, tuple) and not isinstance(lag_s, tuple):
        return gain, lag_s
    low, high = np.array([np.broadcast_to(gain, 2), np.broadcast_to(lag_s, 2)]).T
    shares = [generator(seed, run, Purpose.AIRFRAME, index).random(2) for run in np.ravel(runs)]
    gains, lags_s = (low + np.reshape(shares, (*np.shape(runs), 2)) * (high - low)).T
    return gains, lags_s


def slew_gimbal(camera: Camera, state: State[Real], command: Command) -> tuple[Real, Real]:
    """Return pan and tilt one step later. A fixed camera stays as it is."""
    if not camera.gimbal:
        return state.pan_rad, state.tilt_rad
    pan = np.clip(command.pan_rad, *camera.pan_range_rad) - state.pan_rad
    tilt = np.clip(command.tilt_rad, *camera.tilt_range_rad) - state.tilt_rad
    rate = camera.slew_rate_radps
    return _slew(state.pan_rad, pan, rate), _slew(state.tilt_rad, tilt, rate)


def _slew(angle: Real, change: Real, rate_radps: float) -> Real:
    return angle + np.clip(change, -rate_radps * STEP_S, rate_radps * STEP_S)
