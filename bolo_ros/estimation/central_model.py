"""The unknowns of a fit to a whole fleet's bearings, and which of them each UAV sees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.filter_model import Contents, FilterModel, Start, reckoned_s
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.noise import Noise
from bolo_ros.estimation.smoother.consensus import widened
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array
from bolo_ros.model.frames import matrix_of
from bolo_ros.model.normal_equations import Information
from bolo_ros.model.pose_errors import CameraPose, Heading, Height, PoseError, Twist
from bolo_ros.model.state_layout import StateLayout
from bolo_ros.model.vessel_motion import ConstantVelocity, MotionTerm, Prior


class Survey(NamedTuple):
    """One UAV's bearings, less its known errors, and what its filter would assume of them."""

    bearings: Bearings
    #: How much of an independent bearing's information each adds.
    novelty: Array
    start: Start
    noise: Noise

    @classmethod
    def of(cls, local: LocalFilter, bearings: Bearings) -> "Survey":
        """Return the survey, given a filter that has no bearings yet."""
        local.add(bearings.at(slice(1)))
        table, start = bearings.table(), local.contents().start
        seen, table[:, column.OBJECT] = np.unique(bearings.objects, return_inverse=True)
        priors, noise = [local.model.priors[index] for index in seen], local.noise
        model = FilterModel(priors, noise._replace(errors=()), 1)
        window = Window(model, [Contents(table, None, start)])
        rows = np.argsort(window.origin)
        camera_m, rotation = window.camera_m.T[rows], matrix_of(window.pose.axes)[rows]
        corrected = bearings._replace(camera_m=camera_m, map_R_camera=rotation)
        if noise.heading_sigma_rad:
            noise = noise._replace(errors=(*noise.errors, Heading(noise.heading_sigma_rad)))
        return cls(corrected, window.novelty[rows], start, noise)

    def with_errors(self, errors: Sequence[PoseError]) -> "Survey":
        """Return the same with other pose errors."""
        return self._replace(noise=self.noise._replace(errors=tuple(errors)))


class Free(NamedTuple):
    """A further constant unknown: a pose error that some UAVs share, or a term of one vessel.

    `sigma` is its usual size in SI units. Its prior widens to hold any larger value.
    """

    kind: type[PoseError] | type[MotionTerm]
    members: tuple[int, ...]
    sigma: float


class _UndoneHeading(Heading):
    """The heading error as seen from the believed path, which lies at the other end of the arc."""

    def twist(self, pose: CameraPose, value: Array) -> Twist:
        (x_m, y_m, _), _ = super().twist(pose, -value)
        return Twist((-x_m, -y_m, 0.0), (0.0, 0.0, value[0]))


class CentralModel:
    """A window with one problem for each UAV, whose constants are sums of the fleet's unknowns.

    Every unknown is in SI units, and the window's angles are in radians.
    """

    def __init__(
        self, priors: Sequence[Prior], surveys: Sequence[Survey], frees: Sequence[Free]
    ) -> None:
        #: The objects that any UAV saw, which are all that the window holds.
        self.seen = np.unique(np.concatenate([survey.bearings.objects for survey in surveys]))
        self.priors = [priors[index] for index in self.seen]
        self.errors = [survey.noise.errors for survey in surveys]
        # With any pose error at all, the window keeps a UAV's objects in one problem.
        kinds = [type(error) for own in self.errors for error in own]
        kinds += [free.kind for free in frees if issubclass(free.kind, PoseError)]
        self.kinds = list(dict.fromkeys(kinds)) or [Height]
        self.window = self._window(surveys, any(free.kind is ConstantVelocity for free in frees))
        self.novelty = np.concatenate([survey.novelty for survey in surveys])[self.window.origin]
        self.layout = self.window.model.layout
        self._lay_unknowns(surveys, frees)
        self._processes: tuple[object, tuple[Array, Array, Array]] | None = None

    def _window(self, surveys: Sequence[Survey], moving: bool) -> Window:
        priors = [
            prior._replace(
                sigma_m=1.0,
                velocity_sigma_mps=float(moving or prior.velocity_sigma_mps > 0),
                motion="straight",
                z_sigma_m=0.0,
            )
            for prior in self.priors
        ]
        errors = tuple((_UndoneHeading if kind is Heading else kind)(1.0) for kind in self.kinds)
        start_s, contents = min(survey.start.t_s for survey in surveys), []
        for bearings, _, start, _ in surveys:
            table = bearings._replace(objects=np.searchsorted(self.seen, bearings.objects)).table()
            contents.append(Contents(table, None, start._replace(t_s=start_s)))
        return Window(FilterModel(priors, Noise(1.0, 1.0, errors=errors), 1), contents)

    def _lay_unknowns(self, surveys: Sequence[Survey], frees: Sequence[Free]) -> None:
        layout, everyone = self.layout, range(len(surveys))
        sigmas: list[float] = []
        #: For each UAV, the pairs of one of its constants and an unknown that adds to it.
        links: list[list[tuple[int, int]]] = [[] for _ in surveys]

        def add(sigma: float, own: slice, uavs: Sequence[int]) -> slice:
            place = slice(len(sigmas), len(sigmas) + own.stop - own.start)
            sigmas.extend([sigma] * (own.stop - own.start))
            for uav in uavs:
                links[uav] += enumerate(range(place.start, place.stop), own.start)
            return place

        def of_vessel(term: int, vessel: int) -> slice:
            first = layout.term_places[term].start + 2 * vessel
            return slice(first, first + 2)

        for index, term in enumerate(layout.terms):
            for vessel, prior in enumerate(self.priors):
                if not term.varies and term.sigma(prior):
                    add(term.sigma(prior), of_vessel(index, vessel), everyone)
        self._cued = len(sigmas)
        of_error = dict(zip(self.kinds, layout.error_places[0], strict=True))
        for uav, survey in enumerate(surveys):
            for error in survey.noise.errors:
                if not error.varies:
                    add(error.sigma, of_error[type(error)], [uav])
            for vessel in range(layout.vessels) if survey.noise.offset_sigma_m else ():
                add(survey.noise.offset_sigma_m, of_vessel(0, vessel), [uav])
        #: Where each further unknown lies.
        self.places: dict[Free, slice] = {}
        for free in frees:
            if issubclass(free.kind, PoseError):
                self.places[free] = add(free.sigma, of_error[free.kind], free.members)
            else:
                index = [type(term) for term in layout.terms].index(free.kind)
                vessel = int(np.searchsorted(self.seen, free.members[0]))
                self.places[free] = add(free.sigma, of_vessel(index, vessel), everyone)
        self._sigmas = np.array(sigmas)
        self._maps = []
        for own in links:
            constants, unknowns = np.array(own).T
            matrix = np.zeros((layout.constant, len(own)))
            matrix[constants, np.arange(len(own))] = 1.0
            self._maps.append((unknowns, np.ix_(unknowns, unknowns), matrix))

    def start(self, places_m: Array) -> Array:
        """Return the unknowns that put the vessels at these places, given for all the priors."""
        unknowns, window = np.zeros(len(self._sigmas)), self.window
        counts = np.bincount(window.object)
        since_s = np.bincount(window.object, window.since_s) / counts
        courses_m = window.model.cues_m[:, :2] + since_s[:, None] * window.model.cued_mps
        unknowns[: courses_m.size] = (places_m[self.seen] - courses_m).ravel()
        return unknowns

    def variances(self, unknowns: Array) -> Array:
        """Return the prior's variances. A cue that is plainly wrong widens, as in the filter."""
        variances, cued = self._sigmas**2, slice(self._cued)
        squares = (unknowns[cued].reshape(-1, 2) ** 2).sum(axis=1).repeat(2)
        variances[cued] = widened(variances[cued], squares)
        for place in self.places.values():
            variances[place] = np.maximum(variances[place], np.mean(unknowns[place] ** 2))
        return variances

    def own(self, unknowns: Array) -> Array:
        """Return each UAV's constants."""
        return np.array([matrix @ unknowns[own] for own, _, matrix in self._maps])

    def own_spread(self, covariance: Array) -> Array:
        """Return the covariance of each UAV's constants."""
        return np.array([matrix @ covariance[own] @ matrix.T for _, own, matrix in self._maps])

    def summed(self, reduced: Information) -> Information:
        """Return all UAVs' information on the unknowns, given each one's on its constants."""
        size = len(self._sigmas)
        total, pull = np.zeros((size, size)), np.zeros(size)
        for (own, pairs, matrix), known, vector in zip(self._maps, *reduced, strict=True):
            total[pairs] += matrix.T @ known @ matrix
            pull[own] += vector @ matrix
        return Information(total, pull)

    def processes(self, errors: Sequence[Sequence[PoseError]]) -> tuple[Array, Array, Array]:
        """Return each varying unknown's sigma, decay and added variance at each node.

        At a UAV's first node nothing comes from before, and the variance is that of the start.
        """
        if self._processes and self._processes[0] is errors:
            return self._processes[1]
        chain, first = self.window.chain, self.layout.constant
        sizes, decays, variances = np.ones((3, len(chain.t_s), self.layout.size))
        gaps_s, starts = chain.gaps_s(), [each.start for each in self.window.contents]
        flown_s = reckoned_s(starts, chain.problem, chain.t_s)
        for uav, stated in enumerate(errors if chain.varying else ()):
            by_kind, nodes = {type(error): error for error in stated}, chain.problem == uav
            own = [by_kind.get(kind) or kind(0.0) for kind in self.kinds]
            layout = StateLayout(
                self.layout.terms, self.layout.vessels, [own], self.window.model.sigmas > 0
            )
            steps = layout.steps(gaps_s[nodes], flown_s[nodes])
            decays[nodes, first:], variances[nodes, first:] = np.diagonal(steps[:2], 0, 2, 3)
            for error, place in zip(own, layout.error_places[0], strict=True):
                sizes[nodes, place] = error.sigma
        decays[chain.firsts], variances[chain.firsts] = 0.0, self.layout.start_variances()
        self._processes = errors, (sizes[:, first:], decays[:, first:], variances[:, first:])
        return self._processes[1]
