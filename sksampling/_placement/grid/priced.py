"""The grid of least Bayes risk within a limit on its cost.

With prices, one dear index may be worth several cheap ones of any mode, so the sizes
of the modes are not fixed as they are in `exchange`. This is an iterated local search
(Lourenco, Martin and Stutzle, 2003) whose moves drop indices and spend the money again
greedily. A greedy step takes the largest ``gain / price**power``. Either of the powers
0 and 1 alone can be arbitrarily bad (Khuller, Moss and Naor, "The Budgeted Maximum
Coverage Problem", 1999), so the search tries both.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._utils.constraints import Constraints
from ..._utils.typing import Array
from ..risk import TIE, GaussianModel, Grid, Slabs, first_best
from .prices import Prices
from .splits import Splits

_POWERS = (1.0, 0.5, 0.0)
# The search takes about this many multiplications, a second's worth. An update of a
# small posterior takes as long as `_OVERHEAD` of them.
_EFFORT = 4e9
_OVERHEAD = 1e6
# It ends sooner if so many restarts in a row gain nothing.
_MAX_FAILURES = 100


@dataclass(eq=False)
class _Design:
    """A grid, with its posterior along the modes for which that has been asked."""

    model: GaussianModel
    grid: list[list[int]]
    posteriors: dict[int, Slabs] = field(default_factory=dict)

    @cached_property
    def risk(self) -> float:
        """The risk, solved afresh, without the rounding errors of the updates."""
        return self.model.risk(self.grid)

    def beats(self, other: "_Design") -> bool:
        """Tell whether the risk is lower than another's, by more than a tie."""
        return self.risk < other.risk * (1 - TIE)


class PricedSearch:
    """Searches the grids within the constraints, the splits and the prices."""

    def __init__(
        self,
        model: GaussianModel,
        constraints: Constraints,
        splits: Splits,
        prices: Prices,
    ) -> None:
        self.model = model
        self.constraints = constraints
        self.splits = splits
        self.prices = prices
        self.work_left = _EFFORT
        self.open_modes = [
            mode
            for mode, quota in enumerate(constraints.quotas)
            if quota < constraints.capacities[mode]
        ]

    def greedy_work(self) -> float:
        """Return about how many multiplications it takes to grow one grid."""
        sizes = self.prices.largest_sizes(self.constraints, self.splits)
        n_steps = sum(sizes[mode] for mode in self.open_modes)
        is_update = len(self.open_modes) == 1
        works = [self._work(sizes, mode, is_update) for mode in self.open_modes]
        return n_steps * sum(works)

    def run(self, rng: np.random.Generator) -> Grid:
        """Return the best grid that is found."""
        cheapest = _Design(self.model, self.prices.cheapest_grid(self.constraints))
        best = self._fill(cheapest, _POWERS[0])
        if not self._free_indices(best):
            return best.grid
        for power in _POWERS[1:]:
            if self.work_left > 0:
                trial = self._fill(cheapest, power)
                best = trial if trial.beats(best) else best
        best = self._exchange(best)
        n_failures = 0
        while self.work_left > 0 and n_failures < _MAX_FAILURES:
            trial = self._shake(best, rng)
            n_failures += 1
            if trial.beats(best):
                best = self._exchange(trial)
                n_failures = 0
        return best.grid

    def _exchange(self, best: _Design) -> _Design:
        """Drop each free index in turn and refill, until a sweep gains nothing."""
        while True:
            start = best
            for mode, index in self._free_indices(start):
                if self.work_left <= 0:
                    return best
                if index not in best.grid[mode]:
                    continue
                without = self._change(best, mode, index, -1)
                for power in _POWERS[0], _POWERS[-1]:
                    trial = self._fill(without, power, barred=[(mode, index)])
                    if trial.beats(best):
                        best = _Design(self.model, trial.grid)
            if best is start:
                return best

    def _shake(self, design: _Design, rng: np.random.Generator) -> _Design:
        """Drop any number of free indices, add one or two at random, and refill."""
        free = self._free_indices(design)
        # Few are dropped more often than many, and at times nearly all.
        count = round((len(free) + 0.5) ** rng.random())
        dropped = [free[number] for number in rng.permutation(len(free))[:count]]
        grid = [
            [index for index in rows if (mode, index) not in dropped]
            for mode, rows in enumerate(design.grid)
        ]
        # No gain is defined until every mode has an index.
        empty = [mode for mode, rows in enumerate(grid) if not rows]
        for mode in empty or rng.choice(self.open_modes, rng.integers(1, 3)).tolist():
            choices = np.flatnonzero(self._open_indices(grid)[mode])
            if len(choices):
                grid[mode].append(int(rng.choice(choices)))
        self.work_left -= _OVERHEAD
        return self._fill(_Design(self.model, grid), rng.choice(_POWERS))

    def _fill(
        self, design: _Design, power: float, barred: list[tuple[int, int]] | None = None
    ) -> _Design:
        """Add indices greedily until none is open.

        A `barred` pair of a mode and an index is taken only if nothing else is open.
        """
        while True:
            step = self._best_step(design, power, barred or [])
            if step is None and barred:
                step = self._best_step(design, power, [])
            if step is None:
                return design
            design = self._change(design, *step, +1)

    def _best_step(
        self, design: _Design, power: float, barred: list[tuple[int, int]]
    ) -> tuple[int, int] | None:
        """Return the mode and the index to add, or None. Quotas are served first."""
        grid = design.grid
        is_open = self._open_indices(grid)
        for mode, index in barred:
            is_open[mode][index] = False
        short = [r for r in self.open_modes if len(grid[r]) < self.splits.quotas[r]]
        modes = [mode for mode in short or self.open_modes if is_open[mode].any()]

        steps = []
        rates = []
        for mode in modes:
            gains = self._posterior(design, mode).gains()
            gains += self.model.unique_gains(grid, mode)
            size = max(len(grid[mode]), 1)
            least_share = self.splits.share_used(size, size + 1)
            shares = np.maximum(self.prices.shares(mode), least_share)
            mode_rates = np.where(is_open[mode], gains / shares**power, -np.inf)
            index = first_best(mode_rates)
            steps.append((mode, index))
            rates.append(mode_rates[index])
        return steps[first_best(np.array(rates))] if steps else None

    def _open_indices(self, grid: Grid) -> list[Array]:
        """Mark in each mode the indices that can join, and leave enough for the quotas.

        A mode below its quota reserves the prices of the cheapest indices that would
        fill it. An index that joins that mode releases the highest of those.
        """
        prices = self.prices
        money = prices.limit - prices.cost(grid)
        released = np.zeros(len(grid))
        for mode, quota in enumerate(self.splits.quotas):
            shortfall = quota - len(grid[mode])
            if shortfall > 0:
                allowed = self.constraints.allowed[mode]
                cheapest = prices.cheapest_first(mode, allowed, grid[mode])[:shortfall]
                money -= prices.by_mode[mode][cheapest].sum()
                released[mode] = prices.by_mode[mode][cheapest[-1]]
        # Every grid that the search holds is affordable, whatever rounding says.
        money = max(money, 0)

        sizes = [max(len(rows), quota) for rows, quota in zip(grid, self.splits.quotas)]
        masks = []
        for mode, rows in enumerate(grid):
            is_open = np.zeros(len(prices.by_mode[mode]), dtype=bool)
            if len(rows) < self.splits.room(sizes, mode):
                is_open[self.constraints.allowed[mode]] = True
                is_open[list(rows)] = False
                is_open &= prices.by_mode[mode] <= money + released[mode]
            masks.append(is_open)
        return masks

    def _free_indices(self, design: _Design) -> list[tuple[int, int]]:
        """Return the mode and the index of all retained ones that could be replaced."""
        return [
            (mode, index)
            for mode in self.open_modes
            for index in design.grid[mode][len(self.constraints.included[mode]) :]
        ]

    def _posterior(self, design: _Design, mode: int) -> Slabs:
        """Return a design's posterior, ready for changes to one mode."""
        if mode not in design.posteriors:
            sizes = [len(rows) for rows in design.grid]
            self.work_left -= self._work(sizes, mode, is_update=False)
            design.posteriors[mode] = self.model.along(design.grid, mode)
        return design.posteriors[mode]

    def _change(self, design: _Design, mode: int, index: int, sign: int) -> _Design:
        """Return the design with (+1) or without (-1) an index of a mode."""
        grid = list(design.grid)
        if sign > 0:
            grid[mode] = [*grid[mode], index]
        else:
            grid[mode] = [other for other in grid[mode] if other != index]
        sizes = [len(rows) for rows in design.grid]
        self.work_left -= self._work(sizes, mode, is_update=True)
        posterior = self._posterior(design, mode).changed(index, sign)
        return _Design(self.model, grid, {mode: posterior})

    def _work(self, sizes: list[int], mode: int, is_update: bool) -> float:
        """Count the multiplications that solve or update the gains along a mode."""
        rank = len(self.model.weights)
        width = min(math.prod(sizes[:mode] + sizes[mode + 1 :]), rank)
        per_row = (width + 4) * (rank + 5 * width)
        if not is_update:
            per_row += rank**2
        return _OVERHEAD + self.model.loadings.shape[mode] * width * per_row
