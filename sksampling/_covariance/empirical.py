"""The sample covariance of n tensors x_i, held as a factor of few rows.

    C = sum_i (x_i - mean) (x_i - mean).T / n = F.T @ F

F is the centred data over sqrt(n), or a sketch of them. C itself is never formed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._statistics.scatter import unit_columns
from .._utils.typing import Array
from .prior import Prior, leading_mix


@dataclass(eq=False)
class EmpiricalPrior(Prior):
    """The covariance ``F.T @ F``, for ``F = np.dot(mixing, sketch)``.

    Attributes
    ----------
    sketch : (k, P)
    mixing : (r, k), or a number. It lets a fold leave rows out without a copy.
    reread : what `explained_by` returns, from another pass over the data, or None if
        the sketch is to serve
    """

    mean: Array
    diagonal: Array
    sketch: Array
    mixing: Array
    nugget: Array
    n_samples: int = 0
    dof: int | None = None
    reread: Callable[[Array], Array | None] | None = None

    def block(self, rows: Array, columns: Array) -> Array:
        """Return ``F[:, rows].T @ F[:, columns]``."""
        left = np.dot(self._factor(rows).T, self.mixing)
        return left @ self.sketch.take(columns, axis=1) * (self.diagonal[columns] > 0)

    def root(self, rank: int, weights: Array | None = None) -> Array:
        """Return up to `rank` leading directions of length P, exactly, from F."""
        weights = np.ones(len(self.mean)) if weights is None else weights
        return self._combine(leading_mix(self.sketch, weights, rank, self.mixing))

    def explained_by(self, entries: Array) -> Array:
        """Return the (r, P) projection of F on the span of some entries' columns."""
        if self.reread and (rows := self.reread(entries)) is not None:
            return rows
        columns = self._factor(entries)
        if len(entries) >= len(columns):  # then the projection is the identity
            return np.dot(self.mixing, self.sketch) * (self.diagonal > 0)
        # Unlike a Gram matrix, this keeps the weak directions of noise-free data.
        left = np.linalg.svd(unit_columns(columns)[0], False)[0]
        return self._combine(np.dot(left.T, self.mixing))

    def at(self, entries: Array, rough: bool = True) -> "EmpiricalPrior":
        """Return the sample covariance of some entries, which is never rough."""
        return replace(
            self,
            mean=self.mean[entries],
            diagonal=self.diagonal[entries],
            sketch=self.sketch.take(entries, axis=1),
            nugget=self.nugget[entries],
            reread=None,
        )

    def _factor(self, entries: Array) -> Array:
        """Return the (r, len(entries)) columns of F."""
        columns = self.sketch.take(entries, axis=1) * (self.diagonal[entries] > 0)
        return np.dot(self.mixing, columns)

    def _combine(self, mixing: Array) -> Array:
        """Return ``mixing @ sketch``, with zeros at the entries that never vary."""
        rows = mixing @ self.sketch
        rows[:, self.diagonal == 0] = 0
        return rows
