"""The linear map from the places that have a record to those that lack one.

A new place is the kriging of the recorded ones plus a residual of its own (Nott and
Dunsmuir, "Estimation of nonstationary spatial covariance structure", 2002). Each
`Layer` does this for one map, and an `Extension` lays them out over the P flat entries.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from ..._utils.records import record
from ..._utils.typing import Array
from .layer import Layer


@record("spatial_extension")
@dataclass(frozen=True, eq=False)
class Extension:
    """Carries flat tensors from the recorded entries over to the new ones.

    An entry is *new* if it is kriged: if it has no record, or a short one.

    Attributes
    ----------
    mean : (P,), that of the records, kriged to the new entries and NaN at the rest
    stopped : the flat entries of the stations that have stopped reporting
    """

    mean: Array
    layers: list[Layer]
    stopped: Array

    @cached_property
    def is_new(self) -> Array:
        """(P,), which entries are kriged."""
        is_new = np.zeros(len(self.mean), dtype=bool)
        for layer in self.layers:
            is_new[layer.new] = True
        return is_new

    @cached_property
    def residual_variance(self) -> Array:
        """(P,), what is unknown of each entry once all recorded ones are known."""
        variance = np.zeros(len(self.mean))
        for layer in self.layers:
            variance[layer.new] = layer.residual_variance
        return variance

    @cached_property
    def unexplained(self) -> Array:
        """(P,), about how much of a station's variance the others cannot explain."""
        variance = np.zeros(len(self.mean))
        for layer in self.layers:
            variance[layer.recorded] = layer.anomalies.unexplained
        return variance

    def weights(self, entries: Array) -> csr_array:
        """Return some entries' weights on all P entries. A recorded one is itself."""
        size = len(self.mean)
        old = np.flatnonzero(~self.is_new[entries])
        known = np.flatnonzero(~np.isnan(self.mean[entries[old]]))
        triples = np.ones(len(known)), (known, entries[old][known])
        blocks = [csr_array(triples, shape=(len(old), size))]
        order = [old]
        for layer in self.layers:
            rows, targets = find(entries, layer.new)
            weights = layer.weights[targets]
            flat = weights.data, layer.recorded[weights.indices], weights.indptr
            blocks.append(csr_array(flat, shape=(len(rows), size)))
            order.append(rows)
        return vstack(blocks, format="csr")[np.concatenate(order).argsort()]

    def residual_block(self, rows: Array, columns: Array) -> Array:
        """Return the residuals' covariance between a few entries and any others."""
        block = np.zeros((len(rows), len(columns)))
        for layer in self.layers:
            i, row_targets = find(rows, layer.new)
            j, column_targets = find(columns, layer.new)
            if len(i) and len(j):
                block[np.ix_(i, j)] = layer.residual_block(row_targets, column_targets)
        return block

    def extend(self, values: Array) -> None:
        """Write the new entries of (..., P) tensors, from the recorded ones."""
        for layer in self.layers:
            anomalies = values[..., layer.recorded] - self.mean[layer.recorded]
            kriged = layer.weights @ anomalies.reshape(-1, len(layer.recorded)).T
            kriged = kriged.T.reshape(*values.shape[:-1], len(layer.new))
            values[..., layer.new] = kriged + self.mean[layer.new]

    def extend_variance(self, variance: Array) -> None:
        """Write the (n, P) squared errors of `extend`, from the recorded entries'."""
        for layer in self.layers:
            at_stations = variance[:, layer.recorded]
            # Rows often have the bars of the row before, and then share its result.
            differs = np.ones(len(variance), dtype=bool)
            differs[1:] = (at_stations[1:] != at_stations[:-1]).any(axis=1)
            at_targets = layer.error_variance(at_stations[differs])
            variance[:, layer.new] = at_targets[differs.cumsum() - 1]

    def extend_draws(
        self, draws: Array, rng: np.random.Generator, times: Array | None
    ) -> None:
        """Write the new entries of (count, n, P) draws, at n `times` if in order."""
        count, n_rows, _ = draws.shape
        self.extend(draws)
        for layer in self.layers:
            draws[..., layer.new] += layer.draw_residuals(count, n_rows, rng, times)


def find(entries: Array, among: Array) -> tuple[Array, Array]:
    """Return where the entries are that sorted `among` has, and where it has them."""
    where = np.flatnonzero(np.isin(entries, among))
    return where, among.searchsorted(entries[where])
