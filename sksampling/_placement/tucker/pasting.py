"""The plain method, the readings pasted on the mean, as a Tucker model.

If each factor has the columns of the identity at its mode's retained indices, least
squares returns the readings on the grid and the mean elsewhere. Its error is least on
the grid that holds the most variance beyond the noise.
"""

import numpy as np

from ..._statistics.scatter import unfold
from ..._utils.constraints import Constraints
from ..._utils.typing import Array, Indices, Shape

# The grid seldom changes after this many rounds over the modes.
_N_ROUNDS = 3


def strongest_grid(gains: Array, sizes: Shape, constraints: Constraints) -> Indices:
    """Return a grid of these `sizes` on which the tensor `gains` has a large sum.

    Each mode in turn takes its best indices, given those of the other modes.
    """
    grid = list(constraints.allowed)
    for _ in range(_N_ROUNDS):
        for mode, allowed in enumerate(constraints.allowed):
            grid[mode] = allowed
            sums = unfold(gains[np.ix_(*grid)], mode).sum(axis=0)
            sums[np.isin(allowed, constraints.included[mode])] = np.inf
            best = np.argsort(-sums, kind="stable")[: sizes[mode]]
            grid[mode] = allowed[np.sort(best)]
    return tuple(grid)


def pasting_factors(shape: Shape, indices: Indices) -> tuple[Array, ...]:
    """Return the factors (N_r, L_r) in which least squares pastes a grid's readings."""
    return tuple(
        np.equal.outer(np.arange(size), rows).astype(float)
        for size, rows in zip(shape, indices)
    )
