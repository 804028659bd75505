"""Path-guided exchange (PGX): exact swaps among the rows that the path favoured."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array
from .._core.frame import TINY, gram_of, inner, quadratic_forms, squared_modulus
from .._core.problem import Mode, Problem

# A swap must gain this much in log potential, so that ties cannot cycle.
_MIN_GAIN = 1e-13
# Scans are about as many as the budget, and each may have to evaluate all its swaps.
_MAX_SWAPS = 2**29
# Swaps are tabulated this many at a time, so that the table stays in cache.
_BLOCK = 2**15

#: New potential over old, and the positions in the frontier and in the base.
Swap = tuple[float, int, int]


def check_exchange_size(problem: Problem) -> None:
    frontier = min(2 * problem.budget, problem.n_rows - problem.budget)
    if (n_swaps := frontier * problem.budget) > _MAX_SWAPS:
        raise ValueError(
            f"With budget={problem.budget}, each scan of the exchange would weigh "
            f"{n_swaps:,} swaps, and the limit is {_MAX_SWAPS:,}. Lower the budget or "
            "pass refine=None."
        )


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

    Returns the base, the number of swaps made and the number weighed.
    """
    n_exchanges = n_tests = 0
    for scan in scans(problem, base, ranking, width):
        n_exchanges += scan.base is not base
        n_tests += scan.n_feasible
        base = scan.base
    return base, n_exchanges, n_tests


class Scan(NamedTuple):
    """The base after a scan, and the number of swaps that the scan weighed."""

    base: Array
    log_potential: float
    n_feasible: int


def scans(problem: Problem, base: Array, ranking: Array, width: int) -> Iterator[Scan]:
    """Yield the exchange's scans. The last one leaves the base as it is."""
    ranking = ranking[: width + problem.budget]
    value = problem.log_potential(base)
    while True:
        frontier = np.sort(ranking[~np.isin(ranking, base)][:width])
        swaps, n_feasible = _best_swaps(problem, base, frontier)
        if not n_feasible:
            break
        _, entering, leaving = min(swaps)
        swapped = np.sort(np.append(np.delete(base, leaving), frontier[entering]))
        swapped_value = problem.log_potential(swapped)
        if swapped_value > value - _MIN_GAIN:
            break
        base, value = swapped, swapped_value
        yield Scan(base, value, n_feasible)
    yield Scan(base, value, n_feasible)


class ModeSwaps:
    """What a mode's potential becomes if an `offered` row comes or a `kept` one goes.

    Attributes
    ----------
    potential : the frame potential of the kept rows
    added : what each offered row would add to it
    rest : what would be left without each kept row; inf for an included one
    """

    def __init__(self, mode: Mode, kept: Array, offered: Array) -> None:
        self.old, self.new = mode.rows[kept], mode.rows[offered]
        self.old_diagonal = mode.self_overlap[kept]
        self.new_diagonal = mode.self_overlap[offered]
        gram = gram_of(self.old)
        self.potential = max(inner(gram, gram), TINY)
        self.added = 2 * quadratic_forms(self.new, gram) + self.new_diagonal
        self.rest = (
            self.potential - 2 * quadratic_forms(self.old, gram) + self.old_diagonal
        )
        self.rest[kept.searchsorted(mode.included)] = np.inf

    def candidates(self) -> Iterator[Swap]:
        """Yield the best swap of each block that a bound does not rule out.

        A swap leaves ``rest + added - 2 * overlap``, and an overlap is at most the mean
        of the two self-overlaps. That bound is a sum of one term for each row, so the
        rows worth trying are the first ones in the order of those terms.
        """
        if len(self.old) * len(self.new) <= _BLOCK:
            yield self._best(np.arange(len(self.new)), np.arange(len(self.old)))
            return
        gains = self.added - self.new_diagonal
        losses = self.rest - self.old_diagonal
        entering, leaving = gains.argsort(), losses.argsort()
        best, losses = self._best(entering[:64], leaving[:64])[0], losses[leaving]
        while len(entering):
            # The margin covers rounding, and so keeps every tied swap.
            bar = best * self.potential * (1 + 1e-12) + 1e-12 * self.potential
            count = losses.searchsorted(bar - gains[entering[0]], side="right")
            if not count:
                return
            height = 1 + _BLOCK // count
            swap = self._best(entering[:height], leaving[:count])
            best, entering = min(best, swap[0]), entering[height:]
            yield swap

    def _best(self, entering: Array, leaving: Array) -> Swap:
        entering, leaving = np.sort(entering), np.sort(leaving)
        overlaps = squared_modulus(self.new[entering] @ self.old[leaving].conj().T)
        ratios = self.rest[leaving] + self.added[entering, None] - 2 * overlaps
        ratios /= self.potential
        row, column = divmod(ratios.argmin(), len(leaving))
        return ratios[row, column], entering[row], leaving[column]


def _best_swaps(
    problem: Problem, base: Array, frontier: Array
) -> tuple[list[Swap], int]:
    """List swaps that include the best one, and count all the feasible ones."""
    modes = list(
        map(ModeSwaps, problem.modes, problem.split(base), problem.split(frontier))
    )
    shrinkage = np.concatenate(
        [
            np.where(len(m.old) > quota, m.rest / m.potential, np.inf)
            for m, quota in zip(modes, problem.quotas)
        ]
    )
    swaps, n_feasible, row, column = [], 0, 0, 0
    for mode in modes:
        elsewhere = shrinkage.copy()
        elsewhere[column : column + len(mode.old)] = np.inf
        n_within, n_across = np.isfinite(mode.rest).sum(), np.isfinite(elsewhere).sum()
        n_feasible += len(mode.new) * int(n_within + n_across)
        if len(mode.new) and n_within:
            swaps += [(ratio, row + i, column + j) for ratio, i, j in mode.candidates()]
        if len(mode.new) and n_across:  # the ratio is a product, one term for each row
            growth = 1 + mode.added / mode.potential
            entering = int((growth * elsewhere.min()).argmin())
            ratios = growth[entering] * elsewhere
            swaps.append((ratios.min(), row + entering, int(ratios.argmin())))
        row, column = row + len(mode.new), column + len(mode.old)
    return swaps, n_feasible
