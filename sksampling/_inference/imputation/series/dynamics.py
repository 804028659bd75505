"""Learning autoregressions from a series with gaps, by stochastic EM.

Each round draws the gaps under the current model, and fits the model to the completed
series (Celeux and Diebolt, "The SEM algorithm", 1985). The mean of a gap would not do:
it would pass for a reading without an innovation.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation

from ...._covariance.autoregression import usable_steps
from ...._covariance.factor import FactorPrior
from ...._covariance.temporal import TemporalPrior
from ...._covariance.time.vector import VectorPrior
from ...._utils.typing import Array

# The entries themselves are the state if there are no more than this, and their number
# times the lags is held to the second, since a row of gaps costs the square of that.
_MOST_ENTRIES = 128
_STATE_SIZE = 288
_MOST_LAGS = 400
# Each lag needs this many steps to learn from.
_STEPS_PER_LAG = 4
# Outages of up to so many ticks, such as weekends, are completed like other gaps.
# Otherwise no run of ticks would be long enough for the later lags.
_SHORT_OUTAGE = 4
# Of a longer outage, the smoother walks through so many ticks at each end.
_MARGIN = 12
import os
MODE = os.environ.get("MODE", "")


class Dynamics(NamedTuple):
    """A prior over the series, and the (n_ticks, n_entries) series that it was fitted to."""

    prior: TemporalPrior
    completed: Array


def learn_dynamics(
    series: Array,
    start: Array | TemporalPrior,
    history: int,
    causal: bool,
    rng: np.random.Generator,
    factors: bool,
) -> Dynamics | None:
    """Return the dynamics of a series, or None if it is too short for any.

    Parameters
    ----------
    series : (n_ticks, n_entries) standardised values at even steps, with gaps
    start : the same with its gaps roughly filled, or a prior from much the same data
    history : the most lags
    causal : whether the prior is to use no later rows
    factors : whether the state is a few factors, and not the entries themselves
    """
    is_read = ~np.isnan(series).all(axis=1)
    is_used = is_read | binary_closing(is_read, np.ones(_SHORT_OUTAGE + 1))
    most_lags = _MOST_LAGS if factors else _STATE_SIZE // series.shape[1]
    n_lags = _feasible_lags(is_used, min(history, most_lags))
    if not n_lags:
        return None
    is_near = binary_dilation(is_used, np.ones(2 * _MARGIN + 1))
    gaps = np.isnan(series) & is_used[:, None]
    static = FactorPrior.learn(series) if factors else None

    def fit(completed: Array, n_lags: int) -> TemporalPrior:
        if static is None:
            return VectorPrior.of(completed, n_lags, causal)
        return TemporalPrior.learn(static, series, completed, n_lags, causal)

    completed = series.copy()
    if isinstance(start, TemporalPrior):
        prior = start
        n_rounds = 1
    else:
        completed[gaps] = start[gaps]
        prior = fit(completed, min(n_lags, 2))
        # EM converges the more slowly, the more is missing.
        n_rounds = 2 + int(5 * gaps[is_used].mean())
    for remaining in reversed(range(n_rounds)):
        if gaps.any():
            completed[gaps] = prior.complete(series[is_near], rng)[gaps[is_near]]
        prior = fit(completed, n_lags if remaining < 2 else min(n_lags, 2))
    return Dynamics(prior, completed)


def refit_dynamics(prior: TemporalPrior, completed: Array) -> TemporalPrior | None:
    """Fit a prior of the same kind to another completed series, if it is long enough."""
    is_used = ~np.isnan(completed[:, 0])
    n_lags = _feasible_lags(is_used, prior.dynamics.n_lags)
    if not n_lags:
        return None
    if isinstance(prior, VectorPrior):
        return VectorPrior.of(completed, n_lags, prior.causal)
    static = FactorPrior.learn(completed)
    return TemporalPrior.learn(static, completed, completed, n_lags, prior.causal)


def _feasible_lags(is_used: Array, n_lags: int) -> int:
    """Return how many of the lags there are enough steps for."""
    while n_lags and len(usable_steps(is_used, n_lags)) < _STEPS_PER_LAG * n_lags + 1:
        n_lags -= 1
    return n_lags
