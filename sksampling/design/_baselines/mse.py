"""Greedy removal on the least-squares error."""

import math

import numpy as np

from ..._utils.typing import Array, Factors, PerMode, Places
from .._core.frame import TINY, squared_modulus
from .._core.problem import Problem
from .._core.result import Design
from .worst_out import ShrinkingMode, worst_out

# A downdate by a row with less slack than this would lose too many digits.
_SAFE_SLACK = 1e-3


def mse_greedy(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
) -> Design:
    """Remove rows one at a time, each raising :func:`least_squares_mse` least.

    Pass the factors that you reconstruct with, not normalised ones. The time grows
    with the square of the longest mode.

    Parameters
    ----------
    factors, budget, min_per_mode, include, exclude
        See :func:`sr_cg`.

    Returns
    -------
    Design
        The rows that are left.

    Examples
    --------
    >>> from sksampling.design import mse_greedy
    >>> mse_greedy([[[1, 0], [0.1, 0], [0, 1]]], 2).indices
    (array([0, 2]),)
    """
    problem = Problem(factors, budget, min_per_mode, include, exclude)
    return problem.design(worst_out(problem, _ErrorMode))


class _ErrorMode(ShrinkingMode):
    """Tracks the inverse Gram matrix by rank-one (Sherman-Morrison) downdates.

    Removing row u adds ``|u @ inverse|^2 / (1 - u @ inverse @ u^H)`` to its trace:
    the row's influence over its slack. Rows are held in the orthonormal basis of their
    last SVD, where the inverse starts as the identity and `weights` give the trace.
    """

    def _score(self, rows: Array, locked: Array) -> None:
        left, singular, _ = np.linalg.svd(rows, full_matrices=False)
        live = singular > singular[0] * max(rows.shape) * np.finfo(float).eps
        self.columns = np.ascontiguousarray(left[:, live].T)
        self.weights = singular[live] ** -2.0
        self.inverse = np.eye(len(self.weights), dtype=rows.dtype)
        self.error = max(float(self.weights.sum()), TINY)
        self.slack = 1 - squared_modulus(self.columns).sum(axis=0)
        self.influence = self.weights @ squared_modulus(self.columns)
        self.influence[locked] = np.inf

    def _best_removal(self) -> tuple[float, int]:
        # A row without slack carries a direction alone, and goes last.
        increases = self.influence / np.maximum(self.slack, 1e-24)
        row = int(increases.argmin())
        return increases[row] / self.error, row

    def _update(self, row: int) -> bool:
        if self.slack[row] < _SAFE_SLACK:
            return False
        update = self.inverse @ self.columns[:, row] / math.sqrt(self.slack[row])
        weighted = self.weights * update
        increase = (update.conj() @ weighted).real
        probes = np.stack([update, self.inverse @ weighted])
        along, across = probes.conj() @ self.columns
        self.inverse += np.outer(update, update.conj())
        self.error += increase
        self.slack -= squared_modulus(along)
        self.influence += (along.conj() * (2 * across + increase * along)).real
        self.influence[row] = np.inf
        return True
