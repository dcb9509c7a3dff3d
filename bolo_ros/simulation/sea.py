"""Where the vessels really are."""

import numpy as np

from bolo_ros.guidance.route import STEP_S, step_after
from bolo_ros.model.arrays import Array
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.draws import Draws, Purpose, Runs


class Sea:
    """The truth: drawn from the cue unless the scenario gives it, then a random walk by steps."""

    def __init__(self, scenario: Scenario, seed: int, runs: Runs = 0) -> None:
        vessels = list(scenario.vessels.values())
        centres = np.array([vessel.true_position_m or vessel.position_m for vessel in vessels])
        sigmas = np.array([[0.0 if v.true_position_m else v.sigma_m] for v in vessels])
        self._history = [centres + sigmas * Draws(seed, runs, Purpose.CUE, centres.shape).next()]
        self._stride_m = np.sqrt([[vessel.process_noise_m2ps * STEP_S] for vessel in vessels])
        self._wanders = bool(self._stride_m.any())
        self._strides = Draws(seed, runs, Purpose.WANDER, centres.shape)

    def positions_m(self, t_s: float) -> Array:
        """Return x and y of each vessel, in the scenario's order, at the step that holds a time."""
        step = max(step_after(t_s), 0) if self._wanders else 0
        while len(self._history) <= step:
            self._history.append(self._history[-1] + self._stride_m * self._strides.next())
        return self._history[step]
