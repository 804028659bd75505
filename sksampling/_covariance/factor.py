"""Factor analysis: a few factors that all entries share, and a unique variance each.

    x = mean + loadings @ z + e,    z ~ N(0, I),    e ~ N(0, diag(nugget))

Conditioning goes through the posterior of the r scores z, so its cost is linear in the
number of entries (Bishop, "Pattern Recognition and Machine Learning", section 12.2.4).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._gaussian import Scores, infer_scores
from .._statistics.factor_analysis import fit_factors
from .._utils.arrays import eigenpairs_of
from .._utils.records import record
from .._utils.typing import Array
from .gappy import Estimate, spaced_rows
from .prior import Prior, leading_mix

#: The cost of a row grows with the square of the rank, and more gained little.
MAX_RANK = 64
# Each row has a matrix of the rank squared. This many of their values are held at once.
_WORKING_VALUES = 2**24
# An entry's loadings are learned well enough from this many readings each.
_READINGS_PER_FACTOR = 16
#: The degrees of freedom of the t distribution that `surprise` assumes.
DEGREES = 4


@record("factor_prior")
@dataclass(frozen=True, eq=False)
class FactorPrior(Prior):
    """The covariance ``loadings @ loadings.T`` of (P, r) loadings, and the nugget."""

    mean: Array
    loadings: Array
    nugget: Array

    @classmethod
    def learn(
        cls, rows: Array, max_rank: int = MAX_RANK, max_iter: int = 100
    ) -> "FactorPrior":
        """Fit standardised (n, P) rows with gaps. Idle factors are dropped."""
        # More factors than half of the entries could not be told from the nugget.
        rank = min(max_rank, len(rows), rows.shape[1] // 2 + 1)
        rows = spaced_rows(rows, _WORKING_VALUES // rank**2)
        share_missing = np.isnan(rows).mean()
        if share_missing > 0:  # then each row takes a solve
            enough = max(_READINGS_PER_FACTOR * rank, 400) / (1 - share_missing)
            rows = spaced_rows(rows, int(enough))
        factors = fit_factors(rows, rank, max_iter)[0]
        axes = eigenpairs_of(factors.loadings.T @ factors.loadings)[1].T
        return cls(factors.mean, factors.loadings @ axes, factors.noise)

    @cached_property
    def diagonal(self) -> Array:  # type: ignore[override]
        """(P,), the variance that each entry has from the factors."""
        return np.square(self.loadings).sum(axis=1)

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the (len(rows), len(columns)) covariance from the factors."""
        return self.loadings[rows] @ self.loadings[columns].T

    def root(self, rank: int, weights: Array | None = None) -> Array:
        """Return up to `rank` leading directions of length P, from the loadings."""
        weights = np.ones(len(self.mean)) if weights is None else weights
        return leading_mix(self.loadings.T, weights, rank) @ self.loadings.T

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the posterior of the gaps, from that of each row's scores."""
        mean = np.empty(rows.shape)
        variance = np.empty(rows.shape)
        for part, scores in self._scores(rows, noise):
            mean[part] = self.mean + scores.means @ self.loadings.T
            shared = np.empty((len(scores.roots), len(self.mean)))
            step = max(2**18 // self.loadings.size, 1)
            for start in range(0, len(shared), step):
                roots = scores.roots[start : start + step] @ self.loadings.T
                shared[start : start + step] = np.einsum("nrp,nrp->np", roots, roots)
            variance[part] = shared[scores.pattern] + self.nugget
        return Estimate(mean, variance)

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return (count, n, P) errors: the unique parts, and those of the scores."""
        errors = rng.standard_normal((count, *rows.shape)) * np.sqrt(self.nugget)
        rank = self.loadings.shape[1]
        for part, scores in self._scores(rows, noise):
            white = rng.standard_normal((len(scores.means), count, rank))
            shared = white @ scores.roots[scores.pattern] @ self.loadings.T
            errors[:, part] += shared.swapaxes(0, 1)
        return errors

    def surprise(self, rows: Array, noise: Array) -> Array:
        """Return the (n,) rows' Mahalanobis distances for each reading; one if usual.

        It is the posterior mean of a factor on the covariance, under Student's t.
        """
        distances = np.empty(len(rows))
        for part, scores in self._scores(rows, noise):
            centred = rows[part] - self.mean
            residuals = centred - scores.means @ self.loadings.T
            terms = centred * residuals / (self.nugget + noise)
            distances[part] = np.nansum(terms, axis=1).clip(0)
        counts = (~np.isnan(rows)).sum(axis=1)
        # A few wide training rows are fitted far better than their gaps can be filled.
        return ((distances + DEGREES) / (counts + DEGREES)).clip(0.3)

    def _scores(self, rows: Array, noise: Array) -> Iterator[tuple[slice, Scores]]:
        """Yield runs of the rows, each with the posterior of its scores."""
        n_entries, rank = self.loadings.shape
        step = max(_WORKING_VALUES // 16 // max(rank**2, n_entries), 8)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            centred = rows[part] - self.mean
            yield part, infer_scores(self.loadings, self.nugget + noise, centred)
