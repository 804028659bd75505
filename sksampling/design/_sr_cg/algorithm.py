"""Spectral-residual continuous greedy (SR-CG): Algorithm 1 of the paper."""

import numpy as np

from ..._utils.parameters import check_option, check_real, check_seed
from ..._utils.typing import Factors, PerMode, Places, Seed
from .._core.problem import Problem
from .._core.result import ContinuousGreedyDesign
from .certificate import certified_direction, exact_direction
from .exchange import check_exchange_size, path_guided_exchange
from .long_modes import warn_if_improvable
from .path import controlled_step, path_design
from .rounding import pipage_round
from .shapley import mode_shapley_values
from .state import State
from .tabu import check_tabu_size, tabu_refine


def sr_cg(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
    tau: float = 0.9999,
    eta: float = 0.25,
    refine: str | None = "pgx",
    gradient: str = "certified",
    random_state: Seed = 0,
) -> ContinuousGreedyDesign:
    """Find a design of low frame potential by spectral-residual continuous greedy.

    Rows are removed fractionally along a continuous path, so the split of the budget
    between modes stays open until the path is rounded. Swaps then refine the result.

    Parameters
    ----------
    factors : list of array-like of shape (N_r, K_r)
        One real or complex matrix for each mode, used as given. Frame potential favours
        faint rows, so you will usually scale them to unit norm first. A row of zeros
        measures nothing, and is retained only when no other is free.
    budget : int
        The number of indices to retain, summed over the modes (L).
    min_per_mode : int or sequence of int, default=None
        The least number to retain in each mode (kappa), from K_r to N_r. None means
        K_r.
    include : dict, default=None
        ``{mode: indices}`` that must be retained. They count towards the budget.
    exclude : dict, default=None
        ``{mode: indices}`` that must not be retained.
    tau : float, default=0.9999
        The share of the best slope, in (0, 1], that each direction must be proved
        to have.
    eta : float, default=0.25
        The share of a step's linear gain, in [0.0001, 1), that curvature may take.
        The number of steps grows as ``1 / eta``.
    refine : {"pgx", "tabu", None}, default="pgx"
        What follows rounding: the paper's path-guided exchange; that and then a tabu
        search, which is slower and never worse; or nothing. Take "tabu" for modes of
        more than a few hundred rows, where the exchange alone loses to Greedy-FP.
    gradient : {"certified", "full"}, default="certified"
        "certified" evaluates only the coordinates that the certificate asks for.
        "full" evaluates all of them in one matrix product, so ``tau`` is 1; it
        usually takes less time.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the tabu search. Everything else is deterministic.

    Returns
    -------
    ContinuousGreedyDesign
        The design, its guarantee and counts of the work done.

    Warns
    -----
    LongModeWarning
        If the modes are long, `refine` is "pgx", and trial swaps prove the frame
        potential more than 10% above the least.

    References
    ----------
    Hao Li, Jie Xu and Zheng Xie, "Spectral-Residual Continuous Greedy for Tensor
    Sampling", 2026.

    Examples
    --------
    >>> from sksampling.datasets import make_stress_factors
    >>> from sksampling.design import sr_cg
    >>> design = sr_cg(make_stress_factors(random_state=0), budget=8)
    >>> [len(rows) for rows in design.indices]
    [2, 6]
    """
    check_sr_cg_options(tau, eta, refine, gradient)
    rng = check_seed(random_state)
    problem = Problem(factors, budget, min_per_mode, include, exclude)
    if refine is not None:
        check_exchange_size(problem)
    if refine == "tabu":
        check_tabu_size(problem)
    shapley = np.concatenate(mode_shapley_values(problem.modes))

    state, steps = State(problem), []
    while state.remaining > 0:
        if gradient == "certified":
            direction = certified_direction(state, shapley, tau)
        else:
            direction = exact_direction(state)
        step = controlled_step(state, direction, eta)
        state.advance(direction.base, step.length)
        steps.append(step)

    base = rounded = pipage_round(state)
    n_exchanges = n_tests = 0
    if refine is not None:
        base, n_exchanges, n_tests = path_guided_exchange(
            problem, base, state.survival, shapley
        )
    if refine == "tabu":
        base = tabu_refine(problem, base, rng)
    elif refine == "pgx":
        warn_if_improvable(problem, base)
    return path_design(problem, steps, rounded, base, n_exchanges, n_tests)


def check_sr_cg_options(
    tau: float, eta: float, refine: str | None, gradient: str
) -> None:
    check_real(tau, "tau", 0, 1, "(]")
    check_real(eta, "eta", 1e-4, 1, "[)")
    check_option(refine, "refine", ("pgx", "tabu", None))
    check_option(gradient, "gradient", ("certified", "full"))
