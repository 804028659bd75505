"""Simple kriging of a centred field from stations S to targets T, and its errors.

    weights = K_TS K_SS^-1,    error covariance = K_TT - weights K_ST

See Cressie, "Statistics for Spatial Data", chapter 3. In a large network, a tile of
targets uses only the stations around it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array
from .kernel import Kernel
from .simulation import Simulation
from .tiles import tiles

# Up to this many pairs of a station and a target, their covariances are kept.
_MAX_KEPT = 2**22


class _Solution(NamedTuple):
    """The weights, the error variances, and each tile's (targets, stations)."""

    weights: csr_array
    variance: Array
    tiles: list[tuple[Array, Array]]


@record("kriging")
@dataclass(frozen=True, eq=False)
class Kriging:
    """The best linear estimate of a field at `targets` from its values at `stations`.

    Attributes
    ----------
    stations, targets : points of shape (n_stations, d) and (n_targets, d)
    spread : (n_stations,), their standard deviations, if known. Errors are taken to be
        large where those are, which also draws new sensors there.
    n_neighbours : a tile's solve uses at least so many nearest stations of each of its
        targets, and at most four times as many in all. With no more stations than that,
        it uses them all and is exact.
    error_scale : (n_targets,), a further factor on each error, for what short records
        have told of it; or None
    """

    kernel: Kernel
    stations: Array
    targets: Array
    spread: Array | None = None
    n_neighbours: int = 32
    error_scale: Array | None = None

    @property
    def weights(self) -> csr_array:
        """The weights, of shape (n_targets, n_stations)."""
        return self._solution.weights

    @cached_property
    def variance(self) -> Array:
        """The variance of the error at each target."""
        return self._solution.variance * self._scales**2

    @cached_property
    def unexplained(self) -> Array:
        """About how much of each station's variance the others cannot explain."""
        points = self.kernel.isotropic(self.stations)
        distance_to_nearest = KDTree(points).query(points, 2)[0][:, 1]
        return self.kernel.variogram(distance_to_nearest)

    @cached_property
    def station_precision(self) -> Array:
        """The inverse of the kernel's covariance among all stations."""
        return self.kernel.gaussian(self.stations).precision

    def covariance(self, rows: Array, columns: Array) -> Array:
        """Return the covariance of the errors at a few targets with any others.

        Both are given by their numbers, and the result is (len(rows), len(columns)).
        """
        kernel = self.kernel
        nugget = kernel.variance * kernel.nugget
        points = self.targets[rows]
        with_stations = kernel(points, self.stations)
        result = np.empty((len(rows), len(columns)))
        for piece in pieces(len(columns), len(rows), least=256):
            result[:, piece] = kernel(points, self.targets[columns[piece]])
        result[rows[:, None] == columns] += nugget

        if self._is_tiled:
            # Subtract the covariance of the rows' estimates with the columns' errors,
            # which is zero if both are kriged from the same stations.
            weights = self.weights[rows]
            used = np.unique(weights.indices)
            weights = weights[:, used].toarray()
            with_stations -= weights @ kernel(self.stations[used], self.stations)
            with_stations[:, used] -= nugget * weights
            for piece in pieces(len(columns), len(used), least=256):
                result[:, piece] -= weights @ self._cross(used, columns[piece])

        weights = self._product_weights
        # Cutting many rows out of the weights would take longer than using them all.
        if 2 * len(columns) > len(self.targets):
            result -= (with_stations @ weights.T).take(columns, axis=1)
        else:
            result -= with_stations @ weights[columns].T
        result *= self._scales[columns]
        result *= self._scales[rows, None]
        return result

    def estimate_variance(self, block: Callable[[Array], Array]) -> Array:
        """Return each estimate's variance, under another covariance of the stations.

        `block` maps the numbers of n stations to their (n, n) covariance.
        """
        variance = np.empty(len(self.targets))
        for targets, stations in self._solution.tiles:
            weights = self.weights[targets].data.reshape(len(targets), -1)
            product = weights @ block(stations)
            variance[targets] = np.einsum("ij,ij->i", product, weights)
        return variance

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, n_targets) draws of the errors."""
        return self._simulation.draw(count, rng) * self._scales

    @property
    def _is_tiled(self) -> bool:
        """Whether the stations are too many for one solve."""
        return len(self.stations) > 4 * self.n_neighbours

    @cached_property
    def _scales(self) -> Array:
        """Each error's factor: the kriged `spread` over its geometric mean."""
        scales = np.ones(len(self.targets))
        if self.spread is not None:
            logs = np.log(self.spread) - np.log(self.spread).mean()
            scales = np.exp(np.clip(self.weights @ logs, logs.min(), logs.max()))
        return scales if self.error_scale is None else scales * self.error_scale

    def _cross(self, stations: Array, targets: Array) -> Array:
        """Return the kernel between some stations and some targets."""
        if len(self.stations) * len(self.targets) <= _MAX_KEPT:
            return self._kept_cross.take(targets, axis=1)[stations]
        return self.kernel(self.stations[stations], self.targets[targets])

    @cached_property
    def _product_weights(self) -> Array | csr_array:
        """The weights, dense if they are few, since products are then far quicker."""
        is_small = len(self.stations) * len(self.targets) <= _MAX_KEPT
        return np.asarray(self.weights.toarray()) if is_small else self.weights

    @cached_property
    def _kept_cross(self) -> Array:
        """The kernel between all stations and all targets."""
        return self.kernel(self.stations, self.targets)

    @cached_property
    def _simulation(self) -> Simulation:
        """What draws the errors, before they are scaled."""
        return Simulation(self.kernel, self.stations, self.targets)

    @cached_property
    def _solution(self) -> _Solution:
        """Solve the kriging equations of each tile."""
        kernel = self.kernel
        variance = kernel.diagonal(self.targets)
        all_tiles = self._tiles()
        blocks = []
        for targets, stations in all_tiles:
            cross = kernel(self.targets[targets], self.stations[stations])
            weights = kernel.gaussian(self.stations[stations]).solve(cross)
            variance[targets] -= np.einsum("ij,ij->i", weights, cross)
            indices = np.tile(stations.astype(np.int32), len(targets))
            starts = len(stations) * np.arange(len(targets) + 1, dtype=np.int32)
            shape = len(targets), len(self.stations)
            blocks.append(csr_array((weights.ravel(), indices, starts), shape=shape))
        order = np.concatenate([targets for targets, _ in all_tiles]).argsort()
        return _Solution(
            weights=vstack(blocks, format="csr")[order],
            variance=variance.clip(kernel.variance * kernel.nugget),
            tiles=all_tiles,
        )

    def _tiles(self) -> list[tuple[Array, Array]]:
        """Return the numbers of each tile's targets, and of the stations around it."""
        if not self._is_tiled:
            return [(np.arange(len(self.targets)), np.arange(len(self.stations)))]
        points = self.kernel.isotropic(self.targets)
        tree = KDTree(self.kernel.isotropic(self.stations))
        nearest = tree.query(points, self.n_neighbours)[1]

        def around(targets: Array) -> Array:
            return np.flatnonzero(np.bincount(nearest[targets].ravel()))

        def is_small(targets: Array) -> bool:
            return len(around(targets)) <= 4 * self.n_neighbours

        return [(targets, around(targets)) for targets in tiles(points, is_small)]
