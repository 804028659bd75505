"""What the samplers that measure a grid share: its limits, and `indices_`."""

from dataclasses import dataclass
from typing import Any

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
    """The user's limits on a grid, with modes as numbers and places as positions.

    Attributes
    ----------
    shape : the size of each mode
    budget : the number of indices to retain in all modes, or None. This is the user's
        budget plus the indices of the modes that are read whole.
    min_per_mode : the least number of indices in each mode, or None
    include, exclude : by mode, the positions that must and must not be retained
    whole : the modes that are read whole
    """

    shape: Shape
    budget: int | None
    min_per_mode: Shape | None
    include: dict[int, Array] | None
    exclude: dict[int, Array] | None
    whole: tuple[int, ...] = ()

    def check(self, ranks: Shape | None = None) -> Constraints:
        """Return the constraints on a design for factors of these ranks, or of rank 1.

        Raises a ValueError if no grid meets them and spends the budget.
        """
        ranks = ranks or (1,) * len(self.shape)
        constraints = check_constraints(
            self.shape, ranks, self.min_per_mode, self.include, self.exclude, self.whole
        )
        if self.budget is not None:
            constraints.check_budget(self.budget - constraints.n_uncounted)
        return constraints


class GridSampler(BaseSampler):
    """A sampler that retains some indices of each mode."""

    budget: int | None
    min_per_mode: PerMode
    include: Places
    exclude: Places
    read_whole: Any = None

    @property
    def indices_(self) -> Indices:
        """The sorted retained indices of each mode."""
        return tuple(map(read_only, self._solution.support.indices or ()))

    def _limits(self, layout: Layout, ranks: Shape | None = None) -> GridLimits:
        """Return the checked limits on a grid for factors of these ranks, if known."""
        shape = layout.shape
        whole = self._whole_modes(layout)
        quotas = None
        if self.min_per_mode is not None:
            quotas = check_per_mode(self.min_per_mode, "min_per_mode", len(shape))
        include = layout.grid_places(self.include, "include")
        exclude = layout.grid_places(self.exclude, "exclude")
        unbudgeted = GridLimits(shape, None, quotas, include, exclude, whole)
        constraints = unbudgeted.check(ranks)

        budget = None if self.budget is None else constraints.check_budget(self.budget)
        if quotas is not None:
            quotas = tuple(
                constraints.capacities[mode] if mode in whole else quota
                for mode, quota in enumerate(quotas)
            )
        places = constraints.as_arguments(shape)
        return GridLimits(
            shape, budget, quotas, places["include"], places["exclude"], whole
        )

    def _whole_modes(self, layout: Layout) -> tuple[int, ...]:
        """Return the sorted numbers of the modes that `read_whole` names."""
        modes = tuple(sorted(set(layout.mode_numbers(self.read_whole, "read_whole"))))
        if len(modes) == len(layout.shape):
            raise ValueError(
                f"read_whole={self.read_whole!r} names every mode of tensors of shape "
                f"{layout.shape}, which leaves nothing to choose. Leave a mode out, or "
                "give tensor_shape if X is flat."
            )
        return modes
