"""The error of a partly measured Gaussian model, and its block updates.

Each entry is ``loadings @ z`` plus noise of unit variance, for standard normal z. With
M the covariance of z given the measurements, the risk is ``weights @ diag(M)``.
A *slab* is a set of entries that are measured together: those of a site, or those that
one more index of a mode adds to a grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array

Grid = Sequence[Sequence[int]]
#: Gains this close count as tied, so that rounding error does not decide the design.
TIE = 1e-6


def first_best(values: Array) -> int:
    best = values.max()
    return int((values >= best - TIE * abs(best)).argmax())


class GaussianModel(NamedTuple):
    """A model of the entries, in units of their own noise.

    Attributes
    ----------
    loadings : of shape (N_1, ..., N_R, k)
    weights : the k weights of the error
    own : what measuring each entry saves of the error that z does not describe
    """

    loadings: Array
    weights: Array
    own: Array

    def risk(self, grid: Grid) -> float:
        rows = self.loadings[np.ix_(*grid)]
        return float(self.weights @ posterior(rows).diagonal())

    def along(self, grid: Grid, mode: int) -> "Slabs":
        """Return the slabs of one mode, while the other modes stay fixed."""
        slabs = self.loadings
        for axis, rows in enumerate(grid):
            if axis != mode:
                slabs = slabs.take(rows, axis)
        slabs = np.moveaxis(slabs, mode, 0)
        slabs = narrow(slabs.reshape(len(slabs), -1, len(self.weights)))
        return measure(slabs, self.weights, grid[mode])


def posterior(rows: Array) -> Array:
    """Return M once the entries with loadings `rows` are measured."""
    rows = rows.reshape(-1, rows.shape[-1])
    return np.linalg.inv(np.eye(rows.shape[1]) + rows.T @ rows)


def narrow(slabs: Array) -> Array:
    """Give slabs at most k rows each: only their Gram matrices matter."""
    if slabs.shape[1] > slabs.shape[2]:
        slabs = np.asarray(np.linalg.qr(slabs, mode="r"))
    return np.ascontiguousarray(slabs)


def measure(slabs: Array, weights: Array, measured: Sequence[int]) -> "Slabs":
    """Return the posterior given some of `slabs`, which has shape (n, width, k)."""
    return (_Points if slabs.shape[1] == 1 else Slabs)(slabs, weights, measured)


class Slabs:
    """What measuring each slab would gain.

    For every slab A, `spread` is A M A' and `reach` is A M diag(weights) M A'. Adding
    or removing a slab changes both by terms of the slab's own small rank.
    """

    def __init__(self, slabs: Array, weights: Array, measured: Sequence[int]) -> None:
        self.slabs, self.weights = slabs, weights
        self.covariance = posterior(slabs[list(measured)])
        solved = self._times(self.covariance) if len(measured) else slabs.copy()
        self.spread = solved @ slabs.transpose(0, 2, 1)
        solved *= np.sqrt(weights)
        self.reach = solved @ solved.transpose(0, 2, 1)
        self._identity = np.eye(slabs.shape[1])

    @property
    def risk(self) -> float:
        return float(self.weights @ self.covariance.diagonal())

    def gains(self) -> Array:
        """Return by how much measuring each slab would lower the risk."""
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
        mixed = moved @ across.transpose(0, 2, 1)
        self.spread = self.spread - moved @ along.transpose(0, 2, 1)
        self.reach = self.reach - mixed - mixed.transpose(0, 2, 1)
        self.covariance = self.covariance - step @ solved.T

    def _times(self, matrix: Array) -> Array:
        product = self.slabs.reshape(-1, len(matrix)) @ matrix
        return product.reshape(*self.slabs.shape[:2], -1)


class _Points(Slabs):
    """Slabs of one entry, for which the same formulas need no small matrices."""

    def __init__(self, slabs: Array, weights: Array, measured: Sequence[int]) -> None:
        super().__init__(slabs, weights, measured)
        self.rows = slabs[:, 0]
        self.spread, self.reach = self.spread.ravel(), self.reach.ravel()

    def gains(self) -> Array:
        return self.reach / (1 + self.spread)

    def losses(self, indices: Sequence[int]) -> Array:
        return self.reach[list(indices)] / (1 - self.spread[list(indices)])

    def update(self, index: int, sign: int) -> None:
        solved = self.covariance @ self.rows[index]
        core = 1 / (sign + self.rows[index] @ solved)
        weighted, step = self.weights * solved, core * solved
        partner = 2 * (self.covariance @ weighted) - (solved @ weighted) * step
        along = self.rows @ solved
        moved = core * along
        self.spread = self.spread - moved * along
        self.reach = self.reach - moved * (self.rows @ partner)
        self.covariance = self.covariance - step[:, None] * solved
