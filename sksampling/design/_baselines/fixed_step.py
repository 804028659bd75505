"""Continuous greedy with uniform steps, the paper's reference for SR-CG."""

import numpy as np

from ..._utils.parameters import check_integer, check_real, check_seed
from ..._utils.typing import Factors, PerMode, Places, Seed
from .._core.problem import Problem
from .._core.result import ContinuousGreedyDesign
from .._sr_cg.certificate import certified_direction
from .._sr_cg.path import Step, path_design, relative_residual
from .._sr_cg.rounding import swap_round
from .._sr_cg.shapley import mode_shapley_values
from .._sr_cg.state import State


def fixed_step_cg(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
    n_steps: int = 36,
    n_roundings: int = 8,
    tau: float = 0.9999,
    random_state: Seed = 0,
) -> ContinuousGreedyDesign:
    """Run continuous greedy with uniform steps and randomised swap rounding.

    Parameters
    ----------
    factors, budget, min_per_mode, include, exclude
        See :func:`sr_cg`.
    n_steps : int, default=36
        The number of steps, all of one length.
    n_roundings : int, default=8
        How often the path is rounded. The best rounding is returned.
    tau : float, default=0.9999
        See :func:`sr_cg`.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the roundings.

    Returns
    -------
    ContinuousGreedyDesign
        The design, with no exchanges.

    Examples
    --------
    >>> from sksampling.datasets import make_stress_factors
    >>> from sksampling.design import fixed_step_cg
    >>> fixed_step_cg(make_stress_factors(random_state=0), budget=8).n_steps
    36
    """
    n_steps = check_integer(n_steps, "n_steps")
    n_roundings = check_integer(n_roundings, "n_roundings")
    tau = check_real(tau, "tau", 0, 1, "(]")
    rng = check_seed(random_state)
    problem = Problem(factors, budget, min_per_mode, include, exclude)
    shapley = np.concatenate(mode_shapley_values(problem.modes))

    state, steps, length = State(problem), [], 1 / n_steps
    for _ in range(n_steps):
        direction = certified_direction(state, shapley, tau)
        residual = relative_residual(*state.polynomial(direction.base), length)
        state.advance(direction.base, length)
        steps.append(Step(direction, length, residual))

    bases = [step.direction.base for step in steps]
    base = min(
        (
            swap_round(problem, bases, [length] * n_steps, rng)
            for _ in range(n_roundings)
        ),
        key=problem.log_potential,
    )
    return path_design(problem, steps, base, base)
