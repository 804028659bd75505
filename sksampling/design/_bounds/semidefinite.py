"""The semidefinite bound: relaxations of each mode, with a little branching."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._utils.typing import Array
from .._core.allocation import allocate
from .._core.frame import TINY, safe_log, squared_modulus
from .._core.problem import Mode, Problem
from .admm import Relaxation
from .convex import convex_tables, tighten
from .exact import is_enumerable

_MAX_ROWS = 400
# The work is counted in turns of ADMM. A mode gets fewer as it gets longer.
_ITERATIONS_PER_TURN = 20
_MIN_TURNS, _MAX_TURNS, _ROW_TURNS = 20, 60, 6000
# A relaxation is split in two once a turn raises its bound by less than this share.
_STALLED = 2e-3


def semidefinite_tables(problem: Problem) -> list[Array]:
    """Raise the convex bounds, always at the sizes that now give the least product."""
    for r, mode in enumerate(problem.modes):
        if len(mode) > _MAX_ROWS:
            raise ValueError(
                f"method='semidefinite' serves modes of up to {_MAX_ROWS} rows, and "
                f"mode {r} has {len(mode):,}. Use method='convex', which gets tighter "
                "as the modes get longer."
            )
    tables = convex_tables(problem)
    searches: dict[tuple[int, int], Iterator[float]] = {}
    turns = [
        min(max(_ROW_TURNS // len(mode), _MIN_TURNS), _MAX_TURNS)
        for mode in problem.modes
    ]
    is_working = True
    while is_working:
        is_working = False
        for r, size in enumerate(allocate(problem, tables)):
            if (r, size) not in searches:
                searches[r, size] = _log_bounds(problem.modes[r], size, tables[r])
            if turns[r] and (bound := next(searches[r, size], None)) is not None:
                tables[r][size] = max(tables[r][size], bound)
                turns[r] -= 1
                is_working = True
    return tables


def _log_bounds(mode: Mode, size: int, table: Array) -> Iterator[float]:
    """Yield a bound on the log potential of a size after each turn, cheapest first."""
    tighten(mode, size, table, tolerance=1e-4)
    yield table[size]
    if not is_enumerable(mode, size):
        overlaps = np.zeros((len(mode) + 1,) * 2)
        overlaps[1:, 1:] = squared_modulus(mode.rows @ mode.rows.conj().T)
        scale = max(math.sqrt(np.mean(overlaps**2)), TINY)
        root = Relaxation.start(overlaps / scale, size)
        for row in mode.included[::-1]:
            root = root.fix(row, True)
        for bound in branch_and_bound(root):
            yield float(safe_log(scale * bound))


def branch_and_bound(root: Relaxation) -> Iterator[float]:
    """Work on the part of the choices whose bound is least, and yield that bound."""
    order = itertools.count()
    # For each part: its best bound, a tie-break, its latest bound, and its relaxation.
    parts = [(-math.inf, next(order), -math.inf, root)]
    while True:
        best, _, previous, part = heapq.heappop(parts)
        part.iterate(_ITERATIONS_PER_TURN)
        latest = part.bound()
        best = max(best, latest)
        if abs(latest - previous) > _STALLED * abs(latest):
            heapq.heappush(parts, (best, next(order), latest, part))
        else:
            doubts = part.shares * (1 - part.shares)
            if doubts.max() < 1e-3 or not 1 < part.count < len(doubts) - 1:
                yield min([best, *(other[0] for other in parts)])
                return
            item = int(np.abs(part.shares - 0.6).argmin())
            for is_chosen in False, True:
                child = part.fix(item, is_chosen)
                heapq.heappush(parts, (best, next(order), -math.inf, child))
        yield parts[0][0]
