"""The PCRLB (25), (26) as the solvers need it: by UAV, so that it can be summed and differentiated.

The unknowns and their normal equations are those of model/. A UAV's information is that on the
vessels' unknowns once its own errors are marginalized, and adds up over a fleet (31) because UAVs
err independently. Where vessels wander the sum is the federated filter's, a little below the whole.

A vessel may be at one of several places (hypotheses), as when a plan is made over its cue's spread.
Each is a point. Points form groups that are solved apart: with exact poses each is alone, as in the
paper, and otherwise place k of every vessel makes group k. A block is the 2x2 bound on one position
that counts, and a vessel's trace is the mean of its blocks' traces.
"""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices, Real
from bolo_ros.model.matrices import inverse
from bolo_ros.model.normal_equations import Chain, Information, NormalEquations, Posterior, Steps
from bolo_ros.model.state_layout import StateLayout, sigmas_of, terms_of
from bolo_ros.planning.constraints.field_of_view import inside_view
from bolo_ros.planning.criteria.measurement import Air, jacobian
from bolo_ros.planning.problem import Frames, Problem

#: A vessel's sightings in the frames that have been flown are thinned to about this many.
_MOST_FLOWN = 60
#: The step of the difference that gives a bound's growth in time.
_NUDGE_S = 1e-2
#: A chain's nodes stay this far apart, since a step of no time makes its equations too stiff.
_LEAST_GAP_S = 0.02


class Contribution(NamedTuple):
    """What one flight knows at the end."""

    information: Array  # (groups, vessels' unknowns, vessels' unknowns)
    slopes: Callable[[Array], Array]
    """Given the fleet's `gains`, returns the derivatives of the blocks' traces by the entries of
    each sighting's whitened Jacobian (sightings, blocks of its group, entries)."""


#: Takes some sightings' whitened Jacobian (sightings, 2, columns), and the time of the bound.
Fim = Callable[[Array, float], Contribution]


@lru_cache(16)
def bound_of(problem: Problem) -> "UavBound":
    """Return the bound at a problem's start."""
    return UavBound(problem).after(problem.flown, problem.start.t_s)


class UavBound:
    """What a UAV knows at a time, with its share of the prior (30), and how frames add to it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.t_s = problem, 0.0
        self.couples = bool(problem.counted and (problem.errors or problem.fleet_has_errors))
        """Whether a sighting of one vessel can tell about another."""
        members, offsets_m, self.averaging = (
            _coupled_groups if self.couples else _separate_groups
        )(problem)
        self.groups, self.track = len(members), members.ravel()
        priors = [problem.tracks[index].prior for index in self.track]
        self._at_0_m = ([prior.position_m for prior in priors] + offsets_m - problem.origin_m).T
        self._velocities_mps = np.transpose([prior.velocity_mps for prior in priors])

        terms = terms_of([track.prior for track in problem.tracks])
        sigmas = sigmas_of(terms, priors)
        has = sigmas[:, : members.shape[1]] > 0 if self.couples else None
        self.layout = layout = StateLayout(terms, members.shape[1], [problem.errors], has)
        self._sigmas = np.sqrt(problem.fleet_size) * sigmas
        self.vessels = np.sort(np.r_[tuple(layout.term_places)])
        """Which of the unknowns are the vessels'."""
        self._wanders = any(term.varies for term in terms)
        self.known = Information.of_variances(np.tile(layout.start_variances(), (self.groups, 1)))

        def outputs(t_s: float) -> Array:
            states = layout.to_states(self._sigmas.reshape(-1, *members.shape), t_s)
            positions = states[..., :2, self.vessels]
            if self.couples:
                positions = (positions - problem.relative * positions[:, -1:])[:, problem.counted]
            return positions.reshape(self.groups, -1, len(self.vessels))

        self._outputs, self._output_rates = outputs(0.0), outputs(1.0) - outputs(0.0)

    def points_m(self, t_s: Real, point: Indices | slice = slice(None)) -> Array:
        """Return x and y of some points, from the problem's origin."""
        return self._at_0_m[:, point] + self._velocities_mps[:, point] * t_s

    def outputs(self, t_s: Real) -> Array:
        """Return L (..., groups, 2 blocks, vessels' unknowns), to the blocks' positions."""
        return self._outputs + np.multiply.outer(t_s, self._output_rates)

    @property
    def information(self) -> Array:
        """The UAV's own information."""
        return self.marginal(inverse(self.known.matrix))

    def marginal(self, covariance: Array) -> Array:
        """Return the information on the vessels' unknowns, given the covariance of all."""
        return _inverse(covariance[..., self.vessels[:, None], self.vessels])

    def gains(self, information: Array, t_s: Real) -> tuple[Array, Array]:
        """Return L J^-1, and the traces (..., blocks) of the blocks of L J^-1 L'."""
        outputs = self.outputs(t_s)
        gains = outputs @ _inverse(information)
        return gains, (gains * outputs).reshape(*gains.shape[:-3], self.averaging.shape[1], -1).sum(
            -1
        )

    def traces(self, information: Array, t_s: Real) -> Array:
        """Return each counted track's trace (..., tracks) at a time."""
        return self.gains(information, t_s)[1] @ self.averaging.T

    def aged(self, information: Array, span_s: float) -> Array:
        """Return what is left of information after a time without frames."""
        if not self._wanders or span_s <= 0:
            return information
        covariance = _inverse(information)
        self.predict(covariance, self.vessels, span_s)
        return _inverse(covariance)

    def predict(self, covariances: Array, unknowns: Indices, span_s: float) -> None:
        """Move the covariances of some of the unknowns on in time: P = F P F' + Q."""
        first = int(np.searchsorted(unknowns, self.layout.constant))
        varying = unknowns[first:] - self.layout.constant
        F, Q, _ = (
            own[0, varying[:, None], varying] for own in self.layout.steps(np.array([span_s]))
        )
        covariances[..., first:, :] = F @ covariances[..., first:, :]
        covariances[..., first:] = covariances[..., first:] @ F.T
        covariances[..., first:, first:] += Q

    def growth(self, own: Array, others: Array, t_s: float, traces_m2: Array) -> Real:
        """Return how fast the blocks' traces grow with the time at which they hold."""
        if len(self.layout.terms) == 1:
            return 0.0
        later_m2 = self.gains(self.aged(own, _NUDGE_S) + others, t_s + _NUDGE_S)[1]
        return (later_m2 - traces_m2) / _NUDGE_S

    def after(self, frames: Frames | None, t_s: float) -> "UavBound":
        """Return the bound at a later time, given the frames since."""
        later, (times_s, point, whitened) = copy.copy(self), self._sightings(frames)
        if len(point) or t_s > self.t_s:
            later.known = _Normal(self, times_s, point, t_s).solve(whitened, t_s)[0].carried()
        later.t_s = t_s
        return later

    def fim(self, times_s: Array, point: Indices) -> Fim:
        """Return the FIM of later sightings."""
        normal, layout = _Normal(self, times_s, point, 1e9), self.layout

        def contribution(whitened: Array, t_s: float) -> Contribution:
            # The pose errors' own time ends with the last sighting.
            posterior, rows = normal.solve(whitened, t_s if self._wanders else None)
            if len(self.vessels) == layout.size:
                own = posterior.carried().matrix
            else:
                own = self.marginal(
                    posterior.latest()[1] if self._wanders else posterior.covariance
                )

            def slopes(gains: Array) -> Array:
                """By H, tr L J^-1 L' has the derivative -2 H X X', where X = J^-1 L'."""
                maps = np.zeros((*gains.shape[:2], layout.size))
                maps[..., self.vessels] = gains @ own
                adjoint = posterior.covariance_with(maps)[normal.pattern.singles.T]
                adjoint = adjoint.reshape(*adjoint.shape[:2], -1, 2).swapaxes(1, 2)
                by_row = -2 * (rows[:, None] @ adjoint) @ adjoint.swapaxes(2, 3)
                return (by_row @ normal.widening.swapaxes(1, 2)[:, None]).reshape(
                    *by_row.shape[:2], -1
                )

            return Contribution(own, slopes)

        return contribution

    def widening(self, t_s: Real, point: Indices) -> Array:
        """Return the matrices (points, columns, width) to the layout's columns."""
        levers_m = self.layout.levers_m(self._sigmas[:, point], t_s)
        errors, moved = self.layout.size - len(self.vessels), len(levers_m)
        matrix = np.zeros((len(point), 2 + errors, moved + errors))
        matrix[:, self.layout.axis_of, range(moved)] = levers_m.T
        matrix[:, 2:, moved:] = np.eye(errors)
        return matrix

    def _sightings(self, frames: Frames | None) -> tuple[Array, Indices, Array]:
        """Return the time, the point and the whitened Jacobian of each sighting."""
        problem = self.problem
        if frames is None or not np.size(frames.states.t_s):
            columns = 2 + self.layout.size - len(self.vessels)
            return np.zeros(0), np.zeros(0, int), np.zeros((0, 2, columns))
        t_s, x_m, y_m, *rest = np.broadcast_arrays(*frames.states)
        states = State._make([t_s, x_m - problem.origin_m[0], y_m - problem.origin_m[1], *rest])
        if frames.seen is None:
            column = states.at(np.s_[:, None])
            places_m = self._at_0_m[:, None] + self._velocities_mps[:, None] * column.t_s
            edges = inside_view(column.axes(), column.offset_to(*places_m), problem.view)
            frame, point = np.nonzero(np.array(edges).min(axis=0) >= 0)
            counts = np.full(len(frame), frames.stride * problem.camera.detection_share)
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


class _Normal:
    """The normal equations of some sightings after a bound's time, for any Jacobian."""

    def __init__(self, bound: UavBound, times_s: Array, point: Indices, until_s: float) -> None:
        """Each group's chain gets one node more, at `until_s`. A solve may bring that forward."""
        self.bound, layout = bound, bound.layout
        group, vessel = np.divmod(point, layout.vessels)
        groups = np.append(group, np.arange(bound.groups))
        nodes_s = np.append(times_s, np.full(bound.groups, until_s))
        starts_s = np.full(bound.groups, bound.t_s)
        self.chain = Chain(layout.constant, layout.varying, starts_s, groups, nodes_s)
        self.pattern = self.chain.pattern(self.chain.row_node[: len(point)], layout.columns(vessel))
        self.widening = bound.widening(times_s, point)
        self._last_s = float(times_s.max(initial=bound.t_s))
        self._steps = lru_cache(1)(self._steps_until)

    def solve(self, whitened: Array, t_s: float | None) -> tuple[Posterior, Array]:
        """Return the posterior at a time, or at the last sighting, and the layout's Jacobian."""
        rows = whitened @ self.widening
        equations = NormalEquations(self.chain, self.bound.known, self._steps(t_s or self._last_s))
        equations.add(self.pattern, rows.transpose(1, 2, 0))
        return equations.solve(), rows

    def _steps_until(self, t_s: float) -> Steps:
        gaps_s = self.chain.gaps_s(np.minimum(self.chain.t_s, t_s))
        least_s = np.minimum(self.chain.gaps_s(), _LEAST_GAP_S)
        return self.bound.layout.steps(np.maximum(gaps_s, least_s))


def _separate_groups(problem: Problem) -> tuple[Indices, Array, Array]:
    """Return each group's tracks, each point's offset, and the weights (counted tracks, blocks).

    The vessels are independent here, so a relative trace is the target's plus the USV's.
    """
    counted, tracks = problem.counted, problem.tracks
    usv = [len(tracks) - 1] if problem.relative or not counted else []
    used = [tracks[index] for index in counted + usv]
    track = np.repeat(counted + usv, [len(each.offsets_m) for each in used])
    belongs = (np.array(counted)[:, None] == track) | np.isin(track, usv)
    averaging = belongs * np.concatenate([each.probabilities for each in used])
    return track[:, None], np.concatenate([each.offsets_m for each in used]), averaging


def _coupled_groups(problem: Problem) -> tuple[Indices, Array, Array]:
    """Return the same for groups that each hold every vessel."""
    counted, tracks = problem.counted, problem.tracks
    count = max(len(track.offsets_m) for track in tracks)
    offsets_m = np.hstack([np.resize(track.offsets_m, (count, 2)) for track in tracks])
    odds = np.array([np.resize(tracks[index].probabilities, count) for index in counted])
    averaging = (odds / odds.sum(axis=1, keepdims=True))[..., None] * np.eye(len(counted))[:, None]
    members = np.tile(np.arange(len(tracks)), (count, 1))
    return members, offsets_m.reshape(-1, 2), averaging.reshape(len(counted), -1)


def _inverse(matrices: Array) -> Array:
    """The closed form is many times as quick for the paper's 2x2 matrices."""
    if matrices.shape[-1] != 2:
        return inverse(matrices)
    product = matrices[..., :1, :1] * matrices[..., 1:, 1:]
    determinant = np.maximum(product - matrices[..., :1, 1:] ** 2, 1e-13 * product)
    return matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinant
