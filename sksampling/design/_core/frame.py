"""Frame-potential algebra, on K x K Gram matrices and never on N x N tables."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._utils.parameters import check_factors, check_positions
from ..._utils.typing import Array, Factors

#: Stands in for a potential of zero where one is divided by or its log is taken.
TINY = 1e-300


def rescale(rows: Array) -> tuple[Array, int]:
    """Split off a power of two, exactly, so that fourth powers stay in range."""
    exponent = math.frexp(np.abs(rows).max(initial=0.0))[1]
    return np.ldexp(rows, -exponent), exponent


def quadratic_forms(rows: Array, matrix: Array) -> Array:
    """Return ``u @ matrix @ u`` for each row u; quickest on Fortran-ordered rows."""
    # Small products stay in cache, and BLAS does not wake its threads for them.
    step = max(2**17 // matrix.size, 512)
    forms = np.empty(len(rows))
    for start in range(0, len(rows), step):
        columns = rows[start : start + step].T
        np.einsum(
            "ij,ij->j", matrix @ columns, columns, out=forms[start : start + step]
        )
    return forms


def mode_potential(rows: Array) -> float:
    """Return the sum of the squared inner products of all pairs of rows."""
    gram = rows.T @ rows
    return float(np.vdot(gram, gram))


def safe_log(potential: ArrayLike) -> Array:
    return np.log(np.maximum(potential, TINY))


def scaled_product(terms: Iterable[tuple[float, int]]) -> float:
    """Multiply terms ``value * 2**exponent``; only the result can overflow, to inf."""
    product, total = 1.0, 0
    for value, exponent in terms:
        product, shift = math.frexp(product * value)
        total += exponent + shift
    try:
        return math.ldexp(product, total)
    except OverflowError:
        return math.inf


def sampled_factors(
    factors: Factors, indices: Sequence[ArrayLike]
) -> list[tuple[Array, int]]:
    """Validate a design and return each mode's retained rows, rescaled."""
    checked = check_factors(factors)
    if not np.iterable(indices) or len(indices) != len(checked):
        raise ValueError(
            f"indices must hold {len(checked)} lists of indices, one for each "
            f"factor; got {indices!r}."
        )
    sampled = []
    for mode, (factor, given) in enumerate(zip(checked, indices)):
        rows = check_positions(given, f"indices[{mode}]", len(factor))
        if len(rows) < np.size(given):
            raise ValueError(f"indices[{mode}] repeats an index; list each one once.")
        sampled.append(rescale(factor[rows]))
    return sampled


def frame_potential(factors: Factors, indices: Sequence[ArrayLike]) -> float:
    """Compute the frame potential of a design.

    It is the sum of the squared inner products of all pairs of rows of the sampled
    Kronecker matrix, which is a product of one such sum for each mode.

    Parameters
    ----------
    factors : list of array-like of shape (N_r, K_r)
        One matrix for each mode, used as given.
    indices : list of array-like of int
        The retained rows of each mode.

    Returns
    -------
    float
        The frame potential; ``inf`` if it is beyond the range of a float.

    Examples
    --------
    >>> import numpy as np
    >>> from sksampling.design import frame_potential
    >>> frame_potential([np.eye(3), np.eye(2)], [[0, 1, 2], [0, 1]])
    6.0
    """
    return scaled_product(
        (mode_potential(rows), 4 * exponent)
        for rows, exponent in sampled_factors(factors, indices)
    )
