"""Two posteriors, averaged gap by gap in favour of the one that is more certain."""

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
    """The log odds of `second` are linear in the log ratio of the two variances.

    A row without a reading is left to `second`, which alone may know of other rows.
    """

    first: Prior
    second: Prior
    offset: float
    slope: float

    @property
    def base(self) -> Prior:
        return self.first

    def condition(self, rows: Array, noise: Array) -> Estimate:
        both = self.first.condition(rows, noise), self.second.condition(rows, noise)
        return mix(*both, _is_empty(rows), self.offset, self.slope)

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        both = self.first.condition(rows, noise), self.second.condition(rows, noise)
        weight = _weight(*both, _is_empty(rows), self.offset, self.slope)
        errors = np.sqrt(1 - weight) * self.first.draw_errors(rows, noise, count, rng)
        errors += np.sqrt(weight) * self.second.draw_errors(rows, noise, count, rng)
        return errors


def mix(
    first: Estimate, second: Estimate, is_empty: Array, offset: float, slope: float
) -> Estimate:
    weight = _weight(first, second, is_empty, offset, slope)
    return Estimate(*(one + weight * (two - one) for one, two in zip(first, second)))


def _weight(
    first: Estimate, second: Estimate, is_empty: Array, offset: float, slope: float
) -> Array:
    odds = offset + slope * np.log(first.variance / second.variance)
    return np.where(is_empty, 1, expit(odds))


def _is_empty(rows: Array) -> Array:
    return np.asarray(np.isnan(rows).all(axis=1, keepdims=True))
