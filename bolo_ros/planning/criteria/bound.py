"""The PCRLB as the solvers need it: summed over UAVs, differentiated, or for many flights at once.

A point is one hypothesis of one vessel. A block is a 2x2 bound, and the trace that counts for a
track is a weighted sum of the blocks' traces. Information is a flat vector on the first axis, which
adds up over a fleet (31). A whitened Jacobian has the shape (sightings, 2, columns).
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices, Real
from bolo_ros.model.camera import bearing, in_frame
from bolo_ros.planning.criteria.measurement import Air, jacobian
from bolo_ros.planning.problem import Frames, Problem

#: A vessel's sightings in the frames that have been flown are thinned to about this many.
_MOST_FLOWN = 60


def trace_of_inverse(entries: Array) -> Array:
    """Return the trace of the inverse of 2x2 matrices, given their xx, xy and yy entries."""
    xx, xy, yy = entries[0], entries[1], entries[2]
    # The floor keeps rounding from making a nearly singular matrix look indefinite.
    return (xx + yy) / np.fmax(xx * yy - xy * xy, 1e-7 * xx * yy)


class Traces(NamedTuple):
    """The blocks' traces for one flight."""

    values_m2: Array
    slopes: Callable[[], tuple[Array, Array]]
    """Returns their derivatives by the Jacobian, for the blocks of each sighting's own group
    (sightings, blocks of a group, 2, columns), and by the time at which they hold (blocks,)."""


#: Gives the traces of some sightings at a time, from their whitened Jacobian.
Fim = Callable[[Array, float], Traces]


class Recursion(Protocol):
    """The bounds of many flights, which grow by one frame at a time."""

    def take(self, flights: Indices) -> "Recursion":
        """Return a copy of some of the flights."""

    def add(self, t_s: float, point: Indices, flight: Indices, whitened: Array) -> None:
        """Add one frame's sightings, in order of point. The Jacobian is (2, columns, sightings)."""

    def blocks(self, t_s: float) -> Array:
        """Return the inverse of each block (3, blocks, flights), the other UAVs included."""

    def information(self, flight: int, t_s: float) -> Array:
        """Return one flight's own information."""


class Bound(ABC):
    """What a UAV knows at a time, and how more frames would add to it."""

    #: By point, its track and its offset from that track's course.
    track: Indices
    offsets_m: Array
    #: Points and blocks each come in this many groups, and a point acts only on its own group.
    groups: int
    #: The weight (counted tracks, blocks) of each block's trace in each track's.
    averaging: Array
    #: About how many numbers the recursion holds for one flight.
    size: int
    #: Whether a sighting of one vessel can tell about another.
    couples: bool

    def __init__(self, problem: Problem) -> None:
        self.problem, self.t_s = problem, 0.0
        priors = [problem.tracks[index].prior for index in self.track]
        cues_m = np.reshape([prior.position_m for prior in priors], (-1, 2))
        self._at_0_m = (cues_m + self.offsets_m - problem.origin_m).T
        self._velocities_mps = np.reshape([prior.velocity_mps for prior in priors], (-1, 2)).T

    def points_m(self, t_s: Real, point: Indices | slice = slice(None)) -> Array:
        """Return x and y of some points, from the problem's origin."""
        return self._at_0_m[:, point] + self._velocities_mps[:, point] * t_s

    def after(self, frames: Frames | None, t_s: float) -> "Bound":
        """Return the bound at a later time, given the frames since."""
        later = copy.copy(self)
        later._advance(*self._sightings(frames), t_s)
        later.t_s = t_s
        return later

    def traces(self, information: Array, t_s: Real) -> Array:
        """Return each counted track's trace (tracks, ...) at a time."""
        return np.tensordot(self.averaging, trace_of_inverse(self.blocks(information, t_s)), 1)

    @property
    @abstractmethod
    def information(self) -> Array:
        """The UAV's own information, with its share of the prior."""

    @abstractmethod
    def blocks(self, information: Array, t_s: Real) -> Array:
        """Return the inverse of each block (3, blocks, ...), as its xx, xy and yy entries."""

    def aged(self, information: Array, span_s: float) -> Array:
        """Return what is left of information after a time without frames."""
        return information

    @abstractmethod
    def scaled(self, information: Array, factors: Array) -> Array:
        """Return information with that on each track multiplied by a factor."""

    @abstractmethod
    def fim(self, times_s: Array, point: Indices) -> Fim:
        """Return the FIM (26) of later sightings, to which it adds the other UAVs'."""

    @abstractmethod
    def recursion(self) -> Recursion:
        """Return the recursion of one flight that goes on from here."""

    @abstractmethod
    def _advance(self, times_s: Array, point: Indices, whitened: Array, t_s: float) -> None:
        """Take in sightings, and move on to a time."""

    def _sightings(self, frames: Frames | None) -> tuple[Array, Indices, Array]:
        """Return the time, the point and the whitened Jacobian of each sighting."""
        problem = self.problem
        if frames is None or not np.size(frames.states.t_s) or not len(self.track):
            columns = 2 + sum(error.size for error in problem.errors)
            return np.zeros(0), np.zeros(0, int), np.zeros((0, 2, columns))
        t_s, x_m, y_m, *rest = np.broadcast_arrays(*frames.states)
        states = State._make([t_s, x_m - problem.origin_m[0], y_m - problem.origin_m[1], *rest])
        if frames.seen is None:
            column = states.at(np.s_[:, None])
            places_m = self._at_0_m[:, None] + self._velocities_mps[:, None] * column.t_s
            angles = bearing(column.axes(), column.offset_to(*places_m))
            frame, point = np.nonzero(in_frame(*angles, problem.half_view_rad))
            counts = np.full(len(frame), float(frames.stride))
        else:
            point, frame = np.nonzero(np.asarray(frames.seen).T[self.track])
            totals = np.bincount(point, minlength=len(self.track))
            stride = -(-totals // _MOST_FLOWN)[point]
            kept = (np.arange(len(point)) - (totals.cumsum() - totals)[point]) % stride == 0
            frame, point = frame[kept], point[kept]
            counts = frames.stride * totals[point] / np.bincount(point)[point]
        own = states.at(frame)
        rates = np.zeros(3) if frames.rates_radps is None else frames.rates_radps[:, frame]
        offset_m = own.offset_to(*self.points_m(own.t_s, point))
        model = problem.errors, problem.centred
        rows = np.array(jacobian(own, own.axes(), list(rates), Air.of(problem), offset_m, *model))
        return (
            own.t_s,
            point,
            (rows * np.sqrt(counts) / problem.camera.sigma_rad).transpose(2, 0, 1),
        )
