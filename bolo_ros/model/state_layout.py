"""The unknowns of a localization problem: named variables, each of which knows its place.

Every unknown is in units of its prior's sigma. The constant ones come first, and then those that
vary, of which each frame has its own copy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Real, Vector
from bolo_ros.model.frames import cross
from bolo_ros.model.pose_errors import CameraPose, PoseError
from bolo_ros.model.process import Process
from bolo_ros.model.vessel_motion import TERMS, MotionTerm, Prior


class Variable(NamedTuple):
    """A pose error of one UAV, or a motion term with an x and a y for each vessel."""

    process: Process
    place: slice


def terms_of(priors: Sequence[Prior]) -> tuple[MotionTerm, ...]:
    """Return the motion terms that any of these vessels has."""
    return tuple(term for term in TERMS if any(term.sigma(prior) for prior in priors))


class StateLayout:
    """Some vessels' motion terms, and the pose errors of each UAV that sees them."""

    def __init__(
        self, terms: Sequence[MotionTerm], vessels: int, errors: Sequence[Sequence[PoseError]]
    ) -> None:
        self.terms, self.vessels, self.errors = terms, vessels, errors
        sizes: list[tuple[Process, int]] = [(term, 2 * vessels) for term in terms]
        sizes += [(error, error.size) for own in errors for error in own]
        #: How many unknowns are constant, and how many vary.
        self.constant = sum(size for process, size in sizes if not process.varies)
        self.varying = sum(size for process, size in sizes if process.varies)
        self.size = self.constant + self.varying
        self.variables: list[Variable] = []
        free = [0, self.constant]
        for process, size in sizes:
            first, free[process.varies] = free[process.varies], free[process.varies] + size
            self.variables.append(Variable(process, slice(first, first + size)))
        places = (variable.place for variable in self.variables)
        self.term_places = [next(places) for _ in terms]
        self.error_places = [[next(places) for _ in own] for own in errors]

    def columns(self, vessel: Indices, uav: int = 0) -> Indices:
        """Return the unknowns (width, bearings) that each bearing of a vessel depends on."""
        columns = [p.start + 2 * vessel + axis for p in self.term_places for axis in (0, 1)]
        for place in self.error_places[uav]:
            columns += [np.full_like(vessel, i) for i in range(place.start, place.stop)]
        return np.array(columns)

    def jacobian(
        self,
        gradients: Sequence[Vector],
        offset_m: Vector,
        levers_m: Array,
        pose: CameraPose,
        uav: int = 0,
    ) -> Array:
        """Return the derivatives (angles, width, bearings) by the unknowns in `columns`.

        This is the paper's (29) with more columns. `gradients` are the angles' by the vessel's
        position, and `levers_m` (terms, bearings) is how far one sigma of each term moves it.
        """
        errors = [(e.sigma, twist) for e in self.errors[uav] for twist in e.twists(pose)]
        moved = 2 * len(self.terms)
        jacobian = np.empty((len(gradients), moved + len(errors), levers_m.shape[1]))
        for row, gradient in zip(jacobian, gradients, strict=True):
            row[0:moved:2], row[1:moved:2] = gradient[0] * levers_m, gradient[1] * levers_m
            if errors:
                moment = cross(offset_m, gradient)
                for column, (sigma, twist) in enumerate(errors, moved):
                    row[column] = sigma * twist.angle_error(gradient, moment)
        return jacobian

    def levers_m(self, sigmas: Array, t_s: Real) -> Array:
        """Return how far one sigma of each term moves a vessel, given its sigmas (terms, ...)."""
        return np.array([s * term.lever(t_s) for s, term in zip(sigmas, self.terms, strict=True)])

    def to_vessels(self, factors: Array) -> Array:
        """Return the matrices (..., vessels, 2, size) that sum each vessel's terms.

        Each term is scaled by `factors` (terms, ..., vessels): levers, for the vessel's position.
        """
        matrix, each = np.zeros((*factors.shape[1:], 2, self.size)), np.arange(self.vessels)
        for factor, place in zip(factors, self.term_places, strict=True):
            for axis in (0, 1):
                matrix[..., each, axis, place.start + 2 * each + axis] = factor
        return matrix

    def start_variances(self) -> Array:
        """Return each unknown's variance at the start."""
        variances = np.empty(self.size)
        for process, place in self.variables:
            variances[place] = process.start_variance
        return variances

    def transitions(self, gaps_s: Array, reckoned_s: Array | None = None) -> tuple[Array, Array]:
        """Return every unknown's decay and added variance (gaps, size) over these times.

        `reckoned_s` is how much of each gap was flown by dead reckoning, if not all of it.
        """
        decays, variances = np.ones((len(gaps_s), self.size)), np.zeros((len(gaps_s), self.size))
        for process, place in self.variables:
            if process.varies:
                own_s = reckoned_s if reckoned_s is not None and process.reckoned else gaps_s
                decays[:, place], variances[:, place] = process.transition(own_s[:, None])
        return decays, variances
