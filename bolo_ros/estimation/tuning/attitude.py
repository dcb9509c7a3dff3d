"""The size and the correlation time of the attitude error, by maximum marginal likelihood."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bolo_ros.estimation.central_fit import CentralFit
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import Attitude, PoseError

#: The range of its size and of its time, and how far the noise may move in one search.
_SIGMA_RANGE_RAD, _TIME_RANGE_S, _NOISE_RANGE = (1e-5, 0.2), (0.01, 1e3), (0.01, 3.0)
#: The step, in each logarithm, over which the likelihood's curvature is taken.
_STEP = 0.15


class AttitudeFit(NamedTuple):
    """The likeliest error, and the standard deviations of the logarithms of its size and time."""

    error: Attitude
    log_sigmas: Array


def _replaced(errors: tuple[PoseError, ...], attitude: Attitude) -> tuple[PoseError, ...]:
    """Return a UAV's errors with this attitude error."""
    others = tuple(error for error in errors if not isinstance(error, Attitude))
    return (*others, attitude)


def fit_attitude(fit: CentralFit, start: Attitude) -> AttitudeFit:
    """Fit the fleet's error together with the noise, and leave `fit` settled with both."""
    bounds = np.log([_SIGMA_RANGE_RAD, _TIME_RANGE_S, _NOISE_RANGE, _NOISE_RANGE])
    point = np.log([start.sigma, start.time_s, 1.0, 1.0])
    # The second search is made with the outliers, and the linearization, that the first leads to.
    for _ in range(2):
        # The cost's curvature grows with the bearings, and the first step is its gradient.
        scale = 4 / len(fit.uav)
        found = minimize(
            lambda at, scale=scale: scale * (_cost(fit, at) - fit.cost),
            point,
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-4, "ftol": 0.02 * scale, "gtol": 0.2 * scale, "maxfun": 100},
        )
        fit.sigmas_rad, fit.model.errors = _model(fit, found.x)
        fit.settle()
        point = np.append(found.x[:2], [0.0, 0.0])
    return AttitudeFit(Attitude(*np.exp(point[:2]).tolist()), _log_sigmas(fit, point))


def largest_unseen_rad(fit: CentralFit, time_s: float, rise: float) -> float:
    """Return about the size from which an error would cost `rise` more than none."""

    def cost(sigma_rad: float, noises: tuple[float, ...] = (1.0, 0.8, 0.5)) -> float:
        return min(_cost(fit, np.log([sigma_rad, time_s, noise, noise])) for noise in noises)

    without, sigma_rad = cost(1e-9, (1.0,)), float(fit.sigmas_rad.min()) / 8
    while sigma_rad < _SIGMA_RANGE_RAD[1] and cost(sigma_rad) < without + rise:
        sigma_rad *= 2
    return sigma_rad


def _model(fit: CentralFit, point: Array) -> tuple[Array, list[tuple[PoseError, ...]]]:
    """Return the noise and errors, given the logs of size, time and a factor on each noise."""
    sigma_rad, time_s, *factors = np.exp(point).tolist()
    errors = [_replaced(own, Attitude(sigma_rad, time_s)) for own in fit.model.errors]
    return np.maximum(fit.sigmas_rad * np.array(factors)[:, None], 1e-6), errors


def _cost(fit: CentralFit, point: Array) -> float:
    return fit.solve(*_model(fit, point)).cost


def _log_sigmas(fit: CentralFit, point: Array) -> Array:
    """Return how well the first two logarithms are known, from the curvature of the cost."""
    steps, middle = _STEP * np.eye(len(point)), _cost(fit, point)

    def bend(step: Array) -> float:
        return (_cost(fit, point + step) - 2 * middle + _cost(fit, point - step)) / _STEP**2

    own, hessian = [bend(step) for step in steps], np.zeros_like(steps)
    for i, j in combinations_with_replacement(range(len(point)), 2):
        mixed = own[i] if i == j else (bend(steps[i] + steps[j]) - own[i] - own[j]) / 2
        hessian[i, j] = hessian[j, i] = mixed
    # Along a direction in which the cost is flat, the log shows nothing.
    sizes, axes = np.linalg.eigh(hessian / 2)
    return np.asarray(np.sqrt(axes**2 @ (1 / np.maximum(sizes, 1e-2)))[:2])
