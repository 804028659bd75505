"""The posterior of the gaps in centred rows, under a covariance with no structure.

With the readings S, the gaps G and the noise variances N, the covariance form is

    mean = K_GS (K_SS + N)^-1 y,    covariance = K_GG - K_GS (K_SS + N)^-1 K_SG.

With the precision Q = (K + N)^-1, the same posterior is

    mean = -Q_GG^-1 Q_GS y,    covariance = Q_GG^-1 - N_G

(Bishop, "Pattern Recognition and Machine Learning", section 2.3.1). The first costs
the cube of the readings, and the second the cube of the gaps.
"""

from typing import Protocol

import numpy as np

from .._gaussian import Gaussian, patterns
from .._utils.arrays import pieces
from .._utils.limits import check_size
from .._utils.typing import Array
from .gappy import Estimate

#: Up to this many entries the covariance is held whole, in 50 MB at most.
MAX_DENSE = 2560
#: This share of each variance keeps the factor of a low-rank covariance accurate.
JITTER = 1e-10


class BlockCovariance(Protocol):
    """A covariance that is too large to form, as a `Prior` gives it."""

    diagonal: Array
    nugget: Array

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the covariance between two sets of entries, without the nugget."""

    def readings(self, entries: Array, noise: Array) -> Gaussian:
        """Return the Gaussian of the readings of some entries."""


class DenseCovariance:
    """A (P, P) covariance `matrix`, which conditions each row in the cheaper form."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._cached: tuple[Array, Array] | None = None

    def condition(self, centred: Array, noise: Array) -> Estimate:
        """Return the posterior of the gaps in (n, P) rows, read with (P,) `noise`."""
        prior_variance = self.matrix.diagonal()
        mean = np.zeros(centred.shape)
        variance = np.tile(prior_variance, (len(centred), 1))
        for is_gap, group in patterns(np.isnan(centred)):
            gaps = np.flatnonzero(is_gap)
            read = np.flatnonzero(~is_gap)
            if not len(gaps) or not len(read):
                continue
            # Below this share of gaps, the precision form takes fewer operations.
            if len(gaps) < 0.6 * len(is_gap):
                part = self._by_precision(centred[group], gaps, noise)
            else:
                part = self._by_covariance(centred[group], gaps, read, noise)
            mean[np.ix_(group, gaps)] = part.mean
            variance[np.ix_(group, gaps)] = part.variance
        return Estimate(mean, np.maximum(variance, JITTER * prior_variance))

    def _by_covariance(
        self, centred: Array, gaps: Array, read: Array, noise: Array
    ) -> Estimate:
        """Condition rows that have the same gaps, by a factor of the readings."""
        rows = self.matrix[read]
        readings = Gaussian.of(rows.take(read, axis=1), noise[read])
        cross = readings.whitener @ rows.take(gaps, axis=1)
        mean = readings.innovations(centred[:, read]) @ cross
        explained = np.einsum("sg,sg->g", cross, cross)
        return Estimate(mean, self.matrix.diagonal()[gaps] - explained)

    def _by_precision(self, centred: Array, gaps: Array, noise: Array) -> Estimate:
        """Condition rows that have the same gaps, by a factor of the gaps."""
        rows = self._precision(noise)[gaps]
        inverse = Gaussian.of(rows.take(gaps, axis=1))
        mean = -inverse.solve(np.nan_to_num(centred) @ rows.T)
        variance = np.einsum("ig,ig->g", inverse.whitener, inverse.whitener)
        return Estimate(mean, variance - noise[gaps])

    def _precision(self, noise: Array) -> Array:
        """Return ``(K + N)^-1``, and keep it for the next call with the same noise."""
        cached = self._cached
        if cached is None or not np.array_equal(cached[0], noise):
            cached = noise.copy(), Gaussian.of(self.matrix, noise).precision
            self._cached = cached
        return cached[1]


def condition_by_blocks(
    prior: BlockCovariance, centred: Array, noise: Array
) -> Estimate:
    """Return the posterior of the gaps in (n, P) rows, forming a few blocks at once."""
    prior_variance = prior.diagonal + prior.nugget
    mean = np.zeros(centred.shape)
    variance = np.tile(prior_variance, (len(centred), 1))
    for is_gap, group in patterns(np.isnan(centred)):
        gaps = np.flatnonzero(is_gap)
        read = np.flatnonzero(~is_gap)
        if not len(gaps) or not len(read):
            continue
        check_size(
            (4 * len(read), len(read)),
            f"Conditioning on {len(read):,} readings at once",
            "Use fewer entries.",
        )
        readings = prior.readings(read, noise[read])
        innovations = readings.innovations(centred[np.ix_(group, read)])
        for piece in pieces(len(gaps), len(read), least=256):
            cross = readings.whitener @ prior.block(read, gaps[piece])
            where = np.ix_(group, gaps[piece])
            mean[where] = innovations @ cross
            variance[where] -= np.einsum("sg,sg->g", cross, cross)
    return Estimate(mean, np.maximum(variance, prior.nugget))
