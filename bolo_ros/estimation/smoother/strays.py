"""Keeping a vessel that is said to hold its course, and does not, from moving its neighbours.

The fit takes part of such a turn for a pose error, which all the vessels share. The test of fit
finds the vessel, and its bearings then count so little that its whole misfit is one sigma.
"""

import numpy as np

from bolo_ros.estimation.health.snooping import snoop_objects
from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.model.arrays import Array

#: The test's chi-square, of 5 degrees of freedom, exceeds this once in a million times.
_STRAYS = 35.9
#: If more of a UAV's vessels misfit than this, or than half, the fault is the UAV's own.
_MOST_STRAYS = 2


def without_strays(solution: Solution, squares: Array | None = None) -> tuple[Solution, Array]:
    """Return the solution in which vessels that stray count less, and each stray's chi-square.

    `squares` are the tracks' chi-squares, if they are known already.
    """
    window, vessels = solution.window, solution.window.model.layout.vessels
    seen = (window.total(solution.used) > 0).reshape(-1, vessels).sum(axis=1)
    factors, found = np.ones(window.tracks), np.zeros(window.tracks)
    if seen.max() < 2 or (squares is not None and squares.max() < _STRAYS):
        return solution, found
    weighed, most = solution, np.minimum((seen + 1) // 2, _MOST_STRAYS) * (seen > 1)
    for count in range(_MOST_STRAYS + 1):
        squares, *_, sizes = snoop_objects(weighed)
        worst = squares.reshape(-1, vessels).argmax(axis=1) + vessels * np.arange(len(seen))
        strays = (squares[worst] > _STRAYS) & (count <= most)
        if not strays.any():
            break
        factors[worst[strays]] /= np.maximum(sizes, squares)[worst[strays]]
        found[worst[strays]] += squares[worst[strays]]
        too_many = (strays & (count == most)).repeat(vessels)
        factors[too_many], found[too_many] = 1.0, 0.0
        weighed = solution.reweighed(factors[window.track])
    return weighed, found
