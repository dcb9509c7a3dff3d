"""A simulated aircraft: bank-to-turn flight with roll lag, in wind and gusts."""

import numpy as np

from bolo_ros.guidance.follower import Command
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State, ground_velocity, roll_response, yaw_rate
from bolo_ros.model.arrays import Value
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Runs
from bolo_ros.simulation.gusts import Gusts
from bolo_ros.simulation.navigation import DeadReckoning


class Vehicle:
    """One UAV, in one run or in many at once. `true` and `believed` are its present state."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        self._airframe, self._camera = scenario.airframe_of(uav), scenario.camera_of(uav)
        self._wind_mps = complex(*scenario.wind.velocity_mps)
        self._gusts = Gusts(scenario, uav, seed, runs)
        self.navigation = DeadReckoning(scenario, uav, seed, runs)
        self._step = 0
        self.true = State(*(np.full(np.shape(runs), field) for field in scenario.start_of(uav)))
        self.believed = self.navigation.believe(self.true)

    def step(self, command: Command) -> None:
        """Fly one step. Each angle moves evenly towards its command, as far as its limits allow."""
        airframe, state = self._airframe, self.true
        wanted = np.clip(command.roll_rad, -airframe.max_roll_rad, airframe.max_roll_rad)
        change = roll_response(airframe.roll_lag_s, STEP_S) * (wanted - state.roll_rad)
        roll = _slew(state.roll_rad, change, airframe.max_roll_rate_radps)
        early, late = (yaw_rate(np.tan(r), airframe.speed_mps) for r in (state.roll_rad, roll))
        turn = STEP_S * (early + late) / 2
        mean_yaw = state.yaw_rad + STEP_S * (early / 3 + late / 6)
        chord_mps = airframe.speed_mps * (1 - turn**2 / 24)
        wind = self._wind_mps + self._gusts.velocity_mps
        east, north = ground_velocity(mean_yaw, chord_mps, (wind.real, wind.imag))
        self._step += 1
        self.true = State(
            np.full_like(state.t_s, self._step * STEP_S),
            state.x_m + STEP_S * east,
            state.y_m + STEP_S * north,
            state.z_m,
            state.yaw_rad + turn,
            roll,
            *slew_gimbal(self._camera, state, command),
        )
        self._gusts.step()
        self.navigation.step()
        self.believed = self.navigation.believe(self.true)


def slew_gimbal(camera: Camera, state: State, command: Command) -> tuple[Value, Value]:
    """Return pan and tilt one step later. A fixed camera stays as it is."""
    if not camera.gimbal:
        return state.pan_rad, state.tilt_rad
    pan = np.clip(command.pan_rad, *camera.pan_range_rad) - state.pan_rad
    tilt = np.clip(command.tilt_rad, *camera.tilt_range_rad) - state.tilt_rad
    rate = camera.slew_rate_radps
    return _slew(state.pan_rad, pan, rate), _slew(state.tilt_rad, tilt, rate)


def _slew(angle: Value, change: Value, rate_radps: float) -> Value:
    return angle + np.clip(change, -rate_radps * STEP_S, rate_radps * STEP_S)
