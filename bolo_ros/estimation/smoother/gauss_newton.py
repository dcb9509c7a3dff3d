"""Robust Gauss-Newton on all of a window's unknowns at once: an iterated Kalman smoother.

A bearing's weight is the probability that it is no outlier, judged by what all the other bearings
predict of it. The first steps widen the noise, which is deterministic annealing.
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.noise import inlier_probability
from bolo_ros.estimation.smoother.consensus import find_starts, widened
from bolo_ros.estimation.smoother.window import Geometry, Window
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.normal_equations import Information, NormalEquations, Posterior, inverse

_MOST_STEPS = 25
#: The share of a filter's bearings that may be in doubt when its annealing ends.
_CALM = 0.01
#: A solution has settled once a step moves no trusted bearing by more than this many sigmas,
#: and changes no bearing's probability by more than this.
_SETTLED_SIGMAS, _SETTLED_TRUST = 0.05, 0.2


class Point(NamedTuple):
    """Where a window is linearized, and how its rows are weighed."""

    #: The unknowns by problem and by node, and by track whether its past is refuted.
    constants: Array
    varying: Array
    refuted: Mask
    #: By row: the probability that it is an inlier, and how many times its variance is widened.
    trust: Array
    temperature: Array


class Solution:
    """A window linearized at a point, and the posterior that follows."""

    def __init__(self, window: Window, point: Point) -> None:
        self.window, self.point = window, point
        values = window.at_rows(point.constants, point.varying)
        self.geometry: Geometry = window.geometry(values)
        self.jacobian, errors = window.linearize(self.geometry)
        self.weights = point.trust * window.novelty / point.temperature
        #: Each row says J x = measured + noise of the unknowns x.
        self.measured = errors + np.einsum("ian,an->in", self.jacobian, values)
        self.prior_variances = _prior_variances(window, point.constants)
        self.posterior = posterior = self.solve(window)
        self.moves = window.at_rows(posterior.mean, posterior.varying_mean) - values
        self.shifts = np.einsum("ian,an->in", self.jacobian, self.moves)
        self.residuals = errors - self.shifts
        self.spread = posterior.spread(window.pattern, self.jacobian)

    def solve(
        self, window: Window, rows: Mask | slice = slice(None), *, shared: bool = False
    ) -> Posterior:
        """Return the posterior from some of the rows, which are those of `window`.

        What is `shared` with fusion takes a vessel's process noise times the fleet's size, as in
        Carlson (1990), since each UAV would otherwise count the same walk as its own.
        """
        layout, (decays, variances) = window.model.layout, window.transitions
        if shared:
            variances = variances.copy()
            for place in layout.term_places:
                variances[:, place] *= window.model.fleet_size
        steps = decays[:, layout.constant :], variances[:, layout.constant :]
        equations = NormalEquations(window.chain, _start(window, self.point.refuted), *steps)
        roots = np.sqrt(self.weights[rows])
        equations.add(
            window.pattern, self.jacobian[..., rows] * roots, self.measured[:, rows] * roots
        )
        return equations.solve(self.prior_variances)

    @property
    def used(self) -> Mask:
        """Which rows count as inliers."""
        return self.point.trust > 0.5


def solve(window: Window) -> Solution:
    """Return the solution at the most probable unknowns.

    Each filter stops by itself, so its result does not depend on the others in the window.
    """
    layout, mean = window.model.layout, window.past.mean
    constants = mean[:, : layout.constant].copy()
    varying = mean[window.chain.problem, layout.constant :]
    values = window.at_rows(constants, varying)
    start = find_starts(window, window.geometry(values), window.displacements_m(values))
    moves = start.moves_m / np.tile(window.model.sigmas[0], len(window.contents))
    constants[:, layout.term_places[0]] += moves.T.reshape(len(constants), -1)
    point = Point(constants, varying, start.refuted, 1.0 * start.agrees, start.temperature)
    return _iterate(window, point, _MOST_STEPS)


def _iterate(window: Window, point: Point, steps: int) -> Solution:
    groups, filters = window.model.groups, np.arange(len(window.contents))
    by_node = window.chain.problem // groups
    owners = filters.repeat(groups), by_node, filters.repeat(window.model.objects)
    for left in reversed(range(steps)):
        solution = Solution(window, point)
        ahead, moving = _step(solution)
        if not left or not moving.any():
            break
        parts = [moving[owner] for owner in (*owners, window.owner, window.owner)]
        moved = [field[part] for field, part in zip(ahead, parts, strict=True)]
        if few := moving.mean() < 0.6:
            moved = list(_iterate(window.select(moving), Point._make(moved), left).point)
        point = Point._make(field.copy() for field in point)
        for field, part, values in zip(point, parts, moved, strict=True):
            field[part] = values
        if few:
            return Solution(window, point)
    return solution


def _step(solution: Solution) -> tuple[Point, Mask]:
    """Return the next point, and which filters have not settled."""
    window, point, posterior = solution.window, solution.point, solution.posterior
    # Angles are far from linear over a step that is as long as the way to the camera.
    range_m2 = (solution.geometry.offset_m**2).sum(axis=0) + 1e-12
    reach = point.trust * (window.displacements_m(solution.moves) ** 2).sum(axis=0) / range_m2
    longest = np.full(len(point.constants), 0.25)
    far = reach > 0.25
    np.maximum.at(longest, window.problem[far], reach[far])
    damping = 1 / np.sqrt(4 * longest[:, None])

    temperature = np.where(point.temperature > 4, point.temperature**0.6, 1.0)
    trust = _trust(solution, temperature)
    if temperature.max(initial=1.0) > 1:
        # Annealing ends early in a filter whose bearings would be judged alike without it.
        cold = _trust(solution, np.ones_like(temperature))
        unlike = np.bincount(window.owner, (cold > 0.5) != (trust > 0.5))
        calm = (unlike <= _CALM * np.bincount(window.owner))[window.owner]
        temperature, trust = np.where(calm, 1.0, temperature), np.where(calm, cold, trust)
    restless = point.trust * (solution.shifts**2).sum(axis=0) > _SETTLED_SIGMAS**2
    restless |= (np.abs(trust - point.trust) > _SETTLED_TRUST) | (point.temperature > 1)
    ahead = Point(
        point.constants + damping * (posterior.mean - point.constants),
        point.varying + damping[window.chain.problem] * (posterior.varying_mean - point.varying),
        point.refuted,
        trust,
        temperature,
    )
    return ahead, np.bincount(window.owner, restless, len(window.contents)) > 0


def _trust(solution: Solution, temperature: Array) -> Array:
    """Return each row's probability of being an inlier, given all the others.

    Along each axis of the covariance s of a row's fitted angles, leaving the row out divides both
    its residual and s by 1 - weight s (Cook and Weisberg, 1982).
    """
    window, noise = solution.window, solution.window.model.noise
    (aa, ae), (_, ee) = solution.spread
    azimuth, elevation = solution.residuals
    half_gap = np.sqrt((aa - ee) ** 2 / 4 + ae**2)
    spreads = np.maximum((aa + ee) / 2 + np.array([half_gap, -half_gap]), 0.0)
    whole = azimuth**2 + elevation**2
    leaning = (aa - ee) / 2 * (azimuth**2 - elevation**2) + 2 * ae * azimuth * elevation
    along = np.clip(whole + leaning / (half_gap + 1e-300), 0.0, 2 * whole) / 2
    kept = np.maximum(1 - solution.weights * spreads, 1e-9)
    variances = temperature + spreads / kept
    squares = (np.array([along, whole - along]) / (kept**2 * variances)).sum(axis=0)

    costs = noise.azimuth_cost + window.has_elevation * noise.elevation_cost
    area = variances[0] * np.where(window.has_elevation, variances[1], 1.0)
    # However little the others tell, the object was in the frame.
    vagueness = np.minimum(np.log(area), np.maximum(costs - max(noise.outlier_odds, 6.0), 0.0))
    trust = inlier_probability(squares + vagueness, costs)
    # A bearing that outweighs all the others would count in full at even a small weight.
    return np.asarray(trust * ((trust > 0.5) | (variances[0] < 2 * temperature)))


def _prior_variances(window: Window, constants: Array) -> Array:
    """Return the prior's variance of each constant, with a vessel's widened to fit its value."""
    layout, variances = window.model.layout, np.ones_like(constants)
    own: Array | float = window.cue_variances.reshape(len(constants), -1)
    for term, place in zip(layout.terms, layout.term_places, strict=True):
        if not term.varies:
            squares = constants[:, place][:, ::2] ** 2 + constants[:, place][:, 1::2] ** 2
            variances[:, place], own = widened(own, squares).repeat(2, axis=1), 1.0
    return variances


def _start(window: Window, refuted: Mask) -> Information:
    """Return the past's information, having marginalized the objects whose past is refuted."""
    matrix, vector = window.past.matrix, window.past.vector
    layout = window.model.layout
    if refuted.any():
        matrix, vector = matrix.copy(), vector.copy()
    for problem, vessel in zip(*np.nonzero(refuted.reshape(len(matrix), -1)), strict=True):
        own = layout.columns(np.array([vessel]))[: 2 * len(layout.terms), 0]
        own, lines = own[own < layout.constant], matrix[problem, own[own < layout.constant]]
        gain = lines.T @ inverse(lines[:, own] + 1e-9 * np.diag(np.diag(lines[:, own]) + 1))
        vector[problem] -= gain @ vector[problem, own]
        matrix[problem] -= gain @ lines
    return Information(matrix, vector)
