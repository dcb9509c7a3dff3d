"""The cost (32): the weighted traces of the PCRLB, plus the weighted time."""

import numpy as np

from bolo_ros.model.arrays import Array, Real
from bolo_ros.planning.criteria.bound import bound_of
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage

#: The width, in log trace, over which the price of missing a required accuracy sets in.
_ONSET = 0.004
#: The share of that price that is paid below the requirement, so that more information never ties.
_TIE_BREAK = 1e-3


def shortfall(trace_m2: Real, required_m2: Real) -> Real:
    """Return softplus(log(trace / required)): an exact penalty, with its corner rounded."""
    ratio = trace_m2 / required_m2
    excess = np.log(ratio) / _ONSET
    below = np.fmin(excess, 30.0)
    return _ONSET * (excess - below + np.log(1 + np.exp(below))) + _TIE_BREAK * np.log(1 + ratio)


_SHORTFALL = Stage(shortfall, inputs=2, variables=[0])


class Cost:
    """The cost of one UAV's flight, given what the others add."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.bound = problem, bound_of(problem)
        shape = self.bound.groups, len(self.bound.vessels), len(self.bound.vessels)
        self.others = np.zeros(shape) if problem.others is None else problem.others
        self._weights = np.array([problem.tracks[index].weight for index in problem.counted])
        self._required_m2 = None
        if problem.required_m is not None:
            by_track = np.broadcast_to(problem.required_m, len(problem.tracks))
            self._required_m2 = by_track[problem.counted] ** 2
            self._weights = self._weights * problem.shortfall_price_s * problem.time_weight

    def final_s(self, end_s: Real) -> Real:
        """Return when the last UAV ends, which is when the bound counts."""
        return np.maximum(end_s, self.problem.free_until_s)

    def of_traces(self, traces_m2: Array) -> Array:
        """Return the cost of the counted tracks' traces (..., tracks)."""
        if self._required_m2 is not None:
            traces_m2 = np.asarray(shortfall(traces_m2, self._required_m2))
        return traces_m2 @ self._weights

    def of_time(self, end_s: Real) -> Real:
        """Return the cost of a flight's time."""
        return self.problem.time_weight * (self.final_s(end_s) - self.problem.start.t_s)

    def of(self, information: Array, end_s: float) -> float:
        """Return the cost of a flight that ends with this information of its own."""
        return float(self.of_traces(self.traces(information, end_s)) + self.of_time(end_s))

    def traces(self, information: Array, end_s: float) -> Array:
        """Return the counted tracks' traces for such a flight."""
        final_s = float(self.final_s(end_s))
        return self.bound.traces(
            self.bound.aged(information, final_s - end_s) + self.others, final_s
        )

    def prices(self, traces_m2: Array) -> tuple[Array, Array]:
        """Return the cost's slope in each trace, and a convex curvature that spans its corner."""
        if self._required_m2 is None:
            return self._weights, np.zeros_like(self._weights)
        slope = _SHORTFALL.jacobian(np.c_[traces_m2, self._required_m2])[:, 0, 0]
        excess = np.log(traces_m2 / self._required_m2) / _ONSET
        curvature = np.tanh(np.abs(excess) / 2 + 1e-6) / (2 * np.abs(excess) + 4e-6)
        curvature *= np.minimum(1, 10 * (1 + np.tanh(excess / 2))) / (_ONSET * traces_m2**2)
        return self._weights * slope, self._weights * curvature
