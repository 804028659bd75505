"""What readings at new places add to an estimate from the recorded ones.

Conditioning on two sets of readings can be done in two steps. The first uses the
stations, and leaves errors with the covariance E. The second uses the readings y at the
new places k, which have the noise variances N:

    estimate += E_:k (E_kk + N)^-1 (y - estimate_k)

A sampler's sensors are fixed, so its `Update` is solved once. The imputer's differ from
row to row, and its `RowUpdate` solves one for each pattern of gaps at the stations.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._gaussian import Gaussian, patterns
from ..._utils.arrays import pieces
from ..._utils.limits import check_size
from ..._utils.records import record
from ..._utils.typing import Array
from ..prior import Prior
from .extension import Extension
from .layer import Layer

# This share of a variance keeps readings at one position from being singular.
_JITTER = 1e-10


@record("spatial_update")
@dataclass(frozen=True, eq=False)
class Update:
    """The second step, for k sensors at new places.

    Attributes
    ----------
    entries, noise : (k,), the sensors' flat entries, and the variance of their readings
    columns : (k, P), the rows of E at those entries
    variance : (P,), the diagonal of E
    """

    entries: Array
    noise: Array
    columns: Array
    variance: Array

    @classmethod
    def solve(cls, prior: Prior, entries: Array, noise: Array) -> "Update":
        """Return the update for some sensors, if `prior` has the covariance E."""
        _check_size(len(entries), len(prior.mean))
        columns = prior.block(entries, np.arange(len(prior.mean)))
        return cls(entries, noise, columns, prior.diagonal)

    def apply(self, values: Array, variance: Array | None, readings: Array) -> None:
        """Correct tensors in place, and shrink any squared errors to match.

        Parameters
        ----------
        values : (count, n, P), one or more versions of n flat tensors
        variance : (n, P) or None
        readings : (count, n, k), with NaN in all versions where a sensor is dead
        """
        self.apply_to_rows(values, variance, np.arange(values.shape[1]), readings)

    def apply_to_rows(
        self, values: Array, variance: Array | None, rows: Array, readings: Array
    ) -> None:
        """Do as `apply` for some rows, with (count, len(rows), k) readings."""
        is_read = ~np.isnan(readings[0])
        n_read = is_read.sum(axis=1)

        single = np.flatnonzero(n_read == 1)
        for piece in pieces(len(single), len(values) * len(self.variance)):
            part = single[piece]
            sensors = is_read[part].argmax(axis=1)
            live = readings[:, part, sensors]
            self._apply_singly(values, variance, rows[part], sensors, live)

        several = np.flatnonzero(n_read > 1)
        for is_live, group in patterns(is_read[several]):
            part = several[group]
            sensors = np.flatnonzero(is_live)
            live = readings[:, part[:, None], sensors]
            self._apply_jointly(values, variance, rows[part], sensors, live)

    def _apply_jointly(
        self,
        values: Array,
        variance: Array | None,
        rows: Array,
        sensors: Array,
        readings: Array,
    ) -> None:
        """Use the (count, n, j) readings of n rows that all have the same j sensors."""
        entries = self.entries[sensors]
        noise = self.noise[sensors]
        columns = self.columns[sensors]
        jitter = _JITTER * self.variance[entries]
        gaussian = Gaussian.of(columns[:, entries], noise + jitter)
        at_sensors = ..., rows[:, None], entries
        solved = gaussian.solve(readings - values[at_sensors])
        values[:, rows] += solved @ columns
        values[at_sensors] = readings - noise * solved
        if variance is not None:
            explained = np.square(gaussian.whitener @ columns).sum(axis=0)
            variance[rows] *= self._share_left(explained)
            variance[at_sensors] = noise - noise**2 * gaussian.precision.diagonal()

    def _apply_singly(
        self,
        values: Array,
        variance: Array | None,
        rows: Array,
        sensors: Array,
        readings: Array,
    ) -> None:
        """Use the (count, n) readings of n rows, of which row i has only sensor i.

        The solve is then a division, so rows with different sensors go together.
        """
        entries = self.entries[sensors]
        noise = self.noise[sensors]
        columns = self.columns[sensors]
        jitter = _JITTER * self.variance[entries]
        reading_variance = self.columns[sensors, entries] + noise + jitter
        solved = (readings - values[:, rows, entries]) / reading_variance
        values[:, rows] += solved[:, :, None] * columns
        values[:, rows, entries] = readings - noise * solved
        if variance is not None:
            explained = np.square(columns) / reading_variance[:, None]
            variance[rows] *= self._share_left(explained)
            variance[rows, entries] = noise - noise**2 / reading_variance

    def _share_left(self, explained: Array) -> Array:
        """Return the share of E's diagonal that (..., P) explained variances leave.

        The bars are calibrated and E is not, so they shrink in this proportion.
        """
        share = explained / np.where(self.variance > 0, self.variance, np.inf)
        return np.asarray((1 - share).clip(0))


@dataclass(frozen=True, eq=False)
class RowUpdate:
    """The second step for readings at any entries, with the (P,) variances `noise`.

    E is that of the kernels: ``W S W^T + R``, where S is the covariance of the
    stations' errors given the row's readings, W the kriging weights and R the
    residuals'.
    """

    extension: Extension
    noise: Array

    @property
    def entries(self) -> Array:
        """The flat entries that may be read: all of them."""
        return np.arange(len(self.noise))

    def apply(self, values: Array, variance: Array | None, readings: Array) -> None:
        """Do as `Update.apply`, with (count, n, P) readings."""
        is_read = ~np.isnan(readings[0])
        for layer in self.extension.layers:
            entries = np.concatenate([layer.recorded, layer.new])
            useful = np.flatnonzero(is_read[:, layer.new].any(axis=1))
            for piece in pieces(len(useful), len(entries) // 8 + 1):
                block = ..., useful[piece, None], entries
                part_values = values[block]
                part_variance = None if variance is None else variance[block]
                part_readings = readings[block]
                for rows, update in self._updates(layer, is_read[block]):
                    live = part_readings[:, rows[:, None], update.entries]
                    update.apply_to_rows(part_values, part_variance, rows, live)
                values[block] = part_values
                if variance is not None:
                    variance[block] = part_variance

    def _updates(self, layer: Layer, is_read: Array) -> Iterator[tuple[Array, Update]]:
        """Yield the rows that have readings at the same stations, and their update.

        The entries are the layer's S stations and then its T targets, and `is_read` is
        of shape (n, S + T).
        """
        n_stations = len(layer.recorded)
        target_noise = self.noise[layer.new]
        is_target_read = is_read[:, n_stations:]
        read_targets = np.flatnonzero(is_target_read.any(axis=0))
        _check_size(len(read_targets), is_read.shape[1])
        residual = layer.residual_block(read_targets, np.arange(len(layer.new)))

        for is_station_read, group in patterns(is_read[:, :n_stations]):
            errors = _StationErrors(layer, is_station_read, self.noise[layer.recorded])
            among = np.flatnonzero(is_target_read[group][:, read_targets].any(axis=0))
            targets = read_targets[among]
            columns = errors.covariance(targets)
            columns[:, n_stations:] += residual[among]
            variance = errors.variance()
            variance[n_stations:] += layer.residual_variance
            noise = target_noise[targets]
            yield group, Update(n_stations + targets, noise, columns, variance)


class _StationErrors:
    """The errors at a layer's stations, and what they make of its kriged values.

    A station that is read exactly has none. At the others, the precision of the errors
    is a block of the kernel's, plus the inverse noise of those that are read.
    """

    def __init__(self, layer: Layer, is_read: Array, noise: Array) -> None:
        self._layer = layer
        self._size = len(layer.recorded) + len(layer.new)
        self._uncertain = uncertain = np.flatnonzero(~is_read | (noise > 0))
        if len(uncertain):
            precision = layer.anomalies.station_precision[np.ix_(uncertain, uncertain)]
            inverse_noise = 1 / np.where(is_read, noise, np.inf)[uncertain]
            # The errors' covariance is root.T @ root.
            self._root = Gaussian.of(precision, inverse_noise).whitener
            self._weights = layer.station_columns(uncertain)

    def covariance(self, targets: Array) -> Array:
        """Return that of k targets with the S stations and T targets, as (k, S + T)."""
        columns = np.zeros((len(targets), self._size))
        if len(self._uncertain):
            with_stations = self._weights[targets] @ self._root.T @ self._root
            columns[:, self._uncertain] = with_stations
            columns[:, len(self._layer.recorded) :] = with_stations @ self._weights.T
        return columns

    def variance(self) -> Array:
        """Return the (S + T,) variances."""
        variance = np.zeros(self._size)
        if len(self._uncertain):
            variance[self._uncertain] = np.square(self._root).sum(axis=0)
            at_targets = variance[len(self._layer.recorded) :]
            for piece in pieces(len(at_targets), len(self._root), least=256):
                loadings = self._weights[piece] @ self._root.T
                at_targets[piece] = np.einsum("ij,ij->i", loadings, loadings)
        return variance


def _check_size(n_readings: int, n_entries: int) -> None:
    """Refuse readings whose covariance with all entries would not fit in memory."""
    check_size(
        (3 * n_readings, n_entries),
        f"Using {n_readings:,} readings at places without a record",
        "Add them to the training data, or coarsen the map.",
    )
