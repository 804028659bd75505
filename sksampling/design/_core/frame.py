"""Frame-potential algebra, on K x K Gram matrices and never on N x N tables.

Rows may be complex. The *overlap* of two rows is the squared modulus of their inner
product, which is the real inner product of their Grams ``u^H u``.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..._utils.typing import Array

#: Stands in for a potential of zero where one is divided by or its log is taken.
TINY = 1e-300


def rescale(rows: Array) -> tuple[Array, int]:
    """Split off a power of two, exactly, so that fourth powers stay in range."""
    exponent = math.frexp(np.abs(rows).max(initial=0.0))[1]
    return shift(rows, -exponent), exponent


def shift(values: Array, exponent: int) -> Array:
    """Multiply by ``2**exponent``, which itself need not be in range."""
    if values.dtype.kind == "c":
        return np.ldexp(values.real, exponent) + 1j * np.ldexp(values.imag, exponent)
    return np.ldexp(values, exponent)


def gram_of(rows: Array) -> Array:
    return rows.conj().T @ rows


def inner(first: Array, second: Array) -> float:
    """Return the Frobenius inner product of two Hermitian matrices."""
    return float(np.vdot(first, second).real)


def squared_modulus(values: Array) -> Array:
    if values.dtype.kind == "c":
        return np.square(values.real) + np.square(values.imag)
    return np.square(values)


def flatten_grams(grams: Array) -> Array:
    """Turn Grams into real vectors that have the same inner products."""
    return np.ascontiguousarray(grams).reshape(*grams.shape[:-2], -1).view(float)


def quadratic_forms(rows: Array, matrix: Array) -> Array:
    """Return ``u @ matrix @ u^H`` for each row u; quickest on Fortran-ordered rows."""
    # Small products stay in cache, and BLAS does not wake its threads for them.
    step = max(2**17 // matrix.size, 512)
    if len(rows) <= step:
        columns = rows.T
        return np.einsum("ij,ij->j", matrix @ columns.conj(), columns).real
    starts = range(0, len(rows), step)
    return np.concatenate([quadratic_forms(rows[i : i + step], matrix) for i in starts])


def mode_potential(rows: Array) -> float:
    """Return the sum of the overlaps of all pairs of rows."""
    gram = gram_of(rows)
    return inner(gram, gram)


def safe_log(potential: ArrayLike) -> Array:
    return np.log(np.maximum(potential, TINY))


def scaled_product(values: Iterable[float], exponent: int) -> float:
    """Multiply the values and ``2**exponent``; only the result can overflow, to inf."""
    product = 1.0
    for value in values:
        product, carry = math.frexp(product * value)
        exponent += carry
    try:
        return math.ldexp(product, exponent)
    except OverflowError:
        return math.inf
