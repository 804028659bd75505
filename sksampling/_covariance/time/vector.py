"""A prior over a whole series of rows: an autoregression of the entries themselves.

    x_t - mean = sum_l A_l (x_{t-l} - mean) + e_t,    e_t ~ N(0, innovation)

It is the dynamic factor model with one factor for each entry and nothing besides.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.records import record
from ..._utils.typing import Array
from ..autoregression import Autoregression
from ..gappy import Estimate
from ..temporal import TemporalPrior
from .precision import GapPosterior, condition_gaps

# The Kalman filter needs some noise in the readings, which have unit variance.
_NUGGET = 1e-9


@record("vector_prior")
@dataclass(frozen=True, eq=False)
class VectorPrior(TemporalPrior):
    """Smooths exact readings through their precision, which is far quicker."""

    @classmethod
    def of(cls, completed: Array, n_lags: int, causal: bool) -> "VectorPrior":
        """Fit (n_rows, n_entries) standardised rows that have NaN only in outages."""
        size = completed.shape[1]
        mean = np.nanmean(completed, axis=0)
        dynamics = Autoregression.learn(completed - mean, n_lags, size * n_lags)
        nugget = np.full(size, _NUGGET)
        return cls(mean, np.eye(size), dynamics, nugget, nugget, np.zeros(size), causal)

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the (n_rows, n_entries) posterior of the gaps of a series."""
        if self.causal or noise.any():
            return super().condition(rows, noise)
        gaps = np.isnan(rows)
        posterior = self._posterior(rows, 0, None, with_variance=True)
        mean = rows - self.mean
        mean[gaps] = posterior.mean
        variance = np.full(rows.shape, _NUGGET)
        variance[gaps] += posterior.variance
        return Estimate(self.mean + mean, variance)

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return (count, n_rows, n_entries) draws of the errors of `condition`."""
        if self.causal or noise.any():
            return super().draw_errors(rows, noise, count, rng)
        errors = np.zeros((count, *rows.shape))
        errors[:, np.isnan(rows)] = self._posterior(rows, count, rng).errors.T
        return errors

    def complete(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return the rows with one draw of their gaps, given all readings."""
        posterior = self._posterior(rows, 1, rng)
        centred = rows - self.mean
        centred[np.isnan(rows)] = posterior.mean + posterior.errors[:, 0]
        return self.mean + centred

    def _posterior(
        self,
        rows: Array,
        count: int,
        rng: np.random.Generator | None,
        with_variance: bool = False,
    ) -> GapPosterior:
        """Condition on a series, which is lengthened by gaps if it is too short."""
        n_gaps = int(np.isnan(rows).sum())
        n_added = max(self.dynamics.n_lags + 1 - len(rows), 0)
        padded = np.pad(
            rows - self.mean, [(0, n_added), (0, 0)], constant_values=np.nan
        )
        shape = n_gaps + n_added * rows.shape[1], count
        white = rng.standard_normal(shape) if rng else np.zeros(shape)
        posterior = condition_gaps(self.dynamics, padded, white, with_variance)
        return GapPosterior(*(part[:n_gaps] for part in posterior))
