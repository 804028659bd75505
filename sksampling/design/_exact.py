"""The least frame potential, by enumeration within each mode."""

import math
from itertools import combinations, islice

import numpy as np
from scipy.special import comb

from .._typing import Array, Factors, PerMode, Places
from ._allocation import allocate, empty_tables
from ._frame import safe_log
from ._problem import Mode, Problem
from ._result import Design

_MAX_WORK = 50_000_000
#: Enumeration up to this much work is as quick as a search or a relaxation.
CHEAP_WORK = 30_000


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
        sum(enumeration_work(mode, np.array(problem.sizes(mode))).tolist())
        for mode in problem.modes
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


def enumeration_work(mode: Mode, size: int | Array) -> Array:
    """Count the rows in all the feasible subsets of a size."""
    n_included = len(mode.included)
    with np.errstate(over="ignore"):
        return size * comb(len(mode) - n_included, size - n_included)


def best_subset(mode: Mode, size: int) -> tuple[Array, float]:
    """Try every subset of a size; return the best one and its potential."""
    free = np.delete(np.arange(len(mode)), mode.included).tolist()
    subsets = combinations(free, size - len(mode.included))
    batch_size = max(1, 2**20 // (size * mode.rows.shape[1]))
    best, least = mode.included, math.inf
    while batch := list(islice(subsets, batch_size)):
        included = np.tile(mode.included, (len(batch), 1))
        chosen = np.hstack([included, np.array(batch, dtype=np.intp)])
        rows = mode.rows[chosen]
        potentials = np.square(rows.transpose(0, 2, 1) @ rows).sum(axis=(1, 2))
        if potentials.min() < least:
            best, least = chosen[potentials.argmin()], float(potentials.min())
    return best, least
