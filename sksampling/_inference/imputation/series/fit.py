"""The fit of a series, in the steps of a sampler's fit without the placement.

    members  = learn_members(rows)       the priors, and the plain methods beside them
    held_out = hide runs, learn the members again, and tabulate them on those runs
    stack    = Stack.learn(held_out)     in the place of the decoder
    bars     = Bars.learn(held_out)

Rows without a reading are dropped first, so they cannot change the fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._covariance.gappy import column_means
from ...._covariance.time.periods import find_periods
from ...._utils.progress import announce, track
from ...._utils.typing import Array, Shape
from ..fit import choose_gap_model
from ..held_out_errors import report_errors
from ..model import GapModel
from ..scaling import Scaling, worth_rooting
from .axis import TimeAxis, usual_step
from .bars import Bars
from .forecast import learn_forecasts
from .hiding import hide_runs
from .members import Members, MemberSettings, learn_members
from .model import SeriesModel
from .panel import Panel
from .stack import Stack
from .table import INTERPOLATION, KRIGING, ROW, MemberTable
from .wild import UsualRange

# Values are hidden in several rounds, until so many have passed or the rounds are used.
_ENOUGH_VALUES = 400_000
_MOST_ROUNDS = 5
# Time is dropped unless it takes this share off the held-out error.
_LEAST_GAIN = 0.03
# Fewer hidden values than this cannot show that time tells nothing.
_LEAST_EVIDENCE = 100


class SeriesSettings(NamedTuple):
    """What the user asked for. Periods are in the unit of the times.

    periods : those to use, or None to find them
    known_periods : the calendar's, which are tried first
    """

    history: int
    causal: bool
    periods: Sequence[float] | None
    known_periods: Sequence[float]
    seed: int


class HiddenRuns(NamedTuple):
    """The members' table of n hidden values, and their (n,) standardised `truth`.

    members : those of the last round, from which the final fit starts
    """

    table: MemberTable
    truth: Array
    members: Members


def fit_series(
    rows: Array,
    times: Array,
    elapsed: Array,
    shape: Shape,
    noise: Array,
    settings: SeriesSettings,
) -> tuple[GapModel, SeriesModel | None]:
    """Return the model of a row by itself, and what the other rows add, if anything.

    Parameters
    ----------
    rows : (n, P) flat tensors of `shape` in time order, with NaN at the gaps
    times, elapsed : (n,), as in `TimeAxis` but in any unit
    noise : (P,), the variance of later readings
    """
    is_read = ~np.isnan(rows).all(axis=1)
    rows = rows[is_read]
    step = usual_step(elapsed[is_read])
    axis = TimeAxis(times[is_read] / step, elapsed[is_read] / step)
    usual = UsualRange.learn(rows)
    tame = np.where(usual.is_wild(rows), np.nan, rows)

    rowwise, refit_rowwise = choose_gap_model(tame, shape, noise, seed=settings.seed)
    entries = rowwise.entries
    if not len(entries):
        return rowwise, None
    # The mean that users see is that of all their readings.
    mean = rowwise.mean.copy()
    mean[entries] = column_means(rows[:, entries])
    rowwise = replace(rowwise, mean=mean)

    values = tame[:, entries]
    scaling = Scaling.learn(values, worth_rooting(values, together=len(shape) > 1))
    periods = _periods(scaling.forward(values), axis, step, settings)
    member_settings = MemberSettings(
        scaling, periods, settings.history, settings.causal
    )
    units = Scaling.learn(values, np.zeros(len(entries), dtype=bool))

    def panel_of(members: Members) -> Panel:
        """Put the members with what they all share."""
        return Panel(
            members, usual.at(entries), units.centre, units.scale, noise[entries]
        )

    rng = np.random.default_rng([settings.seed, 1])
    held_out = _hold_out(
        rows, tame, entries, axis, member_settings, refit_rowwise, panel_of, rng
    )
    if not periods and _is_time_useless(held_out):
        return rowwise, None
    stack = Stack.learn(held_out.table, held_out.truth, len(entries), rng)
    weights = stack.weights(held_out.table)
    bars = Bars.learn(held_out.table, weights, held_out.truth, len(entries))
    _report(held_out, weights, units.scale, settings.causal)

    announce("Fitting the whole series")
    members, completed = learn_members(
        values, axis, member_settings, held_out.members, rng
    )
    backtest = learn_forecasts(members, values, axis, completed)
    return rowwise, SeriesModel(step, panel_of(members), stack, bars, backtest)


def _periods(
    scaled: Array, axis: TimeAxis, step: float, settings: SeriesSettings
) -> list[float]:
    """Return the periods in steps: the user's, or those that the scaled rows show."""
    if settings.periods is not None:
        return [period / step for period in settings.periods]
    known = [period / step for period in settings.known_periods]
    return find_periods(scaled, axis.times, axis.elapsed, known)


def _hold_out(
    rows: Array,
    tame: Array,
    entries: Array,
    axis: TimeAxis,
    settings: MemberSettings,
    refit_rowwise: Callable[[Array], GapModel],
    panel_of: Callable[[Members], Panel],
    rng: np.random.Generator,
) -> HiddenRuns:
    """Hide runs of the tame values, learn every member from the rest, and tabulate.

    `rows` and `tame` are (n, P), with and without the wild values. The members are
    shown the wild ones, as they will be in use, but are not scored on them.
    """
    values = tame[:, entries]
    n_rounds = int(np.clip(_ENOUGH_VALUES // values.size, 1, _MOST_ROUNDS))
    members = None
    tables = []
    truths = []
    for _ in track(range(n_rounds), n_rounds, "Hiding runs of values"):
        hidden = hide_runs(~np.isnan(values), rng)
        rest = tame.copy()
        rest[:, entries] = np.where(hidden, np.nan, values)
        members, _ = learn_members(rest[:, entries], axis, settings, members, rng)
        panel = panel_of(members)
        readings = np.where(hidden, np.nan, rows[:, entries])
        readings += np.sqrt(panel.noise) * rng.standard_normal(readings.shape)
        table, _ = panel.tabulate(refit_rowwise(rest), readings, axis, hidden)
        tables.append(table)
        truths.append(((values - panel.centre) / panel.deviation)[hidden])
    assert members is not None
    return HiddenRuns(MemberTable.joined(tables), np.concatenate(truths), members)


def _report(
    held_out: HiddenRuns, weights: Array, deviation: Array, causal: bool
) -> None:
    """Hand the held-out errors, in the data's units, to the summary of the fit."""
    table, truth, _ = held_out
    unit = deviation[table.entry]
    line = np.nan_to_num(table.means[:, INTERPOLATION])
    name = "the last reading" if causal else "linear interpolation"
    plain = {name: unit * (line - truth), "the mean": unit * truth}
    report_errors(unit * (table.combine(weights) - truth), plain)


def _is_time_useless(held_out: HiddenRuns) -> bool:
    """Tell whether the rows are as good as independent.

    Then an entry's other readings tell no more than its mean, and no member beats the
    model of a row.
    """
    table = held_out.table
    if len(held_out.truth) < _LEAST_EVIDENCE:
        return False
    errors = np.abs(table.means - held_out.truth[:, None])
    errors = np.where(np.isnan(errors), errors[:, [ROW]], errors)
    losses = table.importance @ errors
    mean_loss = table.importance @ np.abs(held_out.truth)
    return bool(
        losses[KRIGING] > (1 - _LEAST_GAIN) * mean_loss
        and losses.min() > (1 - _LEAST_GAIN) * losses[ROW]
    )
