"""The paper's bound (25), (26): with exact poses and known courses, each vessel has its own FIM.

It is a special case of the joint bound, and several times as quick. Each point is a block.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Real
from bolo_ros.planning.criteria.bound import Bound, Fim, Traces, trace_of_inverse
from bolo_ros.planning.problem import Problem


class ExactPoseBound(Bound):
    """Information holds the xx entries of all the points, then the xy, then the yy."""

    couples = False

    def __init__(self, problem: Problem) -> None:
        counted, tracks = problem.counted, problem.tracks
        # The vessels are independent, so a relative trace is the target's plus the USV's.
        usv = [len(tracks) - 1] if problem.relative and counted else []
        used = [tracks[index] for index in counted + usv]
        self.track = np.repeat(np.array(counted + usv, int), [len(t.offsets_m) for t in used])
        self.offsets_m = np.concatenate([np.zeros((0, 2)), *(t.offsets_m for t in used)])
        probabilities = np.concatenate([[], *(t.probabilities for t in used)])
        belongs = (np.array(counted)[:, None] == self.track) | np.isin(self.track, usv)
        self.averaging = probabilities * belongs
        self.groups, self.size = len(self.track), 3 * len(self.track)
        super().__init__(problem)
        sigmas_m = np.array([tracks[index].prior.sigma_m for index in self.track])
        self._known = np.outer([1.0, 0.0, 1.0], 1 / (problem.fleet_size * sigmas_m**2))
        others = np.zeros(self.size) if problem.others is None else problem.others
        self._others = others.reshape(3, self.groups)

    @property
    def information(self) -> Array:
        """The UAV's own information, with its share of the prior."""
        return self._known.ravel()

    def blocks(self, information: Array, t_s: Real) -> Array:
        """Return the information itself, which holds at any time."""
        return information.reshape(3, self.groups, *information.shape[1:])

    def scaled(self, information: Array, factors: Array) -> Array:
        """Return information with that on each track multiplied by a factor."""
        return information * np.tile(factors[self.track], 3)

    def fim(self, times_s: Array, point: Indices) -> Fim:
        """Return the FIM of later sightings."""

        def traces(whitened: Array, _: float) -> Traces:
            xx, xy, yy = known = self._known + self._others + self._summed(point, whitened)
            values_m2 = trace_of_inverse(known)

            def slopes() -> tuple[Array, Array]:
                """The derivative of tr (J + H'H)^-1 by H is -2 H (J + H'H)^-2."""
                inverse = (
                    np.array([[yy, -xy], [-xy, xx]]).T * (values_m2 / (xx + yy))[:, None, None]
                )
                by_jacobian = whitened @ (-2 * inverse @ inverse)[point]
                return by_jacobian[:, None], np.zeros(self.groups)

            return Traces(values_m2, slopes)

        return traces

    def recursion(self) -> "_Sums":
        """Return the recursion of one flight, in single precision."""
        return _Sums(*(each.astype(np.float32)[..., None] for each in (self._known, self._others)))

    def _advance(self, times_s: Array, point: Indices, whitened: Array, t_s: float) -> None:
        self._known = self._known + self._summed(point, whitened)

    def _summed(self, point: Indices, whitened: Array) -> Array:
        gains = _gains(whitened.transpose(1, 2, 0))
        return np.array([np.bincount(point, gain, self.groups) for gain in gains])


@dataclass
class _Sums:
    """The recursion is a sum of information (3, points, flights)."""

    known: Array
    others: Array

    def take(self, flights: Indices) -> "_Sums":
        return _Sums(self.known.take(flights, axis=2), self.others)

    def add(self, t_s: float, point: Indices, flight: Indices, whitened: Array) -> None:
        flat = point * self.known.shape[2] + flight
        for entry, gain in zip(self.known, _gains(whitened), strict=True):
            entry.reshape(-1)[flat] += gain

    def blocks(self, t_s: float) -> Array:
        return self.known + self.others

    def information(self, flight: int, t_s: float) -> Array:
        return self.known[..., flight].astype(float).ravel()


def _gains(whitened: Array) -> tuple[Array, Array, Array]:
    """Return the entries of H'H, given H as (2, 2, sightings)."""
    (ax, ay), (ex, ey) = whitened
    return ax * ax + ex * ex, ax * ay + ex * ey, ay * ay + ey * ey
