"""Forecasts that combine the dynamics with persistence and with the mean.

Fitted dynamics pull a random walk back too soon, and a fitted cycle can be chance. So
after the latest reading, at each lead, five forecasts get the shares that were best in
a backtest (Bates and Granger, "The Combination of Forecasts", 1969):

    persistence, the mean, the dynamics, the mean cycle, the cycle plus the last anomaly.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...._covariance.gappy import Estimate, column_means
from ...._covariance.time.cycles import learn_cycles
from ...._selection.gain import is_gain
from ...._selection.stacking import best_shares
from ...._utils.sampling import sample_entries
from ...._utils.typing import Array
from .axis import Axis, Grid
from .dynamics import refit_dynamics
from .interpolation import interpolate
from .members import Members

N_FORECASTS = 5
# The backtest looks two days of hourly data ahead, from the origins in three stretches
# of bounded length, at a sample of the entries.
_MOST_LEADS = 48
_MOST_ORIGINS = 300
_MOST_ENTRIES = 256
# The test of gain counts so many blocks of each stretch as independent.
_N_BLOCKS = 3


def rival_forecasts(
    members: Members, mean: Array, last: Array, cycles: tuple[Array, Array], dynamics: Array
) -> Array:
    """Return the five forecasts, of shape (5, n, n_entries), in the data's units.

    Parameters
    ----------
    mean : (n_entries,) the training mean
    last : (n, n_entries) the values at the origins
    cycles : the standardised cycles at the origins, and at the times to forecast
    dynamics : (n, n_entries) the forecasts of the dynamics
    """
    scaling = members.scaling
    at_origin, at_target = cycles
    standardised = at_target, at_target + scaling.forward(last) - at_origin
    with_cycle = [scaling.back(Estimate(0 * last + values, 0 * last)).mean for values in standardised]
    return np.stack(np.broadcast_arrays(last, mean, dynamics, *with_cycle))


def learn_shares(members: Members, rows: Array, axis: Axis, completed: Array | None) -> Array:
    """Return the (n_leads + 1, 5) shares of the forecasts, from one step ahead.

    The last row is for all longer leads. The members were learned from the `rows`, and
    `completed` is what `learn_members` gave.
    """
    grid = Grid.of(axis.elapsed, np.ones(len(rows), dtype=bool), members.causal)
    ticks = np.arange(grid.n_ticks)
    series = grid.gather(rows)
    axis = Axis(*(np.interp(ticks, grid.positions, times) for times in axis[:2]))
    is_read = ~np.isnan(series).all(axis=1)
    n_leads = int(np.clip(is_read.sum() // 5, 1, _MOST_LEADS))
    blocks = []
    for origins in np.array_split(ticks[is_read], 5)[2:]:
        if len(origins) and origins[0] > 2:
            origins = origins[origins < origins[0] + _MOST_ORIGINS]
            products = _backtest(members, series, axis, completed, origins, n_leads)
            blocks += [part.sum(axis=1) for part in np.array_split(products, _N_BLOCKS, axis=1)]
    if not blocks:
        return np.eye(1, N_FORECASTS)
    scatters = np.swapaxes(blocks, 0, 1)  # (n_leads, n_blocks, 5, 5)
    # Leads beyond the backtest have no use for the phase of a cycle.
    beyond = scatters[n_leads // 2 :].sum(axis=0)
    return np.array([_choose(scatter) for scatter in (*scatters, beyond)])


def _backtest(
    members: Members, series: Array, axis: Axis, completed: Array | None, origins: Array, n_leads: int
) -> Array:
    """Return the (n_leads, n_origins, 5, 5) products of the forecasts' errors.

    All that the forecasts use is learned again from the ticks before the first origin:
    the mean of a whole random walk gives its future away.
    """
    scaling = members.scaling
    early = slice(origins[0])
    entries = sample_entries(np.ones(series.shape[1]), _MOST_ENTRIES)
    scaled = scaling.forward(series)
    level = column_means(scaled[early])
    periods = [cycle.period for cycle in members.cycles]
    cycles = learn_cycles(scaled[early] - level, *axis.take(early)[:2], periods)
    cycle = sum((one.at(axis.times) for one in cycles), np.zeros(series.shape))

    prior = None
    if completed is not None:
        values = completed[early] + members.cycle_values(completed[early], axis.take(early))
        prior = refit_dynamics(members.dynamics[0], values - cycle[early])
    latest = interpolate(series[: origins[-1] + 1], axis.elapsed, causal=True)[origins]
    anomalies: Iterator[Array] | None = None
    if prior:
        start = max(origins[0] - prior.dynamics.n_lags - 8, 0)  # to settle the filter
        stretch = (scaled - cycle)[start : origins[-1] + 1]
        everything = np.arange(series.shape[1])
        anomalies = (ahead[origins - start] for ahead in prior.forecasts(stretch, everything))
        estimate = scaling.back(Estimate(next(anomalies) + cycle[origins], 0 * latest)).mean
        latest = np.where(np.isnan(series[origins]), estimate, latest)

    products = np.zeros((n_leads, len(origins), N_FORECASTS, N_FORECASTS))
    mean = column_means(series[early])
    for lead in range(1, n_leads + 1):
        targets = (origins + lead).clip(max=len(series) - 1)
        dynamics = latest
        if anomalies:
            dynamics = scaling.back(Estimate(next(anomalies) + cycle[targets], 0 * latest)).mean
        both = level + cycle[origins], level + cycle[targets]
        errors = rival_forecasts(members, mean, latest, both, dynamics) - series[targets]
        errors = np.nan_to_num(errors[:, :, entries]) / np.nanstd(series[:, entries], axis=0).clip(1e-300)
        errors[:, targets < origins + lead] = 0
        products[lead - 1] = np.einsum("inp,jnp->nij", errors, errors)
    return products


def _choose(scatters: Array) -> Array:
    """Keep the better of persistence and the mean, unless another or a mix clearly gains.

    `scatters` has a (5, 5) matrix of `_backtest` for each block of time.
    """
    total = scatters.sum(axis=0)
    persistence, mean, dynamics, *_ = np.eye(N_FORECASTS)
    if not total.any():
        return persistence
    # A mix is judged on each stretch with the shares that are best on the others.
    best = best_shares(total)
    errors = np.empty(len(scatters))
    for stretch in np.arange(len(scatters)).reshape(-1, _N_BLOCKS):
        shares = best_shares(np.delete(scatters, stretch, axis=0).sum(axis=0))
        errors[stretch] = scatters[stretch] @ shares @ shares
    dynamics_errors = scatters @ dynamics @ dynamics
    if not is_gain(errors, dynamics_errors):
        best = dynamics
        errors = dynamics_errors
    plain = min(persistence, mean, key=lambda shares: shares @ total @ shares)
    # Overlapping forecasts are few, so a small gain on them is mostly chance.
    return best if is_gain(errors, scatters @ plain @ plain, least=0.05) else plain
