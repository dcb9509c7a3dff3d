"""What fusion assumes of one vessel before any report, at the times that the reports speak of."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.state_layout import terms_of
from bolo_ros.model.vessel_motion import MANOEUVRE, VX, MotionTerm, Prior


def courses(priors: Sequence[Prior], since_s: Array) -> Array:
    """Return x, y, z, vx and vy (vessels, times, 5) on the cues' courses, at (vessels, times)."""
    cues = [(*each.position_m, each.height_m, *each.velocity_mps, each.t_s) for each in priors]
    table = np.reshape(cues, (-1, 1, 6)).astype(float)
    states = table[..., :5].repeat(since_s.shape[1], axis=1)
    states[..., :2] += states[..., VX:] * (since_s - table[..., 5])[..., None]
    return states


def prior_root(prior: Prior, times_s: Array, intensities_m2ps3: Array) -> Array:
    """Return A (times, 5, unknowns), such that the state is the cue's course + A u, u ~ N(0, I).

    The times rise, and each has the intensity of the manoeuvres on the way to it. The first two
    unknowns are the cue's error.
    """
    ages_s, blocks = times_s - prior.t_s, []
    for term in terms_of([prior]):
        sigmas = np.sqrt(intensities_m2ps3) if term is MANOEUVRE else term.sigma(prior) + 0 * ages_s
        states = _chain_root(term, ages_s, sigmas) if term.varies else sigmas[:, None, None]
        for axis in term.axes:
            blocks.append(block := np.zeros((len(times_s), 5, states.shape[2])))
            for index, (lever, rate) in enumerate(
                zip(term.levers(ages_s), term.rates, strict=True)
            ):
                block[:, axis] += np.reshape(lever, (-1, 1)) * states[:, index]
                if rate:
                    block[:, VX + axis] += rate * states[:, index]
    return np.dstack(blocks)


def _chain_root(term: MotionTerm, ages_s: Array, sigmas: Array) -> Array:
    """Return a term's states (times, order, unknowns), with fresh unknowns for each step."""
    F, Q = term.step(np.diff(np.maximum(ages_s, 0.0), prepend=0.0))
    Q[0] += term.start_variance * F[0] * F[0]
    noise = sigmas[:, None, None] * np.linalg.cholesky(Q + 1e-20 * np.eye(term.order))
    states = np.zeros((len(ages_s), term.order, len(ages_s) * term.order))
    for step in range(len(ages_s)):
        states[step] = F[step] @ states[step - 1] if step else 0.0
        states[step, :, step * term.order : (step + 1) * term.order] = noise[step]
    return states
