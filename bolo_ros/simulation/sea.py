"""Where the vessels really are."""

import numpy as np

from bolo_ros.guidance.route import STEP_S, step_after
from bolo_ros.model.arrays import Array
from bolo_ros.model.state_layout import sigmas_of, terms_of
from bolo_ros.model.vessel_motion import (
    LOG_INTENSITY,
    MANOEUVRE,
    TERMS,
    ConstantVelocity,
    CueError,
    MotionTerm,
)
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.vessels import TrackRows, Vessel
from bolo_ros.simulation.draws import Draws, Purpose, Runs


class Sea:
    """The truth: each term of a vessel's motion is drawn, unless the scenario gives it."""

    def __init__(self, scenario: Scenario, seed: int, runs: Runs = 0) -> None:
        priors, vessels = scenario.priors, list(scenario.vessels.values())
        #: Whether any vessel is anywhere else at a later time.
        self.moves = any(v.true_velocity_mps or v.true_track for v in vessels) or any(
            prior.moves for prior in priors
        )
        self._start_m = np.array([v.true_position_m or v.position_m for v in vessels], float)
        self._course_mps = np.array([v.true_velocity_mps or v.velocity_mps for v in vessels], float)
        self._tracks = {i: _TrueTrack(v.true_track) for i, v in enumerate(vessels) if v.true_track}
        self._course_mps[list(self._tracks)] = 0.0
        terms = terms_of(priors)
        drawn = [[not _is_given(term, vessel) for vessel in vessels] for term in terms]
        self._terms = [
            _DrawnTerm(term, sigmas, seed, runs)
            for term, sigmas in zip(terms, sigmas_of(terms, priors) * drawn, strict=True)
        ]

    def positions_m(self, t_s: float) -> Array:
        """Return x and y of each vessel, in the scenario's order."""
        positions_m = self._start_m + self._course_mps * t_s
        for drawn in self._terms:
            positions_m = positions_m + drawn.position_m(t_s)
        for index, track in self._tracks.items():
            positions_m[..., index, :] += track.at(t_s)[0]
        return positions_m

    def velocities_mps(self, t_s: float) -> Array:
        """Return each vessel's velocity, apart from its wander and sway."""
        velocities_mps = self._course_mps
        for drawn in self._terms:
            velocities_mps = velocities_mps + drawn.states(t_s) @ np.array(drawn.term.rates)
        for index, track in self._tracks.items():
            velocities_mps[..., index, :] += track.at(t_s)[1]
        return velocities_mps


def _is_given(term: MotionTerm, vessel: Vessel) -> bool:
    if isinstance(term, CueError):
        return bool(vessel.true_position_m)
    is_velocity = isinstance(term, ConstantVelocity)
    return bool(vessel.true_track or (is_velocity and vessel.true_velocity_mps))


class _DrawnTerm:
    """One motion term of every vessel. What varies does so by steps."""

    def __init__(self, term: MotionTerm, sigmas: Array, seed: int, runs: Runs) -> None:
        self.term, self._sigmas = term, sigmas[:, None, None]
        shape = len(sigmas), 2, term.order
        self._draws = Draws(seed, runs, Purpose.VESSEL, shape, TERMS.index(term))
        self._intensity_draws = Draws(seed, runs, Purpose.VESSEL, (len(sigmas), 1, 1), len(TERMS))
        self._log_intensity = self._intensity_draws.next() if term is MANOEUVRE else None
        #: Its states (..., vessels, axes, order) in SI units, by step.
        self._history = [self._sigmas * np.sqrt(term.start_variance) * self._draws.next()]
        if term.varies:
            self._F, Q = term.step(STEP_S)
            self._root = np.linalg.cholesky(Q)

    def states(self, t_s: float) -> Array:
        """Return its states at the end of the step in which a time lies."""
        step = max(step_after(t_s), 0) if self.term.varies else 0
        while len(self._history) <= step:
            noise = self._sigmas * self._next_scale() * self._draws.next() @ self._root.T
            self._history.append(self._history[-1] @ self._F.T + noise)
        return self._history[step]

    def position_m(self, t_s: float) -> Array:
        """Return how far it moves each vessel."""
        ahead_s = t_s - max(step_after(t_s), 0) * STEP_S
        return self.states(t_s) @ np.array(self.term.levers(t_s, ahead_s))

    def _next_scale(self) -> Array | float:
        """Return the root of the intensity over its mean, which is log-normal."""
        if self._log_intensity is None:
            return 1.0
        (decay, added), sigma = LOG_INTENSITY.transition(STEP_S), LOG_INTENSITY.sigma
        fresh = np.sqrt(added) * self._intensity_draws.next()
        self._log_intensity = decay * self._log_intensity + fresh
        return np.asarray(np.exp((sigma * self._log_intensity - sigma**2 / 2) / 2))


class _TrueTrack:
    """A given track, whose first row is at time 0 unless it is earlier. It goes on straight."""

    def __init__(self, rows: TrackRows | str) -> None:
        table = np.array(rows)
        self._t_s, self._rows_m = table[:, 0] - max(table[0, 0], 0.0), table[:, 1:]
        self._rows_m = self._rows_m - self.at(0.0)[0]

    def at(self, t_s: float) -> tuple[Array, Array]:
        """Return the way from the start, and the velocity."""
        row = np.clip(np.searchsorted(self._t_s, t_s, "right") - 1, 0, len(self._t_s) - 2)
        step_m, step_s = (each[row + 1] - each[row] for each in (self._rows_m, self._t_s))
        return self._rows_m[row] + (t_s - self._t_s[row]) * step_m / step_s, step_m / step_s
