"""Triangular matrices on NumPy's BLAS.

SciPy has routines for these, but its wheels bring a second BLAS. The idle threads of
the two spin against each other, which makes a loop that uses both several times slower.
"""

import numpy as np

from .typing import Array

_BLOCK = 64


def invert_lower(lower: Array) -> Array:
    """Invert a lower triangular matrix, by halves."""
    if len(lower) <= _BLOCK:
        return np.linalg.inv(lower.T).T  # an upper triangular one needs no pivots
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = first = invert_lower(lower[:half, :half])
    inverse[half:, half:] = second = invert_lower(lower[half:, half:])
    inverse[half:, :half] = -times_lower(second, lower[half:, :half] @ first)
    return inverse


def times_lower(lower: Array, matrix: Array) -> Array:
    """Return ``lower @ matrix``, skipping most of the zeros."""
    result, step = np.empty((len(lower), matrix.shape[1])), 4 * _BLOCK
    for stop in range(step, len(lower) + step, step):
        rows = slice(stop - step, stop)
        np.matmul(lower[rows, :stop], matrix[:stop], out=result[rows])
    return result
