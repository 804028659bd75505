"""Closed-form Shapley values of the frame-potential reduction game."""

from collections.abc import Sequence

import numpy as np

from ..._utils.parameters import check_factors
from ..._utils.typing import Array, Factors
from .._core.frame import safe_log
from .._core.problem import Mode


def shapley_values(factors: Factors) -> tuple[Array, ...]:
    """Compute each row's share of the frame potential of the full grid.

    These are the Shapley values of the game in which a set of rows is worth the
    fraction of frame potential that its removal saves. They sum to one; a large
    value marks a redundant row.

    Parameters
    ----------
    factors : list of array-like of shape (N_r, K_r)
        One real or complex matrix for each mode, used as given.

    Returns
    -------
    tuple of ndarray of shape (N_r,)
        The values of each mode's rows.

    Examples
    --------
    >>> from sksampling.design import shapley_values
    >>> shapley_values([[[1, 0], [1, 0], [0, 1]]])
    (array([0.4, 0.4, 0.2]),)
    """
    checked = check_factors(factors, allow_complex=True)
    for mode, factor in enumerate(checked):
        if not factor.any():
            raise ValueError(
                f"factors[{mode}] is all zeros, so there is no frame potential to "
                "share. Every factor needs a nonzero row."
            )
    return mode_shapley_values([Mode(factor) for factor in checked])


def mode_shapley_values(modes: Sequence[Mode]) -> tuple[Array, ...]:
    """Integrate the gradient along the diagonal of the cube (Owen's formula).

    With R modes the integrands are polynomials of degree at most 2R - 1, for which
    Gauss-Legendre quadrature on R nodes is exact.
    """
    nodes, weights = np.polynomial.legendre.leggauss(len(modes))
    survival, weights = (nodes + 1) / 2, weights / 2
    log_shares = safe_log(
        [
            (m.self_overlap.sum() + m.cross_overlap.sum() * survival)
            * (survival / m.potential)
            for m in modes
        ]
    )
    others = np.exp(log_shares.sum(axis=0) - log_shares)
    return tuple(
        (mode.self_overlap * flat + 2 * mode.cross_overlap * sloped) / mode.potential
        for mode, flat, sloped in zip(
            modes, others @ weights, others @ (weights * survival)
        )
    )
