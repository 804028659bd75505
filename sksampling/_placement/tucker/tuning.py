"""A search for the ranks and the quotas whose design has the least held-out loss.

A *setting* gives each mode a rank and a number of indices, and spends the budget. The
design function turns it into a grid. That grid changes erratically with the setting,
so the search does not stop at a local minimum: it always tries a new neighbour of the
best setting that still has one, until it has used up its trials. This is best-first
search (Pearl, "Heuristics", 1984).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import prod
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array, Shape

# The first settings have this many indices for each direction.
_FIRST_OVERSAMPLINGS = 1.5, 1, 2.5


class Setting(NamedTuple):
    """The rank of each mode, and how many of its indices are retained."""

    ranks: Shape
    sizes: Shape


@dataclass(frozen=True)
class SettingSpace:
    """The settings that the user's limits leave open.

    Attributes
    ----------
    max_ranks : the greatest rank of each mode
    quotas, capacities : the least and the greatest size of each mode
    budget : the sum of the sizes
    max_points : the greatest product of the sizes
    """

    max_ranks: Shape
    quotas: Shape
    capacities: Shape
    budget: int
    max_points: float

    def first_settings(self, shares: Sequence[Array]) -> Iterator[Setting]:
        """Yield settings to start from, given each mode's shares of the variance."""
        kept_shares = [values.cumsum() for values in shares]

        def share_gain(mode: int, size: int) -> float:
            """Return the factor by which one more direction raises the kept share."""
            kept = kept_shares[mode]
            return kept[size] / kept[size - 1] if size < len(kept) else 1.0

        def grid_gain(mode: int, size: int) -> float:
            """Return the factor by which one more index enlarges the grid."""
            return (size + 1) / size

        splits = [self._greedy_split(gain) for gain in (grid_gain, share_gain)]
        for oversampling in _FIRST_OVERSAMPLINGS:
            for sizes in splits:
                ranks = [round(size / oversampling) for size in sizes]
                yield from self._nearest(ranks, sizes)

    def neighbours(self, setting: Setting) -> Iterator[Setting]:
        """Yield the settings with one rank changed, or indices moved between modes."""
        modes = range(len(setting.ranks))
        for direction in -1, 1:
            for mode in modes:
                ranks = list(setting.ranks)
                ranks[mode] += direction * _step(ranks[mode])
                yield from self._nearest(ranks, setting.sizes)
        for do_ranks_follow in False, True:
            for giver, taker in permutations(modes, 2):
                ranks = list(setting.ranks)
                sizes = list(setting.sizes)
                step = min(
                    _step(min(sizes[giver], sizes[taker])),
                    sizes[giver] - self.quotas[giver],
                    self.capacities[taker] - sizes[taker],
                )
                for mode, change in (giver, -step), (taker, step):
                    sizes[mode] += change
                    if do_ranks_follow:
                        ranks[mode] += change
                yield from self._nearest(ranks, sizes)

    def _greedy_split(self, gain: Callable[[int, int], float]) -> list[int]:
        """Return sizes that spend the budget, each index where it gains most."""
        sizes = list(self.quotas)
        for _ in range(self.budget - sum(sizes)):
            growing = [r for r, size in enumerate(sizes) if size < self.capacities[r]]
            # Rounding lets ties fall the same way whatever the data's units.
            mode = max(growing, key=lambda r: round(gain(r, sizes[r]), 9))
            sizes[mode] += 1
        return sizes

    def _nearest(self, ranks: Sequence[int], sizes: Sequence[int]) -> Iterator[Setting]:
        """Yield the setting with the nearest allowed ranks, if its grid is allowed."""
        if prod(sizes) <= self.max_points:
            allowed = np.clip(ranks, 1, np.minimum(self.max_ranks, sizes))
            yield Setting(tuple(allowed.tolist()), tuple(sizes))


def best_first_search(
    space: SettingSpace,
    first_settings: Sequence[Setting],
    loss_of: Callable[[Setting], float],
    may_go_on: Callable[[], bool],
) -> dict[Setting, float]:
    """Try settings for as long as `may_go_on` allows, and return the loss of each."""
    losses: dict[Setting, float] = {}

    def proposals() -> Iterator[Setting]:
        """Yield the first settings, and then the neighbours of the best ones."""
        yield from first_settings
        for setting in sorted(losses, key=losses.__getitem__):
            yield from space.neighbours(setting)

    while may_go_on():
        untried = next((new for new in proposals() if new not in losses), None)
        if untried is None:
            break
        # Rounding lets ties fall the same way whatever the data's units.
        losses[untried] = round(loss_of(untried), 9)
    return losses


def _step(count: int) -> int:
    """Return by how much a rank or a size changes in one move: about a sixth."""
    return max(1, count // 6)
