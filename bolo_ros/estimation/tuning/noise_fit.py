"""Each UAV's noise and share of outliers, by expectation-maximization on the filter's smoother."""

import math
from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.filter_model import FilterModel
from bolo_ros.estimation.noise import LOG_FRAME_RAD, Noise, outlier_costs
from bolo_ros.estimation.smoother.gauss_newton import solve
from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.estimation.smoother.start import first_point
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.estimation.tuning.log import Log
from bolo_ros.model.arrays import Array
from bolo_ros.model.matrices import inverse
from bolo_ros.model.pose_errors import Attitude, PoseError
from bolo_ros.scenario.filter_settings import FilterSettings

#: A fit has settled once a round changes no sigma by this share.
_SETTLED, _MOST_ROUNDS = 0.02, 12
#: A normal variable's absolute value is below this many sigmas a quarter of the time.
_LOWER_QUARTILE = 0.3186
#: The sigma of an object that is held in its place.
_HELD_M = 1e-6


class NoiseFit:
    """One UAV's bearings, solved under the noise that their residuals show.

    The objects whose row of `held_m` is not NaN are held there.
    """

    def __init__(self, log: Log, uav: str, settings: FilterSettings, held_m: Array) -> None:
        #: The share of outliers.
        self.share = 0.05
        local, table = log.new_filter(uav, settings), log.bearings[uav].table()
        local.append(table[:1])
        #: The objects that it saw, which are all that its window holds.
        self.seen = np.unique(log.bearings[uav].objects)
        table[:, column.OBJECT] = np.searchsorted(self.seen, log.bearings[uav].objects)
        self._contents = local.contents()._replace(table=table)
        held = ~np.isnan(held_m[self.seen, 0])
        self._priors = [
            log.priors[i]._replace(position_m=(*held_m[i],), sigma_m=_HELD_M)
            if h
            else log.priors[i]
            for i, h in zip(self.seen, held, strict=True)
        ]
        # The first guess of the noise comes from the smallest misses, and the tail is Cauchy's.
        point = first_point(window := self._window(local.noise))
        free = ~held.repeat(2).reshape(window.chain.problems, -1)
        point.constants[:, window.model.layout.term_places[0]] *= free
        misfits = window.misfits(window.geometry(window.at_rows(point.constants, point.varying)))
        sizes = np.sqrt((misfits**2).sum(axis=0) / (1 + window.has_elevation))
        times = max(float(np.quantile(sizes, 0.25)) / _LOWER_QUARTILE, 0.1)
        trust = 1 / (1 + (sizes / times) ** 2 / 2)
        point = point._replace(trust=trust, temperature=np.ones_like(trust))
        self.settle(solve(self._window(self._scaled(local.noise, times)), point))

    @property
    def sigmas_rad(self) -> Array:
        """The noise of azimuth and of elevation."""
        return np.array(self._noise[:2])

    @property
    def kept(self) -> Array:
        """By angle and row: the share of the noise's variance that is left in the residual."""
        solution = self.solution
        left = np.maximum(1 - solution.weights * np.einsum("iin->in", solution.spread), 1e-6)
        return np.asarray(left * (solution.window.gains > 0))

    def settle(self, start: Solution) -> None:
        """Fit the noise and the solution in turn, from this one."""
        self.solution = start
        for _ in range(_MOST_ROUNDS):
            trust, point = self.solution.point.trust, self.solution.point
            # A trace of the present noise keeps an angle that is never measured as it is.
            squares, freedom = self.solution.residuals**2 @ trust + 1e-3, self.kept @ trust + 1e-3
            # An outlier and an inlier are added, as few bearings cannot prove that there are none.
            self.share = min(float(np.sum(1 - trust) + 1) / (len(trust) + 2), 0.9)
            factors = np.sqrt(squares / freedom)
            self.solution = solve(self._window(self._scaled(self._noise, factors)), point)
            if np.abs(factors - 1).max() < _SETTLED:
                break

    def under(self, attitude: Attitude, factor: float) -> Solution:
        """Return one linear step under another attitude error, and with the noise multiplied."""
        layout, point = self.solution.window.model.layout, self.solution.point
        errors, varying = list(self._noise.errors), point.varying.copy()
        index = [type(error) for error in errors].index(Attitude)
        first = layout.error_places[0][index].start - layout.constant
        varying[:, first : first + Attitude.size] *= errors[index].sigma / attitude.sigma
        errors[index] = attitude
        noise = self._scaled(self._noise._replace(errors=tuple(errors)), factor)
        return Solution(self._window(noise), point._replace(varying=varying))

    def error(self, kind: type[PoseError]) -> tuple[Array, Array, Array]:
        """Return a constant error's mean and sigma in SI, and each component's squared effects."""
        model, posterior = self.solution.window.model, self.solution.posterior
        index = [type(each) for each in model.noise.errors].index(kind)
        place, sigma = model.layout.error_places[0][index], model.noise.errors[index].sigma
        first = len(model.layout.axis_of) + sum(each.size for each in model.noise.errors[:index])
        effects = (self.solution.jacobian[:, first : first + kind.size] ** 2).sum(axis=(0, 2))
        spread = np.sqrt(np.diag(posterior.covariance[0])[place])
        return sigma * posterior.mean[0, place], sigma * spread, effects

    def places(self) -> tuple[Array, Array]:
        """Return where it puts each object that it saw, if that lies still, and the information."""
        means_m, covariances_m2 = self.solution.positions()
        rows = np.unique(self.solution.window.object, return_index=True)[1]
        return means_m[rows], inverse(covariances_m2[rows])

    @property
    def _noise(self) -> Noise:
        return self.solution.window.model.noise

    def _scaled(self, noise: Noise, factors: Array | float) -> Noise:
        """Return a noise with its sigmas multiplied, and with the present share of outliers."""
        azimuth, elevation = np.clip(np.multiply(noise[:2], factors), 1e-6, 1.0).tolist()
        costs = outlier_costs(self.share, LOG_FRAME_RAD, azimuth, elevation)
        odds = 2 * math.log((1 - self.share) / self.share)
        return Noise._make((azimuth, elevation, *costs, odds, *noise[5:]))

    def _window(self, noise: Noise) -> Window:
        model = FilterModel(self._priors, noise, 1)
        # Each frame has its own node, so that a solution is a start under any noise.
        model.node_spacing_s = 0.0
        return Window(model, [self._contents])


#: One fit for each UAV, in the log's order.
Fits = Sequence[NoiseFit]


def cost_of(fits: Fits) -> float:
    """Return minus twice the log of the UAVs' marginal likelihoods."""
    return sum(float(fit.solution.cost[0]) for fit in fits)


def places_m(fits: Fits, objects: int) -> Array:
    """Return the UAVs' places of each object, averaged by their information, or NaN."""
    information, pulls = np.zeros((objects, 2, 2)), np.zeros((objects, 2, 1))
    for fit in fits:
        means_m, own = fit.places()
        information[fit.seen] += own
        pulls[fit.seen] += own @ means_m[..., None]
    seen, places = information.any(axis=(1, 2)), np.full((objects, 2), np.nan)
    places[seen] = np.linalg.solve(information[seen], pulls[seen])[..., 0]
    return places
