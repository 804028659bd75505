"""The Bayes risk of a partly measured linear Gaussian model, and its block updates.

Each entry is ``loadings @ z`` plus noise of unit variance, for k standard normal
scores z. Once the entries with the loadings A are measured, z has the covariance

    M = inv(I + A.T @ A),

and the risk is ``trace(W @ M)``, for ``W = diag(weights)``. A *slab* is a set of
entries that are measured together: those of a site, or those that one more index of a
mode adds to a grid. Adding or dropping a slab changes M by Woodbury's identity (Hager,
"Updating the Inverse of a Matrix", 1989).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._gaussian import Gaussian
from .._utils.typing import Array

Rows = Sequence[int] | Array
#: The retained indices of each mode.
Grid = Sequence[Rows]
#: Gains this close count as tied, so that rounding error does not decide the design.
TIE = 1e-6


def first_best(values: Array) -> int:
    """Return the position of the first value that is tied with the largest.

    A value of -inf bars its position. None may be NaN or +inf.
    """
    best = values[values.argmax()]
    return int((values >= best - TIE * abs(best)).argmax())


class GaussianModel(NamedTuple):
    """A model of the entries, each in units of its noise.

    Attributes
    ----------
    loadings : of shape (N_1, ..., N_R, k), or (P, k) for flat entries
    weights : on the error of each score, of shape (k,)
    unique_gain : of shape (N_1, ..., N_R) or (P,). The error that z does not describe
        is unique to each entry, and measuring an entry removes this much of it.
    """

    loadings: Array
    weights: Array
    unique_gain: Array

    def risk(self, grid: Grid) -> float:
        """Return the error that is left once a grid is measured."""
        covariance = posterior(self.loadings[np.ix_(*grid)])
        return float(self.weights @ covariance.diagonal()) + self.unique_risk(grid)

    def unique_risk(self, grid: Grid) -> float:
        """Return the part of the risk that is unique to the entries outside a grid."""
        outside = self.unique_gain.copy()
        outside[np.ix_(*grid)] = 0
        return float(outside.sum())

    def unique_gains(self, grid: Grid, mode: int) -> Array:
        """Return the `unique_gain` of each index's slab, of shape (N_mode,)."""
        gains = self.unique_gain
        for axis, rows in enumerate(grid):
            if axis != mode:
                gains = gains.take(rows, axis=axis).sum(axis=axis, keepdims=True)
        return gains.ravel()

    def slabs(self, grid: Grid, mode: int, indices: Array) -> Array:
        """Return the loadings of the slabs of n indices of a mode: (n, width, k)."""
        shape = self.loadings.shape[:-1]
        entries = indices * math.prod(shape[mode + 1 :])
        for axis, rows in enumerate(grid):
            if axis != mode:
                stride = math.prod(shape[axis + 1 :])
                entries = entries[..., None] + np.multiply(rows, stride)
        width = math.prod(entries.shape[1:])
        flat_loadings = self.loadings.reshape(-1, len(self.weights))
        return flat_loadings[entries.reshape(-1, width)]

    def along(self, grid: Grid, mode: int) -> "Slabs":
        """Return the posterior given a grid, ready for changes to one of its modes."""
        slabs = self.slabs(grid, mode, np.arange(self.loadings.shape[mode]))
        return measure(narrow(slabs), self.weights, grid[mode])


def posterior(rows: Array) -> Array:
    """Return M, of shape (k, k), given the entries with loadings of shape (..., k)."""
    rows = rows.reshape(-1, rows.shape[-1])
    return Gaussian.of(rows.T @ rows, 1.0).precision


def narrow(slabs: Array) -> Array:
    """Turn slabs of shape (n, width, k) into as informative ones of at most k rows.

    Only a slab's Gram matrix matters, and the R of its QR decomposition has the same.
    """
    if slabs.shape[1] > slabs.shape[2]:
        slabs = np.asarray(np.linalg.qr(slabs, mode="r"))
    return np.ascontiguousarray(slabs)


def measure(slabs: Array, weights: Array, measured: Rows) -> "Slabs":
    """Return the posterior given the `measured` ones of slabs, shaped (n, width, k)."""
    covariance = posterior(slabs[list(measured)])
    cross = _times(slabs, covariance) if len(measured) else slabs.copy()  # A M
    signal = cross @ slabs.transpose(0, 2, 1)
    cross *= np.sqrt(weights)
    influence = cross @ cross.transpose(0, 2, 1)
    if slabs.shape[1] == 1:
        rows = slabs[:, 0]
        return _Points(rows, weights, covariance, signal.ravel(), influence.ravel())
    return Slabs(slabs, weights, covariance, signal, influence)


@dataclass(eq=False)
class Slabs:
    """A posterior, with what it takes to tell the gain of each of n slabs.

    Measuring the slab A lowers the risk by ``trace(inv(I + signal) @ influence)``.

    Attributes
    ----------
    slabs : the loadings, of shape (n, width, k)
    weights : the diagonal of W, of shape (k,)
    covariance : M, of shape (k, k)
    signal : ``A M A.T`` for each slab, the posterior covariance of its noise-free
        readings, of shape (n, width, width)
    influence : ``A M W M A.T`` for each slab, of the same shape
    """

    slabs: Array
    weights: Array
    covariance: Array
    signal: Array
    influence: Array

    @property
    def risk(self) -> float:
        """``trace(W @ M)``: the risk without the part that is unique to the entries."""
        return float(self.weights @ self.covariance.diagonal())

    def gains(self) -> Array:
        """Return by how much measuring each slab would lower the risk, shape (n,)."""
        return _solved_traces(self.signal, self.influence)

    def losses(self, indices: Sequence[int]) -> Array:
        """Return by how much dropping each of these measured slabs would raise it."""
        indices = list(indices)
        return _solved_traces(-self.signal[indices], self.influence[indices])

    def changed(self, index: int, sign: int) -> "Slabs":
        """Return the posterior with (+1) or without (-1) the slab B at `index`.

        With ``U = M B.T`` and the Kalman gain ``G = U inv(sign I + B U)``, M loses
        ``G U.T``. Then M W M loses ``G V.T + V G.T``, for ``V = M W U - G U.T W U/2``.
        """
        slab = self.slabs[index]
        cross = self.covariance @ slab.T  # U
        inverse = np.linalg.inv(sign * np.eye(len(slab)) + slab @ cross)
        gain = cross @ inverse  # G
        weighted = self.weights[:, None] * cross
        cofactor = self.covariance @ weighted - gain @ (cross.T @ weighted) / 2  # V

        slab_cross = _times(self.slabs, cross)  # A U
        slab_gain = _times(slab_cross, inverse)  # A G
        half_change = slab_gain @ _times(self.slabs, cofactor).transpose(0, 2, 1)
        return Slabs(
            self.slabs,
            self.weights,
            self.covariance - gain @ cross.T,
            self.signal - slab_gain @ slab_cross.transpose(0, 2, 1),
            self.influence - half_change - half_change.transpose(0, 2, 1),
        )


class _Points(Slabs):
    """Slabs of one entry, for which the same formulas need no small matrices.

    `slabs` has the shape (n, k), and `signal` and `influence` the shape (n,).
    """

    def gains(self) -> Array:
        """Return by how much measuring each entry would lower the risk."""
        return self.influence / (1 + self.signal)

    def losses(self, indices: Sequence[int]) -> Array:
        """Return by how much dropping each of these measured entries would raise it."""
        indices = list(indices)
        # The criteria put a floor under the noise, which keeps the signal below one.
        return self.influence[indices] / (1 - self.signal[indices])

    def changed(self, index: int, sign: int) -> "Slabs":
        """Return the posterior with (+1) or without (-1) the entry at `index`."""
        rows = self.slabs
        cross = self.covariance.dot(rows[index])
        inverse = 1 / (sign + rows[index].dot(cross))
        gain = inverse * cross
        weighted = self.weights * cross
        twice_cofactor = self.covariance.dot(2 * weighted) - cross.dot(weighted) * gain

        entry_cross = rows.dot(cross)
        entry_gain = inverse * entry_cross
        return _Points(
            rows,
            self.weights,
            self.covariance - gain[:, None].dot(cross[None]),
            self.signal - entry_gain * entry_cross,
            self.influence - entry_gain * rows.dot(twice_cofactor),
        )


def _times(slabs: Array, matrix: Array) -> Array:
    """Return ``slabs @ matrix`` by one large product, which is quicker than many."""
    return (slabs.reshape(-1, len(matrix)) @ matrix).reshape(*slabs.shape[:2], -1)


def _solved_traces(signal: Array, influence: Array) -> Array:
    """Return ``trace(inv(I + signal) @ influence)`` for each of a stack of pairs."""
    ratios = np.linalg.solve(np.eye(signal.shape[1]) + signal, influence)
    return np.trace(ratios, axis1=1, axis2=2)
