"""The size and the correlation time of the attitude error, by maximum marginal likelihood."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.estimation.tuning.noise_fit import Fits, NoiseFit, cost_of
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import Attitude

#: The range of its size and of its time, and how far the noise may move in one search.
_SIGMA_RANGE_RAD, _TIME_RANGE_S, _NOISE_RANGE = (1e-5, 0.2), (0.01, 1e3), (0.01, 3.0)
#: The step, in each logarithm, over which the likelihood's curvature is taken.
_STEP = 0.15


class AttitudeFit(NamedTuple):
    """The likeliest error, and the standard deviations of the logarithms of its size and time."""

    error: Attitude
    log_sigmas: Array


def fit_attitude(fits: Fits, start: Attitude) -> AttitudeFit:
    """Fit the fleet's error together with the noise, and leave the fits settled with both."""
    bounds = np.log([_SIGMA_RANGE_RAD, _TIME_RANGE_S, _NOISE_RANGE])
    point = np.log([start.sigma, start.time_s, 1.0])
    # The second search is made with the outliers, and the linearization, that the first leads to.
    for _ in range(2):
        # The cost's curvature grows with the bearings, and the first step is its gradient.
        scale, before = 4 / sum(len(fit.solution.used) for fit in fits), cost_of(fits)
        found = minimize(
            lambda at, scale=scale, before=before: scale * (_cost(fits, at) - before),
            point,
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-4, "ftol": 0.2 * scale, "gtol": scale, "maxfun": 100},
        )
        for fit in fits:
            fit.settle(_under(fit, found.x))
        point = np.append(found.x[:2], 0.0)
    return AttitudeFit(Attitude(*np.exp(point[:2]).tolist()), _log_sigmas(fits, point))


def largest_unseen_rad(fits: Fits, time_s: float, rise: float) -> float:
    """Return about the size from which an error would cost `rise` more than none."""

    def cost(sigma_rad: float, noises: tuple[float, ...] = (1.0, 0.8, 0.5)) -> float:
        return min(_cost(fits, np.log([sigma_rad, time_s, noise])) for noise in noises)

    without, sigma_rad = cost(1e-9, (1.0,)), min(fit.sigmas_rad.min() for fit in fits) / 8
    while sigma_rad < _SIGMA_RANGE_RAD[1] and cost(sigma_rad) < without + rise:
        sigma_rad *= 2
    return sigma_rad


def _under(fit: NoiseFit, point: Array) -> Solution:
    """Return a UAV's solution, given the logs of the size, the time and a factor on the noise."""
    sigma_rad, time_s, factor = np.exp(point).tolist()
    return fit.under(Attitude(sigma_rad, time_s), factor)


def _cost(fits: Fits, point: Array) -> float:
    return sum(float(_under(fit, point).cost[0]) for fit in fits)


def _log_sigmas(fits: Fits, point: Array) -> Array:
    """Return how well the first two logarithms are known, from the curvature of the cost."""
    steps, middle = _STEP * np.eye(len(point)), _cost(fits, point)

    def bend(step: Array) -> float:
        return (_cost(fits, point + step) - 2 * middle + _cost(fits, point - step)) / _STEP**2

    own, hessian = [bend(step) for step in steps], np.zeros_like(steps)
    for i, j in combinations_with_replacement(range(len(point)), 2):
        mixed = own[i] if i == j else (bend(steps[i] + steps[j]) - own[i] - own[j]) / 2
        hessian[i, j] = hessian[j, i] = mixed
    # Along a direction in which the cost is flat, the log shows nothing.
    sizes, axes = np.linalg.eigh(hessian / 2)
    return np.asarray(np.sqrt(axes**2 @ (1 / np.maximum(sizes, 1e-2)))[:2])
