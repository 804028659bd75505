"""Estimates that lie far outside everything that was read.

An entry's range is that of its training values and of its readings in the call, widened
to the ranges of its peers. An estimate is far if it is outside that range by more than
its width. Where entries have too few readings to show their ranges, as under thick
clouds, all entries count as peers.
"""

import numpy as np

from ..._statistics.screening.bulk import beyond, peer_ranges
from ..._statistics.screening.survey import extremes_of
from ..._utils.typing import Array

# If more entries than this number and this share have a single value, the others have
# only a few readings too. Fewer are merely constant sensors.
_MOST_CONSTANT = 3
_MOST_CONSTANT_SHARE = 0.02


def far_fills(
    filled: Array, extremes: Array, readings: Array, entries: Array | slice
) -> Array | None:
    """Flag the far values of flat tensors of shape (n, P), or return None if none is.

    Parameters
    ----------
    extremes : of shape (2, P): each entry's least and greatest training value, or NaN
    readings : of shape (k, m): what the call has read
    entries : the flat entry of each of those m columns
    """
    if not len(filled):
        return None
    filled_range = extremes_of(filled)
    if not beyond(filled_range, _widened(extremes)).any():
        return None
    low, high = extremes.copy()
    low[entries] = np.fmin(low[entries], np.fmin.reduce(readings))
    high[entries] = np.fmax(high[entries], np.fmax.reduce(readings))
    n_constant = np.count_nonzero(low == high)
    if n_constant > max(_MOST_CONSTANT, _MOST_CONSTANT_SHARE * len(low)):
        low[:] = np.fmin.reduce(low)
        high[:] = np.fmax.reduce(high)
    # An entry without a record keeps its NaN, and is never far.
    limits = _widened(peer_ranges(low, extremes.mean(axis=0), high))
    return beyond(filled, limits) if beyond(filled_range, limits).any() else None


def _widened(ranges: Array) -> Array:
    """Return ranges (2, P) that are three times as wide. A single value has none."""
    low, high = ranges
    width = np.where(high > low, high - low, np.nan)
    return np.array([low - width, high + width])
