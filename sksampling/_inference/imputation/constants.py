"""The entries whose readings were all equal, and how far that proves them constant.

Such an entry is filled with its one value. Its variance is that of a typical entry,
times the chance that it does change:

    share of the rows that lack it * min(1, 10 / its number of readings).

The second factor falls as in Laplace's rule of succession, with ten readings counted as
one, since readings come in runs. So only a long and complete record has bars of zero.
"""

import numpy as np

from ..._covariance.gappy import column_means
from ..._utils.arrays import pieces
from ..._utils.typing import Array

# An entry that has shown one value this often, or in all rows, is not in the prior.
_CONSTANT_AFTER = 10
# Fewer equal readings than this are common in rounded data, and mean nothing.
_SUSPECT_AFTER = 3
# Fewer rows than this count as a part of so many.
_LONG_RECORD = 30


def find_constants(rows: Array) -> tuple[Array, Array, Array]:
    """Return the mean of (n, P) rows, the entries for a prior, and least variances.

    The (P,) mean is NaN where there is no reading. The (P,) least variance of a gap is
    zero, but where the readings were all equal.
    """
    seen = ~np.isnan(rows)
    counts = seen.sum(axis=0)
    n_present = seen.any(axis=1).sum()
    lowest = np.fmin.reduce(rows)
    varies = lowest < np.fmax.reduce(rows)
    # A constant keeps its very value, which a sum would round.
    mean = np.where(varies, column_means(rows), lowest)
    is_constant = ~varies & (counts >= min(_CONSTANT_AFTER, n_present))
    entries = np.flatnonzero((counts > 0) & ~is_constant)

    least_variance = np.zeros(len(mean))
    is_suspect = ~varies & (is_constant | (counts >= _SUSPECT_AFTER))
    if is_suspect.any():
        typical = _typical_variance(rows, mean, varies)
        share_unread = 1 - counts / max(n_present, _LONG_RECORD)
        chance = share_unread * np.minimum(_CONSTANT_AFTER / counts.clip(1), 1)
        least_variance[is_suspect] = typical * chance[is_suspect]
    return mean, entries, least_variance


def _typical_variance(rows: Array, mean: Array, varies: Array) -> float:
    """Return the median variance of the entries that vary.

    If none does, as in a single row, the variance between the entries has to serve.
    """
    if not varies.any():
        return float(np.nanvar(mean))
    squares = np.zeros(len(mean))
    for part in pieces(*rows.shape):
        squares += np.nansum(np.square(rows[part] - mean), axis=0)
    counts = (~np.isnan(rows)).sum(axis=0)
    return float(np.median(squares[varies] / counts[varies]))
