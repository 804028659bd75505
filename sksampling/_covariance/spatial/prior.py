"""Any prior of the recorded places, extended to the new ones.

With C the covariance of the stations, W the extension's weights (the identity at a
station) and R the covariance of its residuals, that of all entries is

    W C W^T + R
"""

from functools import cached_property

import numpy as np

from ..._gaussian import Gaussian
from ..._utils.typing import Array
from ..prior import Prior
from .extension import Extension, find

# This share of a variance keeps every Cholesky factor accurate.
_JITTER = 1e-9


class SpatialPrior(Prior):
    """The prior `recorded` and its extension, once the stations `given` are read.

    Their readings have the variance `noise`. Only the covariance is conditioned on
    them; the mean stays the prior's.
    """

    def __init__(
        self,
        recorded: Prior,
        extension: Extension,
        given: Array | None = None,
        noise: Array | float = 0.0,
    ) -> None:
        self.recorded = recorded
        self.extension = extension
        self.mean = extension.mean
        self._stations = np.flatnonzero(~np.isnan(self.mean) & ~extension.is_new)
        variance = recorded.diagonal
        # A nugget that is added would be kriged too, and pass for more to be learned.
        # So it weakens the stations' correlations, and leaves their variances.
        self._damping = np.sqrt(variance / (variance + recorded.nugget).clip(1e-300))
        scale = np.where(extension.is_new, extension.residual_variance, variance)
        self.nugget = _JITTER * np.where(scale > 0, scale, 1)

        # Rows E, of which E.T @ E is what the given stations explain of C.
        self._explained = np.empty((0, len(self._stations)))
        if given is not None and variance[given].any():
            varies = variance[given] > 0
            noise = (noise + self.nugget[given])[varies]
            given = given[varies]
            cross = self._among_stations(given, self._stations)
            gaussian = Gaussian.of(cross[:, self._stations.searchsorted(given)], noise)
            self._explained = gaussian.whitener @ cross

    @cached_property
    def diagonal(self) -> Array:  # type: ignore[override]
        """(P,), the variance of each entry."""
        variance = self.extension.residual_variance.copy()
        variance[self._stations] = self.recorded.diagonal[self._stations]
        variance[self._stations] -= np.square(self._explained).sum(axis=0)
        for layer in self.extension.layers:
            variance[layer.new] += layer.estimate_variance(self._among_stations)
        return variance.clip(0)

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the (len(rows), len(columns)) covariance of two sets of entries."""
        if len(rows) > len(columns):
            return self.block(columns, rows).T
        left = self.extension.weights(rows)
        right = self.extension.weights(columns)
        left_stations = np.flatnonzero(np.bincount(left.indices))
        right_stations = np.flatnonzero(np.bincount(right.indices))
        among = self._among_stations(left_stations, right_stations)
        with_stations = left[:, left_stations] @ among
        block = self.extension.residual_block(rows, columns)
        block += (right[:, right_stations] @ with_stations.T).T
        return block

    def _among_stations(self, rows: Array, columns: Array) -> Array:
        """Return a block of C, given the stations that are read."""
        block = self.recorded.block(rows, columns) * self._damping[columns]
        block *= self._damping[rows, None]
        i, j = np.nonzero(rows[:, None] == columns)
        block[i, j] = self.recorded.diagonal[rows[i]]
        left = self._explained[:, self._stations.searchsorted(rows)]
        right = self._explained[:, self._stations.searchsorted(columns)]
        return block - left.T @ right


class KernelPrior(Prior):
    """The anomalies' kernels among the recorded places, for lack of a better prior."""

    def __init__(self, extension: Extension) -> None:
        self.layers = extension.layers
        self.mean = extension.mean
        self.diagonal = np.zeros(len(self.mean))
        for layer in self.layers:
            kriging = layer.anomalies
            self.diagonal[layer.recorded] = kriging.kernel.diagonal(kriging.stations)
        self.nugget = _JITTER * self.diagonal

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the (len(rows), len(columns)) covariance; zero between two maps."""
        block = np.zeros((len(rows), len(columns)))
        for layer in self.layers:
            i, row_stations = find(rows, layer.recorded)
            j, column_stations = find(columns, layer.recorded)
            points = layer.anomalies.stations
            kernel = layer.anomalies.kernel
            block[np.ix_(i, j)] = kernel(points[row_stations], points[column_stations])
        return block
