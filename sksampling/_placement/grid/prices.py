"""The limit on what a grid costs: ``sum_r sum_{i in S_r} price_r[i] <= limit``."""

import math
from dataclasses import dataclass

import numpy as np

from ..._utils.constraints import Constraints
from ..._utils.typing import Array, Shape
from ..risk import Grid, Rows
from .splits import Splits


@dataclass(frozen=True, eq=False)
class Prices:
    """What each index costs, and the most that a grid may.

    Attributes
    ----------
    by_mode : for each mode r, the prices of its indices, of shape (N_r,)
    limit : already widened by the rounding error of the prices
    """

    by_mode: tuple[Array, ...]
    limit: float

    @classmethod
    def unlimited(cls, shape: Shape) -> "Prices":
        """Return the prices of a search in which money is no object."""
        return cls(tuple(map(np.zeros, shape)), math.inf)

    def cost(self, grid: Grid) -> float:
        """Return the sum of the prices of a grid's indices."""
        return float(
            sum(prices[list(rows)].sum() for prices, rows in zip(self.by_mode, grid))
        )

    def shares(self, mode: int) -> Array:
        """Return the share of the limit that each index of a mode takes: (N_mode,)."""
        return self.by_mode[mode] / (self.limit or 1)

    def cheapest_first(self, mode: int, allowed: Array, taken: Rows) -> Array:
        """Return the `allowed` indices of a mode that are not `taken`, by price."""
        is_left = np.zeros(len(self.by_mode[mode]), dtype=bool)
        is_left[allowed] = True
        is_left[list(taken)] = False
        indices = np.flatnonzero(is_left)
        return indices[self.by_mode[mode][indices].argsort(kind="stable")]

    def cheapest_grid(self, constraints: Constraints) -> list[list[int]]:
        """Return the cheapest grid that meets the quotas, included indices first."""
        grid = []
        for mode, included in enumerate(constraints.included):
            others = self.cheapest_first(mode, constraints.allowed[mode], included)
            n_needed = constraints.quotas[mode] - len(included)
            grid.append([*included.tolist(), *others[:n_needed].tolist()])
        return grid

    def largest_sizes(self, constraints: Constraints, splits: Splits) -> list[int]:
        """Return the sizes of about the largest grid that can be bought.

        The cheapest grid grows by the index that adds the largest share of entries for
        what it uses of the limits, for as long as one is affordable.
        """
        grid = self.cheapest_grid(constraints)
        sizes = [len(rows) for rows in grid]
        money = self.limit - self.cost(grid)
        # Each mode's remaining prices, with the lowest at the end.
        offers = [
            self.by_mode[mode][self.cheapest_first(mode, allowed, rows)][::-1].tolist()
            for mode, (allowed, rows) in enumerate(zip(constraints.allowed, grid))
        ]
        while True:
            rates = {}
            for mode, size in enumerate(sizes):
                if splits.room(sizes, mode) > size and offers[mode][-1] <= money:
                    share = offers[mode][-1] / (self.limit or 1)
                    share = max(share, splits.share_used(size, size + 1))
                    rates[mode] = 1 / size / share
            if not rates:
                return sizes
            mode = max(rates, key=rates.__getitem__)
            money -= offers[mode].pop()
            sizes[mode] += 1
