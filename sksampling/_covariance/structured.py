"""A covariance that borrows strength from the tensor's modes.

It mixes three estimates of the correlation. The *sample* one is unbiased, and noisy if
samples are few. The *separable* one is the Kronecker product of the modes'
correlations. The *shifted* one is the sample correlation of the tensors moved by one
step along their ordered modes. Entrywise products of correlations are correlations too
(Schur), and damp the weak values, which are mostly noise. With the sample correlation
R, entrywise powers, and weights w that sum to one, the correlation is

    w_1 R + w_2 separable + w_3 shifted + w_4 R**3 + w_5 R**9.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._statistics.scatter import unfold, unit_columns
from .._utils.typing import Array, Shape
from .empirical import EmpiricalPrior
from .gappy import is_ordered
from .prior import Prior

#: The number of correlations that are mixed.
N_TERMS = 5


@dataclass(eq=False)
class Structure:
    """The correlations that a structured prior mixes.

    Attributes
    ----------
    sample : the sample covariance
    examples : some tensors, as columns of shape (P, n), about any point
    centre : the mean of `sample` about that point
    kept : which of the examples to learn from
    ordered : the modes along which neighbours are alike
    """

    sample: EmpiricalPrior
    shape: Shape
    examples: Array
    centre: Array
    kept: Array
    ordered: list[int]

    @cached_property
    def std(self) -> Array:
        """(P,), each entry's standard deviation."""
        return np.sqrt(self.sample.diagonal)

    def terms(self, rows: Array, columns: Array) -> list[Array]:
        """Return the five (len(rows), len(columns)) correlations, in their order."""
        sample = self.sample.block(rows, columns)
        sample *= self._inverse_std[rows, None]
        sample *= self._inverse_std[columns]
        separable = self._separable(rows, columns)
        shifted = self._shifted(rows) @ self._shifted(columns).T
        # Odd powers keep the signs, and the higher they are the more local they are.
        cube = sample * sample * sample
        return [sample, separable, shifted, cube, cube * cube * cube]

    @cached_property
    def _inverse_std(self) -> Array:
        return 1 / np.where(self.std > 0, self.std, np.inf)

    def _standardised(self, entries: Array | slice) -> Array:
        """Return the kept examples at some entries, with the examples' axis last."""
        values = self.examples[entries].take(self.kept, axis=-1)
        values -= self.centre[entries][..., None]
        values *= self._inverse_std[entries][..., None]
        return values

    @cached_property
    def _modes(self) -> list[tuple[Array, bool]]:
        """Each mode's correlation matrix or, if that is larger, its unit fibres."""
        tensors = self._standardised(slice(None)).reshape(*self.shape, -1)
        modes = []
        for mode, size in enumerate(self.shape):
            fibres = unfold(tensors, mode)
            if size > len(fibres):
                modes.append((unit_columns(fibres)[0], False))
            else:
                scatter = fibres.T @ fibres
                norms = np.sqrt(scatter.diagonal()).clip(1e-100)
                modes.append((scatter / norms / norms[:, None], True))
        return modes

    def _separable(self, rows: Array, columns: Array) -> Array:
        """Return a block of the Kronecker product of the modes' correlations."""
        product = np.ones((len(rows), len(columns)))
        row_indices = np.unravel_index(rows, self.shape)
        column_indices = np.unravel_index(columns, self.shape)
        for (matrix, is_whole), i, j in zip(self._modes, row_indices, column_indices):
            if is_whole:
                product *= matrix[i].take(j, axis=1)
            else:
                product *= matrix[:, i].T @ matrix[:, j]
        return product

    def _shifted(self, entries: Array) -> Array:
        """Return unit rows of the examples' values one step from each entry."""
        indices = np.unravel_index(entries, self.shape)
        steps = [
            np.ravel_multi_index(
                (*indices[:mode], indices[mode] + step, *indices[mode + 1 :]),
                self.shape,
                mode="clip",
            )
            for mode in self.ordered
            for step in (-1, 1)
        ]
        near = np.column_stack(steps or [entries])
        # An entry stands in for a neighbour that never varies, such as land.
        near = np.where(self.std[near] > 0, near, entries[:, None])
        values = self._standardised(near)
        return unit_columns(values.reshape(len(entries), -1).T)[0].T


def ordered_modes(examples: Array, std: Array) -> list[int]:
    """Return the modes along which neighbours are far more alike than distant entries.

    `examples` are (n, P) and centred, and `std` has the shape of one tensor.
    """
    tensors = examples.reshape(-1, *std.shape) / np.where(std > 0, std, np.inf)
    return [
        mode
        for mode, size in enumerate(std.shape)
        if is_ordered(np.moveaxis(tensors, mode + 1, 0), size // 2)
    ]


class StructuredPrior(Prior):
    """The covariance with these `weights`, which sum to one, on a structure's terms."""

    def __init__(self, structure: Structure, weights: Array, nugget: Array) -> None:
        self.structure = structure
        self.weights = weights
        self.nugget = nugget
        self.mean = structure.sample.mean
        self.diagonal = structure.sample.diagonal

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the weighted sum of the terms, times the entries' deviations."""
        terms = self.structure.terms(rows, columns)
        block = np.zeros((len(rows), len(columns)))
        for weight, term in zip(self.weights, terms):
            term *= weight
            block += term
        block *= self.structure.std[rows, None]
        block *= self.structure.std[columns]
        return block
