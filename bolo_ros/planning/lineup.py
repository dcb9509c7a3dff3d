"""Choosing one route for each UAV from pools of candidates.

UAVs couple through the sum of their information and the latest of their ends. For each possible
end, coordinate descent on that sum takes time linear in the size of the fleet.
"""

from collections.abc import Sequence

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.objective import Objective, trace_of_inverse

_MOST_ENDS = 24
_SWEEPS = 3


def choose(
    objective: Objective,
    known: Sequence[Array],
    ends_s: Sequence[Array],
    random: np.random.Generator,
) -> list[int]:
    """Return each UAV's choice. `known[uav]` is (3, routes, points), `ends_s[uav]` (routes,)."""
    options = np.unique(np.concatenate(ends_s))
    options = options[options >= max(ends.min() for ends in ends_s)]
    if len(known) > 1:
        spaced = np.linspace(options[0], options[-1], 2 * _MOST_ENDS)
        options = np.unique(options[np.searchsorted(options, spaced + 1e-9) - 1])
        options = np.tile(options, 4 if len(known) < 6 else 1)
    late = [np.where(ends > options[:, None], np.inf, 0.0) for ends in ends_s]
    choices = [(random.random(bar.shape) + bar).argmin(axis=1) for bar in late]
    total = sum(own[:, choice] for own, choice in zip(known, choices, strict=True))
    for _ in range(_SWEEPS if len(known) > 1 else 1):
        for uav, own in enumerate(known):
            others = total - own[:, choices[uav]]
            traces = trace_of_inverse(others[:, :, None] + own[:, None])
            choices[uav] = (objective.aims_cost(traces) + late[uav]).argmin(axis=1)
            total = others + own[:, choices[uav]]
    last_s = np.max([ends[choice] for ends, choice in zip(ends_s, choices, strict=True)], axis=0)
    costs = objective.aims_cost(trace_of_inverse(total)) + objective.leg.time_weight * last_s
    return [int(choice[costs.argmin()]) for choice in choices]
