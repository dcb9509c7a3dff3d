"""Robust Gauss-Newton on all of a window's unknowns at once: an iterated Kalman smoother.

A bearing's weight is the probability that it is no outlier, judged by what all the other bearings
predict of it. The first steps widen the noise, which is deterministic annealing. Each step also
learns anew how hard the vessels manoeuvre.
"""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.filter_model import Belief, Contents, FilterModel, by_filter
from bolo_ros.estimation.noise import inlier_probability
from bolo_ros.estimation.smoother.intensity import relearned
from bolo_ros.estimation.smoother.solution import Point, Solution
from bolo_ros.estimation.smoother.start import first_point
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array, Mask

#: Intensities are learnt in the first steps only, so that the rest can settle. A window that has a
#: past goes on from what that has learnt, and needs fewer.
_MOST_STEPS, _LEARNING_STEPS, _RELEARNING_STEPS = 25, 8, 2
#: Angles are far from linear over a step of more than this share of the way to the camera.
_LONGEST_STEP = 0.5
#: Each step takes the temperature to this power, and to 1 once the noise is widened less than
#: twice. From 10,000 that takes five steps.
_COOLING, _COLD = 0.6, 4.0
#: A bearing within this chi-square, the 95% ellipse, of a vague prediction is always an inlier.
_LEAST_GATE = 6.0
#: Once the filters that have not settled are under this share, their own window is quicker.
_FEW = 0.6
#: The share of a filter's bearings that may be in doubt when its annealing ends.
_CALM = 0.01
#: A solution has settled once a step turns no camera by more than this, nor moves its object by
#: more than this share of the range: the angles are then linear to within its square.
_SETTLED_RAD = 0.002
#: Nor may the step change a bearing's probability, or the log of an intensity, by more than these.
_SETTLED_TRUST, _SETTLED_LOG = 0.2, 0.7


def solve(window: Window, point: Point | None = None) -> Solution:
    """Return the solution at the most probable unknowns, from a point if one is known.

    Each filter stops by itself, so its result does not depend on the others in the window.
    """
    return _iterate(window, point or first_point(window), 0)


def beliefs(model: FilterModel, contents: Sequence[Contents]) -> list[Belief]:
    """Return each filter's belief at its latest bearings."""
    solution = solve(window := Window(model, contents))
    lasts, seen = window.chain.lasts, (solution.sightings, solution.last_seen_s())
    scales = np.exp(np.maximum(solution.point.log_intensity[lasts], 0.0)).ravel()
    fields = (*solution.posterior.latest(), window.chain.t_s[lasts], *seen, scales)
    return [Belief(*own) for own in by_filter(fields, len(contents))]


def _iterate(window: Window, point: Point, done: int) -> Solution:
    groups, filters = window.model.groups, np.arange(len(window.contents))
    by_node, by_track = window.chain.problem // groups, filters.repeat(window.model.objects)
    owners = filters.repeat(groups), by_node, by_node, by_track, window.owner, window.owner
    learning_steps = np.array(
        [_RELEARNING_STEPS if c.past else _LEARNING_STEPS for c in window.contents]
    )
    for step in range(done + 1, _MOST_STEPS):
        solution = Solution(window, point)
        ahead, moving = _step(solution, step <= learning_steps)
        if not moving.any():
            return solution
        parts = [moving[owner] for owner in owners]
        moved = [field[part] for field, part in zip(ahead, parts, strict=True)]
        if few := moving.mean() < _FEW:
            moved = list(_iterate(window.select(moving), Point._make(moved), step).point)
        point = Point._make(field.copy() for field in point)
        for field, part, values in zip(point, parts, moved, strict=True):
            field[part] = values
        if few:
            break
    return Solution(window, point)


def _step(solution: Solution, learning: Mask) -> tuple[Point, Mask]:
    """Return the next point, and which filters have not settled."""
    window, point, posterior = solution.window, solution.point, solution.posterior
    range_m2 = (solution.geometry.offset_m**2).sum(axis=0) + 1e-12
    reach = point.trust * (window.displacements_m(solution.moves) ** 2).sum(axis=0) / range_m2
    longest = np.full(len(point.constants), _LONGEST_STEP**2)
    far = reach > _LONGEST_STEP**2
    np.maximum.at(longest, window.problem[far], reach[far])
    damping = _LONGEST_STEP / np.sqrt(longest[:, None])

    temperature = np.where(point.temperature > _COLD, point.temperature**_COOLING, 1.0)
    trust = _inlier_probabilities(solution, temperature)
    if temperature.max(initial=1.0) > 1:
        # Annealing ends early in a filter whose bearings would be judged alike without it.
        cold = _inlier_probabilities(solution, np.ones_like(temperature))
        unlike = np.bincount(window.owner, (cold > 0.5) != (trust > 0.5))
        calm = (unlike <= _CALM * np.bincount(window.owner))[window.owner]
        temperature, trust = np.where(calm, 1.0, temperature), np.where(calm, cold, trust)
    restless = (np.abs(trust - point.trust) > _SETTLED_TRUST) | (point.temperature > 1)
    restless |= reach > _SETTLED_RAD**2
    moving = np.bincount(window.owner, restless, len(window.contents)) > 0

    logs = point.log_intensity
    if learning.any() and window.model.manoeuvres:
        by_node = window.chain.problem // window.model.groups
        logs = np.where(
            learning[by_node, None], relearned(window, solution.steps, posterior, logs), logs
        )
        moving[by_node[(np.abs(logs - point.log_intensity) > _SETTLED_LOG).any(axis=1)]] = True
    if not moving.all():
        before, after = solution.geometry, window.geometry(solution.values)
        turned = ((np.array(after.pose.axes) - before.pose.axes) ** 2).sum(axis=(0, 1)) / 2
        turned += ((after.offset_m - before.offset_m) ** 2).sum(axis=0) / range_m2
        moving[window.owner[point.trust * turned > _SETTLED_RAD**2]] = True
    ahead = Point(
        point.constants + damping * (posterior.mean - point.constants),
        point.varying + damping[window.chain.problem] * (posterior.varying_mean - point.varying),
        logs,
        point.refuted,
        trust,
        temperature,
    )
    return ahead, moving


def _inlier_probabilities(solution: Solution, temperature: Array) -> Array:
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
    vagueness = np.minimum(
        np.log(area), np.maximum(costs - max(noise.outlier_odds, _LEAST_GATE), 0.0)
    )
    trust = inlier_probability(squares + vagueness, costs)
    # A bearing that outweighs all the others would count in full at even a small weight.
    return np.asarray(trust * ((trust > 0.5) | (variances[0] < 2 * temperature)))
