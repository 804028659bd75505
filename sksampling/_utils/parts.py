"""Complex arrays as real ones, with each real part followed by its imaginary one.

The complex flat entry p becomes the real flat entries 2 p and 2 p + 1.
"""

import numpy as np

from .typing import Array


def split_parts(values: Array) -> Array:
    """Turn complex rows of shape (..., P) into real ones of shape (..., 2 P).

    A value that is NaN in one part is NaN in both.
    """
    values = np.asarray(values)
    parts = np.empty((*values.shape, 2))
    parts[..., 0] = values.real
    parts[..., 1] = values.imag
    parts[np.isnan(values)] = np.nan
    return parts.reshape(*values.shape[:-1], 2 * values.shape[-1])


def join_parts(parts: Array) -> Array:
    """Turn real rows of shape (..., 2 P) into complex ones of shape (..., P)."""
    dtype = np.result_type(parts.dtype, np.complex64)
    return np.ascontiguousarray(parts).view(dtype)


def sum_parts(parts: Array) -> Array:
    """Add the two parts' values of each entry, from (..., 2 P) to (..., P).

    The variance of a complex value is the sum of those of its parts.
    """
    return np.asarray(parts[..., 0::2] + parts[..., 1::2])


def part_entries(entries: Array) -> Array:
    """Return the 2 m real flat entries that hold m complex ones."""
    return (2 * entries[:, None] + np.arange(2)).ravel()
