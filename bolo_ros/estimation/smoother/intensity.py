"""Learning from the bearings how hard each vessel manoeuvres, and when.

The log of the intensity q is a Gauss-Markov process, as in a model of stochastic volatility, and
Fisher scoring finds its most probable path. By the log of one step's q, the log-likelihood has the
slope (squares - freedom) / 2 (Koopman and Shephard, 1992). `squares` is the chi-square of that
step's smoothed noise, and `freedom` is what that is expected to be.
"""

import numpy as np

from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array
from bolo_ros.model.matrices import BlockTridiagonal
from bolo_ros.model.normal_equations import Posterior, Steps
from bolo_ros.model.vessel_motion import LOG_INTENSITY, MANOEUVRE

#: The prior is centred on the mean intensity, so that a vessel of which the bearings say little
#: keeps an honest ellipse. Twice the true spread lets it reach the median all the same.
_SIGMA = 2 * LOG_INTENSITY.sigma
#: Fisher's information for each degree of freedom. It would be 1/2 if each were measured exactly.
_INFORMATION = 0.3
#: From a boat that lies still to one that turns at half a g, and the longest step towards that.
_LEAST, _MOST, _LONGEST_STEP = -7.0, 5.0, 3.0


def relearned(window: Window, steps: Steps, posterior: Posterior, logs: Array) -> Array:
    """Return the logs (nodes, vessels) of q over its kind's, after one step of Fisher scoring."""
    layout, chain = window.model.layout, window.chain
    _, place, vessels = layout.variables[layout.terms.index(MANOEUVRE)]
    own = slice(place.start - layout.constant, place.stop - layout.constant)
    noise, covariance = posterior.disturbances(steps.transition, own)
    W = steps.precision[1:, own, own]
    by_unknown = noise * np.einsum("nab,nb->na", W, noise), 1 - (W * covariance).sum(axis=2)
    squares, freedom = sums = np.zeros((2, *logs.shape))
    sums[:, 1:, vessels] = np.reshape(by_unknown, (2, len(W), len(vessels), MANOEUVRE.size)).sum(
        axis=-1
    )
    sums[:, chain.firsts] = 0.0
    information = _INFORMATION * np.maximum(freedom, 0.0)
    pull = information * logs + (squares - freedom) / 2

    # A chain goes on from its past, which has fixed the log to about 1.
    past = window.past
    start = np.where(Evidence(*past.evidence.T).used > 0, 1.0, _SIGMA**-2)
    information[chain.firsts] += start.reshape(-1, layout.vessels)
    pull[chain.firsts] += (start * past.log_intensity).reshape(-1, layout.vessels)
    # Each log holds in the middle of its step.
    decay, added = LOG_INTENSITY.transition(chain.gaps_s(chain.t_s - chain.gaps_s() / 2))
    stiffness = 1 / (_SIGMA**2 * np.maximum(added, 1e-9))
    stiffness[chain.firsts] = 0.0
    information += (stiffness + np.roll(decay**2 * stiffness, -1))[:, None]
    links = np.tile(-decay * stiffness, layout.vessels)
    matrix = BlockTridiagonal(information.T.reshape(-1, 1, 1), links.reshape(-1, 1, 1))
    best = matrix.solve(pull.T.reshape(-1, 1, 1)).reshape(layout.vessels, -1).T
    return np.asarray(np.clip(best, logs - _LONGEST_STEP, logs + _LONGEST_STEP).clip(_LEAST, _MOST))
