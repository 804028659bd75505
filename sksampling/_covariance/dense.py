"""A covariance with no structure, for entries that are few.

It is the posterior mode under an inverse Wishart prior about the factor model, found by
expectation-maximisation (Schafer, "Analysis of Incomplete Multivariate Data", 1997,
chapter 5). With the factor model's covariance T, which has the weight w, each step is

    K = w T + (1 - w) E[sample covariance | readings].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._gaussian import Gaussian
from .._utils.arrays import eigenpairs_of, pieces
from .._utils.records import record
from .._utils.triangular import inverse_roots
from .._utils.typing import Array
from .factor import FactorPrior
from .gappy import Estimate, spaced_rows

#: Beyond this many entries a row costs more than its gain over the factors is worth.
MAX_ENTRIES = 256
# With so many rows for each entry, the sampling error costs about 1%.
_ROWS_PER_ENTRY = 100


@record("dense_prior")
@dataclass(frozen=True, eq=False)
class DensePrior(FactorPrior):
    """As many factors as entries. It conditions on the precision, which is quicker."""

    @classmethod
    def refine(cls, start: FactorPrior, rows: Array) -> "DensePrior":
        """Return a factor model corrected by standardised (n, P) rows with gaps.

        The factor model counts as one row for every five entries.
        """
        size = rows.shape[1]
        rows = spaced_rows(rows, max(_ROWS_PER_ENTRY * size, 2000))
        weight = size / (size + 5 * len(rows))
        target = weight * start.loadings @ start.loadings.T
        prior = cls(start.mean, start.loadings, start.nugget)
        # The start is near if rows are many, and iterations are cheap if they are few.
        n_iterations = np.clip(2000 // len(rows), 4, 12)
        for _ in range(n_iterations if np.isnan(rows).any() else 1):
            # E-step: fill the gaps, and sum their posterior covariances.
            filled = np.nan_to_num(rows - prior.mean)
            scatter = np.zeros_like(target)
            for (group, absent), means, roots in prior._posteriors(rows, 0.0):
                filled[group, absent] = means
                pairs = (size * absent[:, :, None] + absent[:, None]).ravel()
                covariances = (roots.swapaxes(1, 2) @ roots).ravel()
                scatter += np.bincount(pairs, covariances, size**2).reshape(size, size)
            # M-step: the mean and the covariance of the filled rows.
            shift = filled.mean(axis=0)
            scatter += (filled - shift).T @ (filled - shift)
            values, axes = eigenpairs_of(target + (1 - weight) / len(rows) * scatter)
            loadings = axes.T * np.sqrt(values)
            prior = cls(prior.mean + shift, loadings, weight * start.nugget)
        return prior

    @cached_property
    def _shared(self) -> Array:
        return self.loadings @ self.loadings.T

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the (n, P) posterior of the gaps, in the precision form."""
        centred = np.zeros(rows.shape)
        variance = np.ones(rows.shape)
        for gaps, means, roots in self._posteriors(rows, noise):
            centred[gaps] = means
            variance[gaps] = np.square(roots).sum(axis=1)
        return Estimate(self.mean + centred, np.maximum(variance - noise, self.nugget))

    def _posteriors(
        self, rows: Array, noise: Array | float
    ) -> Iterator[tuple[tuple[Array, Array], Array, Array]]:
        """Do `Gaussian.given_rest` at once for rows that have equally many gaps.

        For m rows with g gaps each, it yields the gaps' (m, 1) rows and (m, g) columns,
        their centred (m, g) means, and (m, g, g) roots R of covariances ``R.T @ R``.
        """
        precision = Gaussian.of(self._shared, self.nugget + noise + 1e-10).precision
        gaps = np.isnan(rows)
        information = -np.nan_to_num(rows - self.mean) @ precision  # -Q_GS y at gaps
        counts = gaps.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for part in pieces(len(alike), count**2, least=16):
                group = alike[part, None]
                absent = gaps[alike[part]].nonzero()[1].reshape(-1, count)
                roots = inverse_roots(precision[absent[:, :, None], absent[:, None]])
                whitened = roots @ information[group, absent][:, :, None]
                yield (group, absent), (whitened * roots).sum(axis=1), roots
