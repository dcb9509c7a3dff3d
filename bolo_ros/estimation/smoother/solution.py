"""A window linearized at one point, and the Gaussian posterior that follows."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.smoother.consensus import widened
from bolo_ros.estimation.smoother.window import Geometry, Window
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.frames import vector_of
from bolo_ros.model.matrices import inverse
from bolo_ros.model.measurement import derivatives
from bolo_ros.model.normal_equations import Information, NormalEquations, Posterior, Steps
from bolo_ros.model.pose_errors import PoseError
from bolo_ros.model.vessel_motion import MANOEUVRE

#: The step of a finite difference.
_NUDGE_RAD = 1e-5
#: The first point is rough, so its chi-square counts as at most this many times the freedom.
_MOST_RATIO = 3.0


class Point(NamedTuple):
    """Where a window is linearized, and how its rows and its steps are weighed."""

    #: The unknowns by problem and by node.
    constants: Array
    varying: Array
    #: By node and vessel: the log of the intensity of its manoeuvres over that of its kind.
    log_intensity: Array
    #: By track: whether its past is refuted.
    refuted: Mask
    #: By row: the probability that it is an inlier, and how many times its variance is widened.
    trust: Array
    temperature: Array


class Solution:
    """One step of Gauss-Newton. Residuals and their derivatives are in sigmas of the noise."""

    def __init__(self, window: Window, point: Point) -> None:
        self.window, self.point, layout = window, point, window.model.layout
        values = window.at_rows(point.constants, point.varying)
        self.geometry: Geometry = window.geometry(values)
        self.jacobian, errors = window.linearize(self.geometry)
        self.weights = point.trust * window.novelty / point.temperature
        #: Each row says J x = measured + noise of the unknowns x.
        self.measured = errors + np.einsum("ian,an->in", self.jacobian, values)
        self.prior_variances = _prior_variances(window, point.constants)
        self.steps = window.steps
        if window.model.manoeuvres:
            self.steps = self.steps.times(layout.by_unknown(MANOEUVRE, self.scales))
        #: By angle, axis and row: how far a manoeuvre would follow one radian of that angle.
        self.play_m: Array | None = None
        self.posterior = posterior = self._solve(window, self.steps, slice(None))
        if window.model.manoeuvres:
            self.play_m = self._play_m()
            slopes = self.slopes(window.model.noise.errors)
            self._pulls = np.vstack([slopes[layout.axis_of] * window.levers_m, slopes[3:]])
            posterior.pull(window.pattern, self._pulls)
        #: The values of each row's unknowns after the step, and how far the step moves them.
        self.values = window.at_rows(posterior.mean, posterior.varying_mean)
        self.moves = self.values - values
        self.residuals = errors - np.einsum("ian,an->in", self.jacobian, self.moves)

    @cached_property
    def spread(self) -> Array:
        """The covariance (2, 2, rows) of each row's fitted angles."""
        return np.asarray(np.einsum("ian,jan->ijn", self.jacobian, self._ties))

    @cached_property
    def _ties(self) -> Array:
        return self.posterior.ties(self.window.pattern, self.jacobian)

    @property
    def used(self) -> Mask:
        """Which rows count as inliers."""
        return self.point.trust > 0.5

    @property
    def sightings(self) -> Array:
        """How many of each track's bearings count, its past's included."""
        earlier = Evidence(*self.window.past.evidence.T).used * ~self.point.refuted
        return np.asarray(earlier + self.window.total(self.used))

    def last_seen_s(self, rows: Mask | bool = True) -> Array:
        """Return the stamp of each track's latest inlier, among its past and these rows."""
        window, used = self.window, self.used & rows
        stamps_s = window.past.last_seen_s.copy()
        np.maximum.at(stamps_s, window.track[used], window.t_s[used])
        return stamps_s

    @cached_property
    def scales(self) -> Array:
        """The intensity (nodes, vessels) of each step over that of the vessel's kind.

        A vessel that held its course may turn as soon as it is out of sight, so it then has at
        least the mean intensity.
        """
        chain, logs = self.window.chain, self.point.log_intensity
        seen_s = self.last_seen_s().reshape(chain.problems, -1)[chain.problem]
        unseen = chain.t_s[:, None] > seen_s + self.window.model.node_spacing_s + 1e-6
        return np.exp(np.where(unseen, np.maximum(logs, 0.0), logs))

    def shared(self, part: Window | None = None, rows: Mask | slice = slice(None)) -> Posterior:
        """Return the posterior for fusion, from all rows or from the earliest, which `part` holds.

        It takes a vessel's process noise times the fleet's size, as in Carlson (1990), since each
        UAV would otherwise count the same manoeuvre as its own.
        """
        window, model, chain = self.window, self.window.model, self.window.chain
        factors = np.ones(model.layout.size)
        for place in model.layout.term_places:
            factors[place] = model.fleet_size
        factors = factors[model.layout.constant :]
        if part is None and (factors == 1).all():
            return self.posterior
        part = part or window
        rank = np.arange(len(chain.t_s)) - chain.firsts[chain.problem]
        nodes = rank < np.diff(part.chain.bounds)[chain.problem]
        steps = Steps(*(each[nodes] for each in self.steps)).times(factors)
        return self._solve(part, steps, rows)

    def positions(self) -> tuple[Array, Array]:
        """Return where (rows, 2) each row's object then was, and the covariances (rows, 2, 2)."""
        window, model = self.window, self.window.model
        means_m = model.cues_m[window.object, :2] + window.displacements_m(self.values)[:2].T
        means_m += model.cued_mps[window.object] * window.since_s[:, None]
        picks = np.zeros_like(self.jacobian)
        picks[:, : len(window.levers_m)] = (
            np.eye(3)[:2, model.layout.axis_of, None] * window.levers_m
        )
        return means_m, self.posterior.spread(window.pattern, picks).transpose(2, 0, 1)

    def reweighed(self, factors: Array) -> "Solution":
        """Return a copy whose rows' weights are multiplied. Only its posterior follows them."""
        other = copy.copy(self)
        other.weights = self.weights * factors
        other.posterior = other._solve(self.window, self.steps, slice(None))
        return other

    def slopes(self, errors: Sequence[PoseError]) -> Array:
        """Return the slopes of Laplace's term by each row's x, y and z and a sigma of each error.

        The most probable track is not enough: a smaller scene needs smaller manoeuvres, so that
        alone would lower the camera, however sure its height. But fewer tracks then fit, which the
        term -log det(J'J + prior) / 2 counts. Its slope is minus the change of J along `play_m`.
        """
        pose, offset_m = self.geometry
        slopes = np.zeros((3 + sum(error.size for error in errors), len(self.weights)))
        if self.play_m is not None:
            nudged_m = offset_m + _NUDGE_RAD * self.play_m
            places_m = np.stack([offset_m, *nudged_m], axis=1)
            for angle, row in enumerate(derivatives(pose, vector_of(places_m), errors)):
                by_place = np.array(row)
                slopes -= (by_place[:, 1 + angle] - by_place[:, 0]) / _NUDGE_RAD
        return slopes

    @cached_property
    def cost(self) -> Array:
        """Minus twice the log of each filter's marginal likelihood, by Laplace's approximation.

        It compares models of the same bearings, in a window that has no past.
        """
        window, posterior, trust = self.window, self.posterior, self.point.trust
        noise, chain, layout = window.model.noise, window.chain, window.model.layout
        precisions = np.where(window.gains > 0, window.gains**2 / (2 * np.pi), 1.0)
        as_inlier = window.novelty * (self.residuals**2).sum(axis=0)
        as_inlier -= (1 + window.has_elevation) * np.log(window.novelty)
        as_outlier = noise.azimuth_cost + window.has_elevation * noise.elevation_cost
        by_row = 2 * np.log1p(np.exp(-noise.outlier_odds / 2)) - np.log(precisions).sum(axis=0)
        for share, cost in ((trust, as_inlier), (1 - trust, as_outlier)):
            by_row += share * (cost + 2 * np.log(share + 1e-300))

        (F, _, W), states = self.steps, posterior.varying_mean
        F, W = F.copy(), W.copy()
        F[chain.firsts] = 0.0
        W[chain.firsts] = window.past.matrix[:, layout.constant :, layout.constant :]
        noises = states - np.einsum("nab,nb->na", F, np.roll(states, 1, axis=0))
        by_node = np.einsum("na,nab,nb->n", noises, W, noises) - np.linalg.slogdet(W)[1]
        by_constant = posterior.mean**2 / self.prior_variances + np.log(self.prior_variances)
        by_problem = by_constant.sum(axis=1) - np.linalg.slogdet(posterior.covariance)[1]
        by_problem += posterior.chain_log_determinants + np.add.reduceat(by_node, chain.firsts)
        filters = len(window.contents)
        own = by_problem.reshape(filters, -1).sum(axis=1)
        return np.asarray(own + np.bincount(window.owner, by_row, filters))

    def _play_m(self) -> Array:
        """Return how far the manoeuvres follow each angle, at the intensity that they truly have.

        The intensity that fits best has as much chi-square in the manoeuvres as they have degrees
        of freedom. The learning only nears that, so the freedom is scaled to the chi-square.
        """
        window, layout, chain = self.window, self.window.model.layout, self.window.chain
        own = layout.term_of == layout.terms.index(MANOEUVRE)
        ties = self._ties[:, : len(own)] * own[:, None] * self.weights
        freedom = window.total((ties * self.jacobian[:, : len(own)]).sum(axis=(0, 1)))
        (F, _, W), states = self.steps, self.posterior.given(self.point.constants)
        noises = states - np.einsum("nab,nb->na", F, np.roll(states, 1, axis=0))
        noises[chain.firsts] = 0.0
        by_unknown = np.add.reduceat(noises * np.einsum("nab,nb->na", W, noises), chain.firsts)
        squares = by_unknown @ (layout.by_unknown(MANOEUVRE, 1 + np.eye(layout.vessels)) - 1).T
        ratios = np.minimum(squares.ravel() / np.maximum(freedom, 1e-9), _MOST_RATIO)
        by_axis = np.eye(3)[:, layout.axis_of] @ (ties * window.levers_m)
        return np.asarray(by_axis * (ratios[window.track] * window.gains)[:, None])

    def _solve(self, window: Window, steps: Steps, rows: Mask | slice) -> Posterior:
        equations = NormalEquations(window.chain, _start(window, self.point.refuted), steps)
        roots = np.sqrt(self.weights[rows])
        equations.add(
            window.pattern, self.jacobian[..., rows] * roots, self.measured[:, rows] * roots
        )
        posterior = equations.solve(self.prior_variances)
        if self.play_m is not None:
            posterior.pull(window.pattern, self._pulls[:, rows])
        return posterior


def _prior_variances(window: Window, constants: Array) -> Array:
    """Return the prior's variance of each constant, with a vessel's widened to fit its value."""
    layout, variances = window.model.layout, np.ones_like(constants)
    own: Array | float = window.cue_variances.reshape(len(constants), -1)
    for term, place in zip(layout.terms, layout.term_places, strict=True):
        if not term.varies:
            squares = (constants[:, place].reshape(len(constants), -1, term.size) ** 2).sum(axis=2)
            variances[:, place], own = widened(own, squares).repeat(term.size, axis=1), 1.0
    return variances


def _start(window: Window, refuted: Mask) -> Information:
    """Return the past's information, having marginalized the objects whose past is refuted."""
    matrix, vector = window.past.matrix, window.past.vector
    layout = window.model.layout
    if refuted.any():
        matrix, vector = matrix.copy(), vector.copy()
    for problem, vessel in zip(*np.nonzero(refuted.reshape(len(matrix), -1)), strict=True):
        own = layout.columns(np.array([vessel]), None)[:, 0]
        own, lines = own[own < layout.constant], matrix[problem, own[own < layout.constant]]
        gain = lines.T @ inverse(lines[:, own] + 1e-9 * np.diag(np.diag(lines[:, own]) + 1))
        vector[problem] -= gain @ vector[problem, own]
        matrix[problem] -= gain @ lines
    return Information(matrix, vector)
