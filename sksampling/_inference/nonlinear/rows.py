"""Distances between training rows, and choices among them."""

import numpy as np

from ..._utils.typing import Array


def squared_distances(rows: Array, others: Array) -> Array:
    """Return the squared distances (n, k) between rows (n, d) and others (k, d)."""
    squared = (-2 * rows) @ others.T
    squared += np.einsum("ij,ij->i", rows, rows)[:, None]
    squared += np.einsum("ij,ij->i", others, others)
    return np.maximum(squared, 0, out=squared)


def well_observed(observed: Array) -> Array:
    """Return the numbers of the rows of a mask (n, k) that are nearly the fullest.

    Gaps were filled by a timeless linear model, which has nothing to teach another.
    """
    counts = observed.sum(axis=1)
    return np.flatnonzero(counts >= max(0.8 * np.quantile(counts, 0.75), 1))
