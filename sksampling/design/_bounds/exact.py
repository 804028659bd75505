"""The least frame potential, by enumeration within each mode."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from scipy.special import comb

from ..._utils.typing import Array, Factors, PerMode, Places
from .._core.allocation import allocate, empty_tables
from .._core.frame import flatten_grams, mode_potential, safe_log
from .._core.problem import Mode, Problem
from .._core.result import Design

_MAX_WORK = 50_000_000


def exact_fp(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
) -> Design:
    """Find a design of least frame potential, on small problems.

    Every subset of each feasible size is tried within each mode, and a dynamic
    program splits the budget. The sizes of all those subsets may add up to 50
    million, which admits any budget on a few modes of 20 rows.

    Parameters
    ----------
    factors, budget, min_per_mode, include, exclude
        See :func:`sr_cg`.

    Returns
    -------
    Design
        An optimal design.

    Raises
    ------
    ValueError
        At once, if the problem is past that size.

    Examples
    --------
    >>> from sksampling.design import exact_fp
    >>> exact_fp([[[1, 0], [0.8, 0.6], [0, 1]]], 2)
    Design(indices=(array([0, 2]),), frame_potential=2.0)
    """
    problem = Problem(factors, budget, min_per_mode, include, exclude)
    work = sum(
        _enumerated_rows(mode, np.array(problem.sizes(mode))) for mode in problem.modes
    )
    if work > _MAX_WORK:
        raise ValueError(
            f"The problem is too large for exact_fp: it would enumerate subsets with "
            f"{work:.3g} rows in all, and the limit is {_MAX_WORK:,}. Use "
            "sr_cg(..., refine='tabu'), and frame_potential_bound for its gap."
        )
    tables, subsets = empty_tables(problem), {}
    for r, mode in enumerate(problem.modes):
        for size in problem.sizes(mode):
            subsets[r, size], potential = best_subset(mode, size)
            tables[r][size] = safe_log(potential)
    best = [subsets[key] for key in enumerate(allocate(problem, tables))]
    return problem.design(problem.join(best))


def is_enumerable(mode: Mode, size: int) -> bool:
    """Tell whether `best_subset` is as quick as a search or a relaxation."""
    n_free, count = len(mode) - len(mode.included), size - len(mode.included)
    in_one_half = comb(n_free // 2, min(count, n_free - count, n_free // 4))
    return comb(n_free, count) <= 3_000_000 and in_one_half <= 10_000


def best_subset(mode: Mode, size: int) -> tuple[Array, float]:
    """Try every subset of a size; return the best one and its potential.

    A subset is a pair of subsets, one from each half of the rows. Its potential is
    ``|A + B|^2`` for their Grams, so one matrix product scores many pairs.
    """
    free = np.delete(np.arange(len(mode)), mode.included)
    first, second = np.array_split(free, 2)
    count = size - len(mode.included)
    best, least = mode.included, math.inf
    for taken in range(max(0, count - len(second)), min(count, len(first)) + 1):
        for left, a in _subsets(mode, first, taken, mode.included):
            for right, b in _subsets(mode, second, count - taken, free[:0]):
                potentials = (2 * a) @ b.T
                potentials += np.square(a).sum(axis=1)[:, None]
                potentials += np.square(b).sum(axis=1)
                i, j = np.unravel_index(potentials.argmin(), potentials.shape)
                if potentials[i, j] < least:
                    best, least = np.append(left[i], right[j]), potentials[i, j]
    return best, mode_potential(mode.rows[best])


def _subsets(
    mode: Mode, pool: Array, count: int, fixed: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield batches of `fixed` plus `count` rows of `pool`, and their flat Grams."""
    rank = mode.rows.shape[1]
    batch_size = min(1024, 1 + 2**21 // (rank * (rank + count + len(fixed))))
    subsets = combinations(pool.tolist(), count)
    while batch := list(islice(subsets, batch_size)):
        chosen = np.hstack([np.tile(fixed, (len(batch), 1)), np.array(batch, np.intp)])
        rows = mode.rows[chosen]
        yield chosen, flatten_grams(rows.conj().transpose(0, 2, 1) @ rows)


def _enumerated_rows(mode: Mode, sizes: Array) -> float:
    """Count the rows in all the feasible subsets of these sizes."""
    n_included = len(mode.included)
    with np.errstate(over="ignore"):
        return float((sizes * comb(len(mode) - n_included, sizes - n_included)).sum())
