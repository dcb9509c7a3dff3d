"""Linear least squares on constant unknowns and a Markov chain, for many problems at once.

A problem has D constant unknowns, and b more at each node of its chain. Its information matrix is
block tridiagonal with a dense border, so a banded Cholesky factor and a Schur complement solve it
in time linear in the chain. This is the recursion of Tichavský, Muravchik and Nehorai (1998), and
also the Kalman smoother. The bound and the filter share it.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.matrices import RIDGE, BlockTridiagonal, inverse

#: Stands for a variance of 0, whose information would be infinite.
LEAST_VARIANCE = 1e-8


class Information(NamedTuple):
    """Gaussians in information form: matrices (problems, size, size), and matrix times mean."""

    matrix: Array
    vector: Array

    @classmethod
    def of_variances(cls, variances: Array) -> "Information":
        """Return independent unknowns of mean 0. An infinite variance gives no information."""
        diagonal = 1 / np.maximum(variances, LEAST_VARIANCE)
        return cls(diagonal[..., None] * np.eye(variances.shape[-1]), np.zeros(variances.shape))


class Steps(NamedTuple):
    """x = F x_before + N(0, Q) on the way into each node: F, Q and Q's inverse, (nodes, b, b).

    They tie no unknown to any but its neighbour, as a position is tied to its velocity.
    """

    transition: Array
    covariance: Array
    precision: Array

    def times(self, factors: Array) -> "Steps":
        """Return the steps with the noise of each unknown (nodes, b) multiplied."""
        F, Q, W = self
        return Steps(F, Q * factors[..., None], W / factors[..., None])


class Pattern(NamedTuple):
    """Where measurements' unknowns (width, rows), and their pairs, lie in flat storage."""

    singles: Indices
    pairs: Indices


class Chain:
    """The nodes of every problem's chain, laid end to end in order of problem and time.

    Each problem's first node is at `start_s`, and there is one more for each later time among its
    rows. A problem in which nothing varies has only that first node.
    """

    def __init__(
        self, constant: int, varying: int, start_s: Array, problem: Indices, t_s: Array
    ) -> None:
        self.constant, self.varying, self.problems = constant, varying, len(start_s)
        self.problem, self.t_s, self.row_node = np.arange(self.problems), start_s, problem
        if varying:
            problems = np.append(self.problem, problem)
            times_s = np.append(start_s, np.maximum(t_s, start_s[problem]))
            order = np.lexsort((times_s, problems))
            problems, times_s = problems[order], times_s[order]
            new = np.append(True, (np.diff(problems) > 0) | (np.diff(times_s) > 1e-6))
            nodes = np.empty_like(order)
            nodes[order] = np.cumsum(new) - 1
            self.problem, self.t_s = problems[new], times_s[new]
            self.row_node = nodes[self.problems :]
        self.bounds = np.searchsorted(self.problem, np.arange(self.problems + 1))
        self.firsts, self.lasts = self.bounds[:-1], self.bounds[1:] - 1

    def gaps_s(self, clock_s: Array | None = None) -> Array:
        """Return the time from the node before, by the nodes' times or by another clock."""
        gaps_s = np.diff(self.t_s if clock_s is None else clock_s, prepend=0.0)
        gaps_s[self.firsts] = 0.0
        return gaps_s

    def pattern(self, node: Indices, columns: Indices) -> Pattern:
        """Return the pattern of rows at these nodes. Each line of `columns` is one variable's."""
        constant, varying = self.constant, self.varying
        varies = np.asarray((columns[:, :1] >= constant).any(axis=1))
        own = self.problem[node] * constant + columns
        chained = node * varying + columns - constant
        singles = np.where(varies[:, None], self.problems * constant + chained, own)
        lines = np.where(
            varies[:, None],
            self.problems * constant**2 + chained * (constant + varying),
            own * constant,
        )
        pairs = lines[:, None] + columns
        # A constant and a varying unknown have one entry, in the varying one's line.
        pairs[np.ix_(~varies, varies)] = pairs[np.ix_(varies, ~varies)].transpose(1, 0, 2)
        return Pattern(singles, pairs)

    def flat(self, constants: Array, varying: Array) -> Array:
        """Return values by problem and values by node in the storage that a pattern indexes."""
        return np.concatenate([constants.ravel(), varying.ravel()])

    def summed(self, left: Array, right: Array) -> Array:
        """Return the sums of left' right over each problem's nodes, given (nodes, b, columns)."""
        left, right = (each.reshape(-1, each.shape[-1]) for each in (left, right))
        lines = pairwise((self.bounds * self.varying).tolist())
        return np.array([left[a:b].T @ right[a:b] for a, b in lines])

    def times(self, by_node: Array, by_problem: Array) -> Array:
        """Return each node's matrix times its problem's."""
        lines = zip(pairwise((self.bounds * self.varying).tolist()), by_problem, strict=True)
        left = by_node.reshape(-1, by_node.shape[-1])
        product = np.concatenate([left[a:b] @ right for (a, b), right in lines])
        return product.reshape(*by_node.shape[:2], -1)


class NormalEquations:
    """What is known at the chains' first nodes, the steps between nodes, and measurements."""

    def __init__(self, chain: Chain, start: Information, steps: Steps) -> None:
        self.chain, self._start = chain, start
        self._steps = steps._replace(precision=steps.precision.copy())
        self._steps.precision[chain.firsts] = 0.0
        constants, chained = chain.problems * chain.constant, len(chain.t_s) * chain.varying
        self._vector = np.zeros(constants + chained)
        self._matrix = np.zeros(
            constants * chain.constant + chained * (chain.constant + chain.varying)
        )

    def add(self, pattern: Pattern, jacobian: Array, values: Array | None = None) -> None:
        """Add whitened measurements, J x = value + N(0, I), with J of shape (2, width, rows)."""
        products = np.einsum("ian,ibn->abn", jacobian, jacobian)
        self._matrix += np.bincount(pattern.pairs.ravel(), products.ravel(), len(self._matrix))
        if values is not None:
            pulls = np.einsum("ian,in->an", jacobian, values)
            self._vector += np.bincount(pattern.singles.ravel(), pulls.ravel(), len(self._vector))

    def solve(self, variances: Array | None = None) -> "Posterior":
        """Return the solution, with a further prior of these `variances` on the constants."""
        chain, start = self.chain, self._start
        d, b, count, nodes = chain.constant, chain.varying, chain.problems, len(chain.t_s)
        matrix = self._matrix[: count * d * d].reshape(count, d, d) + start.matrix[:, :d, :d]
        vector = self._vector[: count * d].reshape(count, d) + start.vector[:, :d]
        np.einsum("nii->ni", matrix)[...] *= 1 + RIDGE
        if not b:
            return Posterior(chain, Information(matrix, vector), variances, None)

        lines = self._matrix[count * d * d :].reshape(nodes, b, d + b)
        border = np.dstack([lines[..., :d] / 2, self._vector[count * d :].reshape(nodes, b)])
        border[chain.firsts] += np.dstack([start.matrix[:, d:, :d], start.vector[:, d:]])
        # A step costs (x - F x_before)' W (x - F x_before).
        F, _, W = self._steps
        blocks, links = lines[..., d:] + W, -W @ F
        blocks[:-1] -= F[1:].swapaxes(1, 2) @ links[1:]
        blocks[chain.firsts] += start.matrix[:, d:, d:]
        np.einsum("nii->ni", blocks)[...] *= 1 + RIDGE
        tridiagonal = BlockTridiagonal(blocks, links)
        solved = tridiagonal.solve(border)
        taken = chain.summed(border[..., :d], solved)
        reduced = Information(matrix - taken[..., :d], vector - taken[..., d])
        return Posterior(chain, reduced, variances, (tridiagonal, solved))


class Posterior:
    """The solved problems. Given the constants c, a node's mean is `_alone - _gain c`."""

    def __init__(
        self,
        chain: Chain,
        reduced: Information,
        variances: Array | None,
        eliminated: tuple[BlockTridiagonal, Array] | None,
    ) -> None:
        self.chain = chain
        #: All that is known of the constants, but for the further prior.
        self.reduced = reduced
        self._variances = variances
        self._tridiagonal = eliminated[0] if eliminated else None
        solved = eliminated[1] if eliminated else np.zeros((len(chain.t_s), 0, chain.constant + 1))
        self._gain, self._alone = solved[..., :-1], solved[..., -1]

    def pull(self, pattern: Pattern, slopes: Array) -> None:
        """Add a term with these slopes (width, rows) to the log-density, before a mean is read."""
        chain, (matrix, vector) = self.chain, self.reduced
        size = vector.size + self._alone.size
        flat = np.bincount(pattern.singles.ravel(), slopes.ravel(), size).astype(float)
        vector = vector + flat[: vector.size].reshape(vector.shape)
        if self._tridiagonal:
            varying = flat[vector.size :].reshape(*self._alone.shape, 1)
            vector = vector - chain.summed(self._gain, varying)[..., 0]
            self._alone = self._alone + self._tridiagonal.solve(varying)[..., 0]
        self.reduced = Information(matrix, vector)

    @cached_property
    def covariance(self) -> Array:
        """The covariance (problems, D, D) of the constants."""
        matrix = self.reduced.matrix.copy()
        if self._variances is not None:
            np.einsum("nii->ni", matrix)[...] += 1 / self._variances
        return inverse(matrix)

    @cached_property
    def mean(self) -> Array:
        """The mean (problems, D) of the constants."""
        return np.einsum("nab,nb->na", self.covariance, self.reduced.vector)

    @cached_property
    def varying_mean(self) -> Array:
        """The mean (nodes, b) of the varying unknowns."""
        return self.given(self.mean)

    def given(self, constants: Array) -> Array:
        """Return the mean of the varying unknowns, were the constants known to be these."""
        return self._alone - np.einsum("nab,nb->na", self._gain, constants[self.chain.problem])

    @property
    def chain_log_determinants(self) -> Array:
        """Those of each problem's information on its varying unknowns, given the constants."""
        if not self._tridiagonal:
            return np.zeros(self.chain.problems)
        return np.add.reduceat(self._tridiagonal.log_determinants(), self.chain.firsts)

    @cached_property
    def node_covariances(self) -> tuple[Array, Array]:
        """Each node's covariance with the constants (nodes, b, D), and with itself."""
        if not self._tridiagonal:
            return self._gain, self._gain[..., :0]
        cross = -self.chain.times(self._gain, self.covariance)
        return cross, self._tridiagonal.inverse_blocks - cross @ self._gain.transpose(0, 2, 1)

    def disturbances(self, F: Array, own: slice) -> tuple[Array, Array]:
        """Return the mean and covariance of x - F x_before for each node but the very first.

        x is the `own` part of the varying unknowns, which F must not tie to the others.
        """
        assert self._tridiagonal
        mean, F, gain = self.varying_mean[:, own], F[1:, own, own].copy(), self._gain[:, own]
        blocks = self._tridiagonal.inverse_blocks[:, own, own]
        shared = F @ self._tridiagonal.inverse_links()[:, own, own]
        given = blocks[1:] + F @ blocks[:-1] @ F.swapaxes(1, 2) - shared - shared.swapaxes(1, 2)
        cross = self.node_covariances[0][:, own]
        of_constants = (F @ cross[:-1] - cross[1:]) @ (gain[1:] - F @ gain[:-1]).swapaxes(1, 2)
        return mean[1:] - (F @ mean[:-1, :, None])[..., 0], given + of_constants

    def ties(self, pattern: Pattern, jacobian: Array) -> Array:
        """Return the covariance (2, width, rows) between measurements and their unknowns."""
        flat = self.chain.flat(self.covariance, np.dstack(self.node_covariances))
        return np.asarray(np.einsum("abn,jbn->jan", flat[pattern.pairs], jacobian))

    def spread(self, pattern: Pattern, jacobian: Array) -> Array:
        """Return the covariance (2, 2, rows) of what these measurements predict."""
        return np.asarray(np.einsum("ian,jan->ijn", jacobian, self.ties(pattern, jacobian)))

    def of(self, maps: Array, nodes: Indices) -> tuple[Array, Array]:
        """Return the mean and covariance of linear functions of the unknowns.

        Line y of `maps` (problems, Y, D + b) takes the varying unknowns at `nodes` (problems, Y).
        """
        chain = self.chain
        direct, chained = maps[..., : chain.constant], maps[..., chain.constant :]
        mean = np.einsum("pya,pa->py", direct, self.mean)
        covariance: Array = np.zeros(())
        if self._tridiagonal:
            mean += np.einsum("pya,pya->py", chained, self.varying_mean[nodes])
            direct = direct - np.einsum("pya,pyab->pyb", chained, self._gain[nodes])
            right = np.zeros((len(chain.t_s), chain.varying, maps.shape[1]))
            right[nodes, :, np.arange(maps.shape[1])] = chained
            covariance = chain.summed(right, self._tridiagonal.solve(right))
        return mean, covariance + direct @ self.covariance @ direct.transpose(0, 2, 1)

    def solve(self, constants: Array, varying: Array) -> tuple[Array, Array]:
        """Return the whole covariance times columns: (problems, D, K) and (nodes, b, K)."""
        if not self._tridiagonal:
            return self.covariance @ constants, varying
        constants = self.covariance @ (constants - self.chain.summed(self._gain, varying))
        return constants, self._tridiagonal.solve(varying) - self.chain.times(self._gain, constants)

    def covariance_with(self, maps: Array) -> Array:
        """Return every unknown's covariance, in flat storage, with functions of the latest ones.

        `maps` (problems, Y, D + b) takes the constants and each problem's last node.
        """
        chain, columns = self.chain, maps.swapaxes(1, 2)
        varying = np.zeros((len(chain.t_s), chain.varying, maps.shape[1]))
        varying[chain.lasts] = columns[:, chain.constant :]
        return chain.flat(*self.solve(columns[:, : chain.constant], varying)).reshape(
            -1, maps.shape[1]
        )

    def latest(self) -> tuple[Array, Array]:
        """Return the mean and covariance of the constants together with each last node."""
        if not self._tridiagonal:
            return self.mean, self.covariance
        lasts = self.chain.lasts
        gain = self._gain[lasts]
        cross = -gain @ self.covariance
        own = inverse(self._tridiagonal.filtered(lasts)) - cross @ gain.transpose(0, 2, 1)
        covariance = np.block([[self.covariance, cross.transpose(0, 2, 1)], [cross, own]])
        return np.hstack([self.mean, self.varying_mean[lasts]]), covariance

    def carried(self) -> Information:
        """Return the same as information, without the further prior: the next problem's start."""
        if not self._tridiagonal:
            return self.reduced
        lasts, (matrix, vector) = self.chain.lasts, self.reduced
        own, gain = self._tridiagonal.filtered(lasts), self._gain[lasts]
        cross = own @ gain
        back, alone = cross.transpose(0, 2, 1), self._alone[lasts, :, None]
        return Information(
            np.block([[matrix + back @ gain, back], [cross, own]]),
            np.hstack([vector + (back @ alone)[..., 0], (own @ alone)[..., 0]]),
        )
