"""The grid of least Bayes risk, by Fedorov's exchange algorithm, one mode at a time.

A greedy start is improved by *sweeps*, which replace each index in turn by the best
other (Fedorov, "Theory of Optimal Experiments", 1972). The search then tries other
splits of the budget between the modes, and restarts from random changes of its best.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._utils.constraints import Constraints
from ..._utils.typing import Array, Shape
from ..risk import TIE, GaussianModel, Grid, Slabs, first_best
from .splits import Splits


class _Candidate(NamedTuple):
    """A grid and its risk."""

    risk: float
    grid: Grid

    @property
    def sizes(self) -> Shape:
        """The number of indices in each mode."""
        return tuple(map(len, self.grid))

    def beats(self, other: "_Candidate") -> bool:
        """Tell whether the risk is lower than another's, by more than a tie."""
        return self.risk < other.risk * (1 - TIE)


def sweep_work(model: GaussianModel, splits: Splits) -> float:
    """Return about how many multiplications it takes to try to replace every index."""
    rank = len(model.weights)
    sizes = splits.balanced()
    work = 1.0
    for size, length, capacity in zip(sizes, model.loadings.shape, splits.capacities):
        if size < capacity:
            width = min(math.prod(sizes) // size, rank)
            per_update = (width + 4) * (rank + 5 * width)
            work += length * width * (size * per_update + rank**2 / 2)
    return work


def first_indices(model: GaussianModel, constraints: Constraints) -> list[list[int]]:
    """Return each mode's included indices, or else that of the best single entry."""
    loadings = model.loadings
    gains = np.einsum("...k,...k,k->...", loadings, loadings, model.weights)
    gains /= 1 + np.einsum("...k,...k->...", loadings, loadings)
    gains += model.unique_gain
    gains = gains[np.ix_(*constraints.allowed)]
    best = np.unravel_index(first_best(gains.ravel()), gains.shape)
    return [
        included.tolist() or [int(allowed[position])]
        for included, allowed, position in zip(
            constraints.included, constraints.allowed, best
        )
    ]


class ExchangeSearch:
    """Searches for about `n_sweeps` sweeps. A mode's included indices stay in front."""

    def __init__(
        self,
        model: GaussianModel,
        constraints: Constraints,
        splits: Splits,
        n_sweeps: float,
    ) -> None:
        self.model = model
        self.constraints = constraints
        self.splits = splits
        self.sweeps_left = n_sweeps
        self.n_included = [len(rows) for rows in constraints.included]
        self.barred = [
            np.delete(np.arange(size), allowed)
            for size, allowed in zip(model.loadings.shape, constraints.allowed)
        ]
        self.modes = range(len(self.barred))

    def run(self, rng: np.random.Generator) -> Grid:
        """Return the best grid that is found."""
        best = self.sweep(self.greedy_start())
        best = self.best_split(best)
        best = self.exchange(best)
        # On small grids the exchanges now and then end 5% above the optimum.
        while self.sweeps_left > 0:
            trial = self.exchange(self.sweep(self.shake(best.grid, rng)))
            best = trial if trial.beats(best) else best
        return best.grid

    def greedy_start(self) -> Grid:
        """Grow the grid by the slab that gains most for what it uses of the limits."""
        grid = first_indices(self.model, self.constraints)
        for mode in self.modes:
            self._resize(grid, mode, max(len(grid[mode]), self.splits.quotas[mode]))
        while True:
            sizes = [len(rows) for rows in grid]
            rooms = [self.splits.room(sizes, mode) for mode in self.modes]
            growing = [mode for mode in self.modes if rooms[mode] > sizes[mode]]
            if len(growing) <= 1:
                for mode in growing:
                    self._resize(grid, mode, rooms[mode])
                return grid
            best_indices = []
            rates = []
            for mode in growing:
                gains = self._gains(self.model.along(grid, mode), grid, mode)
                share = self.splits.share_used(sizes[mode], sizes[mode] + 1)
                best_indices.append(first_best(gains))
                rates.append(gains.max() / share)
            choice = first_best(np.array(rates))
            grid[growing[choice]].append(best_indices[choice])

    def sweep(self, start: Grid) -> _Candidate:
        """Replace each free index in turn by the best other."""
        grid = [list(rows) for rows in start]
        for mode in self.modes:
            self._sweep_mode(grid, mode)
        self.sweeps_left -= 1
        return _Candidate(self.model.risk(grid), grid)

    def exchange(self, best: _Candidate) -> _Candidate:
        """Sweep until that gains nothing."""
        while True:
            swept = self.sweep(best.grid)
            if not swept.beats(best):
                return best
            best = swept
            if self.sweeps_left <= 0:
                return best

    def best_split(self, best: _Candidate) -> _Candidate:
        """Try other numbers of indices in the modes, next to the best so far first."""
        seen = {best.sizes}
        pending = [best]
        # A quarter of the sweeps is kept for exchanges and restarts.
        max_splits = self.sweeps_left * 3 / 4
        while pending:
            risks = np.array([candidate.risk for candidate in pending])
            parent = pending.pop(first_best(-risks))
            for sizes in self.splits.neighbours(parent.sizes):
                if sizes in seen or len(seen) > max_splits:
                    continue
                seen.add(sizes)
                grid = [list(rows) for rows in parent.grid]
                # Shrink before growing, so that the slabs stay narrow.
                for mode in sorted(self.modes, key=lambda r: sizes[r] - len(grid[r])):
                    self._resize(grid, mode, sizes[mode])
                child = self.sweep(grid)
                pending.append(child)
                best = child if child.beats(best) else best
        return best

    def shake(self, start: Grid, rng: np.random.Generator) -> Grid:
        """Replace a third of each mode's free indices at random."""
        grid = [list(rows) for rows in start]
        for mode, rows in enumerate(grid):
            outside = np.setdiff1d(self.constraints.allowed[mode], rows)
            free_slots = range(self.n_included[mode], len(rows))
            slots = rng.permutation(free_slots)[: math.ceil(len(free_slots) / 3)]
            for slot, index in zip(slots, rng.permutation(outside)):
                rows[slot] = int(index)
        return grid

    def _gains(self, slabs: Slabs, grid: Grid, mode: int) -> Array:
        """Return what each index of a mode would gain; -inf if taken or barred."""
        gains = slabs.gains() + self.model.unique_gains(grid, mode)
        gains[list(grid[mode])] = -np.inf
        gains[self.barred[mode]] = -np.inf
        return gains

    def _losses(self, slabs: Slabs, grid: Grid, mode: int, indices: list[int]) -> Array:
        """Return what dropping each of some retained indices of a mode would lose."""
        return slabs.losses(indices) + self.model.unique_gains(grid, mode)[indices]

    def _resize(self, grid: list[list[int]], mode: int, size: int) -> None:
        """Add or drop indices of a mode greedily, in place, until it has `size`."""
        rows = grid[mode]
        if len(rows) == size:
            return
        n_included = self.n_included[mode]
        slabs = self.model.along(grid, mode)
        while len(rows) < size:
            rows.append(first_best(self._gains(slabs, grid, mode)))
            slabs = slabs.changed(rows[-1], +1)
        while len(rows) > size:
            losses = self._losses(slabs, grid, mode, rows[n_included:])
            dropped = rows.pop(n_included + first_best(-losses))
            slabs = slabs.changed(dropped, -1)

    def _sweep_mode(self, grid: list[list[int]], mode: int) -> None:
        """Replace each free index of a mode, in place, if another gains more."""
        rows = grid[mode]
        if len(rows) in (self.n_included[mode], self.splits.capacities[mode]):
            return
        slabs = self.model.along(grid, mode)
        for slot in range(self.n_included[mode], len(rows)):
            loss = self._losses(slabs, grid, mode, [rows[slot]])[0]
            without = slabs.changed(rows[slot], -1)
            gains = self._gains(without, grid, mode)
            index = first_best(gains)
            if gains[index] > loss * (1 + TIE):
                rows[slot] = index
                slabs = without.changed(index, +1)
