"""Error bars that differ from sample to sample.

A new row's squared errors are expected to be like the held-out ones of the training
rows near it, and to grow with its squared distance D from the nearest:

    variance = (a weighted mean of their squares) * (1/2 + D / spacing)^power.

The power is the slope of a regression of log errors on log distances. Beyond the
distances that were seen in training, the linear decoder's variance is added by degrees.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._statistics.moments import spread_rows
from ..._utils.records import record
from ..._utils.typing import Array
from .rows import squared_distances


@record("error_bars")
@dataclass(frozen=True, eq=False)
class ErrorBars:
    """The errors of a regression, as a function of its inputs.

    Attributes
    ----------
    references : inputs of training rows, of shape (r, d)
    squares : their squared held-out errors, of shape (r, q), over the growth factor
    spacing : the usual squared distance from a new row to the nearest reference
    power : how steeply errors grow with that distance
    reach : the squared distance beyond which errors have hardly been seen
    unknown : the variances that are added far beyond it, of shape (q,)
    extent : the further squared distance at which those have doubled
    n_neighbours : how many references are averaged, beside the mean of all
    """

    references: Array
    squares: Array
    spacing: float
    power: float
    reach: float
    unknown: Array
    extent: float
    n_neighbours: int = 48

    def variance(self, inputs: Array) -> Array:
        """Return the variances (n, q) at inputs (n, d)."""
        return self.at_distances(squared_distances(inputs, self.references))

    def at_distances(self, squared: Array) -> Array:
        """Return the variances (n, q) at squared distances (n, r) from references."""
        # Weights fall to zero at the edge, so that ties in distance change nothing.
        count = min(self.n_neighbours, len(self.references) // 2)
        edge = np.partition(squared, count, axis=1)[:, count, None]
        nearest = squared.min(axis=1, keepdims=True)
        weights = np.maximum(edge - squared, 0)
        weights /= edge - nearest + 1e-3 * self.spacing
        variance = weights @ self.squares
        variance += self._typical
        total = weights.sum(axis=1, keepdims=True) + 1
        variance *= (0.5 + nearest / self.spacing) ** self.power / total
        beyond = np.maximum(nearest - self.reach, 0)
        if beyond.any():
            share = beyond / (beyond + 4 * self.reach + self.spacing)
            variance += share * (1 + beyond / self.extent) * self.unknown
        return variance

    @cached_property
    def _typical(self) -> Array:
        """The mean of the squares (q,), which counts as one more neighbour."""
        return self.squares.mean(axis=0)


def fit_error_bars(
    inputs: Array, squares: Array, folds: Array, unknown: Array
) -> tuple[ErrorBars, Array, Array]:
    """Learn squared held-out errors, as a function of the inputs.

    Parameters
    ----------
    inputs : of shape (n, d), not all equal
    squares : of shape (n, q); NaN where unknown. A column of NaN gets no variance.
    folds : the label of the fold that each row was held out in
    unknown : the variances to expect far from all the inputs, of shape (q,)

    Returns
    -------
    The bars, the r rows that they keep, and those rows' variances (r, q) by the
    references in the other folds.
    """
    # The references cost time at each reading, and their squares cost memory.
    rows = spread_rows(len(inputs), int(np.clip(2**22 // len(unknown), 256, 2048)))
    inputs = inputs[rows]
    squares = squares[rows]
    folds = folds[rows]
    known = ~np.isnan(squares)
    mean = np.nansum(squares, axis=0) / known.sum(axis=0).clip(1)
    squares = np.where(known, squares, mean)

    squared = squared_distances(inputs, inputs)
    # A row's neighbours come from other folds, as a new row's come from other times.
    squared[folds[:, None] == folds] = squared.max()
    nearest = squared.min(axis=1)
    extent = float(inputs.var(axis=0).sum())
    spacing = max(float(np.median(nearest)), 1e-6 * extent)
    distance = 0.5 + nearest / spacing

    row_errors = squares @ (1 / np.where(unknown > 0, unknown, np.inf))
    row_errors += 1e-4 * row_errors.mean() + 1e-300  # for the logarithm of exact rows
    log_distance = np.log(distance) - np.log(distance).mean()
    # A ridge of one keeps the slope near zero where all distances are alike.
    slope = log_distance @ np.log(row_errors) / (log_distance @ log_distance + 1)
    power = float(np.clip(slope, 0, 1.5))
    squares /= distance[:, None] ** power
    reach = float(np.quantile(nearest, 0.99))
    bars = ErrorBars(inputs, squares, spacing, power, reach, unknown, extent)
    return bars, rows, bars.at_distances(squared)
