"""The members of the stack that use time: several estimates of every gap of a series.

Three are the plain methods, so that the stack cannot lose to them by much:

    interpolation    linear in time
    cycle            the mean cycle, plus interpolation of the rest
    regression       on three correlated entries, plus interpolation of the rest

The others are Gaussian posteriors of the anomalies, which are what the cycles leave:

    drift            a regression on more entries, plus kriging of the rest
    kriging          each entry from its readings alone, at their real times
    dynamics         an autoregression of all entries, on even ticks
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
from .axis import Ticks, TimeAxis
from .dynamics import learn_dynamics
from .interpolation import interpolate
from .regression import Regression

# Wider data have no regressions: their rows are better filled by the model of a row.
_MOST_REGRESSED = 256
# The plain method is least squares on a few entries. The drift can afford more, since
# cross-validation chooses its ridge.
_PLAIN_REGRESSORS = 3
_PLAIN_RIDGES = np.array([1e-6])
_DRIFT_REGRESSORS = 12
_DRIFT_RIDGES = np.logspace(-4, 0, 5)


class MemberSettings(NamedTuple):
    """What is settled before the members are learned.

    scaling : from the data's units to standardised ones
    periods : those of the cycles, in steps
    history, causal : the most lags, and whether results may use no later rows
    """

    scaling: Scaling
    periods: Sequence[float]
    history: int
    causal: bool


class Prediction(NamedTuple):
    """One member's (n_rows, n_entries) estimates and their variances.

    The estimate is NaN where the member has none. A plain method has no variance.
    """

    mean: Array
    variance: Array | None = None


@record("series_members")
@dataclass(frozen=True, eq=False)
class Members:
    """The fitted members. Those that the data cannot teach are None.

    Attributes
    ----------
    scaling : to the standardised units, which all the other fields are in
    variogram, dynamics : those of the anomalies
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
    dynamics: TemporalPrior | None

    def cycle_values(self, scaled: Array, axis: TimeAxis) -> Array:
        """Return the sum of the cycles, which broadcasts to the standardised rows.

        The rows tell the phase if the axis does not.
        """
        total = np.zeros(scaled.shape if self.cycles else (len(scaled), 1))
        for cycle in self.cycles:
            if axis.is_dated:
                total += cycle.at(axis.times)
            else:
                total += cycle.aligned(scaled - total, axis.times, self.causal)
        return total

    def predictions(
        self, scaled: Array, cycle: Array, axis: TimeAxis, noise: Array
    ) -> Iterator[Prediction]:
        """Yield the standardised predictions of the learned members.

        Kriging and the dynamics come last.

        Parameters
        ----------
        scaled : (n_rows, n_entries) standardised rows with gaps
        cycle : their `cycle_values`
        noise : (n_entries,), the variance of the standardised readings
        """

        def interpolated(values: Array) -> Array:
            """Fill centred values, with zero where no reading is to be had."""
            return np.nan_to_num(interpolate(values, axis.elapsed, self.causal))

        anomalies = scaled - cycle
        if self.cycles:
            yield Prediction(cycle + interpolated(anomalies))
        if self.regression:
            fitted = self.regression.predict(interpolated(scaled))
            yield Prediction(fitted + interpolated(scaled - fitted))

        kriged = self.variogram.condition(anomalies, axis.elapsed, noise, self.causal)
        if self.drift and self.drift_variogram:
            fitted = self.drift.predict(kriged.mean)
            rest, variance = self.drift_variogram.condition(
                anomalies - fitted, axis.elapsed, noise, self.causal
            )
            variance += self.drift.variance(kriged.variance)
            yield Prediction(cycle + fitted + rest, variance)
        yield Prediction(cycle + kriged.mean, kriged.variance)
        mean, variance = self._condition_dynamics(anomalies, axis, noise, kriged)
        yield Prediction(cycle + mean, variance)

    def _condition_dynamics(
        self, anomalies: Array, axis: TimeAxis, noise: Array, kriged: Estimate
    ) -> Estimate:
        """Return the posterior under the dynamics. Without any, kriging stands in."""
        if self.dynamics is None:
            return kriged
        ticks = Ticks.of(anomalies, axis, self.causal)
        mean, variance = self.dynamics.condition(ticks.gather(anomalies), noise)
        variance = ticks.scatter(variance)
        # The dynamics do not see what happens within a step, and kriging does.
        is_off = ticks.is_off_tick
        variance[is_off] = np.maximum(variance[is_off], kriged.variance[is_off])
        return Estimate(ticks.scatter(mean), variance)


def learn_members(
    rows: Array,
    axis: TimeAxis,
    settings: MemberSettings,
    earlier: Members | None,
    rng: np.random.Generator,
) -> tuple[Members, Array | None]:
    """Fit the members to (n_rows, n_entries) rows without wild values.

    The dynamics start from those of an `earlier` fit to much the same rows, if any.

    Returns
    -------
    members : the result
    completed : (n_ticks, n_entries) standardised anomalies, with their gaps drawn under
        the dynamics; None if there are no dynamics
    """
    causal = settings.causal
    scaled = settings.scaling.forward(rows)
    cycles = learn_cycles(scaled, axis.times, axis.elapsed, settings.periods)
    anomalies = scaled - sum(cycle.at(axis.times) for cycle in cycles)
    variogram = Variogram.learn(anomalies, axis.elapsed)
    no_noise = np.zeros(rows.shape[1])
    kriged = variogram.condition(anomalies, axis.elapsed, no_noise, causal).mean

    regression = drift = drift_variogram = None
    if 1 < rows.shape[1] <= _MOST_REGRESSED:
        filled = np.nan_to_num(interpolate(scaled, axis.elapsed))
        regression = Regression.learn(scaled, filled, _PLAIN_REGRESSORS, _PLAIN_RIDGES)
        drift = Regression.learn(anomalies, kriged, _DRIFT_REGRESSORS, _DRIFT_RIDGES)
        residuals = anomalies - drift.predict(kriged)
        drift_variogram = Variogram.learn(residuals, axis.elapsed)

    ticks = Ticks.of(rows, axis, causal)
    start: Array | TemporalPrior
    if earlier and earlier.dynamics:
        start = earlier.dynamics
    else:
        start = interpolate(ticks.gather(kriged), np.arange(ticks.count))
    series = ticks.gather(anomalies)
    dynamics = learn_dynamics(series, start, settings.history, causal, rng)

    members = Members(
        scaling=settings.scaling,
        causal=causal,
        cycles=cycles,
        variogram=variogram,
        regression=regression,
        drift=drift,
        drift_variogram=drift_variogram,
        dynamics=dynamics.prior if dynamics else None,
    )
    return members, dynamics.completed if dynamics else None
