"""Sensors that repeat one value while the others move.

A sensor repeats itself by chance about as often as the value is common, and more
often while the field changes slowly. The surprise of each repeat, minus the logarithm
of that chance, adds up over a run. The zero of a dry spell is common, so it adds none.

    chance = min(1, max(share / speed, (share / 0.15)^2)),

where `share` is the value's share of the training readings, and `speed` is the median
step of the row's sensors in standard deviations, at most one.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.records import record
from ..._utils.typing import Array

# The commonest values that are remembered for each sensor.
_N_COMMON = 8


@record("stuck_test")
@dataclass(frozen=True, eq=False)
class StuckTest:
    """A test of readings in time order, which never looks at later rows.

    Attributes
    ----------
    values, shares : of shape (k, m): each sensor's commonest values, and the share of
        the training readings that each had
    other_share : the chance that two readings agree in any other value
    longest_run : how many rows a run is followed for
    threshold : the surprise of a run that chance gives once in 3,000 readings at most
    common : a value with this share of the readings may last for any time
    """

    values: Array
    shares: Array
    other_share: Array
    longest_run: int = 29
    threshold: float = 8.0
    common: float = 0.15

    def flag(self, readings: Array, steps: Array) -> Array:
        """Flag the readings whose run, up to and with them, is too surprising.

        `steps` are their distances from the readings before, in standard deviations.
        Both arguments and the result are of shape (n, m).
        """
        flags = np.zeros(readings.shape, dtype=bool)
        surprises = self._surprise(readings, steps)
        if not surprises.any():
            return flags
        may_repeat = ~(steps > 0) & ~np.isnan(readings)
        row, sensor = np.nonzero(may_repeat & surprises.any(axis=0))
        value = readings[row, sensor]
        total = np.zeros(len(row))
        is_running = np.ones(len(row), dtype=bool)
        for lag in range(min(self.longest_run, len(readings))):
            earlier = (row - lag).clip(0)  # the first row has no surprise
            # A missing reading neither ends a run nor adds to it.
            is_running &= ~(np.abs(readings[earlier, sensor] - value) > 0)
            total += is_running * surprises[earlier, sensor]
        flags[row, sensor] = total > self.threshold
        return flags

    def _surprise(self, readings: Array, steps: Array) -> Array:
        """Return the surprise of each repeat, and zero for the other readings."""
        row, sensor = np.nonzero(steps == 0)
        share = self._share(readings[row, sensor], sensor)
        speed = _upper_median(steps)[row].clip(1e-12, 1)
        chance = np.maximum(share / speed, (share / self.common) ** 2)
        surprise = np.zeros(readings.shape)
        surprise[row, sensor] = -np.log(chance.clip(max=1))
        return surprise

    def _share(self, value: Array, sensor: Array) -> Array:
        """Return the share of each sensor's training readings that had the value."""
        is_common = np.isclose(self.values[:, sensor], value, rtol=1e-6, atol=0)
        share = (is_common * self.shares[:, sensor]).max(axis=0, initial=0)
        return np.maximum(share, self.other_share[sensor])


def fit_stuck_test(examples: Array) -> StuckTest:
    """Return the test of m sensors, from examples of shape (n, m) with NaN for gaps."""
    values = np.zeros((_N_COMMON, examples.shape[1]))
    shares = np.zeros((_N_COMMON, examples.shape[1]))
    other_share = np.ones(examples.shape[1])
    for sensor, column in enumerate(examples.T):
        distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        order = np.argsort(-counts, kind="stable")
        top = order[:_N_COMMON]
        values[: len(top), sensor] = distinct[top]
        shares[: len(top), sensor] = (counts[top] - 1) / max(counts.sum(), 1)
        # The commonest value is left out, since it may be a dry day's zero. One pair is
        # added, so that the chance is never zero.
        rest = counts[order[1:]]
        other_share[sensor] = (rest @ (rest - 1) + 1) / max(rest.sum(), 1) ** 2
    kept = (shares > other_share).any(axis=1)
    return StuckTest(values[kept], shares[kept].astype(np.float32), other_share)


def _upper_median(steps: Array) -> Array:
    """Return each row's median, or zero if it is all NaN."""
    middle = np.count_nonzero(~np.isnan(steps), axis=1) // 2
    return np.nan_to_num(np.sort(steps, axis=1)[np.arange(len(steps)), middle])
