"""Conditioning a centred Gaussian on some of its entries.

`Gaussian` works on a covariance that is small enough to factor (Rasmussen and
Williams, "Gaussian Processes for Machine Learning", algorithm 2.1 and section 5.4.2).
`infer_scores` works on one of low rank plus a diagonal, whatever its size (Bishop,
"Pattern Recognition and Machine Learning", section 12.2.4).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._utils.triangular import inverse_roots, invert_lower, outer_products, pack, unpack
from ._utils.typing import Array

# Up to this many products of an entry's loadings, one matrix product serves all rows.
# Beyond it they would take more memory, and no less time, than a product for each row.
_MAX_PRODUCTS = 2**21


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A Gaussian with the covariance ``root @ root.T``, for a lower triangular root.

    It has m entries, and its methods take (n, m) values, with a row for each sample.
    """

    root: Array

    @classmethod
    def of(cls, covariance: Array, noise: Array | float = 0.0) -> "Gaussian":
        """Factor a covariance, with the variance `noise` added to its diagonal."""
        matrix = np.array(covariance, dtype=np.float64)
        matrix.flat[:: len(matrix) + 1] += noise
        return cls(np.linalg.cholesky(matrix))

    @classmethod
    def from_triangle(cls, triangle: Array) -> "Gaussian":
        """Undo `triangle`."""
        return cls(np.tril(unpack(triangle)).astype(np.float64))

    def triangle(self) -> Array:
        """Return the root in a quarter of its bytes, to store one of unit scale."""
        return pack(self.root.T[None])[0].astype(np.float32)

    @cached_property
    def whitener(self) -> Array:
        """(m, m), the inverse of the root."""
        return invert_lower(self.root)

    @cached_property
    def precision(self) -> Array:
        """(m, m), the inverse of the covariance."""
        return self.whitener.T @ self.whitener

    @property
    def log_determinant(self) -> float:
        """That of the covariance."""
        return 2 * float(np.log(self.root.diagonal()).sum())

    def marginal(self, kept: Array) -> "Gaussian":
        """Return the Gaussian of the entries that a mask keeps."""
        rows = self.root[kept]
        return self if kept.all() else Gaussian.of(rows @ rows.T)

    def innovations(self, values: Array) -> Array:
        """Return what each entry adds to those before it, at unit variance."""
        return values @ self.whitener.T

    def solve(self, values: Array) -> Array:
        """Multiply by the precision.

        The result, times the covariance with other entries, is their posterior mean.
        """
        return self.innovations(values) @ self.whitener

    def leave_one_out(self, values: Array) -> tuple[Array, Array]:
        """Return each value less its posterior mean given the others, and variances."""
        variance = 1 / self.precision.diagonal()
        return values @ self.precision * variance, variance

    def given_rest(self, absent: Array) -> tuple[Array, Array]:
        """Return the posterior of the k entries at the positions `absent`.

        Its mean is ``values @ weights``, for (m, k) weights that are zero at the absent
        values. Its covariance is ``spread.T @ spread``, for a (k, k) spread.
        """
        rows = self.precision[absent]
        spread = Gaussian.of(rows[:, absent]).whitener
        weights = -(spread @ rows).T @ spread
        weights[absent] = 0
        return weights, spread


def patterns(mask: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each distinct row of a boolean matrix, and the rows that equal it."""
    if len(mask) and (mask == mask[0]).all():
        yield mask[0], np.arange(len(mask))
        return
    groups: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(mask):
        groups.setdefault(pattern.tobytes(), []).append(row)
    for rows in groups.values():
        yield mask[rows[0]], np.array(rows)


class Scores(NamedTuple):
    """The posterior of each row's standard normal scores.

    Rows with the same gaps have the same `pattern`, and the covariance ``R.T @ R`` of
    its matrix in `roots`.

    Attributes
    ----------
    means, roots, pattern : (n, r), (n_patterns, r, r) and (n,)
    """

    means: Array
    roots: Array
    pattern: Array


def infer_scores(loadings: Array, noise: Array, values: Array) -> Scores:
    """Return the posterior of z, given ``values = z @ loadings.T`` plus noise.

    Parameters
    ----------
    loadings : (P, r)
    noise : (P,), the positive variance of each entry's noise
    values : (n, P), with NaN where missing
    """
    seen = ~np.isnan(values)
    bits = np.ascontiguousarray(np.packbits(seen, axis=1))
    keys = bits.view(f"V{bits.shape[1]}").ravel()
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    information = _masked_grams(loadings / np.sqrt(noise)[:, None], seen[first])
    roots = inverse_roots(information + np.eye(loadings.shape[1]))
    evidence = np.where(seen, values, 0) @ (loadings / noise[:, None])
    row_roots = roots[pattern]
    means = (row_roots @ evidence[:, :, None]).swapaxes(1, 2) @ row_roots
    return Scores(means[:, 0], roots, pattern)


def _masked_grams(matrix: Array, masks: Array) -> Array:
    """Return ``matrix[mask].T @ matrix[mask]`` for each of (k, P) masks: (k, r, r)."""
    n_entries, rank = matrix.shape
    if n_entries * rank**2 <= _MAX_PRODUCTS:
        return unpack(masks @ outer_products(matrix))
    grams = np.empty((len(masks), rank, rank))
    for gram, mask in zip(grams, masks):
        rows = matrix[mask]
        gram[:] = rows.T @ rows
    return grams
