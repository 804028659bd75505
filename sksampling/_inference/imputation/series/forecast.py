"""Forecasts that combine the dynamics with persistence and with the mean.

Fitted dynamics pull a random walk back too soon, and a fitted cycle can be chance. So
after the latest reading, at each lead, five forecasts get the shares that were best in
a backtest (Bates and Granger, "The Combination of Forecasts", 1969):

    persistence, the mean, the dynamics, the mean cycle, the cycle plus the last anomaly.
"""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ...._covariance.gappy import Estimate, column_means
from ...._covariance.time.cycles import learn_cycles
from ...._selection.gain import is_gain
from ...._selection.stacking import best_shares
from ...._utils.sampling import sample_entries
from ...._utils.typing import Array
from ..scaling import Scaling
from .axis import Ticks, TimeAxis
from .dynamics import refit_dynamics
from .interpolation import interpolate
from .members import Members

_N_FORECASTS = 5
# The backtest looks two days of hourly data ahead, from the origins in three stretches
# of bounded length, at a sample of the entries.
_MOST_LEADS = 48
_MOST_ORIGINS = 300
_MOST_ENTRIES = 256
# The test of gain counts so many blocks of each stretch as independent.
_N_BLOCKS = 3
# The filter settles in so many steps, besides its lags.
_SETTLING = 8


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


def learn_shares(
    members: Members, rows: Array, axis: TimeAxis, completed: Array | None
) -> Array:
    """Return the (n_leads + 1, 5) shares of the forecasts, from one step ahead.

    The last row is for all longer leads. `members` and `completed` are what
    `learn_members` gave for the (n_rows, n_entries) rows.
    """
    ticks = Ticks.of(rows, axis, members.causal)
    series = ticks.gather(rows)
    axis = ticks.axis(axis)
    read = np.flatnonzero(~np.isnan(series).all(axis=1))
    n_leads = int(np.clip(len(read) // 5, 1, _MOST_LEADS))
    blocks = []
    # The first two fifths are only learned from.
    for origins in np.array_split(read, 5)[2:]:
        if len(origins) and origins[0] > 2:
            origins = origins[origins < origins[0] + _MOST_ORIGINS]
            products = _backtest(members, series, axis, completed, origins, n_leads)
            parts = np.array_split(products, _N_BLOCKS, axis=1)
            blocks += [part.sum(axis=1) for part in parts]
    if not blocks:
        return np.eye(1, _N_FORECASTS)
    scatters = np.swapaxes(blocks, 0, 1)  # (n_leads, n_blocks, 5, 5)
    beyond = scatters[n_leads // 2 :].sum(axis=0)
    return np.array([_choose(scatter) for scatter in (*scatters, beyond)])


def _backtest(
    members: Members,
    series: Array,
    axis: TimeAxis,
    completed: Array | None,
    origins: Array,
    n_leads: int,
) -> Array:
    """Return the (n_leads, n_origins, 5, 5) products of the forecasts' errors.

    All that the forecasts use is learned again from the ticks before the first origin:
    the mean of a whole random walk gives its future away.
    """
    early = slice(origins[0])
    early_axis = axis.take(early)
    scaled = members.scaling.forward(series[: origins[-1] + n_leads + 1])
    level = column_means(scaled[early])
    periods = [cycle.period for cycle in members.cycles]
    cycle = np.zeros(scaled.shape)
    for one in learn_cycles(
        scaled[early], early_axis.times, early_axis.elapsed, periods
    ):
        cycle += one.at(axis.times[: len(scaled)])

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

    products = np.zeros((n_leads, len(origins), _N_FORECASTS, _N_FORECASTS))
    for lead, ahead in zip(range(1, n_leads + 1), anomalies):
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
        errors[:, np.isnan(errors).any(axis=0)] = 0
        errors[:, targets < origins + lead] = 0
        products[lead - 1] = np.einsum("inp,jnp->nij", errors, errors)
    return products


def _choose(scatters: Array) -> Array:
    """Return the (5,) shares for one lead, from its (n_blocks, 5, 5) error products.

    The better of persistence and the mean stays, unless the dynamics or a mix clearly
    gain.
    """
    total = scatters.sum(axis=0)
    persistence, mean, dynamics, *_ = np.eye(_N_FORECASTS)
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


def _unscaled(scaling: Scaling, values: Array) -> Array:
    """Return standardised values in the data's units."""
    return scaling.back(Estimate(values, np.zeros(1))).mean
