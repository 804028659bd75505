"""Two posteriors, averaged gap by gap in favour of the one that is more certain.

With their variances v_1 and v_2, the weight of the second is

    w = 1 / (1 + exp(-offset - slope * log(v_1 / v_2))).

An offset of zero and a slope of one give inverse-variance weighting.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._covariance.gappy import Estimate
from ..._covariance.prior import DerivedPrior, Prior
from ..._utils.records import record
from ..._utils.typing import Array


@record("imputer_blend")
@dataclass(frozen=True, eq=False)
class Blend(DerivedPrior):
    """Two priors of the same entries. A row without a reading is left to `second`."""

    first: Prior
    second: Prior
    offset: float
    slope: float

    @property
    def base(self) -> Prior:
        """The first prior, whose covariance stands for both."""
        return self.first

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the weighted means of the two means, and of the two variances."""
        first = self.first.condition(rows, noise)
        second = self.second.condition(rows, noise)
        return mix(first, second, _is_empty(rows), self.offset, self.slope)

    def gap_variance(self, rows: Array, noise: Array) -> Array:
        """Return the (n, P) weighted mean of the two variances."""
        first = self.first.gap_variance(rows, noise)
        second = self.second.gap_variance(rows, noise)
        weight = _weight(first, second, _is_empty(rows), self.offset, self.slope)
        return first + weight * (second - first)

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Add independent errors of the two, such that their variances are blended."""
        first = self.first.condition(rows, noise).variance
        second = self.second.condition(rows, noise).variance
        weight = _weight(first, second, _is_empty(rows), self.offset, self.slope)
        errors = np.sqrt(1 - weight) * self.first.draw_errors(rows, noise, count, rng)
        errors += np.sqrt(weight) * self.second.draw_errors(rows, noise, count, rng)
        return errors


def mix(
    first: Estimate, second: Estimate, is_empty: Array, offset: float, slope: float
) -> Estimate:
    """Blend estimates of one shape. `is_empty` marks the values in unread rows."""
    weight = _weight(first.variance, second.variance, is_empty, offset, slope)
    return Estimate(
        first.mean + weight * (second.mean - first.mean),
        first.variance + weight * (second.variance - first.variance),
    )


def _weight(
    first: Array, second: Array, is_empty: Array, offset: float, slope: float
) -> Array:
    """Return the weight of the second estimate, given the variances of the two."""
    logit = offset + slope * np.log(first / second)
    return np.where(is_empty, 1, expit(logit))


def _is_empty(rows: Array) -> Array:
    """Return a column that marks the rows without a reading."""
    return np.asarray(np.isnan(rows).all(axis=1, keepdims=True))
