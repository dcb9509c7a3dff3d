"""What the limits on position share: each holds along every chord between two nodes.

A path whose acceleration is at most a stays within a span^2 / 8 of its chords. Each limit is
tightened by that sag, so it holds at all times. Positions count from the problem's origin.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from bolo_ros.model.airframe import GRAVITY_MPS2
from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage

#: Covers the difference between the planner's quadrature and the trajectory's.
SPARE_M = 0.04
#: Time, x and y at a chord's start, and the same at its end.
Chord = tuple[Real, Real, Real, Real, Real, Real]


def sag_m(tan_roll: Real, span_s: Real, turn_gain: float) -> Real:
    """Return how far a path can be from its chord."""
    return GRAVITY_MPS2 * turn_gain * tan_roll * span_s**2 / 8


class PathConstraint(ABC):
    """One kind of limit, with a row for each wall, zone or neighbour."""

    #: The margin in metres, given a chord and then one row's parameters for that chord.
    margin: ClassVar[Stage]

    def __init__(self, problem: Problem, times_s: Array, sags_m: Array) -> None:
        """The tightening fades in where the start itself is nearer to a limit than that."""
        shape = -1, self.margin.inputs - 6, len(sags_m)
        self._parameters = np.reshape(self.parameters(problem, times_s), shape).transpose(1, 0, 2)
        self.rows = self._parameters.shape[1]
        if not self.rows:
            return
        fade = np.minimum((times_s[:-1] - times_s[0]) / (2 * problem.step_s), 1.0) ** 3
        full_m, at_start_m = sags_m + SPARE_M, np.maximum(self.at_start_m(problem), 0.0)
        self._tightening_m = np.minimum(full_m, at_start_m[:, None] + full_m * fade)

    @abstractmethod
    def parameters(self, problem: Problem, times_s: Array) -> list[Array]:
        """Return each row's parameters (parameters, chords)."""

    def at_start_m(self, problem: Problem) -> Array:
        """Return each row's margin at the start."""
        (t_s, x_m, y_m), (east_m, north_m) = problem.start[:3], problem.origin_m
        node = t_s, x_m - east_m, y_m - north_m
        return np.asarray(self.margin.equation(*node, *node, *self._parameters[..., 0]))

    def margins(self, chords: Array) -> Array:
        """Return the margins (rows, chords) of one path."""
        return self.margin.equation(*chords, *self._parameters) - self._tightening_m

    def gradients(self, chords: Array, row: Indices, chord: Indices) -> Array:
        """Return some margins' derivatives (margins, 6) by their chords, given all (6, chords)."""
        table = np.concatenate([chords[:, chord], self._parameters[:, row, chord]]).T
        return self.margin.jacobian(table)[..., 0]

    def kept(
        self, index: int, chords: Chord, disc: tuple[float, ...], least_m: Real
    ) -> Mask | bool:
        """Tell which of many versions of one chord keep a margin. `disc` holds them all."""
        own, tightening_m = self._parameters[..., index], self._tightening_m[:, index]
        x_m, y_m, radius_m = disc
        at_centre_m = self.margin.equation(chords[0], x_m, y_m, chords[3], x_m, y_m, *own)
        kept: Mask | bool = True
        for row in np.flatnonzero(at_centre_m - tightening_m < radius_m):
            margin_m = self.margin.equation(*chords, *own[:, row].tolist())
            kept = kept & (margin_m >= least_m + float(tightening_m[row]))
        return kept
