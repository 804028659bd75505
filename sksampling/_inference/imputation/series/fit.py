"""The fit of a series: cycles, members, and their stack on hidden runs of values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._covariance.gappy import column_means
from ...._covariance.time.periods import find_periods
from ...._selection.gain import is_gain
from ...._utils.progress import announce
from ...._utils.typing import Array, Shape
from ..fit import choose_gap_model
from ..model import GapModel
from ..scaling import Scaling, worth_rooting
from .axis import Axis
from .bars import Bars
from .forecast import learn_shares
from .hiding import hide_runs
from .members import Plan, learn_members
from .model import Panel, SeriesModel
from .stack import Stack, usual_errors
from .table import GapTable
from .wild import UsualRange

_LEAST_ROWS = 6
import os
DEBUG = {}


class SeriesSettings(NamedTuple):
    """What the user asked for. Periods are in the units of the times.

    periods : those to use, or None to find them
    known_periods : the calendar's, which are tried first
    """

    history: int
    causal: bool
    periods: Sequence[float] | None
    known_periods: Sequence[float]
    seed: int


def fit_series(
    rows: Array, times: Array, elapsed: Array, shape: Shape, noise: Array, settings: SeriesSettings
) -> tuple[GapModel, SeriesModel | None]:
    is_read = ~np.isnan(rows).all(axis=1)
    kept = is_read
    steps = np.diff(elapsed if settings.causal else elapsed[is_read])
    step = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 1.0
    rows = rows[kept]
    axis = Axis(times / step, elapsed / step).take(kept)
    usual = UsualRange.learn(rows)
    is_wild = usual.is_wild(rows)
    tame = np.where(is_wild, np.nan, rows)
    rowwise, refit = choose_gap_model(tame, shape, noise, seed=settings.seed)
    entries = rowwise.entries
    if len(rows) < _LEAST_ROWS or not len(entries):
        return rowwise, None
    usual = UsualRange(usual.median[entries], usual.spread[entries])
    values, readings = tame[:, entries], rows[:, entries]
    noise = noise[entries]
    scaling = Scaling.learn(values, worth_rooting(values, together=len(shape) > 1))
    plain = Scaling.learn(values, np.zeros(len(entries), dtype=bool))
    if settings.periods is None:
        periods = find_periods(scaling.forward(values), *axis[:2], [p / step for p in settings.known_periods])
    else:
        periods = [p / step for p in settings.periods]
    plan = Plan(scaling, periods, settings.history, settings.causal)
    rng = np.random.default_rng([settings.seed, 0x71E])

    members = None
    tables, truths = [], []
    for _ in range(int(np.clip(2**20 // values.size, 1, int(os.environ.get("NF", 5))))):
        hidden = hide_runs(~np.isnan(values), axis.elapsed, rng)
        members, _ = learn_members(np.where(hidden, np.nan, values), axis, plan, members, rng)
        rest = tame.copy()
        rest[:, entries] = np.where(hidden, np.nan, values)
        panel = Panel(members, usual, plain.centre, plain.scale, noise)
        read = readings + np.sqrt(noise) * rng.standard_normal(readings.shape)
        table, names = panel.tabulate(refit(rest), np.where(hidden, np.nan, read), axis, hidden)
        tables.append(table)
        truths.append(plain.forward(values)[hidden])
    table = GapTable.joined(tables)
    truth = np.concatenate(truths)
    if len(truth) < 5:
        return rowwise, None
    stack = Stack.learn(table, truth, len(entries), rng)
    weights = stack.weights(table)
    errors = table.combine(weights) - truth
    DEBUG.update(table=table, truth=truth, weights=weights, names=names)
    loss = table.importance / usual_errors(table, truth)
    if not periods and not is_gain(loss * np.abs(errors), loss * np.abs(table.means[:, 0] - truth), None, 0.02):
        return rowwise, None
    bars = Bars.learn(table, weights, errors, len(entries))
    members, completed = learn_members(values, axis, plan, members, rng)
    shares = learn_shares(members, values, axis, completed)
    return rowwise, SeriesModel(step, replace(panel, members=members), stack, bars, shares)
