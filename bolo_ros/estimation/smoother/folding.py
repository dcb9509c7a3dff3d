"""Making room in a full window, which bounds a filter's memory and its time per bearing."""

import numpy as np

from bolo_ros.estimation.filter_model import Contents, Past
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.health.snooping import evidence_of, responses_of
from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.estimation.smoother.strays import without_strays
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Indices, Mask


def fold(solution: Solution, room: int) -> tuple[Contents, Mask]:
    """Return at most `room` of a filter's bearings and a past for the others, and which went.

    The longest groups give up their oldest bearings, linearized at the whole window's solution.
    A group that is seldom seen, and so is least well placed, keeps all of its own.
    """
    window, model, (contents,) = solution.window, solution.window.model, solution.window.contents
    counts = np.bincount(window.problem, minlength=model.groups)
    kept = np.minimum(counts, _common_limit(counts, room))
    old = np.arange(len(window.t_s)) < (np.cumsum(counts) - kept)[window.problem]
    folded = Window(model, [contents._replace(table=contents.table[window.origin[old]])])
    nodes = window.chain.firsts + np.diff(folded.chain.bounds) - 1

    evidence, stands = evidence_of(solution, old), ~solution.point.refuted
    used = solution.used & old
    majority = window.past.majority * stands + window.total(2.0 * used - old)
    gradients = solution.jacobian[:, :2] * used / window.levers_m[0]
    position_fim = window.total(np.einsum("ian,ibn->abn", gradients, gradients)).transpose(2, 0, 1)
    # A stray's misfit leaves the past with its weight, so the evidence keeps it.
    weighed, strayed = without_strays(solution)
    Evidence(*evidence.T).pattern[:] += strayed
    posterior = weighed.shared(folded, old)
    past = Past(
        *posterior.carried(),
        folded.latest_s,
        np.hstack([solution.posterior.mean, solution.posterior.varying_mean[nodes]]),
        evidence,
        # The cap lets a lasting run of bearings that agree elsewhere overturn even a long past.
        np.clip(majority, 0, np.minimum(Evidence(*evidence.T).used, 10 * len(contents.table))),
        window.past.position_fim * stands[:, None, None] + position_fim,
        solution.last_seen_s(old),
        solution.point.log_intensity[nodes].ravel(),
        responses_of(weighed, folded, posterior, old),
    )
    return Contents(contents.table[np.sort(window.origin[~old])], past, contents.start), old


def _common_limit(counts: Indices, room: int) -> int:
    """Return the greatest limit on each count that keeps their sum within the room."""
    ordered = np.sort(counts)
    shorter = np.cumsum(ordered) - ordered
    return int(np.max((room - shorter) // np.arange(len(counts), 0, -1)))
