"""What the samplers that measure a grid share."""

from dataclasses import dataclass

from .._data import Layout
from .._utils.arrays import read_only
from .._utils.constraints import Constraints, check_constraints
from .._utils.parameters import check_per_mode
from .._utils.records import record
from .._utils.typing import Array, Indices, PerMode, Places, Shape
from .base import BaseSampler


@record("grid_limits")
@dataclass(frozen=True, eq=False)
class GridLimits:
    """The user's limits on a grid, with modes as numbers and places as positions."""

    shape: Shape
    budget: int | None
    min_per_mode: Shape | None
    include: dict[int, Array] | None
    exclude: dict[int, Array] | None

    def check(self, ranks: Shape | None = None) -> Constraints:
        """Return the constraints on a design for factors of these ranks."""
        ranks = ranks or (1,) * len(self.shape)
        return check_constraints(
            self.shape, ranks, self.min_per_mode, self.include, self.exclude
        )


class GridSampler(BaseSampler):
    """A sampler that retains some indices of each mode."""

    budget: int | None
    min_per_mode: PerMode
    include: Places
    exclude: Places

    @property
    def indices_(self) -> Indices:
        return tuple(map(read_only, self._solution.support.indices or ()))

    def _limits(self, layout: Layout, ranks: Shape | None = None) -> GridLimits:
        quotas = None
        if self.min_per_mode is not None:
            quotas = check_per_mode(
                self.min_per_mode, "min_per_mode", len(layout.shape)
            )
        include = layout.grid_places(self.include, "include")
        exclude = layout.grid_places(self.exclude, "exclude")
        constraints = GridLimits(layout.shape, None, quotas, include, exclude).check(
            ranks
        )
        places = constraints.as_arguments(layout.shape)
        budget = None if self.budget is None else constraints.check_budget(self.budget)
        return GridLimits(
            layout.shape, budget, quotas, places["include"], places["exclude"]
        )
