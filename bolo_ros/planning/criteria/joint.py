"""The bound on all the vessels together, with the UAV's pose errors and their unknown motion.

The unknowns are those of model/state_layout.py. Hypothesis k of every vessel makes world k, and
each world has a block for each counted track. A UAV's information is that on the vessels' unknowns
once its own errors are marginalized, which adds up because UAVs err independently. Where vessels
wander the sum is the federated filter's, which is a little less than the whole.
"""

from dataclasses import dataclass, replace

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Real
from bolo_ros.model.matrices import inverse
from bolo_ros.model.normal_equations import (
    Chain,
    Information,
    NormalEquations,
    Pattern,
    Posterior,
    Steps,
)
from bolo_ros.model.state_layout import StateLayout, terms_of
from bolo_ros.planning.criteria.bound import Bound, Fim, Traces, trace_of_inverse
from bolo_ros.planning.problem import Problem

_NUDGE_S = 1e-2


class JointBound(Bound):
    """Information holds a matrix on the vessels' unknowns for each world."""

    couples = True

    def __init__(self, problem: Problem) -> None:
        tracks, counted = problem.tracks, problem.counted
        priors = [track.prior for track in tracks]
        self.groups = worlds = max(len(track.offsets_m) for track in tracks)
        self.track = np.tile(np.arange(len(tracks)), worlds)
        self.offsets_m = np.hstack([np.resize(t.offsets_m, (worlds, 2)) for t in tracks]).reshape(
            -1, 2
        )
        probabilities = np.array([np.resize(tracks[i].probabilities, worlds) for i in counted])
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        averaging = probabilities[..., None] * np.eye(len(counted))[:, None]
        self.averaging = averaging.reshape(len(counted), -1)
        super().__init__(problem)

        terms = [term for term in terms_of(priors) if term.order == 1]
        self.layout = layout = StateLayout(terms, len(tracks), [problem.errors])
        self.size = worlds * layout.size**2
        self.sigmas = np.sqrt(problem.fleet_size) * np.array(
            [[t.sigma(p) for p in priors] for t in terms]
        )
        #: Which of the unknowns are the vessels'.
        self.vessels = np.concatenate([np.arange(p.start, p.stop) for p in layout.term_places])
        self._wanders = any(term.varies for term in terms)
        alone = self.sigmas[:, None] * np.eye(len(terms))[..., None]
        by_term = layout.to_states(alone, 1.0)[..., :2, :]
        by_term = by_term - by_term[:, -1:] * problem.relative
        self._by_term = by_term[:, counted].reshape(len(terms), -1, layout.size)[..., self.vessels]
        self._known = Information.of_variances(np.tile(layout.start_variances(), (worlds, 1)))
        self._shape = worlds, len(self.vessels), len(self.vessels)
        others = np.zeros(self._shape) if problem.others is None else problem.others
        self._others = others.reshape(self._shape)

    @property
    def information(self) -> Array:
        """The UAV's own information, with its share of the prior."""
        return self.marginal(inverse(self._known.matrix)).ravel()

    def marginal(self, covariance: Array) -> Array:
        """Return the information on the vessels' unknowns, given the covariance of all."""
        return inverse(covariance[:, self.vessels[:, None], self.vessels])

    def outputs(self, t_s: Real) -> Array:
        """Return the matrix (..., 2 tracks, vessels' unknowns) of the positions that count."""
        times_s = np.asarray(t_s, float)[..., None, None]
        terms = zip(self.layout.terms, self._by_term, strict=True)
        return np.sum(
            [term.levers(times_s)[0] * np.ones_like(times_s) * own for term, own in terms], 0
        )

    def widened(self, whitened: Array, t_s: Real, point: Indices) -> tuple[Array, Array]:
        """Return a Jacobian (2, columns, sightings) by the layout's columns, and the levers."""
        levers_m = self.layout.levers_m(self.sigmas[:, self.track[point]], t_s)
        levers_m = levers_m[::2]
        moved = [lever * whitened[:, :2] for lever in levers_m]
        return np.concatenate([*moved, whitened[:, 2:]], axis=1), levers_m

    def blocks(self, information: Array, t_s: Real) -> Array:
        """Return the inverse of each block (3, blocks, ...)."""
        matrices = np.moveaxis(information, 0, -1).reshape(*information.shape[1:], *self._shape)
        outputs = self.outputs(t_s)[..., None, :, :]
        outputs = np.broadcast_to(outputs, (*matrices.shape[:-2], *outputs.shape[-2:]))
        return _inverse_blocks(outputs, np.linalg.solve(matrices, np.swapaxes(outputs, -1, -2)))

    def aged(self, information: Array, span_s: float) -> Array:
        """Return what is left of information after a time in which vessels wander."""
        if not self._wanders or span_s <= 0:
            return information
        decay, added = (each[self.vessels] for each in self.diagonals(span_s))
        covariance = inverse(information.reshape(self._shape))
        return inverse(np.outer(decay, decay) * covariance + np.diag(added)).ravel()

    def diagonals(self, gap_s: float) -> tuple[Array, Array]:
        """Return every unknown's decay and added variance over a time."""
        (F,), (Q,), _ = self.layout.steps(np.array([gap_s]))
        still = np.zeros(self.layout.constant)
        return np.r_[still + 1, np.diag(F)], np.r_[still, np.diag(Q)]

    def scaled(self, information: Array, factors: Array) -> Array:
        """Return information with that on each track multiplied by a factor."""
        roots = np.tile(np.repeat(np.sqrt(factors), 2), len(self.layout.terms))
        return (information.reshape(self._shape) * np.outer(roots, roots)).ravel()

    def fim(self, times_s: Array, point: Indices) -> Fim:
        """Return the FIM of later sightings."""
        chain, pattern = self._chain(times_s, point, np.inf)
        steps = self._steps(chain, times_s.max(initial=self.t_s))

        def traces(whitened: Array, t_s: float) -> Traces:
            rows, levers_m = self.widened(whitened.transpose(1, 2, 0), times_s, point)
            own_steps = self._steps(chain, t_s) if self._wanders else steps
            posterior = self._solved(chain, pattern, rows, own_steps)
            own = self.marginal(posterior.latest()[1] if self._wanders else posterior.covariance)
            outputs = self.outputs(t_s)
            gains = outputs @ inverse(own + self._others)
            values_m2 = (gains * outputs).reshape(len(self.averaging.T), -1).sum(axis=1)

            def slopes() -> tuple[Array, Array]:
                """By H, tr L J^-1 L' has the derivative -2 H X X', where X = J^-1 L'."""
                maps = np.zeros((self.groups, len(outputs), self.layout.size))
                maps[..., self.vessels] = gains @ own
                adjoint = posterior.covariance_with(maps)[pattern.singles.T]
                pairs = len(point), -1, len(outputs) // 2, 2
                moved = (rows.transpose(2, 0, 1) @ adjoint).reshape(len(point), 2, *pairs[2:])
                adjoint = adjoint.reshape(len(point), rows.shape[1], *pairs[2:])
                by_row = -2 * moved.transpose(0, 2, 1, 3) @ adjoint.transpose(0, 2, 3, 1)
                of_vessel = sum(
                    lever[:, None, None, None] * by_row[..., 2 * term : 2 * term + 2]
                    for term, lever in enumerate(levers_m)
                )
                by_jacobian = np.concatenate([of_vessel, by_row[..., 2 * len(levers_m) :]], -1)
                return by_jacobian, self._growth(own, t_s, values_m2)

            return Traces(values_m2, slopes)

        return traces

    def recursion(self) -> "_Kalman":
        """Return the recursion of one flight, which takes the others' information as prior."""
        others = np.zeros_like(self._others)
        if self.problem.others is not None:
            constant = np.flatnonzero(self.vessels < self.layout.constant)
            square = np.s_[:, constant[:, None], constant]
            others[square] = inverse(inverse(self._others)[square])
        matrix = self._known.matrix.copy()
        matrix[:, self.vessels[:, None], self.vessels] += others
        return _Kalman(self, inverse(matrix)[None], others, self.t_s)

    def _growth(self, own: Array, t_s: float, values_m2: Array) -> Array:
        """Return how fast the traces grow with the time at which they hold."""
        if len(self.layout.terms) == 1:
            return np.zeros_like(values_m2)
        later = self.aged(own.ravel(), _NUDGE_S) + self._others.ravel()
        return (trace_of_inverse(self.blocks(later, t_s + _NUDGE_S)) - values_m2) / _NUDGE_S

    def _advance(self, times_s: Array, point: Indices, whitened: Array, t_s: float) -> None:
        if len(point) or t_s > self.t_s:
            chain, pattern = self._chain(times_s, point, t_s)
            rows, _ = self.widened(whitened.transpose(1, 2, 0), times_s, point)
            self._known = self._solved(chain, pattern, rows, self._steps(chain, t_s)).carried()

    def _chain(self, times_s: Array, point: Indices, last_s: float) -> tuple[Chain, Pattern]:
        layout, worlds = self.layout, np.arange(self.groups)
        world = np.concatenate([point // layout.vessels, worlds])
        times_s = np.concatenate([times_s, np.full(self.groups, min(last_s, 1e9))])
        chain = Chain(
            layout.constant, layout.varying, np.full(self.groups, self.t_s), world, times_s
        )
        return chain, chain.pattern(chain.row_node[: len(point)], layout.columns(self.track[point]))

    def _steps(self, chain: Chain, until_s: float) -> Steps:
        gaps_s = chain.gaps_s(np.minimum(chain.t_s, until_s))
        return self.layout.steps(gaps_s)

    def _solved(self, chain: Chain, pattern: Pattern, rows: Array, steps: Steps) -> Posterior:
        equations = NormalEquations(chain, self._known, steps)
        equations.add(pattern, rows)
        return equations.solve()


@dataclass
class _Kalman:
    """The recursion is a Kalman filter's, on covariances (flights, worlds, size, size)."""

    bound: JointBound
    covariances: Array
    others: Array
    t_s: float

    def take(self, flights: Indices) -> "_Kalman":
        return replace(self, covariances=self.covariances.take(flights, axis=0))

    def add(self, t_s: float, point: Indices, flight: Indices, whitened: Array) -> None:
        self._predict(t_s)
        layout, (rows, _) = self.bound.layout, self.bound.widened(whitened, t_s, point)
        world, vessel = np.divmod(point, layout.vessels)
        dense = np.zeros((len(point), 2, layout.size))
        dense[np.arange(len(point)), :, layout.columns(vessel)] = rows.transpose(1, 2, 0)
        for each in np.unique(vessel):
            own = np.flatnonzero(vessel == each)
            jacobian, covariance = dense[own], self.covariances[flight[own], world[own]]
            cross = jacobian @ covariance
            (aa, ab), (_, bb) = np.einsum("sin,sjn->ijs", cross, jacobian)[..., None]
            # Whiten the rows by the Cholesky factor of the innovation's covariance.
            cross[:, 1] -= ab / (aa + 1) * cross[:, 0]
            cross[:, 1] /= np.sqrt(np.maximum(bb - ab * ab / (aa + 1), 0) + 1)
            cross[:, 0] /= np.sqrt(np.maximum(aa, 0) + 1)
            covariance -= cross.transpose(0, 2, 1).copy() @ cross
            self.covariances[flight[own], world[own]] = covariance

    def blocks(self, t_s: float) -> Array:
        own, vessels = self.bound.outputs(t_s), self.bound.vessels
        covariances = self.covariances[..., vessels[:, None], vessels]
        solved = (covariances.reshape(-1, len(vessels)) @ own.T).reshape(
            *covariances.shape[:-1], -1
        )
        return _inverse_blocks(own, solved)

    def information(self, flight: int, t_s: float) -> Array:
        own = (self.bound.marginal(self.covariances[flight]) - self.others).ravel()
        return self.bound.aged(own, t_s - self.t_s)

    def _predict(self, t_s: float) -> None:
        layout, gap_s, self.t_s = self.bound.layout, t_s - self.t_s, t_s
        decay, added = self.bound.diagonals(gap_s)
        if (decay != 1).any():
            self.covariances *= np.outer(decay, decay)
        np.einsum("...ii->...i", self.covariances)[..., layout.constant :] += added[
            layout.constant :
        ]


def _inverse_blocks(outputs: Array, solved: Array) -> Array:
    """Return the inverses of the 2x2 blocks on the diagonal of outputs @ solved, worlds first."""
    xx, xy, yy = (
        np.einsum("...cm,...mc->...c", outputs[..., a::2, :], solved[..., b::2])
        for a, b in ((0, 0), (0, 1), (1, 1))
    )
    entries = np.array([yy, -xy, xx]) / np.maximum(xx * yy - xy * xy, 1e-12 * xx * yy + 1e-300)
    return np.moveaxis(entries.reshape(*entries.shape[:-2], -1), -1, 1)
