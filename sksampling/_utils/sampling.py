"""Samples of the flat entries, for work that need not look at all of them."""

import numpy as np

from .seeds import fixed_generator
from .typing import Array

#: A sum over this many entries is within a few percent of that over all.
MAX_ENTRIES = 4096


def sample_entries(weights: Array, count: int = MAX_ENTRIES) -> Array:
    """Pick up to `count` of the entries with positive weights, sorted."""
    return weighted_sample(weights, count)[0]


def weighted_sample(
    weights: Array, count: int = MAX_ENTRIES, dither: Array | None = None
) -> tuple[Array, Array]:
    """Also return the factors that make a sum over the sample unbiased.

    This is Duffield, Lund and Thorup's priority sampling. `dither` has a number in
    (0, 1] for each entry, to use in place of chance.
    """
    entries = np.flatnonzero(weights)
    if len(entries) <= count:
        return entries, np.ones(len(entries))
    if dither is None:
        priority = weights[entries] / (1 - fixed_generator().random(len(entries)))
    else:
        priority = weights[entries] / dither[entries]
    order = np.argpartition(-priority, count)
    kept = entries[np.sort(order[:count])]
    return kept, np.maximum(priority[order[count]] / weights[kept], 1)
