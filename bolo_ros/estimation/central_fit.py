"""All UAVs' bearings in one smoother, which also fits their noise and gives their likelihood.

It runs on the filter's own window and normal equations. Each UAV's equations are reduced to its
constants and then summed, so that vessels, and any further unknowns, are shared exactly. The
marginal likelihood then ranks error models: tuning maximizes it, and so does the search for a
cause.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from bolo_ros.estimation.central_model import CentralModel, Free, Survey
from bolo_ros.estimation.noise import LOG_FRAME_RAD, inlier_probability
from bolo_ros.estimation.smoother.window import Geometry, sum_by
from bolo_ros.model.arrays import Array
from bolo_ros.model.matrices import inverse
from bolo_ros.model.normal_equations import (
    LEAST_VARIANCE,
    Information,
    NormalEquations,
    Posterior,
    Steps,
)
from bolo_ros.model.pose_errors import PoseError
from bolo_ros.model.vessel_motion import Prior

#: The first steps weigh by a heavy tail, which pulls from afar. Later ones reject outliers.
_ROUGH_STEPS, _MOST_STEPS = 2, 16
_SIGMA_RANGE_RAD = 1e-6, 1.0
#: A fit has settled once a step changes its cost by less than this for each root of a bearing.
_SETTLED = 0.03
#: A normal variable's absolute value is below this many sigmas a quarter of the time.
_LOWER_QUARTILE = 0.3186


class Step(NamedTuple):
    """The solution of the linearized problem."""

    #: Minus twice the log of the marginal likelihood.
    cost: float
    unknowns: Array
    covariance: Array
    varying: Array
    #: Measured less fitted azimuth and elevation (2, rows); 0 where there is no elevation.
    residuals_rad: Array
    posterior: Posterior
    jacobian: Array


class CentralFit:
    """The most probable vessels and pose errors, and each UAV's noise and share of outliers.

    The vessels start from `places_m`. The stated noise counts as `stated_weight` bearings. The
    fit is given up once its cost falls too slowly to reach `to_beat`.
    """

    def __init__(
        self,
        priors: Sequence[Prior],
        surveys: Sequence[Survey],
        places_m: Array,
        frees: Sequence[Free] = (),
        stated_weight: float = 1e-3,
        to_beat: float = np.inf,
    ) -> None:
        self.model = model = CentralModel(priors, surveys, frees)
        self.window, self._stated_weight = model.window, stated_weight
        #: By row: its UAV, which angles it has, and the probability that it is no outlier.
        self.uav, self.present = self.window.owner, self.window.gains > 0
        self.trust: Array = np.ones(len(self.uav))
        self._stated_rad = np.array([survey.noise[:2] for survey in surveys]).T
        #: By UAV: the noise of azimuth and elevation (2, UAVs), and the share of outliers.
        self.sigmas_rad: Array = self._stated_rad
        self.shares: Array = np.full(len(surveys), 0.05)
        #: By angle and row: the share of the noise's variance that is left in the residual.
        self.kept: Array = np.ones_like(self.window.gains)
        self._unknowns = model.start(places_m)
        self._varying: Array = np.zeros((len(self.window.chain.t_s), self.window.chain.varying))
        self._linearize(self._geometry(self._unknowns, self._varying))
        self._weigh_roughly(self._errors_rad)
        self.settle(_ROUGH_STEPS, to_beat)

    @property
    def cost(self) -> float:
        """Minus twice the log of the marginal likelihood, but for a constant."""
        return self.step.cost

    @property
    def noise_ratios(self) -> Array:
        """Each UAV's fitted noise over its stated noise."""
        counts = self.total(1.0 * self.present)
        squares = (counts * (self.sigmas_rad / self._stated_rad) ** 2).sum(axis=0)
        return np.asarray(np.sqrt(squares / counts.sum(axis=0)))

    @property
    def places_m(self) -> Array:
        """Where each object that was seen is, in the order of `model.seen`, when its cue holds."""
        cues_m = self.window.model.cues_m[:, :2]
        return np.asarray(cues_m + self.step.unknowns[: cues_m.size].reshape(-1, 2))

    def value_of(self, free: Free) -> tuple[Array, Array]:
        """Return a further unknown's mean and standard deviation, in SI units."""
        place = self.model.places[free]
        return self.step.unknowns[place], np.sqrt(np.diag(self.step.covariance)[place])

    def effects(self, kind: type[PoseError], uav: int) -> Array:
        """Return the sum of the squares of each component's effects on a UAV's angles."""
        earlier = self.model.kinds[: self.model.kinds.index(kind)]
        first = 2 * len(self.model.layout.terms) + sum(each.size for each in earlier)
        own = self._jacobian[:, first : first + kind.size, self.uav == uav]
        return np.asarray((own**2).sum(axis=(0, 2)))

    def total(self, values: Array) -> Array:
        """Sum values (..., rows) over each UAV."""
        return sum_by(self.uav, values, len(self.shares))

    def settle(self, rough_steps: int = 0, to_beat: float = np.inf) -> None:
        """Alternate Gauss-Newton steps with expectation-maximization of the noise."""
        before = np.inf
        for done in range(_MOST_STEPS):
            self.step = self.solve(self.sigmas_rad, self.model.errors)
            change = abs(before - self.cost)
            if change < max(_SETTLED * np.sqrt(len(self.uav)), (self.cost - to_beat) / _MOST_STEPS):
                break
            whole = self._advance()
            if done < rough_steps or (rough_steps and not whole and done < _MOST_STEPS // 2):
                self._weigh_roughly(self._errors_rad)
            else:
                before = self.cost
                self._weigh()

    def solve(self, sigmas_rad: Array, errors: Sequence[Sequence[PoseError]]) -> Step:
        """Return the solution about the present point, for this noise and these varying errors."""
        window, model, chain = self.window, self.model, self.window.chain
        sizes, decays, variances = model.processes(errors)
        jacobian = self._jacobian * window.at_rows(np.ones((chain.problems, chain.constant)), sizes)
        roots = np.sqrt(self.trust * model.novelty) / sigmas_rad[:, self.uav]
        start = np.hstack(
            [np.full((chain.problems, chain.constant), np.inf), variances[chain.firsts]]
        )
        diagonals = np.array([decays, variances, 1 / _floored(variances)])
        by_node = Steps(*diagonals[..., None] * np.eye(chain.varying))
        equations = NormalEquations(chain, Information.of_variances(start), by_node)
        equations.add(window.pattern, jacobian * roots[:, None], self._measured_rad * roots)
        posterior = equations.solve()

        prior = model.variances(self._unknowns)
        matrix, vector = model.summed(posterior.reduced)
        matrix += np.diag(1 / prior)
        covariance = inverse(matrix)
        unknowns = self._unknowns + covariance @ (vector - matrix @ self._unknowns)
        posterior.mean, posterior.covariance = model.own(unknowns), model.own_spread(covariance)
        varying = posterior.varying_mean
        fitted = np.einsum("ian,an->in", jacobian, window.at_rows(posterior.mean, varying))
        residuals_rad = self._measured_rad - fitted

        steps, variances = varying - decays * np.roll(varying, 1, axis=0), _floored(variances)
        cost = ((residuals_rad * roots) ** 2).sum() + self._noise_cost(sigmas_rad)
        cost += (unknowns**2 / prior + np.log(prior)).sum() + np.linalg.slogdet(matrix)[1]
        cost += (
            steps**2 / variances + np.log(variances)
        ).sum() + posterior.chain_log_determinants.sum()
        varying = varying * sizes
        return Step(float(cost), unknowns, covariance, varying, residuals_rad, posterior, jacobian)

    def _noise_cost(self, sigmas_rad: Array) -> float:
        """Return the densities' constant factors, and what the outliers cost."""
        trust, share, ratios = self.trust, self.shares[self.uav], self._stated_rad / sigmas_rad
        kinds = xlogy(trust, trust / (1 - share)) + xlogy(1 - trust, (1 - trust) / share)
        rows = self.model.novelty * (2 * kinds - trust * self._sharpness(sigmas_rad))
        return float(rows.sum() + self._stated_weight * (ratios**2 - 1 - 2 * np.log(ratios)).sum())

    def _sharpness(self, sigmas_rad: Array) -> Array:
        """Return twice the log of each row's peak density as an inlier, over that as an outlier."""
        peaks = np.array(LOG_FRAME_RAD)[:, None] / (np.sqrt(2 * np.pi) * sigmas_rad)
        return np.asarray((2 * np.log(peaks)[:, self.uav] * self.present).sum(axis=0))

    def _geometry(self, unknowns: Array, varying: Array) -> Geometry:
        return self.window.geometry(self.window.at_rows(self.model.own(unknowns), varying))

    def _linearize(self, geometry: Geometry) -> None:
        self._offset_m = geometry.offset_m
        self._jacobian, self._errors_rad = self.window.linearize(geometry)
        values = self.window.at_rows(self.model.own(self._unknowns), self._varying)
        self._measured_rad = self._errors_rad + np.einsum("ian,an->in", self._jacobian, values)

    def _advance(self) -> bool:
        """Move to the solution, or by half the range if that is less. Tell if it was reached."""
        unknowns, varying = self.step.unknowns, self.step.varying
        geometry = self._geometry(unknowns, varying)
        moves_m2 = ((geometry.offset_m - self._offset_m) ** 2).sum(axis=0)
        reach = (self.trust * moves_m2 / ((self._offset_m**2).sum(axis=0) + 1e-12)).max()
        if reach > 0.25:
            share = 0.5 / np.sqrt(reach)
            unknowns = self._unknowns + share * (unknowns - self._unknowns)
            varying = self._varying + share * (varying - self._varying)
            geometry = self._geometry(unknowns, varying)
        self._unknowns, self._varying = unknowns, varying
        self._linearize(geometry)
        return bool(reach <= 0.25)

    def _weigh_roughly(self, errors_rad: Array) -> None:
        """Take the noise from each UAV's smallest errors, and weigh by Cauchy's distribution."""
        sizes_rad = np.sqrt((errors_rad**2).sum(axis=0) / self.present.sum(axis=0))
        counts = np.bincount(self.uav, minlength=len(self.shares))
        ranked_rad = sizes_rad[np.lexsort((sizes_rad, self.uav))]
        quartiles_rad = ranked_rad[np.cumsum(counts) - counts + counts // 4]
        self.sigmas_rad = np.clip(quartiles_rad / _LOWER_QUARTILE, self._stated_rad / 10, 1.0)
        self.trust = 1 / (1 + ((errors_rad / self.sigmas_rad[:, self.uav]) ** 2).sum(axis=0) / 4)

    def _weigh(self) -> None:
        """Judge each bearing by what all the others predict of it, and refit the noise."""
        step, noise = self.step, self.sigmas_rad[:, self.uav] ** 2
        spread = np.einsum("iin->in", step.posterior.spread(self.window.pattern, step.jacobian))
        spread = np.maximum(spread, 0.0) / noise
        self.kept = kept = np.maximum(1 - self.trust * self.model.novelty * spread, 1e-6)
        variances = 1 + spread / kept
        squares = (step.residuals_rad**2 / (noise * kept**2 * variances)).sum(axis=0)
        odds = 2 * np.log((1 - self.shares) / self.shares)[self.uav]
        sharpness = np.maximum(self._sharpness(self.sigmas_rad) - np.log(variances).sum(axis=0), 0)
        self.trust = trust = inlier_probability(squares, odds + sharpness)

        # One outlier and one inlier are added, as few bearings cannot prove that there are none.
        self.shares = (self.total(1 - trust) + 1) / (self.total(np.ones_like(trust)) + 2)
        sums = self.total(trust * step.residuals_rad**2) + self._stated_weight * self._stated_rad**2
        freedom = self.total(trust * kept * self.present) + self._stated_weight
        self.sigmas_rad = np.clip(np.sqrt(sums / freedom), *_SIGMA_RANGE_RAD)


def _floored(variances: Array) -> Array:
    return np.maximum(variances, LEAST_VARIANCE)
