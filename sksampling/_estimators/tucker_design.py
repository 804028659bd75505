"""From one factor for each mode to a grid, by a function of `sksampling.design`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import design
from .._placement.tucker.masked import design_around_mask
from .._placement.tucker.ranks import default_budget
from .._placement.tucker.spectra import break_ties, design_rows
from .._utils.arrays import any_along
from .._utils.constraints import Constraints
from .._utils.records import record
from .._utils.typing import Array, Shape
from ..design import Design
from .grid import GridLimits


@record("tucker_design")
@dataclass(frozen=True, eq=False)
class TuckerDesign:
    """A design function's result.

    Attributes
    ----------
    factors : for each mode, the matrix (N_r, K_r) that least squares fits in
    design : what the function returned
    problem : the arguments that state its problem: the rows that it saw, as `factors`,
        and `budget`, `min_per_mode`, `include` and `exclude`
    """

    factors: tuple[Array, ...]
    design: Design
    problem: dict[str, Any]

    @property
    def ranks(self) -> Shape:
        """The number of columns of each factor."""
        return tuple(factor.shape[1] for factor in self.factors)

    @property
    def sizes(self) -> Shape:
        """The number of retained indices in each mode."""
        return tuple(map(len, self.design.indices))


@dataclass(eq=False)
class Designer:
    """Runs a design function within the user's limits, on any real or complex factors.

    Attributes
    ----------
    method, options : the function's name in `sksampling.design`, and its own arguments
    normalize_rows : whether it sees rows of unit norm
    are_learned : whether the factors are learned, and so have rounding error
    limits : the user's limits on the grid
    valid : of the tensors' shape: false for the entries that are always missing
    n_runs : how often the function has run so far. A mask takes several runs.
    """

    method: str
    options: dict[str, Any]
    normalize_rows: bool
    are_learned: bool
    limits: GridLimits
    valid: Array
    n_runs: int = 0

    def __call__(
        self,
        factors: tuple[Array, ...],
        budget: int | None = None,
        quotas: Shape | None = None,
        max_points: float = math.inf,
    ) -> TuckerDesign:
        """Return the design for `factors`, one matrix (N_r, K_r) for each mode.

        `budget` and `quotas` replace those of the limits. With no budget at all, the
        ranks are oversampled as far as a grid of `max_points` entries allows.
        """
        rows = [
            design_rows(factor, any_along(self.valid, mode), self.normalize_rows)
            for mode, factor in enumerate(factors)
        ]
        seen = list(map(break_ties, rows, factors)) if self.are_learned else rows
        is_zero = [np.count_nonzero(matrix, axis=1) == 0 for matrix in rows]

        ranks = tuple(factor.shape[1] for factor in factors)
        limits = replace(self.limits, min_per_mode=quotas or self.limits.min_per_mode)
        constraints = limits.check(ranks)
        total = budget or limits.budget
        if total is None:
            capacities = constraints.avoiding(is_zero).capacities
            total = default_budget(ranks, constraints.quotas, capacities, max_points)

        def problem(matrices: list[Array], within: Constraints) -> dict[str, Any]:
            """Return the design function's arguments, other than its own options."""
            arguments = within.as_arguments(self.valid.shape)
            return {"factors": matrices, "budget": total, **arguments}

        def run(within: Constraints) -> Design:
            """Run the design function under some constraints."""
            self.n_runs += 1
            return getattr(design, self.method)(**problem(seen, within), **self.options)

        usable = constraints.avoiding(is_zero, total)
        result = design_around_mask(run, usable, total, factors, rows, self.valid)
        return TuckerDesign(factors, result, problem(rows, constraints))
