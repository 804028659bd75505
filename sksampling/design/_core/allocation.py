"""The exact split of a budget between modes, by dynamic programming.

The frame potential is a product over modes, so its logarithm is a sum of one term for
each mode, and the best term depends only on how many rows the mode retains.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._utils.typing import Array
from .problem import Problem


def empty_tables(problem: Problem) -> list[Array]:
    """Make a table of inf for each mode, to be indexed by a feasible size."""
    return [np.full(problem.sizes(mode).stop, np.inf) for mode in problem.modes]


def allocate(problem: Problem, tables: Sequence[Array]) -> list[int]:
    """Find the feasible sizes with the least sum of ``tables[mode][size]``."""
    best = np.full(problem.spare + 1, np.inf)  # by the spare budget used so far
    best[0] = 0
    choices = []
    for mode, table in zip(problem.modes, tables):
        extended, choice = np.full_like(best, np.inf), np.zeros(len(best), dtype=int)
        for size in problem.sizes(mode):
            extra = size - mode.quota
            totals = best[: len(best) - extra] + table[size]
            better = totals < extended[extra:]
            extended[extra:][better] = totals[better]
            choice[extra:][better] = extra
        best = extended
        choices.append(choice)
    sizes, spare = [], problem.spare
    for mode, choice in zip(reversed(problem.modes), reversed(choices)):
        sizes.append(mode.quota + int(choice[spare]))
        spare -= int(choice[spare])
    return sizes[::-1]


def promising_sizes(
    problem: Problem, tables: Sequence[Array], max_rounds: int
) -> Iterator[tuple[int, int]]:
    """Yield each (mode, size) of the best allocation, for the caller to refine.

    The tables start as lower bounds, and the caller raises an entry in place when it
    is yielded. Once the best allocation has only refined entries, no other can win.
    """
    refined: set[tuple[int, int]] = set()
    for _ in range(max_rounds):
        pending = sorted(set(enumerate(allocate(problem, tables))) - refined)
        if not pending:
            return
        yield from pending
        refined.update(pending)
