"""The unknowns of a localization problem: named variables, each of which knows its place.

Every unknown is in units of its prior's sigma. The constant ones come first, and then those that
vary, of which each node of a chain has its own copy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.model.matrices import inverse_2x2
from bolo_ros.model.normal_equations import LEAST_VARIANCE, Steps
from bolo_ros.model.pose_errors import PoseError
from bolo_ros.model.process import Process
from bolo_ros.model.vessel_motion import TERMS, VX, MotionTerm, Prior


class Variable(NamedTuple):
    """A pose error of one UAV, or a motion term of some vessels, one vessel after another."""

    process: Process
    place: slice
    vessels: Indices


def terms_of(priors: Sequence[Prior]) -> tuple[MotionTerm, ...]:
    """Return the cue's error, and the other motion terms that any of these vessels has."""
    return (TERMS[0], *(term for term in TERMS[1:] if any(term.sigma(each) for each in priors)))


def sigmas_of(terms: Sequence[MotionTerm], priors: Sequence[Prior]) -> Array:
    """Return each term's sigma for each vessel (terms, vessels)."""
    return np.array([[term.sigma(prior) for prior in priors] for term in terms], float)


class StateLayout:
    """Some vessels' motion terms, and the pose errors of each UAV that sees them.

    `has` (terms, vessels) leaves a varying term out for the vessels that lack it.
    """

    def __init__(
        self,
        terms: Sequence[MotionTerm],
        vessels: int,
        errors: Sequence[Sequence[PoseError]],
        has: Mask | None = None,
    ) -> None:
        self.terms, self.vessels, self.errors = terms, vessels, errors
        parts: list[tuple[Process, int, Indices]] = []
        for index, term in enumerate(terms):
            some = term.varies and has is not None
            whose = np.flatnonzero(np.asarray(has)[index]) if some else np.arange(vessels)
            parts.append((term, term.size * len(whose), whose))
        parts += [(error, error.size, np.arange(0)) for own in errors for error in own]
        #: How many unknowns are constant, and how many vary.
        self.constant = sum(size for process, size, _ in parts if not process.varies)
        self.varying = sum(size for process, size, _ in parts if process.varies)
        self.size = self.constant + self.varying
        self.variables: list[Variable] = []
        free = [0, self.constant]
        for process, size, whose in parts:
            first, free[process.varies] = free[process.varies], free[process.varies] + size
            self.variables.append(Variable(process, slice(first, first + size), whose))
        places = (variable.place for variable in self.variables)
        self.term_places = [next(places) for _ in terms]
        self.error_places = [[next(places) for _ in own] for own in errors]

        # A vessel that lacks a term is sent to the first vessel's unknowns, with a lever of 0.
        firsts = np.repeat([[place.start] for place in self.term_places], vessels, axis=1)
        for own, term, variable in zip(firsts, terms, self.variables, strict=False):
            own[variable.vessels] += term.size * np.arange(len(variable.vessels))
        #: For each of one vessel's unknowns: its term, its axis, and its place for each vessel.
        self.term_of = np.repeat(np.arange(len(terms)), [term.size for term in terms])
        self.axis_of = np.concatenate([np.repeat(term.axes, term.order) for term in terms])
        within = np.concatenate([np.arange(term.size) for term in terms])
        self._columns = firsts[self.term_of] + within[:, None]
        self._rates = np.concatenate([term.rates * len(term.axes) for term in terms])

    def columns(self, vessel: Indices, uav: int | None = 0) -> Indices:
        """Return the unknowns (width, bearings) that each bearing has, its vessel's first."""
        places = () if uav is None else self.error_places[uav]
        errors = np.array([i for at in places for i in range(at.start, at.stop)], np.intp)
        return np.vstack([self._columns[:, vessel], errors[:, None].repeat(len(vessel), axis=1)])

    def levers_m(self, sigmas: Array, age_s: Real, ahead_s: Real = 0.0) -> Array:
        """Return how far each of a vessel's unknowns moves it, given its sigmas (terms, ...)."""
        shape = np.broadcast_shapes(sigmas.shape[1:], np.shape(age_s), np.shape(ahead_s))
        levers = [x for term in self.terms for x in term.levers(age_s, ahead_s) * len(term.axes)]
        levers_m = np.empty((len(levers), *shape))
        for index, (term, lever) in enumerate(zip(self.term_of, levers, strict=True)):
            levers_m[index] = sigmas[term] * lever
        return levers_m

    def jacobian(self, derivatives: Sequence[Sequence[Real]], levers_m: Array) -> Array:
        """Return the angles' derivatives (2, width, bearings) by the unknowns in `columns`."""
        own = len(levers_m)
        jacobian = np.empty((2, own + len(derivatives[0]) - 3, levers_m.shape[1]))
        for row, derivative in zip(jacobian, derivatives, strict=True):
            for column, axis in enumerate(self.axis_of):
                row[column] = derivative[axis] * levers_m[column]
            for column, by_error in enumerate(derivative[3:], own):
                row[column] = by_error
        return jacobian

    def to_states(self, sigmas: Array, age_s: Real, ahead_s: Real = 0.0) -> Array:
        """Return the matrices (..., vessels, 5, size) to x, y, z, vx and vy, less the cue's.

        `sigmas` is (terms, ..., vessels), and the times are (..., vessels).
        """
        levers_m = self.levers_m(sigmas, age_s, ahead_s)
        matrix, each = np.zeros((*levers_m.shape[1:], 5, self.size)), np.arange(self.vessels)
        for index, (axis, columns) in enumerate(zip(self.axis_of, self._columns, strict=True)):
            matrix[..., each, axis, columns] = levers_m[index]
            if rate := self._rates[index]:
                matrix[..., each, VX + axis, columns] = rate * sigmas[self.term_of[index]]
        return matrix

    def start_variances(self) -> Array:
        """Return each unknown's variance at the start."""
        variances = np.empty(self.size)
        for process, place, _ in self.variables:
            variances[place] = process.start_variance
        return variances

    def steps(
        self, gaps_s: Array, reckoned_s: Array | None = None, ages_s: Array | None = None
    ) -> Steps:
        """Return what the varying unknowns do over these times.

        At the end of each, the UAV has dead-reckoned for `reckoned_s`, and the cues are `ages_s`
        (gaps, vessels) old. What is younger than its gap began within it, and has no past.
        """
        steps = Steps(*np.zeros((3, len(gaps_s), self.varying, self.varying)))
        for process, place, vessels in self.variables:
            if not process.varies:
                continue
            own = np.arange(place.start, place.stop).reshape(-1, process.order) - self.constant
            age_s: Array | float = np.inf
            if len(vessels) and ages_s is not None:
                age_s = ages_s[:, vessels].repeat(len(own) // len(vessels), axis=1)
            elif process.reckoned and reckoned_s is not None:
                age_s = reckoned_s[:, None]
            young = (age_s < gaps_s[:, None] - 1e-6)[..., None, None]
            F, Q = process.step(np.clip(age_s, 0.0, gaps_s[:, None]))
            Q = Q + young * process.start_variance * F * F
            # Q is 0 over a gap of 0.
            least = Q + LEAST_VARIANCE * np.eye(process.order)
            blocks = F * ~young, Q, inverse_2x2(least) if process.order == 2 else 1 / least
            for whole, block in zip(steps, blocks, strict=True):
                whole[:, own[..., None], own[:, None]] = block
        return steps

    def by_unknown(self, term: MotionTerm, by_vessel: Array) -> Array:
        """Return factors (..., varying) that are a vessel's (..., vessels) for a term, else 1."""
        factors = np.ones((*by_vessel.shape[:-1], self.size))
        if term in self.terms:
            _, place, vessels = self.variables[self.terms.index(term)]
            factors[..., place] = by_vessel[..., vessels].repeat(term.size, axis=-1)
        return factors[..., self.constant :]
