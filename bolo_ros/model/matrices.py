"""Inverting and solving the positive definite matrices of least squares."""

from functools import cached_property

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Mask

#: Keeps a matrix invertible when the data outweigh the prior by more than rounding can resolve.
RIDGE = 1e-13


def inverse(matrices: Array, used: Mask | None = None) -> Array:
    """Invert positive definite matrices, whose unknowns may be of very different sizes.

    Lines that are not `used` must be 0, and stay 0.
    """
    diagonal = np.einsum("...ii->...i", matrices)
    scale = 1 / np.sqrt(np.maximum(np.abs(diagonal), 1e-100))
    if used is not None:
        scale = scale * used
    outer = scale[..., None] * scale[..., None, :]
    scaled = matrices * outer
    np.einsum("...ii->...i", scaled)[...] = 1 + RIDGE
    result = np.linalg.inv(scaled) * outer
    return np.asarray(result + np.swapaxes(result, -1, -2)) / 2


def inverse_2x2(matrices: Array) -> Array:
    """Invert symmetric 2 x 2 matrices in closed form, however thin their ellipses are."""
    product = matrices[..., :1, :1] * matrices[..., 1:, 1:]
    determinant = np.maximum(product - matrices[..., :1, 1:] ** 2, 1e-15 * product)
    return np.asarray(matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinant)


class BlockTridiagonal:
    """A symmetric matrix of blocks (nodes, b, b), and `links` from each node to the one before.

    A link is tridiagonal itself, so the matrix is a narrow band, which LAPACK factors.
    """

    def __init__(self, blocks: Array, links: Array) -> None:
        from scipy.linalg import cholesky_banded

        self._blocks, self._links = blocks, links
        nodes, b, _ = links.shape
        below, above = (np.diagonal(links[1:], offset, 1, 2) for offset in (-1, 1))
        band = np.zeros((b + 2, nodes, b))
        for offset in range(b):
            band[offset, :, : b - offset] = np.diagonal(blocks, -offset, 1, 2)
        band[b - 1, :-1, 1:], band[b + 1, :-1, :-1] = above, below
        band[b, :-1] = np.diagonal(links[1:], 0, 1, 2)
        band = band.reshape(b + 2, -1)[: b + 1 + below.any()]
        self._factor = cholesky_banded(band, lower=True, check_finite=False)

    def solve(self, right: Array) -> Array:
        """Return the inverse times columns (nodes, b, columns)."""
        from scipy.linalg import cho_solve_banded

        flat = right.reshape(-1, right.shape[-1])
        solved = cho_solve_banded((self._factor, True), flat, check_finite=False)
        return np.ascontiguousarray(solved).reshape(right.shape)

    def log_determinants(self) -> Array:
        """Return each node's share of the log of the determinant."""
        return np.asarray(2 * np.log(self._factor[0]).reshape(len(self._blocks), -1).sum(axis=1))

    def filtered(self, nodes: Indices | slice = slice(None)) -> Array:
        """Return these nodes' blocks once all the nodes before them are eliminated."""
        b = self._links.shape[1]
        band = self._factor.reshape(len(self._factor), -1, b)[:, nodes]
        row, column = np.tril_indices(b)
        roots = np.zeros((band.shape[1], b, b))
        roots[:, row, column] = band[row - column, :, column].T
        return np.asarray(roots @ roots.transpose(0, 2, 1))

    @cached_property
    def inverse_blocks(self) -> Array:
        """The inverse's diagonal blocks, by the two-filter formula."""
        links = np.roll(self._links[::-1], 1, axis=0).swapaxes(1, 2)
        backwards = BlockTridiagonal(self._blocks[::-1], links)
        return inverse(self.filtered() + backwards.filtered()[::-1] - self._blocks)

    def inverse_links(self) -> Array:
        """Return the inverse's blocks (nodes - 1, b, b) from each node to the next."""
        gains = np.linalg.solve(self.filtered(slice(-1)), self._links[1:].swapaxes(1, 2))
        return np.asarray(-gains @ self.inverse_blocks[1:])
