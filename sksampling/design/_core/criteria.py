"""How good a given design is: its frame potential and its least-squares error."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._utils.parameters import check_factors, check_positions
from ..._utils.typing import Array, Factors
from .diagonal import DiagonalSystem, elementwise_product, is_diagonal
from .frame import gram_of, inner, mode_potential, rescale, scaled_product


def frame_potential(
    factors: Factors, indices: Sequence[ArrayLike], *, core: str = "dense"
) -> float:
    """Compute the frame potential of a design.

    It is the sum, over all pairs of measured entries, of the squared modulus of the
    inner product between their rows of the sensing matrix.

    Parameters
    ----------
    factors : list of array-like of shape (N_r, K_r)
        One real or complex matrix for each mode, used as given.
    indices : list of array-like of int
        The retained rows of each mode.
    core : {"dense", "diagonal"}, default="dense"
        "dense" is the Tucker model, whose sensing matrix is the Kronecker product of
        the sampled factors. "diagonal" is the CP model, with their Khatri-Rao
        product; all K_r are then equal.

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
    sampled, exponent = sampled_factors(
        check_factors(factors, allow_complex=True), indices
    )
    if is_diagonal(core, sampled):
        gram, carried = elementwise_product(map(gram_of, sampled))
        return scaled_product([inner(gram, gram)], 4 * exponent + 2 * carried)
    return scaled_product(map(mode_potential, sampled), 4 * exponent)


def least_squares_mse(
    factors: Factors, indices: Sequence[ArrayLike], *, core: str = "dense"
) -> float:
    """Compute the expected squared error of the core under unit measurement noise.

    Parameters
    ----------
    factors, indices, core
        See :func:`frame_potential`.

    Returns
    -------
    float
        The trace of the inverse Gram matrix of the sensing matrix; ``inf`` if the
        design cannot identify the core.

    Examples
    --------
    >>> import numpy as np
    >>> from sksampling.design import least_squares_mse
    >>> least_squares_mse([2 * np.eye(2)], [[0, 1]])
    0.5
    """
    sampled, exponent = sampled_factors(
        check_factors(factors, allow_complex=True), indices
    )
    if is_diagonal(core, sampled):
        system = DiagonalSystem(sampled)
        if system.rank < len(system.inverse):
            return math.inf
        trace = float(system.inverse.trace().real)
        return scaled_product([trace], -2 * exponent - system.exponent)
    traces = []
    for rows in sampled:
        if len(rows) < rows.shape[1] or np.linalg.matrix_rank(rows) < rows.shape[1]:
            return math.inf
        traces.append(float(np.sum(np.linalg.svd(rows, compute_uv=False) ** -2.0)))
    return scaled_product(traces, -2 * exponent)


def sampled_factors(
    factors: Sequence[Array], indices: Sequence[ArrayLike]
) -> tuple[list[Array], int]:
    """Validate a design and return each mode's retained rows, in the given order.

    The rows are rescaled, and the power of two that their product lost comes second.
    """
    if not np.iterable(indices) or len(indices) != len(factors):
        raise ValueError(
            f"indices must hold {len(factors)} lists of indices, one for each "
            f"factor; got {indices!r}."
        )
    sampled, total = [], 0
    for mode, (factor, given) in enumerate(zip(factors, indices)):
        positions = check_positions(given, f"indices[{mode}]", len(factor))
        if len(positions) < np.size(given):
            raise ValueError(f"indices[{mode}] repeats an index; list each one once.")
        if not isinstance(given, set | frozenset):
            positions = np.ravel(given).astype(np.intp)
        rows, exponent = rescale(factor[positions])
        sampled.append(rows)
        total += exponent
    return sampled, total
