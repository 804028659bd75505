"""Judge readings by four tests, each of which sees only what the earlier ones passed.

1. "range": the value is blatant by the `Fences`.
2. "frozen": it has stood still for too long (`RunTest` and `StuckTest`).
3. "spike": its series contradicts it (`SpikeTest`), and no other sensor jumps too.
4. "neighbours": the other sensors contradict it (`OutlierTest`).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._statistics.screening import Fences
from ..._statistics.screening.frozen import RunTest, Standstill
from ..._statistics.screening.runs import run_positions, whole_runs
from ..._utils.records import record
from ..._utils.typing import Array
from ..._utils.warning import warn
from ...exceptions import FaultyReadingWarning
from .outliers import OutlierTest, fit_outlier_test
from .spikes import SpikeTest
from .stuck import StuckTest, fit_stuck_test

#: The name of each code that `FaultDetector.reasons` gives.
REASONS = ("", "range", "frozen", "spike", "neighbours")
_SOUND, _RANGE, _FROZEN, _SPIKE, _NEIGHBOURS = range(len(REASONS))
# More sensors are judged in groups of neighbours, which keeps the cost linear.
_GROUP_SIZE = 128


class ReadingPrior(NamedTuple):
    """The mean (m,) of readings, and a map from k positions to their covariance."""

    mean: Array
    covariance: Callable[[Array], Array]


@record("fault_detector")
@dataclass(frozen=True, eq=False)
class FaultDetector:
    """Flags faults in rows of m readings, in which NaN is a dead sensor.

    Attributes
    ----------
    mean, scale : each reading's mean and standard deviation; NaN if it never varied
    groups : the positions of the readings that each of the `outlier_tests` takes
    run_test, spike_test : None if nothing is known of how readings follow each other
    looks_ahead : whether a row's flags may depend on later rows
    most_flagged : if the fit objects to more than this share of the readings in at
        least `least_rows` rows, the fit is what is wrong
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
    run_test: RunTest | None = None
    spike_test: SpikeTest | None = None
    looks_ahead: bool = False
    most_flagged: float = 0.5
    least_rows: int = 8
    least_errors: tuple[float, float] = (2.5, 4.0)
    sudden: float = 2.0
    lookback: int = 4

    @property
    def memory(self) -> int:
        """How many earlier rows a row's flags depend on, unless it looks ahead."""
        return self.stuck_test.longest_run - 1 + self.lookback

    def with_range(self, extremes: Array) -> "FaultDetector":
        """Return the detector that knows the range (2, m) of the whole sound record.

        A reading outside the training range is flagged sooner, and the examples' range
        would leave out every downpour that is not among them.
        """
        standardised = (extremes - self.mean) / self.scale
        tests = [
            test.with_range(standardised[:, group])
            for group, test in zip(self.groups, self.outlier_tests)
        ]
        return replace(self, outlier_tests=tests)

    def flag(self, readings: Array, n_past: int = 0) -> Array:
        """Tell which readings of shape (n, m) are faults, after the first `n_past`."""
        return self.reasons(readings, n_past) != _SOUND

    def reasons(self, readings: Array, n_past: int = 0) -> Array:
        """Return the codes (n - n_past, m) in `REASONS` of readings (n, m)."""
        is_blatant = self.fences.blatant(readings)
        in_range = np.where(is_blatant, np.nan, readings)
        steps = self._steps(in_range)
        standstill = self._standstill(readings)
        is_frozen = self._frozen(readings, in_range, np.abs(steps), standstill)
        codes = np.where(is_blatant, _RANGE, _FROZEN * is_frozen).astype(np.int8)

        # In live use, the earlier rows' frozen runs may begin before `past` does.
        series = np.where(is_frozen, np.nan, in_range) if self.looks_ahead else in_range
        is_spike = self._spikes(series, np.where(is_frozen, np.nan, steps))
        codes[is_spike & (codes == _SOUND)] = _SPIKE

        values = np.where(codes == _SOUND, (readings - self.mean) / self.scale, np.nan)
        least_error = self._least_error(np.abs(steps))
        is_outlier = self._outliers(values[n_past:], least_error[n_past:])
        codes[n_past:][is_outlier] = _NEIGHBOURS

        if self.looks_ahead and standstill and is_frozen.any():
            # A sensor that jumps to a false value and stays there has one fault.
            in_frozen_run = whole_runs(is_frozen, standstill.positions)
            codes[in_frozen_run & (codes > _FROZEN)] = _FROZEN
        return self._withdraw_if_most(codes, readings, is_frozen)[n_past:]

    def _unexplained(self, values: Array) -> Array:
        """Return standardised values (n, m) less what the others of a group predict."""
        residuals = values.copy()
        for group, test in zip(self.groups, self.outlier_tests):
            residuals[:, group] = test.residuals(values[:, group])
        return residuals

    def _steps(self, readings: Array) -> Array:
        """Return each reading less its sensor's last in standard deviations, or NaN."""
        last = np.full(readings.shape, np.nan)
        for lag in range(self.lookback, 0, -1):
            np.copyto(last[lag:], readings[:-lag], where=~np.isnan(readings[:-lag]))
        return (readings - last) / self.scale

    def _standstill(self, readings: Array) -> Standstill | None:
        """Apply the test of runs, if there is one."""
        if self.run_test is None:
            return None
        return self.run_test.judge(readings, None if self.looks_ahead else self.memory)

    def _frozen(
        self,
        readings: Array,
        in_range: Array,
        step_sizes: Array,
        standstill: Standstill | None,
    ) -> Array:
        """Flag the runs that are too long, or too unlikely while the others move."""
        is_stuck = self.stuck_test.flag(in_range, step_sizes)
        if standstill is None:
            return is_stuck
        # The others' movement is no evidence against a sensor that is slow by nature.
        # One sound run in ten thousand reaches a third of the limit.
        is_usual = standstill.positions <= standstill.limits / 3
        is_frozen = standstill.flags | (is_stuck & ~is_usual)
        if self.looks_ahead:
            return standstill.in_hindsight(is_frozen, readings)
        return is_frozen

    def _spikes(self, series: Array, steps: Array) -> Array:
        """Flag the spikes, unless the other sensors' steps explain half of the jump."""
        flags = np.zeros(series.shape, dtype=bool)
        if self.spike_test is None:
            return flags
        row, sensor, onset = self.spike_test.find(series, self.looks_ahead)
        if not len(row):
            return flags
        onsets, which = np.unique(onset, return_inverse=True)
        unexplained = self._unexplained(steps[onsets])
        jump = steps[onset, sensor]
        is_event = unexplained[which, sensor] * np.sign(jump) < np.abs(jump) / 2
        flags[row[~is_event], sensor[~is_event]] = True
        return flags

    def _outliers(self, values: Array, least_error: Array) -> Array:
        """Flag the standardised values that the others of their group contradict."""
        flags = np.zeros(values.shape, dtype=bool)
        is_improbable = np.zeros(values.shape, dtype=bool)
        for group, test in zip(self.groups, self.outlier_tests):
            found = test.flag(values[:, group], least_error[:, group])
            flags[:, group], is_improbable[:, group] = found
        if not self.looks_ahead or not flags.any():
            return flags
        # A fault lasts for as long as the readings stay improbable. So an offset that
        # began with a jump, or a drift that grew large, is flagged as a whole.
        states = np.where(np.isnan(values), np.nan, is_improbable)
        return whole_runs(flags, run_positions(states))

    def _least_error(self, step_sizes: Array) -> Array:
        """Return the least distance of a fault from the others' prediction: (n, m)."""
        after_sudden, after_gradual = self.least_errors
        least_error = np.where(step_sizes < self.sudden, after_gradual, after_sudden)
        # Three equal readings are no event. This finds a sensor that is stuck at a
        # common value, such as a solar panel at zero, which the stuck test lets pass.
        least_error[1:][(step_sizes[1:] == 0) & (step_sizes[:-1] == 0)] = 0
        return least_error

    def _withdraw_if_most(
        self, codes: Array, readings: Array, is_frozen: Array
    ) -> Array:
        """Withdraw the flags that rest on the fit, and warn, if they are on most."""
        if len(codes) < self.least_rows or not codes.any():
            return codes
        is_certain = is_frozen | self.fences.impossible(readings)
        rests_on_fit = (codes != _SOUND) & ~is_certain
        n_judged = np.count_nonzero(~np.isnan(readings) & ~is_certain)
        is_enough = np.count_nonzero(rests_on_fit.any(axis=1)) >= self.least_rows
        if not is_enough or rests_on_fit.sum() <= self.most_flagged * n_judged:
            return codes
        warn(
            f"{rests_on_fit.sum() / n_judged:.0%} of the readings look like faults, so "
            "the data lie outside what was fitted. They are kept as they are. Check "
            "their units, or fit again on data like these.",
            FaultyReadingWarning,
        )
        return np.where(rests_on_fit, _SOUND, codes).astype(np.int8)


def fit_detector(
    examples: Array,
    gaps: Array,
    fences: Fences,
    noise: Array,
    prior: ReadingPrior | None = None,
    robust: bool = True,
) -> FaultDetector:
    """Return a detector of m readings, without the tests of runs and of spikes.

    Parameters
    ----------
    examples : training rows of shape (n, m), in any order
    gaps : of shape (n, m): where they were missing. They are filled there, or NaN.
    noise : of shape (m,): the variance that each future reading has besides
    prior : that of the readings; by default the examples' mean and covariance
    robust : whether the thresholds allow for faults among the examples
    """
    examples = np.where(fences.blatant(examples), np.nan, examples)
    gaps = gaps | np.isnan(examples)
    counts = np.count_nonzero(~np.isnan(examples), axis=0)
    sample_mean = np.nansum(examples, axis=0) / counts.clip(1)
    centred = np.nan_to_num(examples - sample_mean)

    def sample_covariance(group: Array) -> Array:
        """Return the examples' covariance at some positions."""
        root = centred[:, group] / np.sqrt(counts[group])
        return root.T @ root

    mean, covariance_of = prior or (sample_mean, sample_covariance)
    scale = np.full(len(mean), np.nan)
    groups = []
    tests = []
    for candidates in varying_groups(examples):
        covariance = covariance_of(candidates)
        varies = covariance.diagonal() > 0
        if not varies.any():
            continue
        group = candidates[varies]
        covariance = covariance[np.ix_(varies, varies)]
        std = np.sqrt(covariance.diagonal())
        standardised = (centred[:, group] + (sample_mean - mean)[group]) / std
        correlation = covariance / std / std[:, None]
        test = fit_outlier_test(
            standardised, gaps[:, group], correlation, noise[group] / std**2, robust
        )
        scale[group] = std
        groups.append(group)
        tests.append(test)
    stuck_test = fit_stuck_test(np.where(gaps, np.nan, examples))
    return FaultDetector(fences, mean, scale, stuck_test, groups, tests)


def varying_groups(rows: Array) -> list[Array]:
    """Return the columns of rows (n, m) that vary, in groups of neighbours."""
    varying = np.flatnonzero(np.fmax.reduce(rows) > np.fmin.reduce(rows))
    n_groups = -(-len(varying) // _GROUP_SIZE)
    return np.array_split(varying, n_groups) if n_groups else []
