"""Choosing one flight for each UAV from pools of candidates.

UAVs couple through the sum of their information and the latest of their ends. For each possible
end, coordinate descent on that sum takes time linear in the size of the fleet.
"""

from collections.abc import Sequence

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.criteria.cost import Cost

_SWEEPS = 3


def assign(
    cost: Cost, information: Sequence[Array], ends_s: Sequence[Array], random: np.random.Generator
) -> list[int]:
    """Return each UAV's choice. Its information is (size, flights), and its ends (flights,)."""
    bound, count = cost.bound, len(ends_s)

    def cost_of(total: Array, end_s: Array) -> Array:
        return cost.of_traces(bound.traces(total, cost.final_s(end_s)))

    if count == 1:
        others = 0.0 if cost.problem.others is None else cost.problem.others[:, None]
        costs = cost_of(information[0] + others, ends_s[0]) + cost.of_time(ends_s[0])
        return [int(costs.argmin())]

    # A joint bound is dearer to evaluate, so it gets fewer ends, starts and candidates.
    most_ends, starts, most_flights = (20, 2, 12) if bound.couples else (40, 4, 30)
    options_s = np.unique(np.concatenate(ends_s))
    options_s = options_s[options_s >= max(own.min() for own in ends_s)]
    spaced_s = np.linspace(options_s[0], options_s[-1], most_ends)
    options_s = np.unique(options_s[np.searchsorted(options_s, spaced_s + 1e-9) - 1])
    options_s = np.tile(options_s, starts if count < 6 else 1)
    candidates = []  # by option, the flights that end last before it
    for own in ends_s:
        order = np.argsort(own, kind="stable")
        last = np.searchsorted(own[order], options_s, side="right")[:, None] - 1
        candidates.append(order[np.maximum(last - np.arange(min(most_flights, len(own))), 0)])

    every = np.arange(len(options_s))
    choices = [own[every, random.integers(own.shape[1], size=len(every))] for own in candidates]
    total = np.sum(
        [own[:, choice] for own, choice in zip(information, choices, strict=True)], axis=0
    )
    for _ in range(_SWEEPS):
        for uav, own in enumerate(information):
            others = total - own[:, choices[uav]]
            costs = cost_of(others[..., None] + own[:, candidates[uav]], options_s[:, None])
            choices[uav] = candidates[uav][every, costs.argmin(axis=1)]
            total = others + own[:, choices[uav]]
    last_s = np.max([own[choice] for own, choice in zip(ends_s, choices, strict=True)], axis=0)
    best = (cost_of(total, last_s) + cost.of_time(last_s)).argmin()
    return [int(choice[best]) for choice in choices]
