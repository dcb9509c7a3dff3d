"""Cutting a wandering object's bearings into the few runs that a report has room for.

Fusion takes the walk within a run as one UAV's own error, though every UAV shares it. So the runs
are clusters in time, and finest where the bearings say most about the future.
"""

import numpy as np

from bolo_ros.estimation.smoother import Solution
from bolo_ros.estimation.window import Window
from bolo_ros.model.arrays import Array, Value

#: A bearing's weight falls with this power of its variance, down to a floor. With three runs, the
#: cube kept fusion nearest to a central filter.
_POWER, _LEAST_WEIGHT = 3, 1e-6


def cut_runs(window: Window, solution: Solution, most: int) -> tuple[Value, Value]:
    """Return the first row of each run, and the row at whose time its fix holds.

    This is weighted, bisecting k-means on the log of the variance that the track's best bearing
    would have at its end, had it been taken at each row's time. A still object has one run.
    """
    if not window.wander_m2ps.any():
        return window.heads, window.tails
    trusted, track = solution.sightings > 0, window.track
    information = (solution.normals[0, 0] + solution.normals[1, 1]) * trusted
    last_s = np.maximum.reduceat(np.where(trusted, window.t_s, -np.inf), window.heads)
    walk_m2 = window.wander_m2ps[track] * np.maximum(last_s[track] - window.t_s, 0.0)
    best = np.maximum(np.maximum.reduceat(information, window.heads), 1e-100)[track]
    weight = trusted * np.maximum((1 + best * walk_m2) ** -_POWER, _LEAST_WEIGHT)
    place = np.log1p(best * walk_m2)
    starts = ~window.is_bearing
    for _ in range(most - 1):
        gain = _gains(weight, place, starts)
        cuts = _greatest(gain, window.heads, track)
        starts[cuts[gain[cuts] > 1e-9] + 1] = True
    firsts, run = np.flatnonzero(starts), np.cumsum(starts) - 1
    total, moment = np.add.reduceat([weight, weight * place], firsts, axis=1)[:, run]
    nearness = np.where(trusted, -np.abs(place * total - moment), -np.inf)
    return firsts, _greatest(nearness, firsts, run)


def _gains(weight: Array, place: Array, starts: Value) -> Array:
    """Return by how much a cut after each row would lower its run's weighted sum of squares."""
    firsts, run = np.flatnonzero(starts), np.cumsum(starts) - 1
    moments = np.stack([weight, weight * place])
    before = np.cumsum(moments, axis=1)
    before -= (before - moments)[:, firsts][:, run]
    after = np.add.reduceat(moments, firsts, axis=1)[:, run] - before
    both = (before[0] > 1e-9) & (after[0] > 1e-9) & (weight > 0)
    spread = (before[1] * after[0] - after[1] * before[0]) ** 2
    return np.divide(
        spread, before[0] * after[0] * (before[0] + after[0]), where=both, out=0 * place
    )


def _greatest(values: Array, firsts: Value, run: Value) -> Value:
    """Return the last row of each run's greatest value."""
    greatest = values == np.maximum.reduceat(values, firsts)[run]
    return np.maximum.reduceat(np.arange(len(values)) * greatest, firsts)
