"""Rows of a table that are totals of other rows.

Row k is a total of the rows from j on if x_k = x_j + ... + x_(k-1), to a thousandth, in
nine columns of ten.
"""

import numpy as np

from ..._utils.typing import Array

# A printed total is rounded, and a few columns, such as a year, may not be summed.
_TOLERANCE = 1e-3
_SHARE_SUMMED = 0.9
# Fewer rows add up by chance, as 1 + 2 = 3 does.
_LEAST_SUMMED = 3


def find_totals(rows: Array) -> list[int]:
    """Return the positions of the totals among rows of shape (n, k).

    They are subtotals that stand after or before each of their parts, and a grand total
    that stands anywhere.
    """
    if len(rows) <= _LEAST_SUMMED:
        return []
    rows = np.nan_to_num(rows)
    largest = np.abs(rows).max(axis=0)
    rows = rows[:, largest > 0] / largest[largest > 0]
    last = len(rows) - 1
    subtotals = _subtotals(rows) or [last - row for row in _subtotals(rows[::-1])]
    # Sorting may have put the grand total anywhere. In order of size, it is the last.
    rest = np.delete(np.arange(len(rows)), subtotals)
    rest = rest[np.abs(rows[rest]).sum(axis=1).argsort()]
    has_total = _sums_earlier_rows(rows[rest])[-1]
    return [*subtotals, int(rest[-1])] if has_total else subtotals


def _subtotals(rows: Array) -> list[int]:
    """Split the rows into runs that end in their sums, but for one grand total."""
    found = []
    start = 0
    while True:
        is_sum = _sums_earlier_rows(rows[start:])
        if not is_sum.any():
            break
        found.append(start + int(is_sum.argmax()))
        start = found[-1] + 1
    return found if len(rows) - start <= 1 else []


def _sums_earlier_rows(rows: Array) -> Array:
    """Tell which rows are the sum of all before them, and larger than any of those.

    Where all entries move as one, some smaller row is often such a sum by chance.
    """
    sums = rows.cumsum(axis=0) - rows
    sizes = np.abs(rows).sum(axis=1)
    n_agreeing = (np.abs(rows - sums) < _TOLERANCE * np.abs(sums)).sum(axis=1)
    n_nonzero = ((rows != 0) | (sums != 0)).sum(axis=1)
    largest_before = np.maximum.accumulate(np.append(0, sizes))[:-1]
    return (
        (n_agreeing > np.maximum(_SHARE_SUMMED * n_nonzero, 1))
        & (sizes > largest_before)
        & (np.cumsum(sizes > 0) > _LEAST_SUMMED)
    )
