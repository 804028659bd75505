"""Copies and cuts of plain arrays."""

import math
from collections.abc import Iterator

import numpy as np

from .typing import Array, Shape

_CACHE_ENTRIES = 2**18
_BLOCK_ENTRIES = 2**22


def to_float(block: Array) -> Array:
    """Copy to a C-ordered float64 array, with NaN where `block` is masked."""
    data = np.ma.getdata(block)
    if data.dtype.kind == "f":
        # Unlike a copy, a product turns signalling NaNs into quiet ones, on which
        # later arithmetic gives no RuntimeWarning.
        values = np.empty(data.shape)
        with np.errstate(invalid="ignore"):
            np.multiply(data, 1, out=values)
    else:
        values = np.array(data, dtype=np.float64, order="C")
    if np.ma.is_masked(block):
        values[np.ma.getmaskarray(block)] = np.nan
    return values


def block_size(shape: Shape) -> int:
    """Return how many tensors of this shape are read at a time."""
    return max(1, _BLOCK_ENTRIES // math.prod(shape))


def pieces(n_samples: int, n_features: int, least: int = 1) -> Iterator[slice]:
    """Cut samples into runs that fit in the processor's cache."""
    step = max(_CACHE_ENTRIES // n_features, least)
    return (slice(start, start + step) for start in range(0, n_samples, step))


def multiply_in_place(matrix: Array, rows: Array) -> Array:
    """Return ``matrix @ rows``, written over the first of the `rows`."""
    for piece in pieces(rows.shape[1], max(len(rows), 1), least=1024):
        rows[: len(matrix), piece] = matrix @ rows[:, piece]
    return rows[: len(matrix)]


def weighted_gram(rows: Array, weights: Array) -> Array:
    """Return ``(rows * weights) @ rows.T``, without a copy of the rows."""
    gram = np.zeros((len(rows), len(rows)))
    for piece in pieces(rows.shape[1], max(len(rows), 1), least=4096):
        weighted = rows[:, piece] * np.sqrt(weights[piece])
        gram += weighted @ weighted.T
    return gram


def eigenpairs_of(gram: Array, count: int | None = None) -> tuple[Array, Array]:
    """Return a Gram matrix's leading eigenvalues, and its eigenvectors as rows."""
    values, vectors = np.linalg.eigh(gram)
    return values[::-1][:count].clip(0), np.ascontiguousarray(vectors.T[::-1][:count])


def golden_fractions(positions: Array) -> Array:
    """Map positions into [0, 1), so that those below any bound are evenly spread."""
    return positions * ((1 + math.sqrt(5)) / 2) % 1


def any_along(mask: Array, mode: int) -> Array:
    """Tell for each index of a mode whether its slice has a true entry."""
    others = tuple(axis for axis in range(mask.ndim) if axis != mode)
    return np.asarray(mask.any(axis=others))


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
