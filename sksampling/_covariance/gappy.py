"""A posterior's record, and summaries of (n, P) rows that have NaN at their gaps."""

from typing import NamedTuple

import numpy as np

from .._utils.seeds import fixed_generator
from .._utils.typing import Array

# Slices in no order give a ratio of one, and this leaves room for sampling error.
_ORDERED_RATIO = 0.75


class Estimate(NamedTuple):
    """The posterior of every gap in some rows. At the readings it means nothing."""

    mean: Array
    variance: Array


def spaced_rows(rows: Array, count: int) -> Array:
    """Return about `count` of the rows that have a reading, from all over them."""
    seen = ~np.isnan(rows)
    kept = np.flatnonzero(seen.any(axis=1))
    if len(kept) > count:
        # Equal steps could fall in with a cycle in the data.
        chosen = fixed_generator().choice(kept, count, replace=False)
        # Entries that are seldom read bring their own rows, up to as many again.
        shares = seen[kept].mean(axis=0)
        rare = np.flatnonzero(seen[:, shares < np.median(shares) / 4].any(axis=1))
        kept = np.union1d(chosen, rare[:: len(rare) // count + 1])
    return rows[kept]


def is_ordered(slices: Array, lag: int) -> bool:
    """Tell whether slices are far more like the next than like those `lag` further.

    It compares their variogram, the mean squared difference, at the two lags.
    """
    if lag < 2:
        return False

    def variogram(step: int) -> float:
        squares = np.square(slices[step:] - slices[:-step])
        return float(column_means(squares.reshape(-1, 1))[0])

    return variogram(1) < _ORDERED_RATIO * variogram(lag)


def column_means(rows: Array) -> Array:
    """Return the (P,) mean of each column's readings; zero if it has none."""
    seen = ~np.isnan(rows)
    return np.where(seen, rows, 0).sum(axis=0) / seen.sum(axis=0).clip(1)
