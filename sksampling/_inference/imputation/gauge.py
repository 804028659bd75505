"""How unusual a row with gaps is, which its error bars may grow with."""

from dataclasses import dataclass

import numpy as np

from ..._covariance.factor import FactorPrior
from ..._covariance.temporal import TemporalPrior
from ..._utils.records import record
from ..._utils.typing import Array


@record("imputer_gauge")
@dataclass(frozen=True, eq=False)
class Gauge:
    """Measures a row's Mahalanobis distance under a factor model.

    Only fits from older releases have a `temporal` prior. They take the geometric mean
    with the size of the innovations around the row.
    """

    static: FactorPrior
    temporal: TemporalPrior | None = None

    def surprise(self, rows: Array, noise: Array) -> Array:
        """Return (n,) values that are about one in usual rows."""
        distance = self.static.surprise(rows, noise)
        if self.temporal is None:
            return distance
        return np.sqrt(distance * self.temporal.surprise(rows, noise).ravel())
