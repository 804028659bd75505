"""Runs of equal readings: the run-length encoding of each column of a record.

A missing reading neither ends a run nor adds to it.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array


class Runs(NamedTuple):
    """All runs of a record, by column and then by time. Each field has one for each.

    Attributes
    ----------
    start : the row of the run's first reading
    length : the number of its readings
    """

    column: Array
    start: Array
    value: Array
    length: Array

    @classmethod
    def of(cls, rows: Array) -> "Runs":
        """Encode rows of shape (n, m), in which NaN is missing."""
        column, row = np.nonzero(~np.isnan(rows.T))
        value = rows[row, column]
        is_first = np.ones(len(value), dtype=bool)
        is_first[1:] = (value[1:] != value[:-1]) | (column[1:] != column[:-1])
        first = np.flatnonzero(is_first)
        length = np.diff(first, append=len(value))
        return cls(column[first], row[first], value[first], length)

    def in_column(self, column: int) -> "Runs":
        """Return the runs of one column."""
        first, stop = self.column.searchsorted([column, column + 1])
        return Runs(*(field[first:stop] for field in self))


def run_positions(rows: Array, window: int | None = None) -> Array:
    """Number each reading within its run, from one. A missing reading gets zero.

    `rows` and the result are of shape (n, m). With a `window`, only so many earlier
    rows are counted.
    """
    is_read = ~np.isnan(rows)
    is_first = is_read & (rows != _previous_readings(rows, is_read))
    n_read = np.cumsum(is_read, axis=0, dtype=np.int32)
    n_before_run = np.maximum.accumulate((n_read - 1) * is_first)
    if window is not None:
        n_before_window = n_read[: -window - 1]
        later = n_before_run[window + 1 :]
        np.maximum(later, n_before_window, out=later)
    return (n_read - n_before_run) * is_read


def whole_runs(flags: Array, positions: Array) -> Array:
    """Flag every reading of each run that has a flag, given their `run_positions`."""
    column, row = np.nonzero(positions.T)
    run = np.cumsum(positions[row, column] == 1)
    has_flag = np.bincount(run, flags[row, column]) > 0
    result = np.zeros_like(flags)
    result[row, column] = has_flag[run]
    return result


def _previous_readings(rows: Array, is_read: Array) -> Array:
    """Return each column's last reading before each row, or NaN if there is none."""
    previous = np.full(rows.shape, np.nan)
    if is_read.all():
        previous[1:] = rows[:-1]
    else:
        last_row = np.maximum.accumulate(is_read * np.arange(len(rows))[:, None])
        previous[1:] = np.take_along_axis(rows, last_row[:-1], axis=0)
    return previous
