"""The energy and the convex bound on each mode's least frame potential.

For any positive semidefinite G, Cauchy-Schwarz bounds the potential of a subset with
Gram Q from below by <G, Q>^2 / |G|^2, and <G, Q> is a sum over rows, which sorting
minimises for every size at once. G = I gives the paper's energy bound. The best G
solves the convex relaxation, and the bound is then its Frank-Wolfe dual value with
the scale of G optimised.
"""

import numpy as np
from scipy.optimize import nnls

from ..._utils.typing import Array
from .._core.allocation import empty_tables, promising_sizes
from .._core.frame import TINY, flatten_grams, gram_of, inner, quadratic_forms, safe_log
from .._core.problem import Mode, Problem
from .exact import best_subset, is_enumerable

_MAX_ROUNDS = 50
_MAX_ITERATIONS = 300
# Frank-Wolfe stops early once its vertices hold this many numbers.
_MAX_VERTEX_ENTRIES = 2**25


def convex_tables(problem: Problem, tolerance: float = 1e-5) -> list[Array]:
    """Bound each mode's log potential by size, tightly where the size could win."""
    tables = energy_tables(problem)
    for mode, table in zip(problem.modes, tables):
        # The overlaps of rows with themselves are a bound too.
        lightest = mode.lightest(mode.self_overlap, len(table) - 1)
        diagonal = safe_log(mode.self_overlap[lightest].cumsum())
        np.maximum(table[1:], diagonal, out=table[1:])
    for r, size in promising_sizes(problem, tables, _MAX_ROUNDS):
        tighten(problem.modes[r], size, tables[r], tolerance)
    return tables


def tighten(mode: Mode, size: int, table: Array, tolerance: float) -> None:
    """Raise ``table[size]`` to the least log potential, or to its convex bound."""
    if is_enumerable(mode, size):
        table[size] = safe_log(best_subset(mode, size)[1])
    else:
        _relax(mode, size, table, tolerance)


def energy_tables(problem: Problem) -> list[Array]:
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
    vertices = np.empty((0, flatten_grams(gram).size))
    for _ in range(_MAX_ITERATIONS):
        rows = mode.rows[_raise_bounds(mode, gram, table)[:size]]
        if len(vertices) and safe_log(inner(gram, gram)) - table[size] < tolerance:
            return
        if vertices.size + vertices.shape[1] > _MAX_VERTEX_ENTRIES:
            return
        vertices = np.vstack([vertices, flatten_grams(gram_of(rows))])
        # The point of least norm in the vertices' hull, as a nonnegative fit.
        scale = max(np.abs(vertices).max(), TINY)
        system = np.vstack([vertices.T / scale, np.ones(len(vertices))])
        target = np.zeros(len(system))
        target[-1] = 1
        try:
            weights, _ = nnls(system, target, maxiter=30 * len(vertices))
        except (RuntimeError, np.linalg.LinAlgError):  # the bounds so far stand
            return
        gram = (weights @ vertices / weights.sum()).view(gram.dtype).reshape(gram.shape)
        vertices = vertices[weights > 0]
