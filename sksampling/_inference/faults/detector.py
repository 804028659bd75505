"""Judge readings by the fences, by how long they stood still, and by each other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._statistics.screening import Fences
from ..._utils.records import record
from ..._utils.typing import Array
from .outliers import OutlierTest, fit_outlier_test
from .stuck import StuckTest, fit_stuck_test

# More sensors are judged in groups of neighbours, which keeps the cost linear.
_GROUP_SIZE = 128
REASONS = ("", "range", "frozen", "spike", "neighbours")


@record("fault_detector")
@dataclass(frozen=True, eq=False)
class FaultDetector:
    """Flags faults in rows of m readings, in which NaN is a dead sensor.

    Attributes
    ----------
    mean, scale : each reading's mean and standard deviation; NaN if it never varied
    groups : the positions of the readings that each of the `outlier_tests` takes
    least_errors : the least error of a fault after a step from the last reading of at
        least `sudden`, and after a smaller one; all in standard deviations. Real local
        events build up gradually, and are seldom as large.
    lookback : how many rows back the last reading may be
    """

    fences: Fences
    mean: Array
    scale: Array
    stuck_test: StuckTest
    groups: list[Array]
    outlier_tests: list[OutlierTest]
    least_errors: tuple[float, float] = (2.5, 4.0)
    sudden: float = 2.0
    lookback: int = 4

    @property
    def memory(self) -> int:
        """How many earlier rows a row's flags depend on. Later ones never count."""
        return self.stuck_test.longest_run - 1 + self.lookback

    def flag(self, readings: Array, n_past: int = 0) -> Array:
        """Tell which readings are faults, in the rows after the first `n_past`."""
        return self.reasons(readings, n_past) > 0

    def reasons(self, readings: Array, n_past: int = 0) -> Array:
        """Return each reading's code in `REASONS`, after the first `n_past` rows."""
        flags = self.fences.blatant(readings)
        codes = flags.astype(np.int8)
        readings = np.where(flags, np.nan, readings)
        steps = self._steps(readings)
        flags |= self.stuck_test.flag(readings, steps)
        codes[flags & (codes == 0)] = 2

        values = np.where(flags, np.nan, (readings - self.mean) / self.scale)[n_past:]
        flags, least_error = flags[n_past:], self._least_error(steps)[n_past:]
        for group, test in zip(self.groups, self.outlier_tests):
            flags[:, group] |= test.flag(values[:, group], least_error[:, group])
        return np.where(flags & (codes[n_past:] == 0), 4, codes[n_past:])

    def _steps(self, readings: Array) -> Array:
        """Return how far each reading is from its sensor's last, or NaN."""
        last = np.full(readings.shape, np.nan)
        for lag in range(self.lookback, 0, -1):
            np.copyto(last[lag:], readings[:-lag], where=~np.isnan(readings[:-lag]))
        return np.abs(readings - last) / self.scale

    def _least_error(self, steps: Array) -> Array:
        after_sudden, after_gradual = self.least_errors
        least_error = np.where(steps < self.sudden, after_gradual, after_sudden)
        # Three equal readings are no event. This finds a sensor that is stuck at a
        # common value, such as a solar panel at zero, which the stuck test lets pass.
        least_error[1:][(steps[1:] == 0) & (steps[:-1] == 0)] = 0
        return least_error


def fit_detector(
    examples: Array,
    gaps: Array,
    fences: Fences,
    noise: Array,
    prior: tuple[Array, Callable[[Array], Array]] | None = None,
) -> FaultDetector:
    """Learn from training rows of shape (n, m), whose `gaps` are filled or NaN.

    `noise` is the variance that each future reading has besides. `prior` is the
    readings' mean, and a function from some of their positions to their covariance.
    By default both are the examples' own.
    """
    examples = np.where(fences.blatant(examples), np.nan, examples)
    gaps = gaps | np.isnan(examples)
    counts = np.count_nonzero(~np.isnan(examples), axis=0)
    own_mean = np.nansum(examples, axis=0) / counts.clip(1)
    centred = np.nan_to_num(examples - own_mean)

    def own_covariance(group: Array) -> Array:
        shares = centred[:, group] / np.sqrt(counts[group])
        return shares.T @ shares

    mean, covariance_of = prior or (own_mean, own_covariance)
    varying = np.flatnonzero(np.fmax.reduce(examples) > np.fmin.reduce(examples))
    groups, tests, scale = [], [], np.full(len(mean), np.nan)
    for group in np.array_split(varying, max(-(-len(varying) // _GROUP_SIZE), 1)):
        covariance = covariance_of(group)
        if (kept := covariance.diagonal() > 0).any():
            group, covariance = group[kept], covariance[np.ix_(kept, kept)]
            scale[group] = std = np.sqrt(covariance.diagonal())
            rows = (centred[:, group] + (own_mean - mean)[group]) / std
            correlation = covariance / std / std[:, None]
            groups.append(group)
            tests.append(
                fit_outlier_test(
                    rows, gaps[:, group], correlation, noise[group] / std**2
                )
            )
    stuck_test = fit_stuck_test(np.where(gaps, np.nan, examples))
    return FaultDetector(fences, mean, scale, stuck_test, groups, tests)
