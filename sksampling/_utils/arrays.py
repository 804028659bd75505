"""Copies and cuts of plain arrays."""

from collections.abc import Iterator

import numpy as np

from .typing import Array

_CACHE_ENTRIES = 2**18


def to_float(block: Array) -> Array:
    """Copy to a C-ordered float64 array, with NaN where `block` is masked."""
    values = np.array(np.ma.getdata(block), dtype=np.float64, order="C")
    if np.ma.is_masked(block):
        values[np.ma.getmaskarray(block)] = np.nan
    return values


def pieces(n_samples: int, n_features: int, least: int = 1) -> Iterator[slice]:
    """Cut samples into runs that fit in the processor's cache."""
    step = max(_CACHE_ENTRIES // n_features, least)
    return (slice(start, start + step) for start in range(0, n_samples, step))


def any_along(mask: Array, mode: int) -> Array:
    """Tell for each index of a mode whether its slice has a true entry."""
    others = tuple(axis for axis in range(mask.ndim) if axis != mode)
    return np.asarray(mask.any(axis=others))


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
