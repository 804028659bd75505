"""A prior whose mean moves to the training rows that are most like the readings.

This is what lets the imputer follow clusters and curves, which no Gaussian can. With
the posterior mean m of a Gaussian, the weighted mean d of the nearest training rows,
and the posterior mean m_d of the same Gaussian moved to d, the estimate is

    m + a (m_d - m) + b (d - m).

The weights a and b are fitted on hidden values. With b = 1 it is nearest-neighbour
imputation (Troyanskaya and others, "Missing value estimation methods for DNA
microarrays", 2001).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from ..._covariance.factor import FactorPrior
from ..._covariance.gappy import Estimate, spaced_rows
from ..._covariance.prior import DerivedPrior, Prior
from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array

# The search is by brute force, so these keep the cost of a row bounded.
_MAX_ROWS = 4096
_MAX_VALUES = 2**22
_N_NEIGHBOURS = 20


@record("imputer_neighbours")
@dataclass(frozen=True, eq=False)
class Neighbours(DerivedPrior):
    """Adds two corrections to the posterior mean of `prior`.

    Attributes
    ----------
    donors, n_read : (k, P) filled training rows, and how many readings each had
    count : how many of them have a weight for a row
    shares, coefficients : the weights a and b, of shape (2, len(shares)), in rows of
        which those shares are read
    """

    prior: FactorPrior
    donors: Array
    n_read: Array
    count: int
    shares: Array
    coefficients: Array = field(metadata={"stored_as": "pulls"})

    @classmethod
    def learn(cls, prior: FactorPrior, rows: Array) -> "Neighbours":
        """Keep some of the (n, P) rows as donors. The corrections have no weight."""
        rows = spaced_rows(rows, min(_MAX_ROWS, max(_MAX_VALUES // rows.shape[1], 32)))
        gaps = np.isnan(rows)
        if gaps.any():
            no_noise = np.zeros(rows.shape[1])
            rows = np.where(gaps, prior.condition(rows, no_noise).mean, rows)
        count = min(_N_NEIGHBOURS, len(rows) // 2)
        n_read = (~gaps).sum(axis=1)
        return cls(prior, rows, n_read, count, np.ones(1), np.zeros((2, 1)))

    @property
    def base(self) -> Prior:
        """The Gaussian whose mean is corrected."""
        return self.prior

    def corrections(self, rows: Array, noise: Array) -> tuple[Estimate, list[Array]]:
        """Return the prior's posterior, and the (n, P) steps m_d - m and d - m."""
        local_mean = self._local_means(rows)
        shift = local_mean - self.prior.mean
        # Both have the same gaps, so together they are factored only once.
        pairs = np.stack([rows, rows - shift], axis=1).reshape(-1, rows.shape[1])
        mean, variance = self.prior.condition(pairs, noise)
        estimate = Estimate(mean[::2], variance[::2])
        moved_mean = shift + mean[1::2]
        return estimate, [moved_mean - estimate.mean, local_mean - estimate.mean]

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the corrected mean, with the Gaussian's own variance."""
        estimate, steps = self.corrections(rows, noise)
        share_read = (~np.isnan(rows)).mean(axis=1, keepdims=True)
        mean = estimate.mean
        for step, coefficients in zip(steps, self.coefficients):
            mean = mean + np.interp(share_read, self.shares, coefficients) * step
        return Estimate(mean, estimate.variance)

    def gap_variance(self, rows: Array, noise: Array) -> Array:
        """Return the Gaussian's (n, P) variance, which takes no search."""
        return self.prior.gap_variance(rows, noise)

    def _local_means(self, rows: Array) -> Array:
        """Return the weighted mean of the donors that are nearest at the readings."""
        local_means = np.empty(rows.shape)
        # One product gives sum(donor**2 - 2 * donor * row) over a row's readings.
        features = np.hstack([np.square(self.donors), -2 * self.donors])
        for part in pieces(len(rows), len(self.donors), least=64):
            seen = ~np.isnan(rows[part])
            known = np.where(seen, rows[part], 0)
            distances = np.hstack([seen, known]) @ features.T
            distances += np.square(known).sum(axis=1, keepdims=True)

            # Leave each training row out of its own neighbours.
            row, donor = np.divmod(np.flatnonzero(distances < 1e-9), len(self.donors))
            is_itself = self.n_read[donor] == seen.sum(axis=1)[row]
            distances[row, donor] = np.where(
                is_itself, 1e9, distances[row, donor].clip(0)
            )

            # Weights that reach zero at the edge do not depend on how ties fall.
            edge = np.partition(distances, self.count)[:, self.count] + 1e-6
            is_near = distances < edge[:, None]
            row, donor = np.divmod(np.flatnonzero(is_near), len(self.donors))
            near = distances[row, donor]
            weights = (edge[row] - near) / (near + 0.05 * edge[row])
            weights /= np.bincount(row, weights)[row]
            matrix = csr_array((weights, (row, donor)), shape=distances.shape)
            local_means[part] = matrix @ self.donors
        return local_means
