"""A prior whose mean moves to the training rows that are most like the readings.

This is what lets the imputer follow clusters and curves, which no Gaussian can.
"""

from dataclasses import dataclass

import numpy as np

from ..._covariance.factor import FactorPrior
from ..._covariance.gappy import Estimate, spaced_rows
from ..._covariance.prior import DerivedPrior, Prior
from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array

# The search is by brute force, so this keeps the cost of a row bounded.
_MAX_ROWS, _MAX_VALUES = 4096, 2**22


@record("imputer_neighbours")
@dataclass(frozen=True, eq=False)
class Neighbours(DerivedPrior):
    """Adds two corrections to the posterior mean of `prior`.

    Attributes
    ----------
    donors, n_read : filled training rows, and how many readings each had
    count : how many of them have a weight for a row
    shares, pulls : the corrections' weights, of shape (2, len(shares)), in rows of
        which those shares are read
    """

    prior: FactorPrior
    donors: Array
    n_read: Array
    count: int
    shares: Array
    pulls: Array

    @property
    def base(self) -> Prior:
        return self.prior

    @classmethod
    def learn(cls, prior: FactorPrior, rows: Array) -> "Neighbours":
        rows = spaced_rows(rows, min(_MAX_ROWS, max(_MAX_VALUES // rows.shape[1], 32)))
        gaps = np.isnan(rows)
        if gaps.any():
            rows = np.where(gaps, prior.condition(rows, 0 * prior.mean).mean, rows)
        count = min(20, len(rows) // 2)
        return cls(
            prior, rows, (~gaps).sum(axis=1), count, np.ones(1), np.zeros((2, 1))
        )

    def corrections(self, rows: Array, noise: Array) -> tuple[Estimate, Array, Array]:
        """Return the prior's posterior, and two ways from its mean.

        One leads to the posterior about the neighbours' mean, and one to that mean.
        """
        estimate, local = self.prior.condition(rows, noise), self._local_means(rows)
        shift = local - self.prior.mean
        moved = shift + self.prior.condition(rows - shift, noise).mean
        return estimate, moved - estimate.mean, local - estimate.mean

    def condition(self, rows: Array, noise: Array) -> Estimate:
        (mean, variance), *ways = self.corrections(rows, noise)
        share = (~np.isnan(rows)).mean(axis=1, keepdims=True)
        for way, pulls in zip(ways, self.pulls):
            mean += np.interp(share, self.shares, pulls) * way
        return Estimate(mean, variance)

    def _local_means(self, rows: Array) -> Array:
        local, squares = np.empty(rows.shape), np.square(self.donors)
        for part in pieces(len(rows), len(self.donors), least=64):
            seen, known = ~np.isnan(rows[part]), np.nan_to_num(rows[part])
            distance = seen @ squares.T - 2 * known @ self.donors.T
            distance = (distance + np.square(known).sum(axis=1, keepdims=True)).clip(0)
            # A training row has nothing to tell itself.
            distance[(distance < 1e-9) & (self.n_read == seen.sum(axis=1)[:, None])] = (
                1e9
            )
            edge = np.partition(distance, self.count)[:, self.count, None] + 1e-6
            # Weights that reach zero at the edge do not depend on how ties fall.
            weights = ((edge - distance) / (distance + 0.05 * edge)).clip(0)
            local[part] = weights @ self.donors / weights.sum(axis=1, keepdims=True)
        return local
