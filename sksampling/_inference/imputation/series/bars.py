"""The variance of the stack's errors.

Its logarithm is linear in the members' own log variances, in how much they disagree, in
how rough the series is around the gap, and in the gap's length. The slopes maximise a
Laplace likelihood of the hidden values' errors, which one large error sways little. The
shared calibration then sets the level, by entry and by the length of the gap.
"""

from dataclasses import dataclass

import numpy as np

from ...._selection.calibration import Calibration, calibrate
from ...._selection.residuals import Residuals
from ...._utils.arrays import pieces
from ...._utils.records import record
from ...._utils.typing import Array
from .table import GapTable

# The precision of the Gaussian prior on each slope, about the members' mean.
_RIDGE = 10.0
_N_ITERATIONS = 15
# No error counts for more than so many times the expected one.
_LARGEST_RATIO = 8


@record("series_bars")
@dataclass(frozen=True, eq=False)
class Bars:
    """The model of the variance.

    Attributes
    ----------
    limits : (2, n_features) the range of the features in training, which holds later
        ones too. Beyond it, the members' own variances set the growth.
    slopes : (1 + n_features,) the intercept first
    """

    limits: Array
    slopes: Array
    calibration: Calibration

    @classmethod
    def learn(cls, table: GapTable, weights: Array, errors: Array, n_entries: int) -> "Bars":
        """Fit the (n,) errors that the stack made with (n, n_members) weights."""
        offset, features = _features(table, weights)
        limits = np.quantile(features, [0.002, 0.998], axis=0)
        design = _design(features, limits)
        sizes = np.abs(errors) * np.exp(-offset / 2)

        # Fisher scoring, for errors whose mean size is exp(design @ slopes / 2).
        ridge = np.append(0, np.full(features.shape[1], _RIDGE))
        information = design.T * table.importance @ design / 4 + np.diag(ridge)
        slopes = np.zeros(design.shape[1])
        slopes[0] = 2 * np.log(sizes.mean() + 1e-9)
        for _ in range(_N_ITERATIONS):
            ratios = (sizes * np.exp(-design @ slopes / 2)).clip(max=_LARGEST_RATIO)
            score = design.T @ (table.importance * (ratios - 1)) / 2 - ridge * slopes
            slopes += np.linalg.solve(information, score)

        variance = np.exp(offset + design @ slopes)
        unused = np.empty(0)
        held_out = Residuals(unused, table.entry, unused, errors, unused, variance, table.length)
        return cls(limits, slopes, calibrate(held_out, n_entries))

    def variance(self, table: GapTable, weights: Array) -> Array:
        """Return the (n,) squared errors to expect in a table's gaps."""
        variance = np.empty(len(weights))
        for part in pieces(len(weights), len(self.slopes)):
            gaps = table.take(part)
            offset, features = _features(gaps, weights[part])
            expected = np.exp(offset + _design(features, self.limits) @ self.slopes)
            variance[part] = self.calibration.apply(expected, None, gaps.length, gaps.entry)
        return variance


def _features(table: GapTable, weights: Array) -> tuple[Array, Array]:
    """Return the members' (n,) mean log variance, and the (n, n_features) features."""
    log_variances = np.log(table.variances + 1e-12)
    typical = log_variances.mean(axis=1)
    deviations = np.nan_to_num(table.means - table.combine(weights)[:, None])
    disagreement = np.einsum("nk,nk->n", weights, np.square(deviations))
    features = [
        log_variances - typical[:, None],
        np.log1p(disagreement / np.exp(typical)),
        np.log(table.roughness),
        np.log(table.length),
        np.log(table.distance),
        table.row_share == 0,
    ]
    return typical, np.column_stack(features)


def _design(features: Array, limits: Array) -> Array:
    """Return the features, held within their limits and centred, after a column of ones."""
    centred = features.clip(*limits) - limits.mean(axis=0)
    return np.column_stack([np.ones(len(features)), centred])
