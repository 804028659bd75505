"""The ways to share a budget and a cap on measurements between modes.

A *split* is the number l_r of indices in each mode r. It is permitted if

    quota_r <= l_r <= capacity_r,    sum(l) <= max_sum,    prod(l) <= max_product.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

from ..._utils.typing import Shape


@dataclass(frozen=True)
class Splits:
    """Sizes between quotas and capacities, of bounded sum and product."""

    quotas: Shape
    capacities: Shape
    max_sum: int
    max_product: int

    def most_points(self) -> int:
        """Return an upper bound on the entries of a grid, which is exact for a budget.

        Under a limit on their sum, the product of the sizes is largest when they are as
        equal as their quotas and capacities allow.
        """
        sizes = list(self.quotas)
        modes = range(len(sizes))
        spare = min(self.max_sum, sum(self.capacities)) - sum(sizes)
        while spare > 0:
            growing = [mode for mode in modes if sizes[mode] < self.capacities[mode]]
            smallest = min(growing, key=sizes.__getitem__)
            step = 1
            if len(growing) == 1:
                step = spare
            sizes[smallest] += step
            spare -= step
        return min(self.max_product, math.prod(sizes))

    def room(self, sizes: Sequence[int], mode: int) -> int:
        """Return the largest size of `mode` that the other sizes allow."""
        others = [*sizes[:mode], *sizes[mode + 1 :]]
        return min(
            self.capacities[mode],
            self.max_sum - sum(others),
            self.max_product // math.prod(others),
        )

    def balanced(self) -> list[int]:
        """Return about the largest sizes that the limits allow."""
        sizes = list(self.quotas)
        while True:
            growing = [r for r, size in enumerate(sizes) if self.room(sizes, r) > size]
            if not growing:
                return sizes
            mode = min(growing, key=sizes.__getitem__)
            sizes[mode] = min(sizes[mode] * 9 // 8 + 1, self.room(sizes, mode))

    def share_used(self, size: int, larger: int) -> float:
        """Return the share of the tighter limit that growing a mode uses."""
        of_sum = (larger - size) / self.max_sum
        if self.max_product >= math.prod(self.capacities):
            return of_sum
        of_product = math.log(larger / size) / math.log(max(self.max_product, 2))
        return max(of_product, of_sum)

    def neighbours(self, sizes: Shape) -> Iterator[Shape]:
        """Yield the splits in which one mode shrinks just enough for another to grow.

        Each of them uses up what is then left of the limits.
        """
        modes = range(len(sizes))
        for giver, taker in permutations(modes, 2):
            split = list(sizes)
            split[taker] += 1
            split[giver] = self.room(split, giver)
            if split[taker] > self.capacities[taker]:
                continue
            if split[giver] < self.quotas[giver]:
                continue
            for mode in [taker, *modes]:
                split[mode] = self.room(split, mode)
            yield tuple(split)
