"""Fast Frank-Wolfe (FFW): rank all rows once."""

import numpy as np

from ..._utils.typing import Factors, PerMode, Places
from .._core.problem import Problem
from .._core.result import Design


def ffw(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
) -> Design:
    """Retain the rows that overlap least with the rest of their mode.

    This is the fast Frank-Wolfe rule of Li et al. A row's score is its summed squared
    inner product with all rows of its mode, over the mode's frame potential. Each
    mode keeps its quota of lowest scores, and the lowest of the rest fill the budget.

    Parameters
    ----------
    factors, budget, min_per_mode, include, exclude
        See :func:`sr_cg`.

    Returns
    -------
    Design
        The rows of lowest score.

    Examples
    --------
    >>> from sksampling.design import ffw
    >>> ffw([[[1, 0], [0.8, 0.6], [0, 1]]], 2).indices
    (array([0, 2]),)
    """
    problem = Problem(factors, budget, min_per_mode, include, exclude)
    scores = [(m.self_overlap + m.cross_overlap) / m.potential for m in problem.modes]
    return problem.design(problem.lightest_base(np.concatenate(scores)))
