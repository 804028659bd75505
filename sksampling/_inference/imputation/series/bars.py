"""The variance of the stack's errors.

    log variance = log(the members' harmonic mean variance) + features @ slopes

The features are each member's log variance, how much the members disagree, how rough
the series is around the gap, and the gap's length. The slopes maximise a Laplace
likelihood of the hidden values' errors, on which one large error has little effect
(a log-linear model of the dispersion: Smyth, "Generalized Linear Models with Varying
Dispersion", 1989). The shared calibration then sets the level, by entry and by length.
"""

from dataclasses import dataclass

import numpy as np

from ...._selection.calibration import Calibration, calibrate
from ...._selection.residuals import Residuals
from ...._utils.arrays import pieces
from ...._utils.records import record
from ...._utils.typing import Array
from .table import MemberTable

# The precision of the Gaussian prior on each slope, about zero.
_RIDGE = 10.0
# Fisher scoring needs few steps, since its information matrix is constant here.
_N_ITERATIONS = 15
# No error counts for more than so many times the expected one.
_LARGEST_RATIO = 8
# Fewer hidden values than this leave the members' variance as it is.
_LEAST_GAPS = 10


@record("series_bars")
@dataclass(frozen=True, eq=False)
class Bars:
    """The model of the variance.

    Attributes
    ----------
    limits : (2, n_features) the 0.2% and 99.8% quantiles of the features in training.
        Features are clipped to them. Beyond, the members' variances set the growth.
    slopes : (1 + n_features,) the intercept first
    """

    limits: Array
    slopes: Array
    calibration: Calibration

    @classmethod
    def learn(
        cls, table: MemberTable, weights: Array, truth: Array, n_entries: int
    ) -> "Bars":
        """Fit the errors that (n, n_members) weights make on the (n,) true values."""
        features = _features(table, weights)
        slopes = np.zeros(1 + features.shape[1])
        if len(truth) < _LEAST_GAPS:
            limits = np.zeros((2, features.shape[1]))
            return cls(limits, slopes, Calibration.none(n_entries))
        limits = np.quantile(features, [0.002, 0.998], axis=0)
        design = _design(features, limits)
        errors = truth - table.combine(weights)
        offset = table.log_variance
        sizes = np.abs(errors) * np.exp(-offset / 2)

        # Fisher scoring, for errors whose mean size is exp(design @ slopes / 2).
        importance = table.importance
        ridge = np.append(0, np.full(features.shape[1], _RIDGE))
        information = design.T * importance @ design / 4 + np.diag(ridge)
        slopes[0] = 2 * np.log(sizes.mean() + 1e-9)
        for _ in range(_N_ITERATIONS):
            ratios = (sizes * np.exp(-design @ slopes / 2)).clip(max=_LARGEST_RATIO)
            score = design.T @ (importance * (ratios - 1)) / 2 - ridge * slopes
            slopes += np.linalg.solve(information, score)

        held_out = Residuals(
            rows=np.arange(len(truth)),
            entries=table.entry,
            readings=np.empty((len(truth), 0)),
            errors=errors,
            baseline=truth,
            variance=np.exp(offset + design @ slopes),
            lengths=table.length,
        )
        return cls(limits, slopes, calibrate(held_out, n_entries))

    def variance(self, table: MemberTable, weights: Array) -> Array:
        """Return the (n,) squared errors to expect in a table's gaps."""
        variance = np.empty(len(weights))
        for part in pieces(len(weights), len(self.slopes)):
            gaps = table.take(part)
            design = _design(_features(gaps, weights[part]), self.limits)
            expected = np.exp(gaps.log_variance + design @ self.slopes)
            variance[part] = self.calibration.apply(
                expected, lengths=gaps.length, entries=gaps.entry
            )
        return variance


def _features(table: MemberTable, weights: Array) -> Array:
    """Return the (n, n_features) features of a table's gaps."""
    offset = table.log_variance
    deviations = np.nan_to_num(table.means - table.combine(weights)[:, None])
    disagreement = np.einsum("nk,nk->n", weights, np.square(deviations))
    features = [
        table.log_variances - offset[:, None],
        np.log1p(disagreement / np.exp(offset)),
        # A frozen sensor has steps of zero.
        np.log(table.roughness + 0.03),
        np.log(table.length),
        np.log(table.distance),
        table.row_share == 0,
    ]
    return np.column_stack(features)


def _design(features: Array, limits: Array) -> Array:
    """Return a column of ones, and the features clipped and centred."""
    centred = features.clip(*limits) - limits.mean(axis=0)
    return np.column_stack([np.ones(len(features)), centred])
