"""Random feasible designs, the floor of any comparison."""

from ..._utils.parameters import check_seed
from ..._utils.typing import Factors, PerMode, Places, Seed
from .._core.problem import Problem
from .._core.result import Design


def random_design(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
    core: str = "dense",
    random_state: Seed = 0,
) -> Design:
    """Fill each quota, and then the rest of the budget, with rows in random order.

    Parameters
    ----------
    factors, budget, min_per_mode, include, exclude
        See :func:`sr_cg`.
    core : {"dense", "diagonal"}, default="dense"
        See :func:`greedy_fp`.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the order.

    Returns
    -------
    Design
        A feasible design.

    Examples
    --------
    >>> from sksampling.datasets import make_stress_factors
    >>> from sksampling.design import random_design
    >>> design = random_design(make_stress_factors(random_state=0), budget=8)
    >>> sum(len(rows) for rows in design.indices)
    8
    """
    rng = check_seed(random_state)
    problem = Problem(factors, budget, min_per_mode, include, exclude, core)
    return problem.design(problem.lightest_base(rng.random(problem.n_rows)))
