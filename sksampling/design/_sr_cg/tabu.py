"""Tabu search within each mode, with an exact split of the budget between them."""

import numpy as np

from ..._utils.limits import check_size
from ..._utils.typing import Array
from .._bounds.convex import convex_tables
from .._bounds.exact import best_subset, is_enumerable
from .._core.allocation import allocate, empty_tables, promising_sizes
from .._core.frame import (
    gram_of,
    mode_potential,
    quadratic_forms,
    safe_log,
    squared_modulus,
)
from .._core.problem import Mode, Problem

_MAX_ROUNDS = 24
# A search makes this many swaps for each row of its mode, between the two limits,
# and no more than evaluate _MAX_TESTS candidate swaps.
_SWAPS_PER_ROW = 15
_MIN_SWAPS, _MAX_SWAPS = 200, 3000
_MAX_TESTS = 80_000_000


def check_tabu_size(problem: Problem) -> None:
    """Refuse tables of a mode's retained rows against all of its rows, if too large."""
    for mode in problem.modes:
        if (sizes := problem.sizes(mode))[0] < len(mode):
            # Two tables live at once; making complex overlaps takes the room of four.
            check_size(
                (mode.rows.itemsize // 4, sizes[-1], len(mode)),
                "The tabu search",
                "Lower the budget, exclude rows, or use Greedy-FP.",
            )


def tabu_refine(problem: Problem, base: Array, rng: np.random.Generator) -> Array:
    """Search the sizes that lower bounds leave in play; never worsen `base`."""
    starts = problem.split(base)
    found, subsets = empty_tables(problem), {}
    for r, (mode, start) in enumerate(zip(problem.modes, starts)):
        subsets[r, len(start)] = start
        found[r][len(start)] = safe_log(mode_potential(mode.rows[start]))

    hopes = convex_tables(problem, tolerance=3e-3)
    for r, size in promising_sizes(problem, hopes, _MAX_ROUNDS):
        mode = problem.modes[r]
        if is_enumerable(mode, size):
            subset, _ = best_subset(mode, size)
        else:
            subset = _search(mode, resize(mode, starts[r], size), rng)
        value = safe_log(mode_potential(mode.rows[subset]))
        if value < found[r][size]:
            subsets[r, size], found[r][size] = subset, value
        hopes[r][size] = found[r][size]

    best = problem.join([subsets[key] for key in enumerate(allocate(problem, found))])
    return min(base, best, key=problem.log_potential)


def resize(mode: Mode, subset: Array, size: int) -> Array:
    """Add or drop one row at a time, greedily; return the included rows first."""
    subset = np.concatenate([mode.included, np.setdiff1d(subset, mode.included)])
    n_included = len(mode.included)
    while len(subset) != size:
        overlap = 2 * quadratic_forms(mode.rows, gram_of(mode.rows[subset]))
        if len(subset) < size:
            overlap[subset] = np.inf
            subset = np.append(subset, (overlap + mode.self_overlap).argmin())
        else:
            savings = (overlap - mode.self_overlap)[subset[n_included:]]
            subset = np.delete(subset, n_included + savings.argmax())
    return subset


def _search(mode: Mode, subset: Array, rng: np.random.Generator) -> Array:
    """Keep making the best swap that does not undo a recent one, uphill or not."""
    n_rows, n_included = len(mode), len(mode.included)
    n_free, n_outside = len(subset) - n_included, n_rows - len(subset)
    if not n_free or not n_outside:
        return subset
    n_swaps = min(_SWAPS_PER_ROW * n_rows, _MAX_TESTS // (n_free * n_rows))
    n_swaps = min(max(n_swaps, _MIN_SWAPS), _MAX_SWAPS)
    # For how many swaps a row that left stays out, and a row that came stays in.
    out_for = rng.integers(0, min(n_outside - 1, 20), n_swaps, endpoint=True)
    in_for = rng.integers(0, min(n_free - 1, 1 + n_free // 8), n_swaps, endpoint=True)

    columns = np.ascontiguousarray(mode.rows.conj().T)
    overlaps = 2 * squared_modulus(mode.rows[subset] @ columns)
    cost = mode.self_overlap + overlaps.sum(axis=0)  # of adding each row
    current, overlaps = subset[n_included:].copy(), overlaps[n_included:]
    may_enter = np.zeros(n_rows, dtype=int)
    may_enter[subset] = n_swaps
    may_leave = np.zeros(n_free, dtype=int)
    slots, table = np.arange(n_free), np.empty_like(overlaps)
    best, change, least = current.copy(), 0.0, 0.0
    for swap in range(n_swaps):
        np.subtract(np.where(may_enter <= swap, cost, np.inf), overlaps, out=table)
        partners = table.argmin(axis=1)
        changes = table[slots, partners] - cost[current] + overlaps[slots, current]
        changes[may_leave > swap] = np.inf
        slot = changes.argmin()
        entering = partners[slot]
        may_enter[current[slot]] = swap + 1 + out_for[swap]
        may_enter[entering] = n_swaps
        may_leave[slot] = swap + 1 + in_for[swap]
        current[slot] = entering
        cost -= overlaps[slot]
        overlaps[slot] = 2 * squared_modulus(mode.rows[entering] @ columns)
        cost += overlaps[slot]
        change += changes[slot]
        if change < least:
            best, least = current.copy(), change
    return np.concatenate([mode.included, best])
