"""Choosing one flight for each UAV from pools of candidates.

UAVs couple through the sum of their information and the latest of their ends. For each possible
end, coordinate descent on that sum takes time linear in the size of the fleet.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.solvers.beam_search import Guess
from bolo_ros.planning.solvers.refine import ValidFlight

_Candidate = TypeVar("_Candidate", bound=Guess | ValidFlight)

_SWEEPS = 3


def assign(
    cost: Cost, pools: Sequence[Sequence[_Candidate]], random: np.random.Generator
) -> list[_Candidate]:
    """Return the flights, one from each UAV's pool, that cost least together."""

    def cost_of(total: Array, end_s: Array) -> Array:
        return cost.of_traces(cost.bound.traces(total + cost.others, cost.final_s(end_s)))

    information = [np.array([each.information for each in pool]) for pool in pools]
    ends_s = [np.array([each.end_s for each in pool]) for pool in pools]
    if len(pools) == 1:
        return [pools[0][_cheapest(cost_of(information[0], ends_s[0]) + cost.of_time(ends_s[0]))]]

    # A bound with pose errors is dearer to evaluate, so it gets fewer ends, starts and candidates.
    most_ends, starts, most_flights = (20, 2, 12) if cost.bound.couples else (40, 3, 20)
    options_s = np.unique(np.concatenate(ends_s).round(6))
    options_s = options_s[options_s >= max(own.min() for own in ends_s) - 1e-6]
    spaced_s = np.linspace(options_s[0], options_s[-1], most_ends)
    options_s = np.unique(options_s[np.searchsorted(options_s, spaced_s + 1e-9) - 1])
    options_s = np.tile(options_s, starts if len(pools) < 6 else 1)
    candidates = []  # by option, the flights that end last before it
    for own in ends_s:
        order = np.argsort(own.round(6), kind="stable")
        last = np.searchsorted(own[order], options_s + 2e-6)[:, None] - 1
        candidates.append(order[np.maximum(last - np.arange(min(most_flights, len(own))), 0)])

    every = np.arange(len(options_s))
    choices = [own[every, random.integers(own.shape[1], size=len(every))] for own in candidates]
    total = np.sum([own[choice] for own, choice in zip(information, choices, strict=True)], axis=0)
    for _ in range(_SWEEPS):
        for uav, own in enumerate(information):
            others = total - own[choices[uav]]
            costs = cost_of(others[:, None] + own[candidates[uav]], options_s[:, None])
            choices[uav] = candidates[uav][every, _cheapest(costs)]
            total = others + own[choices[uav]]
    last_s = np.max([own[choice] for own, choice in zip(ends_s, choices, strict=True)], axis=0)
    best = _cheapest(cost_of(total, last_s) + cost.of_time(last_s))
    return [pool[choice[best]] for pool, choice in zip(pools, choices, strict=True)]


def _cheapest(costs: Array) -> Any:
    """Return the first that is as cheap as any along the last axis, so rounding settles no tie."""
    return np.argmax(costs <= costs.min(axis=-1, keepdims=True) * (1 + 1e-7), axis=-1)
