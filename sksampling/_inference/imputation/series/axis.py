"""The times of some rows in units of one step, and the even ticks that are nearest.

Cycles, kriging and interpolation use the real times. An autoregression needs even
steps, so its readings are moved to the nearest tick, and its results are read off
between the ticks. For evenly spaced rows, each row is a tick.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...._utils.typing import Array

# A step this near to a whole number counts as that, so that the unequal months or a
# logger's jitter do not add up.
_TOLERANCE = 0.4
# A longer pause between two rows is cut to so many ticks, which bounds the work.
_LONGEST_PAUSE = 300


class TimeAxis(NamedTuple):
    """When n rows were taken, in steps.

    times : (n,), which set the phase of the cycles
    elapsed : (n,), the same, but rising from one run of the series to the next
    is_dated : whether `times` have the origin that they had in training
    """

    times: Array
    elapsed: Array
    is_dated: bool = True

    def take(self, rows: Array | slice) -> "TimeAxis":
        """Return the axis of some of the rows."""
        return TimeAxis(self.times[rows], self.elapsed[rows], self.is_dated)


def usual_step(times: Array) -> float:
    """Return the mean of the steps near the median, which suits unequal months too."""
    steps = np.diff(times)
    if not len(steps):
        return 1.0
    median = np.quantile(steps, 0.5, method="lower")
    excess = steps - median
    return float(median + excess[np.abs(excess) < 0.12 * median].mean())


@dataclass(frozen=True, eq=False)
class Ticks:
    """Even ticks, one step apart, and where each row lies on them.

    Attributes
    ----------
    positions : (n_rows,), in ticks from zero; whole numbers for evenly spaced rows
    """

    positions: Array

    @classmethod
    def of(cls, rows: Array, axis: TimeAxis, causal: bool) -> "Ticks":
        """Place (n_rows, n_entries) rows. Those without readings move no other.

        If `causal`, no row shares a tick with a later reading.
        """
        is_read = np.count_nonzero(~np.isnan(rows), axis=1) > 0
        place = _causal_positions if causal else _positions
        return cls(place(axis.elapsed, is_read))

    @cached_property
    def count(self) -> int:
        """The number of ticks, up to the last row."""
        return int(np.ceil(self.positions[-1])) + 1

    @cached_property
    def is_off_tick(self) -> Array:
        """(n_rows,), whether a row lacks a tick that is exactly at it and no other."""
        nearest = np.round(self.positions).astype(np.int64)
        return (self.positions != nearest) | (np.bincount(nearest)[nearest] > 1)

    @cached_property
    def _is_identity(self) -> bool:
        """Whether the rows are the ticks."""
        return np.array_equal(self.positions, np.arange(self.count))

    def gather(self, rows: Array) -> Array:
        """Return the (count, n_entries) means of each tick's readings, or NaN."""
        if self._is_identity:
            return rows
        n_rows = len(rows)
        nearest = np.round(self.positions).astype(np.int64), np.arange(n_rows)
        members = csr_array((np.ones(n_rows), nearest), (self.count, n_rows))
        seen = ~np.isnan(rows)
        counts = members @ seen
        return members @ np.where(seen, rows, 0) / np.where(counts, counts, np.nan)

    def scatter(self, values: Array) -> Array:
        """Interpolate (..., count, n_entries) values, to (..., n_rows, n_entries)."""
        if self._is_identity:
            return values
        below = np.floor(self.positions).astype(np.int64)
        above = np.ceil(self.positions).astype(np.int64)
        share = (self.positions - below)[:, None]
        return (1 - share) * values[..., below, :] + share * values[..., above, :]

    def axis(self, of_rows: TimeAxis) -> TimeAxis:
        """Return the times of the ticks, given those of the rows."""
        ticks = np.arange(self.count)
        times = np.interp(ticks, self.positions, of_rows.times)
        return TimeAxis(times, np.interp(ticks, self.positions, of_rows.elapsed))


def _positions(elapsed: Array, is_read: Array) -> Array:
    """Place the rows by the steps between those with readings."""
    is_knot = is_read.copy()
    is_knot[[0, -1]] = True
    knots = np.flatnonzero(is_knot)
    steps = _snapped(np.diff(elapsed[knots]))
    steps = np.minimum(steps, _LONGEST_PAUSE + np.diff(knots))
    positions = np.interp(elapsed, elapsed[knots], np.append(0, np.cumsum(steps)))
    # The ticks pass through the first reading, whatever empty rows come before it.
    shift = -np.round(positions[is_read.argmax()], 6) % 1
    return np.round(positions + shift, 6)


def _causal_positions(elapsed: Array, is_read: Array) -> Array:
    """Place each row on a whole tick, by its lead over the latest earlier reading."""
    steps = _snapped(np.diff(elapsed)).clip(max=_LONGEST_PAUSE)
    positions = np.zeros(len(elapsed))
    origin = 0.0
    lead = 0.0
    for row, step in enumerate(steps.tolist(), 1):
        lead += step
        if is_read[row]:
            origin = max(origin + round(lead), positions[row - 1] + 1)
            lead = 0.0
        positions[row] = origin + int(lead + 1e-6)
    return positions


def _snapped(steps: Array) -> Array:
    """Round the steps that are near a positive whole number."""
    whole = np.round(steps)
    return np.where((whole > 0) & (np.abs(steps - whole) < _TOLERANCE), whole, steps)
