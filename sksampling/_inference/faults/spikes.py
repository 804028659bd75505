"""Spikes: readings that the same sensor's earlier and later readings contradict.

This is the spike test of the QARTOD manuals for ocean data, with a threshold that is
learned. A reading is a spike if it lies beyond the readings before and after it by more
than

    threshold = q_90 * max(2.5, min(q_90 / q_50, (q_90 / q_75)**2.5)) * (1 + 20 / n),

where q are quantiles of the sensor's n absolute steps. For Gaussian steps that is four
standard deviations, and the three terms in the maximum agree. The two ratios measure
the weight of the tail, and the lesser is the one that spikes or a weekly rhythm have
raised less. A spike of w readings must be (1 + w) / 2 times as high.

The threshold is raised to the size of any common jumps that do not come back, and
while a series is rougher than usual.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._utils.records import record
from ..._utils.typing import Array
from .quantiles import column_quantiles

# A sensor with fewer steps than this has no threshold.
_LEAST_STEPS = 20
# Jumps that do not come back are natural if they are too common to be recalibrations:
# more than this share of the steps, and more than this number.
_NATURAL_SHARE = 0.003
_LEAST_NATURAL = 8


class Spikes(NamedTuple):
    """Some readings, each with the row at which its spike began."""

    row: Array
    sensor: Array
    onset: Array


class _Series(NamedTuple):
    """All readings, by sensor and then by time.

    Attributes
    ----------
    steps : from the reading before; NaN if that is another sensor's, or too long ago
    """

    sensor: Array
    row: Array
    values: Array
    steps: Array

    @classmethod
    def of(cls, readings: Array, lookback: int) -> "_Series":
        """Line up the readings in rows of shape (n, m)."""
        sensor, row = np.nonzero(~np.isnan(readings.T))
        values = readings[row, sensor]
        steps = np.full(len(values), np.nan)
        follows = (np.diff(sensor) == 0) & (np.diff(row) <= lookback)
        steps[1:][follows] = np.diff(values)[follows]
        return cls(sensor, row, values, steps)


@record("spike_test")
@dataclass(frozen=True, eq=False)
class SpikeTest:
    """A test of the readings of m sensors, in time order.

    Attributes
    ----------
    thresholds : of shape (m,): the least height of a spike; infinite if it is unknown
    one_sided : a jump must be so many times as high, if no later reading is looked at
    widest : the most readings that a spike has
    lookback : how many rows apart two readings may be, to make a step
    window : how many readings about one tell how rough its series is. Without later
        readings, it counts the rows before it.
    roughness : a spike is at least so many times the upper quartile of their steps
    """

    thresholds: Array
    one_sided: float = 1.5
    widest: int = 3
    lookback: int = 4
    window: int = 24
    roughness: float = 3.0

    def at(self, sensors: Array) -> "SpikeTest":
        """Return the test of some sensors."""
        return replace(self, thresholds=self.thresholds[sensors])

    def with_noise(self, noise: Array) -> "SpikeTest":
        """Return the test of readings that have noise of the variances (m,) besides."""
        # That is four standard deviations of the noise's steps.
        return replace(self, thresholds=np.hypot(self.thresholds, 6 * np.sqrt(noise)))

    def find(self, readings: Array, looks_ahead: bool) -> Spikes:
        """Find the spikes in rows of shape (n, m), by earlier rows or by all."""
        series = _Series.of(readings, self.lookback)
        is_large = np.abs(series.steps) > self.thresholds[series.sensor]
        onsets = np.flatnonzero(is_large)
        if not len(onsets):
            return Spikes(onsets, onsets, onsets)
        # Where too few steps tell the roughness, the learned threshold holds alone.
        thresholds = np.fmax(
            self.thresholds[series.sensor[onsets]],
            self.roughness * self._local_step(series, onsets, looks_ahead),
        )
        is_jump = self._height_over_past(series, onsets) > self.one_sided * thresholds
        if looks_ahead:
            next_step = np.append(series.steps, np.nan)[onsets + 1]
            widths = (is_jump & np.isnan(next_step)).astype(np.intp)
            for width in range(self.widest, 0, -1):
                # The longer an excursion lasts, the likelier it is to be real.
                is_spike = _height(series, onsets, width) > thresholds * (1 + width) / 2
                widths[is_spike] = width
            widths[_returns(series, onsets, widths, thresholds)] = 0
        else:
            widths = is_jump.astype(np.intp)
        which, offset = np.nonzero(np.arange(self.widest) < widths[:, None])
        onsets = onsets[which]
        rows = series.row
        return Spikes(rows[onsets + offset], series.sensor[onsets], rows[onsets])

    def _height_over_past(self, series: _Series, onsets: Array) -> Array:
        """Return how far readings are outside the range of the last few before them.

        So the return from a spike is none. Nor is the end of a standstill.
        """
        steps = _around(series.steps, onsets, -np.arange(self.widest))
        rises = np.cumsum(steps, axis=1)
        heights = np.fmax(np.fmin.reduce(rises, axis=1), -np.fmax.reduce(rises, axis=1))
        return np.where((steps[:, 1:] == 0).all(axis=1), 0, heights)

    def _local_step(self, series: _Series, onsets: Array, looks_ahead: bool) -> Array:
        """Return the upper quartile of the steps near some readings; NaN if too few."""
        last = self.window // 2 if looks_ahead else -1
        offsets = np.arange(last - self.window + 1, last + 1)
        steps = np.abs(_around(series.steps, onsets, offsets))
        is_near = _around(series.sensor, onsets, offsets) == series.sensor[onsets, None]
        if not looks_ahead:
            age = series.row[onsets, None] - _around(series.row, onsets, offsets)
            is_near &= age <= self.window
        steps[~is_near] = np.nan
        n_steps = np.count_nonzero(~np.isnan(steps), axis=1)
        (upper_quartile,) = column_quantiles(steps.T, [0.75])
        return np.where(n_steps >= self.window // 3, upper_quartile, np.nan)


def fit_spike_test(rows: Array) -> SpikeTest:
    """Learn from consecutive rows of shape (n, m), which may have gaps and spikes."""
    steps = _step_sizes(rows)
    # Repeats tell nothing of how far a rounded or resting sensor moves when it does.
    steps[steps == 0] = np.nan
    n_steps = np.count_nonzero(~np.isnan(steps), axis=0)
    median, upper_quartile, high = column_quantiles(steps, [0.5, 0.75, 0.9])
    tail = np.minimum(high / median, (high / upper_quartile) ** 2.5)
    thresholds = high * np.maximum(tail, 2.5)
    thresholds *= 1 + _LEAST_STEPS / n_steps.clip(1)  # for the error of the quantiles
    test = SpikeTest(np.where(n_steps >= _LEAST_STEPS, thresholds, np.inf))

    # A series that often jumps without coming back, as a river does, jumps by nature.
    spikes = test.find(rows, looks_ahead=True)
    despiked = rows.copy()
    despiked[spikes.row, spikes.sensor] = np.nan
    largest_first = -np.sort(-_step_sizes(despiked), axis=0)
    rank = np.maximum(_NATURAL_SHARE * n_steps, _LEAST_NATURAL).astype(np.intp)
    natural = largest_first[rank.clip(max=len(rows) - 1), np.arange(rows.shape[1])]
    return SpikeTest(np.fmax(test.thresholds, natural))


def _step_sizes(rows: Array) -> Array:
    """Return how far each reading of rows (n, m) is from the one before it, or NaN."""
    series = _Series.of(rows, SpikeTest.lookback)
    steps = np.full(rows.shape, np.nan)
    steps[series.row, series.sensor] = np.abs(series.steps)
    return steps


def _height(series: _Series, onsets: Array, width: int) -> Array:
    """Return how far `width` readings all lie beyond the one on either side of them."""
    rises = np.cumsum(_around(series.steps, onsets, np.arange(width + 1)), axis=1)
    rises *= np.sign(rises[:, :1])
    return rises[:, :-1].min(axis=1) - rises[:, -1].clip(0)


def _returns(series: _Series, onsets: Array, widths: Array, thresholds: Array) -> Array:
    """Tell which spikes are only the sound readings between two real ones.

    They follow a spike at once, at the level from which it began. The arrays and the
    result have an element for each onset, and a width of zero is no spike.
    """
    is_return = np.zeros(len(onsets), dtype=bool)
    end = -1  # the position after the last real spike
    level = np.nan  # the reading before it
    for spike in np.flatnonzero(widths):
        onset = onsets[spike]
        if onset == end and abs(series.values[onset] - level) <= thresholds[spike]:
            is_return[spike] = True
        else:
            end = onset + widths[spike]
            level = series.values[onset - 1]
    return is_return


def _around(values: Array, centres: Array, offsets: Array) -> Array:
    """Return a row for each centre: the values at the offsets, or NaN past the ends."""
    positions = centres[:, None] + offsets
    is_inside = (positions >= 0) & (positions < len(values))
    return np.where(is_inside, values.take(positions, mode="clip"), np.nan)
