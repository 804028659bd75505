"""Learning an autoregression from a series with gaps, by stochastic EM.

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

# The entries themselves are the state if there are no more than this, and there are so
# many rows for each. Otherwise a few factors are.
_MOST_ENTRIES = 128
_ROWS_PER_ENTRY = 3
# Their number times the lags is the size of the state. A gap costs its square, so it is
# held to the first limit, and the values times that square to the second.
_LARGEST_STATE = 288
_MOST_WORK = 7e9
_MOST_FACTOR_LAGS = 400
# Each lag needs this many steps to learn from.
_STEPS_PER_LAG = 4
# Outages of up to so many ticks, such as weekends, are completed like other gaps.
# Otherwise no run of ticks would be long enough for the later lags.
_SHORT_OUTAGE = 4
# Of a longer outage, the smoother walks through so many ticks at each end.
_MARGIN = 12


class Dynamics(NamedTuple):
    """A prior over a series, and the (n_ticks, n_entries) series that it was fitted to.

    That series has NaN only in long outages.
    """

    prior: TemporalPrior
    completed: Array


def learn_dynamics(
    series: Array,
    start: Array | TemporalPrior,
    history: int,
    causal: bool,
    rng: np.random.Generator,
) -> Dynamics | None:
    """Return the dynamics of a series, or None if it is too short for any.

    Parameters
    ----------
    series : (n_ticks, n_entries) standardised values at even steps, with gaps
    start : the same with its gaps roughly filled, or a prior from much the same data
    history : the most lags
    causal : whether the prior is to use no later rows
    """
    size = series.shape[1]
    is_read = ~np.isnan(series).all(axis=1)
    is_used = is_read | binary_closing(is_read, np.ones(_SHORT_OUTAGE + 1))
    if isinstance(start, TemporalPrior):
        has_factors = not isinstance(start, VectorPrior)
    else:
        has_factors = size > min(_MOST_ENTRIES, is_read.sum() / _ROWS_PER_ENTRY)
    state_size = min(_LARGEST_STATE, np.sqrt(_MOST_WORK / (is_used.sum() * size + 1)))
    most_lags = _MOST_FACTOR_LAGS if has_factors else max(int(state_size // size), 2)
    n_lags = _feasible_lags(is_used, min(history, most_lags))
    if not n_lags:
        return None
    static = FactorPrior.learn(series) if has_factors else None

    def maximise(completed: Array, n_lags: int) -> TemporalPrior:
        """Fit the prior to a completed series."""
        if static is None:
            return VectorPrior.of(completed, n_lags, causal)
        return TemporalPrior.learn(static, series, completed, n_lags, causal)

    gaps = np.isnan(series) & is_used[:, None]
    is_near = binary_dilation(is_used, np.ones(2 * _MARGIN + 1))
    # Two lags do for the early rounds, at a fraction of the cost.
    early_lags = min(n_lags, 2)
    completed = series.copy()
    if isinstance(start, TemporalPrior):
        prior = start
        n_rounds = 1
    else:
        completed[gaps] = start[gaps]
        prior = maximise(completed, early_lags)
        # EM converges the more slowly, the more is missing.
        n_rounds = 2 + int(5 * gaps[is_used].mean())
    for remaining in reversed(range(n_rounds)):
        if gaps.any():
            completed[gaps] = prior.complete(series[is_near], rng)[gaps[is_near]]
        prior = maximise(completed, n_lags if remaining < 2 else early_lags)
    return Dynamics(prior, completed)


def refit_dynamics(prior: TemporalPrior, completed: Array) -> TemporalPrior | None:
    """Fit a like prior to another (n_ticks, n_entries) series; None if too short."""
    n_lags = _feasible_lags(~np.isnan(completed[:, 0]), prior.dynamics.n_lags)
    if not n_lags:
        return None
    if isinstance(prior, VectorPrior):
        return VectorPrior.of(completed, n_lags, prior.causal)
    static = FactorPrior.learn(completed)
    return TemporalPrior.learn(static, completed, completed, n_lags, prior.causal)


def _feasible_lags(is_used: Array, n_lags: int) -> int:
    """Return how many of the lags there are enough steps for."""
    while n_lags and len(usable_steps(is_used, n_lags)) <= _STEPS_PER_LAG * n_lags:
        n_lags -= 1
    return n_lags
