"""The gusts that one UAV meets: a first-order Gauss-Markov process on each horizontal axis."""

import math

from bolo_ros.guidance.route import STEP_S
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Draws, Purpose, Runs


class Gusts:
    """`velocity_mps` is the present gust, east + i north, without the steady wind."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        wind = scenario.wind
        self._memory = math.exp(-STEP_S / wind.gust_time_s)
        self._renewal_mps = wind.gust_sigma_mps * math.sqrt(1 - self._memory**2)
        self._draws = Draws(seed, runs, Purpose.GUST, (2,), scenario.uavs.index(uav))
        self.velocity_mps = self._draws.horizontal(wind.gust_sigma_mps)

    def step(self) -> None:
        """Move on by one step."""
        renewal = self._draws.horizontal(self._renewal_mps)
        self.velocity_mps = self._memory * self.velocity_mps + renewal
