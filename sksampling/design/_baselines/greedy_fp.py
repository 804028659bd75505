"""Greedy-FP: remove the row that lowers the frame potential most."""

import numpy as np

from ..._utils.typing import Array, Factors, PerMode, Places
from .._core.frame import TINY, gram_of, inner, quadratic_forms, squared_modulus
from .._core.problem import Problem
from .._core.result import Design
from .greedy_diagonal import diagonal_worst_out
from .worst_out import ShrinkingMode, worst_out


def greedy_fp(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
    core: str = "dense",
) -> Design:
    """Remove rows one at a time, each lowering the frame potential most.

    Its time grows with the square of the longest mode.

    Parameters
    ----------
    factors, budget, min_per_mode, include, exclude
        See :func:`sr_cg`.
    core : {"dense", "diagonal"}, default="dense"
        See :func:`frame_potential`. With a diagonal core a mode may keep fewer rows
        than it has columns, and `min_per_mode` is from 1, its default, to N_r.

    Returns
    -------
    Design
        The rows that are left.

    Warns
    -----
    RankDeficiencyWarning
        If the design cannot identify a diagonal core.

    References
    ----------
    Ortiz-Jimenez, Coutino, Chepuri and Leus, "Sparse Sampling for Inverse Problems
    with Tensors", 2018.

    Examples
    --------
    >>> from sksampling.design import greedy_fp
    >>> greedy_fp([[[1, 0], [0.8, 0.6], [0, 1]]], 2).indices
    (array([0, 2]),)
    """
    problem = Problem(factors, budget, min_per_mode, include, exclude, core)
    if core == "diagonal":
        return problem.design(diagonal_worst_out(problem))
    return problem.design(worst_out(problem, _PotentialMode))


class _PotentialMode(ShrinkingMode):
    """Tracks half of the potential that each row's removal would save."""

    def _score(self, rows: Array, locked: Array) -> None:
        gram = gram_of(rows)
        self.potential = self.scored_potential = max(inner(gram, gram), TINY)
        self_overlap = self.mode.self_overlap[self.positions]
        self.half_savings = quadratic_forms(rows, gram) - self_overlap / 2
        self.half_savings[locked] = -np.inf

    def _best_removal(self) -> tuple[float, int]:
        row = int(self.half_savings.argmax())
        return -2 * self.half_savings[row] / self.potential, row

    def _update(self, row: int) -> bool:
        self.potential -= 2 * self.half_savings[row]
        products = self.columns[:, row].conj() @ self.columns
        self.half_savings -= squared_modulus(products)
        self.half_savings[row] = -np.inf
        return self.potential > self.scored_potential / 16
