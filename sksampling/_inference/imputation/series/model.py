"""The fitted model of a series, and how it fills the rows of one run.

A gap gets the stack's weighted mean of its members, and the variance that the bars give
it. Rows after the latest reading get the combined forecast instead of that mean.
"""

from dataclasses import dataclass

import numpy as np

from ...._covariance.gappy import Estimate
from ...._covariance.time.vector import VectorPrior
from ...._utils.records import record
from ...._utils.typing import Array
from ...draws import LEAST_DRAWS, unit_errors
from ..model import GapModel
from .axis import TimeAxis
from .bars import Bars
from .draws import draw_amounts, errors_in_time
from .forecast import Backtest, rival_forecasts
from .panel import Panel
from .stack import Stack
from .table import DYNAMICS, ROW, MemberTable


@record("series_model")
@dataclass(frozen=True, eq=False)
class SeriesModel:
    """What the other rows of a series add to the model of a row by itself.

    Attributes
    ----------
    step : the usual time between the training rows that had a reading
    panel : the members, which each estimate every gap
    stack, bars : the members' weights, and the variance of their weighted mean
    backtest : the weights of the forecasts, and their errors
    """

    step: float
    panel: Panel
    stack: Stack
    bars: Bars
    backtest: Backtest

    @property
    def periods(self) -> list[float]:
        """Those of the cycles, in the unit of the times."""
        return [cycle.period * self.step for cycle in self.panel.members.cycles]

    def at(self, rowwise: GapModel, times: Array, is_dated: bool) -> "TimedModel":
        """Return the model at (n,) times, which have the training origin if dated."""
        axis = TimeAxis(times / self.step, (times - times[0]) / self.step, is_dated)
        return TimedModel(self, rowwise, axis)


@dataclass(frozen=True, eq=False)
class TimedModel:
    """A series model at the times of one run, which answers as a `GapModel` does."""

    series: SeriesModel
    rowwise: GapModel
    axis: TimeAxis

    @property
    def mean(self) -> Array:
        """(P,), the training mean; NaN at the entries without a record."""
        return self.rowwise.mean

    def denoise(self, rows: Array, noise: Array) -> Estimate:
        """Return what `GapModel.denoise` does, from each row by itself."""
        return self.rowwise.denoise(rows, noise)

    def estimate(self, rows: Array) -> Estimate:
        """Return (n, P) rows filled, and their squared errors: zero at the readings."""
        return self._estimate(rows)[0]

    def draw(self, rows: Array, count: int, rng: np.random.Generator) -> Array:
        """Return (count, n, P) draws, whose errors persist in time."""
        (mean, variance), row_weight = self._estimate(rows)
        panel = self.series.panel
        entries = self.rowwise.entries
        values = rows[:, entries]
        n_draws = max(count, LEAST_DRAWS)
        errors = errors_in_time(
            panel.members, values, self.axis, panel.noise, n_draws, rng
        )
        if not isinstance(panel.members.dynamics, VectorPrior):
            # A few factors miss how near entries err together, which the model of a row
            # knows. It has its weight in the stack, in the rows that it can inform.
            by_row = self.rowwise.draw(rows, n_draws, rng)[:, :, entries]
            by_row -= by_row.mean(axis=0)
            row_weight[np.isnan(values).all(axis=1)] = 0
            errors = unit_errors(errors) * np.sqrt(1 - row_weight)
            errors += unit_errors(by_row) * np.sqrt(row_weight)

        white = rng.standard_normal((count, *rows.shape))
        white[:, :, entries] = unit_errors(errors, count)
        draws = mean + np.sqrt(variance) * white
        amounts = entries[panel.members.scaling.rooted]
        draws[:, :, amounts] = draw_amounts(
            mean[:, amounts], variance[:, amounts], white[:, :, amounts]
        )
        np.copyto(draws, rows, where=~np.isnan(rows))
        return draws

    def _estimate(self, rows: Array) -> tuple[Estimate, Array]:
        """Return `estimate`, and the (n, q) weights of the model of a row."""
        series = self.series
        panel = series.panel
        entries = self.rowwise.entries
        values = rows[:, entries]
        gaps = np.isnan(values)
        squared_errors = np.zeros(values.shape)
        row_weight = np.zeros(values.shape)
        if gaps.any():
            table, cycle = panel.tabulate(self.rowwise, values, self.axis, gaps)
            weights = series.stack.weights(table)
            deviation = panel.deviation[table.entry]
            stacked = table.combine(weights)
            values[gaps] = panel.centre[table.entry] + deviation * stacked
            squared_errors[gaps] = deviation**2 * series.bars.variance(table, weights)
            row_weight[gaps] = weights[:, ROW]
            self._forecast(values, squared_errors, gaps, table, cycle)

        # The entries that never varied keep their one value.
        is_gap = np.isnan(rows)
        mean = np.where(is_gap, self.mean, rows)
        least = np.where(np.isnan(self.mean), np.nan, self.rowwise.least_variance)
        variance = np.where(is_gap, least, 0)
        mean[:, entries] = values
        variance[:, entries] = squared_errors
        return Estimate(mean, variance), row_weight

    def _forecast(
        self,
        filled: Array,
        squared_errors: Array,
        gaps: Array,
        table: MemberTable,
        cycle: Array,
    ) -> None:
        """In two (n, q) results, overwrite the rows after the latest reading."""
        panel = self.series.panel
        is_read = ~gaps.all(axis=1)
        latest = np.maximum.accumulate(np.where(is_read, np.arange(len(gaps)), -1))
        is_ahead = ~is_read & (latest >= 0)
        if not panel.members.causal:
            is_ahead &= latest == latest[-1]
        if not is_ahead.any():
            return
        origin = latest[is_ahead]
        last = filled[origin]
        dynamics = table.means[is_ahead[gaps.nonzero()[0]], DYNAMICS]
        dynamics = panel.centre + panel.deviation * dynamics.reshape(last.shape)
        rivals = rival_forecasts(
            panel.members.scaling,
            panel.centre,
            last,
            dynamics,
            cycle[origin],
            cycle[is_ahead],
        )
        backtest = self.series.backtest
        leads = self.axis.elapsed[is_ahead] - self.axis.elapsed[origin]
        filled[is_ahead] = backtest.combine(rivals, leads)
        # Most hidden runs had readings after them, so their bars are too narrow here.
        expected = (squared_errors[is_ahead] / panel.deviation**2).mean(axis=1)
        widening = backtest.expected_squares(leads) / (expected + 1e-300)
        squared_errors[is_ahead] *= widening.clip(1)[:, None]
