"""The forecasts of an imputer that was stored in format 3. No new fit has these.

    forecast = a * dynamics + b * the latest row + c * the mean

The shares a, b and c depend on the lead, and were the best in a backtest (Bates and
Granger, "The Combination of Forecasts", 1969). New fits use `series/forecast.py`.
"""

from dataclasses import dataclass

import numpy as np

from ..._covariance.gappy import Estimate
from ..._covariance.temporal import TemporalPrior
from ..._utils.records import record
from ..._utils.typing import Array


@record("imputer_forecaster")
@dataclass(frozen=True, eq=False)
class Forecaster:
    """A temporal prior whose rows after the latest reading are combined forecasts.

    Attributes
    ----------
    shares : (n_leads, 3), a, b and c by the lead from one. Longer leads take the last.
    """

    prior: TemporalPrior
    shares: Array

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the (n, P) posterior of a series, with readings of (P,) `noise`."""
        mean, variance = self.prior.condition(rows, noise)
        steps = np.arange(len(rows))
        seen = ~np.isnan(rows)
        latest = np.maximum.accumulate(np.where(seen.any(axis=1), steps, -1))
        is_ahead = (latest >= 0) & (latest < steps)
        if not self.prior.causal:
            is_ahead &= latest == latest[-1]
        origin = latest[is_ahead]
        leads = (steps[is_ahead] - origin).clip(max=len(self.shares))
        a, b, c = self.shares[leads - 1].T[:, :, None]
        persistence = np.where(seen[origin] & (noise == 0), rows[origin], mean[origin])
        mean[is_ahead] = a * mean[is_ahead] + b * persistence + c * self.prior.mean
        return Estimate(mean, variance)

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return (count, n, P) draws of the errors, which are those of the dynamics."""
        return self.prior.draw_errors(rows, noise, count, rng)
