"""Estimates of dead sensors' readings from the live ones.

The estimate is the Gaussian one, corrected by a kernel regression on the training rows
that are nearest by the live sensors. Its cost is the same for every pattern of loss.
With the readings' inverse covariance Q, dead readings d and live ones l,

    estimate = -Q_dd^-1 Q_dl y_l + k^T (K + ridge I)^-1 r,

where r are the neighbours' errors under the first term, K is the kernel among them, and
k is the kernel between them and this row.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._gaussian import Gaussian
from ..._selection.ridge import RidgePath
from ..._utils.records import record
from ..._utils.typing import Array
from .kernel import matern
from .rows import squared_distances


@record("local_imputer")
@dataclass(frozen=True, eq=False)
class LocalImputer:
    """Fills in standardised readings.

    Attributes
    ----------
    references : complete training readings, of shape (r, m)
    n_neighbours : how many of them a regression uses
    length, ridges : its kernel's scale, and the ridges that leave-one-out chooses from
    """

    references: Array
    n_neighbours: int = 64
    length: float = 0.6
    ridges: Array = field(default_factory=lambda: np.logspace(-3, 2, 11))

    def fill(self, values: Array, precision: Array) -> tuple[Array, Array]:
        """Return a row (m,) with its k NaN filled, and their error covariance (k, k).

        `precision` has their rows of the readings' inverse covariance, (k, m).
        """
        dead = np.isnan(values)
        block = precision[:, dead]
        # The inverse of this block is their covariance given the live readings.
        covariance = Gaussian.of(block, 1e-12 * block.diagonal()).precision
        weights = precision.T @ covariance
        filled = np.where(dead, 0, values)
        filled[dead] = -filled @ weights
        if dead.all():
            return filled, covariance

        # Sensors that say more about the dead ones count for more in the distance.
        relevance = (np.linalg.norm(weights, axis=1) + 1e-100) * ~dead
        relevance /= relevance @ self._variance
        # These are the squared distances, less a term that all references share.
        squared = self._squares @ relevance - 2 * self.references @ (relevance * filled)
        # Rounding makes rows that are equally near come in the order of the data.
        nearest = np.argsort(squared.round(9), kind="stable")[: self.n_neighbours]
        near = self.references[nearest]
        points = (near - filled) * np.sqrt(relevance)
        gram = matern(squared_distances(points, points), self.length)
        cross_kernel = matern(np.square(points).sum(axis=1)[None], self.length)[0]

        path = RidgePath(gram, near @ weights)
        held_out = path.leave_one_out(self.ridges)
        best = np.square(held_out).sum(axis=(1, 2)).argmin()
        filled[dead] += cross_kernel @ path.weights(self.ridges[best])
        return filled, held_out[best].T @ held_out[best] / len(near)

    @cached_property
    def _squares(self) -> Array:
        """The squares of the references, of shape (r, m)."""
        return np.square(self.references)

    @cached_property
    def _variance(self) -> Array:
        """Each reading's mean square (m,), which is never zero."""
        return self._squares.mean(axis=0).clip(1e-12)
