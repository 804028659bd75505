"""Lower bounds on the least frame potential.

For any positive semidefinite G, Cauchy-Schwarz bounds the potential of a subset with
Gram Q from below by <G, Q>^2 / |G|^2, and <G, Q> is a sum over rows, which sorting
minimises for every size at once. G = I gives the paper's energy bound. The best G
solves the convex relaxation, and the bound is then its Frank-Wolfe dual value with
the scale of G optimised.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ..._utils.parameters import check_option
from ..._utils.typing import Array, Factors, Indices, PerMode, Places
from .._core.allocation import allocate, empty_tables, promising_sizes
from .._core.frame import TINY, quadratic_forms, safe_log
from .._core.problem import Mode, Problem
from .exact import best_subset, is_enumerable

_MAX_ROUNDS = 50
_MAX_ITERATIONS = 300
# Keeps a bound that is attained from exceeding the optimum by a rounding error.
_SAFETY = 1 - 1e-13


def frame_potential_bound(
    factors: Factors,
    budget: int,
    *,
    min_per_mode: PerMode = None,
    include: Places = None,
    exclude: Places = None,
    method: str = "convex",
) -> float:
    """Compute a value that no feasible design's frame potential is below.

    A design's frame potential over this bound caps its ratio to the optimum.

    Parameters
    ----------
    factors, budget, min_per_mode, include, exclude
        See :func:`sr_cg`.
    method : {"convex", "energy"}, default="convex"
        "energy" is the paper's bound, from the row norms alone. "convex" is never
        below it: it lets each row be retained fractionally and solves that convex
        problem, and it enumerates a mode whose subsets are few.

    Returns
    -------
    float
        The lower bound.

    Examples
    --------
    >>> from sksampling.datasets import make_clustered_factors
    >>> from sksampling.design import frame_potential_bound, sr_cg
    >>> factors = make_clustered_factors(random_state=0)
    >>> design = sr_cg(factors, 42, min_per_mode=(10, 11, 12), refine="tabu")
    >>> bound = frame_potential_bound(factors, 42, min_per_mode=(10, 11, 12))
    >>> 1 <= design.frame_potential / bound < 1.2
    True
    """
    check_option(method, "method", ("convex", "energy"))
    problem = Problem(factors, budget, min_per_mode, include, exclude)
    log_unit = 4 * math.log(2) * sum(mode.exponent for mode in problem.modes)
    with np.errstate(over="ignore"):
        return float(np.exp(_log_bound(problem, method) + log_unit))


def relative_gap(indices: Indices, method: str = "convex", **arguments: Any) -> float:
    """Return a design's frame potential over the bound, less one."""
    check_option(method, "method", ("convex", "energy"))
    problem = Problem(**arguments)
    base = problem.base(indices)
    log_ratio = problem.log_potential(base) - _log_bound(problem, method)
    with np.errstate(over="ignore"):
        return max(0.0, float(np.expm1(log_ratio)))


def _log_bound(problem: Problem, method: str) -> float:
    """Return the log of the bound, on the rescaled rows."""
    tables = convex_tables(problem) if method == "convex" else _energy_tables(problem)
    return math.fsum(
        table[size] + math.log(_SAFETY)
        for table, size in zip(tables, allocate(problem, tables))
    )


def convex_tables(problem: Problem, tolerance: float = 1e-5) -> list[Array]:
    """Bound each mode's log potential by size, tightly where the size could win."""
    tables = _energy_tables(problem)
    for mode, table in zip(problem.modes, tables):
        # The overlaps of rows with themselves are a bound too.
        lightest = mode.lightest(mode.self_overlap, len(table) - 1)
        diagonal = safe_log(mode.self_overlap[lightest].cumsum())
        np.maximum(table[1:], diagonal, out=table[1:])
    for r, size in promising_sizes(problem, tables, _MAX_ROUNDS):
        mode = problem.modes[r]
        if is_enumerable(mode, size):
            tables[r][size] = safe_log(best_subset(mode, size)[1])
        else:
            _relax(mode, size, tables[r], tolerance)
    return tables


def _energy_tables(problem: Problem) -> list[Array]:
    tables = [-table for table in empty_tables(problem)]
    for mode, table in zip(problem.modes, tables):
        _raise_bounds(mode, np.eye(len(mode.gram)), table)
    return tables


def _raise_bounds(mode: Mode, gram: Array, table: Array) -> Array:
    """Raise `table` to the bounds that `gram` proves; return the rows by weight."""
    weights = quadratic_forms(mode.rows, gram / max(np.linalg.norm(gram), TINY))
    lightest = mode.lightest(weights, len(table) - 1)
    np.maximum(table[1:], safe_log(weights[lightest].cumsum() ** 2), out=table[1:])
    return lightest


def _relax(mode: Mode, size: int, table: Array, tolerance: float) -> None:
    """Run fully corrective Frank-Wolfe on the Grams of subsets of a size."""
    gram = mode.gram
    vertices = np.empty((0, gram.size))
    for _ in range(_MAX_ITERATIONS):
        rows = mode.rows[_raise_bounds(mode, gram, table)[:size]]
        if len(vertices) and safe_log(np.vdot(gram, gram)) - table[size] < tolerance:
            return
        vertices = np.vstack([vertices, (rows.T @ rows).ravel()])
        # The point of least norm in the vertices' hull, as a nonnegative fit.
        scale = max(np.abs(vertices).max(), TINY)
        system = np.vstack([vertices.T / scale, np.ones(len(vertices))])
        target = np.zeros(len(system))
        target[-1] = 1
        try:
            weights, _ = nnls(system, target, maxiter=30 * len(vertices))
        except (RuntimeError, np.linalg.LinAlgError):  # the bounds so far stand
            return
        gram = (weights @ vertices / weights.sum()).reshape(gram.shape)
        vertices = vertices[weights > 0]
