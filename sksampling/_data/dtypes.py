"""The dtypes in which numbers are worked on and handed back.

All work is in float64 or, for a complex fit, in complex128. A result has single
precision only if all of its input had.
"""

from typing import Any

import numpy as np

from .._utils.arrays import to_float
from .._utils.typing import Array


def to_double(block: Array, is_complex: bool = False) -> Array:
    """Return a C-ordered copy in double precision, with NaN where it is masked.

    The copy is complex if `block` is, or if `is_complex` asks for it. A complex number
    that lacks either part gets NaN in both.
    """
    if not is_complex and block.dtype.kind != "c":
        return to_float(block)
    with np.errstate(invalid="ignore"):  # The cast reports signalling NaNs.
        values = np.array(np.ma.getdata(block), dtype=np.complex128, order="C")
    values[np.isnan(values) | np.ma.getmaskarray(block)] = missing_value(True)
    return values


def missing_value(is_complex: bool) -> complex:
    """Return NaN, which a complex number has in both parts."""
    return complex(np.nan, np.nan) if is_complex else np.nan


def double_dtype(is_complex: bool) -> type:
    """Return the dtype of the rows that a real or a complex fit works on."""
    return np.complex128 if is_complex else np.float64


def output_dtype(*parts: Any, is_complex: bool = False) -> type:
    """Return the dtype of a real or complex result that is made from some arrays."""
    # The character codes of float32 and complex64 are the same in either byte order.
    is_single = all(part.dtype.char in "fF" for part in parts)
    if not is_single:
        return double_dtype(is_complex)
    return np.complex64 if is_complex else np.float32


def split_complex(values: Array) -> Array:
    """Return the real and the imaginary parts along a new last axis of size 2."""
    values = np.ascontiguousarray(values, dtype=np.complex128)
    return values.view(np.float64).reshape(*values.shape, 2)
