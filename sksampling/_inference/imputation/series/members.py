"""The members of the stack: several estimates of every gap of a series.

Three are the plain methods, so that the stack cannot lose to them by much:

    interpolation    linear in time
    cycle            the mean cycle, plus interpolation of the rest
    regression       on the three most correlated entries, plus interpolation of the rest

The others are Gaussian posteriors of the anomalies, which are what the cycles leave:

    kriging          each entry from its own readings, at their real times
    drift            a regression on more entries, plus kriging of the rest
    dynamics         an autoregression of all entries, on an even grid
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._covariance.gappy import Estimate
from ...._covariance.temporal import TemporalPrior
from ...._covariance.time.cycles import Cycle, learn_cycles
from ...._covariance.time.variogram import Variogram
from ...._utils.records import record
from ...._utils.typing import Array
from ..scaling import Scaling
from .axis import Axis, Grid
from .dynamics import learn_dynamics, MODE
from .interpolation import interpolate
from .regression import Regression

# Wider data have no regressions: their rows are better filled by the model of a row.
_MOST_REGRESSED = 256
_PLAIN_REGRESSORS = 3
_PLAIN_RIDGES = np.array([1e-6])
_DRIFT_REGRESSORS = 12
_DRIFT_RIDGES = np.logspace(-4, 0, 5)


class Plan(NamedTuple):
    """What is settled before the members are learned.

    scaling : from the data's units to standardised ones
    periods : those of the cycles, in steps
    history, causal : the most lags, and whether results may use no later rows
    """

    scaling: Scaling
    periods: Sequence[float]
    history: int
    causal: bool


class Opinion(NamedTuple):
    """One member's (n_rows, n_entries) estimates and variances, in the data's units.

    The estimate is NaN where the member has none, and a plain method has no variance.
    """

    name: str
    mean: Array
    variance: Array | None


@record("series_members")
@dataclass(frozen=True, eq=False)
class Members:
    """The fitted members. Those that the data cannot teach are None.

    Attributes
    ----------
    scaling : to the standardised units, which all the other fields are in
    variogram : that of the anomalies
    regression : that of the plain method
    drift, drift_variogram : the wider regression of the anomalies, and its residuals'
    """

    scaling: Scaling
    causal: bool
    cycles: tuple[Cycle, ...]
    variogram: Variogram
    regression: Regression | None
    drift: Regression | None
    drift_variogram: Variogram | None
    dynamics: tuple

    def cycle_values(self, rows: Array, axis: Axis) -> Array:
        """Return the standardised sum of the cycles, for standardised rows."""
        total = np.zeros(rows.shape if self.cycles else (len(rows), 1))
        for cycle in self.cycles:
            if axis.is_dated:
                total += cycle.at(axis.times)
            else:
                total += cycle.aligned(rows - total, axis.times, self.causal)
        return total

    def opinions(
        self, rows: Array, is_wild: Array, axis: Axis, noise: Array
    ) -> Iterator[Opinion]:
        """Yield each member's estimate of (n_rows, n_entries) rows with gaps.

        `noise` is the (n_entries,) variance of the readings, in the data's units.
        """
        yield Opinion("interpolation", self._interpolate(rows, axis), None)
        tame = np.where(is_wild, np.nan, rows)
        for name, estimate in self._tame_estimates(tame, axis, noise):
            mean, variance = self.scaling.back(estimate)
            # A wild reading still counts in its own entry, in case it is true.
            columns = is_wild.any(axis=0)
            excess = np.where(is_wild, rows - mean, 0 * rows)[:, columns] if columns.any() else None
            if excess is not None:
                mean[:, columns] += np.nan_to_num(self._interpolate(excess, axis))
            yield Opinion(name, mean, variance if estimate.variance.any() else None)

    def _tame_estimates(
        self, rows: Array, axis: Axis, noise: Array
    ) -> Iterator[tuple[str, Estimate]]:
        """Yield the standardised estimates of the members that are learned."""
        rows = self.scaling.forward(rows)
        noise = self.scaling.forward_noise(noise)
        no_variance = np.zeros((1, 1))
        cycle = self.cycle_values(rows, axis)
        anomalies = rows - cycle
        if self.cycles:
            yield "cycle", Estimate(cycle + self._interpolate(anomalies, axis), no_variance)
        if self.regression:
            fitted = self.regression.predict(np.nan_to_num(self._interpolate(rows, axis)))
            rest = np.nan_to_num(self._interpolate(rows - fitted, axis))
            yield "regression", Estimate(fitted + rest, no_variance)

        kriged = self.variogram.condition(anomalies, axis.elapsed, noise, self.causal)
        yield "kriging", Estimate(cycle + kriged.mean, kriged.variance + 1e-12)
        if self.drift and self.drift_variogram:
            fitted = self.drift.predict(kriged.mean)
            rest, variance = self.drift_variogram.condition(
                anomalies - fitted, axis.elapsed, noise, self.causal
            )
            variance += self.drift.spread(kriged.variance)
            yield "drift", Estimate(cycle + fitted + rest, variance + 1e-12)
        for number, dynamics in enumerate(self.dynamics):
            grid = Grid.of(axis.elapsed, ~np.isnan(rows).all(axis=1), self.causal)
            mean, variance = dynamics.condition(grid.gather(anomalies), noise)
            # Between the ticks, the kriging variance of the nearest step is left.
            variance = grid.scatter(variance)
            yield f"dynamics{number}", Estimate(cycle + grid.scatter(mean), variance)

    def _interpolate(self, rows: Array, axis: Axis) -> Array:
        return interpolate(rows, axis.elapsed, self.causal)


def learn_members(
    rows: Array, axis: Axis, plan: Plan, like: Members | None, rng: np.random.Generator
) -> tuple[Members, Array | None]:
    """Fit the members to (n_rows, n_entries) rows without wild values.

    The dynamics start from those of `like`, if it is given. Also returns the
    standardised anomalies on the grid, as completed under the dynamics.
    """
    rows = plan.scaling.forward(rows)
    cycles = learn_cycles(rows, axis.times, axis.elapsed, plan.periods)
    anomalies = rows - sum(cycle.at(axis.times) for cycle in cycles)
    no_noise = np.zeros(rows.shape[1])
    variogram = Variogram.learn(anomalies, axis.elapsed)
    kriged = variogram.condition(anomalies, axis.elapsed, no_noise, plan.causal).mean

    regression = drift = drift_variogram = None
    if 1 < rows.shape[1] <= _MOST_REGRESSED:
        filled = np.nan_to_num(interpolate(rows, axis.elapsed))
        regression = Regression.learn(rows, filled, _PLAIN_REGRESSORS, _PLAIN_RIDGES)
        drift = Regression.learn(anomalies, kriged, _DRIFT_REGRESSORS, _DRIFT_RIDGES)
        drift_variogram = Variogram.learn(anomalies - drift.predict(kriged), axis.elapsed)

    grid = Grid.of(axis.elapsed, np.ones(len(rows), dtype=bool), plan.causal)
    ticks = np.arange(grid.n_ticks)
    kinds = [rows.shape[1] > 128]
    if MODE == "both" and not kinds[0]: kinds = [False, True]
    if MODE == "factor": kinds = [True]
    found = []
    for number, factors in enumerate(kinds):
        start = like.dynamics[number] if like and like.dynamics else interpolate(grid.gather(kriged), ticks)
        if one := learn_dynamics(grid.gather(anomalies), start, plan.history, plan.causal, rng, factors):
            found.append(one)
    members = Members(
        plan.scaling, plan.causal, cycles, variogram, regression, drift, drift_variogram,
        tuple(one.prior for one in found),
    )
    return members, found[0].completed if found else None
