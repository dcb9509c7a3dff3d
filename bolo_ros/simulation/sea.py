"""Where the vessels really are."""

import numpy as np

from bolo_ros.guidance.route import STEP_S, step_after
from bolo_ros.model.arrays import Array
from bolo_ros.model.state_layout import terms_of
from bolo_ros.model.vessel_motion import TERMS
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.draws import Draws, Purpose, Runs


class Sea:
    """The truth: each term of a vessel's motion is drawn, unless the scenario gives it."""

    def __init__(self, scenario: Scenario, seed: int, runs: Runs = 0) -> None:
        priors, vessels = scenario.priors, scenario.vessels.values()
        #: Whether any vessel is anywhere else at a later time.
        self.moves = any(v.true_velocity_mps or v.true_track for v in vessels) or any(
            prior.moves for prior in priors
        )
        self._start_m = np.array([v.true_position_m or v.position_m for v in vessels])
        self._course_mps = np.array([v.true_velocity_mps or v.velocity_mps for v in vessels])
        drawn = [
            prior._replace(
                sigma_m=prior.sigma_m * (not vessel.true_position_m),
                velocity_sigma_mps=prior.velocity_sigma_mps * (not vessel.true_velocity_mps),
            )
            for prior, vessel in zip(priors, vessels, strict=True)
        ]
        self._terms = terms_of(priors)
        self._sigmas = [np.array([[term.sigma(prior)] for prior in drawn]) for term in self._terms]
        self._draws = [
            Draws(seed, runs, Purpose.VESSEL, self._start_m.shape, TERMS.index(term))
            for term in self._terms
        ]
        #: Each term's values in sigmas, by step. A constant has only the first.
        self._history = [
            [np.sqrt(term.start_variance) * draws.next()]
            for term, draws in zip(self._terms, self._draws, strict=True)
        ]

    def positions_m(self, t_s: float) -> Array:
        """Return x and y of each vessel, in the scenario's order. What varies does so by steps."""
        positions_m = self._start_m + self._course_mps * t_s
        for index, (term, sigmas) in enumerate(zip(self._terms, self._sigmas, strict=True)):
            positions_m = positions_m + sigmas * term.lever(t_s) * self._value(index, t_s)
        return positions_m

    def velocities_mps(self, t_s: float) -> Array:
        """Return each vessel's velocity, apart from its wandering."""
        velocities_mps = self._course_mps
        for index, (term, sigmas) in enumerate(zip(self._terms, self._sigmas, strict=True)):
            velocities_mps = velocities_mps + sigmas * term.rate() * self._value(index, t_s)
        return velocities_mps

    def _value(self, index: int, t_s: float) -> Array:
        term, history = self._terms[index], self._history[index]
        step = max(step_after(t_s), 0) if term.varies else 0
        while len(history) <= step:
            decay, variance = term.transition(STEP_S)
            history.append(decay * history[-1] + np.sqrt(variance) * self._draws[index].next())
        return history[step]
