"""What the priors that fill gaps have in common."""

from typing import NamedTuple

import numpy as np

from .._utils.seeds import fixed_generator
from .._utils.typing import Array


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
    """Tell whether slices are far more like the next than like those `lag` further."""
    if lag < 2:
        return False
    steps = (np.square(slices[k:] - slices[:-k]).reshape(-1, 1) for k in (1, lag))
    near, far = map(column_means, steps)
    return bool(near[0] < 0.75 * far[0])


def column_means(rows: Array) -> Array:
    """Return the mean of each column's readings; zero if it has none."""
    seen = ~np.isnan(rows)
    return np.where(seen, rows, 0).sum(axis=0) / seen.sum(axis=0).clip(1)
