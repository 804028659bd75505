"""Quantiles of many columns with gaps, which `np.nanquantile` takes one at a time."""

import numpy as np

from ..._utils.typing import Array


def column_quantiles(values: Array, shares: list[float]) -> Array:
    """Return the nearest-rank quantiles (len(shares), m) of values (n, m), less NaN.

    They are NaN for a column that has no values.
    """
    last = np.count_nonzero(~np.isnan(values), axis=0) - 1
    position = np.round(np.outer(shares, last.clip(0))).astype(np.intp)
    return np.sort(values, axis=0)[position, np.arange(values.shape[1])]
