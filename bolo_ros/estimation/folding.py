"""Making room in a full window, which bounds a filter's memory and its time per bearing."""

import numpy as np

from bolo_ros.estimation.normals import condense
from bolo_ros.estimation.smoother import posterior, solve
from bolo_ros.estimation.window import Past, Source, Window
from bolo_ros.model.arrays import Array, Value


def fold(source: Source) -> tuple[Array, Past]:
    """Return at most half of a filter's bearings, and a past that stands for all the others.

    The longest tracks give up their oldest bearings, linearized at the whole window's solution.
    An object that is seldom seen, and so is least well placed, keeps all of its own.
    """
    window = Window([source])
    solution = solve(window)
    best = posterior(window, solution)
    counts = window.tails - window.heads
    folded = counts - np.minimum(counts, _common_limit(counts, len(source.table) // 2))
    ends = window.heads + folded
    firsts = np.union1d(window.heads, ends[ends < window.tails] + 1)
    old = np.searchsorted(firsts, window.heads)
    normals = condense(solution.normals, firsts, window.step_m2)[0][..., old]
    sightings = np.add.reduceat(solution.sightings, firsts)[old]
    earlier = solution.sightings[window.heads]
    support = np.minimum(window.past.support, earlier) + 2 * (sightings - earlier) - folded
    past = Past(
        (normals + normals.transpose(1, 0, 2)) / 2,
        window.t_s[ends],
        sightings,
        # The cap lets a lasting run of bearings that agree elsewhere overturn even a long past.
        np.clip(support, 0, 10 * len(source.table)) * (window.wander_m2ps == 0),
        best.offsets_m[:, window.tails],
        best.bias[:, window.owner],
    )
    kept = np.arange(len(window.t_s)) > ends[window.track]
    return source.table[np.sort(window.origin[kept])], past


def _common_limit(counts: Value, room: int) -> int:
    """Return the greatest limit on each count that keeps their sum within the room."""
    ordered = np.sort(counts)
    shorter = np.cumsum(ordered) - ordered
    return int(np.max((room - shorter) // np.arange(len(counts), 0, -1)))
