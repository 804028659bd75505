"""The kriging of one map: one variable, or one level of a tensor.

    x_new = mean_new + W (x_recorded - mean_recorded) + residual

The residual is the sum of two kriging errors. That of the mean field is the same in
every sample, and that of the anomalies changes from sample to sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..._utils.records import record
from ..._utils.typing import Array
from ..persistence import Persistence
from .kriging import Kriging


@record("spatial_layer")
@dataclass(frozen=True, eq=False)
class Layer:
    """Kriges from S stations to T targets.

    Attributes
    ----------
    recorded, new : the sorted flat entries of the stations, and of the targets
    krigings : that of the mean, and then that of the anomalies. If the records never
        vary, as one row cannot, the mean's stands for both.
    persistence : of the anomalies' residual, from sample to sample
    short : (k,), the numbers of the targets that have a short record
    corrections : (k, S), what their readings add to their kriging weights
    """

    recorded: Array
    new: Array
    krigings: list[Kriging]
    persistence: Persistence
    short: Array
    corrections: Array

    @property
    def anomalies(self) -> Kriging:
        """The kriging of the anomalies."""
        return self.krigings[-1]

    @cached_property
    def weights(self) -> csr_array:
        """W, of shape (T, S)."""
        weights = self.anomalies.weights
        if not len(self.short):
            return weights
        rows, columns = np.indices(self.corrections.shape).reshape(2, -1)
        triples = self.corrections.ravel(), (self.short[rows], columns)
        return weights + csr_array(triples, shape=weights.shape)

    def station_columns(self, stations: Array) -> Array | csr_array:
        """Return some columns of W, which are sparse only if most of W is zero."""
        columns = self._weights_by_station[:, stations]
        return columns if isinstance(columns, np.ndarray) else columns.tocsr()

    @cached_property
    def _weights_by_station(self) -> Array | csc_array:
        """W in a form whose columns are quick to take."""
        if 4 * self.weights.nnz > len(self.new) * len(self.recorded):
            return np.asarray(self.weights.toarray(order="F"))
        return self.weights.tocsc()

    @cached_property
    def residual_variance(self) -> Array:
        """(T,), what is unknown of each target once all stations are known."""
        return np.sum([kriging.variance for kriging in self.krigings], axis=0)

    def residual_block(self, rows: Array, columns: Array) -> Array:
        """Return the residuals' covariance between a few targets and any others."""
        blocks = (kriging.covariance(rows, columns) for kriging in self.krigings)
        return sum(blocks, np.zeros((len(rows), len(columns))))

    def estimate_variance(self, block: Callable[[Array, Array], Array]) -> Array:
        """Return the (T,) variances of ``W x``, if `block` is the covariance of x.

        `block` takes two arrays of flat entries.
        """

        def among(stations: Array) -> Array:
            return block(self.recorded[stations], self.recorded[stations])

        variance = self.anomalies.estimate_variance(among)
        if len(self.short):
            weights = self.weights[self.short].toarray()
            product = weights @ block(self.recorded, self.recorded)
            variance[self.short] = np.einsum("ij,ij->i", product, weights)
        return variance

    def error_variance(self, at_stations: Array) -> Array:
        """Return the targets' (n, T) squared errors, from the stations' (n, S) ones.

        As much of a station's error as its neighbours could never explain is taken as
        independent of theirs, and averages out. The rest is taken as wholly shared.
        """
        independent = np.minimum(at_stations, self.anomalies.unexplained)
        shared_std = np.sqrt(at_stations - independent)
        variance = self.weights.power(2) @ independent.T
        variance += np.square(self.weights @ shared_std.T)
        return variance.T + self.residual_variance

    def draw_residuals(
        self, count: int, n_rows: int, rng: np.random.Generator, times: Array | None
    ) -> Array:
        """Return (count, n_rows, T) residuals, which persist over any (n_rows,) times.

        The mean's residual is the same in all rows of a draw: it never averages out.
        """
        residuals = self.anomalies.draw(count * n_rows, rng).reshape(count, n_rows, -1)
        if times is not None:
            self.persistence.correlate(residuals, times)
        for of_mean in self.krigings[:-1]:
            residuals += of_mean.draw(count, rng)[:, None]
        return residuals
