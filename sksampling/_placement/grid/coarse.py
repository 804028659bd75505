"""A good grid of thousands of points, found by moving many indices at a time.

Wide slabs make exact gains dear. Here a slab's gain is estimated as the sum of what its
entries a would each gain alone,

    a M W M a.T / (1 + a M a.T),

in the terms of `risk`. The estimates only propose a move, and the exact risk judges it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._gaussian import Gaussian
from ..._utils.constraints import Constraints
from ..._utils.typing import Array
from ..risk import TIE, GaussianModel, Grid, first_best
from .prices import Prices
from .splits import Splits

# A mode grows by this share of its size at a time, and first exchanges as many.
_STEP = 0.25
# These sweeps gain up to 4%, and later ones far less.
_N_SWEEPS = 3


def coarse_grid(
    model: GaussianModel,
    constraints: Constraints,
    splits: Splits,
    prices: Prices,
    start: Grid,
) -> Grid:
    """Grow the grid `start` to the limits, and then exchange indices.

    Its included indices come first. Under a limit on the cost, it must meet the quotas.
    """
    precision = np.eye(len(model.weights)) + _gram(model.loadings[np.ix_(*start)])
    grid = [np.array(rows) for rows in start]
    best = _State(model, constraints, prices, grid, precision)
    for mode, quota in enumerate(splits.quotas):
        best = best.grown(mode, quota)
    best = _grow(best, splits)
    for _ in range(_N_SWEEPS):
        for mode in range(len(grid)):
            best = best.exchanged(mode)
        best = _grow(best, splits)  # the exchanges may have saved money
    return best.grid


def _grow(best: "_State", splits: Splits) -> "_State":
    """Grow the mode that gains most for what it uses of the limits, until none can."""
    while True:
        sizes = [len(rows) for rows in best.grid]
        trials = []
        rates = []
        for mode, size in enumerate(sizes):
            wanted = min(math.ceil(size * (1 + _STEP)), splits.room(sizes, mode))
            trial = best.grown(mode, wanted)
            added = trial.grid[mode][size:]
            if len(added):
                share = splits.share_used(size, size + len(added))
                share = max(share, best.prices.shares(mode)[added].sum())
                trials.append(trial)
                rates.append((best.risk - trial.risk) / share)
        if not trials:
            return best
        best = trials[first_best(np.array(rates))]


@dataclass(eq=False)
class _State:
    """A grid, and the `precision` of the scores once it is measured: (k, k)."""

    model: GaussianModel
    constraints: Constraints
    prices: Prices
    grid: list[Array]
    precision: Array

    @cached_property
    def covariance(self) -> Array:
        """M, the inverse of the precision."""
        return Gaussian.of(self.precision).precision

    @cached_property
    def risk(self) -> float:
        """The exact risk of the grid."""
        shared = float(self.model.weights @ self.covariance.diagonal())
        return shared + self.model.unique_risk(self.grid)

    def grown(self, mode: int, size: int) -> "_State":
        """Return the state with up to `size` indices of a mode, as money allows."""
        rows = self.grid[mode]
        prices = self.prices.by_mode[mode]
        money = self.prices.limit - self.prices.cost(self.grid)
        outside = np.setdiff1d(self.constraints.allowed[mode], rows)
        outside = outside[prices[outside] <= money]
        count = min(size - len(rows), len(outside))
        if count <= 0:
            return self
        added = outside[_spread_best(*self._values(mode, outside, +1), count)]
        added = added[prices[added].cumsum() <= money]
        return self._with(mode, np.append(rows, added))

    def exchanged(self, mode: int) -> "_State":
        """Trade weak indices for strong ones: as many as lower the risk, by halving."""
        n_included = len(self.constraints.included[mode])
        included = self.grid[mode][:n_included]
        inside = np.sort(self.grid[mode][n_included:])
        outside = np.setdiff1d(self.constraints.allowed[mode], self.grid[mode])
        count = math.ceil(_STEP * min(len(inside), len(outside)))
        if not count:
            return self
        losses = np.add(*self._values(mode, inside, -1))
        weakness = 1 / (losses + TIE * (losses.max() or 1))
        gains = self._values(mode, outside, +1)
        while count:
            rows = inside.copy()
            weakest = _spread_best(weakness, np.zeros(len(inside)), count)
            rows[weakest] = outside[_spread_best(*gains, count)]
            trial = self._with(mode, np.append(included, rows))
            is_affordable = self.prices.cost(trial.grid) <= self.prices.limit
            if is_affordable and trial.risk < self.risk * (1 - TIE):
                return trial
            count //= 2
        return self

    def _with(self, mode: int, rows: Array) -> "_State":
        """Return the state in which a mode retains the indices `rows`."""
        added = self.model.slabs(self.grid, mode, np.setdiff1d(rows, self.grid[mode]))
        dropped = self.model.slabs(self.grid, mode, np.setdiff1d(self.grid[mode], rows))
        grid = list(self.grid)
        grid[mode] = rows
        precision = self.precision + _gram(added) - _gram(dropped)
        return replace(self, grid=grid, precision=precision)

    def _values(self, mode: int, indices: Array, sign: int) -> tuple[Array, Array]:
        """Estimate what adding (+1) each index would gain, or dropping it (-1) lose.

        Returns the part that is in the scores, and the part that is unique to the
        index's entries. Both are for a unit of its price, if the mode has prices.
        """
        slabs = self.model.slabs(self.grid, mode, indices)
        rows = slabs.reshape(-1, len(self.precision))
        cross = rows @ self.covariance
        signal = np.einsum("pk,pk->p", cross, rows)
        influence = np.square(cross, out=cross) @ self.model.weights
        by_entry = influence / (1 + sign * signal).clip(TIE)
        shared = by_entry.reshape(len(indices), -1).sum(axis=1)
        unique = self.model.unique_gains(self.grid, mode)[indices]

        prices = self.prices.by_mode[mode]
        if not prices.any():
            return shared, unique
        divisor = prices[indices] + TIE * prices.max()
        return shared / divisor, unique / divisor


def _gram(slabs: Array) -> Array:
    """Return what slabs of shape (..., k) add to the precision, of shape (k, k)."""
    rows = slabs.reshape(-1, slabs.shape[-1])
    return rows.T @ rows


def _spread_best(shared: Array, unique: Array, count: int) -> list[int]:
    """Return the positions of `count` large sums of a `shared` and a `unique` value.

    Neighbours tell much the same, so each pick lowers the shared values of those that
    are nearer to it than the picks' mean spacing.
    """
    shared = shared.copy()
    unique = unique.copy()
    spacing = len(shared) // count
    picked = []
    for _ in range(count):
        best = first_best(shared + unique)
        picked.append(best)
        near = np.arange(max(best - spacing, 0), min(best + spacing + 1, len(shared)))
        shared[near] *= (1 + np.abs(near - best)) / (1 + spacing)
        unique[best] = -np.inf
    return picked
