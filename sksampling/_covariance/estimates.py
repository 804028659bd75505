"""The estimates of the covariance that a sampler's prior is chosen among.

Each is made for a `Fold`: all the training tensors, or those outside a held-out block.
"""

from functools import cached_property

import numpy as np

from .._statistics.folds import Fold
from .._statistics.statistics import Statistics
from .._utils.typing import Array
from .empirical import EmpiricalPrior
from .structured import Structure, ordered_modes


class Estimates:
    """Makes the sample covariance and the structured terms of P flat entries.

    `scale` is a positive variance for each entry, of shape (P,).
    """

    def __init__(self, statistics: Statistics, scale: Array) -> None:
        self.statistics = statistics
        self.scale = scale
        self._structures: dict[bytes, Structure] = {}

    def sample(self, fold: Fold, nugget: Array) -> EmpiricalPrior:
        """Return a fold's sample covariance, with a `nugget` of shape (P,)."""
        statistics = self.statistics
        is_whole = len(fold.rows) == 0
        return EmpiricalPrior(
            mean=fold.mean,
            diagonal=fold.variance,
            sketch=fold.sketch,
            mixing=fold.mixing,
            nugget=nugget,
            n_samples=statistics.n_samples,
            dof=statistics.dof if is_whole else None,
            reread=statistics.reread if is_whole else None,
        )

    def structure(self, fold: Fold) -> Structure:
        """Return the correlations that a fold's structured prior mixes."""
        key = fold.rows.tobytes()
        if key not in self._structures:
            mean = self.statistics.mean
            self._structures[key] = Structure(
                self.sample(fold, self.scale),
                mean.shape,
                self.examples,
                np.nan_to_num(fold.mean - mean.ravel()),
                np.flatnonzero(~self.is_held_out(fold)),
                self._ordered_modes,
            )
        return self._structures[key]

    def is_held_out(self, fold: Fold) -> Array:
        """Tell which of the n `examples` a fold has not seen, in shape (n,)."""
        return np.isin(self.example_rows, fold.rows)

    @cached_property
    def example_rows(self) -> Array:
        """The positions of the n `examples` among all that are stored."""
        return self.statistics.spread_examples()

    @cached_property
    def examples(self) -> Array:
        """The centred tensors that the structure is learned from, of shape (P, n)."""
        return np.ascontiguousarray(self.statistics.examples(len(self.example_rows)).T)

    @cached_property
    def _ordered_modes(self) -> list[int]:
        """The modes along which neighbours are alike."""
        return ordered_modes(self.examples.T, np.sqrt(self.statistics.variance))
