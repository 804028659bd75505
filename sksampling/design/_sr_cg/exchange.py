"""Path-guided exchange (PGX): exact swaps among the rows that the path favoured."""

import numpy as np

from ..._utils.limits import check_size
from ..._utils.typing import Array
from .._core.frame import TINY, quadratic_forms
from .._core.problem import Problem

# A swap must gain this much in log potential, so that ties cannot cycle.
_MIN_GAIN = 1e-13


def path_guided_exchange(
    problem: Problem, base: Array, survival: Array, shapley: Array
) -> tuple[Array, int, int]:
    """Swap with the 2L removed rows of highest survival, then lowest Shapley value."""
    ranking = np.lexsort((shapley, -survival))
    return exchange(problem, base, ranking, 2 * problem.budget)


def exchange(
    problem: Problem, base: Array, ranking: Array, width: int
) -> tuple[Array, int, int]:
    """Make the best swap with the first `width` removed rows until none gains.

    Returns the base, the number of swaps made and the number evaluated.
    """
    ranking = ranking[: width + problem.budget]
    check_size(
        (min(width, problem.n_rows - problem.budget), problem.budget),
        "The table of exchanges",
        "Lower the budget or pass refine=None.",
    )
    included = problem.join([mode.included for mode in problem.modes])
    value = problem.log_potential(base)
    n_exchanges = n_tests = 0
    while True:
        frontier = np.sort(ranking[~np.isin(ranking, base)][:width])
        ratios = _swap_ratios(problem, base, frontier)
        ratios[:, np.isin(base, included)] = np.inf
        n_feasible = int(np.isfinite(ratios).sum())
        if not n_feasible:
            break
        n_tests += n_feasible
        entering, leaving = np.unravel_index(ratios.argmin(), ratios.shape)
        swapped = np.sort(np.append(np.delete(base, leaving), frontier[entering]))
        swapped_value = problem.log_potential(swapped)
        if swapped_value > value - _MIN_GAIN:
            break
        base, value = swapped, swapped_value
        n_exchanges += 1
    return base, n_exchanges, n_tests


def _swap_ratios(problem: Problem, base: Array, frontier: Array) -> Array:
    """Tabulate new potential over old for frontier x base; inf if a quota breaks."""
    growth, shrinkage, blocks = [], [], []
    for mode, kept, offered in zip(
        problem.modes, problem.split(base), problem.split(frontier)
    ):
        old, new = mode.rows[kept], mode.rows[offered]
        gram = old.T @ old
        potential = max(float(np.vdot(gram, gram)), TINY)
        added = 2 * quadratic_forms(new, gram) + mode.self_overlap[offered]
        rest = potential - 2 * quadratic_forms(old, gram) + mode.self_overlap[kept]
        blocks.append((rest + added[:, None] - 2 * (new @ old.T) ** 2) / potential)
        growth.append(1 + added / potential)
        may_shrink = len(kept) > mode.quota
        shrinkage.append(np.where(may_shrink, rest / potential, np.inf))
    ratios = np.outer(np.concatenate(growth), np.concatenate(shrinkage))
    row = column = 0
    for block in blocks:
        height, length = block.shape
        ratios[row : row + height, column : column + length] = block
        row, column = row + height, column + length
    return ratios
