"""A lower bound on the least frame potential, from bounds on each mode's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._utils.parameters import check_option
from ..._utils.typing import Array, Factors, Indices, PerMode, Places
from .._core.allocation import allocate
from .._core.problem import Problem
from .convex import convex_tables, energy_tables
from .semidefinite import semidefinite_tables

_TABLES: dict[str, Callable[[Problem], list[Array]]] = {
    "convex": convex_tables,
    "energy": energy_tables,
    "semidefinite": semidefinite_tables,
}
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
    method : {"convex", "energy", "semidefinite"}, default="convex"
        "energy" is the paper's bound, from the row norms alone. "convex" is never
        below it: it lets each row be retained fractionally and solves that convex
        problem, and it enumerates a mode whose subsets are few. "semidefinite" is
        never below that: it relaxes the pairs of rows too. It takes seconds, and
        serves modes of up to 400 rows.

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
    problem = Problem(factors, budget, min_per_mode, include, exclude)
    log_unit = 4 * math.log(2) * sum(mode.exponent for mode in problem.modes)
    if _can_measure_nothing(problem):
        check_option(method, "method", tuple(_TABLES))
        return 0.0
    with np.errstate(over="ignore"):
        return float(np.exp(_log_bound(problem, method) + log_unit))


def relative_gap(indices: Indices, method: str = "convex", **arguments: Any) -> float:
    """Return a design's frame potential over the bound, less one."""
    problem = Problem(**arguments)
    base = problem.base(indices)
    log_ratio = problem.log_potential(base) - _log_bound(problem, method)
    with np.errstate(over="ignore"):
        return max(0.0, float(np.expm1(log_ratio)))


def _can_measure_nothing(problem: Problem) -> bool:
    """Tell whether a mode may keep only zero rows: a zero that logs cannot hold."""
    return any(
        not mode.row_energy[
            mode.lightest(mode.row_energy, problem.sizes(mode)[0])
        ].any()
        for mode in problem.modes
    )


def _log_bound(problem: Problem, method: str) -> float:
    """Return the log of the bound, on the rescaled rows."""
    check_option(method, "method", tuple(_TABLES))
    tables = _TABLES[method](problem)
    return math.fsum(
        table[size] + math.log(_SAFETY)
        for table, size in zip(tables, allocate(problem, tables))
    )
