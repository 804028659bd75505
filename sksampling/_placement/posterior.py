"""The error of a Gaussian model measured on a grid, and its block updates.

Each entry is ``loadings @ z`` plus noise of unit variance, for standard normal z. With
M the covariance of z given the measurements, the risk is ``weights @ diag(M)``.
Retaining one more index of a mode measures a *slab* of entries, one for each
combination of the other modes' retained indices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array

Grid = Sequence[Sequence[int]]


class GaussianModel(NamedTuple):
    """Loadings of shape (N_1, ..., N_R, k), and the k weights of the error."""

    loadings: Array
    weights: Array

    def posterior(self, rows: Array) -> Array:
        """Return M once the entries with loadings `rows` are measured."""
        rows = rows.reshape(-1, len(self.weights))
        return np.linalg.inv(np.eye(len(self.weights)) + rows.T @ rows)

    def risk(self, grid: Grid) -> float:
        return float(
            self.weights @ self.posterior(self.loadings[np.ix_(*grid)]).diagonal()
        )


def gaussian_model(
    spectrum: tuple[Array, Array],
    variance: Array,
    noise_variance: Array,
    n_points: int,
    n_samples: int,
) -> GaussianModel:
    """Reduce a covariance's eigenpairs to what `n_points` measurements can resolve.

    The directions left out act as noise on the measurements. So does the spectrum's
    tail, the more so the fewer training samples there are for each measurement; that
    keeps the design from leaning on the accidents of the training set.
    """
    values, vectors = spectrum
    tail = (variance.sum() - values[: n_points // 2].sum()) / variance.size
    ridge = max(tail * min(1, 2 * n_points / n_samples), 1e-6 * variance.mean())
    values, vectors = values[: n_points + 32], vectors[: n_points + 32]
    loadings = np.multiply(vectors.T, np.sqrt(values), order="C")
    left_out = variance.ravel() - np.einsum("pk,pk->p", loadings, loadings)
    loadings /= np.sqrt(noise_variance + ridge + left_out.clip(0))[:, None]
    return GaussianModel(loadings.reshape(*variance.shape, -1), values / values[0])


class Slabs:
    """What each index of one mode would gain, while the other modes stay fixed.

    For every slab A, `spread` is A M A' and `reach` is A M diag(weights) M A'. Adding
    or removing a slab changes both by terms of the slab's own small rank.
    """

    def __init__(self, model: GaussianModel, grid: Grid, mode: int) -> None:
        self.weights, rank = model.weights, len(model.weights)
        slabs = model.loadings
        for axis, rows in enumerate(grid):
            if axis != mode:
                slabs = slabs.take(rows, axis)
        slabs = np.moveaxis(slabs, mode, 0).reshape(slabs.shape[mode], -1, rank)
        if slabs.shape[1] > rank:  # only a slab's Gram matrix matters
            slabs = np.asarray(np.linalg.qr(slabs, mode="r"))
        self.slabs = np.ascontiguousarray(slabs)
        self.covariance = model.posterior(self.slabs[list(grid[mode])])
        solved = self._times(self.covariance)
        self.spread = solved @ self.slabs.transpose(0, 2, 1)
        solved *= np.sqrt(self.weights)
        self.reach = solved @ solved.transpose(0, 2, 1)
        self._identity = np.eye(self.slabs.shape[1])

    def gains(self) -> Array:
        """Return by how much measuring each slab would lower the risk."""
        if len(self._identity) == 1:
            return (self.reach / (1 + self.spread)).ravel()
        ratios = np.linalg.solve(self._identity + self.spread, self.reach)
        return np.trace(ratios, axis1=1, axis2=2)

    def losses(self, indices: Sequence[int]) -> Array:
        """Return by how much dropping each of these measured slabs would raise it."""
        rows = list(indices)
        ratios = np.linalg.solve(self._identity - self.spread[rows], self.reach[rows])
        return np.trace(ratios, axis1=1, axis2=2)

    def update(self, index: int, sign: int) -> None:
        """Add (+1) or remove (-1) a slab by Woodbury's identity.

        New arrays are made, so that a shallow copy keeps the old state.
        """
        solved = self.covariance @ self.slabs[index].T
        core = np.linalg.inv(sign * self._identity + self.slabs[index] @ solved)
        weighted = self.weights[:, None] * solved
        step = solved @ core
        # With S = step and P = solved, M loses S P', and M W M loses S V' + V S'.
        partner = self.covariance @ weighted - step @ (solved.T @ weighted) / 2
        along, across = self._times(solved), self._times(partner)
        moved = (along.reshape(-1, len(core)) @ core).reshape(along.shape)
        mixed = _outer(moved, across)
        self.spread = self.spread - _outer(moved, along)
        self.reach = self.reach - mixed - mixed.transpose(0, 2, 1)
        self.covariance = self.covariance - step @ solved.T

    def _times(self, matrix: Array) -> Array:
        product = self.slabs.reshape(-1, len(matrix)) @ matrix
        return product.reshape(*self.slabs.shape[:2], -1)


def _outer(first: Array, second: Array) -> Array:
    if first.shape[1] == 1:  # quicker than a stack of 1 x 1 matrix products
        return first * second
    return first @ second.transpose(0, 2, 1)
