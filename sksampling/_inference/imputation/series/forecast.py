"""Forecasts that combine the dynamics with persistence and with the mean.

Fitted dynamics pull a random walk back too soon, and a fitted cycle can be chance. So
after the latest reading, at each lead, five forecasts get the shares that were best in
a backtest (Bates and Granger, "The Combination of Forecasts", 1969):

    persistence, the mean, the dynamics, the mean cycle, the cycle plus the anomaly.

A short random walk seems to return to its mean by chance. So the shares are shrunk
toward persistence, unless the backtest or a test for a unit root speaks against it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from ...._covariance.gappy import Estimate, column_means
from ...._covariance.time.cycles import learn_cycles
from ...._selection.stacking import best_shares
from ...._utils.records import record
from ...._utils.sampling import sample_entries
from ...._utils.typing import Array
from ..scaling import Scaling
from .axis import Ticks, TimeAxis
from .dynamics import refit_dynamics
from .interpolation import interpolate
from .members import Members

# The five of the list above, in its order.
_N_FORECASTS = 5
# The backtest looks two days of hourly data ahead, from the origins in three stretches
# of bounded length, at a sample of the entries.
_MOST_LEADS = 48
_MOST_ORIGINS = 300
_MOST_ENTRIES = 256
# On k independent forecasts of a random walk, a mix gains up to this over sqrt(k).
_CHANCE = 1.5
# A random walk of n steps seldom has n (1 - rho) above about this, for its lag-one
# autocorrelation rho (Dickey and Fuller, 1979). The test is soft, by half each way.
_UNIT_ROOT = 12
# The filter settles in so many steps, besides its lags.
_SETTLING = 8


@record("series_backtest")
@dataclass(frozen=True, eq=False)
class Backtest:
    """What the backtest found, by the lead in steps from one.

    Attributes
    ----------
    shares : (n_leads + 1, 5), those of the forecasts; the last for all longer leads
    squared_errors : (n_leads,), of their mix, in units of each entry's variance
    """

    shares: Array
    squared_errors: Array

    def combine(self, rivals: Array, leads: Array) -> Array:
        """Return the (n, n_entries) mix of `rival_forecasts` at (n,) leads."""
        row = np.round(leads).clip(1, len(self.shares)).astype(np.int64) - 1
        return np.einsum("nk,knp->np", self.shares[row], rivals)

    def expected_squares(self, leads: Array) -> Array:
        """Return the squared errors at (n,) leads.

        Beyond the backtest they grow by the power of the lead that its second half
        shows, which is one for a random walk and zero for a stationary series.
        """
        squares = np.append(0, self.squared_errors) + 1e-300
        last = len(squares) - 1
        middle = (last + 1) // 2
        power = 1.0
        if middle < last:
            power = np.log(squares[last] / squares[middle]) / np.log(last / middle)
        growth = np.maximum(leads / last, 1) ** np.clip(power, 0, 1)
        return np.interp(leads, np.arange(last + 1), squares) * growth


def rival_forecasts(
    scaling: Scaling,
    mean: Array,
    last: Array,
    dynamics: Array,
    cycle_before: Array,
    cycle_ahead: Array,
) -> Array:
    """Return the five forecasts, of shape (5, n, n_entries), in the data's units.

    Parameters
    ----------
    mean : (n_entries,), the training mean
    last : (n, n_entries), the values at the origins
    dynamics : (n, n_entries), the forecasts of the dynamics
    cycle_before, cycle_ahead : the standardised cycles at the origins, and at the times
        to forecast
    """
    anomaly = scaling.forward(last) - cycle_before
    cycle = _unscaled(scaling, np.broadcast_to(cycle_ahead, last.shape))
    shifted_cycle = _unscaled(scaling, cycle_ahead + anomaly)
    return np.stack(np.broadcast_arrays(last, mean, dynamics, cycle, shifted_cycle))


def learn_forecasts(
    members: Members, rows: Array, axis: TimeAxis, completed: Array | None
) -> Backtest:
    """Backtest the forecasts on the last three fifths of (n_rows, n_entries) rows.

    `members` and `completed` are what `learn_members` gave for those rows.
    """
    ticks = Ticks.of(rows, axis, members.causal)
    series = ticks.gather(rows)
    axis = ticks.axis(axis)
    read = np.flatnonzero(~np.isnan(series).all(axis=1))
    n_leads = int(np.clip(len(read) // 5, 1, _MOST_LEADS))
    scatters = np.zeros((n_leads, _N_FORECASTS, _N_FORECASTS))
    counts = np.zeros(n_leads)
    n_origins = 0
    for origins in np.array_split(read, 5)[2:]:
        if len(origins) and origins[0] > 2:
            origins = origins[origins < origins[0] + _MOST_ORIGINS]
            n_origins += len(origins)
            all_errors = _errors(members, series, axis, completed, origins)
            for index, errors in zip(range(n_leads), all_errors):
                scatters[index] += errors @ errors.T
                counts[index] += errors.shape[1]

    # The longer leads together stand for those beyond the backtest.
    later = slice(n_leads // 2, None)
    scatters = np.array([*scatters, scatters[later].sum(axis=0)])
    counts = np.append(counts, counts[later].sum())
    leads = np.arange(1, n_leads + 2)

    # One step ahead, persistence has 2 (1 - rho) times the squared error of the mean.
    persistence_error, mean_error = scatters[0].diagonal()[:2]
    dickey_fuller = len(read) * persistence_error / (2 * mean_error + 1e-300)
    stationarity = np.clip(dickey_fuller / _UNIT_ROOT - 0.5, 0, 1)
    # Forecasts overlap, so only one origin for each lead's length is independent.
    chance_gains = _CHANCE * np.sqrt(leads / max(n_origins, 1))
    shares = np.array(
        [
            _shares(scatter, gain, stationarity)
            for scatter, gain in zip(scatters, chance_gains)
        ]
    )
    squares = np.einsum("hi,hij,hj->h", shares, scatters, shares) / counts.clip(1)
    return Backtest(shares, squares[:-1].clip(0))


def _shares(scatter: Array, chance_gain: float, least_weight: float) -> Array:
    """Return the (5,) shares for one lead, from the (5, 5) products of its errors.

    They move from persistence to the best mix as its gain nears what chance could give,
    and by `least_weight` in any case.
    """
    persistence = np.eye(_N_FORECASTS)[0]
    if not scatter[0, 0]:
        return persistence
    best = best_shares(scatter)
    gain = 1 - best @ scatter @ best / scatter[0, 0]
    weight = max(np.clip(gain / chance_gain, 0, 1) ** 2, least_weight)
    return persistence + weight * (best - persistence)


def _errors(
    members: Members,
    series: Array,
    axis: TimeAxis,
    completed: Array | None,
    origins: Array,
) -> Iterator[Array]:
    """Yield the (5, n) standardised errors 1, 2, ... ticks after the origins.

    All that the forecasts use is learned again from the ticks before the first origin:
    the mean of a whole random walk gives its future away.
    """
    early = slice(origins[0])
    early_axis = axis.take(early)
    scaled = members.scaling.forward(series[: origins[-1] + _MOST_LEADS + 1])
    level = column_means(scaled[early])
    periods = [cycle.period for cycle in members.cycles]
    cycle = np.zeros(scaled.shape)
    cycles = learn_cycles(scaled[early], early_axis.times, early_axis.elapsed, periods)
    for term in cycles:
        cycle += term.at(axis.times[: len(scaled)])

    entries = sample_entries(np.ones(series.shape[1]), _MOST_ENTRIES)
    anomalies: Iterator[Array | None] = repeat(None)
    if members.dynamics and completed is not None:
        values = completed[early] + members.cycle_values(completed[early], early_axis)
        if prior := refit_dynamics(members.dynamics, values - cycle[early]):
            start = max(origins[0] - prior.dynamics.n_lags - _SETTLING, 0)
            stretch = (scaled - cycle)[start : origins[-1] + 1]
            forecasts = prior.forecasts(stretch, entries)
            anomalies = (forecast[origins - start] for forecast in forecasts)

    # From here on, arrays have the sampled entries only.
    whole = members.scaling
    scaling = Scaling(
        whole.rooted[entries], whole.centre[entries], whole.scale[entries]
    )
    series = series[:, entries]
    cycle = cycle[:, entries]
    level = level[entries]
    mean = column_means(series[early])
    deviation = np.sqrt(column_means(np.square(series - column_means(series))))
    last = interpolate(series, axis.elapsed, causal=True)[origins]
    if (now := next(anomalies)) is not None:
        filtered = _unscaled(scaling, now + cycle[origins])
        last = np.where(np.isnan(series[origins]), filtered, last)

    for lead, ahead in enumerate(anomalies, 1):
        targets = (origins + lead).clip(max=len(cycle) - 1)
        dynamics = last if ahead is None else _unscaled(scaling, ahead + cycle[targets])
        rivals = rival_forecasts(
            scaling,
            mean,
            last,
            dynamics,
            level + cycle[origins],
            level + cycle[targets],
        )
        errors = (rivals - series[targets]) / np.where(deviation, deviation, np.inf)
        errors[:, targets < origins + lead] = np.nan
        yield errors[:, ~np.isnan(errors).any(axis=0)]


def _unscaled(scaling: Scaling, values: Array) -> Array:
    """Return standardised values in the data's units."""
    return scaling.back(Estimate(values, np.zeros(1))).mean
