"""Making room in a full window, which bounds a filter's memory and its time per bearing."""

import numpy as np

from bolo_ros.estimation.filter_model import Contents, FilterModel, Past
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.smoother.gauss_newton import solve
from bolo_ros.estimation.smoother.residuals import evidence_of
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Indices


def fold(model: FilterModel, contents: Contents) -> Contents:
    """Return at most half of a filter's bearings, and a past that stands for all the others.

    The longest groups give up their oldest bearings, linearized at the whole window's solution.
    A group that is seldom seen, and so is least well placed, keeps all of its own.
    """
    window = Window(model, [contents])
    solution = solve(window)
    counts = np.bincount(window.problem, minlength=model.groups)
    kept = np.minimum(counts, _common_limit(counts, len(contents.table) // 2))
    old = np.arange(len(window.t_s)) < (np.cumsum(counts) - kept)[window.problem]
    folded = Window(model, [contents._replace(table=contents.table[window.origin[old]])])
    t_s = folded.past.t_s.copy()
    np.maximum.at(t_s, folded.problem, folded.t_s)
    nodes = window.chain.firsts + np.diff(folded.chain.bounds) - 1

    evidence, stands = evidence_of(solution, old), ~solution.point.refuted
    used = solution.used & old
    support = window.past.support * stands + window.total(2.0 * used - old)
    gradients = solution.jacobian[:, :2] * used / window.levers_m[0]
    sharpness = window.total(np.einsum("ian,ibn->abn", gradients, gradients)).transpose(2, 0, 1)
    past = Past(
        *solution.solve(folded, old, shared=True).carried(),
        t_s,
        np.hstack([solution.posterior.mean, solution.posterior.varying_mean[nodes]]),
        evidence,
        # The cap lets a lasting run of bearings that agree elsewhere overturn even a long past.
        np.clip(support, 0, np.minimum(Evidence(*evidence.T).used, 10 * len(contents.table))),
        window.past.sharpness * stands[:, None, None] + sharpness,
    )
    return Contents(contents.table[np.sort(window.origin[~old])], past, contents.start)


def _common_limit(counts: Indices, room: int) -> int:
    """Return the greatest limit on each count that keeps their sum within the room."""
    ordered = np.sort(counts)
    shorter = np.cumsum(ordered) - ordered
    return int(np.max((room - shorter) // np.arange(len(counts), 0, -1)))
