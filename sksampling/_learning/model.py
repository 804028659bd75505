"""The Gaussian model of the tensors that the risk searches and the decoders share."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._utils.typing import Array, Shape
from .covariance import Covariance
from .moments import Plan, default_examples


def model_plan(shape: Shape) -> Plan:
    """Tell which moments a model needs."""
    return Plan(sketch=True, examples=default_examples(shape))


class Model:
    """A covariance of the flat entries. Nothing is computed until it is needed.

    Attributes
    ----------
    covariance : the sample covariance that it is estimated from
    """

    def __init__(self, covariance: Covariance) -> None:
        self.covariance = covariance

    @cached_property
    def scale(self) -> Array:
        """A positive variance for each flat entry, in that entry's own units.

        It is the variance for a Gaussian entry, and far more for one that is seldom
        away from its mean, whose variance says little of how large it can be.
        """
        covariance = self.covariance
        variance = np.where(covariance.variance > 0, covariance.variance, 1).ravel()
        examples = covariance.examples()
        if not len(examples):
            return variance
        spread = np.abs(examples).mean(axis=0) ** 2 / variance
        rarity = 2 / np.pi / spread.clip(1 / covariance.n_samples)
        return variance * rarity.clip(1)

    def columns(self, entries: Array) -> Array:
        """Return the covariance of `entries` with all entries, of shape (m, P)."""
        explained = self.covariance.explained_by(entries)
        return explained[:, entries].T @ explained

    def loadings(self, rank: int, weights: Array | None = None) -> Array:
        """Return up to `rank` rows whose ``L.T @ L`` is most of the covariance.

        They are its leading directions once each flat entry's variance is multiplied
        by `weights`, strongest first.
        """
        values, vectors = self.covariance.spectrum()
        rows = np.sqrt(values)[:, None] * vectors
        if weights is not None:
            rows = np.linalg.eigh((rows * weights) @ rows.T)[1].T[::-1] @ rows
        return rows[:rank]

    def folds(self, n_folds: int) -> Iterator[tuple["Model", Array]]:
        """Yield models that have not seen some examples, each with those examples.

        The examples are flat, centred on their model's mean, and NaN where missing.
        """
        for covariance, held_out in self.covariance.folds(n_folds):
            yield Model(covariance), held_out
