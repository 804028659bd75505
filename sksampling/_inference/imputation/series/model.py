"""The fitted model of a series: its members, their stack, its bars and its forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ...._covariance.gappy import Estimate
from ...._utils.records import record
from ...._utils.typing import Array
from ..model import LEAST_DRAWS, GapModel
from .axis import Axis, Grid
from .bars import Bars
from .forecast import rival_forecasts
from .interpolation import interpolate
from .members import Members, Opinion
from .stack import Stack
from .table import GapTable
from .wild import UsualRange

# A step between readings counts this much less with each row, so about five tell.
_DISCOUNT = 0.8
# The usual roughness counts as so many steps.
_USUAL_STEPS = 4


@record("series_panel")
@dataclass(frozen=True, eq=False)
class Panel:
    """All members: those that use time, and the model of a row by itself.

    Attributes
    ----------
    members : of the `entries` of the model of a row
    usual : tells the wild values of those
    centre, deviation : (n_entries,) their mean and standard deviation
    noise : (n_entries,) the variance of their readings
    """

    members: Members
    usual: UsualRange
    centre: Array
    deviation: Array
    noise: Array

    def tabulate(
        self, rowwise: GapModel, rows: Array, axis: Axis, wanted: Array
    ) -> tuple[GapTable, tuple[str, ...]]:
        """Return the table of some gaps, the members' names, and the gaps' roughness."""
        is_wild = self.usual.is_wild(rows)

        def opinions() -> Iterator[Opinion]:
            whole = np.full((len(rows), len(rowwise.mean)), np.nan)
            whole[:, rowwise.entries] = np.where(is_wild, np.nan, rows)
            yield Opinion("row", *(part[:, rowwise.entries] for part in rowwise.estimate(whole)))
            yield from self.members.opinions(rows, is_wild, axis, self.noise)

        units = self.centre, self.deviation
        causal = self.members.causal
        roughness = self._roughness(np.where(is_wild, np.nan, rows), axis, wanted)
        return GapTable.of(opinions(), np.isnan(rows), wanted, axis.elapsed, units, roughness, causal)

    def _roughness(self, rows: Array, axis: Axis, wanted: Array) -> Array:
        """Return how large the steps around each wanted gap are; one if as usual."""
        members = self.members
        scaled = members.scaling.forward(rows)
        anomalies = scaled - members.cycle_values(scaled, axis)
        ratios = members.variogram.roughness(anomalies, axis.elapsed)

        def discounted(values: Array) -> Array:
            total = lfilter([1], [1, -_DISCOUNT], values, axis=0)
            if not members.causal:
                total += lfilter([1], [1, -_DISCOUNT], values[::-1], axis=0)[::-1] - values
            return total

        sums = discounted(np.sqrt(np.nan_to_num(ratios)))
        counts = discounted(~np.isnan(ratios) * 1.0)
        typical = 0.6
        of_row = (sums.sum(axis=1) + _USUAL_STEPS * typical) / (counts.sum(axis=1) + _USUAL_STEPS)
        row = wanted.nonzero()[0]
        own = (sums[wanted] + of_row[row]) / (counts[wanted] + 1)
        return np.column_stack([of_row[row], own]) / typical + 0.05


@record("series_model")
@dataclass(frozen=True, eq=False)
class SeriesModel:
    """Fills the rows of one run, together with the model of a row by itself.

    Attributes
    ----------
    step : the usual time between the training rows that had a reading
    forecast_shares : as `learn_shares` gives them
    """

    step: float
    panel: Panel
    stack: Stack
    bars: Bars
    forecast_shares: Array

    @property
    def cycles(self):
        return self.panel.members.cycles


@dataclass(frozen=True, eq=False)
class TimedModel:
    """A series model at the times of one run, which answers as a `GapModel` does."""

    series: SeriesModel
    rowwise: GapModel
    axis: Axis

    @property
    def mean(self) -> Array:
        return self.rowwise.mean

    @property
    def entries(self) -> Array:
        return self.rowwise.entries

    def denoise(self, rows: Array, noise: Array) -> Estimate:
        return self.rowwise.denoise(rows, noise)

    def estimate(self, rows: Array) -> Estimate:
        return self._stacked(rows)[0]

    def draw(self, rows: Array, count: int, rng: np.random.Generator) -> Array:
        (mean, variance), row_weight = self._stacked(rows)
        n_draws = max(count, LEAST_DRAWS)
        by_row = self.rowwise.draw(rows, n_draws, rng)
        errors = _standardised(by_row - by_row.mean(axis=0)) * np.sqrt(row_weight)
        in_time = _standardised(self._errors_in_time(rows[:, self.entries], n_draws, rng))
        errors[:, :, self.entries] += in_time * np.sqrt(1 - row_weight[:, self.entries])
        return mean + _standardised(errors)[:count] * np.sqrt(variance)

    def _errors_in_time(self, rows: Array, count: int, rng: np.random.Generator) -> Array:
        members = self.series.panel.members
        noise = members.scaling.forward_noise(self.series.panel.noise)
        if members.dynamics:
            grid = Grid.of(self.axis.elapsed, ~np.isnan(rows).all(axis=1), members.causal)
            return grid.scatter(members.dynamics[0].draw_errors(grid.gather(rows), noise, count, rng))
        return rng.standard_normal((count, *rows.shape))

    def _stacked(self, rows: Array) -> tuple[Estimate, Array]:
        series, panel = self.series, self.series.panel
        mean = np.where(np.isnan(rows), self.mean, rows)
        variance = np.where(np.isnan(rows), 0 * self.mean, 0)
        row_weight = np.ones(rows.shape)
        values = rows[:, self.entries]
        gaps = np.isnan(values)
        if not gaps.any():
            return Estimate(mean, variance), row_weight
        table, names = panel.tabulate(self.rowwise, values, self.axis, gaps)
        weights = series.stack.weights(table)
        row, entry = gaps.nonzero()
        cells = row, self.entries[entry]
        centre, deviation = panel.centre[entry], panel.deviation[entry]
        mean[cells] = centre + deviation * table.combine(weights)
        variance[cells] = deviation**2 * series.bars.variance(table, weights)
        row_weight[cells] = weights[:, 0]

        is_read = ~gaps.all(axis=1)
        latest = np.maximum.accumulate(np.where(is_read, np.arange(len(rows)), -1))
        is_ahead = ~is_read & (latest >= 0)
        if not panel.members.causal:
            is_ahead &= latest == latest[-1]
        if is_ahead.any():
            origin = latest[is_ahead]
            members = panel.members
            last = mean[origin][:, self.entries]
            dynamics = last
            if "dynamics0" in names:
                dynamics = table.means[is_ahead[row], names.index("dynamics0")].reshape(last.shape)
                dynamics = panel.centre + panel.deviation * dynamics
            cycle = members.cycle_values(members.scaling.forward(values), self.axis)
            rivals = rival_forecasts(members, panel.centre, last, (cycle[origin], cycle[is_ahead]), dynamics)
            lead = np.round(self.axis.elapsed[is_ahead] - self.axis.elapsed[origin])
            shares = series.forecast_shares[lead.clip(1, len(series.forecast_shares)).astype(int) - 1]
            mean[np.ix_(is_ahead, self.entries)] = np.einsum("nk,knp->np", shares, rivals)
        return Estimate(mean, variance), row_weight


def _standardised(errors: Array) -> Array:
    """Scale draws of shape (count, ...) to a mean square of one."""
    return errors / np.sqrt(np.einsum("k...,k...->...", errors, errors) / len(errors) + 1e-300)
