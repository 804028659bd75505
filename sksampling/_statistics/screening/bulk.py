"""The bulk of each entry's values: all but those that a wide gap sets apart.

Only *distinct* values count. So a wrong value counts once however often it was sent,
and so does the zero of dry days.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import pieces
from ..._utils.typing import Array

# A value is isolated if it is this many times as far from the median as the next one.
# A fence is at least as many times as far as the last value that is not.
GAP = 4
# Fewer distinct values tell nothing of an entry's spread.
_LEAST_DISTINCT = 6
# If more values than this share are isolated and all differ, they are events.
_MOST_ISOLATED = 0.005
# If more than this share are isolated zeros, they mean "off" or "closed", and not 0 K.
_MOST_ZEROS = 0.1


class Bulk(NamedTuple):
    """Each entry's distinct values, less the isolated ones; NaN if it has none.

    Each field is of shape (P,), and `iqr` is the interquartile range.
    """

    low: Array
    median: Array
    high: Array
    iqr: Array
    n_distinct: Array


def beyond(rows: Array, limits: Any) -> Array:
    """Tell which values of rows (n, P) are outside a pair of limits. NaN is not."""
    return (rows < limits[0]) | (rows > limits[1])


def trimmed_bulk(rows: Array) -> Bulk:
    """Return the bulk of rows (n, P), with the isolated values if they are real."""
    bulk = _pooled_bulk(rows)
    is_wild = _wild_rows(beyond(rows, (bulk.low, bulk.high)))
    if is_wild.any():
        rows = rows[~is_wild]
        bulk = _pooled_bulk(rows)
    if _are_real(rows, rows < bulk.low):
        bulk = bulk._replace(low=np.fmin.reduce(rows))
    if _are_real(rows, rows > bulk.high):
        bulk = bulk._replace(high=np.fmax.reduce(rows))
    return bulk


def _are_real(rows: Array, isolated: Array) -> bool:
    """Tell whether the isolated values are too common to be faults."""
    values = rows[isolated]
    # Two more, since in a small table the share is less than one value.
    are_many = len(np.unique(values)) > _MOST_ISOLATED * rows.size + 2
    return are_many or len(values[values == 0]) > _MOST_ZEROS * rows.size


def _wild_rows(isolated: Array) -> Array:
    """Tell which few rows are isolated at a fifth of the entries, as garbled ones are.

    Their many distinct values would otherwise pass for events.
    """
    n_rows, n_entries = isolated.shape
    is_wild = isolated.sum(axis=1) > max(n_entries / 5, 2)
    return is_wild & (is_wild.sum() <= min(3, n_rows // 4))


def _pooled_bulk(rows: Array) -> Bulk:
    """Let the entries that take few values, as sparse ones do, be judged together."""
    parts = [_bulk(rows[:, part]) for part in pieces(rows.shape[1], len(rows))]
    bulk = Bulk(*map(np.concatenate, zip(*parts)))
    few = np.flatnonzero((bulk.n_distinct > 1) & (bulk.n_distinct < _LEAST_DISTINCT))
    if few.size:
        # Their commonest value is the median of all their values, and no fault.
        ordered = np.sort(rows[:, few], axis=0)
        level = ordered[(~np.isnan(ordered)).sum(axis=0) // 2, np.arange(few.size)]
        pool = _bulk(np.unique(ordered - level)[:, None])
        bulk.low[few] = level + pool.low
        bulk.high[few] = level + pool.high
        bulk.median[few] = level
        bulk.iqr[few] = pool.iqr
    return bulk


def _bulk(rows: Array) -> Bulk:
    """Return the bulk of each column, judged by itself."""
    values = _sorted_distinct(rows)
    count = np.count_nonzero(~np.isnan(values), axis=1)
    entries = np.arange(len(values))
    last = (count - 1).clip(0)
    quarter = np.minimum((last + 3) // 4, last // 2)  # rounded away from the faults
    median = values[entries, last // 2]
    iqr = values[entries, last - quarter] - values[entries, quarter]
    low = values[:, 0].copy()
    high = values[entries, last]
    is_far = np.maximum(median - low, high - median) > GAP * iqr
    far = np.flatnonzero(is_far & (count >= _LEAST_DISTINCT))
    if far.size:
        low[far] = -_last_before_gap(-values[far, ::-1], -median[far], iqr[far])
        high[far] = _last_before_gap(values[far], median[far], iqr[far])
    return Bulk(low, median, high, iqr, count)


def _sorted_distinct(rows: Array) -> Array:
    """Return a row for each entry: its distinct values in order, and then NaN."""
    values = np.array(rows.T, order="C")
    values.sort()
    repeats = values[:, 1:] == values[:, :-1]
    if repeats.any():
        values[:, 1:][repeats] = np.nan
        values.sort()
    return values


def _last_before_gap(values: Array, median: Array, iqr: Array) -> Array:
    """Return each rising row's last value before a gap, or else its largest."""
    distances = values - median[:, None]
    is_gap = distances[:, 1:] > GAP * np.maximum(distances[:, :-1], iqr[:, None])
    before = values[np.arange(len(values)), is_gap.argmax(axis=1)]
    return np.where(is_gap.any(axis=1), before, np.fmax.reduce(values, axis=1))


def peer_ranges(low: Array, middle: Array, high: Array) -> Array:
    """Widen each entry's range to those of all entries whose range holds its middle.

    What one pixel or gauge has shown, another can. Entries in other units mostly lie
    at other levels, and stay apart. The arguments are of shape (P,), and NaN for an
    entry without values. The result is of shape (2, P).
    """
    ends = []
    for sign, near, far in (-1, high, low), (1, low, high):
        order = np.argsort(sign * near)
        farthest = np.fmax.accumulate(sign * far[order])
        count = np.searchsorted(sign * near[order], sign * middle, "right")
        ends.append(np.where(np.isnan(middle), np.nan, sign * farthest[count - 1]))
    return np.array(ends)
